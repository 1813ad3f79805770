"""The slotted LIFO queue with a volume limit."""

from dataclasses import dataclass

import numpy as np

from solvers.base.arrays import FloatArray, repeat_last
from solvers.base.checks import require_distribution, require_nonnegative
from solvers.base.errors import LimitError, ModelError
from solvers.model.durations import Duration
from solvers.model.parameters import Checked, parameter

# Volumes that differ by less than this share are equal, so that 0.1 + 0.2 fits in 0.3.
VOLUME_TOLERANCE = 1e-12
MAX_WAITING_PLACES = 100_000
MAX_LENGTH = 10**9


@dataclass(frozen=True, slots=True, kw_only=True)
class Demand(Checked):
    """One kind of demand. With probability 0 it never arrives, but gets its own figures."""

    length: int = parameter("count", least=1)  # k, in slots of work
    volume: float | Duration  # y, or its law
    probability: float = parameter("chance")

    def _check(self) -> None:
        _require_at_most("length", self.length, MAX_LENGTH)
        if not isinstance(self.volume, Duration):
            require_nonnegative("volume", self.volume)


@dataclass(frozen=True, slots=True, kw_only=True)
class SlottedQueue(Checked):
    """Cascone, Manzo, Pechinkin and Shorgin's Geo_m/G/1/n queue with preemptive-resume LIFO."""

    waiting_places: int = parameter("count")  # n
    volume_limit: float = parameter("number")  # Y
    arrival_probabilities: tuple[float, ...] = parameter("chance", is_list=True)  # a_m
    demands: tuple[Demand, ...]
    volume_steps: int = parameter("count", least=8, default=1000)  # For continuous volumes.

    def _check(self) -> None:
        _require_at_most("waiting_places", self.waiting_places, MAX_WAITING_PLACES)
        if not self.demands:
            raise ModelError(
                "is an empty list. Add, say, { length = 2, volume = 1, probability = 1.0 }.",
                "demands",
            )
        require_distribution("demands.probability", [kind.probability for kind in self.demands])

    @property
    def capacity(self) -> int:
        return self.waiting_places + 1

    def arrival_table(self) -> FloatArray:
        """Return a_0, …, a_capacity. The last entry of the list repeats."""
        return repeat_last(np.array(self.arrival_probabilities, np.float64), self.capacity + 1)


def _require_at_most(key: str, value: int, most: int) -> None:
    if value > most:
        raise LimitError(f"must be at most {most:,}, got {value:,}. Lower it.", key)
