"""Laplace transforms and point masses of the periods, for everything that is inverted.

Unlike the real weights of `mixed_poisson`, these have absolute accuracy, which an inversion needs.
"""

import math
from collections import defaultdict
from functools import lru_cache

import numpy as np

from solvers.base.arrays import ComplexArray, FloatArray
from solvers.base.metering import count_steps
from solvers.model import durations
from solvers.model.completion import Completion, Period
from solvers.numerics.clock import CUTS
from solvers.numerics.count_law import poisson_law
from solvers.numerics.mixed_poisson import count_law

IGNORED = 1e-15  # Probability that a series may leave out.
MOST_ATOMS = 256


def complement(period: Period, s: ComplexArray) -> ComplexArray:
    """Return 1 − E[exp(−s · period)] for Re s ≥ 0, without cancellation near s = 0."""
    return np.asarray(_complement(period, s), dtype=np.complex128)


def _complement(period: Period, s: ComplexArray) -> object:
    match period:
        case Completion():
            failures = period.failure_rate * complement(period.repair, s)
            return complement(period.service, s + failures)
        case durations.Deterministic() | durations.Empirical():
            return -sum(
                chance * np.expm1(-s * value) for value, chance in zip(*atoms(period), strict=True)
            )
        case durations.Exponential():
            return s / (s + 1 / period.mean)
        case durations.Hyperexponential(means=means, weights=weights):
            return _exponential_mixture(np.array(weights), 1 / np.array(means), s)
        case durations.Gamma(shape=shape):
            z = s * (period.mean / shape)  # NumPy's complex log1p loses digits near 0.
            log1p = np.log1p(2 * z.real + np.abs(z) ** 2) / 2 + 1j * np.arctan2(z.imag, 1 + z.real)
            return -np.expm1(-shape * log1p)
        case durations.Uniform(low=low, high=high):
            z = s * (high - low)
            small = np.abs(z) < 0.02
            series = z * np.polyval(
                [(-1) ** k / math.factorial(k + 2) for k in range(7, -1, -1)], z * small
            )
            within = np.where(small, series, 1 + np.expm1(-z) / np.where(small, 1, z))
            return np.exp(-s * low) * within - np.expm1(-s * low)
        case durations.Pareto():
            from solvers.numerics.heavy_tails import pareto_mixture

            z = s * period.minimum
            return np.exp(-z) * _exponential_mixture(
                *pareto_mixture(period.shape, 1.0), z
            ) - np.expm1(-z)
    return _lognormal_complement(period, s)


def _exponential_mixture(weights: FloatArray, rates: FloatArray, s: ComplexArray) -> ComplexArray:
    count_steps(3 * s.size * weights.size)
    return s * sum(weight / (s + rate) for weight, rate in zip(weights, rates, strict=True))


def _lognormal_complement(period: durations.Lognormal, s: ComplexArray) -> ComplexArray:
    # Turning the path of integration toward −arg s damps the oscillation, at a cost of at most e².
    spread, step = period.log_std, 0.25 / max(1, period.log_std)
    shift = -1j * np.clip(np.angle(s), -2 * spread, 2 * spread) / spread
    turned, total = s * np.exp(period.log_mean + spread * shift), np.zeros(s.shape, np.complex128)
    normals = np.arange(-9.0, 9 + spread, step)
    count_steps(40 * s.size * normals.size)
    for normal in normals:
        total -= np.exp(-((normal + shift) ** 2) / 2) * np.expm1(
            -turned * math.exp(spread * normal)
        )
    return total * (step / math.sqrt(2 * math.pi))


def atoms(period: Period | None) -> tuple[FloatArray, FloatArray]:
    """Return the values that `period` takes with positive probability, and those probabilities."""
    match period:
        case durations.Deterministic():
            return np.array([period.mean]), np.ones(1)
        case durations.Empirical():
            return np.array(period.values), np.array(period.weights)
        case Completion():
            return _completion_atoms(period)
    return np.zeros(0), np.zeros(0)


@lru_cache(maxsize=16)
def _completion_atoms(period: Completion) -> tuple[FloatArray, FloatArray]:
    """Return the likeliest sums of a fixed service and any number of fixed repairs."""
    repairs = list(zip(*atoms(period.repair), strict=True))
    found: dict[float, float] = defaultdict(float)
    for service, chance in zip(*atoms(period.service), strict=True):
        totals = {service: chance}
        for failures in poisson_law(period.failure_rate * service):
            longer: dict[float, float] = defaultdict(float)
            for total, share in _likeliest(totals):
                found[total] += share * failures
                for repair, likelihood in repairs:
                    longer[same_time(total + repair)] += share * likelihood
            totals = longer
    likely = _likeliest(found)
    return np.array([value for value, _ in likely]), np.array([share for _, share in likely])


def _likeliest(law: dict[float, float]) -> list[tuple[float, float]]:
    pairs = (pair for pair in law.items() if pair[1] > IGNORED)
    return sorted(pairs, key=lambda pair: -pair[1])[:MOST_ATOMS]


def same_time(time: float) -> float:
    """Round a sum of times, so that 0.1 + 0.2 and 0.3 are one time."""
    return float(f"{time:.12g}")


def ticks_that_matter(period: Period, tick_rate: float, damping: float) -> int:
    """Return how many ticks of `period` carry weight under a discount with Re s = `damping`."""
    lasting = count_law(period, tick_rate, CUTS[0]).reach(IGNORED)
    fading = -math.log(IGNORED) / math.log1p(damping / tick_rate)
    return math.ceil(min(fading, lasting)) + 1


def circle(points: int) -> ComplexArray:
    """Return the roots of unity at which `np.fft.fft(values) / points` gives a power series."""
    return np.exp(2j * np.pi * np.arange(points) / points)
