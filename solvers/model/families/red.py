"""Random early detection: the textbook curve, on the instantaneous queue."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.model.families.base import FAMILIES, Dropping, Ramp, Values, limit_in
from solvers.model.parameters import parameter

# Shapes around a good tail-drop limit: min_th and max_th as multiples of it, and max_p.
SHAPES = ((0.95, 1.02, 0.5), (0.5, 1.1, 0.02), (0.3, 1.5, 0.3), (0.1, 2.0, 1.0))


@FAMILIES.add
@dataclass(frozen=True, kw_only=True)
class Red(Dropping):
    name, label, rank = "red", "RED", 2
    contains, compared_as, tried_by_tune = "tail_drop", "red", True

    min_th: float = parameter(
        "level", "The number of packets at which drops begin.", at_most="max_th", onset=True
    )
    max_th: float = parameter(
        "level", "The number of packets at which the curve reaches max_p.", jumps=True
    )
    max_p: float = parameter("chance", "The chance of a drop just below max_th.")
    exponent: float = parameter("number", "The power of the curve; 1 is a line.", default=1.0)
    gentle: bool = parameter(
        "flag", "Whether to rise from max_p to 1 at twice max_th.", default=False
    )

    def table(self, size: int) -> FloatArray:
        table: FloatArray = Red.tables([self], size)[0]
        return table

    @property
    def constant_from(self) -> int:
        return math.ceil(self.max_th * (2 if self.gentle else 1))

    @classmethod
    def tables(cls, curves: Sequence[Self], size: int) -> FloatArray:
        settings = [(red.min_th, red.max_th, red.max_p, red.exponent) for red in curves]
        low, high, peak, power = np.array(settings, dtype=np.float64).T[:, :, None]
        level, gentle = np.arange(float(size)), curves[0].gentle
        with np.errstate(over="ignore"):  # A very narrow band overflows to a value that is clipped.
            ramp = np.clip((level - low) / np.where(high > low, high - low, 1.0), 0, 1)
            beyond = np.clip((level - high) / np.where(high > 0, high, 1.0), 0, 1)
        above = np.where(level < 2 * high, peak + (1 - peak) * beyond, 1.0) if gentle else 1.0
        return np.where(level < high, peak * ramp**power, above)

    def ramp(self) -> Ramp | None:
        ramp = Ramp(low=self.min_th, high=self.max_th, peak=self.max_p, gentle=self.gentle)
        return ramp if self.exponent == 1 else None

    @classmethod
    def near_limit(cls, limit: int) -> Iterator[Values]:
        yield {"min_th": max(limit - 2, 0), "max_th": limit, "max_p": 0.2}
        for low, high, peak in SHAPES:
            yield {"min_th": low * limit, "max_th": high * limit, "max_p": peak}

    @classmethod
    def from_table(cls, d: FloatArray) -> Iterator[Values]:
        """A limit is RED in several ways, of which the ranges may allow only some."""
        limit = limit_in(d)
        whole, share = math.floor(limit), -limit % 1
        yield {"min_th": max(limit - 1, 0), "max_th": limit, "max_p": 1.0}
        yield {"min_th": max(whole - 1, 0), "max_th": whole + 1e-6, "max_p": share * (1 + 1e-6)}
        yield {"min_th": whole + 1, "max_th": whole + 1, "max_p": 1.0}
        yield {"min_th": whole, "max_th": whole, "max_p": 1.0}
