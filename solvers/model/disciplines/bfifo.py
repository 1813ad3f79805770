"""Tail drop, in bytes. When nearly full it turns long packets away, and still admits short ones."""

from dataclasses import dataclass

from solvers.model.disciplines.base import DISCIPLINES, Discipline, PlainFifo
from solvers.model.parameters import parameter


@DISCIPLINES.add
@dataclass(frozen=True, kw_only=True)
class Bfifo(Discipline):
    """Drops an arrival that would make more than `limit` bytes wait."""

    name, kernel, rank = "bfifo", "fifo", 2

    limit: int = parameter("size", "The most bytes that may wait.", least=1)

    def as_fifo(self, size: float | None) -> PlainFifo | None:
        return PlainFifo(int(self.limit // size)) if size and size <= self.limit else None
