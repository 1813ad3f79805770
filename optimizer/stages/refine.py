"""Moves that a gradient cannot make: to other whole numbers, and out of a local optimum."""

import itertools
import math

import numpy as np

from objectives.ranking import Candidate, best_distinct
from optimizer.stages.polish import CLOSE, ROUGH, THOROUGH, Precision, polish
from optimizer.stages.state import SearchState
from solvers.base.arrays import FloatArray

LISTED_IN_FULL = 40  # A whole range with up to this many values has every one of them tried.
PROMISING = 5e-3  # A rough polish that ends within this share of the best earns a thorough one.
ELITE = 6
GAIN = 1e-7  # A step that gains a smaller share is not worth following.


def list_all(state: SearchState) -> None:
    """Solve every policy of a space whose ranges are all whole, unless that takes too long."""
    grids = [
        [axis.coordinate(value) for value in range(int(axis.low), int(axis.high) + 1)]
        for axis in state.space.axes
    ]
    points = np.array(list(itertools.product(*grids)))
    chunks = np.array_split(points, math.ceil(len(points) / 256))
    solved = 0
    for chunk in chunks:
        solved += len(state.evaluate(chunk, least=0 if solved else 1))
    state.listed = solved == len(points)


def finish(
    state: SearchState, start: Candidate, *, in_full: bool = False, precision: Precision = THOROUGH
) -> Candidate:
    """Polish to the end, and walk the whole numbers and the jumps for as long as that gains."""
    best = polish(state, start, precision)
    axes = state.space.axes
    walked = [i for i, axis in enumerate(axes) if axis.whole or axis.jumps]
    while walked:
        before = best
        for index, direction in itertools.product(walked, (1, -1)):
            axis = axes[index]
            listed = in_full and axis.whole and axis.high - axis.low <= LISTED_IN_FULL
            best = _walk(state, best, index, direction, LISTED_IN_FULL if listed else 2)
        if not best.beats(before, GAIN):
            break
        best, in_full = polish(state, best, precision), False
    return best


def polish_starts(state: SearchState, candidates: list[Candidate], count: int) -> list[Candidate]:
    """Polish a spread of the best candidates roughly, and the best result of that in full."""
    starts = best_distinct(candidates, 1e-3)[:count]
    reserve = state.left / 2
    found = []
    for start in starts:
        found.append(polish(state, start, ROUGH))
        if state.left < reserve or state.proved:
            break
    return [*found, finish(state, state.best, in_full=True)]


def restart(state: SearchState, known: list[Candidate], patience: int) -> None:
    """Polish fresh shapes and shaken optima until `patience` of them in a row gain nothing."""
    elite = best_distinct(known, 1e-4)[:ELITE]
    failures = 0
    while failures < patience and state.left > 0 and not state.proved:
        before = state.best
        if failures % 3 == 2 or not elite:
            start = _fresh(state)
        else:
            parent = elite[int(len(elite) * state.random.random() ** 3)]
            start = state.evaluate_one(_shaken(state, parent.point))
        found = polish(state, start, ROUGH, crossing=bool(failures % 2))
        is_new = all(found.beats(e, 1e-5) or e.beats(found, 1e-5) for e in elite)
        if is_new and not before.beats(found, PROMISING):
            found = polish(state, found, CLOSE)
        if found.beats(before, 1e-6):
            found = finish(state, found)
        elite = best_distinct([*elite, found], 1e-4)[:ELITE]
        failures = 0 if state.best.beats(before, 1e-5) else failures + 1


def _walk(
    state: SearchState, start: Candidate, index: int, direction: int, patience: int
) -> Candidate:
    """Step one axis on, polishing the others, until `patience` steps in a row gain nothing."""
    axis = state.space.axes[index]
    best = here = start
    value, stride, failures = axis.value(start.point[index]), 1, 0
    while failures < patience and state.left > 0 and not state.proved:
        if value == (axis.high if direction > 0 else axis.low):
            break
        value = min(max(value + direction * stride, axis.low), axis.high)
        moved = state.evaluate_one(state.space.with_number(here.point, index, value))
        found = polish(state, moved, ROUGH, crossing=False)
        here = found if found.valid else here
        if found.beats(best, GAIN):
            best, failures = found, 0
            stride *= 1 if patience == LISTED_IN_FULL else 2
        elif stride > 1:  # A long stride overshot: go on from the best in single steps.
            here, value, stride = best, axis.value(best.point[index]), 1
        else:
            failures += 1
    return best


def _fresh(state: SearchState) -> Candidate:
    """Return the best of a few random shapes; the fewer, the further afield."""
    count = int(state.random.choice([1, 4, 16]))
    shapes = state.random.random((count, len(state.space.shape_names)))
    return min(state.evaluate(state.space.shaped(shapes)))


def _shaken(state: SearchState, point: FloatArray) -> FloatArray:
    """Return `point` with one range or one list changed."""
    space, random = state.space, state.random
    fresh = space.shaped(random.random((1, len(space.shape_names))))[0]
    if space.axes and (not space.lists or random.random() < 0.3):
        chosen = np.zeros(space.size, dtype=bool)
        chosen[random.integers(len(space.axes), size=random.integers(1, 3))] = True
        reach = random.choice([0.03, 0.2, 1.0])
        return np.where(chosen, point + reach * (fresh - point), point)
    index = int(random.integers(len(space.lists)))
    entries, span = space.lists[index]
    values, other = entries.values(point[span]), entries.values(fresh[span])
    busy = np.flatnonzero(entries.changes(values) > 1e-6)
    place = int(random.choice(busy)) if busy.size else int(random.integers(entries.size))
    levels = np.arange(entries.size)
    step = int(random.choice([-2, -1, -1, 1, 1, 2]))
    match random.integers(6):
        case 0:  # Swap an entry with a neighbour.
            pair = np.clip([place, place + step], 0, entries.size - 1)
            levels[pair] = levels[pair[::-1]]
        case 1:  # Slide everything from one entry on.
            levels[max(place + min(step, 0), 0) :] -= step
        case 2:  # Stretch or squeeze the whole list.
            levels = np.round(levels * random.uniform(0.7, 1.4)).astype(np.int64)
        case 3:  # Give an entry its neighbour's value.
            levels[place] += step
        case 4:  # Take the levels on one side of an entry from a fresh shape.
            values = np.where((levels >= place) == (step > 0), other, values)
        case _:
            values = values + random.uniform(0, 0.5) * (other - values)
    return space.with_list(point, index, values[np.clip(levels, 0, entries.size - 1)])
