"""Long-run totals of a batch of policies, and the steady-state metrics that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.base.errors import InputError
from solvers.model.queue import Queue

SMALLEST = 1e-285  # A share below this has lost digits to underflow, and is reported as 0.


@dataclass(kw_only=True, eq=False)
class Totals:
    """Times and counts over one long run. The last axis runs over policies; the first, if there
    are two, over levels. Each policy's totals share an unknown factor."""

    time: FloatArray  # By level.
    served: FloatArray  # By the level that a packet leaves, itself included.
    waiting: FloatArray  # Integral of the number waiting.
    dropped: FloatArray
    overflowed: FloatArray
    removed: FloatArray
    emptied: FloatArray  # Number of busy periods.
    holding: FloatArray  # Time with a packet in service, repairs included.
    busy: FloatArray  # Time in busy periods.
    idle: FloatArray
    sleep: FloatArray
    setup: FloatArray
    wakeups: FloatArray
    loss_runs: FloatArray = field(default_factory=lambda: np.zeros(0))  # Set only on request.
    # In an infinite buffer the last level L stands for all from L up: ∫ (n − L)ʳ dt for r = 1, 2.
    beyond: tuple[float, float] = (0.0, 0.0)

    @cached_property
    def duration(self) -> FloatArray:
        return np.asarray(self.time.sum(axis=0))

    @cached_property
    def all_served(self) -> FloatArray:
        return np.asarray(self.served.sum(axis=0))

    @property
    def lost(self) -> FloatArray:
        return self.dropped + self.overflowed + self.removed

    def share(self, packets: FloatArray) -> FloatArray:
        """Return `packets` as a share of all that are offered."""
        return flushed(packets / (self.all_served + self.lost))


def flushed(shares: FloatArray) -> FloatArray:
    return np.where(shares < SMALLEST, 0.0, shares)


def ratio(total: FloatArray, count: FloatArray) -> FloatArray:
    """Return total / count, and infinity where nothing was counted or the mean is too large."""
    means = np.full(count.shape, np.inf)
    np.divide(total, count, means, where=count > SMALLEST * total)
    return means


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


def _utilization(totals: Totals, queue: Queue) -> FloatArray:
    return totals.holding / totals.duration * (queue.service.mean / queue.mean_completion)


def _mean_power(totals: Totals, queue: Queue) -> FloatArray:
    power, failures = queue.power, queue.breakdowns
    if power is None:
        raise InputError(
            "is missing, and mean_power needs it. Add, say, "
            "power = { busy = 60, idle = 45, sleep = 0.5 }.",
            "queue.power",
        )
    repair = failures.rate * failures.repair.mean if failures else 0.0  # Per unit of service.
    energy = (
        (power.busy + power.idle * repair) / (1 + repair) * totals.holding
        + power.idle * totals.idle
        + power.sleep * totals.sleep
        + power.setup * totals.setup
        + power.wakeup_energy * totals.wakeups
    )
    return energy / totals.duration


STEADY_METRICS: dict[str, Callable[[Totals, Queue], FloatArray]] = {
    "loss_ratio": lambda totals, _: totals.share(totals.lost),
    "early_drop_ratio": lambda totals, _: totals.share(totals.dropped),
    "overflow_ratio": lambda totals, _: totals.share(totals.overflowed),
    "renovation_ratio": lambda totals, _: totals.share(totals.removed),
    "mean_in_system": _mean_in_system,
    "std_in_system": _std_in_system,
    "mean_queue_length": lambda totals, _: totals.waiting / totals.duration,
    "throughput": lambda totals, _: totals.all_served / totals.duration,
    "utilization": _utilization,
    "mean_busy_period": lambda totals, _: ratio(totals.busy, totals.emptied),
    "sleep_fraction": lambda totals, _: totals.sleep / totals.duration,
    "wakeup_rate": lambda totals, _: totals.wakeups / totals.duration,
    "mean_power": _mean_power,
}
# Little's law, which holds while every admitted packet is served.
LITTLE_METRICS: dict[str, Callable[[Totals, Queue], FloatArray]] = {
    "mean_wait": lambda totals, _: ratio(totals.waiting, totals.all_served),
    "mean_sojourn": lambda totals, _: ratio(totals.waiting + totals.holding, totals.all_served),
}


def _mean_loss_run(totals: Totals, queue: Queue) -> FloatArray:
    seen = totals.share(totals.lost) > 0
    return ratio(totals.lost, np.where(seen, totals.loss_runs, 0.0))


def _burst_ratio(totals: Totals, queue: Queue) -> FloatArray:
    run = _mean_loss_run(totals, queue)
    return run * np.where(run < np.inf, totals.share(totals.all_served), 1.0)


RUN_METRICS: dict[str, Callable[[Totals, Queue], FloatArray]] = {
    "mean_loss_run": _mean_loss_run,
    "burst_ratio": _burst_ratio,
}
