"""Trace replay and the devices' own RED."""

import os
from collections import deque
from pathlib import Path

import numpy as np
import pytest

from solvers.base.errors import InputError, ModelError
from solvers.model.build import build_policy, build_queue
from solvers.model.device_red import DeviceRed
from solvers.model.policy import Policy
from solvers.simulation.run import replay, simulate
from tests.support.reference import each_case


def play(times, sizes=None, *, rate=1.0, capacity=None, policy=None, device=None):
    times = np.asarray(times, dtype=float)
    return replay(
        times,
        np.ones(times.size) if sizes is None else np.asarray(sizes, dtype=float),
        bytes_per_time=rate,
        capacity=capacity,
        policy=build_policy(policy or {}),
        seed=0,
        device=device,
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


@each_case("ns3-red")
def test_ns3_measurements(case):
    red = case["ns3"]
    points = 3 if red["Gentle"] else 2
    device = DeviceRed(
        unit="packets",
        limit=red["MaxSize"],
        levels=(red["MinTh"], red["MaxTh"], 2 * red["MaxTh"])[:points],
        probabilities=(0, 1 / red["LInterm"], 1)[:points],
        weight=red["QW"],
        spacing="ns3_wait" if red["Wait"] else "ns3",
        idle_packet_time=1.0,
    )
    service = {"dist": case["service"], "mean": 1.0}
    queue = build_queue({"capacity": 1, "arrivals": {"rate": case["load"]}, "service": service})
    found = simulate(queue, Policy(), packets=3_000_000, seed=1, device=device)
    for name in ("loss_ratio", "mean_wait"):
        joint = np.hypot(found.stderr[name], case[name]["stderr"])
        assert abs(found.metrics[name] - case[name]["mean"]) < 3 * joint, name


@pytest.mark.parametrize(
    ("load", "weight", "spacing", "measured"),
    [
        (0.9, 0.05, "ns3", {"loss_ratio": 0.03876, "mean_wait": 2.90554}),
        (1.1, 0.5, "ns3_wait", {"loss_ratio": 0.0807283, "mean_wait": 5.35415}),
    ],
)
def test_ns3_measurements_in_bytes(load, weight, spacing, measured):
    # One run each of ns-3.37's RedQueueDisc, as long as this one, with MeanPktSize 1000.
    curve = {"levels": (2000, 8000, 16000), "probabilities": (0, 0.2, 1), "weight": weight}
    device = DeviceRed(unit="bytes", limit=20_000, spacing=spacing, idle_packet_time=1.0, **curve)
    service = {"dist": "empirical", "values": [0.2, 1.8], "weights": [1, 1]}
    queue = build_queue({"capacity": 1, "arrivals": {"rate": load}, "service": service})
    found = simulate(queue, Policy(), packets=600_000, seed=1, device=device, bytes_per_time=1000)
    for name, value in measured.items():
        assert abs(found.metrics[name] - value) < 3 * 2**0.5 * found.stderr[name], name
    with pytest.raises(ModelError, match="bytes_per_time"):
        simulate(queue, Policy(), packets=1000, seed=1, device=device)


@pytest.mark.parametrize(("unit", "scale"), [("packets", 1), ("bytes", 1500)])
@pytest.mark.parametrize(
    ("spacing", "rate"),
    [
        ("independent", 0.125),
        ("linux", 2 * 0.125 / (1 + 0.125)),
        ("ns3", 2 * 0.125),
        ("ns3_wait", 2 * 0.125 / (3 - 0.125)),
        ("dpdk", 2 * 0.125 / (2 + 0.125)),
    ],
)
def test_drop_rate_on_a_flat_curve(spacing, rate, unit, scale):
    flat = {"levels": (2 * scale, 1e9), "probabilities": (0.125, 0.125)}
    device = DeviceRed(unit=unit, limit=1e6 * scale, spacing=spacing, **flat)
    found = play(np.zeros(100_000), np.full(100_000, 1500), rate=1500.0, device=device)
    assert found["early_drop_ratio"] == pytest.approx(rate, rel=0.025)


@pytest.mark.parametrize(
    ("spacing", "quiet", "lost"),
    [
        ("independent", 0.5, 1),
        ("independent", 2.5, 0),
        ("linux", 1.5, 1),
        ("linux", 3.5, 0),
    ],
)
def test_the_average_decays_while_the_link_is_idle(spacing, quiet, lost):
    # Of three at once, the third finds one waiting and is dropped: the average is then 0.5.
    # The link is idle from time 2, and the average halves with each unit of time.
    device = DeviceRed(
        unit="packets",
        limit=9,
        levels=(0.15,),
        probabilities=(1.0,),
        weight=0.5,
        spacing=spacing,
        idle_packet_time=1.0,
    )
    assert play([0, 0, 0, 2 + quiet], device=device)["loss_ratio"] == (1 + lost) / 4


@pytest.mark.parametrize(("spacing", "admitted"), [("linux", 0), ("dpdk", 2), ("ns3", 3)])
def test_which_packets_a_device_always_spares(spacing, admitted):
    device = DeviceRed(unit="packets", limit=9, levels=(0,), probabilities=(1.0,), spacing=spacing)
    assert play(np.zeros(8), device=device)["loss_ratio"] == 1 - admitted / 8


@pytest.mark.parametrize(
    ("fields", "key"),
    [
        ({"unit": "cells"}, "unit"),
        ({"limit": -1}, "limit"),
        ({"levels": (5, 3), "probabilities": (0, 0.1)}, "levels"),
        ({"levels": (3, 5), "probabilities": (0,)}, "probabilities"),
        ({"levels": (3, 5), "probabilities": (0, 10)}, "probabilities"),
        ({"weight": 0}, "weight"),
        ({"spacing": "cisco"}, "spacing"),
        ({"idle_packet_time": 0}, "idle_packet_time"),
    ],
)
def test_bad_devices(fields, key):
    with pytest.raises(ModelError, match=f"^{key}:"):
        DeviceRed(**({"unit": "packets", "limit": 9} | fields))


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
