"""The two linear programs whose feasible sets hold every policy of a kind.

Both are for single Poisson arrivals, a finite buffer and a server that is always on. Their
variables are long-run shares and rates, in which time averages and loss ratios are linear.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from solvers.base.arrays import FloatArray, sum_from_end
from solvers.exact.solve import solve
from solvers.model.durations import Exponential, Gamma
from solvers.model.metrics.base import METRICS, Sums
from solvers.model.policy import Policy
from solvers.model.queue import Queue
from solvers.numerics.mixed_poisson import count_weights

LARGEST_CAPACITY = 2_000  # Beyond it no bound is given.
SMALLEST_CEILING = 1e-200  # Any larger number is a ceiling too, and this one does not underflow.


@dataclass(frozen=True, slots=True, kw_only=True)
class Program:
    """Every policy has an x with balance · x = 0, time · x = 1 and 0 ≤ x ≤ ceilings."""

    balance: sparse.csr_array
    time: FloatArray
    ceilings: FloatArray
    linear: dict[str, FloatArray]  # metric = row · x
    per_served: dict[str, FloatArray]  # metric = row · x / throughput
    entries: Callable[[FloatArray], FloatArray]  # The list, d or keep, that gives x.


def dropping_program(queue: Queue) -> Program | None:
    """Return the program of all dropping tables, if service is exponential.

    The variables are the shares of time at each level n < K while admitting, a[n], then at each
    n ≤ K while refusing, r[n]. The queue is a birth-death chain: ρ a[n] = a[n+1] + r[n+1].
    """
    service = queue.service
    memoryless = isinstance(service, Exponential) or (
        isinstance(service, Gamma) and service.shape == 1
    )
    if (size := _capacity(queue)) is None or not memoryless:
        return None
    load = queue.load
    levels = np.concatenate([np.arange(size), np.arange(size + 1)]).astype(np.float64)
    admitting = load * sparse.eye_array(size) - sparse.eye_array(size, k=1)
    refusing = np.arange(len(levels)) >= size
    rows = {
        "time": np.ones(len(levels)),
        "busy": np.minimum(levels, 1),
        "waiting": np.maximum(levels - 1, 0),
        "dropped": np.where(refusing & (levels < size), 1.0, 0.0),
        "overflowed": 1.0 * (levels == size),
        "removed": 0 * levels,
    }

    def table(x: FloatArray) -> FloatArray:
        admitted, refused = x[:size], x[size:-1]
        reached = admitted + refused
        return np.divide(refused, reached, out=np.ones(size), where=reached > 0)

    return Program(
        balance=sparse.csr_array(
            sparse.hstack([admitting, -sparse.eye_array(size, size + 1, k=1)])
        ),
        time=np.ones(len(levels)),
        ceilings=np.maximum(min(load, 1.0) ** levels, SMALLEST_CEILING),
        linear=_linear_metrics(queue, rows),
        per_served={
            name: row(rows) for name in METRICS if (row := METRICS[name].linear_per_served)
        },
        entries=table,
    )


def renovation_program(queue: Queue) -> Program | None:
    """Return the program of all renovation rules, whatever the service law.

    y[k] is the rate of completions after which k packets stay, and z[i] the rate of removals that
    take the number waiting from i to i − 1. A removal costs the same whichever completion it
    follows, so 2K variables do the work of one for each pair (found, kept). With A arrivals in a
    service, the flows across the cut below i balance:

        Σ y[k] P(A > i − max(k, 1)) over k < i  =  y[i] P(A = 0) + z[i].
    """
    if (size := _capacity(queue)) is None or size < 2:
        return None
    rate, mean = queue.arrivals.packet_rate, queue.service.mean
    counts = count_weights(queue.service, rate, size)
    kept = np.arange(size)
    present = np.maximum(kept, 1)  # At the start of the service.
    cuts = kept[1:, None]
    upward = np.where(kept < cuts, counts.above[np.maximum(cuts - present, 0)], 0.0)
    flows = upward - counts.exactly[0] * (kept == cuts)

    # A service spends P(A > j)/λ at j above its starting level, and the rest of its time at K.
    last = size - present - 1
    lost = counts.excess[last]
    below = np.cumsum(counts.above[:size])[last]
    raised = np.cumsum(kept * counts.above[:size])[last]
    waiting = ((present - 1) * below + raised + (size - 1) * lost) / rate

    def padded(per_completion: FloatArray, per_removal: float = 0.0) -> FloatArray:
        return np.append(per_completion, np.full(size - 1, per_removal))

    time = padded(mean + (kept == 0) / rate)
    rows = {
        "time": time,
        "busy": padded(np.full(size, mean)),
        "waiting": padded(waiting),
        "dropped": 0 * time,
        "overflowed": padded(lost / rate),
        "removed": padded(np.zeros(size), 1 / rate),
    }

    def keep(x: FloatArray) -> FloatArray:
        stays, passes = x[1:size], x[size:]
        stops = np.divide(stays, stays + passes, out=np.zeros(size - 1), where=stays > 0)
        entries = np.zeros(size)
        for level, stop in enumerate(stops, start=1):
            entries[level] = stop * level + (1 - stop) * entries[level - 1]
        return entries

    # Removals only lower the number left behind, so the queue without them bounds its tail.
    plain = np.array(solve(queue, Policy(), ["departure_distribution"])["departure_distribution"])
    tail = 1.001 * min(rate, 1 / mean) * sum_from_end(plain)[:size]
    return Program(
        balance=sparse.csr_array(np.hstack([flows, -np.eye(size - 1)])),
        time=time,
        ceilings=np.maximum(np.append(tail, tail[1:]), SMALLEST_CEILING),
        linear=_linear_metrics(queue, rows),
        per_served={},
        entries=keep,
    )


def _capacity(queue: Queue) -> int | None:
    """Return the capacity of a queue to which the programs apply."""
    plain = queue.arrivals.is_plain_poisson and queue.breakdowns is None
    return queue.capacity if plain and (queue.capacity or 0) <= LARGEST_CAPACITY else None


def _linear_metrics(queue: Queue, rows: Sums) -> dict[str, FloatArray]:
    rows = {**rows, "lost": rows["dropped"] + rows["overflowed"] + rows["removed"]}
    return {
        name: metric.linear(rows, queue)
        for name, metric in METRICS.items()
        if metric.linear and (queue.power or not metric.needs_power)
    }
