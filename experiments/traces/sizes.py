"""The packet sizes on a link: a few sizes, each with its share of the packets."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.text.units import parse_size
from experiments.traces.source import LONGEST_PACKET
from solvers.base.arrays import FloatArray
from solvers.base.errors import InputError
from solvers.model.framing import Framing

SIZE_CLASSES = 4
BURST = 20  # Packets.


@dataclass(frozen=True, slots=True)
class PacketSizes:
    sizes: tuple[float, ...]  # Bytes.
    shares: tuple[float, ...]

    @classmethod
    def of(cls, lengths: FloatArray) -> "PacketSizes":
        """Return a trace's lengths in a few classes, by Lloyd's method, which keeps the mean."""
        values, counts = np.unique(lengths, return_counts=True)
        centres = values
        if values.size > SIZE_CLASSES:
            centres = np.geomspace(values[0], values[-1], SIZE_CLASSES)
        for _ in range(50):
            classes = np.searchsorted((centres[1:] + centres[:-1]) / 2, values)
            members = np.bincount(classes, counts)
            centres = np.bincount(classes, counts * values)[members > 0] / members[members > 0]
        return cls(tuple(centres.tolist()), tuple((members[members > 0] / lengths.size).tolist()))

    @property
    def mean(self) -> float:
        return float(np.dot(self.sizes, self.shares))

    def on_link(self, framing: Framing) -> "PacketSizes":
        return PacketSizes(tuple(map(framing.size, self.sizes)), self.shares)

    def service(self, rate: float) -> dict[str, Any]:
        """Return the `service` table of these packets on a link of `rate` bit/s."""
        times = [8 * size / rate for size in self.sizes]
        if len(times) == 1:
            return {"dist": "deterministic", "mean": times[0]}
        return {"dist": "empirical", "values": times, "weights": list(self.shares)}

    def draw(self, packets: int) -> FloatArray:
        """Return the same random sizes every time, so that they are part of the trace."""
        return np.random.default_rng(0).choice(np.array(self.sizes), packets, p=self.shares)


IMIX = PacketSizes((40.0, 576.0, 1500.0), (7 / 12, 4 / 12, 1 / 12))  # The simple Internet mix.


def size_in_bursts(times: FloatArray, lengths: FloatArray, rate: float) -> float:
    """Return the mean size in the stretches of a trace that come faster than `rate` bit/s."""
    spans = np.diff(times[::BURST])
    totals = lengths[: spans.size * BURST].reshape(-1, BURST).sum(axis=1)
    bursts = totals[8 * totals > rate * spans]
    return float(bursts.mean() / BURST if bursts.size else lengths.mean())


def parse_packet_sizes(value: object) -> PacketSizes:
    if isinstance(value, str) and value.strip().isalpha():
        if value.strip().lower() != "imix":
            raise InputError(f'must be "imix" or a size such as "1500 B", got {value!r}.')
        return IMIX
    if not 1 <= (size := parse_size(value)) <= LONGEST_PACKET:
        raise InputError(f"must be from 1 to {LONGEST_PACKET:,} B, got {value!r}.")
    return PacketSizes((size,), (1.0,))
