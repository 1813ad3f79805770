"""Nothing that the user has stored is lost or mixed up, whatever was done to the folder since."""

import csv
import json
import os
import shutil
from pathlib import Path

import pytest

import aqmopt
from experiments.text.questions import read_literally
from tests.support import ROOT
from tests.support.captures import HOST, SERVER, arrivals, ethernet, ip, pcap
from tests.support.commands import SMALL_QUEUE, invoke, launch, skip_report, write_config

FIXED = {"queue": SMALL_QUEUE, "policy": {"dropping": {"limit": 3}}}
# The first two share the stem of a file's name.
LIMITS = {"a b": 2, "a/b": 3, "c": 4}
COMPARISON = {
    "queue": SMALL_QUEUE,
    "candidates": {name: {"dropping": {"limit": limit}} for name, limit in LIMITS.items()},
}
TUNE = ("tune", "--rate", "10M", "--buffer", "20", "--target", "loss_ratio <= 5%", "--json")
SENT = [(time, ethernet(ip(length, number))) for time, length, number in arrivals(400)]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if "report" not in request.node.name:
        skip_report(monkeypatch)


def run(config=FIXED, out="r"):
    return invoke("run", write_config(".", config), "--out", out, "--json")


def exported(*arguments):
    return invoke("export", *arguments, "--device", "linux", "--json")


def edit_json(path, change):
    Path(path).write_text(json.dumps(change(json.loads(Path(path).read_text()))))


@pytest.mark.parametrize("saved", ["sorted", "semicolons", "deleted"])
def test_export_does_not_go_by_the_table(saved):
    run(COMPARISON)
    table = Path("r/results.csv")
    header, *rows = csv.reader(table.read_text().splitlines())
    table.unlink()
    if saved != "deleted":
        with table.open("w", encoding="utf-16", newline="") as file:
            csv.writer(file, delimiter=";" if saved == "semicolons" else ",").writerows(
                [header, *reversed(rows)]
            )
    for name, limit in LIMITS.items():
        export = exported("r", "--candidate", name)
        assert (export.document["policy"]["dropping"]["limit"], export.err) == (limit, "")


def test_each_file_of_a_sweep_is_judged_by_its_own_target():
    targets = {"goal.targets": ["loss_ratio <= 1%", "loss_ratio <= 50%"]}
    run(COMPARISON | {"sweep": targets})
    for row in csv.DictReader(Path("r/results.csv").read_text().splitlines()):
        export = exported(f"r/{row['policy_file']}")
        assert (export.document["feasible"], export.err) == (row["feasible"] == "True", "")


def test_export_says_that_a_policy_was_edited():
    run()
    policy = Path("r/policy.toml")
    policy.write_text(policy.read_text().replace("limit = 3", "limit = 4"))
    assert "has been edited" in exported("r").err


@pytest.mark.parametrize("without_progress", [False, True])
def test_a_rerun_leaves_the_users_files_and_its_own_report_beside_them(without_progress):
    run()
    ours = {name: Path("r", name).read_bytes() for name in ("policy.toml", "tables/metrics.tex")}
    mine = {name: text + b"\n% mine" for name, text in ours.items()}
    mine |= {"policy.new.toml": b"mine too", "notes.txt": b"notes"}
    for name, text in mine.items():
        Path("r", name).write_bytes(text)
    if without_progress:
        shutil.rmtree("r/.progress")
    for _ in range(2):
        again = run()
        assert (again.status, "policy.toml, tables/metrics.tex" in again.err) == (0, True)
        assert {name: Path("r", name).read_bytes() for name in mine} == mine
    assert Path("r/policy.new2.toml").read_bytes() == ours["policy.toml"]
    assert Path("r/tables/metrics.new.tex").read_bytes() == ours["tables/metrics.tex"]
    with pytest.warns(aqmopt.AqmoptWarning, match="changed or made"):
        aqmopt.run("config-file.toml", out="r")


def test_a_file_that_was_made_before_the_run_had_written_its_own_is_kept():
    run()
    for name in ("result.json", ".checksums.json"):
        Path("r", name).unlink()
    Path("r/results.csv").write_text("mine")
    assert (run().status, Path("r/results.csv").read_text()) == (0, "mine")


def test_a_folder_without_checksums_keeps_what_is_replaced():
    run()
    Path("r/.checksums.json").unlink()
    ours = Path("r/policy.toml").read_text()
    Path("r/policy.toml").write_text("mine")
    assert "earlier" in run().err
    assert [Path(f"r/{each}policy.toml").read_text() for each in ("", "earlier/")] == [ours, "mine"]


@pytest.mark.parametrize("damage", [b"", bytes(99), b'{"feasible": tr'])
def test_a_rerun_restores_a_damaged_result(damage):
    run()
    whole = Path("r/result.json").read_bytes()
    Path("r/result.json").write_bytes(damage)
    assert exported("r").status == 2
    assert (run().status, Path("r/result.json").read_bytes()) == (0, whole)


@pytest.mark.parametrize(
    "change",
    [
        lambda record: [],
        lambda record: {},
        lambda record: None,
        lambda record: [{}],
        lambda record: [5],
        lambda record: record * 2,
        lambda record: [{"policy": {}, "feasible": True}],
        *(
            lambda record, entry=entry: [record[0] | entry]
            for entry in (
                {"metrics": {}},
                {"metrics": {"loss_ratio": "low"}},
                {"metrics": {"loss_ratio": [0.5]}},
                {"metrics": {"colour": 0.5}},
                {"policy": {"dropping": 3}},
                {"policy": {"dropping": {"limit": -1}}},
                {"stages": [1]},
                {"details": {"link": 1}},
                {"verdict": "fine"},
                {"new": 1},
            )
        ),
    ],
)
def test_a_damaged_record_is_computed_again(change):
    first = run()
    edit_json(*Path("r").glob(".progress/*/0.json"), change)
    again = run()
    assert (again.status, again.document, "Resuming" in again.err) == (0, first.document, False)


@pytest.mark.parametrize("number", [2, "2", 0])
@pytest.mark.parametrize("file", ["result.json", ".progress/*/0.json"])
def test_an_unknown_format_is_refused_and_left_as_it_is(file, number):
    run()
    (path,) = Path("r").glob(file)
    edit_json(
        path, lambda old: [old[0] | {"format": number}] if "*" in file else old | {"format": number}
    )
    before = {path: path.read_bytes() for path in Path("r").rglob("*") if path.is_file()}
    refused = [run()] if "*" in file else [run(), exported("r"), exported("r/policy.toml")]
    assert all(each.status == 2 and "reads format 1" in each.err for each in refused)
    assert {path: path.read_bytes() for path in Path("r").rglob("*") if path.is_file()} == before


def test_a_folder_is_resumed_by_another_version(monkeypatch):
    run()
    monkeypatch.setattr("experiments.text.versions.VERSION", "9.9.9")
    Path("r/.progress/@eaDir").mkdir()  # As a file server leaves one.
    again = run()
    assert (again.status, "Resuming" in again.err, "changed" in again.err) == (0, True, False)
    assert json.loads(Path("r/result.json").read_text())["versions"]["aqmopt"] == "9.9.9"


def tuned_project(name="project"):
    Path(name, "data").mkdir(parents=True)
    Path(name, "data/t.pcap").write_bytes(pcap(SENT))
    invoke(*TUNE, "--trace", f"{name}/data/t.pcap", "--out", f"{name}/out/r")
    return exported(f"{name}/out/r").document


@pytest.mark.parametrize("has_places", [True, False])
def test_a_trace_is_found_when_both_have_moved(has_places):
    before = tuned_project()
    if not has_places:  # As in a folder of release 0.1.0.
        edit_json("project/out/r/result.json", lambda old: old | {"trace_files": {}})
    Path("project").rename("renamed")
    export = exported("renamed/out/r")
    assert export.document["device"] == before["device"]
    assert ("no longer where it was" in export.err) != has_places
    assert invoke("simulate", "renamed/out/r/policy.toml").status == 0
    assert "Resuming" in invoke("run", "renamed/out/r/config.toml", "--out", "renamed/out/r").err


def test_a_trace_is_found_when_the_results_alone_have_moved_next_to_another():
    before = tuned_project()
    Path("other/data").mkdir(parents=True)
    Path("other/data/t.pcap").write_bytes(pcap([(2 * time, frame) for time, frame in SENT]))
    shutil.move("project/out", "other/out")
    assert exported("other/out/r").document == before
    Path("project/data/t.pcap").rename("kept.pcap")
    assert "has changed" in exported("other/out/r").err
    Path("other/data/t.pcap").unlink()
    assert "--trace FILE" in exported("other/out/r").err
    assert exported("other/out/r", "--trace", "kept.pcap").document == before


def test_no_report_or_table_shows_the_folder_of_a_trace_and_a_moved_sweep_resumes():
    for name, frames in (("monday", SENT[:200]), ("tuesday", SENT[200:])):
        Path("private", name).mkdir(parents=True)
        Path("private", name, "t.pcap").write_bytes(pcap(frames))
    sweep = {"link.trace": ["monday/t.pcap", "tuesday/t.pcap"]}
    write_config("private", {"link": {"rate": "10M", "buffer": 9}, "sweep": sweep}, "c.toml")
    assert invoke("run", "private/c.toml", "--out", "private/r").status == 0
    files = [path for path in Path("private/r").rglob("*.*") if path.is_file()]
    assert {path.suffix for path in files if b"private" in path.read_bytes()} == {".toml"}
    assert "tuesday/t.pcap" in Path("private/r/report.html").read_text()
    Path("private").rename("moved")
    assert "Resuming: 2 of 2" in invoke("run", "moved/c.toml", "--out", "moved/r").err
    assert exported("moved/r/policies/1-policy.toml").status == 0


def test_a_working_folder_whose_name_is_not_unicode(monkeypatch):
    Path(name := os.fsdecode(b"caf\xe9")).mkdir()
    monkeypatch.chdir(name)
    assert tuned_project()["feasible"]


def test_a_piped_trace_is_kept_with_its_findings():
    replies = [(time + 9, ethernet(ip(60, time, SERVER, HOST))) for time, _ in SENT]
    Path("t.pcap").write_bytes(pcap(SENT + replies))
    with Path("t.pcap").open("rb") as pipe:
        piped = launch(*TUNE, "--trace", "-", "--out", "piped", stdin=pipe)
    from_file = invoke(*TUNE, "--trace", "t.pcap", "--out", "read")
    assert piped.document["replay"] == from_file.document["replay"]
    Path("t.pcap").unlink()
    Path("piped").rename("moved")
    export = exported("moved")
    assert (export.document["findings"], "changed" in export.err) == (["two_directions"], False)
    assert export.document["original"]["loss_ratio"] == piped.document["replay"]["loss_ratio"]
    assert "this trace may mislead" in invoke("run", "moved/config.toml", "--out", "again").out


def test_a_folder_of_the_first_release_finds_its_trace_on_another_machine():
    stored = ROOT / "tests" / "release" / "v0_1_0" / "stored"
    shutil.copytree(stored / "tune", "tune")
    shutil.copy(stored / "trace.csv", ".")
    policy = Path("tune/policy.toml")
    policy.write_text(policy.read_text().replace("@STORED@/", "C:\\\\Users\\\\me\\\\"))
    export = exported("tune")
    assert (export.status, "has changed" in export.err) == (0, False)


def test_a_stored_config_keeps_the_meaning_that_its_run_gave_it():
    link = {"rate": "2.500 Mbit/s", "load": "90%", "buffer": 9}
    config = {"link": link, "policy": FIXED["policy"], "goal": {"targets": ["loss_ratio <= 1"]}}
    with read_literally():  # As release 0.1.0 read it.
        first = run(config)
    again = invoke("run", "r/config.toml", "--out", "r", "--json")
    assert (again.document, "Resuming" in again.err) == (first.document, True)
    assert "read as 2.5," in again.err
    assert "read as 100%," in again.err
    assert "rate 2500kbit" in exported("r").document["device"]["config"]
    assert "thousands or decimals" in invoke("solve", shutil.copy("r/policy.toml", ".")).err
