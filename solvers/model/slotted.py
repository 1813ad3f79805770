"""The slotted LIFO queue with a volume limit: its model and its table."""

from dataclasses import dataclass

import numpy as np

from solvers.base.arrays import FloatArray, repeat_last
from solvers.base.checks import (
    require_distribution,
    require_entries,
    require_nonnegative,
    require_positive,
    require_probabilities,
    require_whole,
)
from solvers.base.errors import LimitError, ModelError, within
from solvers.model.build import Table, build_duration
from solvers.model.durations import Duration

# Volumes that differ by less than this share are equal, so that 0.1 + 0.2 fits in 0.3.
VOLUME_TOLERANCE = 1e-12
MAX_WAITING_PLACES = 100_000
MAX_LENGTH = 10**9


@dataclass(frozen=True, slots=True, kw_only=True)
class Demand:
    """One kind of demand. With probability 0 it never arrives, but gets its own figures."""

    length: int  # k, in slots of work
    volume: float | Duration  # y, or its law
    probability: float

    def __post_init__(self) -> None:
        require_whole("length", self.length, 1)
        _require_at_most("length", self.length, MAX_LENGTH)
        require_probabilities("probability", self.probability)
        if not isinstance(self.volume, Duration):
            require_nonnegative("volume", self.volume)


@dataclass(frozen=True, slots=True, kw_only=True)
class SlottedQueue:
    """Cascone, Manzo, Pechinkin and Shorgin's Geo_m/G/1/n queue with preemptive-resume LIFO."""

    waiting_places: int  # n
    volume_limit: float  # Y
    arrival_probabilities: tuple[float, ...]  # a_m; the last entry repeats.
    demands: tuple[Demand, ...]
    volume_steps: int = 1000  # Of the grid for continuous volumes.

    def __post_init__(self) -> None:
        require_whole("waiting_places", self.waiting_places, 0)
        _require_at_most("waiting_places", self.waiting_places, MAX_WAITING_PLACES)
        require_positive("volume_limit", self.volume_limit)
        require_entries("arrival_probabilities", self.arrival_probabilities)
        require_probabilities("arrival_probabilities", *self.arrival_probabilities)
        require_whole("volume_steps", self.volume_steps, 8)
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
        """Return a_0, …, a_capacity."""
        return repeat_last(np.array(self.arrival_probabilities, np.float64), self.capacity + 1)


def build_slotted_queue(table: Table) -> SlottedQueue:
    """Return the queue of a `[slotted_queue]` table. Error keys start with `slotted_queue`."""
    return within("slotted_queue", _slotted_queue, table)


def _slotted_queue(table: Table) -> SlottedQueue:
    fields = dict(table)
    fields["arrival_probabilities"] = tuple(table["arrival_probabilities"])
    fields["demands"] = tuple(
        within(f"demands[{index}]", _demand, entry) for index, entry in enumerate(table["demands"])
    )
    return SlottedQueue(**fields)


def _demand(table: Table) -> Demand:
    fields = dict(table)
    if isinstance(table["volume"], dict):
        fields["volume"] = within("volume", build_duration, table["volume"])
    return Demand(**fields)


def _require_at_most(key: str, value: int, most: int) -> None:
    if value > most:
        raise LimitError(f"must be at most {most:,}, got {value:,}. Lower it.", key)
