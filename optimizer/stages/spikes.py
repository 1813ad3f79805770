"""The simplest renovation: remove either no packet or one fixed number of them."""

import numpy as np

from objectives.ranking import Candidate
from optimizer.stages.line import narrow
from optimizer.stages.polish import Precision, polish
from optimizer.stages.state import SearchState

PLACES = 8
MASS_ONLY = Precision(rounds=1, iterations=8, tolerance=1e-5)
FIRST_REMOVED = 1.0  # Packets for each service, at the start of a spike's polish.


def best_spikes(state: SearchState, index: int) -> list[Candidate]:
    """Return the best policy at each place tried, where the list `index` is a single spike.

    The rest of the policy starts from the best so far, and its ranges move with the spike's mass.
    """
    space, base = state.space, state.best.point
    entries, span = space.lists[index]
    found: dict[float, Candidate] = {}

    def at(place: float) -> Candidate:
        law, level = np.zeros(entries.size), int(place)
        law[level] = min(FIRST_REMOVED / level, 0.3)
        law[0] = 1 - law[level]
        start = state.evaluate_one(space.with_list(base, index, law))
        state.pinned = set(range(len(space.axes), space.size)) - {span.start, span.start + level}
        try:
            return polish(state, start, MASS_ONLY)
        finally:
            state.pinned = set()

    reserve = state.left / 2
    for place in np.unique(np.geomspace(1, entries.size - 1, PLACES).round()).tolist():
        found[place] = at(place)
        if state.left < reserve:
            break
    narrow(state, at, found, whole=True)
    return sorted(found.values())
