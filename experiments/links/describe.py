"""Describe a trace on its own, where a link's rate may not be known."""

from dataclasses import asdict, dataclass, fields, replace

import numpy as np

from experiments.links.build import checked_load, parse_link_rate
from experiments.links.overhead import parse_overhead
from experiments.links.traffic import TRACE_KEYS, TraceFiles, for_rate, on_link
from experiments.text.documents import Document, strict
from experiments.text.units import format_bit_rate, format_share
from experiments.traces.fit import fit_trace
from experiments.traces.summary import TraceSummary, summarise_trace
from solvers.base.errors import within
from solvers.model.build import Table

TRACE_FLAGS = ("rate", "packet_size", "overhead", "mtu", *TRACE_KEYS)
TYPICAL_LOAD = 0.6  # A fit needs a link. Without one, it is for a link that is this busy.
TYPICAL_SIZE = 1500.0  # Bytes.


@dataclass(frozen=True, slots=True, kw_only=True)
class TraceReport(TraceSummary):
    """What `aqmopt trace` gives. The fields are the keys of its JSON."""

    notes: list[str]  # On the fit.

    def to_dict(self) -> Document:
        """Return the document that `--json` prints."""
        document: Document = strict(asdict(self))
        return document


def describe_trace(table: Table) -> TraceReport:
    """`table` is like a [link], but needs no rate."""
    framing = within("overhead", parse_overhead, table.get("overhead", 0))
    rate = within("rate", parse_link_rate, table["rate"]) if "rate" in table else None
    sized = trace = TraceFiles().load(table)
    notes = []
    if trace.sizes is None:
        sized = replace(trace, sizes=np.full(trace.packets, TYPICAL_SIZE))
        notes.append("The trace has no lengths, so the fit takes 1500 B. Give --packet-size.")
    sized = on_link(sized, framing)
    offered = 8 * float(sized.lengths.mean()) * trace.packet_rate
    if rate is None:
        rate = float(f"{offered / TYPICAL_LOAD:.2g}")
        notes.append(
            f"The fit is for a link of {format_bit_rate(rate)}, which this traffic loads to "
            f"{format_share(round(offered / rate, 2))}. Give --rate to fit it for yours."
        )
    elif trace.sizes is not None:
        trace = for_rate(trace, rate, framing)
    checked_load(offered / rate, rate)
    fit = fit_trace(sized, rate)
    summary = summarise_trace(trace, fit, framing)
    given = {each.name: getattr(summary, each.name) for each in fields(summary)}
    return TraceReport(**given, notes=[*notes, *fit.warnings])
