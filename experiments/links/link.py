"""A `[link]` table, in a network engineer's units, as a queue whose times are in seconds."""

import json
import math
from dataclasses import dataclass
from functools import partial

from experiments.devices.base import Device, Port, Setting
from experiments.devices.translate import checked_names, express, find_device
from experiments.links.traffic import TRACE_KEYS, TraceFiles, for_rate, mtu_of
from experiments.text.units import (
    format_bit_rate,
    format_share,
    parse_bit_rate,
    parse_buffer,
    parse_number,
    split_quantity,
)
from experiments.traces.link_types import ETHERNET_HEADER
from experiments.traces.records.segments import MOST_FRAMING
from experiments.traces.sizes import parse_packet_sizes, size_in_bursts
from experiments.traces.summary import Fit
from experiments.traces.trace import Trace
from optimizer.judges.base import Judge, choose_judge
from solvers.base.errors import InputError, LimitError, within
from solvers.model.build import Table, build_queue
from solvers.model.policy import Policy
from solvers.model.queue import Queue, Transient

DEFAULT_BUFFER = 1000
MOST_BUFFER = 10**6
RATES = (1.0, 1e15)  # Bits per second.
LOADS = (1e-9, 1000.0)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Link:
    """Picklable, with its trace inside, so that a worker needs no file."""

    port: Port
    queue: Queue
    trace: Trace | None = None  # With sizes, its own or drawn from `packet_size`.
    fit: Fit | None = None
    device: Device | None = None
    warnings: tuple[str, ...] = ()

    @property
    def rate(self) -> float:
        """Bits per second, or per unit of time where the queue has no physical units."""
        return 8 * self.port.bytes_per_time

    def judge(self, transient: Transient | None = None) -> Judge:
        """Return the judge of this link, which is given the trace's arrays and not the device."""
        return choose_judge(
            queue=self.queue,
            transient=transient,
            bytes_per_time=self.port.bytes_per_time,
            trace=self.trace and (self.trace.times, self.trace.lengths),
            device=self.device and (lambda policy: self.setting(policy).red),
        )

    def config(self, setting: Setting) -> str:
        """Return the lines to paste."""
        assert self.device is not None
        return "\n".join(self.device.render(setting.values, self.port))

    def setting(self, policy: Policy) -> Setting:
        """Return the device's setting for `policy`, or raise CannotRunError."""
        assert self.device is not None
        return express(policy, self.device, self.port)


class Links:
    """Builds the links of one config. Those of a sweep share their traces and their fits."""

    def __init__(self) -> None:
        self._files, self._built = TraceFiles(), dict[str, Link]()

    def build(self, table: Table) -> Link:
        """Return the link of a `[link]` table, whose values are as typed, with their units."""
        if (key := json.dumps(table)) not in self._built:
            build = partial(_link, files=self._files, earlier=[*self._built.values()])
            self._built[key] = within("link", build, table)
        return self._built[key]


def parse_link_rate(value: object) -> float:
    if not RATES[0] <= (rate := parse_bit_rate(value)) <= RATES[1]:
        raise LimitError(f"must be from 1 bit/s to 1,000 Tbit/s, got {value!r}.")
    return rate


def checked_load(load: float, rate: float) -> float:
    if not LOADS[0] <= load <= LOADS[1]:
        raise LimitError(
            f"the traffic is {load:.3g} times the link's {format_bit_rate(rate)}, and the limits "
            f"are {LOADS[0]:g} and {LOADS[1]:,.0f} times. Check the units of both."
        )
    return load


def _link(table: Table, files: TraceFiles, earlier: list[Link]) -> Link:
    # Everything that is quick to check comes before the trace is read and fitted.
    rate = within("rate", parse_link_rate, table["rate"])
    buffer = within("buffer", parse_buffer, table.get("buffer", DEFAULT_BUFFER))
    device = find_device(table["device"]) if "device" in table else None
    _require_sensible_keys(table)
    names = (
        checked_names(device, table.get("interface"), table.get("profile")) if device else ("", "")
    )
    trace, fit, warnings = None, None, list[str]()
    mtu = mtu_of(table)
    if "trace" in table:
        trace = files.load(table)
        alike = [link for link in earlier if link.trace and link.trace.digest == trace.digest]
        sizes = trace.lengths
        mean, longest = float(sizes.mean()), float(sizes.max())
        load = checked_load(trace.packet_rate * 8 * mean / rate, rate)
        trace = for_rate(trace, rate)
        warnings += trace.warnings
    else:
        law = within("packet_size", parse_packet_sizes, table.get("packet_size", "imix"))
        mean, longest = law.mean, max(law.sizes)
        if mtu and longest > mtu + MOST_FRAMING:
            raise InputError(
                f"is {mtu:,}, which passes no packet of {longest:,.0f} B. Raise it, or give a "
                "smaller packet_size.",
                "mtu",
            )
        load = within("load", lambda value: checked_load(_load(value, rate), rate), table["load"])

    packets_per_unit = {"packets": 1, "bytes": 1 / mean, "seconds": rate / 8 / mean}[buffer.unit]
    if not (amount := buffer.amount * packets_per_unit) <= MOST_BUFFER:
        raise LimitError(
            f"holds {amount:.3g} packets, and the limit is {MOST_BUFFER:,}. Give a smaller one: "
            "it only has to be larger than the queue that you want.",
            "buffer",
        )
    places = math.floor(amount + 1e-9)
    if places == 0 and (device or buffer.amount):
        raise InputError(
            f"{table['buffer']!r} holds no whole packet of {mean:.0f} B, which takes "
            f"{8e3 * mean / rate:.4g} ms to send. Give a larger one.",
            "buffer",
        )
    if trace is None:
        traffic = {"arrivals": {"rate": load * rate / 8 / mean}, "service": law.service(rate)}
    else:
        from experiments.traces.fit import fit_trace  # It loads the compiled solvers.

        fits = (link.fit for link in alike if link.port.rate == rate)
        fit = next(fits, None) or fit_trace(trace, rate)
        traffic = {"arrivals": fit.arrivals, "service": fit.service}
        warnings += fit.warnings
        if load > 1:
            warnings.append(
                f"The trace offers {format_share(load)} of the link's {format_bit_rate(rate)}, "
                "so no buffer can keep it from losing packets for long."
            )
    port = Port(
        rate=rate,
        buffer=places,
        packet_size=mean,
        queued_size=size_in_bursts(trace.times, trace.lengths, rate) if trace else mean,
        longest_packet=max(longest, mtu + ETHERNET_HEADER) if mtu else longest,
        bytes_per_time=rate / 8,
        interface=names[0],
        profile=names[1],
    )
    queue = build_queue({"capacity": places + 1} | traffic)
    return Link(port=port, queue=queue, trace=trace, fit=fit, device=device, warnings=(*warnings,))


def _require_sensible_keys(table: Table) -> None:
    if ("trace" in table) == ("load" in table):
        raise InputError(
            'needs its traffic as one of trace = "uplink.pcap" and load = "90%" (--trace or '
            f"--load), but has {'both' if 'load' in table else 'neither'}."
        )
    for needed, keys in (("trace", TRACE_KEYS), ("device", ("interface", "profile"))):
        for key in keys:
            if key in table and needed not in table:
                raise InputError(f"has no meaning without a {needed}. Add one, or remove it.", key)


def _load(value: object, rate: float) -> float:
    number, unit = split_quantity(value, '"90%", 0.9 or "90 Mbit/s"')
    if unit not in ("", "%"):
        return parse_bit_rate(value) / rate
    if not unit and number > 10:
        shown = f"{float(number):g}"
        raise InputError(f'is {shown} "{shown}%" or {shown} times the rate? Write it in percent.')
    if number <= 0:
        raise InputError(f'must be above 0, got {value!r}. Write, say, "90%".')
    return parse_number(value)
