"""Dropping functions: d[n] is the chance that an arrival which finds n packets is dropped."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self, get_args

import numpy as np

from solvers.base.arrays import FloatArray, repeat_last
from solvers.base.checks import require_choice
from solvers.base.registry import Registry
from solvers.model.parameters import Checked, parameter

AppliesTo = Literal["packet", "batch"]
Decided = Literal["at_arrival", "at_service_start"]
Values = dict[str, Any]  # Of a family's parameters, by name.
USUAL_SPAN = (0.1, 10.0)  # In which a number is searched, if it declares none.
MANNER_KEYS = ("applies_to", "decided")  # How drops are decided, in any family.


@dataclass(frozen=True, slots=True, kw_only=True)
class Ramp:
    """The share of packets to drop rises in a straight line from 0 at `low` to `peak` at `high`."""

    low: float
    high: float
    peak: float
    gentle: bool = False  # Beyond `high` it rises to 1 at twice that, and does not jump.


@dataclass(frozen=True, kw_only=True)
class Dropping(Checked, ABC):
    """A family is a subclass whose fields are made by `parameter`."""

    name: ClassVar[str]  # Its `kind` in a config.
    label: ClassVar[str]  # Its name in a sentence.
    rank: ClassVar[float] = math.inf  # Simplest first. The first family is the default.
    contains: ClassVar[str] = ""  # A simpler family, which a search of this one tries first.
    compared_as: ClassVar[str] = ""  # Its name among the standard candidates, if it is one.
    tried_by_tune: ClassVar[bool] = False  # Against the best limit, on a link without a [policy].

    applies_to: AppliesTo = "packet"
    decided: Decided = "at_arrival"

    def __init_subclass__(cls) -> None:
        # What a parent says of its own curve is false of another, so none of it is inherited.
        inherited = ["rank", "compared_as", "tried_by_tune"]
        if "table" in vars(cls):
            inherited += ["constant_from", "tables", "ramp", "contains", "from_table"]
        for name in inherited:
            if name not in vars(cls):
                setattr(cls, name, vars(Dropping)[name])

    def __post_init__(self) -> None:
        require_choice("applies_to", self.applies_to, get_args(AppliesTo))
        require_choice("decided", self.decided, get_args(Decided))
        super().__post_init__()

    @abstractmethod
    def table(self, size: int) -> FloatArray:
        """Return d[0], …, d[size − 1]."""

    @property
    @abstractmethod
    def constant_from(self) -> int:
        """A level from which d no longer changes."""

    @classmethod
    def tables(cls, curves: Sequence[Self], size: int) -> FloatArray:
        """Return the table of each curve as a row. They differ only in numbers, not in flags."""
        return np.array([curve.table(size) for curve in curves])

    def in_buffer(self, capacity: int | None) -> Self:
        """Return the curve in a buffer of this capacity. Only a user's formula depends on that."""
        return self

    @classmethod
    def from_table(cls, d: FloatArray) -> Iterator[Values]:
        """Yield values that give `d`, a table of the family that this one `contains`."""
        yield from ()

    def ramp(self) -> Ramp | None:
        """Return the curve as the straight ramp that a device's RED takes, if it is one."""
        return None

    @classmethod
    def with_ranges(cls, levels: object, chances: object) -> Values:
        """Return the [dropping] table that searches each parameter without a default value."""
        ranges = {"level": levels, "count": levels, "chance": chances}
        table: Values = {"kind": cls.name}
        for key, each in cls.parameters().items():
            if each.required or each.default is None:
                span = dict(zip(("min", "max"), each.span or USUAL_SPAN, strict=True))
                table[key] = each.words[0] if each.words else ranges.get(each.kind, span)
        return table

    @classmethod
    def near_limit(cls, limit: int) -> Iterator[Values]:
        """Yield values with which the family acts much like a tail-drop limit, to start from."""
        starts = {"level": limit, "count": limit, "chance": 1.0}
        yield {key: starts[p.kind] for key, p in cls.parameters().items() if p.kind in starts}

    @classmethod
    def stretched(cls, values: Values, factor: float, capacity: int) -> Values:
        """Return `values` changed so that the curve acts on a queue `factor` times as long."""
        moved = dict(values)
        for key, each in cls.parameters().items():
            if key in values and each.kind == "level":
                moved[key] = values[key] * factor
            elif key in values and each.kind == "count":
                moved[key] = math.floor(values[key] * factor + 0.5)
        return moved


@dataclass(frozen=True, kw_only=True)
class Tabulated(Dropping):
    """Any dropping function, given by its table. The solvers' batches are made of these."""

    d: tuple[float, ...] = parameter(
        "chance",
        'A list whose last entry repeats, or "free" or "monotone" to search it.',
        is_list=True,
        words=("free", "monotone"),
    )

    def table(self, size: int) -> FloatArray:
        return repeat_last(np.array(self.d, dtype=np.float64), size)

    @property
    def constant_from(self) -> int:
        return len(self.d) - 1


FAMILIES: Registry[type[Dropping]] = Registry(
    "dropping family", __package__, order=lambda family: (family.rank, family.name)
)


def default_family() -> type[Dropping]:
    """Return tail drop: what a buffer does untuned, and what every other family must beat."""
    return next(iter(FAMILIES.values()))


def family_of(policy: Mapping[str, Any]) -> type[Dropping]:
    """Return the dropping family of a [policy] table."""
    kind = policy.get("dropping", {}).get("kind")
    return FAMILIES[kind] if kind else default_family()


def limit_in(d: FloatArray) -> float:
    """Return the limit of a tail-drop table. One that drops nothing has its length."""
    return float((1 - d).sum())


def limit_policy(limit: object) -> dict[str, Any]:
    """Return the [policy] table of tail drop at `limit`, which may be a range."""
    return {"dropping": default_family().with_ranges(limit, None)}


def limit_of(policy: Mapping[str, Any]) -> Any:
    """Return the limit of a [policy] table, or None unless it drops at a tail-drop limit."""
    (key,) = default_family().parameters()
    return policy.get("dropping", {}).get(key) if family_of(policy) is default_family() else None
