"""Make the answer plain: no dust, no entries for levels never reached, no needless digits."""

from collections.abc import Iterable

import numpy as np

from optimizer.axes import without_dust
from optimizer.polish import land
from optimizer.run import Candidate, Run
from solvers.arrays import FloatArray

PRICE = 1e-8  # The share of the cost that plainness may take.
MOST_TRIES = 48  # Of one kind of change to a list.


def tidy(run: Run) -> Candidate:
    """Return the plainest candidate found that is as good as the best."""
    best = plain = run.best

    def acceptable(candidate: Candidate) -> bool:
        as_good = candidate.valid and not best.beats(candidate, PRICE)
        return as_good and (candidate.inside or not best.inside)

    def first_acceptable(points: Iterable[FloatArray]) -> Candidate:
        for point in points:
            if np.array_equal(point, plain.point):
                break
            if acceptable(candidate := run.evaluate_one(point)):
                return candidate
            # A change too small to cost anything may still step over a target that binds.
            near = best.feasible and candidate.violation < 1e-5 and not candidate.inside
            if near and acceptable(candidate := land(run, candidate, keeping_zeros=True)):
                return candidate
        return plain

    space = run.space
    tries = int(min(max(run.budget / (100 * run.model.prices.row), 4), MOST_TRIES))
    for index, (entries, span) in enumerate(space.lists):
        values = entries.values(plain.point[span])
        places = _places(entries.changes(values), tries)
        lists = [short for place in places for short in entries.shortened(values, place + 1)]
        plain = first_acceptable(space.with_list(plain.point, index, each) for each in lists)

        values = entries.values(plain.point[span])
        lists = [entries.late_start(values, place) for place in places[::-1]]
        plain = first_acceptable(space.with_list(plain.point, index, each) for each in lists)

        values = entries.values(plain.point[span])
        lists = [without_dust(values, size) for size in (1e-4, 1e-6, 1e-9)]
        plain = first_acceptable(space.with_list(plain.point, index, each) for each in lists)
    for index, axis in enumerate(space.axes):
        if not axis.whole:
            value = float(space.numbers(plain.point[None])[0, index])
            rounded = [round(value), *(float(f"{value:.{digits}g}") for digits in (1, 2, 3, 4))]
            inside = [each for each in dict.fromkeys(rounded) if axis.low <= each <= axis.high]
            points = (space.with_number(plain.point, index, each) for each in inside)
            plain = next(filter(acceptable, map(run.evaluate_one, points)), plain)
    return plain


def _places(changes: FloatArray, most: int) -> list[int]:
    """Return the first level and those at which a list changes, thinned evenly to `most`."""
    places = np.union1d([0], np.flatnonzero(changes))
    kept = np.unique(np.linspace(0, len(places) - 1, most).round().astype(np.int64))
    return [int(place) for place in places[kept]]
