"""The simplest renovation: remove either no packet or one fixed number of them."""

import math
from dataclasses import replace

import numpy as np

from objectives.ranking import Candidate
from optimizer.stages.line import narrow
from optimizer.stages.polish import Precision, polish
from optimizer.stages.state import SearchState
from solvers.base.arrays import FloatArray

PLACES, GUIDED_PLACES = 5, 12
MASS_ONLY = Precision(rounds=1, iterations=8, tolerance=1e-5)
NO_REMOVAL, FIRST_WEIGHT = 0.1, 0.02  # The weights of q[0], and of the first spike that is tried.


def best_spikes(state: SearchState, index: int) -> list[Candidate]:
    """Return the best policy at each place tried, where the list `index` is a single spike.

    The rest of the policy starts from the best so far, and its ranges move with the spike's mass.
    The state's guide, if it has one, sets that mass, and each place then takes one costly solve.
    """
    space, base = state.space, state.best.point
    entries, span = space.lists[index]
    found: dict[float, Candidate] = {}

    def at(place: float) -> Candidate:
        level, point = int(place), base.copy()
        nearest = min(found, key=lambda other: abs(other - place), default=None)
        point[span] = 0
        point[span.start], point[span.start + level] = NO_REMOVAL, FIRST_WEIGHT
        if nearest is not None and found[nearest].feasible:
            point[span.start + level] = found[nearest].point[span.start + int(nearest)]
        pinned = set(range(len(space.axes), space.size)) - {span.start + level}
        if (guide := state.guide) is None:
            return _polished(state, point, pinned)
        guide.allow(math.inf)
        before = guide.reader.work
        point = _polished(guide, point, pinned).point
        state.reader.work += guide.reader.work - before
        return state.evaluate_one(point)

    # From the low end, where solves are quick, until two places in a row are worse than the best.
    count = PLACES if state.guide is None else GUIDED_PLACES
    for place in np.unique(np.geomspace(1, entries.size - 1, count).round()).tolist():
        found[place] = at(place)
        best, latest = min(found.values()), list(found.values())[-2:]
        if state.left <= 0 or (best.feasible and all(best.beats(each, 1e-3) for each in latest)):
            break
    narrow(state, at, found, entries.size - 1.0, whole=True)
    # With weights that sum to 1, every entry has room to grow.
    return [
        replace(each, point=space.with_list(each.point, index, entries.values(each.point[span])))
        for each in sorted(found.values())
    ]


def _polished(state: SearchState, point: FloatArray, pinned: set[int]) -> Candidate:
    state.pinned = pinned
    try:
        return polish(state, state.evaluate_one(point), MASS_ONLY)
    finally:
        state.pinned = set()
