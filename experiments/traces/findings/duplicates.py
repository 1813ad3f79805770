"""Copies of packets, as a switch's mirror port makes them."""

from collections.abc import Iterator

import numpy as np

from experiments.text.units import format_share
from experiments.traces.records.conversations import IP_FIELDS, Conversations, combined_keys
from experiments.traces.records.copies import COPY_DELAY, repeated
from experiments.traces.records.packets import FilePackets
from experiments.traces.trace import TraceFinding

FEWEST_RUNS, EVEN_SHARE, MOST_COMPARED = 50, 0.95, 10**6
WAY_OUT = (
    "as when a mirror port copies both what a switch receives and what it sends. Each copy counts "
    "as traffic. Remove them with `editcap -d IN OUT`, or mirror one direction of one port."
)


def duplicates(packets: FilePackets, conversations: Conversations) -> Iterator[TraceFinding]:
    rows = conversations.rows
    places = combined_keys([rows[field] for field in (*IP_FIELDS, "interface", "ifindex")])
    if count := np.count_nonzero(repeated(packets, places)):
        yield TraceFinding(
            "duplicates",
            f"{count:,} packets, {format_share(count / packets.count)} of all, repeat the headers "
            f"of one just before, {WAY_OUT}",
        )
    elif _come_in_twos(packets):
        yield TraceFinding(
            "duplicates", f"Nearly all packets come in twos of one length, {WAY_OUT}"
        )


def _come_in_twos(packets: FilePackets) -> bool:
    """Without headers to compare, copies still show: every run of one length has an even size."""
    starts = np.flatnonzero(np.diff(packets.sizes[:MOST_COMPARED])) + 1
    if starts.size < FEWEST_RUNS or np.mean(np.diff(starts) % 2 == 0) < EVEN_SHARE:
        return False
    first, second = starts[:-1], starts[:-1] + 1
    here, there = packets.conversations[first], packets.conversations[second]
    is_close = packets.times[second] - packets.times[first] < COPY_DELAY / 10
    return bool(np.mean(is_close & (here == there)) > 0.5)
