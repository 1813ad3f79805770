"""Mixed-Poisson weights γ_k: the law of the number of Poisson events in a random period.

They depend on the traffic and the period but not on the policy, so a search computes them once.
Every weight keeps its relative accuracy: nothing here subtracts.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from solvers.base.arrays import FloatArray, sum_from_end
from solvers.base.errors import LimitError, UnsupportedError
from solvers.base.threads import leave_if_stopped
from solvers.model import durations
from solvers.model.completion import Completion, Period
from solvers.numerics.count_law import NEGLIGIBLE, CountLaw, from_ratios, poisson_law

MOST_EVENTS = 1e15
MAX_COMPLETION_TERMS = 2**16
MAX_COMPLETION_STEPS = 1e11
PIECE_STEPS = 1e9  # At most this much in one call of NumPy or SciPy, which Ctrl-C cannot end.
COARSE_TERMS = 1_024


@dataclass(frozen=True, slots=True, eq=False)
class CountWeights:
    exactly: FloatArray  # P(N = k)
    above: FloatArray  # P(N > k)
    excess: FloatArray  # E(N − k − 1)⁺


def count_weights(period: Period, rate: float, size: int) -> CountWeights:
    """Return the first `size` weights of N ~ Poisson(rate · period)."""
    law = count_law(period, rate, NEGLIGIBLE)
    exactly, running = _listed(law, max(size, law.head.size))
    above = sum_from_end(np.append(exactly[1:], running.sum()))
    excess = sum_from_end(np.append(above[1:], running @ law.tail_means))
    return CountWeights(exactly[:size], above[:size], excess[:size])


@lru_cache(maxsize=256)
def count_law(period: Period, rate: float, cut: float) -> CountLaw:
    """Return the law of N ~ Poisson(rate · period), at least until less than `cut` is left."""
    if not 1 / MOST_EVENTS <= (events := rate * period.mean) <= MOST_EVENTS:
        raise LimitError(
            f"a duration with a mean of {period.mean:g} spans {events:g} arrivals or phase "
            f"changes, and the exact solver takes {1 / MOST_EVENTS:g} to {MOST_EVENTS:g}. "
            "Check that rates and durations use the same time unit."
        )
    if isinstance(period, Completion):
        return _completion_counts(period, rate, max(cut * 1e-3, NEGLIGIBLE))
    return _duration_counts(period, rate).trimmed(NEGLIGIBLE)


@lru_cache(maxsize=32)
def _duration_counts(duration: durations.Duration, rate: float) -> CountLaw:
    match duration:
        case durations.Deterministic():
            return CountLaw(poisson_law(rate * duration.mean))
        case durations.Exponential() | durations.Gamma(shape=1):
            return CountLaw(np.zeros(0), np.ones(1), np.array([rate * duration.mean]))
        case durations.Hyperexponential(means=means, weights=weights):
            return CountLaw(np.zeros(0), np.array(weights), rate * np.array(means))
        case durations.Gamma(shape=shape):
            scale = rate * duration.mean / shape
            odds, mode = scale / (1 + scale), max(0, (shape - 1) * scale)
            return CountLaw(from_ratios(lambda count: odds * (count - 1 + shape) / count, mode))
        case durations.Uniform(low=low, high=high):
            span = rate * (high - low)
            within_span = sum_from_end(poisson_law(span))[1:] / span
            return CountLaw(_convolved(poisson_law(rate * low), within_span))
        case durations.Empirical(values=values, weights=weights):
            head = np.zeros(poisson_law(rate * max(values)).size + 1)
            for value, weight in zip(values, weights, strict=True):
                part = poisson_law(rate * value)
                head[: part.size] += weight * part
            return CountLaw(head)
    from solvers.numerics import heavy_tails  # Loads SciPy's special functions, which take a while.

    if isinstance(duration, durations.Pareto):
        return heavy_tails.pareto_counts(duration, rate)
    return heavy_tails.lognormal_counts(duration, rate)


def _listed(law: CountLaw, size: int) -> tuple[FloatArray, FloatArray]:
    """Return P(N = k) for k < size, and each tail node's mass beyond. Needs size ≥ the head."""
    steps = np.arange(size - law.head.size + 1)
    exactly, beyond = np.zeros(steps.size - 1), np.zeros(law.tail.size)
    for node, (weight, mean) in enumerate(zip(law.tail, law.tail_means, strict=True)):
        running = weight * np.exp(-steps * np.log1p(1 / mean))
        exactly += running[:-1] / (1 + mean)
        beyond[node] = running[-1]
    return np.concatenate([law.head, exactly]), beyond


def _completion_counts(period: Completion, rate: float, cut: float) -> CountLaw:
    """Each event of the service is a count, or a failure that adds the counts of a repair."""
    event_rate = rate + period.failure_rate
    events = _duration_counts(period.service, event_rate).trimmed(cut)
    repair = _duration_counts(period.repair, rate).trimmed(cut)
    size = 2 * math.ceil(max(events.reach(cut), repair.reach(cut), 32))
    if events.tail.size > 8 and size <= MAX_COMPLETION_TERMS:  # One series beats many filters.
        events = CountLaw(_listed(events, max(size // 2, events.head.size))[0])
    while size <= MAX_COMPLETION_TERMS:
        added = _listed(repair, max(size, repair.head.size))[0][:size] * period.failure_rate
        added[1] += rate
        added = added[: max(2, np.count_nonzero(sum_from_end(added) > cut * 1e-6 * event_rate))]
        if float(events.head.size) * added.size * size > MAX_COMPLETION_STEPS:
            break
        if not _surely_too_few(events, added / event_rate, size, cut):
            head = _compound(events, added / event_rate, size)
            if head[size * 3 // 4 :].sum() < cut and head.sum() > 1 - 1e-9:
                return CountLaw(head)
        size *= 2
    raise UnsupportedError(
        "breakdowns with a heavy-tailed service or repair, or with repairs that span thousands "
        "of arrivals, have no exact solution here. Use `aqmopt simulate`.",
        "queue.breakdowns",
    )


def _surely_too_few(events: CountLaw, added: FloatArray, size: int, cut: float) -> bool:
    """Whether `size` terms fall short even if each count is rounded down to a coarse grid."""
    if float(events.head.size + 8 * events.tail.size) * added.size * size < PIECE_STEPS / 10:
        return False
    step = -(-size // COARSE_TERMS)
    coarse = np.bincount(np.arange(added.size) // step, added, minlength=2).astype(float)
    law = _compound(events, coarse, terms := -(-size // step))
    # The last eighth is left for what the rounding took away.
    return bool(law[terms * 3 // 4 + 1 : terms * 7 // 8].sum() > cut or law.sum() < 1 - 1e-8)


def _compound(events: CountLaw, added: FloatArray, size: int) -> FloatArray:
    """Return `size` terms of the law of a sum of `events` counts, each with the law `added`."""
    total = np.zeros(size)
    for weight, mean in zip(events.tail, events.tail_means, strict=True):
        from scipy.signal import lfilter  # Slow to import, and seldom needed.

        # A geometric sum is a recursive filter, whose feedback terms are all positive.
        feedback = np.append(1 + mean * added[1:].sum(), -mean * added[1:])
        pulse, memory = np.arange(size) == 0, np.zeros(feedback.size - 1)
        length = int(PIECE_STEPS / 8 / feedback.size)
        for piece in (slice(first, first + length) for first in range(0, size, length)):
            leave_if_stopped()
            terms, memory = lfilter([weight], feedback, pulse[piece], zi=memory)
            total[piece] += terms
    for weight in events.head[::-1]:
        total = _convolved(total, added, size)
        total[0] += weight
    return total


def _convolved(first: FloatArray, second: FloatArray, size: int | None = None) -> FloatArray:
    """Return the convolution, or its first `size` terms. A long one is taken term by term."""
    leave_if_stopped()
    if first.size * second.size <= PIECE_STEPS:
        return np.convolve(first, second)[:size]
    longer, shorter = (second, first) if second.size > first.size else (first, second)
    backward, terms = shorter[::-1].copy(), np.empty(first.size + second.size - 1)[:size]
    for index in range(terms.size):
        leave_if_stopped()
        start = index + 1 - shorter.size
        terms[index] = longer[max(start, 0) : index + 1].dot(
            backward[max(-start, 0) : longer.size - start]
        )
    return terms
