"""The two promises: a released program keeps working, and what it stored still opens.

Each folder here holds a user's program, what that release gave it, and the files that it stored.
None of them is ever recorded again.
"""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import sysconfig
from contextlib import closing
from pathlib import Path

import pytest

import aqmopt
from tests.support.commands import invoke, skip_report

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("v*/program.py"))


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Work in a copy of what release 0.1.0 stored."""
    monkeypatch.chdir(shutil.copytree(RELEASES[0] / "stored", tmp_path / "stored"))
    skip_report(monkeypatch)


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_every_item_of_a_released_program_holds(release):
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, release / "program.py"],
        capture_output=True,
        text=True,
        env=os.environ | {"PATH": path},
    )
    items = len(json.loads((release / "recorded.json").read_text("utf-8")))
    assert done.stdout == f"{items} of {items} hold\n", done.stderr


@pytest.mark.usefixtures("stored")
def test_a_later_release_resumes_this_ones_folder():
    assert invoke("run", "sweep.toml", "--out", "new").status == 0
    later = "from experiments.text import versions; versions.VERSION = '9.0.0'; "
    later += "from aqmopt.cli import main; main()"
    command = [sys.executable, "-c", later, "run", "sweep.toml", "--out", "new"]
    assert "Resuming: 3 of 3" in subprocess.run(command, capture_output=True, text=True).stderr
    assert json.loads(Path("new/result.json").read_bytes())["versions"]["aqmopt"] == "9.0.0"


@pytest.mark.usefixtures("stored")
def test_the_first_releases_folder_stays_with_its_own_experiment():
    for _ in range(2):
        assert "Resuming: 3 of 3" in invoke("run", "sweep.toml", "--out", "sweep").err
    assert "different experiment" in invoke("run", "sweep.toml", "--out", "sweep", "--seed", 5).err


@pytest.mark.usefixtures("stored")
def test_repeating_a_stored_search_adds_no_second_study():
    aqmopt.run("optuna.toml")
    with closing(sqlite3.connect("study.db")) as database:
        assert database.execute("select count(*) from studies").fetchall() == [(1,)]
