"""Poisson counts over a Pareto or a lognormal duration.

Far out, both survival functions are mixtures of exponentials, so the count is a mixture of
geometric laws. The trapezoid rule in the logarithm of the mean converges geometrically there.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import digamma, gammaln, loggamma, wrightomega

from solvers.base.arrays import FloatArray
from solvers.base.errors import AccuracyError
from solvers.model.durations import Lognormal, Pareto
from solvers.numerics.count_law import NEGLIGIBLE, CountLaw, poisson_law, require_terms

LONGEST_MEAN = 1e22  # In counts. Anything longer fills every buffer, even at d = 1 − 1e-16.
JOIN_TOLERANCE = 1e-9
NODES = 256


def pareto_mixture(shape: float, shift: float) -> tuple[FloatArray, FloatArray]:
    """Return weights and rates of the exponentials that make up a Pareto law past its minimum.

    The rate has a gamma law, in units of 1 / minimum. `shift` is the minimum in counts.
    """
    step = min(0.25, 0.6 / math.sqrt(shape + 3))
    fastest = math.log(shape + 9 * math.sqrt(shape) + 40)
    slowest = max(math.log(min(shift, 1) / LONGEST_MEAN), math.log(shape) - 1 - 750 / shape)
    log_rates = np.arange(fastest, max(slowest, fastest - 4000 * step), -step)
    log_weights = shape * (log_rates - math.log(shape)) - np.exp(log_rates)
    weights = np.exp(log_weights - log_weights.max())
    # The last node stands for all slower ones in the highest moment that is finite and needed.
    weights[-1] /= -math.expm1(-step * (shape - min(3, math.ceil(shape) - 1)))
    return weights / weights.sum(), np.exp(log_rates)


def pareto_counts(duration: Pareto, rate: float) -> CountLaw:
    shift = rate * duration.minimum
    weights, rates = pareto_mixture(duration.shape, shift)
    means = shift / rates
    head, running = poisson_law(shift), np.zeros(means.size)
    for count, during_shift in enumerate(head):
        ending = (running + during_shift * weights) / (1 + means)
        head[count], running = ending.sum(), ending * means
    return CountLaw(head, running, means)


def lognormal_counts(duration: Lognormal, rate: float) -> CountLaw:
    """Integrate the head term by term, up to where the tail's mixture agrees with it."""
    log_std, log_mean = duration.log_std, duration.log_mean + math.log(rate)
    log_weights, log_means = _lognormal_mixture(log_std)
    means = np.exp(log_means + log_mean)
    size = max(16, math.ceil(math.exp(log_mean)))
    while True:
        require_terms(8 * size)
        tail = np.exp(log_weights - size * np.log1p(1 / means))
        direct = float(_lognormal_terms(np.array([float(size)]), log_mean, log_std)[0])
        if direct < NEGLIGIBLE or abs(tail @ (1 / (1 + means)) / direct - 1) < JOIN_TOLERANCE:
            break
        size += size // 2
    blocks = np.array_split(np.arange(float(size)), 1 + size // 4096)
    head = np.concatenate([_lognormal_terms(block, log_mean, log_std) for block in blocks])
    if not abs((total := head.sum() + tail.sum()) - 1) < 10 * JOIN_TOLERANCE:
        raise AccuracyError(
            f"a lognormal law with cv = {duration.cv} cannot be integrated exactly at this load. "
            "Use `aqmopt simulate`."
        )
    return CountLaw(head / total, tail / total, means)


def _lognormal_terms(counts: FloatArray, log_mean: float, log_std: float) -> FloatArray:
    """Return ∫ φ(z) Poisson(k; e^(μ + σz)) dz for each k, on a grid about its own peak."""
    variance = log_std**2
    pull = wrightomega(math.log(variance) + log_mean + counts * variance)  # σ² e^(μ + σz) at peak
    peak, width = (counts * variance - pull) / log_std, 1 / np.sqrt(1 + pull)
    left = np.minimum(9, 9 * width + 40 * log_std / np.maximum(pull, 1e-9))
    step = (left + 9 * width) / (NODES - 1)
    normal = (peak - left)[:, None] + step[:, None] * np.arange(NODES)
    log_count_mean = log_mean + log_std * normal
    exponent = counts[:, None] * log_count_mean - np.exp(log_count_mean) - normal**2 / 2
    terms = np.exp(exponent - gammaln(counts + 1)[:, None]).sum(axis=1)
    return np.asarray(terms * step / math.sqrt(2 * math.pi), dtype=np.float64)


@lru_cache(maxsize=64)
def _lognormal_mixture(log_std: float) -> tuple[FloatArray, FloatArray]:
    """Return log weights and log means of exponentials that make up the far tail, for μ = 0.

    The mixing density of the log mean has the moment function exp(σ²s²/2) / Γ(1 + s). It is
    inverted through its saddle point, on the range where it has one and so is positive.
    """
    variance = log_std**2
    if log_std < 0.1:  # The head alone reaches the negligible.
        return np.zeros(0), np.zeros(0)
    first = max(0.0, 1 / variance - 0.5)
    last = min(38 / log_std, max(52 / variance, 3 + 9 / log_std))
    orders = np.linspace(first, last, 2048)
    positions = variance * orders - digamma(1 + orders)
    step = min(0.25, 0.7 / math.sqrt(last))
    log_means = np.arange(positions[0], positions[-1], step)
    saddles = np.interp(log_means, positions, orders)[:, None]
    spacing = (math.pi / 2 + math.sqrt(math.pi**2 / 4 + 80 * variance)) / variance / NODES
    path = saddles + 1j * spacing * np.arange(NODES)
    exponent = variance * path**2 / 2 - loggamma(1 + path) - path * log_means[:, None]
    height = exponent[:, 0].real
    integral = (np.exp(exponent - height[:, None]).real.sum(axis=1) - 0.5) * spacing / math.pi
    return height + np.log(integral * step), log_means
