"""Find the records that show a packet for the second time."""

from collections.abc import Iterator

import numpy as np

from experiments.traces.link_types import find_link_type
from experiments.traces.records.conversations import (
    DIRECTIONS,
    IP_FIELDS,
    Conversations,
    combined_keys,
)
from experiments.traces.records.packets import FilePackets
from solvers.base.arrays import BoolArray, IntArray

COPY_DELAY = 1e-3  # Seconds. A switch or a bridge makes its copy within this.
FORWARDING_DELAY = 30.0  # Seconds. No queue holds a packet for longer.
MOST_COPIES = 4  # Headers that recur more often are those of a sender that repeats itself.
IP_NUMBERS = 2**16  # IPv4's packet number comes round after so many.
SHARES = 16
COPIED_SHARE = 0.02  # Fewer repeats may be retransmissions.


def repeated(packets: FilePackets, places: IntArray) -> BoolArray:
    """Return the packets that repeat one just before, if there are enough of them to be sure.

    `places` has a number for each conversation. A packet and its copy must agree in it.
    """
    is_copy = np.zeros(packets.count, bool)
    most = MOST_COPIES * (1 + packets.count // IP_NUMBERS)
    for order, follows in _grouped(packets, places):
        later = np.flatnonzero(follows)
        later = later[packets.times[order[later]] - packets.times[order[later - 1]] <= COPY_DELAY]
        groups = np.cumsum(~follows)
        is_copy[order[later[np.bincount(groups)[groups[later]] <= most]]] = True
    is_copy &= np.mean(is_copy) >= COPIED_SHARE
    return is_copy


def seen_again(packets: FilePackets, conversations: Conversations) -> BoolArray:
    """Return the records of a capture on "any" interface that show a packet again.

    A router sees a forwarded packet come in and go out, and a bridge or a VLAN shows it once
    more each way. The first record is the one to keep: the packet had not yet been queued.
    """
    rows = conversations.rows
    kinds = [find_link_type(each.link_type or 0) for each in conversations.interfaces]
    on_any = np.array([kind.is_any_interface for kind in kinds])[rows["interface"]]
    if not on_any.any():
        return np.zeros(packets.count, bool)
    in_use = on_any & (np.bincount(packets.conversations, minlength=rows.size) > 0)
    comes, goes = (in_use & (rows["direction"] == way) for way in DIRECTIONS.values())
    pairs = combined_keys([rows[field] for field in IP_FIELDS])
    # Comparing addresses also finds segments that came in merged and went out split.
    is_routed = goes & (rows["source_low"] != 0) & np.isin(pairs, pairs[comes])
    is_again = is_routed[packets.conversations]
    if (may_be_translated := goes & ~is_routed).any() and comes.any():
        for kept in (IP_FIELDS[:2], IP_FIELDS[2:]):  # NAT changes one of the two addresses.
            addresses = combined_keys([rows[field] for field in kept])
            if (leaves := may_be_translated & np.isin(addresses, addresses[comes])).any():
                is_again |= _came_in_before(packets, addresses, comes, leaves)
    is_again |= repeated(packets, pairs + rows["direction"]) & on_any[packets.conversations]
    return np.asarray(is_again)


def _came_in_before(
    packets: FilePackets, addresses: IntArray, comes: BoolArray, goes: BoolArray
) -> BoolArray:
    """Return the packets of the conversations `goes` that were in one of `comes` just before."""
    is_again = np.zeros(packets.count, bool)
    for order, follows in _grouped(packets, addresses):
        conversations, positions = packets.conversations[order], np.arange(order.size)
        latest_in = np.maximum.accumulate(np.where(comes[conversations], positions, -1))
        group_start = np.maximum.accumulate(np.where(follows, 0, positions))
        found = np.flatnonzero(goes[conversations] & (latest_in >= group_start))
        delays = packets.times[order[found]] - packets.times[order[latest_in[found]]]
        is_again[order[found[delays <= FORWARDING_DELAY]]] = True
    return is_again


def _grouped(packets: FilePackets, places: IntArray) -> Iterator[tuple[IntArray, BoolArray]]:
    """Yield packets so ordered that those alike in identity and place stand together, by time,
    and which of them follow one that is alike. A share at a time keeps the memory small."""
    if not packets.identities.any():
        return
    shares = packets.identities.astype(np.uint8) % SHARES
    shares[packets.identities == 0] = SHARES
    for share in range(SHARES):
        members = np.flatnonzero(shares == share)
        keys = packets.identities[members] + places[packets.conversations[members]]
        if not np.diff(np.sort(keys)).all():  # This sort is many times quicker than the next.
            order = np.argsort(keys, kind="stable")
            yield members[order], np.append(False, np.diff(keys[order]) == 0)
