"""Search on quick approximations of the costly metrics, then correct the answer on exact ones.

A quantile from a fixed, small number of terms is some ten times as quick as the exact one, and
smooth in the policy. Its error changes slowly, so one exact solve removes it nearby.
"""

from dataclasses import replace

import numpy as np

from objectives.ranking import Candidate
from optimizer.stages.line import cross
from optimizer.stages.polish import CLOSE
from optimizer.stages.refine import finish
from optimizer.stages.state import SearchState
from solvers.base.arrays import BoolArray, FloatArray

APPROXIMATE_SHARE = 0.8  # Of the budget that is left.
CORRECTIONS = 5
SETTLED = 1e-5  # A correction that changes the cost by a smaller share is the last.


class ApproximateState(SearchState):
    """Its candidates only guide the search. The result and the record are those of `exact`."""

    is_approximate = True

    def __init__(self, exact: SearchState) -> None:
        work = exact.reader.work
        budget = work + APPROXIMATE_SHARE * max(exact.budget - work, 0.0)
        super().__init__(exact.reader, 0, budget, exact.progress)
        self.exact, self.random, self.least_cost = exact, exact.random, exact.least_cost
        self.offsets = np.zeros(len(self.scorer.columns))  # Added to each reading.

    def record(self, name: str) -> None:
        self.hand_over()
        self.exact.record(name)

    def hand_over(self) -> None:
        self.exact.evaluations += self.evaluations
        self.exact.trials, self.evaluations = self.trials, 0

    def shift(self, candidate: Candidate, reading: FloatArray) -> Candidate:
        """Change the offsets so that `candidate` has this reading, and start afresh from it."""
        with np.errstate(invalid="ignore"):
            change = reading - candidate.reading
        self.offsets += np.where(np.isfinite(change), change, 0.0)
        self.best = replace(self.best, violation=np.inf)
        return self.rank(candidate.point[None], reading[None], np.ones(1, dtype=bool))[0]

    def _read_chunk(self, points: FloatArray) -> tuple[FloatArray, BoolArray]:
        readings, valid = super()._read_chunk(points)
        return readings + self.offsets, valid


def correct(rough: ApproximateState) -> None:
    """Leave in the exact state the best policy that lies beside the approximate optimum."""
    state, guess = rough.exact, rough.best
    tried: list[Candidate] = []
    with state.stage("correction", 1.0), rough.up_to(state.ceiling):
        rough.allow(state.left / 2)
        for number in range(CORRECTIONS if guess.valid else 0):
            tried.append(found := state.evaluate_one(guess.point))
            gap = found.beats(guess, SETTLED) or guess.beats(found, SETTLED)
            if not found.valid or (not gap and _lands(rough, found, guess)):
                break
            # The corrections may close in from outside the targets. Twice the step crosses over.
            stride = 2 if number and not any(each.feasible for each in tried) else 1
            with np.errstate(invalid="ignore"):
                aim = found.reading + (stride - 1) * np.nan_to_num(found.reading - guess.reading)
            guess = finish(rough, rough.shift(guess, aim), precision=CLOSE)
            rough.hand_over()
            if any(np.array_equal(guess.point, each.point) for each in tried):
                break
        cheaper = [each for each in tried if not each.feasible and each.cost < state.best.cost]
        if cheaper and (inside := min(tried)).feasible:
            cross(state, inside, min(cheaper), SETTLED)


def _lands(rough: ApproximateState, found: Candidate, guess: Candidate) -> bool:
    """Whether no target has more room than the approximation gave it."""
    gained = np.diff(rough.scorer.room(np.array([guess.reading, found.reading])), axis=0)
    return not (gained > SETTLED).any()
