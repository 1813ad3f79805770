"""The state of one search: its random numbers, its budget and the best policy so far."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from optimizer.problem.budget import polish_width
from optimizer.problem.result import Improvement, Stage
from optimizer.readers.batches import Model
from solvers.base.arrays import BoolArray, FloatArray

Progress = Callable[[str, float], None]
PROVED_GAP = 1e-7  # A cost this near to a proved bound ends the search.


@dataclass(frozen=True, slots=True, order=True)
class Candidate:
    """A solved point. The lesser candidate is the better: by violation first, then by cost."""

    violation: float  # Infinite for a point that is not a valid model.
    cost: float
    inside: bool = field(compare=False)
    point: FloatArray = field(compare=False)
    reading: FloatArray = field(compare=False)

    @property
    def valid(self) -> bool:
        return self.violation < math.inf

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    def beats(self, other: "Candidate", share: float) -> bool:
        """Whether this is better than `other` by more than `share` of what separates them."""
        if self.feasible and other.feasible:
            return _clearly_below(self.cost, other.cost, share)
        if _clearly_below(self.violation, other.violation, share):
            return True
        return self.violation == other.violation and _clearly_below(self.cost, other.cost, share)


class Run:
    """Effort is counted in the model's nominal seconds, never by the clock, so that runs repeat."""

    def __init__(self, model: Model, seed: int, budget: float, progress: Progress | None) -> None:
        self.model = model
        self.space = model.space
        self.scorer = model.scorer
        self.random = np.random.default_rng(seed)
        self.budget = budget
        self.width = polish_width(budget, model.prices.row)  # Most variables for one list.
        self.least_cost = -math.inf  # No policy that meets the targets costs less.
        self.pinned: set[int] = set()  # Axes that the polish leaves as they are.
        self.evaluations = 0
        self.stages: list[Stage] = []
        self.history: list[Improvement] = []
        nowhere = np.full(len(self.scorer.columns), np.nan)
        self.best = Candidate(math.inf, math.inf, False, np.zeros(self.space.size), nowhere)
        self._progress = progress
        self._stage = ""
        self._limit = budget
        self._shown = 0.0

    @property
    def proved(self) -> bool:
        """Whether no policy can beat the best one."""
        cost = self.best.cost
        return self.best.feasible and not _clearly_below(self.least_cost, cost, PROVED_GAP)

    @property
    def left(self) -> float:
        """The work that the current stage may still do."""
        return self._limit - self.model.work

    @contextmanager
    def stage(self, name: str, share: float) -> Iterator[None]:
        """Record a stage, which may use `share` of the budget that is left."""
        before = self.evaluations
        self._stage = name
        self._limit = self.model.work + share * max(self.budget - self.model.work, self.budget / 10)
        self._report()
        yield
        self.stages.append(Stage(name, self.evaluations - before, *self._standing()))

    def read(self, points: FloatArray) -> tuple[FloatArray, BoolArray]:
        """Solve points that are no candidates, such as the probes of a gradient."""
        self.evaluations += len(points)
        if self.model.work > (self._shown + 0.01) * self.budget:
            self._report()
        return self.model.read(points)

    def evaluate(self, points: FloatArray) -> list[Candidate]:
        return self.judge(points, *self.read(points))

    def judge(self, points: FloatArray, readings: FloatArray, valid: BoolArray) -> list[Candidate]:
        """Score points that have been solved, and keep the best if it is a new one."""
        scores = self.scorer.score(readings)
        violations = np.where(valid, scores.violation, math.inf).tolist()
        rows = violations, scores.cost.tolist(), scores.inside.tolist(), points, readings
        candidates = [Candidate(*row) for row in zip(*rows, strict=True)]
        if (best := min(candidates)) < self.best:
            self.adopt(best)
        return candidates

    def evaluate_one(self, point: FloatArray) -> Candidate:
        return self.evaluate(point[None])[0]

    def adopt(self, candidate: Candidate) -> None:
        worth_noting = candidate.beats(self.best, 1e-6) or not self.history
        self.best = candidate
        if not worth_noting:
            self.history.pop()
        self.history.append(Improvement(self.evaluations, *self._standing()))

    def _standing(self) -> tuple[float | None, bool]:
        return self.scorer.objective(self.best.reading), self.best.feasible

    def _report(self) -> None:
        self._shown = self.model.work / self.budget
        if self._progress is not None:
            self._progress(self._stage, min(self._shown, 0.99))


def distinct(candidates: Iterable[Candidate], share: float = 1e-6) -> list[Candidate]:
    """Return the valid candidates, best first, keeping one of those that score alike."""
    kept: list[Candidate] = []
    for candidate in sorted(candidates):
        if candidate.valid and (not kept or kept[-1].beats(candidate, share)):
            kept.append(candidate)
    return kept


def _clearly_below(value: float, other: float, share: float) -> bool:
    return value < other - share * abs(other) if math.isfinite(other) else value < other
