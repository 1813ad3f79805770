"""Read many points at once, where the exact solver takes batches."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from optimizer.judges.base import Judge, choose_judge
from optimizer.problem.budget import BUILD_SECONDS, USUAL_CAPACITY, SolveTimes, solve_times
from optimizer.problem.problem import Problem, QueueProblem, SlottedProblem
from optimizer.readers.reader import INVALID, Reader, alike
from optimizer.space.ranges import CAPACITY, QUEUE, fill, policy_part
from solvers.base.arrays import BoolArray, FloatArray, IntArray
from solvers.base.errors import LimitError, ModelError
from solvers.exact.batch import solve_batch
from solvers.model.build import Path, build_policy
from solvers.model.families.base import Dropping
from solvers.model.limits import require_queue_size
from solvers.model.metrics.base import METRICS
from solvers.model.policy import Policy, Renovation

BATCH_ENTRIES = 2_000_000  # Of the tables handed to the solver at once.
QUEUE_SECONDS = 3e-4  # Of building one queue, and the laws of its arrivals in a service.
LONGEST_SOLVE = 10.0  # Nominal seconds. A searched capacity that takes longer is passed over.


@dataclass(frozen=True, slots=True)
class _Queues:
    """The problem on the queue of some points, and the times of solving it."""

    problem: QueueProblem
    times: SolveTimes


class BatchReader(Reader):
    """Points that share a queue and an idle rule go to the solver in one call, as arrays."""

    def __init__(self, problem: QueueProblem, judge: Judge, seed: int, list_size: int) -> None:
        super().__init__(problem, judge, seed, list_size)
        self.problem, self._list_size, space = problem, list_size, self.space
        parts = [axis.path[0] for axis in space.axes]
        self._queue_axes = [index for index, part in enumerate(parts) if part == QUEUE]
        self._shared_axes = [index for index, part in enumerate(parts) if part in ("idle", QUEUE)]
        self._ranged = set(parts) - {"idle", QUEUE}
        self._placeholders: dict[Path, object] = {e.path: [1.0] for e, _ in space.lists}
        self._policy = lru_cache(maxsize=64)(self._build)
        self._queues = lru_cache(maxsize=256)(self._build_queues)
        self._times: dict[int | None, SolveTimes] = {}  # By capacity.
        # A goal of settings alone must still pass over the points that are no valid model.
        least = [next(iter(METRICS))] if self.settings or QUEUE in problem.template else []
        self._solved = [names or least for names in self.wanted]
        self.times = solve_times(problem, self._solved, list_size)
        capacity = problem.capacity or list_size
        for axis in (axis for axis in space.axes if axis.path == CAPACITY):
            capacity = int(axis.value(0.5))  # Half the points have a smaller one.
        self.size = len(problem.scenarios) * capacity / USUAL_CAPACITY

    def _fill(self, points: FloatArray, readings: FloatArray, valid: BoolArray) -> None:
        numbers = self.space.numbers(points)
        for _, group in alike(numbers[:, self._shared_axes], np.arange(len(points))):
            try:
                queues = self._queues(tuple(numbers[group[0], self._queue_axes].tolist()))
            except (ModelError, LimitError) as error:
                self.note(error)
                continue
            # With nothing else to choose, the rows of a group are one policy.
            rows = group if self._ranged or self.space.lists else group[:1]
            capacity = queues.problem.capacity
            built = self._policies(numbers, rows, capacity)
            if not built:
                continue
            rows, policies = np.array(list(built)), list(built.values())
            size = max(_table_size(p.dropping, capacity) for p in policies) if self._ranged else 1
            step = max(BATCH_ENTRIES // max(size, self.space.size), 1)
            for start in range(0, len(rows), step):
                chunk = rows[start : start + step]
                arrays = self._arrays(points[chunk], policies[start : start + step], size)
                self._solve_rows(queues, policies[0], arrays, chunk, readings, valid)
            if not (self._ranged or self.space.lists):
                readings[group], valid[group] = readings[rows[0]], valid[rows[0]]
        for column, (_, name) in enumerate(self.scorer.columns):
            if name in self.settings:
                readings[valid, column] = self.space.column(numbers[valid], self.settings[name])

    def _build_queues(self, numbers: tuple[float, ...]) -> _Queues:
        """Return the queues for these values of the queue's axes, or refuse them."""
        if QUEUE not in (template := self.problem.template):
            return _Queues(self.problem, self.times)
        self.work += QUEUE_SECONDS * len(self.names)
        row = np.zeros(len(self.space.axes))
        row[self._queue_axes] = numbers
        problem = self.problem.on_queue(fill(template[QUEUE], self.space.assignment(row), (QUEUE,)))
        capacity, start = problem.capacity, problem.transient
        require_queue_size(problem.scenarios[0].queue)
        if start and capacity and start.initial > capacity:
            raise ModelError(
                f"is {start.initial}, above the capacity of {capacity}. Start lower.",
                "transient.initial",
            )
        if capacity not in self._times:
            self._times[capacity] = solve_times(problem, self._solved, self._list_size)
        times = self._times[capacity]
        is_searched = any(axis.path == CAPACITY for axis in self.space.axes)
        if is_searched and times.call + times.row > LONGEST_SOLVE:
            raise LimitError(
                f"a capacity of {capacity:,} takes too long to solve for a search of this policy "
                "and goal. Search smaller ones, or give one capacity.",
                "queue.capacity",
            )
        return _Queues(problem, times)

    def _policies(
        self, numbers: FloatArray, rows: IntArray, capacity: int | None
    ) -> dict[int, Policy]:
        """Build the policy of each valid row, with stand-ins for the searched lists."""
        policies = {}
        for row in (rows if self._ranged else rows[:1]).tolist():
            try:
                policies[row] = self._policy(tuple(numbers[row].tolist()), capacity)
            except ModelError as error:
                self.note(error)
        if policies and not self._ranged:
            return dict.fromkeys(rows.tolist(), policies[int(rows[0])])
        return policies

    def _build(self, numbers: tuple[float, ...], capacity: int | None) -> Policy:
        self.work += BUILD_SECONDS
        values = self.space.assignment(np.array(numbers)) | self._placeholders
        return build_policy(fill(policy_part(self.space.template), values)).in_buffer(capacity)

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
        queues: _Queues,
        policy: Policy,
        arrays: dict[str, FloatArray],
        rows: IntArray,
        readings: FloatArray,
        valid: BoolArray,
    ) -> None:
        """Solve the rows together. One invalid row spoils a call, so halve until it is alone."""
        problem, times, capacity = queues.problem, queues.times, queues.problem.capacity
        try:
            start = problem.transient
            solved = [
                solve_batch(each.queue, policy, names, transient=start, undefined=np.nan, **arrays)
                for each, names in zip(problem.scenarios, self._solved, strict=True)
            ]
        except (*INVALID, LimitError) as error:
            if isinstance(error, LimitError) and not self._queue_axes:
                raise  # Only another queue may lie within the solver's limits.
            self.work += times.call + times.least_row
            if len(rows) == 1:
                self.note(error)
                return
            for half in (slice(len(rows) // 2), slice(len(rows) // 2, None)):
                parts = {key: array[half] for key, array in arrays.items()}
                self._solve_rows(queues, policy, parts, rows[half], readings, valid)
            return
        reach = 1.0  # The share of the levels that are not barred, and so have to be solved.
        if "d" in arrays and capacity:
            barred = arrays["d"][:, :capacity] == 1
            levels = np.where(barred.any(axis=1), barred.argmax(axis=1) + 1, capacity)
            reach = levels.mean() / capacity
        row_seconds = reach * times.row + (1 - reach) * times.least_row
        self.work += times.call + row_seconds * len(rows)
        for column, (scenario, metric) in enumerate(self.scorer.columns):
            if metric not in self.settings:
                readings[rows, column] = solved[scenario][metric]
        valid[rows] = True


def _table_size(dropping: Dropping, capacity: int | None) -> int:
    return min(dropping.constant_from + 1, capacity or dropping.constant_from + 1)


def build_reader(problem: Problem, seed: int, list_size: int) -> Reader:
    """Return the quickest reader of the problem's exact model."""
    if isinstance(problem, SlottedProblem):
        return Reader(problem, choose_judge(queue=None), seed, list_size)
    judge = choose_judge(queue=problem.scenarios[0].queue, transient=problem.transient)
    return BatchReader(problem, judge, seed, list_size)
