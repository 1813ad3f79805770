"""Cisco: an IOS policy map."""

from collections.abc import Iterator
from typing import Any, ClassVar

from experiments.devices.base import (
    DEVICES,
    HALF_WEIGHT_NOTE,
    NOT_LOADED,
    Device,
    Port,
    Setting,
    clamp,
)
from solvers.model.device_red import DeviceRed
from solvers.model.families.base import Ramp


@DEVICES.add
class Cisco(Device):
    name = "cisco"
    other_names = ("ios", "ios-xe", "cisco ios", "cisco ios-xe")
    not_for: ClassVar = {
        f"{maker}{system}": "its policy maps have another syntax than those of IOS"
        for maker in ("", "cisco ")
        for system in ("ios-xr", "xr", "nx-os", "nexus", "asa")
    }
    known_from = "Excerpts of IOS manuals"
    default_interface = "GigabitEthernet0/0"
    unverified = (
        *NOT_LOADED,
        "Ranges differ between platforms, and the bursts that the shaper allows are left out.",
    )
    most_threshold = 4096
    MOST_DENOMINATOR, PRECEDENCES = 65535, 8

    def limit(self, places: int, port: Port) -> Setting:
        """`queue-limit`."""
        return Setting(DeviceRed(unit="packets", limit=places), {"queue-limit": places})

    def ramp(self, ramp: Ramp, port: Port) -> Setting:
        """`random-detect` for all precedences: up to 4,096 packets, max_p = 1/n, weight 1/2."""
        low = clamp(ramp.low, 1, self.most_threshold - 1)
        high = clamp(ramp.high, low + 1, self.most_threshold)
        denominator = clamp(1 / max(ramp.peak, 1e-9), 1, self.MOST_DENOMINATOR)
        places = max(port.buffer, high)  # IOS refuses a threshold above the limit.
        red = DeviceRed(
            unit="packets",
            limit=places,
            levels=(low, high),
            probabilities=(0, 1 / denominator),
            weight=0.5,
            idle_packet_time=port.packet_time,
        )
        rounding = "Thresholds are whole packets up to 4,096, and max_p is 1/n."
        values = {"queue-limit": places, "min": low, "max": high, "denominator": denominator}
        return Setting(red, values, (rounding, HALF_WEIGHT_NOTE))

    def render(self, values: dict[str, Any], port: Port) -> Iterator[str]:
        yield f"policy-map {port.profile}"
        yield " class class-default"
        # A class takes a limit or RED only once it has a queueing action.
        yield "  bandwidth percent 99" if port.rate is None else f"  shape average {port.rate:.0f}"
        yield f"  queue-limit {values['queue-limit']} packets"
        if "min" in values:
            yield "  random-detect"
            yield "  random-detect exponential-weighting-constant 1"
            profile = f"{values['min']} {values['max']} {values['denominator']}"
            for precedence in range(self.PRECEDENCES):  # One left out would keep its default.
                yield f"  random-detect precedence {precedence} {profile}"
        yield f"interface {port.interface}"
        yield f" service-policy output {port.profile}"
