"""`tune`, `trace` and `export`, as a network engineer types them."""

import re
from pathlib import Path

import pytest

import aqmopt
from experiments.devices.base import DEVICES
from experiments.traces.read import read_trace
from tests.support import ROOT
from tests.support.commands import SMALL_QUEUE, invoke, skip_report, small_queue, write_config
from tests.support.synthetic_traces import real_trace, tail_drop_replay

TRACE = ROOT / "experiments" / "examples" / "router-synthetic.csv"
TUNE = ("tune", "--rate", "10M", "--trace", TRACE, "--target", "loss_ratio <= 2%")
POISSON = ("tune", "--rate", "12M", "--load", "80%", "--packet-size", "1500B", "--buffer", "30")
SEARCH = {"goal": {"minimize": "mean_queue_length", "targets": ["loss_ratio <= 5%"]}}


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_report(monkeypatch)


def test_trace():
    sizes = [int(line.split(",")[1]) for line in TRACE.read_text().splitlines()[2:]]
    document = invoke("trace", TRACE, "--rate", "20M", "--json").document
    assert (document["packets"], document["bytes"]) == (len(sizes), sum(sizes))
    assert document["fit"]["rate"] == 2e7


def test_trace_asks_and_takes_the_answer():
    Path("t.txt").write_text("".join(f"{n * n} 100\n" for n in range(50)))
    asked = invoke("trace", "t.txt")
    assert (asked.status, "--time-unit ms" in asked.err) == (2, True)
    shown = invoke("trace", "t.txt", "--time-unit", "ms", "--rate", "1M")
    assert re.search(r"duration +2\.401 s", shown.out)
    assert "too few" in shown.err


def test_tune_prints_lines_that_do_what_it_says():
    device = ("--device", "Linux", "--interface", "wan0", "--burst", "none", "--qdisc", "pfifo")
    finished = invoke(*POISSON, "--target", "loss_ratio<=1%", *device)
    assert finished.status == 0
    assert all(words in finished.out for words in ("untuned", "TCP", "unverified", " ms"))
    places = int(re.search(r"pfifo limit (\d+)\n", finished.out)[1])
    link = {"rate": "12M", "load": 0.8, "packet_size": 1500}
    losses = [
        aqmopt.solve({"link": link | {"buffer": n}}, metrics=["loss_ratio"]).metrics["loss_ratio"]
        for n in (places, places - 1)
    ]
    assert losses[0] <= 0.01 < losses[1]
    assert f"dev wan0 root handle 10: pfifo limit {places}\n" in (
        invoke("export", "results/tune", "--device", "linux").out
    )


@pytest.mark.slow
def test_a_tuned_trace_exports_to_every_device_with_its_target_kept():
    tuned = invoke(*TUNE, "--out", "out", "--json").document
    assert tuned["feasible"]
    for name in DEVICES:
        finished = invoke("export", "out", "--device", name, "--json")
        assert finished.status == 0
        assert finished.document["metrics"]["loss_ratio"] <= 0.02
        assert finished.document["metrics"]["mean_wait"] <= 1.1 * tuned["objective"]
    cisco = invoke(
        "export", "out/result.json", "--device", "cisco", "--burst", "none", "--json"
    ).document
    places = int(re.search(r"queue-limit (\d+) packets", cisco["device"]["config"])[1])
    figures = cisco["metrics"]["loss_ratio"], cisco["metrics"]["mean_wait"]
    assert figures == pytest.approx(tail_drop_replay(read_trace(TRACE), 1e7, places), rel=1e-9)


@pytest.mark.slow
def test_bellcore_from_capture_to_configuration():
    flags = ("--target", "loss_ratio <= 4%", "--device", "linux", "--json")
    finished = invoke("tune", "--rate", "2.5 Mbit/s", "--trace", real_trace("bellcore.txt"), *flags)
    tuned = finished.document
    assert (finished.status, tuned["feasible"]) == (0, True)
    assert tuned["replay"]["loss_ratio"] <= 0.04
    # The least waits at 4% loss, from a replay of every limit on a link with no bucket.
    waits = {name: 1e3 * each["objective"] for name, each in tuned["candidates"].items()}
    best = {"pfifo": 23.01, "pfifo_head_drop": 17.14, "bfifo": 14.03}
    assert {name: waits[name] for name in best} == pytest.approx(best, rel=0.005)
    assert (tuned["best"], waits["red"] < waits["pfifo"]) == ("bfifo", True)
    assert any("losing more bytes" in line for line in tuned["warnings"])
    exported = invoke("export", "results/tune", "--device", "linux", "--json").document
    assert exported["device"] == tuned["device"]


def test_export_rounds_a_fractional_limit_towards_its_target():
    policy = {"dropping": {"kind": "tail_drop", "limit": {"min": 1, "max": 5}}}
    config = write_config(".", {"queue": SMALL_QUEUE, "policy": policy} | SEARCH)
    assert (
        3
        < invoke("run", config, "--out", "out", "--json").document["policy"]["dropping"]["limit"]
        < 3.5
    )
    document = invoke("export", "out", "--device", "ns3", "--json").document
    assert document["device"]["settings"]["MaxSize"] == "3p"
    figures = document["metrics"]["loss_ratio"], document["metrics"]["mean_queue_length"]
    assert figures == pytest.approx(small_queue(4), rel=1e-9)
    assert any("thresholds were moved" in note for note in document["notes"])


def test_export_of_a_comparison_and_of_a_policy_that_no_device_runs():
    candidates = {
        "short": {"dropping": {"kind": "tail_drop", "limit": 4}},
        "renovating": {"renovation": {"q": [0.9, 0.1]}},
    }
    invoke(
        "run",
        write_config(".", {"queue": SMALL_QUEUE, "candidates": candidates} | SEARCH),
        "--out",
        "out",
    )
    export = ("export", "out", "--device", "cisco", "--candidate")
    assert "queue-limit 3 packets" in invoke(*export, "short").out
    refused = invoke(*export, "renovating")
    assert (refused.status, refused.out) == (2, "")
    assert re.search(r"no renovation.*nearest.*queue-limit \d", refused.err, re.DOTALL)
    assert "Choose from short, renovating" in invoke(*export, "other").err


def test_export_says_when_its_simulation_cannot_show_a_rare_loss():
    assert invoke(*POISSON, "--target", "loss_ratio <= 1e-6").status == 0
    notes = invoke("export", "results/tune", "--device", "sonic", "--json").document["notes"]
    assert any("simulation's 400,000 packets" in note for note in notes)


def test_export_of_a_run_that_missed_its_target_says_so():
    assert invoke(*POISSON, "--buffer", "3", "--target", "loss_ratio <= 0.1%").status == 3
    for results in ("results/tune", "results/tune/policy.toml"):
        finished = invoke("export", results, "--device", "linux")
        assert finished.status == 3
        assert all(words in finished.out for words in ("0.1% MISSED", "pfifo limit 3\n"))


def test_export_of_a_sweeps_point_keeps_that_points_target():
    policy = {"dropping": {"kind": "tail_drop", "limit": {"min": 1, "max": 5}}}
    sweep = {"queue.arrivals.rate": [0.2, 0.5]}
    config = write_config(".", {"queue": SMALL_QUEUE, "policy": policy, "sweep": sweep} | SEARCH)
    invoke("run", config, "--out", "out")
    document = invoke("export", "out/policies/1-policy.toml", "--device", "ns3", "--json").document
    assert small_queue(3)[0] > 0.05 > small_queue(4)[0]
    assert document["device"]["settings"]["MaxSize"] == "3p"


def test_export_tells_apart_candidates_whose_files_share_a_name():
    limits = {"a/b": 3, "a:b": 4}
    candidates = {n: {"dropping": {"kind": "tail_drop", "limit": k}} for n, k in limits.items()}
    config = write_config(".", {"queue": SMALL_QUEUE, "candidates": candidates} | SEARCH)
    invoke("run", config, "--out", "out")
    for name, limit in limits.items():
        shown = invoke("export", "out", "--device", "linux", "--candidate", name).out
        assert f"pfifo limit {limit - 1}\n" in shown


@pytest.mark.slow
def test_export_finds_each_point_of_several_fronts():
    candidates = {
        name: {"dropping": {"kind": "tail_drop", "limit": {"min": 2, "max": most}}}
        for name, most in (("wide", 5), ("narrow", 2.5))
    }
    goal = {"minimize": ["mean_queue_length", "loss_ratio"], "targets": ["loss_ratio <= 5%"]}
    config = write_config(".", {"queue": SMALL_QUEUE, "candidates": candidates, "goal": goal})
    invoke("run", config, "--out", "out")
    files = list(Path("out/policies").iterdir())
    assert len(files) > 2
    for file in files:  # Only a limit above 3 loses less than 5%.
        status = invoke("export", file, "--device", "linux").status
        assert status == (0 if file.name.startswith("wide") else 3)


def test_export_warns_of_a_trace_that_has_changed():
    rows = TRACE.read_text().splitlines(keepends=True)
    Path("t.csv").write_text("".join(rows[:300]))
    invoke(*TUNE[:3], *TUNE[5:], "--trace", "t.csv", "--buffer", "20")
    export = ("export", "results/tune", "--device", "linux")
    assert "has changed" not in invoke(*export).err
    Path("t.csv").write_text("".join(rows[:400]))
    assert "has changed" in invoke(*export).err


def test_a_missed_target_exits_3():
    finished = invoke(*POISSON, "--target", "mean_sojourn <= 0.5 ms")
    assert finished.status == 3
    assert "takes 1 ms to transmit" in finished.out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((*TUNE, "--rate", "100"), "--rate: '100' has no unit"),
        ((*TUNE, "--target", "mean_wait <= 5"), "--target: in 'mean_wait <= 5'"),
        ((*TUNE, "--device", "linux", "--interface", "eth0; reboot"), "--interface: "),
        ((*TUNE, "--trace", "absent.pcap"), "absent.pcap: does not exist"),
        ((*TUNE, "--time-kind", "both"), "--time-kind: must be"),
        ((*POISSON, "--target", "loss_ratio<=1%", "--minimize", "delay"), "--minimize: "),
        (("tune", "--rate", "1G", "--target", "loss_ratio <= 1%"), "--trace or --load"),
        (("export", "nowhere", "--device", "linux"), "no readable result.json"),
        (("export", "nowhere", "--device", "cysco"), "Did you mean 'cisco'"),
    ],
)
def test_mistakes_exit_2_and_write_nothing(arguments, words):
    finished = invoke(*arguments)
    assert (finished.status, finished.out, list(Path().iterdir())) == (2, "", [])
    assert words in finished.err


def test_export_keeps_each_points_own_target_in_a_sweep_of_several_fronts():
    fixed = {
        name: {"dropping": {"limit": {"min": k, "max": k}}} for name, k in (("a", 3), ("b", 4))
    }
    goal = {"minimize": ["mean_queue_length", "loss_ratio"]}
    sweep = {"goal.targets": ["loss_ratio <= 10%", "loss_ratio <= 20%"]}
    config = {"queue": SMALL_QUEUE, "candidates": fixed, "goal": goal, "sweep": sweep}
    invoke("run", write_config(".", config), "--out", "out")
    for stem, bound in (("0-a", 0.1), ("0-b", 0.1), ("1-a", 0.2), ("1-b", 0.2)):
        exported = invoke("export", f"out/policies/{stem}-0.toml", "--device", "ns3", "--json")
        assert [check["target"] for check in exported.document["targets"]] == [
            f"loss_ratio <= {bound}"
        ]
