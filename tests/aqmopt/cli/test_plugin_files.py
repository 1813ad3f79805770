"""--plugin: loading files, their output, results folders and workers."""

import json
import subprocess
import sys
from contextlib import ExitStack

import pytest

import aqmopt
from tests.support.commands import invoke, launch, skip_report, write_config
from tests.support.plugins import (
    IDEAS,
    by_flow_balance,
    config_of,
    markov_queue,
    no_plugins,  # noqa: F401
    rising_table,
)
from tests.support.report_pages import Page

FIXED = config_of({"kind": "rising", "power": 2})
COMPARED = {
    "queue": markov_queue(),
    "candidates": {"own": {"dropping": {"kind": "rising", "power": {"min": 0.2, "max": 6}}}},
    "goal": {"maximize": "kleinrock_power", "targets": ["kleinrock_power >= 0.1"]},
}
# The constant and a cached function come from a file beside the plugin.
WITH_HELPER = IDEAS.replace("TOP = 0.9", "import beside").replace("TOP *", "beside.top() *")
HELPER = "import functools\nTOP = 0.9\n@functools.cache\ndef top(): return TOP\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ideas.py").write_text(IDEAS)
    write_config(tmp_path, FIXED, "fixed.toml")
    write_config(tmp_path, COMPARED, "compared.toml")


def test_what_a_plugin_prints_stays_out_of_the_json(tmp_path):
    noise = 'import os\nprint("loading")\nos.write(1, b"raw")\n'
    (tmp_path / "own").mkdir()
    source = noise + IDEAS.replace("    return TOP", '    print("called")\n    return TOP')
    (plugin := tmp_path / "own" / "random.py").write_text(source)
    done = launch("solve", "fixed.toml", "--plugin", plugin, "--json")
    expected = by_flow_balance(rising_table(8, 2))
    assert {name: done.document["metrics"][name] for name in expected} == pytest.approx(expected)
    assert all(word in done.err for word in ("loading", "raw", "called"))


def test_a_config_alone_runs_no_code():
    assert invoke("solve", "fixed.toml", "--plugin", "ideas.py").status == 0
    for command in (
        ["solve", "fixed.toml"],
        ["solve", "fixed-red", "--metrics", "kleinrock_power"],
    ):
        done = invoke(*command)
        assert (done.status, "--plugin" in done.err) == (2, True)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "cannot read bad.py"),
        ("\ndef f(:\n", "line 2 of bad.py is not valid Python"),
        ("\n\nimport no_such_module", "ModuleNotFoundError at line 3 of bad.py"),
        ("raise SystemExit(0)", "SystemExit at line 1 of bad.py"),
        ("import aqmopt\naqmopt.metric('x')(lambda wiat: 0)", "line 2 of bad.py"),
        ("\0", "bad.py"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(source, message, tmp_path):
    if source:
        (tmp_path / "bad.py").write_text(source)
    done = invoke("solve", "fixed-red", "--plugin", "ideas.py", "--plugin", "bad.py")
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_a_file_that_adds_nothing_or_replaces_something_is_warned_of(tmp_path):
    (tmp_path / "empty.py").write_text("")
    (tmp_path / "copy.py").write_text(IDEAS)
    files = ("ideas.py", "./ideas.py", "empty.py", "copy.py")
    done = invoke("metrics", *(f"--plugin={file}" for file in files))
    assert "Throughput over delay" in done.out
    warned = [line.split()[1:3] for line in done.err.splitlines()]
    assert warned == [["empty.py", "adds"], *[["copy.py", "replaces"]] * 2]


def test_the_schema_has_a_family_only_with_its_file():
    for options, is_there in ((["--plugin", "ideas.py"], True), ([], False)):
        keys = invoke("schema", *options).document["$defs"]["Dropping"]["properties"]
        assert ("power" in keys, "rising" in json.dumps(keys["kind"])) == (is_there, is_there)


def test_check_and_tune_take_a_metric(tmp_path, monkeypatch):
    skip_report(monkeypatch)
    (tmp_path / "tc.txt").write_text("tc qdisc add dev eth0 root pfifo limit 10")
    link = ("--rate", "10M", "--load", "90%", "--plugin", "ideas.py", "--json")
    for command in (["check", "tc.txt"], ["tune", "--buffer", "20"]):
        document = invoke(*command, *link, "--target", "kleinrock_power >= 1").document
        metrics = document["metrics"]
        assert document["feasible"]
        ratio = metrics["throughput"] / metrics["mean_sojourn"]
        assert metrics["kleinrock_power"] == pytest.approx(ratio)


def test_a_folder_resumes_reports_and_exports_until_the_function_changes(tmp_path):
    command = ("compare", "compared.toml", "--plugin", "ideas.py", "--out", "out", "--json")
    first, again = launch(*command), invoke(*command)
    assert "Resuming: 2 of 2" in again.err
    assert again.document == first.document
    page, stored = Page(tmp_path / "out"), json.loads((tmp_path / "out/result.json").read_text())
    assert "--out again --plugin ideas.py" in page.text
    assert stored["plugins"]["families"]["rising"] in page.text
    assert "policy-dropping" in " ".join(page.figures)
    export = ("export", "out", "--candidate", "own", "--device", "juniper", "--rate", "1G")
    assert "--plugin" in invoke(*export).err
    assert "has changed" not in invoke(*export, "--plugin", "ideas.py").err

    (tmp_path / "ideas.py").write_text(IDEAS.replace("0.9", "0.8"))
    refused = invoke(*command)
    assert (refused.status, "different experiment" in refused.err) == (2, True)
    assert "rising has changed" in invoke(*export, "--plugin", "ideas.py").err


@pytest.mark.slow
def test_workers_without_the_files_give_the_serial_result(tmp_path):
    from tests.experiments.running.test_cluster import dask, scheduler

    (tmp_path / "ideas.py").write_text(WITH_HELPER)
    (tmp_path / "beside.py").write_text(HELPER)
    (tmp_path / "bad.py").write_text(IDEAS.replace("0.9", "1.5"))
    command = ("compare", "compared.toml", "--json", "--plugin")
    serial = launch(*command, "ideas.py").document
    assert launch(*command, "ideas.py", "--out", "local", "--workers", 2).document == serial
    with ExitStack() as stack:
        _, client = stack.enter_context(scheduler(tmp_path))
        remote = ("--scheduler", address := client.scheduler.address)
        options = ("--no-nanny", "--nthreads", 2, "--local-directory", ".")
        stack.enter_context(dask("worker", address, *options, folder=tmp_path / "worker"))
        failed = launch(*command, "bad.py", "--out", "bad", *remote)
        assert failed.status == 2
        assert "'rising', called with n = 0 … 7, power =" in failed.err
        assert launch(*command, "ideas.py", "--out", "remote", *remote).document == serial

        script = f"{WITH_HELPER}\nimport json\nresult = aqmopt.compare('compared.toml', "
        script += f"scheduler={address!r})\nprint(json.dumps(result.to_dict()))"
        assert json.loads(subprocess.check_output([sys.executable, "-c", script])) == serial
        # The worker keeps nothing of them.
        plain = aqmopt.run({"queue": markov_queue()}, scheduler=address)
        assert "kleinrock_power" not in plain.metrics


@pytest.mark.parametrize(
    ("encoding", "first_line"),
    [
        ("utf-16", 'PLACE = "café"'),
        ("utf-16-le", 'PLACE = "café"'),
        ("utf-8-sig", 'PLACE = "café"'),
        ("cp1252", "# café"),
        ("cp1252", '# coding: cp1252\nassert "é" == chr(233)'),
    ],
)
def test_a_plugin_is_read_as_windows_saves_it(tmp_path, encoding, first_line):
    (tmp_path / "own.py").write_text(f"{first_line}\n{IDEAS}", encoding, newline="\r\n")
    metrics = invoke("solve", "fixed.toml", "--plugin", "own.py", "--json").document["metrics"]
    expected = by_flow_balance(rising_table(8, 2))
    assert {name: metrics[name] for name in expected} == pytest.approx(expected)


def test_code_in_an_unknown_code_page_is_refused(tmp_path):
    (tmp_path / "own.py").write_text('# café\nPLACE = "café"\n', "cp1252")
    (tmp_path / "outer.py").write_text("import saved_wide\n")
    (tmp_path / "saved_wide.py").write_text("TOP = 1\n", "utf-16")
    for file, place in (("own.py", "line 2 of own.py"), ("outer.py", "outer.py imports")):
        done = invoke("solve", "fixed.toml", "--plugin", file)
        assert (done.status, place in done.err, "as UTF-8" in done.err) == (2, True, True)


def test_an_error_on_a_worker_names_the_file(tmp_path):
    source = IDEAS.replace("    return TOP", "    raise ValueError\n    return TOP")
    (tmp_path / "bad.py").write_text(source)
    line = source.split("\n").index("    raise ValueError") + 1
    failed = launch("compare", "compared.toml", "--plugin", "bad.py", "--workers", 2)
    assert f"ValueError at line {line} of bad.py" in failed.err
