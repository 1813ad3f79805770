"""A chance of a drop for each level, written out or searched entry by entry."""

import math
from collections.abc import Iterator

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.model.families.base import FAMILIES, Tabulated, Values


@FAMILIES.add
class TableDropping(Tabulated):
    name, label, rank = "table", "table", 3
    contains, compared_as = "red", "best_dropping"

    @classmethod
    def near_limit(cls, limit: int) -> Iterator[Values]:
        yield {"d": [0.0] * limit + [1.0]}

    @classmethod
    def stretched(cls, values: Values, factor: float, capacity: int) -> Values:
        size = len(values["d"])
        levels = np.arange(min(math.ceil(size * factor) + 1, capacity)) / factor
        return values | {"d": np.interp(levels, np.arange(size), values["d"]).tolist()}

    @classmethod
    def from_table(cls, d: FloatArray) -> Iterator[Values]:
        yield {"d": d.tolist()}
