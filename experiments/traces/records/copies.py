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
from experiments.traces.records.packets import CHANGEABLE_BITS, FilePackets
from solvers.base.arrays import BoolArray, IntArray

COPY_DELAY = 1e-3  # Seconds. A switch or a bridge makes its copy within this.
FORWARDING_DELAY = 30.0  # Seconds. No queue holds a packet for longer.
MOST_COPIES = 4  # Headers that recur more often are those of a sender that repeats itself.
IP_NUMBERS = 2**16  # IPv4's packet number comes round after so many.
SHARES = 16
MERGED_EXCESS = 1.05  # More than a tag or a link's header adds.
COPIED_SHARE = 0.02  # Fewer repeats may be retransmissions.
# Later copies, as from behind a queue, and more of them, count if most packets have equally many.
LATE_COPY_DELAY, MOST_SIGHTINGS, EQUAL_SHARE = 0.25, 8, 0.6


def repeated(packets: FilePackets, places: IntArray) -> BoolArray:
    """Return the packets that repeat one just before, if there are enough of them to be sure.

    `places` has a number for each conversation. A packet and its copy must agree in it.
    """
    is_prompt, is_late = np.zeros(packets.count, bool), np.zeros(packets.count, bool)
    most = MOST_COPIES * (1 + packets.count // IP_NUMBERS)
    by_sightings = np.zeros(MOST_SIGHTINGS + 2)  # The records of packets that are seen so often.
    for order, follows in _grouped(packets, places):
        delays = np.diff(packets.times[order], prepend=0)
        is_prompt[order[follows & (delays <= COPY_DELAY) & (_group_sizes(follows) <= most)]] = True
        follows &= (delays <= LATE_COPY_DELAY) & (np.diff(order, prepend=0) < IP_NUMBERS // 2)
        sightings = _group_sizes(follows).clip(max=MOST_SIGHTINGS + 1)
        is_late[order[follows & (sightings <= MOST_SIGHTINGS)]] = True
        by_sightings += np.bincount(sightings, minlength=by_sightings.size)
    if by_sightings[2:-1].max() >= EQUAL_SHARE * packets.count:
        return np.asarray(is_prompt | is_late)
    is_prompt &= np.mean(is_prompt) >= COPIED_SHARE
    return is_prompt


def _group_sizes(follows: BoolArray) -> IntArray:
    groups = np.cumsum(~follows)
    return np.asarray(np.bincount(groups)[groups])


def _on_any_interface(conversations: Conversations) -> BoolArray:
    """Return the conversations that `tcpdump -i any` has captured."""
    kinds = [find_link_type(each.link_type or 0) for each in conversations.interfaces]
    is_any = np.array([kind.is_any_interface for kind in kinds])
    return np.asarray(is_any[conversations.rows["interface"]])


def seen_again(packets: FilePackets, conversations: Conversations) -> BoolArray:
    """Return the records of a capture on "any" interface that show a packet again.

    A router sees a forwarded packet come in and go out, and a bridge or a VLAN shows it once
    more each way. The first record is the one to keep: the packet had not yet been queued.
    """
    rows, on_any = conversations.rows, _on_any_interface(conversations)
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
    came, left = np.zeros((2, goes.size))  # The bytes of those packets, by their way out.
    for order, follows in _grouped(packets, addresses, ~CHANGEABLE_BITS):
        conversations, positions = packets.conversations[order], np.arange(order.size)
        latest_in = np.maximum.accumulate(np.where(comes[conversations], positions, -1))
        group_start = np.maximum.accumulate(np.where(follows, 0, positions))
        found = np.flatnonzero(goes[conversations] & (latest_in >= group_start))
        coming, going = order[latest_in[found]], order[found]
        is_soon = packets.times[going] - packets.times[coming] <= FORWARDING_DELAY
        is_again[going[is_soon]] = True
        for total, records in ((came, coming), (left, going)):
            sizes = packets.sizes[records] * is_soon
            total += np.bincount(packets.conversations[going], sizes, goes.size)
    # Of a segment that came in merged, only the first frame is found. The rest go the same way.
    sent = np.bincount(packets.conversations, packets.sizes, goes.size)
    is_split = (came > MERGED_EXCESS * left) & (2 * came > sent)
    return np.asarray(is_again | is_split[packets.conversations])


def _grouped(
    packets: FilePackets, places: IntArray, bits: int = -1
) -> Iterator[tuple[IntArray, BoolArray]]:
    """Yield packets so ordered that those alike in identity and place stand together, by time,
    and which of them follow one that is alike. A share at a time keeps the memory small."""
    if not packets.identities.any():
        return
    shares = (packets.identities.astype(np.uint32) >> 24).astype(np.uint8) % SHARES
    shares[packets.identities == 0] = SHARES
    for share in range(SHARES):
        members = np.flatnonzero(shares == share)
        keys = (packets.identities[members] & bits) + places[packets.conversations[members]]
        if not np.diff(np.sort(keys)).all():  # This sort is many times quicker than the next.
            order = np.argsort(keys, kind="stable")
            yield members[order], np.append(False, np.diff(keys[order]) == 0)
