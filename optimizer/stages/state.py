"""The state of one search: its random numbers, its budget and the best policy so far."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from objectives.ranking import Candidate, clearly_below
from optimizer.judges.base import FEW_LOSSES, FURTHER_SEEDS, TRIAL_PACKETS
from optimizer.problem.budget import STEP_SECONDS, is_inverted, polish_width
from optimizer.problem.result import Improvement, Progress, Stage
from optimizer.readers.reader import INVALID, Reader
from optimizer.space.space import Space
from solvers.base.arrays import BoolArray, FloatArray
from solvers.base.metering import metered
from solvers.model.build import Table
from solvers.model.metrics.base import Metrics

PROVED_GAP = 1e-7  # A cost this near to a proved bound ends the search.
COUNTED_SHARE = 0.6  # Of a forecast time. The rest passes outside the kernels.
MOST_AT_ONCE = 16  # Of the policies that are solved one by one, between two looks at the budget.


class BudgetSpentError(Exception):
    """Ends the stages of a search, wherever they are. The best policy so far stands."""


class SearchState:
    """Effort is counted in nominal seconds, never by the clock, so that searches repeat."""

    is_approximate = False

    def __init__(self, reader: Reader, seed: int, budget: float, progress: Progress | None) -> None:
        self.reader = reader
        self.scorer = reader.scorer
        self.random = np.random.default_rng(seed)
        self.budget = budget
        self.ceiling = math.inf  # Stages end in good order at their share. This work ends any.
        self.was_cut_short = False
        self.point_seconds = reader.point_seconds  # What to expect of one more policy.
        self.guide: SearchState | None = None  # Of a quick problem with the same space and targets.
        self.width = polish_width(budget, reader.times.row)  # Most variables for one list.
        self.least_cost = -math.inf  # No policy that meets the targets costs less.
        self.pinned: set[int] = set()  # Coordinates that the polish leaves as they are.
        self.listed = False  # Whether every policy of the space was solved.
        self.trials: list[Any] = []  # Optuna's, for its storage.
        self.evaluations = 0
        self.stages: list[Stage] = []
        self.history: list[Improvement] = []
        self._figures: dict[str, Metrics | None] = {}  # Of each policy that `attempt` has judged.
        self._confirmed: dict[str, float] = {}  # Its violation on the further figures.
        nowhere = np.full(len(self.scorer.columns), np.nan)
        self._nowhere = Candidate(math.inf, math.inf, False, np.zeros(reader.space.size), nowhere)
        self.space, self.best, self._best_before = reader.space, self._nowhere, self._nowhere
        self.progress = progress
        self._stage = ""
        self._limit = budget
        self._shown = 0.0
        self._row_seconds = budget / 50  # Of the latest policies. The first is solved on its own.

    @property
    def proved(self) -> bool:
        """Whether no policy can beat the best one."""
        cost = self.best.cost
        return self.best.feasible and not clearly_below(self.least_cost, cost, PROVED_GAP)

    @property
    def needs_model(self) -> bool:
        """Whether a target is on a loss that a simulation cannot see, as 1e-9 is. The model can."""
        return self.reader.judge.modelled_traffic and any(
            self.reader.judge.known[target.metric].kind == "loss"
            and target.bound * TRIAL_PACKETS < FEW_LOSSES
            for target in self.scorer.goal.targets
        )

    @property
    def left(self) -> float:
        """The work that the current stage may still do."""
        return self._limit - self.reader.work

    @contextmanager
    def stage(self, name: str, share: float) -> Iterator[None]:
        """Record a stage, which may use `share` of the budget that is left."""
        self._stage = name
        self.allow(share * max(self.budget - self.reader.work, self.budget / 10))
        self.report()
        try:
            yield
        finally:
            self.record(name)

    @contextmanager
    def up_to(self, work: float) -> Iterator[None]:
        """Leave the block once so much work has been done in all, whatever a solve costs."""
        before, self.ceiling = self.ceiling, work
        with suppress(BudgetSpentError):
            yield
        self.ceiling = before

    def allow(self, work: float) -> None:
        """Let the current stage do so much more work."""
        self._limit = self.reader.work + work

    def record(self, name: str) -> None:
        """End a stage, which has done the evaluations since the last one."""
        spent = self.evaluations - sum(stage.evaluations for stage in self.stages)
        self.stages.append(Stage(name, spent, *self._standing()))

    def open(self, space: Space, trials: int) -> None:
        """Go on in another space, from nothing, with the time for so many trials."""
        self._best_before = min(self._best_before, self.best)
        self.space, self.best = space, self._nowhere
        self.allow((trials - 0.5) * self.reader.times.row)

    def start_afresh(self, trials: int) -> None:
        """Forget the best policy, whose figures were only rough, and allow so many trials."""
        self.open(self.space, trials)
        self._best_before = self._nowhere

    def read(self, points: FloatArray) -> tuple[FloatArray, BoolArray]:
        """Solve points that are no candidates, such as the probes of a gradient."""
        readings, valid = zip(*map(self._read_chunk, self._chunks(points)), strict=True)
        return np.concatenate(readings), np.concatenate(valid)

    def evaluate(self, points: FloatArray, *, least: float = math.inf) -> list[Candidate]:
        """Solve and score the points. Beyond the `least`, stop when the stage has no work left."""
        found: list[Candidate] = []
        for chunk in self._chunks(points):
            if len(found) >= least and self.left <= 0:
                break
            found += self.rank(chunk, *self._read_chunk(chunk))
        return found

    def _chunks(self, points: FloatArray) -> Iterator[FloatArray]:
        """Off the solver's fast path a policy may take far longer than foreseen, so take few."""
        while len(points):
            few = min(max(int(self.budget / 50 / self._row_seconds), 1), MOST_AT_ONCE)
            size = few if self.is_metered else len(points)
            yield points[:size]
            points = points[size:]

    @property
    def is_metered(self) -> bool:
        """Whether policies are solved one by one, by solvers that count their steps."""
        return self.reader.judge.smooth and self.reader.times.least_row > 0

    @property
    def can_approximate(self) -> bool:
        return self.reader.judge.queue is not None and is_inverted(self.reader.wanted)

    def _read_chunk(self, points: FloatArray) -> tuple[FloatArray, BoolArray]:
        reader, before = self.reader, self.reader.work
        if before > self.ceiling and (self.best.valid or reader.refusal):
            self.was_cut_short = True
            raise BudgetSpentError
        self.evaluations += len(points)
        if before > (self._shown + 0.01) * self.budget:
            self.report()
        if not self.is_metered:
            return reader.read(points)
        with metered(approximate=self.is_approximate) as meter:
            found = reader.read(points)
        # The forecast goes by the problem alone, and the solvers' count by each policy.
        reader.work += max(STEP_SECONDS * meter.steps - COUNTED_SHARE * (reader.work - before), 0)
        self._row_seconds = max((reader.work - before) / len(points), self._row_seconds / 4)
        return found

    def rank(self, points: FloatArray, readings: FloatArray, valid: BoolArray) -> list[Candidate]:
        """Score points that have been solved, and keep the best if it is a new one."""
        candidates = self.scorer.score(points, readings, valid)
        if (best := min(candidates)) < self.best:
            self.adopt(best)
        return candidates

    def evaluate_one(self, point: FloatArray) -> Candidate:
        return self.evaluate(point[None])[0]

    def attempt(self, point: FloatArray, rival: Candidate | None = None) -> Candidate:
        """Judge one point where trials are costly or noisy: never twice, and with confirmation.

        A policy that beats neither `rival` nor the best so far needs none.
        """
        table = self.space.table(point)
        if (key := repr(table)) not in self._figures:
            self.evaluations += 1
            self.reader.work += self.reader.times.row
            try:
                self._figures[key] = self.reader.solve(table)[0]
            except INVALID:
                self._figures[key] = None
        found = self._scored(point, self._figures[key])
        if found.valid and (rival is None or found < max(rival, self.best)):
            if key not in self._confirmed:
                self._confirmed[key] = self._further_violation(found, table)
            found = replace(found, violation=max(found.violation, self._confirmed[key]))
        found = replace(found, policy=table, metrics=self._figures[key] or {})
        if found < self.best or self.best is self._nowhere:
            self.adopt(found)
        return found

    def _scored(self, point: FloatArray, metrics: Metrics | None) -> Candidate:
        reading = self.scorer.reading([metrics or {}])
        return self.scorer.score(point[None], reading[None], np.array([metrics is not None]))[0]

    def _further_violation(self, found: Candidate, table: Table) -> float:
        """Return the worst violation under further seeds and, where it holds, on the model."""
        judge, names, further = self.reader.judge, self.reader.wanted[0], []
        if found.feasible and self.scorer.targets and judge.is_noisy(table):
            seeds = range(self.reader.seed + 1, self.reader.seed + 1 + FURTHER_SEEDS)
            further = [judge.figures(table, names, seed) for seed in seeds]
        if self.needs_model and judge.exact_twin(table) != table:
            further.append(judge.solve(table, names)[0])
        return max((self._scored(found.point, each).violation for each in further), default=0.0)

    def adopt(self, candidate: Candidate) -> None:
        worth_noting = candidate.beats(min(self.best, self._best_before), 1e-6) or not self.history
        self.best = candidate
        if self._best_before.valid and not candidate < self._best_before:
            return
        if not worth_noting:
            self.history.pop()
        self.history.append(Improvement(self.evaluations, *self._standing()))

    def _standing(self) -> tuple[float | None, bool]:
        return self.scorer.objective(self.best.reading), self.best.feasible

    def report(self, further: float = 0.0) -> None:
        """Tell the progress, with the `further` share that a search inside this one has done."""
        self._shown = self.reader.work / self.budget
        if self.progress is not None:
            self.progress(self._stage, min(self._shown + further, 0.99))
