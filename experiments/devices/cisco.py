"""Cisco: an IOS policy map."""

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
        red = DeviceRed(unit="packets", limit=places)
        return Setting(red=red, values={"queue-limit": places}, lines=self._lines(places, [], port))

    def ramp(self, ramp: Ramp, port: Port) -> Setting:
        """`random-detect` for all precedences: up to 4,096 packets, max_p = 1/n, weight 1/2."""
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
