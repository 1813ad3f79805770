"""Linux, ns-3 and DPDK, whose RED is known from their source code."""

import math
from dataclasses import replace

from experiments.devices.base import HALF_WEIGHT_NOTE, Device, Port, Setting, bytes_note, clamp
from solvers.model.device_red import DeviceRed
from solvers.model.families.base import Ramp


class Linux(Device):
    """`pfifo` or `red`, under a `tbf` that holds the port to the link's rate."""

    name = "linux"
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
        red = DeviceRed(unit="packets", limit=places)
        return self._setting("pfifo", {"limit": places}, red, port, ())

    def ramp(self, ramp: Ramp, port: Port) -> Setting:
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
        values: dict[str, object] = {"limit": limit, "min": low, "max": high}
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
        return self._setting(
            "red", values, red, port, (bytes_note(port), HALF_WEIGHT_NOTE, counter)
        )

    def _setting(
        self,
        kind: str,
        values: dict[str, object],
        red: DeviceRed,
        port: Port,
        notes: tuple[str, ...],
    ) -> Setting:
        add = f"tc qdisc add dev {port.interface}"
        queue = " ".join([kind, *(f"{key} {value}" for key, value in values.items())])
        lines: tuple[str, ...]
        if port.rate is None:
            lines = (f"{add} root handle 10: {queue}",)
            shaping = "No rate is known, so nothing shapes: the queue forms only at the line rate."
        else:
            burst = round(max(1600, port.longest_packet + 64, port.rate / 8 * self.BURST_TIME))
            limit = min(port.buffer_bytes, 2**32 - 1)
            lines = (
                f"{add} root handle 1: tbf rate {_tc_rate(port.rate)} burst {burst} limit {limit}",
                f"{add} parent 1:1 handle 10: {queue}",
            )
            shaping = f"After a pause tbf lets {burst} B through at once, which the figures omit."
        return Setting(
            red=red, values={"qdisc": kind} | values, lines=lines, approximations=(*notes, shaping)
        )


class Ns3(Device):
    """`FifoQueueDisc` or `RedQueueDisc`, counting packets, without averaging."""

    name = "ns3"
    default_interface = "devices"
    interface_pattern = r"[A-Za-z_][A-Za-z0-9_]{0,63}"
    takes_gentle = True
    unverified = ("Settings of this form were run in ns-3.37, and in no other version.",)

    def limit(self, places: int, port: Port) -> Setting:
        red = DeviceRed(unit="packets", limit=places)
        return self._setting("FifoQueueDisc", {"MaxSize": f"{places}p"}, red, port, ())

    def ramp(self, ramp: Ramp, port: Port) -> Setting:
        low = round(float(max(ramp.low, 0)), 2)
        high = round(float(max(ramp.high, low + 0.01)), 2)
        interval = float(f"{2 / max(ramp.peak, 1e-9):.4g}")  # The counter doubles 1/LInterm.
        values: dict[str, object] = {"MaxSize": f"{port.buffer}p", "MinTh": low, "MaxTh": high}
        values |= {"LInterm": interval, "QW": 1.0, "Gentle": ramp.gentle, "Wait": False}
        values["MeanPktSize"] = clamp(port.packet_size, 1, math.inf)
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
        return self._setting("RedQueueDisc", values, red, port, (counter,))

    def _setting(
        self,
        kind: str,
        values: dict[str, object],
        red: DeviceRed,
        port: Port,
        notes: tuple[str, ...],
    ) -> Setting:
        helper = _identifier(port.profile)
        lines = (
            *(
                f'Config::SetDefault("ns3::{kind}::{key}", {_ns3_value(value)});'
                for key, value in values.items()
            ),
            f"TrafficControlHelper {helper};",
            f'{helper}.SetRootQueueDisc("ns3::{kind}");',
            f"{helper}.Install({port.interface});",
        )
        own_queue = (
            'The net device has a queue of its own, which the figures omit: set it to "1p". '
            "Install the queue disc before assigning IP addresses."
        )
        return Setting(
            red=red,
            values={"QueueDisc": f"ns3::{kind}"} | values,
            lines=lines,
            approximations=(*notes, own_queue),
        )


class Dpdk(Device):
    """The parameters of `rte_red`."""

    name = "dpdk"
    default_interface = "port0"
    unverified = ("rte_red is modelled on its source. These parameters were not run in DPDK.",)
    most_limit = most_threshold = 1023
    MOST_INVERSE = 255
    IDLE_BYTES = 2**22  # RTE_RED_S. The scheduler's clock counts bytes sent.

    def limit(self, places: int, port: Port) -> Setting:
        setting = self.ramp(Ramp(low=places - 1, high=places, peak=0), port)
        note = "Queue sizes are powers of two, so a RED band of one packet stands for the limit."
        return replace(setting, approximations=(note, *setting.approximations))

    def ramp(self, ramp: Ramp, port: Port) -> Setting:
        low = clamp(ramp.low, 0, self.most_threshold - 1)
        high = clamp(ramp.high, low + 1, self.most_threshold)
        # The counter turns p into about 2p/(2 + p).
        inverse = clamp((2 - ramp.peak) / max(2 * ramp.peak, 1e-9), 1, self.MOST_INVERSE)
        values: dict[str, object] = {
            "min_th": low,
            "max_th": high,
            "maxp_inv": inverse,
            "wq_log2": 1,
        }
        red = DeviceRed(
            unit="packets",
            limit=port.buffer,
            levels=(low, high),
            probabilities=(0, 1 / inverse),
            weight=0.5,
            spacing="dpdk",
            idle_packet_time=self.IDLE_BYTES / port.bytes_per_time,
        )
        lines = (
            f"/* {port.interface}: for each colour, on a queue of {port.buffer} packets or more */",
            f"static const struct rte_red_params {_identifier(port.profile)} = {{",
            *(f"    .{key} = {value}," for key, value in values.items()),
            "};",
        )
        rounding = "Thresholds are whole packets up to 1,023, and max_p is 1/n with n up to 255."
        return Setting(
            red=red, values=values, lines=lines, approximations=(rounding, HALF_WEIGHT_NOTE)
        )


def _tc_rate(rate: float) -> str:
    bits = clamp(rate, 8, math.inf)
    units = ((10**9, "gbit"), (10**6, "mbit"), (10**3, "kbit"), (1, "bit"))
    return next(f"{bits // size}{name}" for size, name in units if bits % size == 0)


def _identifier(profile: str) -> str:
    """Return a C name. The suffix keeps it from being a keyword."""
    return profile.replace("-", "_") + "_queue"


def _ns3_value(value: object) -> str:
    if isinstance(value, bool):
        return f"BooleanValue({str(value).lower()})"
    if isinstance(value, str):
        return f'StringValue("{value}")'
    return f"UintegerValue({value})" if isinstance(value, int) else f"DoubleValue({value})"
