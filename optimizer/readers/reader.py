"""Ask a judge for the figures of the points of a search space."""

import numpy as np

from objectives.score import Scorer
from optimizer.judges.base import Judge
from optimizer.problem.budget import BUILD_SECONDS, SolveTimes
from optimizer.problem.problem import Problem, QueueProblem
from optimizer.space.ranges import QUEUE, fill, policy_part
from optimizer.space.space import Space
from solvers.base.arrays import BoolArray, FloatArray, IntArray
from solvers.base.errors import AccuracyError, CannotRunError, InputError, LimitError, ModelError
from solvers.model.build import Table
from solvers.model.metrics.base import Metrics
from solvers.model.metrics.settings import is_setting, setting_path, setting_value

INVALID = (ModelError, AccuracyError, CannotRunError)  # These alone mark a point infeasible.
ONE_OF_THE_QUEUES = "This is one queue of the ranges, and every other that was tried failed too."


class Reader:
    """Reads points one policy at a time. `work` adds up what that takes, in nominal seconds."""

    def __init__(self, problem: Problem, judge: Judge, seed: int, list_size: int) -> None:
        self.judge, self.seed, self.names = judge, seed, list(problem.weights)
        self.judges = [judge.in_scenario(each) for each in problem.scenarios] or [judge]
        scenarios = [(each.weight, each.targets) for each in problem.scenarios]
        self.scorer = Scorer(problem.goal, scenarios or [(1.0, ())])
        self._problem, columns = problem, self.scorer.columns
        # The goal's numbers of the config, with their places. No engine is asked for them.
        self.settings = {name: setting_path(name) for _, name in columns if is_setting(name)}
        self.wanted = [
            [name for scenario, name in columns if scenario == index and name not in self.settings]
            for index in range(len(self.names))
        ]
        named = list(self.settings.values())
        self.space = Space(problem.template, list_size, problem.capacity or None, named)
        row = judge.seconds(self.space.table(np.full(self.space.size, 0.7)))
        self.times = SolveTimes(0.0, row, row)
        self.size = row / 2e-3  # Against the usual problem, which has one scenario.
        self.work = 0.0
        self.refusal: InputError | None = None  # The first error of an invalid point.
        self.inaccurate = False  # Whether a point was left out that may be a valid model.
        asked = [judge.known.find(name) for _, name in self.scorer.columns]
        for metric in asked:
            if not metric.scalar:
                raise InputError(f"{metric.name} is a list. Goals and targets take single numbers.")
        # Quantiles come from a numerical inversion, whose noise would swamp a small step.
        self.probe_step = 1e-4 if problem.scenarios and any(m.quantile for m in asked) else 1e-6
        # Elsewhere an infinite value is undefined, or no policy that anyone would choose.
        unbounded = [metric.computation in ("overflow_time", "derived") for metric in asked]
        self._may_be_infinite = np.array(unbounded, bool)

    @property
    def point_seconds(self) -> float:
        """The time of one among many unrelated points."""
        alone = any(axis.path[0] in ("idle", QUEUE) for axis in self.space.axes)
        return self.times.row + BUILD_SECONDS * bool(self.space.axes) + alone * self.times.call

    def read(self, points: FloatArray) -> tuple[FloatArray, BoolArray]:
        """Return the readings of the points, and which of them are valid models."""
        readings = np.full((len(points), len(self.scorer.columns)), np.nan)
        valid = np.zeros(len(points), dtype=bool)
        self._fill(points, readings, valid)
        readings[np.isinf(readings) & ~self._may_be_infinite] = np.nan
        return readings, valid

    def solve(self, table: Table) -> list[Metrics]:
        """Judge one plain table afresh, and return its scalar metrics in each scenario."""
        judges, policy = self.judges, policy_part(table)
        if QUEUE in table and isinstance(self._problem, QueueProblem):
            scenarios = self._problem.on_queue(table[QUEUE]).scenarios
            judges = [self.judge.in_scenario(each) for each in scenarios]
        settings: Metrics = {name: setting_value(table, name) for name in self.settings}
        return [
            judge.scalars(judge.figures(policy, names, self.seed)) | settings
            for judge, names in zip(judges, self.wanted, strict=True)
        ]

    def note(self, error: InputError) -> None:
        if self.refusal is None and any(axis.path[0] == QUEUE for axis in self.space.axes):
            self.refusal = type(error)(f"{error.reason} {ONE_OF_THE_QUEUES}", error.key)
        self.refusal = self.refusal or error
        self.inaccurate |= isinstance(error, AccuracyError | LimitError)

    def _fill(self, points: FloatArray, readings: FloatArray, valid: BoolArray) -> None:
        """Write the rows of the valid points, and mark them."""
        for numbers, rows in alike(self.space.numbers(points), np.arange(len(points))):
            self.work += self.times.row
            table = fill(self.space.template, self.space.assignment(numbers))
            try:
                readings[rows], valid[rows] = self.scorer.reading(self.solve(table)), True
            except INVALID as error:
                self.note(error)


def alike(numbers: FloatArray, rows: IntArray) -> list[tuple[FloatArray, IntArray]]:
    """Return each distinct row of `numbers` with the `rows` that have it."""
    if numbers.shape[1] == 0 or len(rows) == 1:
        return [(numbers[0], rows)]
    groups: dict[bytes, list[int]] = {}
    for row in rows.tolist():
        groups.setdefault(numbers[row].tobytes(), []).append(row)
    return [(numbers[group[0]], np.array(group)) for group in groups.values()]
