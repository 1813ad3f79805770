"""Zhernovyi's step: from his threshold h on, arrivals are dropped with his chance 1 − β."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.model.families.base import FAMILIES, Dropping, Values, limit_in
from solvers.model.parameters import parameter


@FAMILIES.add
@dataclass(frozen=True, kw_only=True)
class StepDropping(Dropping):
    name, label, rank = "step", "step", 1
    contains = "tail_drop"

    threshold: int = parameter(
        "count", "The number of packets from which p applies.", capped=True, onset=True
    )
    p: float = parameter("chance", "The chance of a drop from the threshold on.")

    def table(self, size: int) -> FloatArray:
        return np.where(np.arange(size) >= self.threshold, float(self.p), 0.0)

    @property
    def constant_from(self) -> int:
        return self.threshold

    @classmethod
    def from_table(cls, d: FloatArray) -> Iterator[Values]:
        """Only whole limits are steps, so give the one on either side."""
        limit = limit_in(d)
        for threshold in (math.floor(limit), math.ceil(limit)):
            yield {"threshold": threshold, "p": float(threshold < d.size)}
