"""Quantiles of the wait and the sojourn, from the Fourier series of their distribution functions.

Deterministic durations put kinks and jumps in that function. A smooth filter confines their
effect to a band that narrows as terms are added, and terms are added until the quantile settles.
"""

import math
from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from solvers.base.arrays import ComplexArray
from solvers.base.errors import AccuracyError
from solvers.base.metering import may_approximate
from solvers.chain.steady import SteadyState
from solvers.chain.wait_followed import FollowedWait
from solvers.chain.wait_separable import SeparableWait, is_separable
from solvers.model.durations import Deterministic
from solvers.numerics.inversion import bromwich_points
from solvers.numerics.laplace import atoms, complement

DAMPING = 10.0  # Re s times the horizon. The series folds back exp(−2 · DAMPING) of the tail.
FIRST_SERIES_TERMS, MOST_SERIES_TERMS = 128, 65_536
MOST_STEPS = 3e9
QUANTILE_TOLERANCE = 1e-6  # Relative. It is reached unless a kink lies very near the quantile;
WORST_TOLERANCE = 5e-4  # then this one must be.
RAREST = 1e-7  # The series has an absolute error, which would swamp a smaller tail.
HEADROOM, MOST_HORIZONS = 1.6, 60


class DelayLaw:
    """The law of the "wait" or the "sojourn" of the packets that are `served` in unit time.

    It has known jumps, from the packets that never wait, and a transform of the rest.
    """

    def __init__(self, state: SteadyState, kind: str, served: float) -> None:
        self.wait = (SeparableWait if is_separable(state.model.server) else FollowedWait)(state)
        self.kind, self._served = kind, served
        own, totals = state.chain.roles[-1].period, state.totals
        assert own is not None
        self._own = own if kind == "sojourn" else None
        times, chances = atoms(own) if self._own else (np.zeros(1), np.ones(1))
        self.jumps, self._chances = np.sort(times), chances[np.argsort(times)]
        self.jump_sizes = np.zeros(times.size)  # Known from the first transform on.
        # A batch that finds the server idle adds jumps after each of its fixed services.
        services = np.arange(2, state.chain.traffic.batch.size + 1) - (kind == "wait")
        self.batch_jumps = services * own.mean if isinstance(own, Deterministic) else np.zeros(0)
        self._far = np.array([1e18 / own.mean])  # Where only those who never wait are left.
        self._typical = float((totals.waiting + totals.holding)[0] / totals.all_served[0])
        self._found = np.cumsum(state.admitted) / state.admitted.sum()

    def quantile(self, share: float) -> float:
        """Return the least delay that this share of the packets does not exceed."""
        if not RAREST <= share <= 1 - RAREST:
            raise AccuracyError(
                f"a quantile is exact only while at least {RAREST:g} of the packets lie on either "
                f"side of it, and not {min(share, 1 - share):.3g}. Ask for a less extreme one."
            )
        is_approximate = may_approximate()
        terms = self.wait.approximate_terms if is_approximate else FIRST_SERIES_TERMS
        series, first = _Series(self, HEADROOM * self._guess(share)), min(terms, FIRST_SERIES_TERMS)
        series.extend(terms)
        if self.jump_sizes[self.jumps == 0].sum() >= share:
            return 0.0
        # The horizon must pass the quantile, but resolution falls as it grows.
        for _ in range(MOST_HORIZONS):
            if 0.2 < (place := series.rough_root(share, first) / series.horizon) < 0.95:
                return series.root(share, terms) if is_approximate else series.quantile(share)
            series = _Series(
                self, series.horizon * (2.5 if place > 0.5 else max(1.5 * place, 0.02))
            )
        raise _unresolved(self.kind, share)

    def _guess(self, share: float) -> float:
        """Scale the mean sojourn as the number that an admitted packet finds exceeds its mean."""
        ahead = np.arange(self._found.size + 1.0)
        usual = 1 + (1 - self._found).sum()
        level = 1 + np.interp(share, np.append(0, self._found), ahead)
        return float(self._typical * level / usual)

    def transform(self, points: ComplexArray) -> ComplexArray:
        """Return the Laplace transform of the distribution function without the known jumps."""
        waits = self.wait(np.append(points, self._far)) / self._served
        whole, self.jump_sizes = waits[:-1], self._chances * waits[-1].real
        if self._own:
            whole *= 1 - complement(self._own, points)
        jumps = zip(self.jumps, self.jump_sizes, strict=True)
        return (whole - sum(size * np.exp(-points * jump) for jump, size in jumps)) / points


class _Series:
    """The distribution function on (0, horizon), from a growing number of terms."""

    def __init__(self, law: DelayLaw, horizon: float) -> None:
        self._law, self.horizon = law, horizon
        self._terms = np.zeros(0, np.complex128)

    def quantile(self, share: float) -> float:
        affordable = MOST_STEPS / self._law.wait.steps_per_point(DAMPING / self.horizon)
        terms = FIRST_SERIES_TERMS
        roots = [self.root(share, terms // part) for part in (4, 2)]
        while True:
            coarse, medium, fine = roots = [*roots[-2:], self.root(share, terms)]
            # On a jump or a kink the root moves as 1 / terms, so extrapolation lands on it. A
            # narrow peak looks alike, so anything short of a perfect fit is trusted only in part.
            step, misfit = abs(fine - medium), abs(2 * fine - 3 * medium + coarse)
            misfit = misfit if misfit <= QUANTILE_TOLERANCE * fine else max(misfit, step / 2)
            error, best = min((step, fine), (misfit, 2 * fine - medium))
            most = min(
                MOST_SERIES_TERMS, affordable * (1 if error <= WORST_TOLERANCE * best / 10 else 8)
            )
            if error <= QUANTILE_TOLERANCE * best or 2 * terms > most:
                break
            terms *= 2
        if error > WORST_TOLERANCE * best:
            raise _unresolved(self._law.kind, share)
        for jumps, reach in (
            (self._law.jumps, 0.0),
            (self._law.batch_jumps, 2 * error + 1e-5 * best),
        ):
            if (on_jump := jumps[np.abs(jumps - best) <= max(reach, 1e-9 * best)]).size:
                return float(on_jump[0])
        return best

    def rough_root(self, share: float, terms: int) -> float:
        """A Gaussian filter blurs the function but keeps it rising, so it has one root."""
        return _bisect(self._function(share, terms, order=2), share, 0.0, self.horizon, 16)

    def root(self, share: float, terms: int) -> float:
        """A sharp filter ripples beside a jump, so look only near the rough root."""
        rough, reach = self.rough_root(share, terms), self.horizon * (12 / terms + 2.0**-16)
        bracket = max(rough - reach, 0.0), min(rough + reach, 1.2 * self.horizon)
        return _bisect(self._function(share, terms, order=8), share, *bracket, 36)

    def extend(self, terms: int) -> None:
        if terms > self._terms.size:
            points = bromwich_points(DAMPING, np.arange(self._terms.size, terms), self.horizon)
            self._terms = np.append(self._terms, self._law.transform(points))

    def _function(self, share: float, terms: int, order: int) -> Callable[[float], float]:
        self.extend(terms)
        points = bromwich_points(DAMPING, np.arange(terms), self.horizon)
        # Beyond the horizon the function has passed `share`, so most of what folds back is known.
        folded = math.exp(-2 * DAMPING) * (share - self._law.jump_sizes.sum())
        jumps = self._law.jumps.tolist()
        reached = (np.append(0, np.cumsum(self._law.jump_sizes)) - folded).tolist()
        # As a function of s, the filter is a true average over time, unbiased by the damping.
        weights = np.exp(-30 * (points * self.horizon / (1j * math.pi * terms)) ** order)
        weighted = self._terms[:terms] * weights / self.horizon
        weighted[0] /= 2
        # Two short tables of exponentials multiply out to the long one.
        table, fine, coarse = weighted.reshape(-1, 32), points[:32], points[::32] - points[0]

        def function(time: float) -> float:
            series = np.exp(coarse * time) @ np.einsum("cf,f->c", table, np.exp(fine * time))
            return float(series.real + reached[bisect_right(jumps, time)])

        return function


def _unresolved(kind: str, share: float) -> AccuracyError:
    return AccuracyError(
        f"the {100 * share:.10g}% point of the {kind} lies too near a jump of its distribution "
        f"to be found within {WORST_TOLERANCE:.2%}. Use `aqmopt simulate`."
    )


def _bisect(
    function: Callable[[float], float], level: float, low: float, high: float, steps: int
) -> float:
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (low, middle) if function(middle) >= level else (middle, high)
    return high
