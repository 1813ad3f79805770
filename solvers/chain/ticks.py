"""The inner loop of the wait's transform: a value carried back through the ticks of one period."""

import numpy as np

from solvers.base.arrays import ComplexArray, FloatArray
from solvers.base.compiled import kernel


@kernel
def through_ticks(
    tick: FloatArray, final: ComplexArray, weights: ComplexArray, phases: int, reach: int
) -> tuple[ComplexArray, ComplexArray]:
    """Return Σ weights[l] · tickˡ · final, and the first `reach` rows of each tickˡ · final.

    A tick moves from one level, a block of `phases` rows, only within the next `reach` columns.
    """
    size, points = final.shape
    value = np.zeros((size, points), np.complex128)
    firsts = np.empty((len(weights), min(reach, size), points), np.complex128)
    now, later = final.copy(), np.empty((size, points), np.complex128)
    for count in range(len(weights)):
        weight, source, target = weights[count], now.view(np.float64), later.view(np.float64)
        for row in range(size):
            for point in range(points):
                value[row, point] += weight[point] * now[row, point]
            for point in range(points if row < reach else 0):
                firsts[count, row, point] = now[row, point]
            first = row - row % phases
            for part in range(2 * points):
                target[row, part] = tick[row, first] * source[first, part]
            for column in range(first + 1, min(first + reach, size)):
                chance = tick[row, column]
                for part in range(2 * points):
                    target[row, part] += chance * source[column, part]
        now, later = later, now
    return value, firsts
