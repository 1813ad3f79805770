"""A few cases of `benchmarks/kernel_check.py`, and the safety of the lines, on a real kernel."""

import os
from pathlib import Path

import numpy as np
import pytest

import aqmopt
from benchmarks.kernel.guest import Trial, missing_tools, run_trials
from benchmarks.kernel_check import RED, Traffic, checked, tuned

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::aqmopt.AqmoptWarning")]


@pytest.fixture(scope="module")
def kernel():
    root = Path(folder) if (folder := os.environ.get("AQMOPT_KERNEL")) else None
    if missing := missing_tools(root):
        pytest.skip(f"AQMOPT_KERNEL names a kernel's folder. Missing: {', '.join(missing)}")
    return root


def test_the_kernel_does_what_tune_and_check_print(kernel):
    packets = Traffic(10, "jumbo", 0.85, bursty=True, packets=15_000).draw()
    rows = [*tuned("adsl", packets, rate="10M", overhead="adsl", mtu=9000)]
    old = "tc qdisc add dev eth0 root handle 1: tbf rate 10mbit burst 1600 limit 9000"
    red = f"{old}\ntc qdisc add dev eth0 parent 1:1 {RED} burst 24"
    for lines, sizes in ((old, "small"), (red, "full")):
        rows += checked(sizes, lines, Traffic(10, sizes, 1.0, bursty=True, packets=15_000))
    measured = run_trials([row.trial for row in rows], kernel)
    pairs = list(zip(rows, measured, strict=True))
    assert len(pairs) == 6
    assert {row.name: row.errors(seen) for row, seen in pairs if not row.holds(seen)} == {}
    assert max(seen.lateness for seen in measured) < 2e-6

    # What the kernel shows of each setting reads as the lines that made it.
    for row, seen in pairs:
        typed, shown = (
            aqmopt.check(text, load="100%", packets=20_000).metrics["mean_wait"]
            for text in (f"{row.trial.lines}\n", seen.shown)
        )
        assert shown == pytest.approx(typed, rel=0.01), row.name


def test_lines_that_were_told_no_mtu_replace_old_ones_pass_jumbo_frames_and_reach_the_rate(kernel):
    flags = {"rate": "100M", "load": "90%", "packet_size": 200, "buffer": 30, "device": "linux"}
    result = aqmopt.tune(**flags, targets=["loss_ratio <= 5%"], qdisc=["pfifo", "bfifo"])
    old = "tc qdisc add dev eth0 root handle 1: tbf rate 1mbit burst 1600 limit 9000\n"
    lines = [old + each.device.config for each in result.link.candidates.values()]
    trials = [Trial(text, np.arange(20) * 0.01, np.full(20, 9014)) for text in lines]
    trials.append(Trial(lines[0], np.arange(3000) * 1e-4, np.full(3000, 1514)))
    *jumbo, flood = run_trials(trials, kernel, shift=2)  # A processor four times as slow.
    assert [each.loss_ratio for each in jumbo] == [0, 0]
    assert (1 - flood.loss_ratio) * 1514 * 8 / 1e-4 == pytest.approx(1e8, rel=0.01)
