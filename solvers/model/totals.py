"""Long-run totals of a batch of policies, from which the steady-state metrics follow."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from solvers.base.arrays import FloatArray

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
