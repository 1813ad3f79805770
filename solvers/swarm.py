"""The fast path: a whole swarm of policies on a Poisson queue whose server is always on."""

from collections.abc import Collection

import numpy as np

from solvers.arrays import FloatArray, IntArray
from solvers.clock import period_clock
from solvers.completion import holding_time
from solvers.cuts import CUTS, cut_below, needed_cut
from solvers.limits import require_effort
from solvers.policy import Idle, Policy
from solvers.queue import Queue
from solvers.swarm_kernel import solve_swarm
from solvers.totals import LITTLE_METRICS, RUN_METRICS, STEADY_METRICS, Totals

ALWAYS_ON = Idle()
FORMULAS = STEADY_METRICS | LITTLE_METRICS | RUN_METRICS


def swarm_metrics(queue: Queue, policy: Policy, *, renovating: bool) -> Collection[str]:
    """Return the scalar metrics that the fast path gives for this model."""
    if not (
        queue.capacity is not None
        and queue.arrivals.is_plain_poisson
        and policy.idle == ALWAYS_ON
        and policy.dropping.decided == "at_arrival"
    ):
        return ()
    return STEADY_METRICS if renovating else FORMULAS


def swarm_totals(
    queue: Queue, drop: FloatArray, removal: FloatArray, metrics: Collection[str]
) -> Totals:
    """Return the totals for drop[policy, level] and removal[level, j, policy].

    A removal table with one policy serves them all.
    """
    policies, capacity = drop.shape
    # Levels above the highest barrier are never reached, so they cost nothing.
    barred = drop == 1
    levels = 1 + (int(barred.argmax(axis=1).max()) if barred.any(axis=1).all() else capacity)
    by_level = np.ones((max(levels, 2), policies))
    by_level[: levels - 1] = drop.T[: levels - 1]
    removal = np.ascontiguousarray(removal[: len(by_level)])
    count_runs = not RUN_METRICS.keys().isdisjoint(metrics)
    rate, period = queue.arrivals.event_rate, holding_time(queue)

    arrivals, ends, runs = np.empty(by_level.shape), np.empty(by_level.shape), np.empty(policies)
    top, cuts = np.empty(policies, np.int64), np.full(policies, CUTS[0])
    unsettled: IntArray = np.arange(policies)
    while unsettled.size:
        cuts[unsettled] = cut = float(cuts[unsettled].min())
        clock = period_clock(period, rate, cut)
        steps = 8.0 * removal[..., 0].size * clock.end.size
        require_effort("the steady state", numbers=removal.shape[1] * clock.end.size, steps=steps)
        solve_swarm(clock, by_level, removal, unsettled, count_runs, arrivals, ends, runs, top)
        totals = _totals(arrivals, ends, runs, by_level, removal, rate, capacity)
        needed = needed_cut(totals, ends, by_level[top, np.arange(policies)] == 1, metrics)
        unsettled = np.flatnonzero(cuts > np.maximum(needed, CUTS[-1]))
        cuts[unsettled] = cut_below(needed.min())
    return totals


def _totals(
    arrivals: FloatArray,
    ends: FloatArray,
    runs: FloatArray,
    drop: FloatArray,
    removal: FloatArray,
    rate: float,
    capacity: int,
) -> Totals:
    """Poisson arrivals see time averages, so the arrivals that find a level measure its time."""
    time, width = arrivals / rate, removal.shape[1]
    refused, holding = arrivals * drop, time[1:].sum(axis=0)
    flushing = np.arange(1, min(width + 1, len(time)))
    return Totals(
        time=time,
        admitted=arrivals * (1 - drop),
        served=ends,
        waiting=np.arange(len(time) - 1.0) @ time[1:],
        dropped=refused[:capacity].sum(axis=0),
        overflowed=refused[capacity:].sum(axis=0),
        removed=(np.arange(float(width)) @ removal * ends).sum(axis=0) if width > 1 else 0 * runs,
        emptied=(ends[flushing] * removal[flushing, flushing - 1]).sum(axis=0),
        holding=holding,
        busy=holding,
        idle=time[0],
        sleep=0 * runs,
        setup=0 * runs,
        wakeups=0 * runs,
        loss_runs=runs,
    )
