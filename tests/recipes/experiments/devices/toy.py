"""A made-up switch, which takes any rising curve in whole percents."""

import re
from collections.abc import Iterator

from experiments.devices.base import (
    DEVICES,
    Device,
    DeviceValues,
    ParsedSetting,
    Port,
    Setting,
    line_error,
)
from solvers.model.disciplines.device_red import DeviceRed
from solvers.model.families.base import Ramp
from solvers.model.port_queue import PortQueue

TOY_LINE = re.compile(r"set (\w+) depth (\d+)((?: [\d.]+:\d+%)*)")


@DEVICES.add
class Toy(Device):
    name = "toy"
    known_from = "This example"
    default_interface = "port1"
    unverified = ("There is no such switch.",)

    def limit(self, places: int, port: Port) -> Setting:
        """`depth`."""
        return Setting({"depth": places, "points": []})

    def ramp(self, ramp: Ramp, port: Port) -> Setting:
        """Points: any rising curve, in whole percents."""
        return self.curve([ramp.low, ramp.high], [0, ramp.peak], port)

    def curve(self, levels: list[float], shares: list[float], port: Port) -> Setting:
        pairs = zip(levels, shares, strict=True)
        points = [[round(max(level, 0), 2), round(100 * share)] for level, share in pairs]
        return Setting({"depth": port.buffer, "points": points})

    def behaviour(self, values: DeviceValues, port: Port) -> PortQueue:
        red = DeviceRed(
            unit="packets",
            limit=values["depth"],
            levels=tuple(level for level, _ in values["points"]),
            probabilities=tuple(percent / 100 for _, percent in values["points"]),
        )
        return PortQueue(discipline=red)

    def render(self, values: DeviceValues, port: Port) -> Iterator[str]:
        points = "".join(f" {level:g}:{percent}%" for level, percent in values["points"])
        yield f"set {port.interface} depth {values['depth']}{points}"

    def recognises(self, text: str) -> bool:
        return bool(re.match(r"set \w+ depth", text))

    def parse(self, text: str, interface: str | None) -> ParsedSetting:
        if (line := TOY_LINE.fullmatch(text.strip())) is None:
            raise line_error(1, text, "is no line of this switch. Write `set PORT depth N`.")
        points = [[float(a), int(b)] for a, b in re.findall(r"(\S+):(\d+)%", line[3])]
        values = {"depth": int(line[2]), "points": points}
        return ParsedSetting(values=values, excerpt=line[0], interface=line[1])
