"""Moments of the delay of served packets, by following one admitted packet to its fate."""

import math

import numpy as np

from solvers.base.arrays import FloatArray, IntArray
from solvers.chain.kernels import follow_back
from solvers.chain.steady import SteadyState
from solvers.model.limits import require_effort


def wait_moments(state: SteadyState, highest: int) -> list[float]:
    """Return E[W], …, E[W^highest] over served packets. Time O(K · depth · clock states)."""
    payoffs = np.zeros((highest + 1, followers_that_matter(state) + 1))
    payoffs[0] = 1
    values = follow(state, payoffs, np.zeros(highest + 1, np.int64), moments=True)
    served, *sums = values.reshape(highest + 1, -1) @ state.admitted_flows().ravel()
    return [
        float(math.factorial(order) * total / served / state.chain.tick_rate**order)
        if state.chain.has_moment(order)
        else math.inf
        for order, total in enumerate(sums, start=1)
    ]


def followers_that_matter(state: SteadyState) -> int:
    """Return a number of packets behind beyond which more cannot change a packet's wait."""
    removal = state.model.server.removal[: state.top + 1]
    # With n present, a packet that outlives the removal of j has at most n − 2 − j behind it.
    present, removed = np.nonzero(removal[:-1] != removal[1:])
    by_renovation = int((present - 1 - removed).max(initial=0))
    by_threshold = max(role.threshold for role in state.chain.roles) - 1
    return max(0, min(max(by_renovation, by_threshold), state.top - 1))


def follow(
    state: SteadyState, payoffs: FloatArray, seen_at: IntArray, *, moments: bool
) -> FloatArray:
    """Check the size of the job, then run `follow_back`."""
    (parts, depth), server = payoffs.shape, state.model.server
    phases = len(state.model.traffic.event)
    starts = server.stop_at.size * phases
    cells = float(state.top) * np.clip(depth - seen_at, 0, None).sum()
    require_effort(
        "following single packets",
        numbers=float(parts) * state.top * max(state.flow_size, depth * starts),
        steps=cells * (8 * state.flow_size * phases + server.removal.shape[1] * starts),
    )
    return follow_back(state.model, state.top, payoffs, seen_at, moments)
