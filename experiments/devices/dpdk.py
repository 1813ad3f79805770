"""DPDK: the parameters of `rte_red`."""

from collections.abc import Iterator
from typing import Any

from experiments.devices.base import DEVICES, HALF_WEIGHT_NOTE, Device, Port, Setting, c_name, clamp
from solvers.model.device_red import DeviceRed
from solvers.model.families.base import Ramp


@DEVICES.add
class Dpdk(Device):
    name = "dpdk"
    other_names = ("rte_red",)
    known_from = "Source"
    default_interface = "port0"
    unverified = ("rte_red is modelled on its source. These parameters were not run in DPDK.",)
    most_limit = most_threshold = 1023
    MOST_INVERSE = 255
    IDLE_BYTES = 2**22  # RTE_RED_S. The scheduler's clock counts bytes sent.

    def limit(self, places: int, port: Port) -> Setting:
        """A band of one packet."""
        setting = self.ramp(Ramp(low=places - 1, high=places, peak=0), port)
        note = "Queue sizes are powers of two, so a RED band of one packet stands for the limit."
        return setting.noting(note)

    def ramp(self, ramp: Ramp, port: Port) -> Setting:
        """`rte_red_params`: up to 1,023 packets, max_p = 1/n, weight 1/2, drop counter."""
        low = clamp(ramp.low, 0, self.most_threshold - 1)
        high = clamp(ramp.high, low + 1, self.most_threshold)
        # The counter turns p into about 2p/(2 + p).
        inverse = clamp((2 - ramp.peak) / max(2 * ramp.peak, 1e-9), 1, self.MOST_INVERSE)
        values = {"min_th": low, "max_th": high, "maxp_inv": inverse, "wq_log2": 1}
        red = DeviceRed(
            unit="packets",
            limit=port.buffer,
            levels=(low, high),
            probabilities=(0, 1 / inverse),
            weight=0.5,
            spacing="dpdk",
            idle_packet_time=self.IDLE_BYTES / port.bytes_per_time,
        )
        rounding = "Thresholds are whole packets up to 1,023, and max_p is 1/n with n up to 255."
        return Setting(red, values, (rounding, HALF_WEIGHT_NOTE))

    def render(self, values: dict[str, Any], port: Port) -> Iterator[str]:
        queue = f"a queue of {port.buffer} packets or more"
        yield f"/* {port.interface}: for each colour, on {queue} */"
        yield f"static const struct rte_red_params {c_name(port.profile)} = {{"
        yield from (f"    .{key} = {value}," for key, value in values.items())
        yield "};"
