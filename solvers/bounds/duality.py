"""Proved bounds: what no policy of a kind can beat.

HiGHS solves a program only to a tolerance, which a loss of 1e-12 slips under. So its optimum is
never reported. Its dual values are put into the weak duality inequality, which holds for any
values at all: inexact ones make the bound weaker, never wrong.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from solvers.base.arrays import FloatArray
from solvers.bounds.programs import Program
from solvers.model.metrics.base import METRICS
from solvers.model.queue import Queue

Terms = Sequence[tuple[str, float]]  # Σ weight · metric
ROUNDING = 1e-12  # Allowed, relatively, to every coefficient and every sum.
TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


@dataclass(frozen=True, slots=True)
class Limit:
    """least ≤ Σ weight · metric ≤ greatest."""

    terms: Terms
    least: float
    greatest: float


@dataclass(frozen=True, slots=True)
class Bound:
    least: float  # Of the cost: infinite if no policy keeps the limits, −∞ if nothing is proved.
    entries: FloatArray | None = None  # The d or keep of the program's optimum.


def possible_values(queue: Queue, metric: str) -> tuple[float, float]:
    """Return an interval that holds the metric under every policy, by conservation of work."""
    declared = METRICS[metric]
    if declared.formula:  # Nothing is known of a user's formula, not even its sign.
        return -math.inf, math.inf
    most = 1.0 if declared.unit == "share" else math.inf
    least, greatest = declared.possible(queue) if declared.possible else (0.0, most)
    rounding = ROUNDING * (1.0 if declared.unit == "share" else least)
    return max(least - rounding, 0.0), min(greatest * (1 + ROUNDING), most)


def least_cost(program: Program, cost: Terms, limits: Sequence[Limit]) -> Bound:
    """Bound the cost from below, over the policies that keep the limits.

    A limit that is not linear in the program is left out, which only weakens the bound.
    """
    rows, tops = _inequalities(program, limits)
    ceilings = program.ceilings
    for row, top in zip(rows, tops, strict=True):
        if (row >= 0).all():  # No term of such a sum can exceed its top.
            with np.errstate(over="ignore"):
                alone = np.divide(max(top, 0.0), row, out=ceilings.copy(), where=row > 0)
            ceilings = np.minimum(ceilings, alone * (1 + ROUNDING))
    objective = _row(program, cost)
    known = 0 * program.time if objective is None else objective
    least, x = _certified(program, known, rows, tops, ceilings)
    if x is None and len(rows):
        # Add the least loosening of the limits as a variable. If it must be positive, they clash.
        sizes = np.where(tops != 0, np.abs(tops), np.abs(rows * program.ceilings).max(axis=1))
        for box in (ceilings, program.ceilings):  # The tighter may hold no solution at all.
            if _certified(program, 0 * known, rows, tops, box, sizes)[0] > 0:
                return Bound(math.inf)
    if objective is None:
        least = -math.inf
    elif (objective >= 0).all():
        least = max(least, 0.0)
    return Bound(least, None if x is None else program.entries(x))


def _row(program: Program, terms: Terms) -> FloatArray | None:
    if not terms or any(metric not in program.linear for metric, _ in terms):
        return None
    row: FloatArray = np.sum([weight * program.linear[metric] for metric, weight in terms], axis=0)
    return row


def _inequalities(program: Program, limits: Sequence[Limit]) -> tuple[FloatArray, FloatArray]:
    """Return the limits as rows · x ≤ tops."""
    rows, tops = [], []
    for limit in limits:
        for side, end in ((1.0, limit.greatest), (-1.0, limit.least)):
            if math.isinf(end):
                continue
            if (row := _row(program, limit.terms)) is not None:
                rows.append(side * row)
                tops.append(side * end)
            elif len(limit.terms) == 1 and limit.terms[0][0] in program.per_served:
                metric, weight = limit.terms[0]
                row = weight * program.per_served[metric] - end * program.linear["throughput"]
                rows.append(side * row)
                tops.append(0.0)
    return np.reshape(rows, (len(rows), len(program.time))), np.array(tops)


def _certified(
    program: Program,
    cost: FloatArray,
    rows: FloatArray,
    tops: FloatArray,
    ceilings: FloatArray,
    loosening: FloatArray | None = None,
) -> tuple[float, FloatArray | None]:
    """Return a proved lower bound on cost · x, and the solver's x if it found one.

    With `loosening`, bound instead the least t for which rows · x ≤ tops + t · loosening.
    """
    # In units of its ceiling every variable is of order 1, however rare its level is.
    dense = sparse.csr_array(np.vstack([program.time, rows]))
    matrix = sparse.vstack([program.balance, dense]) * ceilings
    cost = cost * ceilings
    equalities = program.balance.shape[0] + 1
    right = np.concatenate([np.zeros(equalities - 1), [1.0], tops])
    if loosening is not None:
        column = sparse.csr_array(-np.append(np.zeros(equalities), loosening)[:, None])
        matrix = sparse.hstack([matrix, column])
        cost = np.append(cost, 1.0)
    sizes = np.maximum(abs(matrix).max(axis=1).toarray().ravel(), np.abs(right))
    sizes[sizes == 0] = 1.0
    scaled: Any = sparse.csr_array(matrix / sizes[:, None])  # SciPy's stubs lack sparse input.
    right = right / sizes
    unit = float(np.abs(cost).max()) or 1.0
    options: Any = {**TOLERANCES, "presolve": False, "maxiter": 20 * len(cost) + 1000}
    solution = linprog(
        cost / unit,
        A_eq=scaled[:equalities],
        b_eq=right[:equalities],
        A_ub=scaled[equalities:],
        b_ub=right[equalities:],
        bounds=(0, None),
        method="highs-ds",
        options=options,
    )
    if not solution.success or solution.x is None:
        return -math.inf, None
    duals = np.append(solution.eqlin.marginals, np.minimum(solution.ineqlin.marginals, 0))
    # For 0 ≤ x ≤ 1 that keeps the limits: cost · x ≥ duals · right + Σ min(reduced cost, 0).
    noise = ROUNDING * (np.abs(cost / unit) + np.abs(duals) @ abs(scaled))
    reduced = cost / unit - duals @ scaled - noise
    shortfalls = np.minimum(reduced, 0)
    # The variables that take time share one unit of it, so the worst of them bounds them all.
    timed = np.flatnonzero(times := program.time * ceilings)
    with np.errstate(over="ignore"):
        shared = max(shortfalls[timed].sum(), (shortfalls[timed] / times[timed]).min(initial=0))
    least = duals @ right - ROUNDING * np.abs(duals) @ np.abs(right)
    least += shared + np.delete(shortfalls, timed).sum()
    return float(unit * least), np.maximum(solution.x[: len(ceilings)], 0) * ceilings
