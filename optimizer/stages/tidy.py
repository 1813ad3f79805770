"""Make the answer plain: no rounding noise, needless digits or entries never reached."""

import math
from collections.abc import Iterable

import numpy as np

from objectives.ranking import Candidate
from optimizer.space.axes import snapped
from optimizer.stages.polish import Precision, land, polish
from optimizer.stages.state import SearchState
from solvers.base.arrays import FloatArray

PLAINNESS_SLACK = 1e-8  # The share of the cost that plainness may take.
RETUNING = Precision(rounds=2, iterations=20, tolerance=1e-10)
TIDY_SHARE, LEAST_SECONDS = 0.12, 0.5  # Of the budget, which tidying may take on top of it.
MOST_TRIES = 48  # Of one kind of change to a list.


def tidy(state: SearchState) -> Candidate:
    """Return the plainest candidate found that is as good as the best."""
    tidier = _Tidier(state)
    reals = [index for index, axis in enumerate(state.space.axes) if not axis.whole]
    with state.up_to(state.reader.work + max(TIDY_SHARE * state.budget, LEAST_SECONDS)):
        for index in range(len(state.space.lists)):
            tidier.simplify_list(index)
        if len(reals) > 1 and state.best.feasible:
            for index in reversed(reals):
                tidier.make_level_whole(index)
        for index in reals:
            tidier.shorten_number(index)
    return tidier.plain


class _Tidier:
    def __init__(self, state: SearchState) -> None:
        self.state, self.space = state, state.space
        self.best = self.plain = state.best

    def simplify_list(self, index: int) -> None:
        entries, span = self.space.lists[index]
        times = self.state.reader.times
        tries = int(min(max(self.state.budget / (50 * (times.call + times.row)), 3), MOST_TRIES))
        values = entries.values(self.plain.point[span])
        places = _places(entries.changes(values), tries)
        self._try_lists(
            index, (s for place in places for s in entries.shortened(values, place + 1))
        )
        values = entries.values(self.plain.point[span])
        self._try_lists(index, (entries.late_start(values, place) for place in places[::-1]))
        values = entries.values(self.plain.point[span])
        self._try_lists(index, (snapped(values, size) for size in (1e-4, 1e-6, 1e-9)))

    def make_level_whole(self, index: int) -> None:
        """Many RED curves are one policy. Prefer one that survives a device's whole thresholds."""
        axis, value = self.space.axes[index], self._number(index)
        if not axis.level:
            return
        self.state.pinned.add(index)
        whole = math.ceil(value) if axis.jumps else math.floor(value)
        if whole != value:
            moved = self.state.evaluate_one(self.space.with_number(self.plain.point, index, whole))
            if not self._accept(polish(self.state, moved, RETUNING, crossing=False)):
                self.state.pinned.remove(index)

    def shorten_number(self, index: int) -> None:
        axis, value = self.space.axes[index], self._number(index)
        rounded = [float(f"{value:.{digits}g}") for digits in (1, 2, 3, 4)]
        for number in dict.fromkeys([round(value), math.floor(value), *rounded]):
            if axis.low <= number <= axis.high:
                point = self.space.with_number(self.plain.point, index, number)
                if self._accept(self.state.evaluate_one(point)):
                    return

    def _number(self, index: int) -> float:
        return float(self.space.numbers(self.plain.point[None])[0, index])

    def _try_lists(self, index: int, lists: Iterable[FloatArray]) -> None:
        """Take the first of `lists` that is as good, unless the present one comes first."""
        entries, span = self.space.lists[index]
        present = entries.values(self.plain.point[span])
        for values in lists:
            if np.array_equal(values, present):
                return
            found = self.state.evaluate_one(self.space.with_list(self.plain.point, index, values))
            # A change too small to cost anything may still step over a target that binds.
            if self.best.inside and not found.inside and found.violation < 1e-5:
                found = land(self.state, found, keeping_zeros=True)
            if self._accept(found):
                return

    def _accept(self, found: Candidate) -> bool:
        as_good = found.valid and not self.best.beats(found, PLAINNESS_SLACK)
        if accepted := as_good and (found.inside or not self.best.inside):
            self.plain = found
        return accepted


def _places(changes: FloatArray, most: int) -> list[int]:
    """Return the first level and those at which a list changes, thinned evenly to `most`."""
    places = np.union1d([0], np.flatnonzero(changes))
    kept = np.unique(np.linspace(0, len(places) - 1, most).round().astype(np.int64))
    return [int(place) for place in places[kept]]
