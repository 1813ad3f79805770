"""The slotted LIFO queue with a volume limit: its model, its table and its metrics."""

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
from solvers.model.metrics import Metric, by_name

# Volumes that differ by less than this share are equal, so that 0.1 + 0.2 fits in 0.3.
VOLUME_TOLERANCE = 1e-12
MAX_WAITING_PLACES = 100_000
MAX_LENGTH = 10**9

# fmt: off
SLOTTED_METRICS = by_name(
    Metric("loss_ratio", "share", "slotted", "Share of arriving demands that are refused"),
    Metric("throughput", "rate", "slotted", "Demands served per slot"),
    Metric("utilization", "share", "slotted", "Share of slots in which the server works"),
    Metric("mean_in_system", "packets", "slotted", "Mean number of demands at a slot's start"),
    Metric("std_in_system", "packets", "slotted", "Standard deviation of that number"),
    Metric("mean_volume", "volume", "slotted", "Mean total volume at a slot's start"),
    Metric("distribution", "share", "slotted", "Law of the number of demands", scalar=False),
    Metric("total_volumes", "volume", "slotted",
           "The total volumes that label the columns of joint_distribution", scalar=False),
    Metric("joint_distribution", "share", "slotted",
           "Law of the number (rows) and the total volume (columns)", scalar=False),
    Metric("demand_volumes", "volume", "slotted",
           "The volumes that label admission_by_volume", scalar=False),
    Metric("admission_by_volume", "share", "slotted",
           "Chance that an arriving demand of each volume is admitted", scalar=False),
    Metric("mean_sojourn", "slots", "slotted", "Mean time in the system, over admitted demands"),
    Metric("std_sojourn", "slots", "slotted", "Standard deviation of the sojourn"),
    Metric("sojourn_p50", "slots", "slotted", "Median sojourn"),
    Metric("sojourn_p95", "slots", "slotted", "95th percentile of the sojourn"),
    Metric("sojourn_p99", "slots", "slotted", "99th percentile of the sojourn"),
    Metric("sojourn_distribution", "share", "slotted",
           "Probabilities of sojourns of 0, 1, 2, … slots", scalar=False),
    Metric("sojourn_tail", "share", "slotted",
           "Chance of a sojourn longer than sojourn_distribution lists"),
    Metric("mean_sojourn_by_demand", "slots", "slotted",
           "Mean sojourn for the length and volume of each demand; 0 if it is never admitted",
           scalar=False),
    Metric("std_sojourn_by_demand", "slots", "slotted",
           "Standard deviation of the sojourn for each entry of demands", scalar=False),
    Metric("sojourn_distribution_by_demand", "share", "slotted",
           "Law of the sojourn for each entry of demands", scalar=False),
    Metric("grid_error", "number", "slotted",
           "Estimate of the largest relative error that the volume grid leaves in the loss "
           "ratio, the throughput and the means; 0 for discrete volumes"),
)
# fmt: on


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
    """Return the queue of a `[slotted_queue]` table. Error keys start with `slotted_queue`.

    waiting_places         whole number, 0 or more
    volume_limit           number above 0
    arrival_probabilities  list of probabilities, by the number present; the last repeats
    demands                list of tables, each with
        length             whole number of slots, 1 or more
        volume             number, 0 or more; or a law, written like a duration
        probability        these sum to 1
    volume_steps           optional whole number, 8 or more (default 1,000): the steps into
                           which the limit is cut when a volume has a continuous law
    """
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
