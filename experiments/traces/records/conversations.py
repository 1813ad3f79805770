"""Who sent a packet to whom, on which interface, and whether the user's selection keeps it.

Packets that agree in all of this are one conversation, and each packet holds only its number.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from experiments.traces.addresses import (
    IPV4_PREFIX,
    IPV4_PREFIX_BITS,
    Address,
    parse_address,
    prefix_mask,
)
from experiments.traces.options import TraceOptions
from solvers.base.arrays import BoolArray, IntArray

SIDES = ("source", "destination")
IP_FIELDS = ("source_high", "source_low", "destination_high", "destination_low")
MAC_FIELDS = ("source_mac", "destination_mac")
CONVERSATION = np.dtype(
    [
        *((name, np.int64) for name in (*IP_FIELDS, *MAC_FIELDS)),
        ("interface", np.int64),  # An index of `Conversations.interfaces`.
        ("ifindex", np.int64),  # Linux's number of the interface, in a capture on "any".
        ("direction", np.int64),  # A value of DIRECTIONS, or 0.
        ("selected", np.int64),
    ]
)
DIRECTIONS = {"in": 1, "out": 2}
# Past this number, as in a flood from forged sources, new addresses are selected but not listed.
MOST_CONVERSATIONS = 2**18
_MULTIPLIERS = np.random.default_rng(0).integers(2**63, size=CONVERSATION.itemsize // 8) | 1
ConversationRows = NDArray[np.void]
ConversationNumbers = NDArray[np.int32]


@dataclass(frozen=True, slots=True)
class Interface:
    number: int | None = None  # As Wireshark counts them, from 0.
    name: str = ""
    description: str = ""
    link_type: int | None = None  # None in a text trace.


class Conversations:
    """Those of all the files of one trace. Number 0 is the one of which nothing is known."""

    def __init__(self, options: TraceOptions) -> None:
        self.options = options
        self._wanted = {side: [*map(parse_address, getattr(options, side))] for side in SIDES}
        self._interface_indexes: dict[Interface, int] = {}
        self._first_of_name: dict[Interface, int] = {}
        self._keys, self._numbers = np.empty(0, np.int64), np.empty(0, np.int32)  # Sorted by key.
        self._rows = bytearray()
        self.interfaces: list[Interface] = []
        self.names: dict[Address, str] = {}  # Of the hosts that a text trace names.
        self.direction_words: dict[str, int] = {}  # A text trace's own, such as c2s.
        self.add_interface(Interface())
        self.number(np.zeros(1, CONVERSATION))

    @property
    def rows(self) -> ConversationRows:
        return np.frombuffer(bytes(self._rows), CONVERSATION)

    def add_interface(self, interface: Interface, beside: Sequence[int] | None = None) -> int:
        """Return its index, which is the same in every file.

        `beside` holds the others of its section. A later section may number a name otherwise.
        """
        if beside is not None and interface.name:
            unnumbered = replace(interface, number=None)
            index = self._first_of_name.setdefault(unnumbered, len(self.interfaces))
            if index < len(self.interfaces) and index not in beside:
                return index
        if interface not in self._interface_indexes:
            self._interface_indexes[interface] = len(self.interfaces)
            self.interfaces.append(interface)
        return self._interface_indexes[interface]

    def number(self, rows: ConversationRows) -> ConversationNumbers:
        """Return the number of each row's conversation. The rows are changed."""
        rows["selected"] = self._selected(rows)
        keys = _row_keys(rows)
        places, is_known = self._find(keys)
        if is_known.all():
            return self._numbers[places]
        is_new = ~is_known
        for multiple, fields in enumerate((IP_FIELDS, MAC_FIELDS), start=1):
            if self._keys.size > multiple * MOST_CONVERSATIONS and is_new.any():
                for field in fields:
                    rows[field][is_new] = 0
                is_new = ~self._find(keys := _row_keys(rows))[1]
        if is_new.any():
            new_keys, first = np.unique(keys[is_new], return_index=True)
            places = np.searchsorted(self._keys, new_keys)
            numbers = self._keys.size + np.arange(first.size)
            self._numbers = np.insert(self._numbers, places, numbers)
            self._keys = np.insert(self._keys, places, new_keys)
            self._rows += rows[is_new][first].tobytes()
        return self._numbers[self._find(keys)[0]]

    def _find(self, keys: IntArray) -> tuple[IntArray, BoolArray]:
        if not self._keys.size:
            return keys, np.zeros(keys.size, bool)
        places = np.searchsorted(self._keys, keys).clip(max=self._keys.size - 1)
        return places, self._keys[places] == keys

    def _selected(self, rows: ConversationRows) -> BoolArray:
        options, selected = self.options, np.ones(rows.size, bool)
        for side, addresses in self._wanted.items():
            if addresses:
                selected &= np.any([has_address(rows, side, each) for each in addresses], axis=0)
        if options.direction:
            selected &= rows["direction"] == DIRECTIONS[options.direction]
        if wanted := {name.lower() for name in options.capture_interface}:
            indexes, inverse = np.unique(rows["interface"], return_inverse=True)
            seen = [self.interfaces[index] for index in indexes]
            by_name = [bool(wanted & {i.name.lower(), i.description.lower()}) for i in seen]
            numbers = np.array([-1 if i.number is None else i.number for i in seen], np.int64)
            numbers = np.where(rows["ifindex"] > 0, rows["ifindex"], numbers[inverse])
            by_number = np.isin(numbers, [int(name) for name in wanted if is_small_number(name)])
            selected &= np.array(by_name, bool)[inverse] | by_number
        return selected


def is_small_number(text: str) -> bool:
    return text.isascii() and text.isdecimal() and len(text) <= 10


def has_address(rows: ConversationRows, side: str, address: Address) -> BoolArray:
    """Return which rows have this address, or one of this prefix, on that side."""
    if address.mac:
        return np.asarray(rows[f"{side}_mac"] == address.mac)
    high, low = rows[f"{side}_high"], rows[f"{side}_low"]
    high_mask, low_mask = prefix_mask(address.bits)
    inside: BoolArray = ((high & high_mask) == address.high) & ((low & low_mask) == address.low)
    # An IPv6 prefix such as ::/0 covers neither IPv4 nor what is unknown.
    return inside & (high != 0) if address.bits < IPV4_PREFIX_BITS else inside


def is_ipv4(high: IntArray, low: IntArray) -> BoolArray:
    return np.asarray((high == 0) & (low >> 32 == IPV4_PREFIX >> 32))


def combined_keys(columns: Sequence[NDArray[Any]]) -> IntArray:
    """Return one number for each row of the columns, which different rows all but never share."""
    keys = np.zeros(columns[0].size, np.int64)
    for column, multiplier in zip(columns, _MULTIPLIERS, strict=False):
        keys += column
        keys *= multiplier
        keys ^= (keys >> 32) & 0xFFFFFFFF
    return keys


def _row_keys(rows: ConversationRows) -> IntArray:
    return combined_keys([rows[name] for name in CONVERSATION.names or ()])
