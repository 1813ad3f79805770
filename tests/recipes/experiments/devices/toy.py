"""A made-up switch, which takes any rising curve in whole percents."""

from collections.abc import Iterator
from typing import Any

from experiments.devices.base import DEVICES, Device, Port, Setting
from solvers.model.device_red import DeviceRed
from solvers.model.families.base import Ramp


@DEVICES.add
class Toy(Device):
    name = "toy"
    known_from = "This example"
    default_interface = "port1"
    unverified = ("There is no such switch.",)

    def limit(self, places: int, port: Port) -> Setting:
        """`depth`."""
        return Setting(DeviceRed(unit="packets", limit=places), {"depth": places})

    def ramp(self, ramp: Ramp, port: Port) -> Setting:
        """`points`: any rising curve, in whole percents."""
        return self.curve([ramp.low, ramp.high], [0, ramp.peak], port)

    def curve(self, levels: list[float], shares: list[float], port: Port) -> Setting:
        levels = [max(level, 0.0) for level in levels]
        percents = [round(100 * share) for share in shares]
        red = DeviceRed(
            unit="packets",
            limit=port.buffer,
            levels=tuple(levels),
            probabilities=tuple(percent / 100 for percent in percents),
        )
        points = " ".join(map("{:g}:{}%".format, levels, percents))
        return Setting(red, {"depth": port.buffer, "points": points})

    def render(self, values: dict[str, Any], port: Port) -> Iterator[str]:
        for key, value in values.items():
            yield f"set {port.interface} {key} {value}"
