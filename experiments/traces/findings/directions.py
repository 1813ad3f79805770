"""The directions of a trace, each with the flag that picks it, and whether two are summed."""

import shlex
from collections.abc import Iterator

import numpy as np

from experiments.text.units import format_count
from experiments.traces.addresses import IPV4_PREFIX_BITS, NAMED, Address, prefix_mask
from experiments.traces.findings.tally import Tally
from experiments.traces.options import flag_text
from experiments.traces.records.conversations import (
    DIRECTIONS,
    SIDES,
    combined_keys,
    has_address,
    is_ipv4,
)
from experiments.traces.trace import TraceFinding, TracePart
from solvers.base.arrays import IntArray

REVERSE_SHARE = 0.02  # Of the packets. Fewer are a host's odd replies, as to ARP.
OWN_SHARE = 0.3  # A router that sends so much itself is the end of a tunnel, or a proxy.
NEARLY = 0.95  # A narrower choice that covers this much of what the best one does is preferred.
# The lengths of the IPv4 and IPv6 prefixes that may hold one side of a link. None is a MAC address.
WIDTHS = ((32, 128), None, (24, 64), (16, 48), (8, 32))
Width = tuple[int, int] | None
Pair = tuple[TracePart, TracePart]


def is_two_way(tally: Tally, *, is_forwarding: bool) -> bool:
    """Whether the same addresses both send and receive, or packets are marked in and out."""
    reverse = [_against_the_stream(tally, width) for width in WIDTHS[:2]]
    marked = min(part.packets for part in _by_flag(tally))
    if marked >= OWN_SHARE * tally.total or not is_forwarding:
        reverse.append(marked)
    return max(reverse) >= max(REVERSE_SHARE * tally.total, 2)


def list_directions(tally: Tally, *, two_way: bool) -> tuple[TracePart, ...]:
    """Return the traffic from and to the address that most of it passes, and what is left."""
    pairs = [*_by_address(tally), _by_flag(tally)]
    if two_way:
        least = REVERSE_SHARE * tally.total / 2
        pairs = [pair for pair in pairs if min(part.packets for part in pair) >= least]
    covered = [sum(part.packets for part in pair) for pair in pairs]
    if not any(covered):
        return ()
    best = next(n for n, count in enumerate(covered) if count >= NEARLY * max(covered))
    parts = [part for part in pairs[best] if part.packets]
    if rest := tally.total - covered[best]:
        size = None if tally.bytes is None else round(tally.bytes.sum())
        size = size and size - sum(part.bytes or 0 for part in parts)
        parts.append(TracePart("others", rest, size, ""))
    return tuple(parts)


def two_directions(parts: tuple[TracePart, ...]) -> TraceFinding:
    choices = " or ".join(
        f"{part.flag} ({format_count(part.packets, 'packet')})" for part in parts if part.flag
    )
    return TraceFinding(
        "two_directions",
        "The trace holds both directions, and they are summed, but a link's queue holds only one. "
        f"Keep the one that you tune, with {choices or '--source or --destination'}.",
    )


def _ends(tally: Tally, side: str, width: Width) -> tuple[IntArray, IntArray, IntArray]:
    """Return the high half, the low half and the MAC of each conversation's address on a side."""
    rows = tally.rows
    zeros = np.zeros(rows.size, np.int64)
    if width is None:
        return zeros, zeros, rows[f"{side}_mac"]
    high, low = rows[f"{side}_high"], rows[f"{side}_low"]
    masks = prefix_mask(IPV4_PREFIX_BITS + width[0]), prefix_mask(width[1])
    high_mask, low_mask = np.where(is_ipv4(high, low)[:, None], *masks).T
    if width != WIDTHS[0]:  # A name is in no prefix.
        high_mask = np.where(high == NAMED, 0, high_mask)
    return high & high_mask, low & low_mask, zeros


def _keyed_ends(tally: Tally, width: Width) -> tuple[list[IntArray], IntArray, IntArray, IntArray]:
    """Return the addresses of all sources and then of all destinations, each distinct one's first
    place among them, and the packets that each of those sends to others and receives from them."""
    sides = (_ends(tally, side, width) for side in SIDES)
    ends = [np.concatenate(column) for column in zip(*sides, strict=True)]
    keys = combined_keys(ends)
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    keys, inverse = keys.reshape(2, -1), inverse.reshape(2, -1)
    packets = tally.packets * (keys[0] != keys[1]) * (keys != 0)
    sent, received = (np.bincount(inverse[n], packets[n], first.size).astype(int) for n in (0, 1))
    return ends, first, sent, received


def _against_the_stream(tally: Tally, width: Width) -> float:
    """Return the packets of the lesser direction. Each is seen at both of its ends."""
    _, _, sent, received = _keyed_ends(tally, width)
    return float(np.minimum(sent, received).sum() / 2)


def _by_address(tally: Tally) -> Iterator[Pair]:
    """Yield, for each width, the traffic from and to the address that the most packets cross."""
    for width in WIDTHS:
        ends, first, sent, received = _keyed_ends(tally, width)
        if not (crossing := sent + received).any():
            continue
        busiest = first[crossing == crossing.max()].min()  # Of two that tie, a source comes first.
        high, low, mac = (int(column[busiest]) for column in ends)
        bits = 128
        if width:
            is_version_4 = is_ipv4(np.array(high), np.array(low))
            bits = IPV4_PREFIX_BITS + width[0] if is_version_4 else width[1]
        yield _from_and_to(tally, Address(high, low, mac, bits), width)


def _from_and_to(tally: Tally, address: Address, width: Width) -> Pair:
    sent, received = (has_address(tally.rows, side, address) for side in SIDES)
    own = tally.address_text(address)
    outward, inward = (flag_text(side, shlex.quote(own)) for side in SIDES)
    other = "others"
    if address.bits == 128:
        sources, destinations = (np.column_stack(_ends(tally, side, width)) for side in SIDES)
        peers = np.concatenate((destinations[sent], sources[received]))
        if peers[0].any() and (peers == peers[0]).all():
            other = tally.address_text(peer := Address(*peers[0].tolist()))
            if (has_address(tally.rows, "source", peer) == received).all():
                inward = flag_text("source", shlex.quote(other))
    return (
        tally.part(f"{own} to {other}", sent, outward),
        tally.part(f"{other} to {own}", received & ~sent, inward),
    )


def _by_flag(tally: Tally) -> Pair:
    inward, outward = (
        tally.part(f"{way}bound", tally.rows["direction"] == code, flag_text("direction", way))
        for way, code in DIRECTIONS.items()
    )
    return inward, outward
