"""Numerical inversion of Laplace transforms, each with an estimate of its error."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from solvers.base.arrays import ComplexArray, FloatArray, IntArray

# Takes n points, and returns one row of transforms for each.
Transform = Callable[[ComplexArray], ComplexArray]

FOLDING = 21.0  # A: the trapezoid rule adds at most exp(−A) of the function's later values.
AVERAGED = 12  # m: partial sums in Euler's average.
FIRST_TERMS = 20  # n
TOLERANCE = 2e-8
STEHFEST_ORDER = 16  # More terms would lose more to rounding than they gain.


def bromwich_points(damping: float, index: IntArray, time: float) -> ComplexArray:
    """Return the points at which the trapezoid rule samples the Bromwich integral."""
    return np.asarray((damping + 1j * math.pi * index) / time, np.complex128)


def abate_choudhury_whitt(
    transform: Transform, time: float, *, least_terms: int = 0, most_terms: int
) -> tuple[FloatArray, float]:
    """Invert by the Bromwich integral with Euler summation, doubling the terms until it settles.

    Abate, Choudhury and Whitt, "An introduction to numerical transform inversion and its
    application to probability models", as Kempa and Marjasz use it.
    """
    average = np.array([math.comb(AVERAGED, k) for k in range(AVERAGED + 1)]) / 2**AVERAGED
    count, rows = max(FIRST_TERMS, least_terms), []
    known = 0
    while True:
        index = np.arange(known, known := count + AVERAGED + 1)
        values = transform(bromwich_points(FOLDING / 2, index, time)).real
        rows.append(values * np.where(index, (-1.0) ** index, 0.5)[:, None])
        sums = np.cumsum(np.concatenate(rows), axis=0) * (math.exp(FOLDING / 2) / time)
        counts = np.array([count, count - 1, 3 * count // 4, count // 2])
        best, *earlier = (average @ sums[n : n + AVERAGED + 1] for n in counts)
        # On a kink the error falls as 1 / terms, so it is three times the step from 3/4 of them.
        changes = [float(np.abs(best - other).max()) for other in earlier]
        error = max(changes[0], 4 * changes[1], changes[2] * (count > 4 * FIRST_TERMS))
        if error <= TOLERANCE:
            return best / _inverted_one(average, count), error + 2 * math.exp(-FOLDING)
        if count >= most_terms:
            # Where two extrapolations in 1 / terms agree, take one. The estimate stays cautious.
            inverse = 1 / (counts + AVERAGED / 2 + 0.5)
            near, far = (
                (best - earlier[k - 1]) * inverse[0] / (inverse[k] - inverse[0]) for k in (2, 3)
            )
            best = best + np.where(np.abs(near - far) < 0.1 * np.abs(far), near, 0)
            return best / _inverted_one(average, count), error
        count = min(2 * count, most_terms)


def _inverted_one(average: FloatArray, count: int) -> float:
    """Return what the same series makes of the constant 1: too much by about 1e-9.

    Dividing by it keeps the digits of a chance that is nearly 1.
    """
    index = np.arange(count + AVERAGED + 1)
    terms = (1 / bromwich_points(FOLDING / 2, index, 1)).real
    sums = np.cumsum(terms * np.where(index, (-1.0) ** index, 0.5))
    return float(average @ sums[count:]) * math.exp(FOLDING / 2)


def gaver_stehfest(transform: Transform, time: float) -> tuple[FloatArray, float]:
    """Invert from 16 points on the real axis. Quick, but good to only a few digits."""
    step = math.log(2) / time
    values = transform(step * np.arange(1, STEHFEST_ORDER + 1) + 0j).real
    best, *lower = (
        step * _stehfest_weights(order) @ values[:order]
        for order in range(STEHFEST_ORDER, STEHFEST_ORDER - 8, -2)
    )
    return best, max(float(np.abs(best - other).max()) for other in lower)


@cache
def _stehfest_weights(order: int) -> FloatArray:
    half = order // 2
    weights = [
        (-1) ** (half + k)
        * sum(
            j ** (half + 1) * math.comb(half, j) * math.comb(2 * j, j) * math.comb(j, k - j)
            for j in range((k + 1) // 2, min(k, half) + 1)
        )
        / math.factorial(half)
        for k in range(1, order + 1)
    ]
    return np.array(weights)
