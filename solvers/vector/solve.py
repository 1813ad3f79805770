"""The fast path: many policies at once on a Poisson queue whose server is always on."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.chain.removal import Removals
from solvers.model.completion import Period, holding_time
from solvers.model.limits import require_effort
from solvers.model.metrics.base import METRICS
from solvers.model.policy import Idle, Policy
from solvers.model.queue import Queue
from solvers.model.totals import Totals
from solvers.numerics.clock import CUTS, MOST_GUARD_SHARE, period_clock
from solvers.vector.kernel import GUARD_SHARE, REMOVED, RUNS, new_work, service_ends, solve_lanes
from solvers.vector.lanes import LANES

NO_IDLE_RULE = Idle()
LARGEST_TABLE = 1_100_000  # Levels times removal width. Past this, spare lanes waste much memory.


def has_fast_path(queue: Queue, policy: Policy, *, width: int) -> bool:
    """Whether the fast path gives the totals, when `width` − 1 packets can be removed."""
    return (
        queue.capacity is not None
        and queue.capacity * width <= LARGEST_TABLE
        and queue.arrivals.is_plain_poisson
        and policy.idle == NO_IDLE_RULE
        and policy.dropping.decided == "at_arrival"
    )


def fast_metrics(queue: Queue, policy: Policy, names: Collection[str], *, width: int) -> list[str]:
    """Return those of the metrics that the fast path gives, or gives all the inputs of."""

    def is_fast(name: str) -> bool:
        metric = METRICS[name]
        if metric.formula:
            return all(map(is_fast, metric.inputs))
        return metric.follows_from_totals(renovating=width > 1) or bool(metric.law_from_totals)

    return list(filter(is_fast, names)) if has_fast_path(queue, policy, width=width) else []


def vector_totals(
    queue: Queue, drop: FloatArray, removals: Removals, metrics: Collection[str]
) -> Totals:
    """Return the totals for drop[policy, level] and `removals`. Either may hold just one policy."""
    policies, capacity = max(len(drop), removals.chances.shape[1]), drop.shape[1]
    # Levels above the highest barrier are never reached, so they cost nothing.
    barred = drop == 1
    levels = 1 + (int(barred.argmax(axis=1).max()) if barred.any(axis=1).all() else capacity)
    padded = np.minimum(np.arange(policies + -policies % LANES), policies - 1)
    by_level = np.ones((levels, padded.size))
    by_level[:-1, :policies] = drop.T[: levels - 1]
    slots, chances = removals.slots[:levels], removals.chances.take(padded, axis=1, mode="clip")
    shared = tuple(by_level[:, 0].tolist()) if len(drop) == 1 < policies else None
    has_runs = any(METRICS[name].computation == "mean_loss_run" for name in metrics)
    count_runs = has_runs and slots.shape[1] == 1
    found = _solve(queue, by_level, Removals(slots, chances), count_runs, CUTS, shared)
    arrivals, ends, sums, by_level = (part[:, :policies] for part in (*found, by_level))

    # Poisson arrivals see time averages, so the arrivals that find a level measure its time.
    time, nothing = arrivals * (1 / queue.arrivals.event_rate), np.zeros(policies)
    holding, flushing = time[1:].sum(axis=0), np.arange(1, min(slots.shape[1] + 1, levels))
    return Totals(
        time=time,
        served=ends,
        waiting=np.einsum("n,np->p", np.arange(levels - 1.0), time[1:]),
        dropped=np.einsum("np,np->p", arrivals[:capacity], by_level[:capacity]),
        overflowed=arrivals[capacity:].sum(axis=0),
        removed=sums[REMOVED],
        emptied=(ends[flushing] * chances[slots[flushing, flushing - 1], :policies]).sum(axis=0),
        holding=holding,
        busy=holding,
        idle=time[0],
        sleep=nothing,
        setup=nothing,
        wakeups=nothing,
        loss_runs=sums[RUNS],
    )


def _solve(
    queue: Queue,
    drop: FloatArray,
    removals: Removals,
    count_runs: bool,
    cuts: tuple[float, ...],
    shared_drop: tuple[float, ...] | None = None,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Run the kernel with the first cut, and again with the next where that was too short."""
    period, rate = holding_time(queue), queue.arrivals.event_rate
    clock, (levels, width) = period_clock(period, rate, cuts[0]), removals.slots.shape
    services, states = np.zeros((0, 0)), clock.end.size
    # Rows by end level are longer than rows by clock state, but several times as cheap per entry.
    if shared_drop and width > 1 and levels < min(8 * states, 500) and queue.breakdowns is None:
        services, states = _service_ends(period, rate, shared_drop), levels + 1
    numbers = LANES * (width + 3.0) * states
    require_effort("the steady state", numbers=numbers, steps=numbers * levels)
    found = np.empty(drop.shape), np.empty(drop.shape), np.empty((3, drop.shape[1]))
    work = new_work(levels, width, states, len(removals.chances))
    solve_lanes(clock[:], services, drop, removals[:], count_runs, work, *found)
    again = np.flatnonzero(found[2][GUARD_SHARE] > MOST_GUARD_SHARE)
    if again.size and cuts[1:]:
        again = np.pad(again, (0, -again.size % LANES), "edge")
        chosen = removals._replace(chances=removals.chances.take(again, axis=1))
        better = _solve(queue, drop.take(again, axis=1), chosen, count_runs, cuts[1:])
        for part, replacement in zip(found, better, strict=True):
            part[:, again] = replacement
    return found


@lru_cache(maxsize=16)
def _service_ends(period: Period, rate: float, drop: tuple[float, ...]) -> FloatArray:
    return service_ends(period_clock(period, rate, CUTS[-1]), np.array(drop))
