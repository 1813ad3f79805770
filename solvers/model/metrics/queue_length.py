"""The number of packets present and waiting."""

import math

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.model.metrics.base import (
    METRICS,
    UNSEEN,
    Metric,
    averaged,
    per_offered,
    ratio_of,
    spread_of,
)
from solvers.model.queue import Queue
from solvers.model.totals import Totals, flushed

# Some count the packet in service in these, and some do not.
_BACKLOG_WORDS = averaged("queue", "queue size", "backlog", "occupancy", "buffer occupancy")


def _mean_in_system(totals: Totals, queue: Queue) -> FloatArray:
    return (totals.waiting + totals.holding) / totals.duration


def _std_in_system(totals: Totals, queue: Queue) -> FloatArray:
    first, second = totals.beyond
    mean = _mean_in_system(totals, queue)
    if second == np.inf:
        return np.full(mean.shape, np.inf)
    offsets = np.arange(len(totals.time))[:, None] - mean
    squares = np.einsum("np,np,np->p", offsets, offsets, totals.time)
    beyond = second + 2 * first * offsets[-1]
    return np.asarray(np.sqrt((squares + beyond) / totals.duration))


# fmt: off
METRICS.add(Metric(
    "mean_in_system", "packets", "Mean number in the system, over time", kind="queue",
    unbounded=True, favours_limit=True, label="mean number in the system", shown_in=("solve_many",),
    other_names=averaged("number in system", "packets in system"), suggested_for=_BACKLOG_WORDS,
    from_totals=_mean_in_system,
    simulated=ratio_of("level", "time", "served", per_offered), moments=(1, 2),
    linear=lambda rows, _: rows["waiting"] + rows["busy"],
))
METRICS.add(Metric(
    "std_in_system", "packets", "Standard deviation of the number in the system",
    unbounded=True, label="std. dev. of the number in the system", shown_in=("solve_many",),
    from_totals=_std_in_system,
    simulated=spread_of("level", "time", "served", lambda totals: math.sqrt(per_offered(totals))),
    moments=(1, 3),
))
METRICS.add(Metric(
    "mean_queue_length", "packets", "Mean number waiting, without the packet in service",
    kind="queue", unbounded=True, favours_limit=True,
    other_names=averaged("queue length", "queue depth", "qlen"), suggested_for=_BACKLOG_WORDS,
    heading="queue\nlength", shown_in=("comparison", "link", "sensitivity", "solve_many"),
    from_totals=lambda totals, _: totals.waiting / totals.duration,
    simulated=ratio_of(
        "waiting", "time", "delayed",
        lambda totals: UNSEEN * (totals["sojourn"] / totals["served"]) / totals["time"],
    ),
    moments=(1, 2),
    linear=lambda rows, _: rows["waiting"],
))
METRICS.add(Metric(
    "distribution", "share", "Law of the number in the system, over time", scalar=False,
    law_from_totals=lambda totals: flushed(totals.time / totals.duration),
    from_solution=lambda solution: solution.level_law(),
))
METRICS.add(Metric(
    "departure_distribution", "share",
    "Law of the number that a served packet leaves behind, after renovation",
    scalar=False, of_served=True,
    from_solution=lambda solution: solution.departure_law(),
))
