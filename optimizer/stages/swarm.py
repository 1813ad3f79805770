"""Particle swarm: the one module that touches pyswarms.

pyswarms reconfigures logging and opens report.log whenever one of its objects is built, and it
draws from NumPy's global generator. Here it is driven step by step through its backend, with its
logging set-up ignored and a generator of our own in place of the global one.
"""

import logging.config
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numpy as np

from objectives.ranking import Candidate
from optimizer.problem.budget import SWARM_STEP_SECONDS
from optimizer.stages.state import SearchState
from solvers.base.arrays import FloatArray

CONSTRICTION = {"w": 0.7298, "c1": 1.4962, "c2": 1.4962}  # Clerc and Kennedy (2002).
NEIGHBOURS = 4  # A particle follows the best of these, so that several basins survive.
_LOCK = threading.Lock()  # Searches in other threads share pyswarms' modules.


def fly(
    state: SearchState,
    positions: FloatArray,
    to_points: Callable[[FloatArray], FloatArray],
    steps: int,
) -> list[Candidate]:
    """Fly a swarm through the unit cube from `positions`; return the best find of each particle."""
    with _logging_left_alone():
        from pyswarms import backend
        from pyswarms.backend import operators
        from pyswarms.backend.topology import Ring

        ring = Ring(static=True)
        walls = backend.BoundaryHandler(strategy="intermediate")
    count, size = positions.shape
    bounds = np.zeros(size), np.ones(size)
    walls(positions.copy(), bounds)  # Its first call only notes where the particles are.
    velocity = (state.random.permutation(positions) - positions) / 4
    swarm = backend.Swarm(position=positions, velocity=velocity, options=CONSTRICTION)
    bests = state.evaluate(to_points(positions))
    # All of NumPy, since a search in another thread may use pyswarms while this stands in for it.
    numpy_with_own_generator = SimpleNamespace(**vars(np) | {"random": state.random})
    for _ in range(steps):
        if state.left <= 0:
            break
        swarm.pbest_cost = _ranks(bests)
        swarm.best_pos, swarm.best_cost = ring.compute_gbest(swarm, p=2, k=min(NEIGHBOURS, count))
        with _replaced(operators, "np", numpy_with_own_generator):
            swarm.velocity = ring.compute_velocity(swarm)
        swarm.position = ring.compute_position(swarm, bounds, walls)
        found = state.evaluate(to_points(swarm.position))
        state.reader.work += SWARM_STEP_SECONDS
        swarm.pbest_cost, swarm.current_cost = _ranks(bests + found).reshape(2, count)
        swarm.pbest_pos, _ = backend.compute_pbest(swarm)
        bests = [min(pair) for pair in zip(bests, found, strict=True)]
    return bests


def _ranks(candidates: list[Candidate]) -> FloatArray:
    """pyswarms compares single numbers. Ranks carry "feasible first", and are always finite."""
    order = np.lexsort(([c.cost for c in candidates], [c.violation for c in candidates]))
    return np.argsort(order).astype(np.float64)


@contextmanager
def _replaced(module: object, name: str, stand_in: object) -> Iterator[None]:
    with _LOCK:
        original = getattr(module, name)
        setattr(module, name, stand_in)
        try:
            yield
        finally:
            setattr(module, name, original)


@contextmanager
def _logging_left_alone(configure: Any = logging.config.dictConfig) -> Iterator[None]:
    thread = threading.get_ident()

    def configure_for_other_threads(config: Any) -> None:
        if threading.get_ident() != thread:
            configure(config)

    with _replaced(logging.config, "dictConfig", configure_for_other_threads):
        yield
