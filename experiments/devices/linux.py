"""Linux: `pfifo` or `red`, under a `tbf` that holds the port to the link's rate."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

from experiments.devices.base import (
    DEVICES,
    HALF_WEIGHT_NOTE,
    Device,
    Port,
    Setting,
    bytes_note,
    clamp,
)
from solvers.model.device_red import DeviceRed
from solvers.model.families.base import Ramp


@DEVICES.add
class Linux(Device):
    name = "linux"
    other_names = (
        *("tc", "linux tc", "iproute2", "openwrt", "debian", "ubuntu", "raspbian", "fedora"),
        *("rhel", "red hat", "centos", "suse", "opensuse", "arch linux", "alpine"),
    )
    not_for: ClassVar = dict.fromkeys(
        ("vyos", "vyatta", "edgeos", "mikrotik", "routeros"),
        "it sets its queues from a configuration of its own, which has no tc lines",
    )
    known_from = (
        "Kernel and iproute2 source. A test has `tc` check the lines from 500 kbit/s to 100 Gbit/s"
    )
    default_interface = "eth0"
    interface_pattern = r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}"
    unverified = (
        "Lines of this form pass tc's checks, and red is modelled on the kernel's source, but no "
        "traffic was sent through a real port. The driver's own ring adds to the queue.",
    )
    MOST_BANDWIDTH = 34e9  # tc keeps this in 32 bits of bytes per second.
    MOST_THRESHOLD = 2**30 - 1  # The kernel keeps its average, doubled, in 32 bits.
    BURST_TIME = 1e-4  # Seconds. A shorter bucket cannot keep up with a fast link.

    def limit(self, places: int, port: Port) -> Setting:
        """`pfifo` under `tbf`."""
        values = {"qdisc": "pfifo", "limit": places}
        return Setting(DeviceRed(unit="packets", limit=places), values, (self._shaping(port),))

    def ramp(self, ramp: Ramp, port: Port) -> Setting:
        """`red`: bytes, weight 1/2, drop counter."""
        # tc derives the weight from burst, and gives 1/2 for certain only if min = burst · avpkt.
        wanted = clamp(ramp.low * port.queued_size, 1, min(port.buffer_bytes, 2**29))
        burst = clamp(wanted / port.queued_size, 1, math.inf)
        average_packet = round(wanted / burst)
        low = burst * average_packet
        high = clamp(ramp.high * port.queued_size, low + 1, self.MOST_THRESHOLD)
        # The counter turns p into 2p/(1 + p). tc wraps 1 to 0, and refuses too flat a slope.
        nominal = max(ramp.peak / (2 - ramp.peak), (high - low) / 2**30, 1e-6)
        probability = min(float(f"{nominal:.3g}"), 0.999999)
        limit = clamp(port.buffer_bytes, low + 1, 2**32 - 1)
        values: dict[str, object] = {"qdisc": "red", "limit": limit, "min": low, "max": high}
        values |= {"avpkt": average_packet, "burst": burst, "probability": probability}
        idle_packet_time = average_packet / port.bytes_per_time
        if port.rate is not None:
            bandwidth = min(port.rate, self.MOST_BANDWIDTH)
            values["bandwidth"] = _tc_rate(bandwidth)
            idle_packet_time *= port.rate / bandwidth
        red = DeviceRed(
            unit="bytes",
            limit=limit,
            levels=(low, high),
            probabilities=(0, probability),
            weight=0.5,
            spacing="linux",
            idle_packet_time=idle_packet_time,
        )
        counter = "`probability` is set low, because the kernel's drop counter nearly doubles it."
        return Setting(
            red, values, (bytes_note(port), HALF_WEIGHT_NOTE, counter, self._shaping(port))
        )

    def render(self, values: dict[str, Any], port: Port) -> Iterator[str]:
        add, place = f"tc qdisc add dev {port.interface}", "root"
        if port.rate is not None:
            place, limit = "parent 1:1", min(port.buffer_bytes, 2**32 - 1)
            bucket = f"rate {_tc_rate(port.rate)} burst {self._burst(port)} limit {limit}"
            yield f"{add} root handle 1: tbf {bucket}"
        settings = " ".join(f"{key} {value}" for key, value in values.items())
        yield f"{add} {place} handle 10: {settings.removeprefix('qdisc ')}"

    def _burst(self, port: Port) -> int:
        return round(max(1600, port.longest_packet + 64, (port.rate or 0) / 8 * self.BURST_TIME))

    def _shaping(self, port: Port) -> str:
        if port.rate is None:
            return "No rate is known, so nothing shapes: the queue forms only at the line rate."
        return (
            f"After a pause tbf lets {self._burst(port)} B through at once, which the figures omit."
        )


def _tc_rate(rate: float) -> str:
    bits = clamp(rate, 8, math.inf)
    units = ((10**9, "gbit"), (10**6, "mbit"), (10**3, "kbit"), (1, "bit"))
    return next(f"{bits // size}{name}" for size, name in units if bits % size == 0)
