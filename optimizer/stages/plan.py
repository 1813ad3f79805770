"""The stages of one search, from few parameters to the whole vector.

program    the optimum of a linear program, where one applies; it may end the search
listing    every policy, where the ranges are whole and few
seeds      a Latin hypercube over the ranges and the shapes of the lists
swarm      pyswarms over those, and then over every entry of the lists
optuna     TPE over the ranges and shapes, each trial polished
polish     SLSQP from several of the best, and a walk over the whole numbers
restarts   SLSQP from shaken optima and fresh shapes, until it stops gaining
"""

import math
from collections.abc import Sequence

import numpy as np

from objectives.ranking import Candidate
from optimizer.proofs.proof import Proof
from optimizer.space.ranges import Template
from optimizer.stages.polish import ROUGH, THOROUGH, polish
from optimizer.stages.refine import list_all, polish_starts, restart
from optimizer.stages.state import Run
from optimizer.stages.swarm import fly
from solvers.base.arrays import FloatArray

SEED_ENTRIES = 2_000_000  # Coordinates of all seeds together, which bounds their memory.
LIBRARIES = {"auto": ("swarm", "optuna"), "pso": ("swarm",), "optuna": ("optuna",)}


def explore(
    run: Run, proof: Proof, libraries: Sequence[str], effort: float, starts: Sequence[Template]
) -> None:
    """Search the run's space with the named libraries, and leave the best policy in the run."""
    space, reader = run.space, run.reader
    run.least_cost = proof.least_cost
    listable = space.size == 0 or space.count * reader.point_price <= run.budget
    # A library that the user asked for by name is not given the answer, unless that is `keep`.
    chosen = len(libraries) == 1 and space.size > 0
    found = _from_program(run, proof, ("keep",) if chosen else ("keep", "d"))
    if run.proved:
        return
    given: list[Candidate] = []
    if chosen or not listable:
        with run.stage("seeds", 0.06):
            shapes, seeds = _sample(run, effort)
            given = sorted(run.evaluate_one(space.point(start)) for start in starts)
            found += seeds[:32] + given
        if "swarm" in libraries:
            with run.stage("swarm", 0.35 if chosen else 0.15):
                found += _swarm(run, shapes, effort * (2 if chosen else 1))
        if "optuna" in libraries and (chosen or not run.proved):
            from optimizer.stages.study import run_study  # Importing Optuna takes most of a second.

            with run.stage("optuna", 0.5 if chosen else 0.25):
                trials = effort * (2 if chosen else 1) * min(4 + 3 * len(space.shape_names), 24)
                polished, run.trials = run_study(run, list(shapes[:2]), math.ceil(trials))
                found += polished
    if listable:
        with run.stage("listing", 1.0):
            list_all(run)
        run.listed = True
        return
    with run.stage("polish", 0.6):
        # A start that just misses a target ranks low, yet may lie beside the optimum.
        near_misses = [start for start in given if not start.feasible]
        found += [polish(run, start, ROUGH) for start in near_misses[:1]]
        found += polish_starts(run, found, math.ceil(effort * min(2 * space.size, 8)))
    if not run.proved:
        with run.stage("restarts", 1.0):
            patience = 6 * len(space.axes) + 60 * len(space.lists)
            restart(run, found, math.ceil(effort * patience))


def _from_program(run: Run, proof: Proof, keys: Sequence[str]) -> list[Candidate]:
    space = run.space
    if not (proof.optima and space.lists and space.lists[0][0].symbol in keys):
        return []
    entries = space.lists[0][0]
    with run.stage("program", 0.2):
        lists = [entries.read(optimum.tolist()) for optimum in proof.optima]
        points = np.array([space.with_list(np.zeros(space.size), 0, each) for each in lists])
        best = min(run.evaluate(points))
        return [best if run.proved else polish(run, best, THOROUGH, crossing=False)]


def _sample(run: Run, effort: float) -> tuple[FloatArray, list[Candidate]]:
    """Return shapes and their candidates, best first."""
    size = len(run.space.shape_names)
    most = min(run.left / run.reader.point_price, SEED_ENTRIES / run.space.size)
    count = max(int(min(effort * 128 * size, most)), 16)
    strata = run.random.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    shapes = (strata + run.random.random((count, size))) / count
    # Optima lie on faces, and a corner may be the only valid or stable policy.
    corners = run.random.random((count // 8, size)).round()
    shapes = np.vstack([np.zeros(size), np.ones(size), np.unique(corners, axis=0), shapes])
    candidates = run.evaluate(run.space.shaped(shapes))
    order = sorted(range(len(shapes)), key=candidates.__getitem__)
    return shapes[order], [candidates[index] for index in order]


def _swarm(run: Run, shapes: FloatArray, effort: float) -> list[Candidate]:
    space = run.space
    affordable = run.left / run.reader.point_price
    count = int(min(8 + 8 * shapes.shape[1], 48, len(shapes), max(math.sqrt(affordable), 6)))
    steps = max(int(min(effort * (10 + 5 * shapes.shape[1]), 0.7 * affordable / count)), 1)
    bests = fly(run, shapes[:count], space.shaped, steps)
    if space.lists and run.left > 0:
        points = np.array([candidate.point for candidate in bests])
        bests += fly(run, points, lambda positions: positions, steps // 2)
    return bests
