"""The packets and the bytes of each conversation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from experiments.traces.addresses import Address, address_text
from experiments.traces.records.conversations import ConversationRows, Conversations
from experiments.traces.records.packets import FilePackets
from experiments.traces.trace import TracePart
from solvers.base.arrays import BoolArray


@dataclass(frozen=True, slots=True, eq=False)
class Tally:
    """The arrays have an entry for each conversation that has packets."""

    conversations: Conversations
    rows: ConversationRows
    packets: NDArray[Any]
    bytes: NDArray[Any] | None

    @classmethod
    def of(cls, packets: FilePackets, conversations: Conversations) -> "Tally":
        counts = np.bincount(packets.conversations)
        used = np.flatnonzero(counts)
        sizes = np.bincount(packets.conversations, packets.sizes)[used]
        rows = conversations.rows[used]
        return cls(conversations, rows, counts[used], sizes if packets.has_sizes else None)

    @property
    def total(self) -> int:
        return int(self.packets.sum())

    def part(self, name: str, which: BoolArray, flag: str) -> TracePart:
        size = None if self.bytes is None else round(self.bytes[which].sum())
        return TracePart(name, int(self.packets[which].sum()), size, flag)

    def address_text(self, address: Address) -> str:
        return self.conversations.names.get(address) or address_text(address)
