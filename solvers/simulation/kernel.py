"""The simulator's event loop. It draws nothing itself: packets and durations are handed in."""

import math

import numpy as np

from solvers.base.arrays import BoolArray, FloatArray
from solvers.base.compiled import inner_kernel, kernel
from solvers.simulation.records import Record, Records

# What the server does. The first four also index the pools; a service draws for its renovation.
SERVING, SETUP, CLOSEDOWN, VACATION, ASLEEP, READY = range(6)
ALWAYS_ON, N_POLICY, SINGLE_VACATION, MULTIPLE_VACATION = range(4)
NO_RENOVATION, KEEP_NEWEST, KEEP_ALL, KEEP_NONE, ADAPTIVE = range(5)
INDEPENDENT, NS3, NS3_WAIT, LINUX, DPDK = range(5)
NO_SHORTCUT, MEMORYLESS, PERIODIC = range(3)

# A sojourn's bin is its exponent and the first ten bits of its mantissa.
BIN_SHIFT = 42
BIN_NUDGE = 1 + 2.0**-20  # Moves the edges off round numbers, where atoms tend to lie.
SAME_SOJOURN = 1e-9


@kernel
def advance(
    rule_record: Records,
    state_record: Records,
    device_record: Records,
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
    curve: FloatArray,
    probe_gaps: FloatArray,
    levels: FloatArray,
    sojourns: FloatArray,
    atoms: FloatArray,
    runs: FloatArray,
) -> None:
    """Run until packet `stop` is due, a pool is used up, the ring is full or the job is done.

    The rows of `levels` count time, departures and then each probe, by the number present.
    """
    rules, state = rule_record[0], state_record[0]
    device, tally = device_record[0], tally_record[0]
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
                device.backlog -= packet.size
                sojourn = _start_service(rules, state, tally, packet)
                _count_sojourn(rules, state, sojourn, sojourns, atoms)
                if state.run > 0:
                    runs[min(state.run, runs.size) - 1] += 1
                    _close_run(state, tally)
        if state.cursor == stop or (rules.draining and state.present == 0):
            return

        until_arrival = max(gaps[state.cursor] - state.since_arrival, 0.0)
        step = min(until_arrival, state.until_server, state.until_probe)
        server_is_due = state.until_server <= step + rules.tie and not state.in_batch
        levels[0, state.present] += step
        _pass_time(rules, state, tally, step)

        if server_is_due and state.mode == SERVING:
            removed = _renovate(rules, state, renovation) if rules.renovation else 0
            for place in range(1, removed + 1):
                packet = ring[(state.head + place) & mask]
                state.run += packet.refused_before + 1
                device.backlog -= packet.size
            state.head = (state.head + removed + 1) & mask
            _end_service(rules, state, tally, removed)
            levels[1, state.present] += 1
        elif server_is_due:
            _end_pause(rules, state, tally, until_arrival - step)
        elif until_arrival <= step:
            index = state.cursor
            size = 1.0
            if device.fitted:
                if device.in_bytes:  # Whole 1024ths of a byte add up without rounding.
                    size = np.rint(works[index] * device.bytes_per_time * 1024) / 1024
                dropped = _device_drops(device, state, curve, size, uniforms[index])
                full = device.backlog + size > device.limit and state.mode != READY
            else:
                full = state.present == rules.capacity
                dropped = _policy_drops(rules, state, drop[state.present], uniforms[index], full)
            if _arrive(rules, state, tally, dropped, full, batch_goes_on[index]):
                packet = ring[(state.head + state.present - 1) & mask]
                packet.arrived, packet.size = state.clock, size
                packet.work, packet.completion = works[index], completions[index]
                packet.refused_before, state.refused = state.refused, 0
                device.backlog += size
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
        state.clock = state.emptied_at = 0.0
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
def _start_service(rules: Record, state: Record, tally: Record, packet: Record) -> float:
    """Put the head packet in service, and return what its sojourn will be."""
    if not state.in_visit:
        state.in_visit, state.gate = True, state.present
        state.visit_packets, state.visit_time = 0, 0.0
    state.visit_packets += 1
    state.visit_time += packet.completion
    state.mode, state.until_server = SERVING, packet.completion
    state.busy, state.started_at = True, state.clock
    # Repairs change nothing but the length of a service, so they are spread over it.
    state.work_share = packet.work / packet.completion if packet.completion > packet.work else 1.0
    state.run += packet.refused_before
    wait = state.clock - packet.arrived
    sojourn: float = wait + packet.completion
    tally.served += 1
    tally.delayed += wait > 0
    tally.wait += wait
    tally.sojourn += sojourn
    tally.sojourn_square += (sojourn - rules.sojourn_shift) ** 2
    return sojourn


@inner_kernel
def _count_sojourn(
    rules: Record, state: Record, sojourn: float, sojourns: FloatArray, atoms: FloatArray
) -> None:
    index = (np.float64(sojourn * BIN_NUDGE).view(np.int64) >> BIN_SHIFT) - rules.first_bin
    index = min(max(index, 0), sojourns.size - 1)
    sojourns[index] += 1
    state.low_bin, state.high_bin = min(state.low_bin, index), max(state.high_bin, index)
    # Boyer and Moore's majority vote finds a value that fills most of its bin.
    if atoms[index, 1] == 0:
        atoms[index, 0] = sojourn
    atoms[index, 1] += 1 if abs(atoms[index, 0] - sojourn) <= SAME_SOJOURN * sojourn else -1


@inner_kernel
def _close_run(state: Record, tally: Record) -> None:
    tally.runs += 1
    tally.run_length += state.run
    tally.run_length_square += float(state.run) ** 2
    state.longest_run = max(state.longest_run, state.run)
    state.run = 0


@inner_kernel
def _renovate(rules: Record, state: Record, table: FloatArray) -> int:
    """Return how many packets leave the head. `table` is `keep`, or the running sum of q."""
    waiting: int = state.present - 1
    uniform = _draw(state, np.int64(SERVING))
    if rules.renovation == ADAPTIVE:
        return waiting - int(min(table[min(waiting, table.size - 1)] + uniform, waiting))
    count = 0
    while count < waiting and table[count] <= uniform:
        count += 1
    if count < waiting or rules.renovation == KEEP_NONE:
        return count
    return max(waiting - 1, 0) if rules.renovation == KEEP_NEWEST else 0


@inner_kernel
def _end_service(rules: Record, state: Record, tally: Record, removed: int) -> None:
    tally.removed += removed
    state.present -= removed + 1
    state.gate -= removed + 1
    if state.present == 0:
        tally.busy_periods += 1
        state.busy, state.emptied_at = False, state.clock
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


@inner_kernel
def _device_drops(
    device: Record, state: Record, curve: FloatArray, size: float, uniform: float
) -> bool:
    """Return the verdict of a device's RED. The rows of `curve` are levels and probabilities."""
    points = curve.shape[1]
    if points == 0:
        return False
    _update_average(device, state)
    upper = 0
    while upper < points and curve[0, upper] <= device.average:
        upper += 1
    chance = 0.0
    if 0 < upper < points:
        share = (device.average - curve[0, upper - 1]) / (curve[0, upper] - curve[0, upper - 1])
        chance = curve[1, upper - 1] + share * (curve[1, upper] - curve[1, upper - 1])
    below, above = upper == 0, upper == points
    if device.spacing == LINUX:
        return _linux_drops(device, below, above, chance, uniform)
    if device.spacing == DPDK:
        return _dpdk_drops(device, below, above, chance, uniform)
    if device.spacing == INDEPENDENT:
        return above or uniform < chance
    return _ns3_drops(device, below, above, chance, uniform, size)


@inner_kernel
def _update_average(device: Record, state: Record) -> None:
    memory = 1 - device.weight
    # DPDK is idle once nothing waits; the others, once the link finds nothing to send.
    idle = device.backlog == 0 if device.spacing == DPDK else state.present == 0
    if idle and device.idle_packet_time < math.inf:
        since = state.started_at if device.spacing == DPDK else state.emptied_at
        missed = max(state.clock - since, 0.0) / device.idle_packet_time
        device.average *= memory ** (missed if device.spacing == LINUX else np.floor(missed))
        if device.spacing >= LINUX:  # For Linux and DPDK the decay replaces the sample.
            return
    device.average = memory * device.average + device.weight * device.backlog


@inner_kernel
def _linux_drops(device: Record, below: bool, above: bool, chance: float, uniform: float) -> bool:
    """One mark is drawn for each gap, and the gap ends when count · p reaches it."""
    if below or above:
        device.in_band = False
        return above
    device.count += 1
    dropped: bool = device.in_band and device.count * chance > device.mark
    if dropped or not device.in_band:
        device.in_band, device.count, device.mark = True, 0.0, uniform
    return dropped


@inner_kernel
def _dpdk_drops(device: Record, below: bool, above: bool, chance: float, uniform: float) -> bool:
    """The chance is p / (2 − count · p), and the count runs on below the band too."""
    hit = above or (not below and uniform * (2 - device.count * chance) < chance)
    dropped: bool = hit and device.backlog > 0
    device.count = 0.0 if dropped else device.count + 1
    return dropped


@inner_kernel
def _ns3_drops(
    device: Record, below: bool, above: bool, chance: float, uniform: float, size: float
) -> bool:
    """The chance is p / (1 − count · p); with `Wait` the same, but starting 1/p packets later."""
    device.count += size
    if below or device.backlog <= 1:
        device.in_band = False
        return False
    if above:
        return True
    if not device.in_band:
        device.in_band, device.count = True, size
        return False
    room = 1 + (device.spacing == NS3_WAIT) - np.floor(device.count / device.mean_size) * chance
    if room > 1 or (room > chance and uniform * room >= chance * size / device.mean_size):
        return False
    device.count = 0.0
    return True
