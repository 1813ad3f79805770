"""The steady state of many policies at once, for Poisson arrivals and a server that is always on.

This is the elimination of `chain_kernels` with one phase and one role. Policies lie along the
last axis, so every inner loop runs over them and vectorises.
"""

import numpy as np

from solvers.arrays import FloatArray, IntArray
from solvers.clock import Clock
from solvers.compiled import inner_kernel, kernel

LANES = 32  # Policies solved side by side: enough to vectorise, few enough to stay in cache.
CHUNK = 2.0**256  # Weights are kept as a double times a power of this.


@kernel
def solve_swarm(
    clock: Clock,
    drop: FloatArray,
    removal: FloatArray,
    chosen: IntArray,
    count_runs: bool,
    arrivals: FloatArray,
    ends: FloatArray,
    runs: FloatArray,
    top: IntArray,
) -> None:
    """Set arrivals and service ends by level, loss runs begun, and the highest level reached.

    Takes drop[level, policy] and removal[level, j, policy], and solves the `chosen` policies. A
    removal table with one policy serves all. Counts share one unknown factor per policy, and the
    count of runs holds only without renovation. Time O(K · clock states · removal width).
    """
    levels, width, tables = removal.shape
    for start in range(0, chosen.size, LANES):
        lanes = chosen[start : start + LANES]
        lane_drop, lane_removal = (
            np.empty((levels, lanes.size)),
            np.empty((levels, width, lanes.size)),
        )
        for level in range(levels):
            for p in range(lanes.size):
                lane_drop[level, p] = drop[level, lanes[p]]
            for removed in range(width):
                for p in range(lanes.size):
                    lane_removal[level, removed, p] = removal[
                        level, removed, min(lanes[p], tables - 1)
                    ]
        found, ended, begun, reached = _solve_lanes(clock, lane_drop, lane_removal, count_runs)
        for p in range(lanes.size):
            runs[lanes[p]], top[lanes[p]] = begun[p], reached[p]
        for level in range(levels):
            for p in range(lanes.size):
                arrivals[level, lanes[p]], ends[level, lanes[p]] = found[level, p], ended[level, p]


@kernel
def _solve_lanes(
    clock: Clock, drop: FloatArray, removal: FloatArray, count_runs: bool
) -> tuple[FloatArray, FloatArray, FloatArray, IntArray]:
    returns, closed = _eliminate(clock, drop, removal)
    ends, top = _substitute(returns, closed, removal)
    levels, policies = drop.shape
    arrivals, runs = np.zeros((levels, policies)), np.zeros(policies)
    flow, work = np.zeros((clock.end.size, policies)), np.zeros((3, policies))
    next_lost = drop[0].copy()  # Chance that the next arrival is lost, after a departure.
    for level in range(levels):
        if count_runs and level > 0:
            for state in range(clock.end.size):
                tick, end = clock.tick[state], clock.end[state]
                for p in range(policies):
                    runs[p] += flow[state, p] * (tick * drop[level, p] + end * next_lost[p])
            for p in range(policies):
                next_lost[p] = clock.tick[0] * drop[level, p] + clock.end[0] * next_lost[p]
        for removed in range(min(removal.shape[1], levels - level - 1)):
            above = level + 1 + removed
            for p in range(policies):
                flow[0, p] += ends[above, p] * removal[above, removed, p]
        if level > 0:
            _push(clock, drop[level], flow, work[0], work[1], arrivals[level])
            continue
        # Scaling all else by the chance of admission, in place of dividing, allows d[0] = 1.
        for p in range(policies):
            arrivals[0, p] = flow[0, p] if drop[0, p] < 1 else 1.0
            flow[0, p] *= 1 - drop[0, p]
            top[p] = top[p] if drop[0, p] < 1 else 0
        for above in range(levels):
            for p in range(policies):
                ends[above, p] *= 1 - drop[0, p]
    return arrivals, ends, runs, top


@inner_kernel
def _push(
    clock: Clock,
    drop: FloatArray,
    flow: FloatArray,
    prior: FloatArray,
    ends: FloatArray,
    ticks: FloatArray,
) -> None:
    """Turn the flow into a level, by clock state, into the flow up out of it."""
    for p in range(drop.size):
        prior[p] = ends[p] = ticks[p] = 0.0
    for state in range(clock.end.size):
        feed, loop = clock.feed[state], clock.loop[state]
        end, tick = clock.end[state], clock.tick[state]
        here = flow[state]
        if loop == 0:
            for p in range(drop.size):
                ticked = feed * prior[p]
                visits = here[p] + ticked * drop[p]
                here[p] = ticked * (1 - drop[p])
                prior[p] = visits
                ends[p] += end * visits
                ticks[p] += tick * visits
        else:
            for p in range(drop.size):
                ticked, admit = feed * prior[p], 1 - drop[p]
                visits = (here[p] + ticked * drop[p]) / (end + loop * admit)
                here[p] = (ticked + loop * visits) * admit
                ends[p] += end * visits
                ticks[p] += tick * visits


@kernel
def _eliminate(
    clock: Clock, drop: FloatArray, removal: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return, per level and recent landing level, the service ends there before rising past it.

    The second array is 1 where the queue can never rise past the level.
    """
    levels, policies = drop.shape
    states, width = clock.end.size, removal.shape[1]
    window = width + 1
    entry = np.zeros((window, states, policies))  # Law of the clock on first reaching this level.
    returns, closed = np.empty((levels, width, policies)), np.zeros((levels, policies))
    ends, ticks = np.zeros((window, policies)), np.zeros((window, policies))
    rising, work = np.zeros((states, policies)), np.zeros((2, policies))
    escape = work[1]
    _start(entry[0], 1.0)
    for level in range(1, levels):
        _start(entry[level % window], 1.0)
        for landing in range(max(0, level - width), level + 1):
            row = landing % window
            _push(clock, drop[level], entry[row], work[0], ends[row], ticks[row])
        _start(rising, 0.0)
        _start(work, 0.0)
        for removed in range(min(width, level)):
            row, chance = (level - 1 - removed) % window, removal[level, removed]
            for p in range(policies):
                escape[p] += chance[p] * ticks[row, p] * (1 - drop[level, p])
            _add_scaled(rising, chance, entry[row])
        for p in range(policies):
            closed[level, p] = escape[p] < 1e-290
            escape[p] = 0.0 if escape[p] < 1e-290 else 1 / escape[p]
        for depth in range(min(width, level + 1)):
            row = (level - depth) % window
            for p in range(policies):
                returns[level, depth, p] = ends[row, p] * escape[p]
            _add_scaled(entry[row], returns[level, depth], rising)
    return returns, closed


@inner_kernel
def _start(flow: FloatArray, mass: float) -> None:
    """Put `mass` in the first state, and nothing elsewhere."""
    for state in range(flow.shape[0]):
        for p in range(flow.shape[1]):
            flow[state, p] = 0.0 if state else mass


@inner_kernel
def _add_scaled(total: FloatArray, factor: FloatArray, added: FloatArray) -> None:
    for state in range(total.shape[0]):
        for p in range(factor.size):
            total[state, p] += factor[p] * added[state, p]


@kernel
def _substitute(
    returns: FloatArray, closed: FloatArray, removal: FloatArray
) -> tuple[FloatArray, IntArray]:
    """Return the service ends by level, from the top down, and the highest level reached."""
    levels, width, policies = returns.shape
    ends, top = np.zeros((levels, policies)), np.zeros(policies, np.int64)
    chunks = np.zeros((levels, policies), np.int64)
    landing = np.zeros((width + 1, policies))  # By depth below this level; sums to 1.
    scale, total = np.ones(policies), np.zeros(policies)
    chunk, largest = np.zeros(policies, np.int64), np.zeros(policies, np.int64)
    for level in range(levels - 1, 0, -1):
        here, reach = ends[level], min(width, level)
        for depth in range(min(width, level + 1)):
            for p in range(policies):
                here[p] += landing[depth, p] * returns[level, depth, p]
        for p in range(policies):
            total[p] = 0.0
            if closed[level, p]:
                for depth in range(width):
                    landing[depth, p] = 0.0
                here[p], scale[p], top[p], chunk[p], largest[p] = 1.0, 1.0, level, 0, 0
        for depth in range(reach):
            for p in range(policies):
                landing[depth, p] = landing[depth + 1, p] + here[p] * removal[level, depth, p]
                total[p] += landing[depth, p]
        for p in range(policies):
            here[p] *= scale[p]
            chunks[level, p], largest[p] = chunk[p], max(largest[p], chunk[p])
            scale[p] *= total[p]
            total[p] = 1 / total[p] if total[p] > 1e-300 else 0.0
            while scale[p] > CHUNK:
                scale[p], chunk[p] = scale[p] / CHUNK, chunk[p] + 1
            while 0 < scale[p] < 1:
                scale[p], chunk[p] = scale[p] * CHUNK, chunk[p] - 1
        for depth in range(reach):
            for p in range(policies):
                landing[depth, p] *= total[p]
    for level in range(1, levels):
        for p in range(policies):
            behind = largest[p] - chunks[level, p]
            if level > top[p] or behind > 6:
                ends[level, p] = 0.0
            else:
                for _ in range(behind):
                    ends[level, p] /= CHUNK
    return ends, top
