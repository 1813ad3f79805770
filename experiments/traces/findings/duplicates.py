"""Copies of packets, as a switch's mirror port makes them."""

from collections.abc import Iterator

import numpy as np

from experiments.text.units import format_share
from experiments.traces.addresses import Address, address_text
from experiments.traces.records.conversations import (
    IP_FIELDS,
    SIDES,
    ConversationRows,
    Conversations,
    combined_keys,
)
from experiments.traces.records.copies import COPY_DELAY, repeated
from experiments.traces.records.packets import FilePackets
from experiments.traces.trace import TraceFinding
from solvers.base.arrays import BoolArray

FEWEST_RUNS, EVEN_SHARE, MOST_COMPARED = 50, 0.95, 10**6
CAUSE = (
    "as when a mirror port copies both what a switch receives and what it sends. Each copy counts "
    "as traffic."
)


def duplicates(packets: FilePackets, conversations: Conversations) -> Iterator[TraceFinding]:
    rows = conversations.rows
    places = combined_keys([rows[field] for field in (*IP_FIELDS, "interface", "ifindex")])
    if count := np.count_nonzero(is_copy := repeated(packets, places)):
        yield TraceFinding(
            "duplicates",
            f"{count:,} packets, {format_share(count / packets.count)} of all, repeat the headers "
            f"of one just before, {CAUSE} {_removal(packets, rows, is_copy)}, or mirror one "
            "direction of one port.",
        )
    elif _come_in_twos(packets, rows):
        yield TraceFinding(
            "duplicates",
            f"Nearly all packets come in twos of one length, {CAUSE} Remove them from the capture "
            "with `editcap -d IN OUT`. If it is of `tcpdump -i any`, give that file itself.",
        )


def _removal(packets: FilePackets, rows: ConversationRows, is_copy: BoolArray) -> str:
    """A routed copy has other MAC addresses, and editcap finds only exact ones."""
    first = int(rows["source_mac"][np.bincount(packets.conversations[~is_copy]).argmax()])
    if first and first not in rows["source_mac"][np.unique(packets.conversations[is_copy])]:
        sender = address_text(Address(mac=first))
        return f"`editcap -d` misses routed copies, so keep the first with --source {sender}"
    return "Remove them with `editcap -d IN OUT`, with `-D 1000` in place of `-d` if they lag"


def _come_in_twos(packets: FilePackets, rows: ConversationRows) -> bool:
    """Without headers to compare, copies still show: every run of one length has an even size."""
    starts = np.flatnonzero(np.diff(packets.sizes[:MOST_COMPARED])) + 1
    if starts.size < FEWEST_RUNS or np.mean(np.diff(starts) % 2 == 0) < EVEN_SHARE:
        return False
    first, second = starts[:-1], starts[:-1] + 1
    here, there = rows[packets.conversations[first]], rows[packets.conversations[second]]
    is_alike = packets.identities[first] == packets.identities[second]
    for field in ("source_mac", "interface", "ifindex", "direction"):
        is_alike &= here[field] == there[field]
    keeps_an_address = np.any([here[f"{side}_low"] == there[f"{side}_low"] for side in SIDES], 0)
    is_close = packets.times[second] - packets.times[first] < COPY_DELAY / 10
    return bool(np.mean(is_close & is_alike & keeps_an_address) > 0.5)
