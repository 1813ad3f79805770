"""The devices' own RED."""

import numpy as np
import pytest

from solvers.base.errors import ModelError
from solvers.model.build import build_queue
from solvers.model.disciplines.device_red import DeviceRed
from solvers.model.port_queue import PortQueue
from solvers.packets.send import simulate_port
from tests.solvers.simulation.test_replay import play
from tests.support.reference import each_case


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
    found = simulate_port(
        queue, PortQueue(discipline=device), bytes_per_time=1, packets=3_000_000, seed=1
    )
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
    found = simulate_port(
        queue, PortQueue(discipline=device), bytes_per_time=1000, packets=600_000, seed=1
    )
    for name, value in measured.items():
        assert abs(found.metrics[name] - value) < 3 * 2**0.5 * found.stderr[name], name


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
