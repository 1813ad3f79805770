"""Moves for a judge whose figures are steps, with no gradient, as those of a replay are.

The main one stretches the whole dropping function along the queue, which trades loss for delay.
Random steps then bend its shape.
"""

import math
from typing import Any

import numpy as np

from objectives.ranking import Candidate
from optimizer.stages.fitting import fitted_to_stretch
from optimizer.stages.state import SearchState
from solvers.model.build import Table
from solvers.model.disciplines.base import discipline_of
from solvers.model.families.base import family_of


def attempt(state: SearchState, table: Table, rival: Candidate | None = None) -> Candidate:
    """Judge the space's nearest policy to `table`."""
    return state.attempt(state.space.point(table), rival)


def climb(state: SearchState, start: Candidate, step: float, least: float) -> None:
    """Stretch or shrink by e^step while that helps, then halve the step."""
    best, scale, direction = start, 0.0, 1
    while step >= least:
        for turn in (direction, -direction):
            factor = math.exp(scale + turn * step)
            capacity = state.reader.judge.capacity
            table: Table = stretched(start.policy, factor, capacity)
            table = fitted_to_stretch(state.space, table, factor, capacity)
            if (found := attempt(state, table, best)) < best:
                best, scale, direction = found, scale + turn * step, turn
                break
        else:
            step /= 2


def bisect(state: SearchState, good: Candidate, bad: Candidate, steps: int = 8) -> None:
    """Walk from a policy that meets the targets towards a cheaper one that does not."""
    inside, outside = state.space.point(good.policy), state.space.point(bad.policy)
    for _ in range(steps):
        middle = (inside + outside) / 2
        feasible = state.attempt(middle, state.best).feasible
        inside, outside = (middle, outside) if feasible else (inside, middle)


def bend(state: SearchState) -> None:
    """Take random steps in the ranges: a (1 + 1) evolution strategy with the one-fifth rule."""
    count, spread = len(state.space.axes), 0.05
    random = np.random.default_rng(state.reader.seed)
    for _ in range(math.ceil(state.left / state.reader.times.row) if count else 0):
        before, point = state.best, state.space.point(state.best.policy)
        point[:count] += spread * random.standard_normal(count)
        state.attempt(np.clip(point, 0, 1), before)
        spread = min(spread * 1.5, 0.3) if state.best < before else spread * 0.9
        spread = spread if spread > 0.002 else 0.1


def stretched(policy: dict[str, Any], factor: float, capacity: int) -> dict[str, Any]:
    """Return the policy with its drops acting on a queue `factor` times as long."""
    if discipline := discipline_of(policy):
        return {"discipline": discipline.stretched(policy["discipline"], factor)}
    dropping = family_of(policy).stretched(policy.get("dropping", {}), factor, capacity)
    if renovation := policy.get("renovation"):
        policy = policy | {"renovation": _stretched_renovation(renovation, factor)}
    return policy | {"dropping": dropping} if dropping else policy


def _stretched_renovation(renovation: dict[str, Any], factor: float) -> dict[str, Any]:
    """Scale `keep` along both of its axes. A law q instead removes less often, or more."""
    if "q" in renovation:
        weights = np.array(renovation["q"], dtype=np.float64)
        weights[0] *= factor**2  # TCP's window goes as 1 / √loss.
        return renovation | {"q": (weights / weights.sum()).tolist()}
    keep = np.array(renovation["keep"], dtype=np.float64)
    levels = np.arange(math.ceil(keep.size * factor) + 1)
    kept = factor * np.interp(levels / factor, np.arange(keep.size), keep)
    return renovation | {"keep": np.minimum(kept.round(9), levels).tolist()}
