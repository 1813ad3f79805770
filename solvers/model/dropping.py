"""Dropping functions: d[n] is the chance that an arrival which finds n packets is dropped."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from solvers.base.arrays import FloatArray, repeat_last
from solvers.base.checks import (
    require_choice,
    require_entries,
    require_nonnegative,
    require_positive,
    require_probabilities,
    require_whole,
)
from solvers.base.errors import ModelError

AppliesTo = Literal["packet", "batch"]
Decided = Literal["at_arrival", "at_service_start"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Dropping(ABC):
    applies_to: AppliesTo = "packet"
    decided: Decided = "at_arrival"

    def __post_init__(self) -> None:
        require_choice("applies_to", self.applies_to, get_args(AppliesTo))
        require_choice("decided", self.decided, get_args(Decided))
        self._check()

    @abstractmethod
    def _check(self) -> None:
        """Raise a ModelError if the curve's own parameters are wrong."""

    @abstractmethod
    def table(self, size: int) -> FloatArray:
        """Return d[0], …, d[size − 1]."""

    @property
    @abstractmethod
    def constant_from(self) -> int:
        """A level from which d no longer changes."""


@dataclass(frozen=True, slots=True, kw_only=True)
class TailDrop(Dropping):
    """A limit of 12.4 admits always at 11, with probability 0.4 at 12, and never from 13."""

    limit: float | None = None

    def _check(self) -> None:
        if self.limit is not None:
            require_nonnegative("limit", self.limit)

    def table(self, size: int) -> FloatArray:
        limit = math.inf if self.limit is None else self.limit
        return np.clip(np.arange(1.0, size + 1) - limit, 0, 1)

    @property
    def constant_from(self) -> int:
        return math.ceil(self.limit or 0)


@dataclass(frozen=True, slots=True, kw_only=True)
class TableDropping(Dropping):
    d: tuple[float, ...]  # The last entry repeats.

    def _check(self) -> None:
        require_entries("d", self.d)
        require_probabilities("d", *self.d)

    def table(self, size: int) -> FloatArray:
        return repeat_last(np.array(self.d, dtype=np.float64), size)

    @property
    def constant_from(self) -> int:
        return len(self.d) - 1


@dataclass(frozen=True, slots=True, kw_only=True)
class StepDropping(Dropping):
    threshold: int  # Zhernovyi's h
    p: float  # Zhernovyi's 1 − β

    def _check(self) -> None:
        require_whole("threshold", self.threshold, 0)
        require_probabilities("p", self.p)

    def table(self, size: int) -> FloatArray:
        return np.where(np.arange(size) >= self.threshold, float(self.p), 0.0)

    @property
    def constant_from(self) -> int:
        return self.threshold


@dataclass(frozen=True, slots=True, kw_only=True)
class Red(Dropping):
    """The textbook RED curve on the instantaneous queue."""

    min_th: float
    max_th: float
    max_p: float
    exponent: float = 1.0
    gentle: bool = False

    def _check(self) -> None:
        require_nonnegative("min_th", self.min_th)
        require_nonnegative("max_th", self.max_th)
        require_probabilities("max_p", self.max_p)
        require_positive("exponent", self.exponent)
        if self.min_th > self.max_th:
            raise ModelError(
                f"must not be above max_th = {self.max_th}, got {self.min_th}. "
                "Lower min_th or raise max_th.",
                "min_th",
            )

    def table(self, size: int) -> FloatArray:
        parameters = np.array([[self.min_th], [self.max_th], [self.max_p], [self.exponent]])
        table: FloatArray = red_tables(size, *parameters, gentle=self.gentle)[0]
        return table

    @property
    def constant_from(self) -> int:
        return math.ceil(self.max_th * (2 if self.gentle else 1))


def red_tables(
    size: int,
    min_th: FloatArray,
    max_th: FloatArray,
    max_p: FloatArray,
    exponent: FloatArray,
    *,
    gentle: bool,
) -> FloatArray:
    """Return one row d[0], …, d[size − 1] for each RED setting in the 1-D parameter arrays."""
    level = np.arange(float(size))
    low, high, peak, power = (values[:, None] for values in (min_th, max_th, max_p, exponent))
    with np.errstate(over="ignore"):  # A very narrow band overflows to a value that is clipped.
        ramp = np.clip((level - low) / np.where(high > low, high - low, 1.0), 0, 1)
        beyond = np.clip((level - high) / np.where(high > 0, high, 1.0), 0, 1)
    above = np.where(level < 2 * high, peak + (1 - peak) * beyond, 1.0) if gentle else 1.0
    return np.where(level < high, peak * ramp**power, above)
