"""SONiC, Cisco IOS and Junos, whose RED is known only from their documentation."""

import json
import math
from dataclasses import replace

import numpy as np

from experiments.devices.base import HALF_WEIGHT_NOTE, Device, Port, Setting, bytes_note, clamp
from solvers.model.device_red import DeviceRed
from solvers.model.families.base import Ramp

NOT_LOADED = (
    "This configuration was never loaded on real hardware. Try it on a spare port first.",
    "The figures take it that drops are independent, and that the packet being sent is not "
    "counted in the queue.",
)


class Sonic(Device):
    """A `WRED_PROFILE` and its `QUEUE`, for config_db.json."""

    name = "sonic"
    default_interface = "Ethernet0"
    unverified = (
        *NOT_LOADED,
        "The chip's cells may not be of 256 B, and each packet takes up whole cells. The profile "
        "covers green packets on queue 0, and does not shape the port.",
    )
    CELL = 256  # Bytes.

    def limit(self, places: int, port: Port) -> Setting:
        low = places - self.CELL / port.queued_size
        setting = self.ramp(Ramp(low=low, high=places, peak=1), port)
        note = "A WRED band of one cell stands for the limit."
        return replace(setting, approximations=(note, *setting.approximations))

    def ramp(self, ramp: Ramp, port: Port) -> Setting:
        # A threshold of 0 would mean the whole buffer, and a band under one cell would vanish.
        cells = port.queued_size / self.CELL
        low = self.CELL * clamp(ramp.low * cells, 1, math.inf)
        high = self.CELL * clamp(ramp.high * cells, low // self.CELL + 1, math.inf)
        percent = clamp(100 * ramp.peak, 1, 100)
        values: dict[str, object] = {
            "wred_green_enable": "true",
            "green_min_threshold": str(low),
            "green_max_threshold": str(high),
            "green_drop_probability": str(percent),
            "ecn": "ecn_none",
        }
        config = {
            "WRED_PROFILE": {port.profile: values},
            "QUEUE": {f"{port.interface}|0": {"wred_profile": port.profile}},
        }
        red = DeviceRed(
            unit="bytes",
            limit=port.buffer_bytes,
            levels=(low, high),
            probabilities=(0, percent / 100),
        )
        rounding = "Thresholds are rounded to cells of 256 B, and max_p to a whole percent."
        return Setting(
            red=red,
            values=values,
            lines=tuple(json.dumps(config, indent=2).splitlines()),
            approximations=(bytes_note(port), rounding),
        )


class Cisco(Device):
    """An IOS policy map."""

    name = "cisco"
    default_interface = "GigabitEthernet0/0"
    unverified = (
        *NOT_LOADED,
        "Ranges differ between platforms, and the bursts that the shaper allows are left out.",
    )
    most_threshold = 4096
    MOST_DENOMINATOR, PRECEDENCES = 65535, 8

    def limit(self, places: int, port: Port) -> Setting:
        red = DeviceRed(unit="packets", limit=places)
        return Setting(red=red, values={"queue-limit": places}, lines=self._lines(places, [], port))

    def ramp(self, ramp: Ramp, port: Port) -> Setting:
        low = clamp(ramp.low, 1, self.most_threshold - 1)
        high = clamp(ramp.high, low + 1, self.most_threshold)
        denominator = clamp(1 / max(ramp.peak, 1e-9), 1, self.MOST_DENOMINATOR)
        places = max(port.buffer, high)  # IOS refuses a threshold above the limit.
        commands = [
            "random-detect",
            "random-detect exponential-weighting-constant 1",
            # A precedence that is left out would keep its default profile.
            *(
                f"random-detect precedence {precedence} {low} {high} {denominator}"
                for precedence in range(self.PRECEDENCES)
            ),
        ]
        red = DeviceRed(
            unit="packets",
            limit=places,
            levels=(low, high),
            probabilities=(0, 1 / denominator),
            weight=0.5,
            idle_packet_time=port.packet_time,
        )
        rounding = "Thresholds are whole packets up to 4,096, and max_p is 1/n."
        return Setting(
            red=red,
            values={"queue-limit": places, "min": low, "max": high, "denominator": denominator},
            lines=self._lines(places, commands, port),
            approximations=(rounding, HALF_WEIGHT_NOTE),
        )

    def _lines(self, places: int, commands: list[str], port: Port) -> tuple[str, ...]:
        # A class takes a limit or RED only once it has a queueing action.
        action = "bandwidth percent 99" if port.rate is None else f"shape average {port.rate:.0f}"
        return (
            f"policy-map {port.profile}",
            " class class-default",
            *(f"  {command}" for command in (action, f"queue-limit {places} packets", *commands)),
            f"interface {port.interface}",
            f" service-policy output {port.profile}",
        )


class Juniper(Device):
    """A drop profile, in percent of a buffer that is sized to the curve where the rate is known."""

    name = "juniper"
    default_interface = "ge-0/0/0"
    takes_gentle = True
    unverified = (
        *NOT_LOADED,
        "Platforms differ: some average the fill level or drop from the head, some take no "
        "temporal buffer or none above 50 ms, and most QFX take only two points. The "
        "scheduler map covers best-effort alone: add your other classes to it.",
    )
    MOST_POINTS = 32  # The most that QFX10000 takes; MX takes 64.
    MOST_TIME = 200_000  # Microseconds of temporal buffer.
    TOP = 99  # Percent. Junos itself ends every profile at (100, 100).

    def limit(self, places: int, port: Port) -> Setting:
        return self.curve([places, places], [0, 1], port)

    def ramp(self, ramp: Ramp, port: Port) -> Setting:
        points = 3 if ramp.gentle else 2
        levels, shares = [ramp.low, ramp.high, 2 * ramp.high], [0, max(ramp.peak, 0.01), 1]
        return self.curve(levels[:points], shares[:points], port)

    def curve(self, levels: list[float], shares: list[float], port: Port) -> Setting:
        values: dict[str, object] = {}
        size = float(port.buffer_bytes)
        sizing = f"Fill levels are shares of the queue's buffer, which must be {size:.0f} B."
        wanted = max(levels[-1] * port.queued_size * 100 / self.TOP, port.longest_packet)
        if port.rate and (time := math.ceil(min(wanted, size) * 8e6 / port.rate)) <= self.MOST_TIME:
            values["temporal"], size = time, time * port.rate / 8e6
            sizing = (
                f"The buffer is cut to {size:.0f} B, so that 1% of it is a fine enough step. When "
                "nearly full it turns long packets away first, so it loses more of the bytes."
            )
        points = self._points([100 * level * port.queued_size / size for level in levels], shares)
        values |= {"fill-level": list(points), "drop-probability": list(points.values())}
        if points[max(points)] < 100:
            points[100] = 100
        red = DeviceRed(
            unit="bytes",
            limit=size,
            levels=tuple(size * fill / 100 for fill in points),
            probabilities=tuple(percent / 100 for percent in points.values()),
        )
        rounding = "Fill levels and probabilities are rounded to whole percents."
        return Setting(
            red=red,
            values=values,
            lines=self._lines(values, port),
            approximations=(bytes_note(port), sizing, rounding),
        )

    def _points(self, fills: list[float], shares: list[float]) -> dict[int, int]:
        """Return whole percents, with rising fill levels and a first probability of 0."""
        last = clamp(fills[-1], 1, self.TOP)
        first = clamp(fills[0], 0, last - 1)
        inner = np.round(np.clip(fills[1:-1], first, last))
        if np.unique(inner).size > self.MOST_POINTS - 3:
            inner = np.round(np.linspace(first, last, self.MOST_POINTS - 1))
        points = {first: 0} | {
            int(fill): round(100 * float(np.interp(fill, fills, shares)))
            for fill in inner
            if first < fill < last
        }
        end = shares[-1] if fills[-1] < 101 else float(np.interp(last, fills, shares))
        points[last] = round(100 * end)
        return points | {last + 1: 100} if last < self.TOP and points[last] < 100 else points

    def _lines(self, values: dict[str, object], port: Port) -> tuple[str, ...]:
        name = port.profile
        commands = [
            f"drop-profiles {name} interpolate {key} [ {' '.join(map(str, entries))} ]"
            for key, entries in values.items()
            if isinstance(entries, list)
        ]
        if port.rate is not None:
            commands.append(f"schedulers {name} transmit-rate {port.rate:.0f} exact")
        if "temporal" in values:
            commands.append(f"schedulers {name} buffer-size temporal {values['temporal']}")
        commands += [
            f"schedulers {name} drop-profile-map loss-priority any protocol any "
            f"drop-profile {name}",
            f"scheduler-maps {name} forwarding-class best-effort scheduler {name}",
            f"interfaces {port.interface} scheduler-map {name}",
        ]
        return tuple(f"set class-of-service {command}" for command in commands)
