"""The simulator's event loop. It draws nothing itself: packets and durations are handed in."""

import math

import numpy as np

from solvers.base.arrays import BoolArray, FloatArray
from solvers.base.compiled import inner_kernel, kernel_across
from solvers.simulation.counting import close_run, count_delays, count_served
from solvers.simulation.records import Record, Records

# What the server does. The first four also index the pools; a service draws for its renovation.
SERVING, SETUP, CLOSEDOWN, VACATION, ASLEEP, READY = range(6)
ALWAYS_ON, N_POLICY, SINGLE_VACATION, MULTIPLE_VACATION = range(4)
NO_RENOVATION, KEEP_NEWEST, KEEP_ALL, KEEP_NONE, ADAPTIVE = range(5)
NO_SHORTCUT, MEMORYLESS, PERIODIC = range(3)


@kernel_across("simulation")
def advance(
    rule_record: Records,
    state_record: Records,
    tally_record: Records,
    stop: int,
    gaps: FloatArray,
    works: FloatArray,
    completions: FloatArray,
    uniforms: FloatArray,
    batch_goes_on: BoolArray,
    ring: Records,
    drop: FloatArray,
    renovation: FloatArray,
    probe_gaps: FloatArray,
    levels: FloatArray,
    delays: FloatArray,
    atoms: FloatArray,
    runs: FloatArray,
) -> None:
    """Run until packet `stop` is due, a pool is used up, the ring is full or the job is done.

    The rows of `levels` count time, departures and then each probe, by the number present.
    """
    rules, state, tally = rule_record[0], state_record[0], tally_record[0]
    mask = ring.size - 1
    while not state.starved and state.present < mask:
        if not state.in_batch:
            if state.mode == ASLEEP and state.present >= rules.threshold:
                _wake(state, tally)
            elif state.mode == READY and state.present > 0:
                packet = ring[state.head]
                if not state.busy and rules.probes_follow_busy_periods:
                    state.probe, state.until_probe = 0, probe_gaps[0]
                state.held_drop = drop[state.present]
                wait = _start_service(state, packet)
                sojourn = count_served(rules, tally, wait, packet.completion)
                count_delays(rules, state, wait, sojourn, delays, atoms)
                close_run(state, tally, runs)
        if state.cursor == stop or (rules.draining and state.present == 0):
            return

        until_arrival = max(gaps[state.cursor] - state.since_arrival, 0.0)
        step = min(until_arrival, state.until_server, state.until_probe)
        server_is_due = state.until_server <= step + rules.tie and not state.in_batch
        levels[0, state.present] += step
        _pass_time(rules, state, tally, step)

        if server_is_due and state.mode == SERVING:
            removed = 0
            if rules.renovation:
                uniform = _draw(state, np.int64(SERVING))
                removed = renovated(rules.renovation, renovation, state.present - 1, uniform)
            for place in range(1, removed + 1):
                packet = ring[(state.head + place) & mask]
                state.run += packet.refused_before + 1
                tally.lost_work += packet.work
            state.head = (state.head + removed + 1) & mask
            _end_service(rules, state, tally, removed)
            levels[1, state.present] += 1
        elif server_is_due:
            _end_pause(rules, state, tally, until_arrival - step)
        elif until_arrival <= step:
            index = state.cursor
            full = state.present == rules.capacity
            dropped = _policy_drops(rules, state, drop[state.present], uniforms[index], full)
            tally.offered_work += works[index]
            tally.lost_work += works[index] if full or dropped else 0.0
            if _arrive(rules, state, tally, dropped, full, batch_goes_on[index]):
                packet = ring[(state.head + state.present - 1) & mask]
                packet.arrived = state.clock
                packet.work, packet.completion = works[index], completions[index]
                packet.refused_before, state.refused = state.refused, 0
                if rules.stop_when_full and state.present == rules.capacity:
                    return
        else:
            levels[2 + state.probe, state.present] += 1
            state.probe += 1
            state.until_probe = probe_gaps[state.probe]
            if state.until_probe == math.inf and not rules.probes_follow_busy_periods:
                return


@inner_kernel
def _draw(state: Record, pool: np.int64) -> float:
    """Take the pool's next number. A plain constant as `pool` would be compiled apart."""
    value: float = state.pools[pool, state.used[pool]]
    state.used[pool] += 1
    # One turn of the loop draws at most twice from a pool.
    if state.used[pool] >= state.pools.shape[1] - 2:
        state.starved = True
    return value


@inner_kernel
def _pass_time(rules: Record, state: Record, tally: Record, step: float) -> None:
    state.clock += step
    state.elapsed += step
    state.since_arrival += step
    state.until_server -= step
    state.until_probe -= step
    tally.time += step
    tally.level += step * state.present
    tally.level_square += step * (state.present - rules.level_shift) ** 2
    tally.waiting += step * (state.present - (state.mode == SERVING))
    tally.busy_time += step * state.busy
    if state.mode == SERVING:
        tally.work_time += step * state.work_share
    elif state.mode <= CLOSEDOWN:
        tally.setup_time += step
    elif state.mode != READY:
        tally.sleep_time += step


@inner_kernel
def _policy_drops(rules: Record, state: Record, chance: float, uniform: float, full: bool) -> bool:
    if not (rules.by_batch and state.in_batch):
        if rules.at_service_start and state.mode == SERVING:
            chance = state.held_drop
        state.batch_dropped = uniform < chance and not full
    dropped: bool = state.batch_dropped
    return dropped


@inner_kernel
def _arrive(
    rules: Record, state: Record, tally: Record, dropped: bool, full: bool, batch_goes_on: bool
) -> bool:
    """Count an arrival, and return whether it is admitted."""
    state.cursor += 1
    state.since_arrival = 0.0
    state.in_batch = batch_goes_on
    if state.present == 0:
        state.clock = 0.0
    tally.offered += 1
    if full or dropped:
        tally.overflowed += full
        tally.dropped += not full
        state.refused += 1
        return False
    state.present += 1
    state.peak = max(state.peak, state.present)
    if state.present == rules.capacity:
        state.filled_after = min(state.filled_after, state.elapsed)
    return True


@inner_kernel
def _start_service(state: Record, packet: Record) -> float:
    """Put the head packet in service, and return its wait."""
    if not state.in_visit:
        state.in_visit, state.gate = True, state.present
        state.visit_packets, state.visit_time = 0, 0.0
    state.visit_packets += 1
    state.visit_time += packet.completion
    state.mode, state.until_server = SERVING, packet.completion
    state.busy = True
    # Repairs change nothing but the length of a service, so they are spread over it.
    state.work_share = packet.work / packet.completion if packet.completion > packet.work else 1.0
    state.run += packet.refused_before
    wait: float = state.clock - packet.arrived
    return wait


@inner_kernel
def renovated(renovation: int, table: FloatArray, waiting: int, uniform: float) -> int:
    """Return how many packets leave the head. `table` is `keep`, or the running sum of q."""
    if renovation == ADAPTIVE:
        return waiting - int(min(table[min(waiting, table.size - 1)] + uniform, waiting))
    count = 0
    while count < waiting and table[count] <= uniform:
        count += 1
    if count < waiting or renovation == KEEP_NONE:
        return count
    return max(waiting - 1, 0) if renovation == KEEP_NEWEST else 0


@inner_kernel
def _end_service(rules: Record, state: Record, tally: Record, removed: int) -> None:
    tally.removed += removed
    state.present -= removed + 1
    state.gate -= removed + 1
    if state.present == 0:
        tally.busy_periods += 1
        state.busy = False
        if rules.probes_follow_busy_periods:
            state.until_probe = math.inf
    if (
        state.present == 0
        or (rules.gated and state.gate <= 0)
        or state.visit_packets >= rules.max_packets
        or state.visit_time >= rules.max_time
    ):
        state.in_visit = False
        _begin(state, np.int64(CLOSEDOWN))
    else:
        state.mode, state.until_server = READY, math.inf


@inner_kernel
def _end_pause(rules: Record, state: Record, tally: Record, until_arrival: float) -> None:
    """End a closedown, a vacation or a setup. One that the policy lacks has length zero."""
    if state.mode == SETUP or rules.idle == ALWAYS_ON:
        state.mode, state.until_server = READY, math.inf
    elif rules.idle == N_POLICY:
        state.mode, state.until_server = ASLEEP, math.inf
    elif state.mode == CLOSEDOWN:
        _begin(state, np.int64(VACATION))
    elif rules.idle == SINGLE_VACATION or state.present >= rules.threshold:
        _wake(state, tally)
    else:
        _begin(state, np.int64(VACATION))
        # Vacations that end before the next arrival change nothing, so skip them where we can.
        if rules.vacation_shortcut == MEMORYLESS:
            state.until_server += until_arrival
        elif rules.vacation_shortcut == PERIODIC:
            state.until_server *= np.floor(until_arrival / state.until_server) + 1


@inner_kernel
def _begin(state: Record, mode: np.int64) -> None:
    state.mode, state.until_server = mode, _draw(state, mode)


@inner_kernel
def _wake(state: Record, tally: Record) -> None:
    tally.wakeups += 1
    _begin(state, np.int64(SETUP))
