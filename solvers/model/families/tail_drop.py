"""Tail drop. A limit of 12.4 admits always at 11, with chance 0.4 at 12, and never from 13."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.model.families.base import FAMILIES, Dropping, Values, limit_in
from solvers.model.parameters import parameter


@FAMILIES.add
@dataclass(frozen=True, kw_only=True)
class TailDrop(Dropping):
    name, label, rank = "tail_drop", "tail drop", 0
    compared_as = "tail_drop"

    limit: float | None = parameter(
        "level", "The most packets admitted; it may be fractional.", default=None, capped=True
    )

    def table(self, size: int) -> FloatArray:
        limit = math.inf if self.limit is None else self.limit
        return np.clip(np.arange(1.0, size + 1) - limit, 0, 1)

    @property
    def constant_from(self) -> int:
        return math.ceil(self.limit or 0)

    @classmethod
    def from_table(cls, d: FloatArray) -> Iterator[Values]:
        yield {"limit": limit_in(d)}
