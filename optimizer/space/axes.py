"""One searched number, as a coordinate from 0 to 1."""

import math
from dataclasses import dataclass

import numpy as np

from optimizer.space.ranges import Range
from solvers.base.arrays import FloatArray
from solvers.model.build import Path
from solvers.model.parameters import Parameter

FINE_LEVELS = 8.0  # Levels are sampled evenly up to about here, and logarithmically beyond.
SNAP_DISTANCE = 1e-9
ABOVE_JUMP = 1e-6  # A whole level belongs to the cell below its jump.


@dataclass(frozen=True, slots=True)
class RangeAxis:
    """value = low + span · (exp(bend · u) − 1)/(exp(bend) − 1), rounded down if whole."""

    path: Path
    low: float
    high: float
    whole: bool
    level: bool  # A real number of packets. The metrics have a kink at each whole one,
    jumps: bool  # or a jump.
    bend: float

    @classmethod
    def of(cls, path: Path, bounds: Range, parameter: Parameter) -> "RangeAxis":
        low, high = float(bounds.low), float(bounds.high)
        if bounds.whole:
            low, high = math.ceil(low), math.floor(high)
        level = parameter.kind == "level"
        if bounds.log:
            bend = math.log(high + bounds.whole) - math.log(low)
        elif low < 0:  # Neither end is the finer one.
            bend = 0.0
        elif level or bounds.whole:
            bend = math.log1p((high - low) / (FINE_LEVELS + low))
        else:  # Half way to a log scale, so that no decade of a wide range goes unseen.
            bend = (math.log(high) - math.log(low)) / 2 if low > 0 else math.log1p(high - low)
        bend = min(max(bend, 1e-3), 700.0)
        return cls(path, low, high, bounds.whole, level, parameter.jumps, bend)

    @property
    def name(self) -> str:
        return ".".join(map(str, self.path))

    @property
    def _span(self) -> float:
        return self.high - self.low + self.whole

    def values(self, coordinates: FloatArray) -> FloatArray:
        values = self.low + self._span * (np.expm1(self.bend * coordinates) / math.expm1(self.bend))
        if self.whole:
            values = np.floor(values)
        elif self.level:
            values = snapped(values)
        return np.where(coordinates >= 1, self.high, np.minimum(values, self.high))

    def value(self, coordinate: float) -> float:
        return float(self.values(np.array(coordinate)))

    def coordinate(self, value: float) -> float:
        """Return the coordinate of `value`, or of the nearest end of the range."""
        if self._span == 0:
            return 0.0
        share = max(value + self.whole / 2 - self.low, 0.0) / self._span
        return min(math.log1p(share * math.expm1(self.bend)) / self.bend, 1.0)

    def cell(self, coordinate: float, upward: bool) -> tuple[float, float]:
        """Return the coordinates between which the metrics are smooth.

        From a kink the cell extends upward or downward, as asked.
        """
        if not self.level:
            return 0.0, 1.0
        value = self.value(coordinate)
        floor = math.floor(value) if upward and not self.jumps else math.ceil(value) - 1
        return self.coordinate(floor + ABOVE_JUMP * self.jumps), self.coordinate(floor + 1)


def snapped(values: FloatArray, size: float = SNAP_DISTANCE) -> FloatArray:
    """Round the values that lie within `size` of a whole number."""
    nearest = np.round(values)
    return np.where(np.abs(values - nearest) < size, nearest, values)
