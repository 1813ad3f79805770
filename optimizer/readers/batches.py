"""The bridge to the solvers: points of a space in, readings of the metrics out."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any

import numpy as np

from objectives.score import Scorer
from optimizer.problem.budget import (
    BUILD_PRICE,
    USUAL_CAPACITY,
    Prices,
    queue_prices,
    slotted_prices,
)
from optimizer.problem.problem import SLOTTED_SCENARIO, Problem, QueueProblem, SlottedProblem
from optimizer.space.ranges import fill
from optimizer.space.space import Space
from solvers.base.arrays import BoolArray, FloatArray, IntArray
from solvers.base.errors import AccuracyError, InputError, ModelError
from solvers.base.registry import Registry
from solvers.exact.batch import solve_batch
from solvers.exact.solve import solve
from solvers.model.build import Path, Table, build_policy
from solvers.model.families.base import Dropping
from solvers.model.metrics.base import METRICS, SLOTTED_METRICS, Metric, Value
from solvers.model.policy import Policy, Renovation
from solvers.model.slotted import build_slotted_queue
from solvers.slotted.solve import solve_slotted

INVALID = (ModelError, AccuracyError)  # These alone mark a point infeasible.
BATCH_ENTRIES = 2_000_000  # Of the tables handed to the solver at once.
Metrics = dict[str, dict[str, float | None]]


class Model(ABC):
    """Solves the points of one space. `work` adds up what that costs, in nominal seconds."""

    prices: Prices
    size = 1.0  # Against the usual problem, which has one scenario.

    def __init__(
        self, space: Space, scorer: Scorer, names: list[str], known: Registry[Metric]
    ) -> None:
        self.space = space
        self.scorer = scorer
        self.names = names
        self.known = known
        self.wanted = [
            [metric for scenario, metric in scorer.columns if scenario == index]
            for index in range(len(names))
        ]
        self.work = 0.0
        self.refusal: InputError | None = None  # The first error of an invalid point.
        self.inaccurate = False  # Whether a point was left out that may be a valid model.
        asked = [metric for _, metric in scorer.columns]
        for name in asked:
            if not known.find(name).scalar:
                raise InputError(f"{name} is a list. Goals and targets take single numbers.")
        # Quantiles come from a numerical inversion, whose noise would swamp a small step.
        self.probe_step = (
            1e-4 if any(known[n].computation == "delay_quantiles" for n in asked) else 1e-6
        )
        # Elsewhere an infinite value is undefined, or no policy that anyone would choose.
        self._may_be_infinite = np.array(
            [known[name].computation == "overflow_time" for name in asked], bool
        )

    @property
    def point_price(self) -> float:
        """The price of one among many unrelated points."""
        alone = any(axis.path[0] == "idle" for axis in self.space.axes)
        return self.prices.row + BUILD_PRICE * bool(self.space.axes) + alone * self.prices.call

    def read(self, points: FloatArray) -> tuple[FloatArray, BoolArray]:
        """Return the readings of the points, and which of them are valid models."""
        readings = np.full((len(points), len(self.scorer.columns)), np.nan)
        valid = np.zeros(len(points), dtype=bool)
        self._fill(points, readings, valid)
        readings[np.isinf(readings) & ~self._may_be_infinite] = np.nan
        return readings, valid

    def solve(self, table: Table) -> tuple[Metrics, FloatArray]:
        """Solve one plain table afresh, and return its metrics by scenario and as a reading."""
        solved: list[dict[str, Any]] = [self._solve(table, i) for i in range(len(self.names))]
        reading = [solved[scenario][metric] for scenario, metric in self.scorer.columns]
        return dict(zip(self.names, solved, strict=True)), np.array(reading, dtype=np.float64)

    @abstractmethod
    def _fill(self, points: FloatArray, readings: FloatArray, valid: BoolArray) -> None:
        """Write the rows of the valid points, and mark them."""

    @abstractmethod
    def _solve(self, table: Table, scenario: int) -> dict[str, Value]: ...

    def _note(self, error: InputError) -> None:
        self.refusal = self.refusal or error
        self.inaccurate |= isinstance(error, AccuracyError)


class SlottedModel(Model):
    def __init__(self, problem: SlottedProblem) -> None:
        space = Space(problem.template, 0, None)
        scorer = Scorer(problem.goal, [(1.0, ())])
        super().__init__(space, scorer, [SLOTTED_SCENARIO], SLOTTED_METRICS)
        self.prices = slotted_prices(space.table(np.full(space.size, 0.7)))
        self.size = self.prices.row / 2e-3

    def _fill(self, points: FloatArray, readings: FloatArray, valid: BoolArray) -> None:
        for numbers, rows in _alike(self.space.numbers(points), np.arange(len(points))):
            self.work += self.prices.row
            table = fill(self.space.template, self.space.assignment(numbers))
            try:
                readings[rows] = self.solve(table)[1]
                valid[rows] = True
            except INVALID as error:
                self._note(error)

    def _solve(self, table: Table, scenario: int) -> dict[str, Value]:
        return solve_slotted(build_slotted_queue(table), self.wanted[scenario])


class QueueModel(Model):
    """Points that share an idle rule go to the solver in one call, as arrays of d and q or keep."""

    def __init__(self, problem: QueueProblem, list_size: int) -> None:
        self.problem = problem
        scenarios = problem.scenarios
        capacities = [scenario.queue.capacity or math.inf for scenario in scenarios]
        self._capacity = None if math.inf in capacities else int(max(capacities))
        space = Space(problem.template, list_size, self._capacity)
        scorer = Scorer(problem.goal, [(each.weight, each.targets) for each in scenarios])
        super().__init__(space, scorer, [scenario.name for scenario in scenarios], METRICS)
        self._idle_axes = [i for i, axis in enumerate(space.axes) if axis.path[0] == "idle"]
        self._ranged = {axis.path[0] for axis in space.axes} - {"idle"}
        self._placeholders: dict[Path, object] = {e.path: [1.0] for e, _ in space.lists}
        self._policy = lru_cache(maxsize=64)(self._build)
        self.prices = queue_prices(problem, self.wanted, list_size)
        self.size = len(scenarios) * (self._capacity or list_size) / USUAL_CAPACITY

    def _solve(self, table: Table, scenario: int) -> dict[str, Value]:
        queue = self.problem.scenarios[scenario].queue
        return solve(queue, build_policy(table), self.wanted[scenario], self.problem.transient)

    def _fill(self, points: FloatArray, readings: FloatArray, valid: BoolArray) -> None:
        numbers = self.space.numbers(points)
        for _, group in _alike(numbers[:, self._idle_axes], np.arange(len(points))):
            # With nothing but an idle rule to choose, the rows of a group are one policy.
            rows = group if self._ranged or self.space.lists else group[:1]
            built = self._policies(numbers, rows)
            if not built:
                continue
            rows, policies = np.array(list(built)), list(built.values())
            size = max(self._table_size(p.dropping) for p in policies) if self._ranged else 1
            step = max(BATCH_ENTRIES // max(size, self.space.size), 1)
            for start in range(0, len(rows), step):
                chunk = rows[start : start + step]
                arrays = self._arrays(points[chunk], policies[start : start + step], size)
                self._solve_rows(policies[0], arrays, chunk, readings, valid)
            if not (self._ranged or self.space.lists):
                readings[group], valid[group] = readings[rows[0]], valid[rows[0]]

    def _policies(self, numbers: FloatArray, rows: IntArray) -> dict[int, Policy]:
        """Build the policy of each valid row, with stand-ins for the searched lists."""
        policies = {}
        for row in (rows if self._ranged else rows[:1]).tolist():
            try:
                policies[row] = self._policy(tuple(numbers[row].tolist()))
            except ModelError as error:
                self._note(error)
        if policies and not self._ranged:
            return dict.fromkeys(rows.tolist(), policies[int(rows[0])])
        return policies

    def _build(self, numbers: tuple[float, ...]) -> Policy:
        self.work += BUILD_PRICE
        values = self.space.assignment(np.array(numbers)) | self._placeholders
        return build_policy(fill(self.space.template, values))

    def _table_size(self, dropping: Dropping) -> int:
        return min(dropping.constant_from + 1, self._capacity or dropping.constant_from + 1)

    def _arrays(
        self, points: FloatArray, policies: list[Policy], size: int
    ) -> dict[str, FloatArray]:
        arrays = {
            entries.symbol: entries.values(points[:, span]) for entries, span in self.space.lists
        }
        if "dropping" in self._ranged:
            curves = [policy.dropping for policy in policies]
            arrays["d"] = curves[0].tables(curves, size)
        if "renovation" in self._ranged:
            key = "q" if isinstance(policies[0].renovation, Renovation) else "keep"
            arrays[key] = np.array([getattr(policy.renovation, key) for policy in policies])
        return arrays

    def _solve_rows(
        self,
        policy: Policy,
        arrays: dict[str, FloatArray],
        rows: IntArray,
        readings: FloatArray,
        valid: BoolArray,
    ) -> None:
        """Solve the rows together. One invalid row spoils a call, so halve until it is alone."""
        try:
            solved = [
                solve_batch(each.queue, policy, wanted, transient=self.problem.transient, **arrays)
                for each, wanted in zip(self.problem.scenarios, self.wanted, strict=True)
            ]
        except INVALID as error:
            self.work += self.prices.call + self.prices.least_row
            if len(rows) == 1:
                self._note(error)
                return
            for half in (slice(len(rows) // 2), slice(len(rows) // 2, None)):
                parts = {key: array[half] for key, array in arrays.items()}
                self._solve_rows(policy, parts, rows[half], readings, valid)
            return
        reach = 1.0  # The share of the levels that are not barred, and so have to be solved.
        if "d" in arrays and self._capacity:
            barred = arrays["d"] == 1
            levels = np.where(barred.any(axis=1), barred.argmax(axis=1) + 1, self._capacity)
            reach = levels.mean() / self._capacity
        row_price = reach * self.prices.row + (1 - reach) * self.prices.least_row
        self.work += self.prices.call + row_price * len(rows)
        for column, (scenario, metric) in enumerate(self.scorer.columns):
            readings[rows, column] = solved[scenario][metric]
        valid[rows] = True


def build_model(problem: Problem, list_size: int) -> Model:
    if isinstance(problem, SlottedProblem):
        return SlottedModel(problem)
    return QueueModel(problem, list_size)


def _alike(numbers: FloatArray, rows: IntArray) -> list[tuple[FloatArray, IntArray]]:
    """Return each distinct row of `numbers` with the `rows` that have it."""
    if numbers.shape[1] == 0 or len(rows) == 1:
        return [(numbers[0], rows)]
    groups: dict[bytes, list[int]] = {}
    for row in rows.tolist():
        groups.setdefault(numbers[row].tobytes(), []).append(row)
    return [(numbers[group[0]], np.array(group)) for group in groups.values()]
