"""The mean time until the buffer first fills.

It is the time that the elimination accumulates on the way up to level K. That is a sum of
positive terms, so it keeps its digits at 1e24 and beyond, where Korolyuk's potential loses all.
"""

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.chain.kernels import Model, eliminate
from solvers.chain.states import Chain
from solvers.chain.steady import fresh_starts, require_elimination
from solvers.numerics.clock import CUTS, MOST_GUARD_SHARE


def mean_times_to_overflow(chain: Chain, starts: list[int]) -> FloatArray:
    """Return the mean time from each of `starts`, all below K. Time O(K · starts · states)."""
    # Every start can empty out, so all times are infinite if the one from 0 is.
    levels, capacity = list(dict.fromkeys([0, *starts])), chain.capacity
    shortest = min(period.mean for period in chain.periods)
    for cut in CUTS:
        model = Model(chain.traffic, *chain.timed(cut), 0.0)
        require_elimination(model, "the time to overflow", sources=len(levels), recorded=False)
        _, ticks, passed = eliminate(model, fresh_starts(chain, levels), capacity, True, False)
        if passed < capacity:  # Guards only hasten an overflow.
            return np.full(len(starts), np.inf)
        # Few enough periods pass before the overflow that none of them should meet a guard.
        if cut * (times := ticks / chain.tick_rate).max() <= MOST_GUARD_SHARE * shortest:
            break
    return np.asarray(times[len(levels) - len(starts) :])
