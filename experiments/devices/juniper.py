"""Junos: a drop profile, in percent of a buffer that is cut to the curve if the rate is known."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from experiments.devices.base import DEVICES, NOT_LOADED, Device, Port, Setting, bytes_note, clamp
from solvers.model.device_red import DeviceRed
from solvers.model.families.base import Ramp


@DEVICES.add
class Juniper(Device):
    name = "juniper"
    other_names = ("junos", "junos os", "juniper junos")
    known_from = "Excerpts of Junos manuals"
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
        """A temporal buffer."""
        return self.curve([places, places], [0, 1], port)

    def ramp(self, ramp: Ramp, port: Port) -> Setting:
        """A drop profile: any rising curve, in up to 32 points of whole percents."""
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
        return Setting(red, values, (bytes_note(port), sizing, rounding))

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

    def render(self, values: dict[str, Any], port: Port) -> Iterator[str]:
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
        return (f"set class-of-service {command}" for command in commands)
