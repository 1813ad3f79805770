"""Gradient polish: SciPy's SLSQP, landing on the targets.

A gradient is one batch of forward differences. They are taken of the metrics themselves, which
are nearly linear over a small step, and only then put on the logarithmic scale that SLSQP sees.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.optimize import minimize

from objectives.ranking import Candidate
from optimizer.problem.budget import descent_seconds
from optimizer.stages.frames import (
    ACROSS_KINKS,
    ANYWHERE,
    IN_CELLS,
    Frame,
    Freedom,
    frame_at,
    needless_spikes,
)
from optimizer.stages.state import SearchState
from solvers.base.arrays import FloatArray

Aim = Literal["cost", "margin", "targets"]
AIM_INSIDE = 1e-10  # The room left to an inequality, so that rounding does not break it.
WALL = 1e4  # What SLSQP is told of an invalid point: worse than any valid one.
NOISE = 1e-13  # Relative differences below this are rounding.
HOPELESS = 0.03  # A rough polish this far behind the best gets no second round.
BINDING = 1e-3  # A target with less room holds the policy back.
BACKTRACKS = 5  # A line search that needs more has met a kink or a jump.


@dataclass(frozen=True, slots=True)
class Precision:
    rounds: int
    iterations: int
    tolerance: float  # Of SLSQP, on the logarithm of the cost.


ROUGH = Precision(rounds=2, iterations=20, tolerance=1e-6)
CLOSE = Precision(rounds=5, iterations=40, tolerance=1e-8)
THOROUGH = Precision(rounds=40, iterations=60, tolerance=1e-10)
LANDING = Precision(rounds=1, iterations=10, tolerance=1e-12)


def polish(
    state: SearchState, start: Candidate, precision: Precision, *, crossing: bool = True
) -> Candidate:
    """Return the best candidate that some rounds of descent from `start` reach.

    With `crossing` the first may go anywhere. Where the metrics jump, one crosses only kinks, and
    the others keep to the smooth cells beside those. Each rescales its variables, and cuts long
    lists into new runs.
    """
    space, best = state.space, start
    kinked = any(axis.level for axis in space.axes) or any(e.kinked for e, _ in space.lists)
    coarse = any(entries.size > state.width for entries, _ in space.lists)
    patience = 1 + 2 * kinked + 2 * coarse
    freedoms = [ANYWHERE]
    if kinked:
        jumping = [ACROSS_KINKS] if any(axis.jumps for axis in space.axes) else []
        freedoms += [*jumping, *IN_CELLS]
        patience += len(jumping)
    stalled = 0
    for number in range(precision.rounds):
        if not best.valid or best.cost == -math.inf or stalled == patience:
            break
        if number and (state.left <= 0 or state.proved):
            break
        if number and precision is ROUGH and state.best.beats(best, HOPELESS):
            break
        freedom = freedoms[(number + (not crossing)) % len(freedoms)]
        found = _round(state, best, freedom, precision)
        stalled = 0 if found.beats(best, 100 * precision.tolerance) else stalled + 1
        best = min(best, found)
    return best


def land(state: SearchState, start: Candidate, *, keeping_zeros: bool = False) -> Candidate:
    """Return `start` moved onto its targets by a short way, or as near to them as it gets."""
    frame = frame_at(state, start.point, Freedom())
    if keeping_zeros:
        frame = frame.only((frame.low < 0) & (frame.high > 0))
    return _descend(state, frame, start, "targets", LANDING)[0]


def _round(
    state: SearchState, start: Candidate, freedom: Freedom, precision: Precision
) -> Candidate:
    def descend(origin: Candidate, aim: Aim) -> tuple[Candidate, Candidate]:
        frame = frame_at(state, origin.point, freedom)
        return _descend(state, frame, origin, aim, precision)

    best = start
    aim: Aim = "cost" if state.scorer.goal.weights else "margin"
    # While no policy is known to meet the targets, they come first.
    if not start.feasible and (aim == "margin" or not state.best.feasible):
        best = descend(start, "targets")[0]
        if not best.feasible:
            return best
    best, last = descend(best, aim)
    if last.valid and not last.inside:
        best = min(best, land(state, last))
    if not best.feasible:
        best = descend(best, "targets")[0]
    return best


def _descend(
    state: SearchState, frame: Frame, start: Candidate, aim: Aim, precision: Precision
) -> tuple[Candidate, Candidate]:
    """Return the best and the last candidate of one run of SLSQP."""
    if not frame.low.size or (aim == "targets" and start.inside):
        return start, start
    descent = _Descent(state, frame, start, aim)
    if descent.count:
        with suppress(_FinishedError):
            descent.minimize(precision)
    if descent.narrower is None:
        return descent.best, descent.last
    best, last = _descend(state, descent.narrower, descent.last, aim, precision)
    return min(best, descent.best), last


class _FinishedError(Exception):
    """Leaves SLSQP early: the targets are reached, the way is lost or the budget is spent."""


class _Descent:
    """One problem for SLSQP. Its variables are the frame's, scaled, and then any slacks.

    cost:     least cost, with room ≥ 0 for each target
    margin:   greatest t, with margin ≥ t for each inequality
    targets:  least Σ slack, with room + slack ≥ 0 for each target
    """

    def __init__(self, state: SearchState, frame: Frame, start: Candidate, aim: Aim) -> None:
        self.state, self.scorer, self.aim = state, state.scorer, aim
        self.best = self.last = start
        self.frame = frame
        self.narrower: Frame | None = None  # In which to go on, if the descent stops for that.
        self.steps = np.minimum(state.reader.probe_step, (frame.high - frame.low) / 4)
        size = self.scorer.cost_size(start.reading)
        self.cost_unit = 1e-3 * size if 0 < size < math.inf else 1.0
        self._probed: FloatArray | None = None  # The readings of the probes around `last`.
        slopes = self._slopes(np.zeros(frame.low.size))

        # Levels that are seldom reached have slopes and curvatures as small as their probability.
        used = slopes[1:] if aim == "targets" else slopes
        sizes = np.abs(used).max(axis=0, initial=0.0)
        live = sizes > 0
        if aim == "cost" and state.is_metered:
            room = self.scorer.room(start.reading)
            live &= ~needless_spikes(state.space, frame, slopes[0], slopes[1:][room < BINDING])
        self.frame, self.steps = frame.only(live), self.steps[live]
        self.scales = 1 / np.maximum(sizes, np.sqrt(sizes))[live]
        self.count = len(self.scales)
        self._at = self._slopes_at = np.zeros(self.count).tobytes()
        self._known_slopes: FloatArray = slopes[:, live] * self.scales
        self._known_values = self._functions(start.reading)
        self._backtracks = 0

    def minimize(self, precision: Precision) -> None:
        equal, tolerance = self.scorer.equalities, precision.tolerance
        rows = np.eye(1 + len(equal))  # Of the functions: the cost, then each target.
        inside = AIM_INSIDE * (self.scorer.relative & ~equal)
        values = self._values(np.zeros(self.count))
        objective, exact = 0 * rows[0], rows[1:][equal]
        limited, needed = rows[1:][~equal], inside[~equal]
        if self.aim == "cost":
            steepest = np.abs(self._known_slopes[0]).max()
            objective = rows[0] / min(max(steepest, 1e-4), 1.0)
            slack, slack_rows, least = np.zeros(0), np.zeros((len(limited), 0)), 0.0
        elif self.aim == "margin":
            if equal.all():
                return
            slack = -(limited @ values).min(keepdims=True)
            slack_rows, least = np.ones((len(limited), 1)), -math.inf
        else:
            limited, needed = np.vstack([rows[1:], -exact]), np.append(inside, inside[equal])
            slack = np.where(equal, np.abs(values[1:]), np.maximum(inside - values[1:], 0))
            slack_rows, least = np.vstack([rows[1:, 1:], exact[:, 1:]]), 0.0
            exact, tolerance = exact[:0], min(tolerance, 1e-3 * slack.sum())

        def linear(weights: FloatArray, extra: FloatArray, offset: Any) -> dict[str, Any]:
            return {
                "fun": lambda z: (
                    weights @ self._values(z[: self.count]) + extra @ z[self.count :] - offset
                ),
                "jac": lambda z: np.hstack([weights @ self._jacobian(z[: self.count]), extra]),
            }

        constraints: list[Any] = [
            {"type": kind, **linear(weights, extra, offset)}
            for kind, weights, extra, offset in (
                ("ineq", limited, slack_rows, needed),
                ("eq", exact, np.zeros((len(exact), len(slack))), 0.0),
            )
            if len(weights)
        ]
        lows = np.append(self.frame.low / self.scales, np.full(len(slack), least))
        highs = np.append(self.frame.high / self.scales, np.full(len(slack), math.inf))
        minimize(
            x0=np.append(np.zeros(self.count), slack),
            method="SLSQP",
            bounds=list(zip(lows, highs, strict=True)),
            constraints=constraints,
            options={"maxiter": precision.iterations, "ftol": tolerance},
            **linear(objective, np.ones(len(slack)), 0.0),
        )

    def _shifts(self, variables: FloatArray) -> FloatArray:
        low, high = self.frame.low, self.frame.high
        shifts = variables * self.scales
        # A bound must be hit exactly: d = 1 closes a level, and d = 1 − 1e-16 does not.
        rounding = 1e-12 * (high - low)
        shifts = np.where(shifts <= low + rounding, low, shifts)
        return np.where(shifts >= high - rounding, high, shifts)

    def _values(self, variables: FloatArray) -> FloatArray:
        if (key := _key(variables)) == self._at:
            return self._known_values
        if not np.isfinite(variables).all() or self._backtracks > BACKTRACKS:
            raise _FinishedError
        state, shifts = self.state, self._shifts(variables)
        # A full step is usually taken. Where a call costs more than its rows, probe there at once.
        eager = self.count * state.reader.times.row < 3 * state.reader.times.call
        eager &= not self._backtracks and self.aim != "targets"
        moves = np.diag(self._signed_steps(shifts))[: self.count * eager]
        points = self.frame.points(np.vstack([shifts, shifts + moves]))
        readings, valid = state.read(points)
        state.reader.work += descent_seconds(0)
        (self.last,) = state.rank(points[:1], readings[:1], valid[:1])
        self.best = min(self.best, self.last)
        if self.last.inside and (self.aim == "targets" or self.last.cost == -math.inf):
            raise _FinishedError
        self._at, self._probed = key, readings[1:] if eager else None
        self._known_values = self._functions(self.last.reading)
        self._backtracks += 1
        return self._known_values

    def _functions(self, reading: FloatArray) -> FloatArray:
        targets = self.scorer.room(reading)
        cost = 0.0
        if self.aim == "cost":
            cost = math.asinh(self.scorer.cost(reading[None])[0] / self.cost_unit)
        elif self.aim == "margin":
            targets = np.arcsinh(self.scorer.margins(reading))
        # fmin and fmax turn NaN into the wall on the bad side.
        return np.append(
            np.fmax(np.fmin(cost, WALL), -WALL), np.fmin(np.fmax(targets, -WALL), WALL)
        )

    def _jacobian(self, variables: FloatArray) -> FloatArray:
        if (key := _key(variables)) != self._slopes_at:
            self._values(variables)
            if not self.last.valid or (self.state.left <= 0 and self.aim != "targets"):
                raise _FinishedError
            shifts, times = self._shifts(variables), self.state.reader.times
            # Most variables soon rest on a bound. Where probes are costly, leave those there.
            moving = (self.frame.low < shifts) & (shifts < self.frame.high)
            resting = self.count - np.count_nonzero(moving)
            if resting > self.count / 3 and resting * times.row > 5 * times.call:
                self.narrower = self.frame.moved(shifts).only(moving)
                raise _FinishedError
            self._slopes_at, self._backtracks = key, 0
            self._known_slopes = self._slopes(shifts) * self.scales
        return self._known_slopes

    def _signed_steps(self, shifts: FloatArray) -> FloatArray:
        return np.where(shifts + self.steps <= self.frame.high, self.steps, -self.steps)

    def _slopes(self, shifts: FloatArray) -> FloatArray:
        """Return the derivatives of the cost and of each target (rows) by the frame's variables."""
        steps, probes = self._signed_steps(shifts), self._probed
        if probes is None:
            probes, _ = self.state.read(self.frame.points(shifts + np.diag(steps)))
        self.state.reader.work += descent_seconds(len(steps))
        reading = self.last.reading
        with np.errstate(invalid="ignore", over="ignore"):
            differences = probes - reading
            clear = np.abs(differences) > NOISE * np.abs(reading)
            slopes = np.where(clear & np.isfinite(differences), differences, 0.0) / steps[:, None]
            cost = np.zeros(len(steps))
            targets = self.scorer.room_slopes(reading, slopes)
            if self.aim == "cost":
                stretch = math.hypot(self.scorer.cost(reading[None])[0], self.cost_unit)
                cost = self.scorer.cost_slopes(slopes) / stretch
            elif self.aim == "margin":
                stretches = np.hypot(self.scorer.margins(reading), 1.0)
                targets = self.scorer.margin_slopes(slopes) / stretches
        jacobian: FloatArray = np.vstack([cost, targets.T])
        jacobian[~np.isfinite(jacobian)] = 0.0
        return jacobian


def _key(variables: FloatArray) -> bytes:
    """SLSQP clips its start to bounds of −0.0, and that must not count as a step."""
    return (variables + 0.0).tobytes()
