"""Describe a trace on its own, where a link's rate may not be known."""

from dataclasses import replace

import numpy as np

from experiments.links.link import checked_load, parse_link_rate
from experiments.links.traffic import TraceFiles, for_rate
from experiments.text.units import format_bit_rate, format_share
from experiments.traces.fit import fit_trace
from experiments.traces.summary import TraceSummary, summarise_trace
from solvers.base.errors import within
from solvers.model.build import Table

TYPICAL_LOAD = 0.6  # A fit needs a link. Without one, it is for a link that is this busy.
TYPICAL_SIZE = 1500.0  # Bytes.


def describe_trace(table: Table) -> tuple[TraceSummary, list[str]]:
    """Return its summary, and notes on the fit. `table` is like a [link], but needs no rate."""
    rate = within("rate", parse_link_rate, table["rate"]) if "rate" in table else None
    sized = trace = TraceFiles().load(table)
    notes = []
    if trace.sizes is None:
        sized = replace(trace, sizes=np.full(trace.packets, TYPICAL_SIZE))
        notes.append("The trace has no lengths, so the fit takes 1500 B. Give --packet-size.")
    offered = 8 * float(sized.lengths.mean()) * trace.packet_rate
    if rate is None:
        rate = float(f"{offered / TYPICAL_LOAD:.2g}")
        notes.append(
            f"The fit is for a link of {format_bit_rate(rate)}, which this traffic loads to "
            f"{format_share(round(offered / rate, 2))}. Give --rate to fit it for yours."
        )
    elif trace.sizes is not None:
        trace = for_rate(trace, rate)
    checked_load(offered / rate, rate)
    fit = fit_trace(sized, rate)
    return summarise_trace(trace, fit), [*notes, *fit.warnings]
