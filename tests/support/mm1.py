"""Closed forms of M/M/1/K with a mean service of 1."""

import math

import numpy as np
from scipy import linalg, optimize, stats


def config(capacity, rate, **tables):
    service = {"dist": "exponential", "mean": 1.0}
    queue = {"capacity": capacity, "arrivals": {"rate": rate}, "service": service}
    return {"queue": queue, **tables}


def law(capacity, rate):
    weights = rate ** np.arange(capacity + 1.0)
    return weights / weights.sum()


def quantile(capacity, rate, name):
    """A packet that finds n waits n exponential stages, so the delays are mixtures of Erlangs."""
    kind, _, percent = name.partition("_p")
    tail = 1 - float(percent) / 100
    if capacity == "inf":
        return max(-math.log(tail / (rate if kind == "wait" else 1)) / (1 - rate), 0.0)
    stages = np.arange(capacity) + (kind == "sojourn")
    found, stages = law(capacity - 1, rate)[stages > 0], stages[stages > 0]
    if found.sum() <= tail:
        return 0.0
    return optimize.brentq(lambda t: found @ stats.gamma.sf(t, stages) - tail, 0, 1e4, rtol=1e-13)


def _staying(levels, rate, time, *, top_reflects):
    """Return the chance, from each of these levels, of not having left them by that time."""
    moves = np.diag([rate] * (len(levels) - 1), 1) + np.diag([1.0] * (len(levels) - 1), -1)
    leaving = [(n > 0) + rate * (n < levels[-1] or not top_reflects) for n in levels]
    return linalg.expm((moves - np.diag(leaving)) * time).sum(axis=1)


def no_overflow_by(capacity, rate, time, initial=0):
    return _staying(range(capacity), rate, time, top_reflects=False)[initial]


def busy_period_exceeds(capacity, rate, time):
    return _staying(range(1, capacity + 1), rate, time, top_reflects=True)[0]
