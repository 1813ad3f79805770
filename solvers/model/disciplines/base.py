"""Queue disciplines: the rules by which a real port admits and drops packets.

Unlike the papers' policies, they count only the packets that wait, and may count them in bytes.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from solvers.base.registry import Registry
from solvers.model.parameters import Checked


class PlainFifo(NamedTuple):
    """A queue of so many waiting places, for which there are exact solvers."""

    places: int
    drops_oldest: bool = False  # Or else the arrival, when it is full.


@dataclass(frozen=True, kw_only=True)
class Discipline(Checked):
    """A discipline is a subclass whose fields are made by `parameter`, with tc's names."""

    name: ClassVar[str]  # Its `kind` in a config. The manual shows its docstring.
    kernel: ClassVar[str]  # The file of solvers/packets/disciplines that runs it.
    rank: ClassVar[float] = math.inf  # Simplest first.
    family: ClassVar[str] = ""  # A dropping family that `tune` searches in its place.
    drops_oldest: ClassVar[bool] = False

    @property
    def is_random(self) -> bool:
        """Whether it draws random numbers."""
        return False

    @property
    def counts_bytes(self) -> bool:
        return self.takes_sizes()

    @classmethod
    def takes_sizes(cls) -> bool:
        """Whether any of its parameters is in bytes."""
        return any(each.kind == "size" for each in cls.parameters().values())

    def for_kernel(self) -> "Discipline":
        """Return the settings as its kernel takes them."""
        return self

    def as_fifo(self, size: float | None) -> PlainFifo | None:
        """Return the plain queue that it equals, if any. `size` is that of every packet, if one."""
        return None

    @classmethod
    def with_ranges(cls, packets: object, sizes: object) -> dict[str, Any]:
        """Return the [discipline] table that searches each count and size without a default."""
        ranges = {"count": packets, "size": sizes}
        needed = (item for item in cls.parameters().items() if item[1].required)
        return {"kind": cls.name} | {key: ranges[each.kind] for key, each in needed}

    @classmethod
    def near_limit(cls, places: float, mean_size: float) -> dict[str, Any]:
        """Return values with which it acts much like so many waiting places, to start from."""
        lengths = cls.with_ranges(max(round(places), 1), max(round(places * mean_size), 1))
        return {key: value for key, value in lengths.items() if key != "kind"}

    @classmethod
    def stretched(cls, values: dict[str, Any], factor: float) -> dict[str, Any]:
        """Return `values` changed so that the queue is `factor` times as long."""
        lengths = [key for key, each in cls.parameters().items() if each.kind in ("count", "size")]
        return values | {
            key: max(round(values[key] * factor), 1) for key in lengths if key in values
        }


DISCIPLINES: Registry[type[Discipline]] = Registry(
    "queue discipline", __package__, order=lambda discipline: (discipline.rank, discipline.name)
)


def discipline_of(policy: Mapping[str, Any]) -> type[Discipline] | None:
    """Return the discipline of a [policy] table, if it has one."""
    return DISCIPLINES[policy["discipline"]["kind"]] if "discipline" in policy else None
