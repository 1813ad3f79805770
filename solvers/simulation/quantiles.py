"""Quantiles from a histogram for each batch, with their errors by Woodruff's method."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.base.registry import Registry
from solvers.model.metrics.base import METRICS, UNSEEN, Metric, basic_metrics
from solvers.simulation.statistics import BATCHES, Findings, shares

FAR_TAIL = 0.01  # The packets of a smaller share tend to come all at once, in a few long queues.
# Gives the value so far into a bin, from 0 to 1, and how uncertain that is.
ValueAt = Callable[[int, float], tuple[float, float]]


def wanted_quantiles(asked: Iterable[str], known: Registry[Metric] = METRICS) -> list[Metric]:
    """Return the listed quantiles, those `asked` for, and those that derived metrics rest on."""
    names = basic_metrics([*known, *asked], known)
    return [known[name] for name in names if known[name].quantile]


def add_quantile(findings: Findings, metric: Metric, counts: FloatArray, value_at: ValueAt) -> None:
    """Estimate a quantile from `counts`, which has a row for each batch."""
    name, share, whole = metric.name, metric.quantile or 0.0, counts.sum(axis=0)
    running = np.cumsum(whole)
    index, depth = _locate(running, share)
    below = counts[:, :index].sum(axis=1) + depth * counts[:, index]
    _, errors = shares(list(below[:, None]), counts.sum(axis=1).tolist(), 1, UNSEEN / running[-1])
    value, resolution = value_at(index, depth)
    if not math.isfinite(value):
        findings.put(name, None, None)
        return
    # The far scores matter on an atom: the next one may begin just outside the 95% interval.
    ends = {z: value_at(*_locate(running, share + z * errors[0]))[0] for z in (-4, -1.96, 1.96, 4)}
    error = max(resolution, *(abs((end - value) / z) for z, end in ends.items()))

    tail = min(share, 1 - share)
    if tail < FAR_TAIL and not (share == tail and value == error == 0):  # No delay is below 0.
        beyond = counts[:, : index + 1] if share == tail else counts[:, index:]
        if running[-1] * tail < BATCHES or np.count_nonzero(beyond.sum(axis=1)) < BATCHES / 2:
            findings.rare.append(name)
            # The run may have missed its long queues. An exponential tail tells by how much.
            near, far = (value_at(*_locate(running, 1 - k * FAR_TAIL))[0] for k in (10, 1))
            continued = far + (far - near) * math.log10(FAR_TAIL / tail)
            error = error if share == tail else max(error, continued - value)
        if running[-1] * tail < 1:  # The run's extreme says nothing of how far beyond it lies.
            error = math.inf

    def influence() -> FloatArray:
        others = (np.cumsum(whole - row) for row in counts)
        found = [value_at(*_locate(each, share))[0] if each[-1] else math.nan for each in others]
        return np.array([value - each for each in found])

    findings.put(name, float(value), error if math.isfinite(error) else None, influence)


def _locate(running: FloatArray, share: float) -> tuple[int, float]:
    """Return the bin in which the running count reaches this share, and how far into it."""
    rank = min(max(share * running[-1] * (1 - 1e-12), 0.5), running[-1])
    index = int(running.searchsorted(rank))
    before = running[index - 1] if index else 0.0
    return index, float((rank - before) / (running[index] - before))
