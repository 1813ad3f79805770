"""The steady state of many policies at once, for Poisson arrivals and a server that is always on.

This is the elimination of `chain_kernels` with one phase and one role, on eight policies at a
time. The last axis of every working array holds those lanes, and a *slot* counts along the others.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from solvers.base.arrays import BoolArray, FloatArray, IntArray
from solvers.base.compiled import inner_kernel, kernel, must_stop, stoppable
from solvers.chain.removal import Removals
from solvers.numerics.clock import Clock
from solvers.numerics.count_law import NEGLIGIBLE
from solvers.vector.lanes import LANES, Lanes, if_above, lanes_of, load, store

STEP = 2.0**256  # A weight is kept as a double times a power of this.
CLOSED = 1e-290  # A smaller chance of rising past a level is none.
RUNS, REMOVED, GUARD_SHARE = range(3)


class Work(NamedTuple):
    """Working arrays for one group of lanes. A row follows a start on one recent level."""

    drops: FloatArray  # [level]
    chances: FloatArray  # [slot] See `Removals`.
    returns: FloatArray  # [level, depth] Ends here, before rising past, of a start `depth` below.
    cycle: FloatArray  # [level] Arrivals per end if nothing rises past the level, else 0.
    begun: FloatArray  # [level] Chance that a packet which fills the level is followed by a loss.
    powers: FloatArray  # [level]
    flows: FloatArray  # [row, state], then the flow up out of this level and of the one before.
    rows: FloatArray  # [2, row]


def new_work(levels: int, width: int, states: int, chances: int) -> tuple[FloatArray, ...]:
    """Return the arrays of `Work`, aligned so that no vector straddles two cache lines."""
    sizes = [levels, chances, levels * width, *[levels] * 3, (width + 3) * states, 2 * width + 2]
    memory = np.empty((sum(sizes) + 1) * LANES)
    edges = accumulate((size * LANES for size in sizes), initial=-memory.ctypes.data // 8 % LANES)
    return tuple(memory[start:stop] for start, stop in pairwise(edges))


@inner_kernel
def _ages(clock: Clock) -> int:
    """Return the number of states before the tail's nodes."""
    ages = clock.end.size
    while ages > 0 and clock.loop[ages - 1] != 0:
        ages -= 1
    return ages


@inner_kernel
def _close(work: Work, level: int, escape: Lanes, per_end: Lanes) -> Lanes:
    """Return 1 / `escape`, the ends on a level before the queue rises past it; 0 if it cannot."""
    per_end = if_above(per_end, 0.0, per_end, 1.0)  # No flow is left above a closed level.
    store(work.cycle, level, if_above(escape, CLOSED, 0.0, per_end))
    return if_above(escape, CLOSED, 1.0 / escape, 0.0)


@inner_kernel
def _eliminate_dropping(
    stop: BoolArray, clock: Clock, work: Work, levels: int, count_runs: bool
) -> Lanes:
    """Do what `_eliminate` does when nothing is removed, with its two rows in one loop."""
    flows, states, ages = work.flows, clock.end.size, _ages(clock)
    guard_share, returned, next_lost = lanes_of(0.0), lanes_of(0.0), load(work.drops, 0)
    still_open = lanes_of(1.0)
    for slot in range(2 * states):  # What rises at once from a start, then what rises later.
        store(flows, slot, 1.0 if slot == 0 else 0.0)
    for level in range(1, levels):
        if must_stop(stop):
            break
        drop = load(work.drops, level)
        admit, own = 1.0 - drop, lanes_of(0.0)
        prior = ticks = ends = here = lanes_of(0.0)
        if count_runs:
            lost = lanes_of(0.0)
            for state in range(states):
                here = load(flows, state) + returned * load(flows, states + state)
                lost += here * (clock.tick[state] * drop + clock.end[state] * next_lost)
            store(work.begun, level, lost)
            next_lost = clock.tick[0] * drop + clock.end[0] * next_lost
        for state in range(ages):
            here = load(flows, state) + returned * load(flows, states + state)
            rises, stays = clock.feed[state] * admit, clock.feed[state] * drop
            store(flows, state, rises * own)
            store(flows, states + state, rises * prior)
            own, prior = stays * own + (0.0 if state else 1.0), stays * prior + here
            ends += clock.end[state] * own
            ticks += clock.tick[state] * prior
        for state in range(ages, states):
            here = load(flows, state) + returned * load(flows, states + state)
            feed, loop = clock.feed[state], clock.loop[state]
            repeats = 1.0 / (clock.end[state] + loop * admit)
            own_visits = (feed * own * drop + (0.0 if state else 1.0)) * repeats
            visits = (feed * prior * drop + here) * repeats
            store(flows, state, (feed * own + loop * own_visits) * admit)
            store(flows, states + state, (feed * prior + loop * visits) * admit)
            ends += clock.end[state] * own_visits
            ticks += loop * visits
        guarded = here * still_open * clock.guard[states - 1]
        guard_share = if_above(guarded, guard_share, guarded, guard_share)
        repeats = _close(work, level, ticks * admit, ticks)
        still_open, returned = if_above(repeats, 0.0, still_open, 0.0), ends * repeats
        store(work.returns, level, returned)
    return guard_share


@inner_kernel
def _eliminate(stop: BoolArray, clock: Clock, work: Work, slots: IntArray) -> Lanes:
    """Go up the levels. Return the largest share of a rising flow that is in the clock's guard."""
    (levels, width), ages = slots.shape, _ages(clock)
    flows, rows, states, window = work.flows, work.rows, clock.end.size, width + 1
    guard_share, still_open, newest = lanes_of(0.0), lanes_of(1.0), 0
    for state in range(states):
        store(flows, state, 1.0 if state == 0 else 0.0)
        store(flows, (window + 1) * states + state, 0.0)
    store(rows, 0, 0.0)
    for level in range(1, levels):
        if must_stop(stop):
            break
        # A row's flow into this level is what rose at once, and its returns times what rose later.
        earlier, rising = (window + level % 2) * states, (window + 1 - level % 2) * states
        drop, per_end = load(work.drops, level), lanes_of(0.0)
        admit, newest = 1.0 - drop, newest + 1 if newest < width else 0
        for state in range(states):
            store(flows, rising + state, 0.0)
            store(flows, newest * states + state, 1.0 if state == 0 else 0.0)
        store(rows, newest, 0.0)
        for depth in range(min(width, level) + 1):
            row = newest - depth if depth <= newest else newest - depth + window
            chance = load(work.chances, slots[level, depth - 1]) if depth else lanes_of(0.0)
            first, returned = row * states, load(rows, row)
            prior = ticks = ends = here = lanes_of(0.0)
            for state in range(ages):
                here = load(flows, first + state) + returned * load(flows, earlier + state)
                risen = (clock.feed[state] * admit) * prior
                prior = here + (clock.feed[state] * drop) * prior
                ends += clock.end[state] * prior
                ticks += clock.tick[state] * prior
                store(flows, first + state, risen)
                store(flows, rising + state, load(flows, rising + state) + chance * risen)
            for state in range(ages, states):
                here = load(flows, first + state) + returned * load(flows, earlier + state)
                ticked, loop = clock.feed[state] * prior, clock.loop[state]
                visits = (here + ticked * drop) / (clock.end[state] + loop * admit)
                risen = (ticked + loop * visits) * admit
                ends += clock.end[state] * visits
                ticks += loop * visits
                store(flows, first + state, risen)
                store(flows, rising + state, load(flows, rising + state) + chance * risen)
            store(rows, window + row, ends)
            per_end += chance * ticks
            guarded = here * still_open * clock.guard[states - 1]
            guard_share = if_above(guarded, guard_share, guarded, guard_share)
        repeats = _close(work, level, per_end * admit, per_end)
        still_open = if_above(repeats, 0.0, still_open, 0.0)
        for depth in range(min(width, level + 1)):
            row = newest - depth if depth <= newest else newest - depth + window
            store(rows, row, load(rows, window + row) * repeats)
            store(work.returns, level * width + depth, load(rows, row))
    return guard_share


@inner_kernel
def _eliminate_shared(services: FloatArray, work: Work, slots: IntArray) -> None:
    """Do the same when all lanes share the table of `service_ends`, at a fraction of the cost.

    A row then holds the law of the first level, from this one up, on which a service ends.
    """
    (levels, width), size = slots.shape, services.shape[1]
    flows, rising = work.flows, (width + 1) * size
    for level in range(levels):
        newest, escape = level % (width + 1), lanes_of(0.0)
        for end in range(level, size):
            store(flows, newest * size + end, services[level, end])
            store(flows, rising + end, 0.0)
        if level == 0:
            continue
        for depth in range(1, min(width, level) + 1):
            first = (newest - depth if depth <= newest else newest - depth + width + 1) * size
            chance = load(work.chances, slots[level, depth - 1])
            for end in range(level + 1, size):
                store(
                    flows,
                    rising + end,
                    load(flows, rising + end) + chance * load(flows, first + end),
                )
        for end in range(level + 1, levels):
            escape += load(flows, rising + end)
        per_end = load(flows, rising + levels) if level == levels - 1 else lanes_of(0.0)
        repeats = _close(work, level, escape, per_end)
        for depth in range(min(width, level + 1)):
            first = (newest - depth if depth <= newest else newest - depth + width + 1) * size
            returned = load(flows, first + level) * repeats
            store(work.returns, level * width + depth, returned)
            for end in range(level + 1, size):
                store(
                    flows,
                    first + end,
                    load(flows, first + end) + returned * load(flows, rising + end),
                )


@stoppable(lambda clock, drop: 4.0 * clock.end.size * drop.size**2)
@kernel
def service_ends(stop: BoolArray, clock: Clock, drop: FloatArray) -> FloatArray:
    """Return [start level, end level] for one service, then its arrivals on the last level."""
    services, flow = np.zeros((drop.size, drop.size + 1)), np.zeros(clock.end.size)
    for start in range(drop.size):
        for state in range(flow.size):
            flow[state] = state == 0
        for level in range(max(start, 1), drop.size):
            if must_stop(stop):
                return services
            prior, ticks, admit = 0.0, 0.0, 1 - drop[level]
            for state in range(flow.size):
                ticked, loop = clock.feed[state] * prior, clock.loop[state]
                visits = flow[state] + ticked * drop[level]
                if loop == 0:
                    prior = visits
                else:
                    visits /= clock.end[state] + loop * admit
                flow[state] = (ticked + loop * visits) * admit
                services[start, level] += clock.end[state] * visits
                ticks += clock.tick[state] * visits
            services[start, -1] = ticks * (level == drop.size - 1)
            if ticks < NEGLIGIBLE:
                break
    return services


@inner_kernel
def _substitute(
    work: Work,
    slots: IntArray,
    count_runs: bool,
    group: int,
    arrivals: FloatArray,
    ends: FloatArray,
    sums: FloatArray,
) -> None:
    """Go down the levels. What falls to a level or below from above it must rise past it again."""
    (levels, width), groups = slots.shape, arrivals.shape[1] // LANES
    landing = work.rows  # By depth below this level. It sums to 1, and `falling` is its size.
    falling, power, largest = lanes_of(0.0), lanes_of(0.0), lanes_of(0.0)
    for depth in range(width + 1):
        store(landing, depth, 0.0)
    for level in range(levels - 1, -1, -1):
        per_end, ended, total = load(work.cycle, level), lanes_of(0.0), lanes_of(0.0)
        for depth in range(min(width, level + 1) if level else 0):
            ended += load(landing, depth) * load(work.returns, level * width + depth)
        # Under a closed level all starts afresh, so far above what went before that it vanishes.
        ended = if_above(per_end, 0.0, 1.0 if level else 0.0, ended)
        falling = if_above(per_end, 0.0, 1.0, falling)
        power = if_above(per_end, 0.0, largest + 8.0, power)
        largest = if_above(power, largest, power, largest)
        found = if_above(per_end, 0.0, per_end, falling / (1.0 - load(work.drops, level)))
        store(arrivals, level * groups + group, found)
        store(ends, level * groups + group, falling * ended)
        store(work.powers, level, power)
        for depth in range(min(width, level)):
            landed = if_above(per_end, 0.0, 0.0, load(landing, depth + 1))
            landed += ended * load(work.chances, slots[level, depth])
            store(landing, depth, landed)
            total += landed
        shrink = if_above(total, 1e-300, 1.0 / total, 0.0)
        for depth in range(min(width, level)):
            store(landing, depth, load(landing, depth) * shrink)
        falling *= total
        power += if_above(falling, STEP, 1.0, 0.0)
        falling *= if_above(falling, STEP, 1 / STEP, 1.0)
        for _ in range(4):
            power += if_above(1.0, falling, -1.0, 0.0)
            falling *= if_above(1.0, falling, STEP, 1.0)
    runs = removed = admitted = lanes_of(0.0)
    for level in range(levels):
        slot, behind = level * groups + group, largest - load(work.powers, level)
        found, ended = load(arrivals, slot), load(ends, slot)
        for step in range(6):
            factor = if_above(behind, step, 1 / STEP if step < 5 else 0.0, 1.0)
            found, ended = found * factor, ended * factor
        store(arrivals, slot, found)
        store(ends, slot, ended)
        for count in range(1, min(width, level)):
            removed += (count * ended) * load(work.chances, slots[level, count])
        if count_runs and level > 0:
            runs += admitted * load(work.begun, level)
        admitted = found * (1.0 - load(work.drops, level))
    store(sums, RUNS * groups + group, runs)
    store(sums, REMOVED * groups + group, removed)


def _lane_steps(
    clock_parts: tuple[FloatArray, ...],
    services: FloatArray,
    drop: FloatArray,
    removal_parts: tuple[IntArray, FloatArray],
    *_: object,
) -> int:
    width: int = removal_parts[0].shape[1]
    return drop.size * width * (len(services) or clock_parts[0].size)


@stoppable(_lane_steps)
@inner_kernel
def solve_lanes(
    stop: BoolArray,
    clock_parts: tuple[FloatArray, ...],
    services: FloatArray,
    drop: FloatArray,
    removal_parts: tuple[IntArray, FloatArray],
    count_runs: bool,
    work_parts: tuple[FloatArray, ...],
    arrivals: FloatArray,
    ends: FloatArray,
    sums: FloatArray,
) -> None:
    """Solve drop[level, policy] and the removals for a multiple of LANES policies.

    `services` is empty, or the `service_ends` of all. Sets the arrivals that find each level, the
    service ends there, and `sums`: loss runs if counted, packets removed, and the guard's share.
    A policy's counts share one factor. Time O(K · clock states · removal width).
    """
    # Numba takes ten times as long to recognise a named tuple as a plain one.
    clock, removals, work = Clock(*clock_parts), Removals(*removal_parts), Work(*work_parts)
    groups = drop.shape[1] // LANES
    for group in range(groups):
        if must_stop(stop):
            return
        for level in range(len(drop)):
            store(work.drops, level, load(drop, level * groups + group))
        for slot in range(len(removals.chances)):
            store(work.chances, slot, load(removals.chances, slot * groups + group))
        store(work.cycle, 0, if_above(1.0, load(work.drops, 0), 0.0, 1.0))
        guard_share = lanes_of(0.0)
        if services.size:
            _eliminate_shared(services, work, removals.slots)
        elif removals.slots.shape[1] == 1:
            guard_share = _eliminate_dropping(stop, clock, work, len(drop), count_runs)
        else:
            guard_share = _eliminate(stop, clock, work, removals.slots)
        store(sums, GUARD_SHARE * groups + group, guard_share)
        _substitute(work, removals.slots, count_runs, group, arrivals, ends, sums)
