"""Trace replay, by the model's simulator and through a port with no shaper."""

import os
from collections import deque
from pathlib import Path

import numpy as np
import pytest

from solvers.base.errors import InputError
from solvers.model.build import build_policy
from solvers.model.disciplines.device_red import DeviceRed
from solvers.model.port_queue import PortQueue
from solvers.packets.send import replay_port
from solvers.simulation.run import replay


def play(times, sizes=None, *, rate=1.0, capacity=None, policy=None, device=None):
    times = np.asarray(times, dtype=float)
    sizes = np.ones(times.size) if sizes is None else np.asarray(sizes, dtype=float)
    if device:
        port = PortQueue(discipline=device)
        return replay_port(times, sizes, port, bytes_per_time=rate, seed=0).metrics
    policy = build_policy(policy or {})
    return replay(
        times, sizes, bytes_per_time=rate, capacity=capacity, policy=policy, seed=0
    ).metrics


def whole_number_replay(ticks, works, fits):
    """Return each packet's wait, or None if `fits(work of those present, its own)` refused it."""
    present, waits = deque(), []
    for tick, work in zip(ticks, works, strict=True):
        while present and present[0][0] <= tick:
            present.popleft()
        if fits([held for _, held in present], work):
            start = present[-1][0] if present else tick
            present.append((start + work, work))
            waits.append(start - tick)
        else:
            waits.append(None)
    return waits


@pytest.mark.parametrize(
    ("settings", "fits"),
    [
        ({"capacity": 7}, lambda held, _: len(held) < 7),
        ({"policy": {"dropping": {"limit": 7}}}, lambda held, _: len(held) < 7),
        ({"device": DeviceRed(unit="packets", limit=6)}, lambda held, _: len(held) < 7),
        ({"device": DeviceRed(unit="packets", limit=0)}, lambda held, _: not held),
        (
            {"device": DeviceRed(unit="bytes", limit=20)},
            lambda held, work: not held or sum(held[1:]) + work <= 20,
        ),
        ({}, lambda held, _: True),
    ],
)
def test_a_trace_full_of_ties_matches_whole_number_arithmetic(settings, fits):
    random = np.random.default_rng(3)
    ticks, works = np.cumsum(random.integers(0, 9, 40_000)), random.integers(1, 7, 40_000)
    waits = whole_number_replay(ticks.tolist(), works.tolist(), fits)
    served = np.array([wait is not None for wait in waits])
    sojourns = (np.array(waits)[served].astype(float) + works[served]) / 1000
    found = play(ticks / 1000, works, rate=1000.0, **settings)
    assert found["loss_ratio"] == pytest.approx(1 - served.mean(), rel=1e-12)
    assert found["byte_loss_ratio"] == pytest.approx(works[~served].sum() / works.sum(), rel=1e-9)
    assert found["mean_sojourn"] == pytest.approx(sojourns.mean(), rel=1e-9)
    assert found["std_sojourn"] == pytest.approx(sojourns.std(), rel=1e-9)
    p99 = np.quantile(sojourns, 0.99, method="inverted_cdf")
    assert found["sojourn_p99"] == pytest.approx(p99, rel=1e-9)
    runs = [len(run) for run in "".join(" " if ok else "x" for ok in served).split()]
    law = (np.bincount(runs)[1:] / len(runs)).tolist() if runs else None
    assert found["loss_run_distribution"] == pytest.approx(law)


def test_losses_join_into_runs_in_order_of_arrival_whatever_lost_them():
    # 1 is served. Renovation removes 2 and 3 and keeps 4, after 5 has overflowed; 6 is served.
    found = play([0, 0, 0, 0, 0, 1.5], capacity=4, policy={"renovation": {"keep": [1]}})
    assert found["loss_run_distribution"] == [0.5, 0.5]
    # Now 4 goes too, and 2 to 5 are one run.
    found = play([0, 0, 0, 0, 0, 1.5], capacity=4, policy={"renovation": {"keep": [0]}})
    assert found["loss_run_distribution"] == [0, 0, 0, 1]


def test_packets_removed_by_renovation_count_as_gone_for_a_gate():
    # The gate closes on three at time 1; one is served and two are removed, so the visit ends.
    idle = {"kind": "multiple_vacation", "vacation": {"dist": "deterministic", "mean": 1.0}}
    policy = {"idle": idle | {"visit": "gated"}, "renovation": {"keep": [1]}}
    assert play([0, 0.1, 0.2, 1.5], policy=policy)["mean_wait"] == pytest.approx((1 + 1.5) / 2)


def test_the_end_of_a_trace_wakes_a_sleeping_server():
    found = play([5, 6], policy={"idle": {"kind": "n_policy", "threshold": 9}})
    assert (found["mean_wait"], found["throughput"]) == (1, pytest.approx(2 / 3))


def test_a_single_packet():
    found = play([1.7e9], [500], rate=1000.0, capacity=1)
    assert (found["mean_sojourn"], found["sojourn_p99"], found["utilization"]) == (0.5, 0.5, 1)


@pytest.mark.parametrize(
    ("megabits", "capacity", "loss", "wait"),
    [
        (2, 20, 0.1181, 0.016748),
        (2, 60, 0.0735, 0.042807),
        (3, 20, 0.0365, 0.008296),
        (3, 60, 0.0121, 0.015818),
    ],
)
def test_bellcore(megabits, capacity, loss, wait):
    if not (folder := os.environ.get("AQMOPT_TRACES")):
        pytest.skip("AQMOPT_TRACES does not name the folder of real traces")
    times, sizes = np.loadtxt(Path(folder) / "bellcore.txt").T
    found = play(times, sizes, rate=megabits * 125_000.0, capacity=capacity)
    # The figures come from a replay in which rounding settled the ties of the 4 µs clock.
    assert found["loss_ratio"] == pytest.approx(loss, abs=1e-4)
    assert found["mean_wait"] == pytest.approx(wait, rel=1e-3)
    ticks, works = np.rint(times * 1e6).astype(int) * megabits, sizes.astype(int) * 8
    waits = whole_number_replay(
        ticks.tolist(), works.tolist(), lambda held, _: len(held) < capacity
    )
    assert found["loss_ratio"] == waits.count(None) / len(waits)


@pytest.mark.parametrize(
    ("times", "sizes", "text"),
    [
        ([], [], "at least one packet"),
        ([0, 1], [1], "one size for each time"),
        ([0, 2, 1], [1, 1, 1], "never fall"),
        ([0, np.nan, 1], [1, 1, 1], "finite"),
        ([0, np.inf], [1, 1], "finite"),
        ([0, 1], [1, np.nan], "sizes"),
        ([0, 1], [1, -1], "sizes"),
    ],
)
def test_bad_traces(times, sizes, text):
    with pytest.raises(InputError, match=text):
        play(times, sizes)
