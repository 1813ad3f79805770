"""Move a user's formula, of whose parameters nothing is known, by fitting it to a wanted curve.

Curves are compared by their reach: the chance that a queue which only grows gets past each level
with no drop. Its running sum moves in step with a shift of the curve, however steep that is.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from optimizer.space.ranges import fill
from optimizer.space.space import Space
from solvers.base.arrays import FloatArray
from solvers.model.build import Table, build_policy, parameter_at

# Shares of a range. The longer are for a formula that moves only in whole levels.
SLOPE_STEPS = (2e-3, 0.02, 0.2)
MOST_FITTING_STEPS = 25


def fitted_to_stretch(space: Space, table: Table, factor: float, capacity: int) -> Table:
    """Return the table with any formula in it acting on a queue `factor` times as long."""
    if not _formula_axes(space):
        return table
    reach = _reach(table, capacity)
    levels = np.arange(capacity + 1.0)
    return _fitted(space, table, np.interp(levels / factor, levels, reach))


def fitted_to_limit(space: Space, table: Table, limit: int, capacity: int) -> Iterator[Table]:
    """Yield the table with its formula, if it has one, acting most like a tail-drop limit."""
    if _formula_axes(space):
        yield _fitted(space, table, np.where(np.arange(capacity + 1) <= limit, 1.0, 0.0))


def _formula_axes(space: Space) -> list[int]:
    kinds = (parameter_at(space.template, axis.path).kind for axis in space.axes)
    return [index for index, kind in enumerate(kinds) if kind in ("real", "integer")]


def _reach(table: Table, capacity: int) -> FloatArray:
    dropping = build_policy({"dropping": table["dropping"]}).dropping
    return np.cumprod(np.append(1.0, 1 - dropping.in_buffer(capacity).table(capacity)))


def _fitted(space: Space, table: Table, reach: FloatArray) -> Table:
    from scipy.optimize import least_squares

    axes, start, wanted = _formula_axes(space), space.point(table), np.cumsum(reach)

    def table_at(coordinates: FloatArray) -> dict[str, Any]:
        point = start.copy()
        point[axes] = coordinates
        values = space.assignment(space.numbers(point[None])[0])  # Before any rounding.
        return {**table, "dropping": fill(space.template["dropping"], values, ("dropping",))}

    def misfit(coordinates: FloatArray) -> FloatArray:
        return (np.cumsum(_reach(table_at(coordinates), reach.size - 1)) - wanted) / wanted

    slopes = partial(_slopes, misfit)
    found = least_squares(
        misfit,
        start[axes],
        slopes,
        (0, 1),
        "dogbox",
        ftol=1e-3,
        xtol=1e-5,
        gtol=1e-14,
        max_nfev=MOST_FITTING_STEPS,
    )
    return table_at(found.x)


def _slopes(function: Callable[[FloatArray], FloatArray], at: FloatArray) -> FloatArray:
    columns = []
    for direction in np.eye(at.size):
        for step in SLOPE_STEPS:
            above, below = (np.clip(at + sign * step * direction, 0, 1) for sign in (1, -1))
            if (change := function(above) - function(below)).any():
                break
        columns.append(change / (above - below).sum())
    return np.column_stack(columns)
