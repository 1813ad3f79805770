"""An installed copy, from a wheel or a git URL, works away from the checkout."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import PACKAGES, ROOT
from tests.support.commands import SMALL_QUEUE, write_config


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_is_whole_and_solves(source, tmp_path):
    pip, site = (sys.executable, "-m", "pip"), tmp_path / "site"
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    call(*pip, "install", "--no-deps", "--target", site, requirement)
    tracked = call("git", "ls-tree", "-r", "--name-only", "HEAD", *PACKAGES, cwd=ROOT).split()
    assert "aqmopt/py.typed" in tracked
    assert [name for name in tracked if not (site / name).exists()] == []

    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert str(site) in call(sys.executable, "-c", "import solvers; print(solvers)", **away)
    config = write_config(tmp_path, {"queue": SMALL_QUEUE})
    printed = call(
        site / "bin" / "aqmopt", "solve", config, "--metrics=loss_ratio", "--json", **away
    )
    assert json.loads(printed)["metrics"]["loss_ratio"] == pytest.approx(1 / 63, rel=1e-12)
