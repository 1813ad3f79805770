"""`check`, `tune --current`, the kinds of queue and the overhead, as an engineer types them."""

import io
import json
import re
import shutil
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import aqmopt
from experiments.devices.base import DEVICES
from experiments.traces.read import read_trace
from tests.support import ROOT
from tests.support.commands import invoke, skip_report, write_config
from tests.support.port_oracle import token_replay

pytestmark = pytest.mark.filterwarnings("ignore::aqmopt.AqmoptWarning")
TRACE = ROOT / "experiments" / "examples" / "router-synthetic.csv"
SAMPLES = ROOT / "tests" / "experiments" / "traces" / "samples"
LINK = {"rate": "10M", "buffer": 100, "trace": str(TRACE)}
TUNE = ("tune", "--rate", "10M", "--buffer", "100", "--trace", TRACE)
TARGET = ("--target", "loss_ratio <= 2%")
OLD_LINES = """\
tc qdisc add dev wan0 root handle 1: tbf rate 10mbit burst 1600 limit 1500000
tc qdisc add dev wan0 parent 1:1 handle 10: pfifo limit 18
"""


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("now.sh").write_text(OLD_LINES)


@pytest.fixture
def no_report(monkeypatch):
    skip_report(monkeypatch)


def by_tokens(admits, overhead=0, **shaper):
    """Return the loss and the mean wait of the shipped trace at 10 Mbit/s."""
    trace = read_trace(TRACE)
    times = [Fraction(round(time * 1e9), 10**9) for time in trace.times]
    lengths = [int(length) + overhead for length in trace.lengths]
    waits = token_replay(times, lengths, 1_250_000, admits, **shaper)
    served = [wait for wait in waits if wait is not None]
    return pytest.approx((1 - len(served) / len(waits), float(sum(served) / len(served))), rel=1e-6)


def loss_and_wait(metrics):
    return metrics["loss_ratio"], metrics["mean_wait"]


def test_check_gives_the_figures_of_the_setting_and_judges_its_targets(monkeypatch):
    finished = invoke("check", "now.sh", "--trace", TRACE, "--json")
    document = finished.document
    assert (finished.status, "feasible" in document) == (0, False)
    assert loss_and_wait(document["metrics"]) == by_tokens(
        lambda held, _: len(held) < 18, burst=1600
    )
    assert (document["setting"]["rate"], document["setting"]["limit"]) == (1e7, 18)
    assert document["stderr"]["loss_ratio"] > 0
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(OLD_LINES.encode("utf-16"))))
    missed = invoke(
        "check", "-", "--trace", TRACE, "--rate", "1G", "--target", "loss_ratio < 0.01%"
    )
    assert (missed.status, "MISSED" in missed.out, "set aside" in missed.err) == (3, True, True)
    assert aqmopt.check(OLD_LINES, trace=TRACE).to_dict() == document
    assert [*Path().iterdir()] == [Path("now.sh")]


def test_check_honours_reds_weight():
    shown = (SAMPLES / "current-setting.txt").read_text()
    slow, fast = (
        aqmopt.check(shown.replace("ewma 5", f"ewma {ewma}"), load="150%", packets=1000, seed=0)
        for ewma in (20, 1)
    )
    assert aqmopt.check(shown, load="90%", packets=1000).setting["weight"] == 1 / 32
    # So slow an average has not yet risen to min, while the fast one holds the queue near max.
    assert slow.metrics["early_drop_ratio"] == 0 < fast.metrics["early_drop_ratio"]


def test_a_queue_with_no_shaper_is_solved_exactly_at_the_given_rate():
    line, traffic = "tc qdisc add dev eth0 root pfifo limit 1", {"load": "100%", "packet_size": 500}
    found = aqmopt.check(line, rate="1M", **traffic)
    # M/D/1/2 at load 1: a service is followed by an idle time of mean 1 with chance 1/e.
    assert found.metrics["loss_ratio"] == pytest.approx(1 / (np.e + 1), rel=1e-9)
    assert (found.metrics_from, found.stderr["loss_ratio"]) == ("exact", 0)


def test_a_loss_too_rare_to_simulate_is_bounded_and_not_given_as_zero():
    found = aqmopt.check(OLD_LINES, load="50%", packet_size=1500)
    link = {"rate": "10M", "load": "50%", "packet_size": 1500, "buffer": 18}
    assert found.metrics["loss_ratio"] == pytest.approx(
        aqmopt.solve({"link": link}).metrics["loss_ratio"], rel=1e-9, abs=0
    )
    assert any("too rare" in line for line in found.warnings)


def test_check_says_when_the_shaper_drops_long_frames():
    found = aqmopt.check(OLD_LINES, load="10%", packet_size=9000, packets=1000)
    assert (found.metrics["loss_ratio"], "more than 1,600 B" in found.notes[0]) == (1, True)


@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.parametrize(
    "dropping", [{"limit": 12}, {"kind": "red", "min_th": 4, "max_th": 20, "max_p": 0.2}]
)
def test_check_of_what_export_prints_gives_exports_figures(name, dropping):
    link = LINK | {"overhead": "ethernet"}
    config = write_config(".", {"link": link, "policy": {"dropping": dropping}})
    exported = aqmopt.export(config, device=name).device
    found = aqmopt.check(f"{exported.config}\n", **link)
    assert loss_and_wait(found.metrics) == loss_and_wait(exported.metrics)
    assert found.setting["device"] == name


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (OLD_LINES.replace("pfifo", "sfq"), (), "bad.txt: line 2, 'tc qdisc add .*sfq cannot be"),
        ("hello\nworld\n", (), "bad.txt: line 1, 'hello'"),
        ("", (), "bad.txt: is empty"),
        ("\0\1\2\0", (), "is not text"),
        ("tc qdisc add dev eth0 root pfifo limit 9", (), "--rate: is needed"),
        (OLD_LINES, ("--interface", "eth9"), "no setting for 'eth9'"),
        (OLD_LINES, ("--overhead", "vdsl"), "--overhead: must be whole bytes"),
        (OLD_LINES, ("--cell-size", "96"), "--cell-size: .* only with the device sonic"),
        (OLD_LINES, ("--target", "loss_ratio <= baseline"), "no baseline"),
        (
            f"{OLD_LINES}policy-map p\n class class-default\n  queue-limit 5\n",
            (),
            "cisco and linux",
        ),
    ],
)
def test_a_setting_that_cannot_be_read_exits_2(text, flags, words):
    Path("bad.txt").write_text(text)
    finished = invoke("check", "bad.txt", "--load", "90%", *flags)
    assert (finished.status, finished.out) == (2, "")
    assert re.search(words, finished.err), finished.err


def test_tune_beats_the_current_setting_and_stores_only_its_queueing_lines():
    Path("now.sh").write_text(f"PASSWORD=hunter2\n{OLD_LINES}")
    flags = (
        "--current",
        "now.sh",
        "--trace",
        TRACE,
        "--buffer",
        "100",
        "--qdisc",
        "pfifo,head drop",
    )
    tuned = invoke("tune", *flags, "--out", "out", "--json").document
    now = tuned["baseline"]["replay"]
    assert loss_and_wait(now) == by_tokens(lambda held, _: len(held) < 18, burst=1600)
    assert tuned["replay"]["loss_ratio"] <= now["loss_ratio"]
    assert (tuned["best"], "dev wan0" in tuned["device"]["config"]) == ("pfifo_head_drop", True)
    assert not any(
        b"hunter2" in file.read_bytes() for file in Path("out").rglob("*.*") if file.is_file()
    )
    Path("now.sh").unlink()
    again = invoke("run", "out/config.toml", "--out", "out")
    assert ("Resuming: 2 of 2" in again.err, "current" in again.out) == (True, True)


@pytest.mark.usefixtures("no_report")
def test_tune_tries_each_kind_and_each_does_what_it_says():
    tuned = invoke(*TUNE, *TARGET, "--device", "linux", "--overhead", "24", "--json").document
    kinds = tuned["candidates"]
    assert [*kinds] == ["pfifo", "pfifo_head_drop", "bfifo", "red"]
    assert tuned["objective"] == min(each["objective"] for each in kinds.values())
    for name, admits in (
        ("pfifo", lambda held, _, limit: len(held) < limit),
        ("pfifo_head_drop", lambda held, _, limit: len(held) < limit),
        ("bfifo", lambda held, length, limit: sum(held) + length - 24 * (len(held) + 1) <= limit),
    ):
        limit = int(kinds[name]["device"]["config"].split()[-1])
        shaper = {"burst": 125, "lends": True, "drops_oldest": "head" in name}
        fits = lambda held, length, admits=admits, limit=limit: admits(held, length, limit)  # noqa: E731
        assert loss_and_wait(kinds[name]["replay"]) == by_tokens(fits, 24, **shaper)
        assert kinds[name]["replay"]["loss_ratio"] <= 0.02
    assert tuned["link"]["trace"]["bytes_on_link"] == tuned["link"]["trace"]["bytes"] + 24 * 8000
    assert aqmopt.simulate("results/tune/policy.toml").metrics["mean_wait"] == tuned["objective"]

    head_drop = invoke(
        "export", "results/tune", "--device", "linux", "--candidate", "pfifo_head_drop", "--json"
    )
    assert head_drop.document["device"] == kinds["pfifo_head_drop"]["device"]
    other = invoke("export", "results/tune", "--device", "cisco")
    assert (other.status, "cisco lacks the queue that won" in other.out) == (0, True)


def test_a_target_on_bytes_keeps_a_queue_from_winning_by_losing_the_long_packets():
    flags = LINK | {"device": "linux", "qdisc": ["pfifo", "bfifo"]}
    free = aqmopt.tune(**flags, targets=["loss_ratio <= 2%"])
    assert (free.link.best, "losing more bytes" in free.warnings[-1]) == ("bfifo", True)
    held = aqmopt.tune(**flags, targets=["byte_loss_ratio <= 2%"])
    assert held.replay["byte_loss_ratio"] <= 0.02 < free.replay["byte_loss_ratio"]
    assert aqmopt.export(held, device="linux").device.config == held.link.device.config


def test_a_limit_in_bytes_admits_a_jumbo_frame_unless_the_mtu_rules_it_out():
    flags = {"rate": "10M", "load": "80%", "device": "linux", "qdisc": "bfifo", "buffer": 50}
    safe, told = (
        aqmopt.tune(**flags, **mtu, targets="loss_ratio <= 3%") for mtu in ({}, {"mtu": 1500})
    )
    assert told.policy["discipline"]["limit"] < safe.policy["discipline"]["limit"] == 9018
    assert any("--mtu 1500" in note for note in safe.link.notes)


@pytest.mark.usefixtures("no_report")
def test_disciplines_are_candidates_of_a_comparison_on_the_exact_model():
    limit = {"min": 1, "max": 30}
    candidates = {
        "tail": "tail_drop",
        "head": {"discipline": {"kind": "pfifo_head_drop", "limit": limit}},
        "bytes": {"discipline": {"kind": "bfifo", "limit": {"min": "1.5 kB", "max": "30 kB"}}},
    }
    goal = {"minimize": "mean_wait", "targets": ["loss_ratio <= 5%"]}
    link = {"rate": "10M", "load": "100%", "buffer": 30}
    runs = aqmopt.run({"link": link, "candidates": candidates, "goal": goal}, out="out").candidates
    # Head drop loses what tail drop does, so it needs the next whole limit.
    assert runs["head"].policy["discipline"]["limit"] == int(
        runs["tail"].policy["dropping"]["limit"]
    )
    assert runs["bytes"].objective < runs["head"].objective < runs["tail"].objective
    assert [run.metrics_from for run in runs.values()] == ["exact", "exact", "simulation"]


def test_renovation_is_exported_as_head_drop_or_offered_it():
    link = {"rate": "10M", "load": "105%", "packet_size": 1500, "buffer": 60}
    keep = write_config(".", {"link": link, "policy": {"renovation": {"keep": [0, 1, 2, 3, 4]}}})
    exported = invoke("export", keep, "--device", "linux", "--burst", "none", "--json").document
    assert exported["device"]["config"].endswith("pfifo_head_drop limit 4")
    assert loss_and_wait(exported["metrics"]) == pytest.approx(
        loss_and_wait(exported["original"]), rel=1e-7
    )
    other = write_config(".", {"link": link, "policy": {"renovation": {"q": [0.9, 0.1]}}})
    refused = invoke("export", other, "--device", "linux")
    both = r"loses ([\d.]+)% with a mean wait.*head drop.*loses ([\d.]+)%.*pfifo_head_drop limit \d"
    wanted, offered = map(float, re.search(both, refused.err, re.DOTALL).groups())
    assert (refused.status, offered <= wanted) == (2, True)


@pytest.mark.parametrize(
    ("overhead", "size"),
    # With 26 B more, 100 B take 3 cells of 53 B. With 4 B less they take 2.
    [
        (24, 124),
        ("ethernet", 124),
        ("24 B", 124),
        ("ADSL", 159),
        ("26 atm", 159),
        ("pppoa-vcmux", 106),
        (-14, 86),
    ],
)
def test_overhead_is_added_to_each_frame_and_so_to_the_load(overhead, size):
    link = {"rate": "8M", "load": "50%", "packet_size": 100, "overhead": overhead}
    utilization = aqmopt.solve({"link": link}, metrics=["utilization"]).metrics["utilization"]
    assert utilization == pytest.approx(0.5 * size / 100, rel=1e-9)


def test_the_functions_mirror_the_commands():
    document = invoke("trace", TRACE, "--rate", "20M", "--overhead", "24", "--json").document
    assert aqmopt.trace(TRACE, rate="20M", overhead=24).to_dict() == document
    for call, key in (
        (lambda: aqmopt.tune(rate="10M", load=0.9, target=["loss_ratio <= 1%"]), "target"),
        (lambda: aqmopt.tune(load=0.9, targets=["loss_ratio <= 1%"]), "rate"),
        (
            lambda: aqmopt.tune(**LINK, device="cisco", qdisc="bfifo", targets="loss <= 1%"),
            "link.qdisc",
        ),
        (lambda: aqmopt.trace(TRACE, device="linux"), "device"),
    ):
        with pytest.raises(aqmopt.InputError) as caught:
            call()
        assert caught.value.key == key


@pytest.mark.usefixtures("no_report")
def test_a_search_that_the_first_release_stored_gets_todays_lines():
    shutil.copytree(ROOT / "tests" / "release" / "v0_1_0" / "stored", ".", dirs_exist_ok=True)
    before = json.loads(Path("tune/result.json").read_bytes())
    flags = ("--rate", "10 Mbit/s", "--trace", "trace.csv", "--buffer", "40", "--device", "linux")
    after = invoke("tune", *flags, *TARGET, "--out", "tune", "--json").document
    assert (after["policy"], after["evaluations"]) == (before["policy"], before["evaluations"])
    assert ("tbf" in before["device"]["config"], "tbf" in after["device"]["config"]) == (
        True,
        False,
    )
    checked = aqmopt.check(after["device"]["config"], trace="trace.csv")
    assert loss_and_wait(after["replay"]) == loss_and_wait(checked.metrics)


def test_tune_says_when_a_larger_bucket_makes_the_current_setting_look_better():
    lines = OLD_LINES.replace("burst 1600", "burst 30000").replace("limit 18", "limit 5")
    flags = {"current": lines, "trace": TRACE, "buffer": 100, "qdisc": "pfifo"}
    assert "tune again with --burst 30000" in aqmopt.tune(**flags).warnings[0]
    alike = aqmopt.tune(**flags, burst=30_000)
    assert alike.objective == pytest.approx(alike.baseline.objective, rel=0.02)
    assert not any("--burst" in line for line in alike.warnings)


def test_chance_meets_no_target_below_the_loss_that_an_overload_forces():
    flags = {"rate": "10M", "load": "105%", "device": "linux", "qdisc": "pfifo"}
    found = aqmopt.tune(**flags, targets="loss_ratio <= 4.74%")
    assert found.verdict == "proved_impossible"
    assert found.link.device.metrics["loss_ratio"] >= 0.047619  # 1 − 1/1.05


def test_a_rare_loss_gets_the_least_limit_and_no_gain_from_the_bucket():
    flags = {"rate": "1G", "load": "80%", "qdisc": "pfifo", "targets": "loss_ratio <= 1e-9"}
    shaped, ideal = aqmopt.tune(**flags, device="linux"), aqmopt.tune(**flags)
    assert shaped.policy == ideal.policy
    assert shaped.link.untuned["mean_wait"] == shaped.link.device.metrics["mean_wait"]


def test_red_is_red_even_where_a_limit_would_do():
    flags = LINK | {"device": "linux", "qdisc": "red", "targets": "mean_wait <= 1 s"}
    assert " red limit " in aqmopt.tune(**flags).link.device.config


def test_a_limit_in_bytes_stays_within_the_buffer_and_admits_the_frames_of_a_later_mtu():
    flags = LINK | {"device": "linux", "qdisc": "bfifo", "targets": "mean_wait <= 0.5 ms"}
    tuned = aqmopt.tune(**flags)
    limit = tuned.policy["discipline"]["limit"]
    assert f"tbf rate 1tbit burst {limit} " in tuned.link.device.config
    jumbo = aqmopt.export(tuned, device="linux", mtu=9000)
    assert (jumbo.device.settings["limit"], jumbo.feasible) == (9014, False)
    small = {"rate": "1G", "load": "50%", "buffer": "10 kB", "device": "linux"}
    kinds = aqmopt.tune(**small, qdisc="bfifo", targets="loss_ratio <= 1%").link.candidates
    assert kinds["bfifo"].policy["discipline"]["limit"] <= 10_000


def test_check_has_the_wait_of_a_long_head_drop_and_takes_the_buffer_as_txqueuelen():
    root, traffic = (
        "tc qdisc add dev eth0 root",
        {"rate": "8M", "load": "200%", "packet_size": 1000},
    )
    # Under overload a packet is pushed to the head by arrivals, and in a pfifo by departures.
    for queue, wait in (("pfifo_head_drop limit 500", 0.25), ("pfifo", 0.05)):
        found = aqmopt.check(f"{root} {queue}", **traffic, buffer=50)
        assert found.metrics["mean_wait"] == pytest.approx(wait, rel=0.02)


def test_a_long_queue_under_overload_is_beaten_although_its_loss_is_the_least_possible():
    lines = OLD_LINES.replace("limit 18", "limit 1000")
    found = aqmopt.tune(current=lines, load="110%", packet_size=1500, qdisc="pfifo")
    assert found.feasible
    assert found.objective < 0.2 * found.baseline.objective
    assert found.link.device.metrics["loss_ratio"] == pytest.approx(1 - 1 / 1.1, rel=0.03)
