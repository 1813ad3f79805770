"""A family, a metric and a device are each one new file: those that the architecture page shows.

The files of `tests/recipes` are put into a copy of the source, and nothing else there is changed.
"""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.support import PACKAGES, ROOT
from tests.support.commands import SMALL_QUEUE, launch, write_config

RECIPES = ROOT / "tests" / "recipes"
FILES = [path.relative_to(RECIPES) for path in sorted(RECIPES.rglob("*.py"))]
TRACE = ROOT / "experiments" / "examples" / "router-synthetic.csv"
PARABOLA = {"kind": "parabola", "start": 2, "full": 5}
SEARCHED = PARABOLA | dict.fromkeys(("start", "full"), {"min": 1, "max": 5})  # noqa: RUF024


def by_hand(start, full, load=0.5):
    """Return the loss and the train length of M/M/1/5 under the parabola, by flow balance."""
    weights = [1.0]
    for level in range(SMALL_QUEUE["capacity"]):
        drop = min(max((level + 1 - start) / (full + 1 - start), 0), 1) ** 2
        weights.append(weights[-1] * load * (1 - drop))
    # Each service that ends with one packet present ends a busy period.
    return 1 - sum(weights[1:]) / sum(weights) / load, sum(weights[1:]) / weights[1]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    copy = tmp_path_factory.mktemp("source")
    for name in (*PACKAGES, "docs", "tests"):  # With their times, so that compiled kernels hold.
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("*.tmp*", "*.pyc*"))
    shutil.copy(ROOT / "pyproject.toml", copy)
    for file in FILES:
        assert not (copy / file).exists()
        shutil.copy(RECIPES / file, copy / file)
    return copy


@pytest.fixture
def aqmopt(source, tmp_path):
    def call(*arguments):
        given = [write_config(tmp_path, a) if isinstance(a, dict) else a for a in arguments]
        done = launch(*given, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(source)})
        assert done.status == 0, done.err
        return done

    return call


def test_the_architecture_page_shows_these_files():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    shown = dict(re.findall(r'^```python title="(.+?)"\n(.*?)^```', page, re.MULTILINE | re.DOTALL))
    assert len(FILES) == 3
    assert shown == {file.as_posix(): (RECIPES / file).read_text("utf-8") for file in FILES}


def test_they_are_solved_and_simulated(aqmopt):
    config = {"queue": SMALL_QUEUE, "policy": {"dropping": PARABOLA}}
    names, expected = ("loss_ratio", "train_length"), by_hand(2, 5)
    solved = aqmopt("solve", config, "--json").document["metrics"]
    assert [solved[name] for name in names] == pytest.approx(expected, rel=1e-10)
    simulated = aqmopt("simulate", config, "--json").document["metrics"]
    assert [simulated[name] for name in names] == pytest.approx(expected, rel=0.03)


def test_they_are_searched_reported_and_exported(aqmopt, tmp_path):
    goal = {"minimize": "train_length", "targets": ["loss_ratio <= 5%"]}
    config = {"queue": SMALL_QUEUE, "policy": {"dropping": SEARCHED}, "goal": goal}
    found = aqmopt("run", config, "--json", "--out", "out").document
    grid = [by_hand(a / 20, b / 20) for b in range(20, 101) for a in range(20, b + 1)]
    loss, length = by_hand(*(found["policy"]["dropping"][key] for key in ("start", "full")))
    assert loss <= 0.05 * (1 + 1e-8)
    assert found["objective"] == pytest.approx(length, rel=1e-9)
    assert length <= min(length for loss, length in grid if loss <= 0.05)
    assert "train length" in (tmp_path / "out" / "report.html").read_text("utf-8")

    fixed = config | {"policy": {"dropping": PARABOLA}, "goal": {"targets": ["train_length <= 2"]}}
    exported = aqmopt("export", fixed, "--device", "toy", "--json").document
    assert "set port1 depth 4 0:0% 1:6% 2:25% 3:56% 4:100%" in exported["device"]["config"]
    assert exported["metrics"]["train_length"] == pytest.approx(by_hand(2, 5)[1], rel=0.02)
    assert "drop-profiles" in aqmopt("export", fixed, "--device", "juniper").out


def test_they_are_tuned_on_a_trace(aqmopt):
    flags = ("--rate", "10M", "--trace", TRACE, "--buffer", "30", "--device", "toy", "--json")
    targets = ("--target", "loss_ratio <= 8%", "--target", "train_length <= 20")
    tuned = aqmopt("tune", *flags, *targets).document
    stages = {stage["name"]: stage for stage in tuned["stages"]}
    assert stages["a parabola on the replay"]["feasible"]
    assert tuned["replay"]["loss_ratio"] <= 0.08
    assert 1 < tuned["replay"]["train_length"] <= 20
    assert tuned["device"]["config"].startswith("set port1 depth ")


def test_they_are_in_the_help_the_schema_and_the_reference_pages(aqmopt, source):
    for command in ("run", "tune", "export"):
        words = set(re.findall(r"\w+", aqmopt(command, "--help").out))
        assert {"parabola", "train_length", "toy"} <= words
    assert "\ntrain_length " in aqmopt("metrics").out
    keys = aqmopt("schema").document["$defs"]["Dropping"]["properties"]
    assert {"start", "full"} <= set(keys)
    assert "parabola" in json.dumps(keys["kind"])

    assert in_copy(source, "docs/tables.py").returncode == 0
    for page, name in (
        ("config", "parabola"),
        ("metrics", "train_length"),
        ("traces-and-devices", "toy"),
    ):
        assert f"| `{name}` |" in (source / "docs" / f"{page}.md").read_text("utf-8")


def test_the_contract_tests_take_them_up(source):
    chosen = "test_contract and (parabola or train_length or toy)"
    done = in_copy(source, "-m", "pytest", "-v", "-k", chosen, "tests/solvers", "tests/experiments")
    assert done.returncode == 0, done.stdout
    for name in ("parabola", "train_length", "toy"):
        assert re.search(rf"{name}.* PASSED", done.stdout)


def in_copy(source, *arguments):
    options = {"cwd": source, "env": os.environ | {"PYTHONPATH": str(source)}}
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
