"""A `[link]` table, in a network engineer's units, as a queue whose times are in seconds."""

import json
import math
from functools import partial

from experiments.devices.base import Port, unseen_packet
from experiments.devices.translate import checked_names, find_device
from experiments.links.choices import require_taken, with_choices
from experiments.links.current import IN_USE, CurrentSetting, read_setting
from experiments.links.link import Link
from experiments.links.overhead import parse_overhead
from experiments.links.traffic import TRACE_KEYS, TraceFiles, for_rate, mtu_of, on_link
from experiments.text.units import (
    format_bit_rate,
    format_share,
    parse_bit_rate,
    parse_buffer,
    parse_number,
    split_quantity,
)
from experiments.traces.link_types import ETHERNET_HEADER
from experiments.traces.records.segments import MOST_FRAMING, USUAL_MTU
from experiments.traces.sizes import PacketSizes, parse_packet_sizes, size_in_bursts
from experiments.traces.trace import Trace
from solvers.base.errors import InputError, LimitError, within
from solvers.model.build import Table, build_duration, build_queue
from solvers.model.disciplines.base import DISCIPLINES
from solvers.model.framing import NO_FRAMING, Framing

DEFAULT_BUFFER = 1000
MOST_BUFFER = 10**6
RATES = (1.0, 1e15)  # Bits per second.
LOADS = (1e-9, 1000.0)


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
    qdiscs = within("qdisc", _disciplines, table.get("qdisc", []))
    current = None
    if "current" in table:
        current = read_setting("the setting", table["current"], None)
    require_taken(table, [each for each in (device, current.device if current else None) if each])
    mtu, warnings = mtu_of(table), list[str]()
    framing = _framing(table, current, warnings)
    if current and (shaped := current.parsed.rate) and abs(shaped - rate) >= 1:
        warnings.append(
            f"{IN_USE}It shapes to {format_bit_rate(shaped)}, and its figures are for that rate, "
            f"not for the {format_bit_rate(rate)} that is tuned for."
        )
    trace = framed = fit = None
    if "trace" in table:
        framed = on_link(trace := files.load(table), framing)
        mean, longest = float(framed.lengths.mean()), float(trace.lengths.max())
        load = checked_load(trace.packet_rate * 8 * mean / rate, rate)
        trace = for_rate(trace, rate, framing)
        warnings += trace.warnings
        bare = PacketSizes.of(trace.lengths) if framing else None
    else:
        bare = within("packet_size", parse_packet_sizes, table.get("packet_size", "imix"))
        law = bare.on_link(framing)
        mean, longest = law.mean, max(bare.sizes)
        if mtu and longest > mtu + MOST_FRAMING:
            raise InputError(
                f"is {mtu:,}, which passes no packet of {longest:,.0f} B. Raise it, or give a "
                "smaller packet_size.",
                "mtu",
            )
        load = within("load", lambda value: checked_load(_load(value, rate), rate), table["load"])
        load *= mean / bare.mean  # The load that is given is that of the frames alone.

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
    if framed is None:
        traffic = {"arrivals": {"rate": load * rate / 8 / mean}, "service": law.service(rate)}
    else:
        from experiments.traces.fit import fit_trace  # It loads the compiled solvers.

        alike = (link for link in earlier if (link.port.rate, link.port.framing) == (rate, framing))
        fits = (link.fit for link in alike if _digest(link.trace) == _digest(trace))
        fit = next(fits, None) or fit_trace(framed, rate)
        traffic = {"arrivals": fit.arrivals, "service": fit.service}
        warnings += fit.warnings
        if load > 1:
            warnings.append(
                f"The trace offers {format_share(load)} of the link's {format_bit_rate(rate)}, "
                "so no buffer can keep it from losing packets for long."
            )
    longest = max(longest, (mtu or USUAL_MTU) + ETHERNET_HEADER)
    port = Port(
        rate=rate,
        buffer=places,
        buffer_in_packets=buffer.unit == "packets",
        packet_size=mean,
        queued_size=_queued_size(trace, bare, rate),
        longest_packet=longest,
        # A capture shows which frames the link carries. Made-up traffic does not.
        least_bytes=longest if trace or mtu else max(longest, unseen_packet(rate)),
        bytes_per_time=rate / 8,
        framing=framing,
        mtu=mtu,
        interface=names[0],
        profile=names[1],
    )
    port = with_choices(port, table)
    if device:
        device.check_port(port)
    return Link(
        port=port,
        queue=build_queue({"capacity": places + 1} | traffic),
        trace=trace,
        fit=fit,
        device=device,
        bare_service=build_duration(bare.service(rate)) if bare and framing else None,
        qdiscs=qdiscs,
        current=current,
        warnings=(*warnings,),
    )


def _digest(trace: Trace | None) -> str | None:
    return trace.digest if trace else None


def _queued_size(trace: Trace | None, bare: PacketSizes | None, rate: float) -> float:
    if trace:
        return size_in_bursts(trace.times, trace.lengths, rate)
    assert bare is not None
    return bare.mean


def _disciplines(names: str | list[str]) -> tuple[str, ...]:
    texts = [names] if isinstance(names, str) else names
    return tuple(DISCIPLINES.find(part).name for text in texts for part in text.split(","))


def _framing(table: Table, current: CurrentSetting | None, warnings: list[str]) -> Framing:
    """Return the link's overhead: that which is given, or else that which its shaper counts."""
    own = current.parsed.framing if current else None
    if "overhead" not in table:
        return own or NO_FRAMING
    framing = within("overhead", parse_overhead, table["overhead"])
    if current and own and own != framing:
        warnings.append(f"{IN_USE}Its figures go by the overhead that its own shaper counts.")
    elif current and current.parsed.rate and framing and not own:
        warnings.append(
            f"{IN_USE}Its shaper counts no overhead, and so sends faster than the link. The "
            "figures take it that the link holds it back, as an Ethernet port does. A modem "
            "does not."
        )
    return framing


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
