"""The trace of a `[link]` table: its files, the packets that count, and their sizes."""

from dataclasses import fields, replace
from pathlib import Path

from experiments.text.units import parse_size
from experiments.traces.findings.after_link import after_link
from experiments.traces.options import TraceOptions
from experiments.traces.piped import with_first_findings
from experiments.traces.read import read_trace
from experiments.traces.sizes import parse_packet_sizes
from experiments.traces.trace import Trace, is_stream
from solvers.base.errors import InputError, within
from solvers.model.build import Table
from solvers.model.framing import NO_FRAMING, Framing

TRACE_KEYS = tuple(field.name for field in fields(TraceOptions) if field.name != "mtu")
MTUS = (296, 65_535)  # A slow serial line's, and the longest IP packet.


class TraceFiles:
    """Reads each trace once, however many points of a sweep use it."""

    def __init__(self) -> None:
        self._read: dict[tuple[tuple[Path, ...], TraceOptions], Trace] = {}

    def load(self, table: Table) -> Trace:
        """Return the table's trace. Where that has no sizes, `packet_size` gives them."""
        given = {key: table[key] for key in TRACE_KEYS if key in table}
        names = [table["trace"]] if isinstance(table["trace"], str) else table["trace"]
        key = paths, options = tuple(map(Path, names)), TraceOptions(**given, mtu=mtu_of(table))
        law = None
        if "packet_size" in table:
            law = within("packet_size", parse_packet_sizes, table["packet_size"])
        if key not in self._read:
            if any(is_stream(path) and path in read for read, _ in self._read for path in paths):
                raise InputError(
                    "is a pipe, which cannot be read again with other keys. Save it to a file.",
                    "trace",
                )
            trace = within("trace", lambda each: read_trace(each, options), paths)
            self._read[key] = with_first_findings(trace, paths[0])
        trace = self._read[key]
        if law is None:
            return trace
        if trace.sizes is None:
            return replace(trace, sizes=law.draw(trace.packets))
        unused = "packet_size has no effect: the trace brings its own sizes."
        return replace(trace, remarks=(*trace.remarks, unused))


def mtu_of(table: Table) -> int | None:
    return within("mtu", _parse_mtu, table["mtu"]) if "mtu" in table else None


def on_link(trace: Trace, framing: Framing) -> Trace:
    """Return the trace with the bytes that the link spends on each packet."""
    return replace(trace, sizes=framing.sizes(trace.lengths)) if framing else trace


def for_rate(trace: Trace, rate: float, framing: Framing = NO_FRAMING) -> Trace:
    """Return the trace with the findings that depend on the link's rate, in bit/s."""
    found = tuple(after_link(trace, rate))
    if framing and not found:
        found = tuple(after_link(on_link(trace, framing), rate))
    return replace(trace, findings=(*found, *trace.findings)) if found else trace


def _parse_mtu(value: object) -> int:
    if not MTUS[0] <= (size := parse_size(value)) <= MTUS[1] or not size.is_integer():
        raise InputError(
            f"must be a whole number of bytes from {MTUS[0]} to {MTUS[1]:,}, got {value!r}. "
            "`ip link` shows it: 1500 on most ports."
        )
    return int(size)
