"""The stages of one search, from few parameters to the whole vector: see `docs/search.md`."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from objectives.ranking import Candidate
from optimizer.problem.budget import EXACT_FACTOR
from optimizer.proofs.proof import Proof
from optimizer.stages.approximate import search_approximately
from optimizer.stages.line import search_range
from optimizer.stages.polish import ROUGH, THOROUGH, polish
from optimizer.stages.refine import finish, list_all, polish_starts, restart
from optimizer.stages.spikes import best_spikes
from optimizer.stages.state import SearchState
from optimizer.stages.swarm import fly
from solvers.base.arrays import FloatArray

SEED_ENTRIES = 2_000_000  # Coordinates of all seeds together, which bounds their memory.
COSTLY_LINE = 0.2  # A line search that takes this share of the budget is followed by no other.
LISTING_SHARE = 0.85  # A listing that takes longer than foreseen leaves the rest to a search.
FEWEST_SEEDS, AMPLE_EVALUATIONS = 8, 5_000
LIBRARY_EFFORT = {True: 2.0, False: 0.6}  # By whether the user has chosen one of them.
PLAIN_LISTS = 24
METHOD_STAGES = {"auto": ("swarm", "optuna"), "pso": ("swarm",), "optuna": ("optuna",)}


def take_shortcuts(state: SearchState, proof: Proof, libraries: Sequence[str]) -> list[Candidate]:
    """Try the optimum of a linear program, or else list a small space. Either may end the search.

    A library that the user asked for by name is not given the answer, unless that is `keep`.
    """
    state.least_cost = proof.least_cost
    chosen = _is_chosen(state, libraries)
    if not chosen:
        _list_if_small(state)
    return _from_program(state, proof, ("keep",) if chosen else ("keep", "d"))


def explore(
    state: SearchState, libraries: Sequence[str], effort: float, starts: Sequence[FloatArray]
) -> None:
    """Search with the named libraries, and leave the best policy in the state.

    `starts` are points to try among the first.
    """
    stages = partial(_explore, libraries=libraries, effort=effort, starts=starts)
    if state.can_approximate:
        search_approximately(state, stages)
    else:
        stages(state)
    if _is_chosen(state, libraries):
        _list_if_small(state)


def _explore(
    state: SearchState, libraries: Sequence[str], effort: float, starts: Sequence[FloatArray]
) -> None:
    space, chosen = state.space, _is_chosen(state, libraries)
    given = sorted(state.evaluate_one(start) for start in starts)
    found, share = list(given), LIBRARY_EFFORT[chosen]
    if space.size == len(space.axes) == 1:
        with state.stage("line", 0.8):
            found.append(search_range(state))
            is_costly = state.reader.work > COSTLY_LINE * state.budget
            if not libraries or (is_costly and not chosen):
                polish(state, state.best, THOROUGH)
                return
    with state.stage("seeds", 0.06):
        shapes, seeds = _sample(state, effort)
        found += seeds[:32]
    for index, (entries, _) in enumerate(space.lists):
        # On the fast path, the swarm finds these as quickly.
        if entries.spiked and entries.size > 1 and state.is_metered:
            with state.stage("spikes", 0.45):
                found += best_spikes(state, index)[:2]
    if "swarm" in libraries:
        with state.stage("swarm", 0.35 if chosen else 0.15 * _library_share(state)):
            found += _swarm(state, shapes, effort * share)
    if "optuna" in libraries and (chosen or not state.proved):
        from optimizer.stages.study import run_study  # Importing Optuna takes most of a second.

        with state.stage("optuna", 0.5 if chosen else 0.25 * _library_share(state)):
            trials = effort * share * min(4 + 3 * len(space.shape_names), 24)
            polished, state.trials = run_study(state, list(shapes[:2]), math.ceil(trials))
            found += polished
    if chosen and _is_small(state):
        return
    with state.stage("polish", 0.6):
        # A start that just misses a target ranks low, yet may lie beside the optimum.
        near_misses = [start for start in given if not start.feasible]
        found += [polish(state, start, ROUGH) for start in near_misses[:1]]
        found += polish_starts(state, found, math.ceil(effort * min(2 * space.size, 8)))
        is_unfinished = state.left <= 0
    if not state.proved:
        with state.stage("restarts", 1.0):
            if is_unfinished:
                found.append(finish(state, state.best))
            patience = effort * (5 * len(space.axes) + 45 * len(space.lists))
            # Where no stage has improved on a simpler family, more freedom seldom will.
            is_unbeaten = given and given[0].feasible and not state.best.beats(given[0], 1e-6)
            restart(state, found, math.ceil(patience / (4 if is_unbeaten else 1)))


def _is_chosen(state: SearchState, libraries: Sequence[str]) -> bool:
    return len(libraries) == 1 and state.space.size > 0


def _library_share(state: SearchState) -> float:
    """The libraries need many evaluations to be of use. With few, the polish does more."""
    return min(max(state.budget / state.point_seconds / AMPLE_EVALUATIONS, 0.2), 1.0)


def _is_small(state: SearchState) -> bool:
    """Whether there is time to solve every policy of the space."""
    seconds = state.reader.point_seconds * (EXACT_FACTOR if state.can_approximate else 1)
    return state.space.size == 0 or state.space.count * seconds <= 0.8 * state.budget


def _list_if_small(state: SearchState) -> None:
    if _is_small(state):
        with state.stage("listing", LISTING_SHARE):
            list_all(state)


def explore_noisy(state: SearchState, libraries: Sequence[str]) -> None:
    """Spend the budget on samples and on the libraries. Noise leaves no gradient to polish by."""
    space, row = state.space, state.reader.times.row
    with state.stage("seeds", 0.35):
        shapes, _ = _sample(state, 1.0)
        for index, (entries, _) in enumerate(space.lists):  # Few samples come near these.
            levels = np.unique(np.geomspace(1, entries.size, PLAIN_LISTS).round().astype(int))
            best = space.shaped(shapes[:1])[0]
            lists = (entries.plainest(level) for level in levels.tolist())
            state.evaluate(np.array([space.with_list(best, index, each) for each in lists]))
    if "swarm" in libraries:
        with state.stage("swarm", 0.7 if "optuna" in libraries else 1.0):
            count = min(max(math.isqrt(round(max(state.left, 0) / row)), 4), len(shapes))
            fly(state, shapes[:count], space.shaped, max(round(state.left / row / count), 1))
    if "optuna" in libraries:
        from optimizer.stages.study import run_study

        with state.stage("optuna", 1.0):
            _, state.trials = run_study(state, list(shapes[:4]), math.ceil(state.left / row))


def _from_program(state: SearchState, proof: Proof, keys: Sequence[str]) -> list[Candidate]:
    space = state.space
    if not (proof.optima and space.lists and space.lists[0][0].symbol in keys):
        return []
    entries = space.lists[0][0]
    with state.stage("program", 0.2):
        lists = [entries.read(optimum.tolist()) for optimum in proof.optima]
        points = np.array([space.with_list(np.zeros(space.size), 0, each) for each in lists])
        best = min(state.evaluate(points))
        return [best if state.proved else polish(state, best, THOROUGH, crossing=False)]


def _sample(state: SearchState, effort: float) -> tuple[FloatArray, list[Candidate]]:
    """Return shapes and their candidates, best first."""
    size = len(state.space.shape_names)
    most = min(state.left / state.point_seconds, SEED_ENTRIES / state.space.size)
    count = max(int(min(effort * 128 * size, most)), 16)
    strata = state.random.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    shapes = (strata + state.random.random((count, size))) / count
    # Optima lie on faces, and a corner may be the only valid or stable policy.
    corners = state.random.random((count // 8, size)).round()
    shapes = np.vstack([np.zeros(size), np.ones(size), np.unique(corners, axis=0), shapes])
    candidates = state.evaluate(state.space.shaped(shapes), least=FEWEST_SEEDS)
    order = sorted(range(len(candidates)), key=candidates.__getitem__)
    return shapes[order], [candidates[index] for index in order]


def _swarm(state: SearchState, shapes: FloatArray, effort: float) -> list[Candidate]:
    space = state.space
    affordable = state.left / state.point_seconds
    count = int(min(8 + 8 * shapes.shape[1], 48, len(shapes), max(math.sqrt(affordable), 6)))
    steps = max(int(min(effort * (10 + 5 * shapes.shape[1]), 0.7 * affordable / count)), 1)
    bests = fly(state, shapes[:count], space.shaped, steps)
    if space.lists and state.left > 0:
        points = np.array([candidate.point for candidate in bests])
        bests += fly(state, points, lambda positions: positions, steps // 2)
    return bests
