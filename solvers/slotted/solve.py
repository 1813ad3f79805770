"""The slotted LIFO queue with a volume limit."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.base.errors import AccuracyError, LimitError
from solvers.model.metrics.base import SLOTTED_METRICS, Metric, Solved, Value, basic_metrics
from solvers.model.metrics.derived import derive, with_derived
from solvers.model.slotted import SlottedQueue
from solvers.slotted.flow import Stack, stationary_flow
from solvers.slotted.sojourn import Landing, opening_variances, sojourn_laws, sojourn_moments
from solvers.slotted.volumes import MAX_CELLS

UNLISTED = 1e-10  # A law of the sojourn is listed until this much is left, budget permitting.
LAW_BUDGET, QUANTILE_BUDGET = 8e9, 4e10  # Multiplications: up to some 5 and 25 seconds.
CHECKED_ON_GRID = ("loss_ratio", "throughput", "mean_in_system", "mean_volume", "mean_sojourn")


def solve_slotted(queue: SlottedQueue, metrics: Sequence[str]) -> dict[str, Value]:
    """Return the metrics asked for, computing no others.

    The stationary law costs O(places × total volumes × volumes of a demand).
    """
    names = [SLOTTED_METRICS.find(name).name for name in metrics]
    solution = SlottedSolution(queue, queue.volume_steps)
    values = {name: solution.value(name) for name in basic_metrics(names, SLOTTED_METRICS)}
    return {name: derive(name, values, SLOTTED_METRICS) for name in names}


def solve_slotted_available(queue: SlottedQueue, needed: Sequence[str] = ()) -> Solved:
    """Return those `needed` and every other metric that is cheap, and why the rest are left out."""
    solution = SlottedSolution(queue, queue.volume_steps, listed_only=True)
    values, left_out = {}, {}
    for name in basic_metrics(SLOTTED_METRICS, SLOTTED_METRICS):
        try:
            values[name] = solution.value(name)
        except (LimitError, AccuracyError) as error:
            left_out[name] = error.reason
    if costly := [name for name in basic_metrics(needed, SLOTTED_METRICS) if name not in values]:
        values |= solve_slotted(queue, costly)
    return with_derived((values, left_out), needed, SLOTTED_METRICS)


class SlottedSolution:
    """The stationary flow, and each costlier result once it is first needed."""

    def __init__(self, queue: SlottedQueue, steps: int, *, listed_only: bool = False) -> None:
        """With `listed_only`, quantiles get no longer series than the sojourn's law does."""
        self.queue, self.stack = queue, Stack(queue, steps)
        self.space, self.flow = self.stack.space, stationary_flow(self.stack)
        self.law: FloatArray = self.flow.joint.sum(axis=1)
        self.law /= self.law.sum()
        self.mean = float(self.law @ np.arange(self.law.size))
        self.std = math.sqrt(self.law @ (np.arange(self.law.size) - self.mean) ** 2)
        self.attempts: FloatArray = self.flow.attempts.sum(axis=0)
        self.offered = float(self.attempts.sum()) + self.flow.crowded_out
        self.lost = float(self.attempts @ self.stack.refusal) + self.flow.crowded_out
        self.served = float((self.attempts @ self.space.moves(self.stack.mixture)).sum())
        self._listed_only = listed_only

    def value(self, name: str) -> Value:
        metric = SLOTTED_METRICS[name]
        return None if metric.needs_service and not self.served else metric.value_of(self)

    def loss_ratio(self) -> float | None:
        return min(self.lost / self.offered, 1) if self.offered else None

    def std_sojourn(self) -> float:
        return sojourn_moments(self.stack, self._variances, self._landings)[1]

    def total_volumes(self) -> FloatArray:
        return np.unique(_tidy(self.space.totals))

    def joint_law(self) -> FloatArray:
        labels, columns = np.unique(_tidy(self.space.totals), return_inverse=True)
        return np.array([np.bincount(columns, row, labels.size) for row in self.flow.joint])

    def demand_volumes(self) -> FloatArray:
        return np.union1d(self.space.atoms, _tidy(self.space.grid))

    def admission(self) -> FloatArray | None:
        admitted = self.space.fit(self.demand_volumes()) @ self.attempts
        return np.minimum(admitted / self.offered, 1) if self.offered else None

    def grid_error(self) -> float:
        """Halve the grid. The error falls as the step squared, so this is some three times it."""
        if not self.space.grid.size:
            return 0.0
        coarse = SlottedSolution(self.queue, self.queue.volume_steps // 2)
        pairs = [(self.value(name), coarse.value(name)) for name in CHECKED_ON_GRID]
        known = [(a, b) for a, b in pairs if isinstance(a, float) and isinstance(b, float)]
        return max(abs(a - b) / (max(a, b) or 1) for a, b in known)

    @cached_property
    def _variances(self) -> FloatArray:
        return opening_variances(self.stack)

    @cached_property
    def _landings(self) -> list[Landing]:
        self._require_room(len(self.stack.by_length), "lengths")
        attempts = self.flow.attempts / self.served
        return [Landing(k, attempts @ moves) for k, moves in self.stack.by_length.items()]

    @cached_property
    def _landings_by_demand(self) -> list[Landing]:
        self._require_room(len(self.queue.demands), "demands")
        landings = []
        for demand in self.queue.demands:
            weights = self.flow.attempts @ self.space.moves([(demand, 1.0)])
            landings.append(Landing(demand.length, weights / (weights.sum() or 1)))
        return landings

    @cached_property
    def moments_by_demand(self) -> FloatArray:
        landings = self._landings_by_demand
        return np.array([sojourn_moments(self.stack, self._variances, [one]) for one in landings])

    @cached_property
    def laws(self) -> tuple[FloatArray, FloatArray]:
        """The overall law, and those by demand if they fit: one pass yields both."""
        landings = self._landings
        extra = self._landings_by_demand if self._has_room(len(self.queue.demands)) else []
        laws = sojourn_laws(self.stack, landings + extra, UNLISTED, LAW_BUDGET)
        return _cut(laws[: len(landings)].sum(axis=0, keepdims=True))[0], laws[len(landings) :]

    def laws_by_demand(self) -> FloatArray:
        never = [not landing.weights.any() for landing in self._landings_by_demand]
        return _cut(np.column_stack([never, self.laws[1][:, 1:]]))

    def quantile(self, metric: Metric) -> float:
        share = metric.quantile or 0.0
        if self._listed_only:
            law = self.laws[0]
        else:
            law = sojourn_laws(self.stack, self._landings, 1 - share, QUANTILE_BUDGET).sum(axis=0)
        if (slots := int(np.cumsum(law).searchsorted(share - 1e-12))) == law.size:
            way_out = "Ask for it by name" if self._listed_only else "Simulate it instead"
            raise LimitError(
                f"{metric.name} lies beyond {slots - 1:,} slots, which is as far as a queue of "
                f"this size is followed. {way_out}.",
                "slotted_queue",
            )
        return slots

    def _has_room(self, landings: int) -> bool:
        return landings * self.flow.attempts.size <= 3 * MAX_CELLS

    def _require_room(self, count: int, what: str) -> None:
        if not self._has_room(count):
            raise LimitError(
                f"{count:,} {what} on {self.flow.attempts.size:,} pairs of a number and a total "
                f"volume is past the limit of {3 * MAX_CELLS:,} in all. Use fewer, or simulate.",
                "slotted_queue.demands",
            )


def _tidy(volumes: FloatArray) -> FloatArray:
    """Return the volumes without the rounding that their sums have picked up."""
    return np.array([float(f"{volume:.13g}") for volume in volumes])


def _cut(laws: FloatArray) -> FloatArray:
    """Drop the columns after the one by which every row is all but complete."""
    return laws[:, : np.cumsum(laws, axis=1).min(axis=0).searchsorted(1 - UNLISTED) + 1]
