"""Drops that rise as a parabola, from none below `start` to all from `full` on."""

import math
from dataclasses import dataclass

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.model.families.base import FAMILIES, Dropping
from solvers.model.parameters import parameter


@FAMILIES.add
@dataclass(frozen=True, kw_only=True)
class Parabola(Dropping):
    name, label = "parabola", "a parabola"
    tried_by_tune = True

    start: float = parameter("level", "The number of packets where drops begin.", at_most="full")
    full: float = parameter("level", "The number of packets from which all are dropped.")

    def table(self, size: int) -> FloatArray:
        rise = (np.arange(size) + 1 - self.start) / (self.full + 1 - self.start)
        return np.clip(rise, 0, 1) ** 2

    @property
    def constant_from(self) -> int:
        return math.ceil(self.full)
