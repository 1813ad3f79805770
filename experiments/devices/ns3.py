"""ns-3: `FifoQueueDisc` or `RedQueueDisc`, counting packets, without averaging."""

import math
from collections.abc import Iterator
from typing import Any

from experiments.devices.base import DEVICES, Device, Port, Setting, c_name, clamp
from solvers.model.device_red import DeviceRed
from solvers.model.families.base import Ramp

OWN_QUEUE = (
    'The net device has a queue of its own, which the figures omit: set it to "1p". '
    "Install the queue disc before assigning IP addresses."
)


@DEVICES.add
class Ns3(Device):
    name = "ns3"
    known_from = (
        "Source. A test runs exports in ns-3.37, and holds loss and wait to 5% of the prediction"
    )
    default_interface = "devices"
    interface_pattern = r"[A-Za-z_][A-Za-z0-9_]{0,63}"
    takes_gentle = True
    unverified = ("Settings of this form were run in ns-3.37, and in no other version.",)

    def limit(self, places: int, port: Port) -> Setting:
        """`FifoQueueDisc`."""
        values = {"QueueDisc": "ns3::FifoQueueDisc", "MaxSize": f"{places}p"}
        return Setting(DeviceRed(unit="packets", limit=places), values, (OWN_QUEUE,))

    def ramp(self, ramp: Ramp, port: Port) -> Setting:
        """`RedQueueDisc`: packets, no averaging, drop counter, `Gentle` or not."""
        low = round(float(max(ramp.low, 0)), 2)
        high = round(float(max(ramp.high, low + 0.01)), 2)
        interval = float(f"{2 / max(ramp.peak, 1e-9):.4g}")  # The counter doubles 1/LInterm.
        values: dict[str, object] = {"QueueDisc": "ns3::RedQueueDisc", "MaxSize": f"{port.buffer}p"}
        values |= {
            "MinTh": low,
            "MaxTh": high,
            "LInterm": interval,
            "QW": 1.0,
            "Gentle": ramp.gentle,
        }
        values |= {"Wait": False, "MeanPktSize": clamp(port.packet_size, 1, math.inf)}
        if port.rate is not None:
            values["LinkBandwidth"] = f"{port.rate:.0f}bps"
        points = 3 if ramp.gentle else 2
        red = DeviceRed(
            unit="packets",
            limit=port.buffer,
            levels=(low, high, 2 * high)[:points],
            probabilities=(0, 1 / interval, 1)[:points],
            spacing="ns3",
        )
        counter = (
            "ns-3 spaces its drops with a counter, which doubles 1/LInterm; that is allowed for. "
            "It drops nothing while at most one packet waits."
        )
        return Setting(red, values, (counter, OWN_QUEUE))

    def render(self, values: dict[str, Any], port: Port) -> Iterator[str]:
        (_, kind), *attributes = values.items()
        for key, value in attributes:
            yield f'Config::SetDefault("{kind}::{key}", {_ns3_value(value)});'
        yield f"TrafficControlHelper {(helper := c_name(port.profile))};"
        yield f'{helper}.SetRootQueueDisc("{kind}");'
        yield f"{helper}.Install({port.interface});"


def _ns3_value(value: object) -> str:
    if isinstance(value, bool):
        return f"BooleanValue({str(value).lower()})"
    if isinstance(value, str):
        return f'StringValue("{value}")'
    return f"UintegerValue({value})" if isinstance(value, int) else f"DoubleValue({value})"
