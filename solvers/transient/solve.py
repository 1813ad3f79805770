"""The queue at given times: its law, the chance of no overflow yet, and the busy period."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

import numpy as np

from solvers.base.arrays import ComplexArray, FloatArray
from solvers.base.errors import InputError
from solvers.base.metering import may_approximate
from solvers.chain.kernels import Sources, elimination_size
from solvers.chain.states import Chain
from solvers.chain.steady import SteadyState, fresh_starts
from solvers.model.completion import Period
from solvers.model.durations import Exponential, Hyperexponential
from solvers.model.limits import require_effort
from solvers.model.metrics.base import Value
from solvers.model.queue import Transient
from solvers.numerics.inversion import (
    FIRST_TERMS,
    FOLDING,
    Transform,
    abate_choudhury_whitt,
    gaver_stehfest,
)
from solvers.numerics.laplace import complement
from solvers.transient.discounted import discounted_models, level_transforms, survival_transform
from solvers.transient.jumps import find_jumps

USUAL_TERMS, MOST_TERMS = 640, 4_096
AFFORDABLE_STEPS = 2e9  # For one time.
OUT_OF_REACH = 1e-10  # Less than an inversion's own error.
BUSY_METRICS = ("busy_period_exceeds", "busy_distribution_at")


def transient_metrics(
    chain: Chain, transient: Transient, metrics: Collection[str], steady: Callable[[], SteadyState]
) -> dict[str, Value]:
    """Return those of `metrics` that depend on time, and `inversion_error` over all of them."""
    if transient.times is None:
        raise InputError(
            "is missing, and a metric at given times needs it. Add, say, times = [1, 10, 100]. "
            "A chance at one time needs no table: ask for no_overflow_by(100).",
            "transient.times",
        )
    # A listed number takes eight times the room that it does in an array.
    require_effort("the transient", numbers=16.0 * len(transient.times) * chain.capacity, steps=0)
    inverter = _Inverter(chain, transient.times, quick=transient.inversion == "gaver_stehfest")
    start, values = fresh_starts(chain, [transient.initial]), {}
    busy = any(name in metrics for name in BUSY_METRICS)
    if "no_overflow_by" in metrics:
        values["no_overflow_by"] = inverter.survival(start)
    if "distribution_at" in metrics or not (values or busy):
        values["distribution_at"] = inverter.law(chain, start)[:, :-1]
    if busy and steady().totals.share(steady().totals.emptied)[0] > 0:
        # With nothing admitted to an empty system, the first busy period is the only one.
        once = replace(
            chain, traffic=chain.traffic._replace(drop=np.append(1, chain.traffic.drop[1:]))
        )
        law = inverter.law(once, _busy_period_starts(steady()))
        law[:, 0] = 0
        values |= {"busy_distribution_at": law[:, :-1], "busy_period_exceeds": law[:, -1]}
    values["inversion_error"] = inverter.errors
    listed = {name: np.clip(value, 0, 1).tolist() for name, value in values.items()}
    return dict.fromkeys(BUSY_METRICS) | listed


def _busy_period_starts(state: SteadyState) -> Sources:
    """Return the steady-state law of the first service start after an empty system."""
    chain, size = state.chain, state.chain.capacity + 1
    last = sum(not role.in_busy_period for role in chain.roles) - 1
    roles, mass = chain.server.next_role[last], np.zeros((size, chain.phase_law.size))
    mass[: state.top + 1] = state.ends[:, last]
    mass[roles == last] = 0
    return Sources(roles, mass / mass.sum(), np.zeros(size, np.int64), 1)


class _Inverter:
    """Inverts at each of `times`, and keeps the largest error estimate of each."""

    def __init__(self, chain: Chain, times: tuple[float, ...], *, quick: bool) -> None:
        self._chain, self._times, self._quick = chain, times, quick
        self.errors = np.zeros(len(times))

    def survival(self, start: Sources) -> FloatArray:
        if start.row[-1] >= 0:
            return np.zeros(len(self._times))
        transform = partial(survival_transform, self._chain, start)
        found = self._invert(transform, np.ones(1), is_survival=True)[:, 0]
        return np.where(found > 1 - OUT_OF_REACH, 1.0, found)  # The rest is rounding.

    def law(self, chain: Chain, sources: Sources) -> FloatArray:
        """Return by time the law of n, and in one more column the chance that n > 0."""
        jumps = find_jumps(chain, sources, 1.5 * max(self._times))

        def smooth(points: ComplexArray) -> ComplexArray:
            return _with_total(level_transforms(chain, sources, points) - jumps.transform(points))

        law = self._invert(smooth, _with_total(sources.mass.sum(axis=1)))
        self.errors += [jumps.unresolved(time) for time in self._times]
        law += _with_total(np.array([jumps.total_by(time) for time in self._times]))
        return law

    def _invert(
        self, transform: Transform, at_zero: FloatArray, *, is_survival: bool = False
    ) -> FloatArray:
        at = partial(self._at, transform, is_survival=is_survival)
        found = [at(time) if time else (at_zero, 0.0) for time in self._times]
        self.errors = np.maximum(self.errors, [error for _, error in found])
        return np.array([value for value, _ in found])

    def _at(
        self, transform: Transform, time: float, *, is_survival: bool
    ) -> tuple[FloatArray, float]:
        model = next(discounted_models(self._chain, np.array([FOLDING / 2 / time + 0j])))
        numbers, steps = elimination_size(model, sources=1)
        require_effort("the transient", numbers=2 * numbers, steps=128 * steps, weight=0)
        if may_approximate():
            return abate_choudhury_whitt(transform, time, most_terms=FIRST_TERMS)
        most = int(np.clip(AFFORDABLE_STEPS / (4 * steps + 5e5), 128, MOST_TERMS))
        ringing = max(_ringing(period, time) for period in self._chain.periods)
        if is_survival and ringing:  # A long series is not needed where overflow is out of reach.
            # The time T to overflow has P(T ≤ t) ≤ e · E[exp(−T/t)], from one real point.
            unfilled = float(transform(np.array([1 / time + 0j]))[0, 0].real) / time
            if (bound := math.e * abs(1 - unfilled)) < OUT_OF_REACH:
                return np.ones(1), bound
        if self._quick and not ringing:
            return gaver_stehfest(transform, time)
        # The series must reach past the second harmonic, or it settles without seeing the ripple.
        least, unseen = math.ceil(2.5 * ringing * time / math.pi), 0.0
        if least > most:  # Take the ripple at the latest time that can be resolved as its bound.
            for early in (time * most / least - shift / ringing for shift in (0, math.pi / 2)):
                sharp = abate_choudhury_whitt(transform, early, least_terms=most, most_terms=most)
                blunt = abate_choudhury_whitt(transform, early, most_terms=64)
                unseen = max(unseen, 2 * float(np.abs(sharp[0] - blunt[0]).max()))
            least = 0
        most = min(most, max(USUAL_TERMS, least))
        value, error = abate_choudhury_whitt(transform, time, least_terms=least, most_terms=most)
        if not self._quick:
            return value, error + unseen
        rough = gaver_stehfest(transform, time)[0]  # Its own estimate is blind to a ripple.
        return rough, float(np.abs(rough - value).max()) + error + unseen


def _ringing(period: Period, time: float) -> float:
    """Return the angular frequency at which a run of nearly fixed periods still beats, or 0."""
    if isinstance(period, Exponential | Hyperexponential):
        return 0.0
    frequencies = np.arange(64, 2049) * (math.pi / 32 / period.mean)
    strength = np.abs(1 - complement(period, 1j * frequencies)) + 1e-3  # A peak may lie between.
    beats = np.minimum(strength, 1) ** max(time / period.mean, 16) > 1e-8
    return float(frequencies[beats.argmax()]) if beats.any() else 0.0


def _with_total(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, values[..., 1:].sum(axis=-1, keepdims=True)], axis=-1)
