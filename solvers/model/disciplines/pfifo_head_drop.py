"""Head drop: the one form of renovation that a real device has."""

from dataclasses import dataclass

from solvers.model.disciplines.base import DISCIPLINES, Discipline, PlainFifo
from solvers.model.parameters import parameter


@DISCIPLINES.add
@dataclass(frozen=True, kw_only=True)
class HeadDrop(Discipline):
    """Drops the oldest packet to admit an arrival that finds `limit` waiting."""

    name, kernel, rank = "pfifo_head_drop", "fifo", 1
    other_names = ("head drop", "drop from front")
    drops_oldest = True

    limit: int = parameter("count", "The most packets that may wait.", least=1)

    def as_fifo(self, size: float | None) -> PlainFifo:
        return PlainFifo(self.limit, drops_oldest=True)
