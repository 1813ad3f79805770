"""Tail drop, in packets."""

from dataclasses import dataclass

from solvers.model.disciplines.base import DISCIPLINES, Discipline, PlainFifo
from solvers.model.parameters import parameter


@DISCIPLINES.add
@dataclass(frozen=True, kw_only=True)
class Pfifo(Discipline):
    """Drops an arrival that finds `limit` packets waiting."""

    name, kernel, rank, family = "pfifo", "fifo", 0, "tail_drop"

    limit: int = parameter("count", "The most packets that may wait.", least=1)

    def as_fifo(self, size: float | None) -> PlainFifo:
        return PlainFifo(self.limit)
