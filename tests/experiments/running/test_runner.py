"""Sweeps, the results folder, and resuming."""

import csv
import errno
import json
import math
import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import optuna
import pytest

import aqmopt
from experiments.running import runner
from tests.support.commands import (
    COMMAND,
    SMALL_QUEUE,
    invoke,
    launch,
    skip_report,
    small_queue,
    write_config,
)

SWEEP = {
    "queue": SMALL_QUEUE,
    "sweep": {"queue.arrivals.rate": [0.5, 2.0], "policy.dropping.limit": [2, 3, 4]},
}
SEARCHES = {
    "queue": SMALL_QUEUE | {"capacity": 12},
    "policy": {"renovation": {"q": "free", "option": 2}},
    "goal": {"minimize": "mean_queue_length", "targets": ["loss_ratio <= 30%"]},
    "search": {"effort": 0.3},
    "sweep": {"queue.load": [0.8, 0.9, 1.0, 1.1, 1.2, 1.3]},
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_report(monkeypatch)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def records(folder):
    return list(Path(folder).glob(".progress/*/*.json"))


def wait_for_a_record(folder, process):
    deadline = time.monotonic() + 300
    while not records(folder):
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_sweep_gives_one_tidy_table(tmp_path):
    finished = invoke("run", write_config(tmp_path, SWEEP), "--json", "--out", "out")
    grid = [(rate, limit) for rate in (0.5, 2.0) for limit in (2, 3, 4)]
    assert finished.status == 0
    assert [tuple(point["at"].values()) for point in finished.document["points"]] == grid
    rows = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    assert list(rows[0])[:4] == [*SWEEP["sweep"], "feasible", "objective"]
    expected = [small_queue(limit, rate)[0] for rate, limit in grid]
    assert [float(row["loss_ratio"]) for row in rows] == pytest.approx(expected)
    solved = aqmopt.solve(Path("out", rows[4]["policy_file"]))
    assert solved.metrics["loss_ratio"] == pytest.approx(expected[4])


def test_each_point_is_shown_with_its_own_start_times_and_metrics(tmp_path):
    sweep = {
        "transient": [{"initial": 0, "times": [1]}, {"initial": 1, "times": [2, 3]}],
        "output.metrics": [["distribution_at"], ["throughput"]],
    }
    config = {"queue": SMALL_QUEUE | {"capacity": 1}, "sweep": sweep}
    text = invoke("run", write_config(tmp_path, config)).out
    assert re.search(r"throughput\n.*0\.333333", text, re.DOTALL)
    for start, words, times in ((0, "0 packets", [1]), (1, "1 packet", [2, 3])):
        rows = re.search(rf"from {words}\b.*\n.*\n((?: +\d.*\n)+)", text)[1]
        # One place: the chance that it is taken relaxes to 1/3 at the rate 1.5.
        expected = [x for t in times for x in (t, 1 / 3 + (start - 1 / 3) * math.exp(-1.5 * t))]
        assert list(map(float, rows.split())) == pytest.approx(expected, abs=1e-6)


def test_a_list_asked_for_by_name_is_shown_for_each_candidate(tmp_path):
    candidates = {"one": {"dropping": {"limit": 1}}, "two": {"dropping": {"limit": 2}}}
    config = {"queue": SMALL_QUEUE, "candidates": candidates, "output": {"metrics": "distribution"}}
    text = invoke("run", write_config(tmp_path, config)).out
    assert re.search(r"by candidate\n +one +two\n +0 +66\.6667% +57\.1429%", text)


def test_a_sweep_of_comparisons_has_a_row_for_each_point_and_candidate():
    candidates = {"short": {"dropping": {"limit": 2}}, "long": {}}
    sweep = {"goal.targets": [["loss_ratio <= 5%"], ["loss_ratio <= 15%"]]}
    goal = {"minimize": "mean_wait"}
    result = aqmopt.run(
        {"queue": SMALL_QUEUE, "candidates": candidates, "goal": goal, "sweep": sweep}
    )
    assert [point["best"] for point in result.to_dict()["points"]] == ["long", "short"]
    assert list(result.to_frame()["feasible"]) == [False, True, True, True]


def test_a_point_that_cannot_be_solved_is_a_row_with_its_reason(tmp_path):
    config = {"queue": SMALL_QUEUE | {"capacity": "inf"}, "sweep": {"queue.load": [0.5, 1.5]}}
    finished = invoke("run", write_config(tmp_path, config), "--json")
    stable, unstable = finished.document["points"]
    assert finished.status == 3
    assert stable["metrics"]["mean_in_system"] == pytest.approx(1.0)
    assert not unstable["feasible"]
    assert "1.5" in unstable["error"]
    assert unstable["error"] in invoke("run", "config-file.toml").out


def test_an_interrupted_run_repeats_only_what_was_not_finished(tmp_path, monkeypatch):
    path, started, run_task = write_config(tmp_path, SWEEP), [], runner.run_task

    def interrupt_the_fourth(task, progress):
        started.append(task.experiment.at)
        if len(started) == 4:
            raise KeyboardInterrupt
        return run_task(task, progress)

    monkeypatch.setattr(runner, "run_task", interrupt_the_fourth)
    status, out, err = invoke("run", path, "--json")
    assert (status, out) == (130, "")
    assert "The same command resumes" in err
    records("results/config-file")[0].write_bytes(b'[{"pol')  # As a power cut might leave it.
    resumed = invoke("run", path, "--json")
    assert "Resuming: 2 of 6" in resumed.err
    assert len(started) == 4 + 4
    assert resumed.document == aqmopt.run(SWEEP).to_dict()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stop", "workers"), [(signal.SIGKILL, "1"), (signal.SIGINT, "2")], ids=["kill-9", "ctrl-c"]
)
def test_a_killed_run_resumes_to_the_same_result(tmp_path, stop, workers):
    arguments = ["run", write_config(tmp_path, SEARCHES), "--json", "--out", "out"]
    with subprocess.Popen(
        [*COMMAND, *arguments, "--workers", workers],
        start_new_session=True,
        stderr=subprocess.PIPE,
        text=True,
        # Under a test run in the background, the command would be deaf to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_for_a_record("out", process)
        os.killpg(process.pid, stop)  # As a terminal does, to the command and its workers.
        assert "Traceback" not in process.stderr.read()
    assert 0 < len(records("out")) < 6
    assert not Path("out/result.json").exists()
    resumed = launch(*arguments)
    assert "Resuming" in resumed.err
    assert resumed.document == aqmopt.run(SEARCHES).to_dict()


@pytest.mark.parametrize("hidden_part_lost", [False, True])
def test_a_different_experiment_is_never_overwritten(tmp_path, hidden_part_lost):
    path = write_config(tmp_path, SWEEP)
    invoke("run", path, "--out", "out")
    if hidden_part_lost:
        shutil.rmtree("out/.progress")
    before = contents("out")
    status, _, err = invoke("run", path, "--out", "out", "--seed", 1)
    assert status == 2
    assert "holds a different experiment" in err
    assert contents("out") == before
    assert invoke("run", path, "--out", "out", "--seed", 0).status == 0


def test_each_experiment_finds_its_own_default_folder(tmp_path):
    path = write_config(tmp_path, {"queue": SMALL_QUEUE}, "mine.toml")
    for seed in (1, 2, 1, 2):
        invoke("run", path, "--seed", seed)
    seeds = {
        file.parent.name: json.loads(file.read_text())["seed"]
        for file in Path().glob("results/*/result.json")
    }
    assert seeds == {"mine": 1, "mine-2": 2}


@pytest.mark.parametrize("name", ["out", "out/result.json", "out/config.toml", "out/figures/a.svg"])
def test_a_strangers_files_are_never_overwritten(tmp_path, name):
    path = write_config(tmp_path, SWEEP)
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("[1]")
    before = sorted(tmp_path.rglob("*")), contents(tmp_path)
    assert invoke("run", path, "--out", "out").status == 2
    assert (sorted(tmp_path.rglob("*")), contents(tmp_path)) == before


def test_a_folder_that_cannot_be_made_is_refused_before_the_search(tmp_path):
    path = write_config(tmp_path, SWEEP)
    status, _, err = invoke("run", path, "--out", path / "below")
    assert status == 2
    assert "--out: cannot write to" in err


def test_a_full_disk_leaves_no_half_written_file_and_loses_no_search(tmp_path, monkeypatch):
    path, write_text = write_config(tmp_path, SWEEP), Path.write_text

    def fill_the_disk(file, text, **options):
        write_text(file, text[:10], **options)
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_text", fill_the_disk)
        status, _, err = invoke("run", path, "--out", "out")
    assert status == 2
    assert "No space left on device" in err
    assert sorted(contents("out")) == sorted(records("out"))
    assert "Resuming: 6 of 6" in invoke("run", path, "--out", "out").err


@pytest.mark.slow
def test_each_search_has_its_own_study_in_optunas_storage(tmp_path):
    config = SEARCHES | {"sweep": {"queue.load": [0.8, 0.9]}}
    storage = f"sqlite:///{tmp_path}/study.db"
    finished = invoke("run", write_config(tmp_path, config), "--storage", storage, "--json")
    studies = sorted(optuna.get_all_study_names(storage))
    for name, point in zip(studies, finished.document["points"], strict=True):
        assert f"queue.load = {point['at']['queue.load']}" in name
        study = optuna.load_study(study_name=name, storage=storage)
        assert study.trials[-1].value == point["objective"]
