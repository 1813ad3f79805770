"""Searches along a line. They need no gradient, so steps and flat stretches do no harm."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import brentq

from objectives.ranking import Candidate
from optimizer.stages.polish import AIM_INSIDE, WALL
from optimizer.stages.state import SearchState

GOLDEN = (3 - math.sqrt(5)) / 2
FEWEST_SAMPLES, MOST_SAMPLES = 3, 33
NARROW = 1e-4  # Of a real range. The polish does the rest.


def search_range(state: SearchState) -> Candidate:
    """Return the best point of a space that has one range: scan it, and narrow in on the best."""
    (axis,) = state.space.axes
    count = np.clip(state.left / 3 / state.point_seconds, FEWEST_SAMPLES, MOST_SAMPLES)
    places = np.linspace(0, 1, int(count))
    if axis.whole:
        places = np.unique(axis.values(places))

    def at(place: float) -> Candidate:
        return state.evaluate_one(np.array([axis.coordinate(place) if axis.whole else place]))

    # From the low end, where solves are quick, for as long as a third of the stage's work lasts.
    reserve, found = state.left * 2 / 3, {}
    for place in places.tolist():
        found[place] = at(place)
        if state.left < reserve and len(found) > 1 and min(found.values()).valid:
            break
    return narrow(state, at, found, float(places[-1]), whole=axis.whole)


def narrow(
    state: SearchState,
    at: Callable[[float], Candidate],
    found: dict[float, Candidate],
    end: float,
    *,
    whole: bool,
) -> Candidate:
    """Close in on the best of the places `found`, by golden sections between its neighbours.

    The line goes on to `end`, which is solved only if the best place comes to lie beside it.
    """
    while True:
        places = sorted({*found, end})
        index = places.index(place := min(sorted(found), key=found.__getitem__))
        best, sides = found[place], places[max(index - 1, 0) : index + 2]
        far = max(sides, key=lambda side: abs(side - place))
        if state.left <= 0:
            return best
        if abs(far - place) <= (1 if whole else NARROW):
            return best if sides[-1] in found else min(best, at(end))
        if not whole and best.feasible:
            cheaper = [found[side] for side in sides if found.get(side, best).cost < best.cost]
            if cheaper and (landed := cross(state, best, min(cheaper))) < best:
                return landed
        step = GOLDEN * (far - place)
        place += math.copysign(max(round(abs(step)), 1), step) if whole else step
        found[place] = at(place)


class _LandedError(Exception):
    """Leaves the root finder, once the two sides cost about the same."""


def cross(
    state: SearchState, inside: Candidate, outside: Candidate, share: float = 1e-9
) -> Candidate:
    """Return the best point between one that meets the targets and a cheaper one that does not.

    That is the root of the least room that any target has, found to `share` of the cost.
    """
    best, ends = inside, {0.0: inside, 1.0: outside}

    def room_at(place: float) -> float:
        nonlocal best, outside
        if (here := ends.get(place)) is None:
            here = state.evaluate_one((1 - place) * ends[0].point + place * ends[1].point)
            best, outside = min(best, here), outside if here.feasible else here
        room = least_room(state, here)
        if (
            best.cost - outside.cost <= share * abs(best.cost)
            or 0 < room - AIM_INSIDE <= share / 10
        ):
            raise _LandedError
        # A quantile may rest on its bound over a whole stretch, which then has to be halved.
        return -least_room(state, outside) if here.inside and room <= 0 else room - AIM_INSIDE

    if outside.valid and not state.scorer.equalities.any():
        with suppress(_LandedError):
            if room_at(0.0) > 0 > room_at(1.0):
                brentq(room_at, 0.0, 1.0, xtol=1e-12, maxiter=60, disp=False)
    return best


def least_room(state: SearchState, candidate: Candidate) -> float:
    """Return about the share of its bound by which the tightest target holds."""
    room = np.nan_to_num(state.scorer.room(candidate.reading), nan=-WALL)
    return float(room.min(initial=math.inf))
