"""Read many points at once, where the exact solver takes batches."""

from functools import lru_cache

import numpy as np

from optimizer.judges.base import Judge, choose_judge
from optimizer.problem.budget import BUILD_SECONDS, USUAL_CAPACITY, solve_times
from optimizer.problem.problem import Problem, QueueProblem, SlottedProblem
from optimizer.readers.reader import INVALID, Reader, alike
from optimizer.space.ranges import fill
from solvers.base.arrays import BoolArray, FloatArray, IntArray
from solvers.base.errors import ModelError
from solvers.exact.batch import solve_batch
from solvers.model.build import Path, build_policy
from solvers.model.families.base import Dropping
from solvers.model.policy import Policy, Renovation

BATCH_ENTRIES = 2_000_000  # Of the tables handed to the solver at once.


class BatchReader(Reader):
    """Points that share an idle rule go to the solver in one call, as arrays of d and q or keep."""

    def __init__(self, problem: QueueProblem, judge: Judge, seed: int, list_size: int) -> None:
        super().__init__(problem, judge, seed, list_size)
        self.problem, self._capacity, space = problem, problem.capacity, self.space
        self._idle_axes = [i for i, axis in enumerate(space.axes) if axis.path[0] == "idle"]
        self._ranged = {axis.path[0] for axis in space.axes} - {"idle"}
        self._placeholders: dict[Path, object] = {e.path: [1.0] for e, _ in space.lists}
        self._policy = lru_cache(maxsize=64)(self._build)
        self.times = solve_times(problem, self.wanted, list_size)
        self.size = len(problem.scenarios) * (self._capacity or list_size) / USUAL_CAPACITY

    def _fill(self, points: FloatArray, readings: FloatArray, valid: BoolArray) -> None:
        numbers = self.space.numbers(points)
        for _, group in alike(numbers[:, self._idle_axes], np.arange(len(points))):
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
                self.note(error)
        if policies and not self._ranged:
            return dict.fromkeys(rows.tolist(), policies[int(rows[0])])
        return policies

    def _build(self, numbers: tuple[float, ...]) -> Policy:
        self.work += BUILD_SECONDS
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
            self.work += self.times.call + self.times.least_row
            if len(rows) == 1:
                self.note(error)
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
        row_seconds = reach * self.times.row + (1 - reach) * self.times.least_row
        self.work += self.times.call + row_seconds * len(rows)
        for column, (scenario, metric) in enumerate(self.scorer.columns):
            readings[rows, column] = solved[scenario][metric]
        valid[rows] = True


def build_reader(problem: Problem, seed: int, list_size: int) -> Reader:
    """Return the quickest reader of the problem's exact model."""
    if isinstance(problem, SlottedProblem):
        return Reader(problem, choose_judge(queue=None), seed, list_size)
    judge = choose_judge(queue=problem.scenarios[0].queue, transient=problem.transient)
    return BatchReader(problem, judge, seed, list_size)
