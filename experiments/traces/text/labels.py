"""The columns of a text trace that say whose a packet is: addresses, interface and direction."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from experiments.traces.addresses import NAMED, read_address
from experiments.traces.records.conversations import (
    CONVERSATION,
    DIRECTIONS,
    MOST_CONVERSATIONS,
    SIDES,
    ConversationNumbers,
    Conversations,
    Interface,
    is_small_number,
)
from experiments.traces.text.headings import heading_words
from experiments.traces.text.rows import Sheet

_LAYER = r"((ws col( def)?|ip|ipv[46]|eth|mac|sll|net|hw|hardware) ?)?"
_ADDRESS = r"( ?(ip|ipv[46]|mac|eth|addr|address|host))*"
LABEL_HEADINGS = {
    "source": rf"{_LAYER}(src|source|saddr|sender|from){_ADDRESS}",
    "destination": rf"{_LAYER}(dst|dest|destination|daddr|receiver|to){_ADDRESS}",
    "interface": r"(frame |capture )?(interface|iface|ifname)( name| id| description)?",
    "direction": r"(frame packet flags |packet )?(direction|dir)",
}
DIRECTION_WORDS = {
    word: DIRECTIONS[way]
    for way, words in (
        ("in", "in inbound incoming ingress rx recv received down downlink download 0x00000001"),
        ("out", "out outbound outgoing egress tx send sent up uplink upload 0x00000002"),
    )
    for word in words.split()
}
MOST_NAMES = 10_000


def label_columns(sheet: Sheet) -> dict[int, str]:
    """Return what each such column holds, as a key of LABEL_HEADINGS."""
    labels = {
        index: label
        for index, heading in enumerate(sheet.headings)
        for label, pattern in LABEL_HEADINGS.items()
        if re.fullmatch(pattern, " ".join(heading_words(heading)))
    }
    if any(sheet.headings):
        return labels
    # Without a header, two columns of IP addresses are in the order that every tool prints.
    addresses = [
        index
        for index, cells in enumerate(zip(*sheet.sample[:20], strict=True))
        if 2 * sum(each.low != 0 and each.high != NAMED for each in map(read_address, cells))
        > len(cells)
    ]
    return dict(zip(addresses, SIDES, strict=True)) if len(addresses) == 2 else {}


class LabelReader:
    """Turns the cells of those columns into the numbers of conversations."""

    def __init__(self, labels: dict[int, str], conversations: Conversations) -> None:
        self._labels, self._conversations = list(labels.values()), conversations
        self._numbers: dict[tuple[str, ...], int] = {}

    def __call__(self, keys: Sequence[tuple[str, ...]]) -> ConversationNumbers:
        with suppress(KeyError):
            return self._look_up(keys)
        if len(self._numbers) > MOST_CONVERSATIONS:
            self._numbers.clear()
        new = [key for key in dict.fromkeys(keys) if key not in self._numbers]
        rows = np.zeros(len(new), CONVERSATION)
        for label, cells in zip(self._labels, zip(*new, strict=True), strict=True):
            self._fill(rows, label, cells)
        self._numbers.update(zip(new, self._conversations.number(rows).tolist(), strict=True))
        return self._look_up(keys)

    def _look_up(self, keys: Sequence[tuple[str, ...]]) -> ConversationNumbers:
        return np.fromiter(map(self._numbers.__getitem__, keys), np.int32, len(keys))

    def _fill(self, rows: np.ndarray, label: str, cells: Sequence[str]) -> None:
        known = self._conversations
        if label == "direction":
            rows[label] = [DIRECTION_WORDS.get(cell.strip().lower(), 0) for cell in cells]
        elif label == "interface":
            rows[label] = list(map(self._interface, cells, rows[label].tolist()))
        else:
            read = {cell: read_address(cell) for cell in set(cells)}
            if len(known.names) < MOST_NAMES:
                known.names |= {a: cell.strip() for cell, a in read.items() if a.high == NAMED}
            high, low, mac, _ = np.array([read[cell] for cell in cells]).T
            # One side may have several columns, as for IPv4, IPv6 and Ethernet.
            is_first = (rows[f"{label}_high"] | rows[f"{label}_low"]) == 0
            rows[f"{label}_high"][is_first] = high[is_first]
            rows[f"{label}_low"][is_first] = low[is_first]
            rows[f"{label}_mac"][mac != 0] = mac[mac != 0]

    def _interface(self, cell: str, so_far: int) -> int:
        """One column may give an interface's number, and another its name."""
        known, cell = self._conversations.interfaces[so_far], cell.strip()
        if is_small_number(cell):
            return self._conversations.add_interface(Interface(int(cell), known.name))
        return self._conversations.add_interface(Interface(known.number, known.name or cell))
