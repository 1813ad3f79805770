"""The commands: their documents, their text, their exit status and their surroundings."""

import csv
import errno
import json
import os
import pty
import re
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest

from aqmopt.cli.compiling import NOTICE
from experiments.text.versions import VERSION
from solvers.model.metrics.base import METRICS
from tests.support.commands import (
    COMMAND,
    SMALL_QUEUE,
    invoke,
    launch,
    skip_report,
    small_queue,
    write_config,
)
from tests.support.reference import load_cases

STEP = {"dropping": {"kind": "step", "threshold": {"min": 1, "max": 5}, "p": 1.0}}
TUNED = {
    "queue": SMALL_QUEUE,
    "policy": STEP,
    "goal": {"minimize": "mean_queue_length", "targets": ["loss_ratio <= 10%"]},
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_report(monkeypatch)


def test_solve_gives_the_metrics_and_writes_nothing(tmp_path):
    path = write_config(tmp_path, {"queue": SMALL_QUEUE})
    finished = invoke("solve", path, "--json")
    metrics = finished.document["metrics"]
    assert finished.status == 0
    assert metrics["distribution"] == pytest.approx([2 ** (5 - n) / 63 for n in range(6)])
    assert re.search(r"loss_ratio +1\.5873%", invoke("solve", path).out)
    assert list(tmp_path.iterdir()) == [path]


def test_metrics_are_chosen_by_commas_or_by_repeating_the_option(tmp_path):
    path = write_config(tmp_path, {"queue": SMALL_QUEUE})
    options = ("--metrics", "Loss_Ratio,throughput", "--metrics", "utilization")
    metrics = invoke("solve", path, "--json", *options).document["metrics"]
    expected = {"loss_ratio": 1 / 63, "throughput": 31 / 63, "utilization": 31 / 63}
    assert metrics == pytest.approx(expected)


def test_an_infinite_value_is_null(tmp_path):
    path = write_config(tmp_path, {"queue": SMALL_QUEUE, "policy": {"dropping": {"limit": 3}}})
    assert invoke("solve", path, "--json").document["metrics"]["mean_time_to_overflow"] is None
    assert re.search("mean_time_to_overflow +infinite", invoke("solve", path).out)


@pytest.mark.parametrize("inversion", ["Abate-Choudhury-Whitt", "gaver_stehfest"])
def test_solve_adds_the_transients(tmp_path, inversion):
    case = load_cases("transient")[1]
    config = case["config"] | {"transient": case["config"]["transient"] | {"inversion": inversion}}
    path = write_config(tmp_path, config)
    reached = invoke("solve", path, "--json").document["metrics"]["no_overflow_by"]
    tolerance = 1e-3 if inversion == "gaver_stehfest" else case["atol"]
    assert reached == pytest.approx(case["exact"]["no_overflow_by"], abs=tolerance)
    assert re.search(r"\n +50 +65\.\d+%", invoke("solve", path).out)


def test_simulate_gives_errors_and_follows_its_seed(tmp_path):
    path = write_config(tmp_path, {"queue": SMALL_QUEUE})
    first, again, other = (
        invoke("simulate", path, "--json", "--packets", "1e5", "--seed", seed).document
        for seed in (1, 1, 2)
    )
    assert first == again != other
    assert first["packets"] == 100_000
    assert abs(first["metrics"]["loss_ratio"] - 1 / 63) < 4 * first["stderr"]["loss_ratio"] < 0.004
    assert re.search(r"loss_ratio +1\.\d+% +± 0\.\d+%", invoke("simulate", path).out)


def test_a_slotted_queue_is_solved_simulated_and_searched(tmp_path):
    case = load_cases("slotted")[0]
    path, loss = write_config(tmp_path, case["config"]), case["exact"]["loss_ratio"]
    assert invoke("solve", path, "--json").document["metrics"]["loss_ratio"] == pytest.approx(loss)
    estimate = invoke("simulate", path, "--json", "--packets", 100_000).document
    assert abs(estimate["metrics"]["loss_ratio"] - loss) < 4 * estimate["stderr"]["loss_ratio"]

    table = case["config"]["slotted_queue"] | {"waiting_places": {"min": 0, "max": 5}}
    goal = {"minimize": "mean_sojourn", "targets": [f"loss_ratio <= {loss * (1 + 1e-7)}"]}
    invoke("run", write_config(tmp_path, {"slotted_queue": table, "goal": goal}), "--out", "out")
    solved = invoke("solve", "out/policy.toml", "--json").document["metrics"]
    assert solved["mean_sojourn"] == pytest.approx(case["exact"]["mean_sojourn"])


def test_run_writes_a_folder_whose_files_agree(tmp_path):
    finished = invoke("run", write_config(tmp_path, TUNED, "mine.toml"), "--json", "--seed", 7)
    document, folder = finished.document, tmp_path / "results" / "mine"
    assert (finished.status, document["feasible"]) == (0, True)
    assert document["policy"]["dropping"]["threshold"] == 3  # 2 loses 1/7, and 3 loses 1/15.
    assert document["objective"] == pytest.approx(small_queue(3)[1])

    saved = json.loads((folder / "result.json").read_text())
    assert saved.items() >= (document | {"format": 1, "seed": 7}).items()
    assert saved["versions"].keys() >= {"aqmopt", "numpy", "scipy", "pyswarms", "optuna"}
    (row,) = csv.DictReader((folder / "results.csv").read_text().splitlines())
    assert (row["feasible"], float(row["objective"])) == ("True", document["objective"])
    solved = invoke("solve", folder / "policy.toml", "--json").document
    assert solved["metrics"] == document["metrics"]
    assert invoke("run", folder / "config.toml", "--json", "--out", "again").document == document


def test_run_shows_the_policy_and_then_each_target(tmp_path):
    text = invoke("run", write_config(tmp_path, TUNED)).out
    assert re.search(r"threshold = 3.*loss_ratio <= 10% +6\.66667% +met", text, re.DOTALL)
    assert text.endswith("Every target is met.\n")


def test_targets_out_of_reach_exit_3_with_the_nearest_policy(tmp_path):
    path = write_config(tmp_path, TUNED | {"goal": {"targets": ["loss_ratio <= 1%"]}})
    finished = invoke("run", path, "--json")
    assert (finished.status, finished.document["verdict"]) == (3, "proved_impossible")
    assert finished.document["policy"]["dropping"]["threshold"] == 5
    assert re.search(r"Nearest policy.*1\.5873% +MISSED", invoke("run", path).out, re.DOTALL)


def test_scenarios_are_reported_by_name(tmp_path):
    scenarios = [{"name": "calm"}, {"name": "busy", "arrivals": {"rate": 0.7}, "weight": 3}]
    document = invoke(
        "run", write_config(tmp_path, TUNED | {"scenarios": scenarios}), "--json"
    ).document
    calm, busy = small_queue(4), small_queue(4, load=0.7)
    assert small_queue(3, load=0.7)[0] > 0.1 > busy[0]
    assert document["scenarios"]["busy"]["loss_ratio"] == pytest.approx(busy[0])
    assert document["objective"] == pytest.approx((calm[1] + 3 * busy[1]) / 4)


def test_a_queue_that_the_scenarios_replace_may_be_unstable(tmp_path):
    queue = SMALL_QUEUE | {"capacity": "inf", "load": 2}
    path = write_config(tmp_path, {"queue": queue, "scenarios": [{"name": "calm", "load": 0.5}]})
    finished = invoke("solve", path, "--json")
    assert finished.document["scenarios"]["calm"]["mean_in_system"] == pytest.approx(1)
    assert finished.document["metrics"] == {}
    assert "[queue] itself" in finished.err


@pytest.mark.slow
def test_a_trace_is_found_beside_its_config_replayed_and_part_of_the_fingerprint(tmp_path):
    # Synthetic: bursts of 10 packets, far apart. With 4 waiting places, 5 of each are lost.
    lines = [f"{burst + 1e-6 * packet:.6f},1000\n" for burst in range(300) for packet in range(10)]
    (folder := tmp_path / "site").mkdir()
    (folder / "bursts.csv").write_text("".join(["time,length\n", *lines]))
    link = {"rate": "1 Mbit/s", "buffer": 4, "trace": "bursts.csv", "time_unit": "s"}
    path = write_config(folder, {"link": link, "output": {"metrics": ["loss_ratio", "mean_wait"]}})
    assert re.search(r"loss_ratio +50%.*mean_wait +16 ms", invoke("simulate", path).out, re.DOTALL)
    document = invoke("run", path, "--json", "--out", "out").document
    assert document["replay"]["loss_ratio"] == 0.5
    assert invoke("simulate", "out/policy.toml", "--json").document["metrics"] == document["replay"]
    (folder / "bursts.csv").write_text("".join(["time,length\n", *lines[10:]]))
    assert "holds a different experiment" in invoke("run", path, "--out", "out").err


def test_names_stay_text_in_the_terminal_the_table_and_the_file_system(tmp_path):
    names = ["[bold red]x[/]", "\x1b[2J\x9bclear", "=1+1", "../../up", "../../UP", "con", "a\nb"]
    candidates = dict.fromkeys(names, {"dropping": {"limit": 3}})  # noqa: RUF024
    config = {"name": "../[/]\x07", "queue": SMALL_QUEUE, "candidates": candidates}
    path = write_config(tmp_path, config | {"goal": TUNED["goal"]})
    finished = invoke("run", path)
    assert "[bold red]x[/]" in finished.out
    assert r"\x1b[2J\x9bclear" in finished.out
    assert (finished.out + finished.err).replace("\n", "").isprintable()
    assert list(invoke("run", path, "--json").document["candidates"]) == names

    (folder,) = (tmp_path / "results").iterdir()
    assert sorted(tmp_path.iterdir()) == [path, tmp_path / "results"]
    with (folder / "results.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert rows[2]["candidate"] == "'=1+1"
    assert len({row["policy_file"].lower() for row in rows}) == len(names)
    assert {folder / row["policy_file"] for row in rows} == set((folder / "policies").iterdir())


def test_examples_are_listed_and_printed():
    assert "red-vs-renovation  " in invoke("examples").out
    config = tomllib.loads(invoke("examples", "Red-vs-Renovation").out)
    assert list(config["candidates"]) == ["tail_drop", "red", "renovation_1", "renovation_2"]


def test_metrics_and_the_version_are_printed():
    listed = [line.split()[0] for line in invoke("metrics").out.splitlines()]
    assert listed == [*METRICS, *METRICS.forms()]
    assert invoke("--version").out == f"aqmopt {VERSION}\n"


@pytest.mark.parametrize(
    ("arguments", "unused"),
    [
        (["--help"], {"numpy", "pydantic", "rich", "numba"}),
        (["solve", "config-file.toml"], {"pandas", "matplotlib", "optuna", "pyswarms", "dask"}),
    ],
    ids=["help", "solve"],
)
def test_a_command_loads_only_what_it_needs(tmp_path, arguments, unused):
    write_config(tmp_path, {"queue": SMALL_QUEUE})
    command = [sys.executable, "-X", "importtime", "-m", "aqmopt", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = set(re.findall(r"\| +(\w+)$", log, re.MULTILINE))
    assert "typer" in loaded
    assert not loaded & unused


def test_a_closed_pipe_ends_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*COMMAND, "examples"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_output_to_a_full_disk_is_one_line_of_error():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [*COMMAND, "examples"], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert done.returncode == 2
    assert re.fullmatch("Error: No space left on device.*\n", done.stderr)


def fail_with(monkeypatch, error):
    def fail(*arguments):
        raise error

    monkeypatch.setattr("aqmopt.cli.running.run_experiment", fail)
    monkeypatch.setattr("experiments.analysis.evaluate.solve_policy", fail)


@pytest.mark.parametrize(
    ("number", "way_out"),
    [(errno.ENOSPC, "Free some space"), (errno.EROFS, "permissions"), (errno.ENOTDIR, "that path")],
)
def test_each_trouble_with_a_file_has_its_own_way_out(monkeypatch, number, way_out):
    fail_with(monkeypatch, OSError(number, os.strerror(number), "out/a"))
    status, _, err = invoke("run", "n-policy")
    assert status == 2
    assert re.fullmatch(rf"Error: {os.strerror(number)} \(out/a\)\. .*{way_out}.*\n", err)


@pytest.mark.parametrize("error", [TimeoutError(), OSError("no library"), SystemError()], ids=repr)
def test_our_own_fault_is_not_blamed_on_the_disk(monkeypatch, error):
    fail_with(monkeypatch, error)
    with pytest.raises(type(error)):
        invoke("run", "n-policy")


@pytest.mark.parametrize("command", ["run", "solve"])
def test_ctrl_c_inside_a_kernel_is_an_interruption(monkeypatch, command):
    outer, inner = SystemError(), SystemError()  # As numba wraps it.
    outer.__cause__, inner.__cause__ = inner, KeyboardInterrupt()
    fail_with(monkeypatch, outer)
    status, _, err = invoke(command, "fixed-red")
    assert (status, "The same command resumes" in err) == (130, command == "run")


def test_compiling_is_announced_once_and_loading_from_the_cache_is_not(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "from aqmopt.cli.compiling import announcing_compilation\n"
        "def double(number): return 2 * number\n"
        "with announcing_compilation():\n"
        "    from solvers.base.compiled import kernel\n"
        "    print(kernel(double)(1), kernel(double)(1.5))\n"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    for notice in (f"{NOTICE}\n", ""):
        done = subprocess.run(
            [sys.executable, script], capture_output=True, text=True, env=environment
        )
        assert (done.stdout, done.stderr) == ("2 3.0\n", notice)


def test_output_survives_an_encoding_without_our_symbols():
    finished = launch("metrics", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (finished.status, finished.err) == (0, "")
    assert "capacity ? 1" in finished.out


@pytest.mark.slow
def test_a_run_needs_no_home_folder_to_write_to(tmp_path):
    path = write_config(tmp_path, TUNED)
    settings = {key: value for key, value in os.environ.items() if not key.startswith("XDG_")}
    finished = launch("run", path, "--json", env=settings | {"HOME": str(path / "home")})
    assert (finished.status, finished.document["feasible"]) == (0, True)
    assert re.fullmatch("Results are in .*\n", finished.err)


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar_and_json_stays_clean(tmp_path):
    screen, terminal = pty.openpty()
    command = [*COMMAND, "run", write_config(tmp_path, TUNED), "--json"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as run:
        os.close(terminal)
        drawn = b""
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while chunk := os.read(screen, 65536):
                drawn += chunk
        assert json.load(run.stdout)["feasible"]
    os.close(screen)
    assert b"100%" in drawn
    assert (tmp_path / "results" / "config-file" / "report.html").exists()
