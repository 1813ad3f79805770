"""Search on quick approximations of the costly metrics, then correct the answer on exact ones.

A quantile from a fixed, small number of terms is some ten times as quick as the exact one, and
smooth in the policy. Its error changes slowly, so one exact solve removes it nearby.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from objectives.ranking import Candidate
from optimizer.stages.line import cross, least_room, search_range
from optimizer.stages.polish import CLOSE
from optimizer.stages.refine import finish
from optimizer.stages.state import SearchState
from solvers.base.arrays import BoolArray, FloatArray

APPROXIMATE_SHARE = 0.8  # Of the budget that is left.
CORRECTIONS = 6
LANDED = 1e-6  # The share of the cost to which the answer lands on its targets.
AMPLE_ROOM = 0.01  # A target with more room does not shape the optimum.


class ApproximateState(SearchState):
    """Its candidates only guide the search, so neither they nor its stages are reported."""

    is_approximate = True

    def __init__(self, exact: SearchState) -> None:
        work = exact.reader.work
        budget = work + APPROXIMATE_SHARE * max(exact.budget - work, 0.0)
        super().__init__(exact.reader, 0, budget, exact.progress)
        self._exact, self.random, self.least_cost = exact, exact.random, exact.least_cost
        self.guide, self.point_seconds = exact.guide, exact.point_seconds
        self.offsets = np.zeros(len(self.scorer.columns))  # Added to each reading.

    def shift(self, candidate: Candidate, reading: FloatArray) -> Candidate:
        """Change the offsets so that `candidate` has this reading, and start afresh from it."""
        with np.errstate(invalid="ignore"):
            change = reading - candidate.reading
        self.offsets += np.where(np.isfinite(change), change, 0.0)
        self.best = replace(self.best, violation=np.inf)
        return self.rank(candidate.point[None], reading[None], np.ones(1, dtype=bool))[0]

    def _read_chunk(self, points: FloatArray) -> tuple[FloatArray, BoolArray]:
        readings, valid = super()._read_chunk(points)
        self._exact.evaluations += len(points)
        return readings + self.offsets, valid


def search_approximately(state: SearchState, explore: Callable[[SearchState], None]) -> None:
    """Explore on approximations, and leave in `state` the best exact policy beside the optimum."""
    rough = ApproximateState(state)
    with state.stage("approximate", 1.0):
        with rough.up_to((rough.budget + state.ceiling) / 2):
            explore(rough)
        state.trials, state.was_cut_short = rough.trials, rough.was_cut_short
        state.ceiling = max(
            state.ceiling, state.reader.work + (1 - APPROXIMATE_SHARE) * state.budget
        )
        with rough.up_to(state.ceiling):
            _correct(state, rough)
            # Approximations blur a jump of the delay's law, so an answer there may stop short.
            is_line = state.space.size == 1 and math.isinf(state.space.count)
            if is_line and state.space.axes and least_room(state, state.best) <= 0 < state.left:
                search_range(state)


def _correct(state: SearchState, rough: ApproximateState) -> None:
    guess, tried = rough.best, list[Candidate]()
    while guess.valid and len(tried) < CORRECTIONS:
        tried.append(found := state.evaluate_one(guess.point))
        sides = {each.feasible for each in tried}
        if not found.valid or _is_right(rough, guess, found) or len(tried) > len(sides) == 2:
            break
        aim = found.reading
        if len(tried) > len(sides):  # They close in from one side. Twice the step crosses over.
            with np.errstate(invalid="ignore"):
                aim = aim + np.nan_to_num(found.reading - guess.reading)
        rough.allow((state.ceiling - state.reader.work) / 5)
        guess = finish(rough, rough.shift(guess, aim), precision=CLOSE)
        if np.array_equal(guess.point, found.point):
            break
    outside = [each for each in tried if not each.feasible and each.cost < state.best.cost]
    if outside and min(tried).feasible:
        cross(state, min(tried), min(outside), LANDED)


def _is_right(rough: ApproximateState, guess: Candidate, found: Candidate) -> bool:
    """Whether the approximation was right about each target that matters there."""
    guessed, real = rough.scorer.room(np.array([guess.reading, found.reading]))
    is_slack = (np.minimum(guessed, real) > AMPLE_ROOM) & ~rough.scorer.equalities
    is_same = ~(np.abs(guessed - real) > LANDED / 100)
    return found.feasible == guess.feasible and bool((is_slack | is_same).all())
