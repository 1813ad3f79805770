"""Compiled passes over the chain of `solvers.chain.states`, one level at a time.

A *flow* is an array [clock state, packets of a batch still to try, phase]. The packets of a batch
try one level after another, so flow only ever moves up by one level. No pass subtracts: each
diagonal of a linear system is the sum of the ways out, as in Grassmann, Taksar and Heyman's method.
The kernels call each other, so they share this file. `docs/methods.md` derives each pass.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.base.arrays import BoolArray, FloatArray, IntArray
from solvers.base.compiled import inner_kernel, kernel, must_stop, stoppable
from solvers.chain.states import Server, Traffic
from solvers.numerics.clock import Clock, Weights

FLOOR = 1e-200  # Stands in for the way out of states that have none.
LONGEST = 1e280  # Ticks. A longer mean time counts as infinite.
FEW_NODES = 16  # With more, a matrix product is worth loading the linear algebra library.
FULL = 2.0  # In place of a dropping probability: there is no room, whatever a stage holds.


class Model(NamedTuple):
    traffic: Traffic
    server: Server
    clock: Clock
    discount: complex  # s / θ. A float where the clock is real.


class Sources(NamedTuple):
    """Fresh starts, by level: in which role, with what mass per phase, and in which row."""

    role: IntArray
    mass: FloatArray
    row: IntArray  # −1 where nothing starts.
    rows: int


class _Rules(NamedTuple):
    """What one tick does in each stage, kept until the dropping probability changes."""

    kept: float  # 1 if a path goes on after a refusal, 0 if it is handed over.
    drop: FloatArray  # [stage] The probability for which the rest holds.
    each: FloatArray  # [stage] Chance that a packet tried here is refused.
    whole: FloatArray  # [stage] Chance that a batch is dropped whole.
    reach: FloatArray  # [stage, r] Chance that an event has a packet tried with r behind it.
    stay: FloatArray  # [stage, phase, phase] A tick that leaves the level as it is.
    leak: FloatArray  # [stage, phase] Chance of any other tick.
    loops: Weights  # [state, phase, phase] Visits to a tail node before it is left.
    refused: Weights  # A flow: packets refused one by one in the last push.
    swept: Weights  # [state, phase] Batches dropped whole in the last push.
    square: Weights
    vectors: Weights
    stop: BoolArray  # See `stoppable`.


def _flow_size(model: Model) -> int:
    return model.clock.end.size * model.traffic.batch.size * len(model.traffic.event)


def elimination_cost(
    *, sources: int, levels: int, width: int, quotas: int, roles: int, flow: int, phases: int
) -> tuple[float, float]:
    """Return the numbers that `eliminate` records, and roughly the steps that it takes."""
    rows, nodes = sources + min(width + 1, levels) * quotas * phases, roles * phases
    numbers = float(rows) * max(levels * nodes, flow)
    return numbers, float(levels) * rows * (flow * (4 * phases + nodes / 4) + nodes**2)


def elimination_size(model: Model, sources: int) -> tuple[float, float]:
    """Return the `elimination_cost` of a model."""
    return elimination_cost(
        sources=sources,
        levels=model.traffic.drop.size,
        width=model.server.removal.shape[1],
        quotas=model.server.quotas,
        roles=model.server.stop_at.size,
        flow=_flow_size(model),
        phases=len(model.traffic.event),
    )


def _level_steps(model: Model) -> float:
    """Return at most about the steps in which one flow passes one level, new rules included."""
    server, phases = model.server, len(model.traffic.event)
    landings: int = server.removal.shape[1] * server.stop_at.size
    return phases * (8.0 * _flow_size(model) + landings + model.clock.end.size * phases**2) + 200


@kernel
def _new_rules(stop: BoolArray, model: Model, kept: float) -> _Rules:
    stages, states = model.server.stage_drop.size, model.clock.end.size
    phases, batch, kind = len(model.traffic.event), model.traffic.batch.size, model.clock.end.dtype
    return _Rules(
        kept,
        np.full(stages, -1.0),
        np.zeros(stages),
        np.zeros(stages),
        np.zeros((stages, batch)),
        np.zeros((stages, phases, phases)),
        np.zeros((stages, phases)),
        np.zeros((states, phases, phases), kind),
        np.zeros((states, batch, phases), kind),
        np.zeros((states, phases), kind),
        np.zeros((phases, phases), kind),
        np.zeros((4, phases), kind),
        stop,
    )


@inner_kernel
def _fill(array: Weights, value: float) -> None:
    for index in range(array.size):
        array.flat[index] = value


@inner_kernel
def _invert(stop: BoolArray, moves: Weights, escape: Weights, inverse: Weights) -> None:
    """Set inverse = (I − moves)⁻¹, given escape = 1 − row sums. Both inputs are used up."""
    size = escape.size
    for row in range(size):
        for column in range(size):
            inverse[row, column] = row == column
    for pivot in range(size):
        if must_stop(stop):
            return
        leaving = escape[pivot]
        for column in range(pivot + 1, size):
            leaving += moves[pivot, column]
        if abs(leaving) < FLOOR:
            escape[pivot] = FLOOR
            leaving = escape[pivot]
        escape[pivot] /= leaving
        for column in range(size):
            moves[pivot, column] /= leaving
            inverse[pivot, column] /= leaving
        for row in range(size):
            factor = moves[row, pivot]
            if row != pivot and factor != 0:
                escape[row] += factor * escape[pivot]
                for column in range(pivot + 1, size):
                    moves[row, column] += factor * moves[pivot, column]
                for column in range(pivot + 1):
                    inverse[row, column] += factor * inverse[pivot, column]


@inner_kernel
def _prepare(model: Model, rules: _Rules, stage: int, drop: float) -> None:
    """Bring the stage's rules up to date for a level whose dropping probability is `drop`."""
    traffic, server, clock = model.traffic, model.server, model.clock
    if drop != FULL and server.stage_drop[stage] >= 0:
        drop = server.stage_drop[stage]
    if drop == rules.drop[stage]:
        return
    whole = drop if traffic.whole and drop != FULL else 0.0
    each = min(drop, 1.0) - whole
    rules.drop[stage], rules.each[stage], rules.whole[stage] = drop, each, whole
    tried = some = 0.0
    for behind in range(traffic.batch.size - 1, -1, -1):
        tried = (1 - whole) * traffic.batch[behind] + rules.kept * each * tried
        rules.reach[stage, behind] = tried
        some += (1 - each) * tried
    none, leaving = rules.kept * (whole + each * tried), some if rules.kept else 1.0
    phases = len(traffic.event)
    for i in range(phases):
        rules.leak[stage, i] = 0.0
        for j in range(phases):
            rules.stay[stage, i, j] = traffic.silent[i, j] + none * traffic.event[i, j]
            rules.leak[stage, i] += leaving * traffic.event[i, j]
    escape = rules.vectors[0]
    for state in range(server.stage_state[stage], server.stage_state[stage + 1]):
        loop = clock.loop[state]
        if loop != 0:
            for i in range(phases):
                escape[i] = clock.end[state] + loop * (model.discount + rules.leak[stage, i])
                for j in range(phases):
                    rules.square[i, j] = loop * rules.stay[stage, i, j]
            _invert(rules.stop, rules.square, escape, rules.loops[state])


@inner_kernel
def _times(vector: Weights, matrix: Weights, product: Weights) -> None:
    """Add vector · matrix to `product`."""
    for i in range(vector.size):
        for j in range(vector.size):
            product[j] += vector[i] * matrix[i, j]


@inner_kernel
def _push(
    model: Model,
    rules: _Rules,
    stage: int,
    stopped: bool,
    flow: Weights,
    ends: Weights,
    ticks: Weights,
) -> None:
    """Turn a stage's flow into a level into its flow up out of it. Add to its ends and ticks."""
    clock, event = model.clock, model.traffic.event
    _, batch, phases = flow.shape
    first, last = model.server.stage_state[stage], model.server.stage_state[stage + 1]
    each, whole = rules.each[stage], rules.whole[stage]
    stay, reach, admit, carried = rules.stay[stage], rules.reach[stage], 1 - each, rules.kept * each
    if batch * phases == 1 and not stopped:  # The same steps, on scalars, are ten times as fast.
        prior = ended = ticked = clock.end[0] * 0
        for state in range(first, last):
            ticking = clock.feed[state] * prior
            here = flow[state, 0, 0] + ticking * stay[0, 0]
            if clock.loop[state] == 0:
                prior = here
            else:
                here *= rules.loops[state, 0, 0]
                ticking += clock.loop[state] * here
            ended += clock.end[state] * here
            ticked += clock.tick[state] * here
            flow[state, 0, 0] = ticking * reach[0] * admit
            rules.refused[state, 0, 0] = ticking * reach[0] * each
            rules.swept[state, 0] = ticking * whole
        ends[0] += ended
        ticks[0] += ticked
        return
    aged, source, visits, events = (
        rules.vectors[0],
        rules.vectors[1],
        rules.vectors[2],
        rules.vectors[3],
    )
    _fill(aged, 0.0)
    for state in range(first, last):
        for i in range(phases):
            settled = flow[state, batch - 1, i]
            flow[state, batch - 1, i] = 0.0
            for behind in range(batch - 2, -1, -1):
                pending = flow[state, behind, i]
                flow[state, behind, i] = settled
                settled = pending + carried * settled
            visits[i], source[i], events[i] = settled, clock.feed[state] * aged[i], 0.0
        if stopped:
            for i in range(phases):
                ends[i] += visits[i]
        else:
            _times(source, stay, visits)
            if clock.loop[state] == 0:
                for i in range(phases):
                    aged[i] = visits[i]
            else:
                _times(visits, rules.loops[state], events)
                for i in range(phases):
                    visits[i], events[i] = events[i], 0.0
                    source[i] += clock.loop[state] * visits[i]
            for i in range(phases):
                ends[i] += clock.end[state] * visits[i]
                ticks[i] += clock.tick[state] * visits[i]
            _times(source, event, events)
        for i in range(phases):
            rules.swept[state, i] = whole * events[i]
        for behind in range(batch):
            for i in range(phases):
                tried = flow[state, behind, i] + reach[behind] * events[i]
                flow[state, behind, i] = admit * tried
                rules.refused[state, behind, i] = each * tried


@inner_kernel
def _drop_at(model: Model, level: int) -> float:
    return FULL if level == model.traffic.drop.size - 1 else model.traffic.drop[level]


@inner_kernel
def _first_state(server: Server, role: int, level: int) -> int:
    """Return the clock state in which `role` starts at `level`."""
    stage = server.role_stage[role] + (server.variant[level] if role >= server.idle_roles else 0)
    return int(server.stage_state[stage])


@inner_kernel
def _landing_row(server: Server, level: int, quota: int) -> int:
    """Rows cycle through the levels on which a service end can still land."""
    return int(level % (server.removal.shape[1] + 1)) * server.quotas + (quota if level else 0)


@inner_kernel
def _holds_flow(flow: Weights, first: int, last: int) -> bool:
    for value in flow[first:last].flat:  # noqa: SIM110  (numba cannot compile a generator)
        if value != 0:
            return True
    return False


@inner_kernel
def _push_level(
    model: Model, rules: _Rules, level: int, flow: Weights, ends: Weights, ticks: Weights
) -> None:
    """Push every stage that holds flow. Set the ends and ticks by role and phase."""
    server = model.server
    _fill(ends, 0.0)
    _fill(ticks, 0.0)
    for role in range(len(ends)):
        for stage in range(server.role_stage[role], server.role_stage[role + 1]):
            if _holds_flow(flow, server.stage_state[stage], server.stage_state[stage + 1]):
                _prepare(model, rules, stage, _drop_at(model, level))
                stopped = level >= server.stop_at[role]
                _push(model, rules, stage, stopped, flow, ends[role], ticks[role])


@inner_kernel
def _total(array: Weights) -> complex:
    total = array.flat[0] * 0
    for index in range(array.size):
        total += array.flat[index]
    return total  # type: ignore[no-any-return]


@inner_kernel
def _add_scaled(total: Weights, factor: complex, added: Weights) -> None:
    for index in range(total.size):
        total.flat[index] += factor * added.flat[index]


@stoppable(lambda model, sources, *_: elimination_size(model, sources.rows)[1])
@kernel
def eliminate(
    stop: BoolArray, model: Model, sources: Sources, levels: int, timed: bool, recorded: bool
) -> tuple[Weights, Weights, int]:
    """Eliminate `levels` levels from the bottom up.

    Each row holds the flow with which one start first enters the present level: the sources, then
    the starts on which a service end can land. Returns, if `recorded`, the ends by role and phase
    that each row has on each level before it rises past it; if `timed`, the discounted ticks of
    each source until it rises past the last level; and the number of levels that row 0 passes.
    """
    server, kind = model.server, model.clock.end.dtype
    phases, roles, width = len(model.traffic.event), server.stop_at.size, server.removal.shape[1]
    shape = (model.clock.end.size, model.traffic.batch.size, phases)
    first = sources.rows
    rows = first + min(width + 1, levels) * server.quotas * phases
    rules = _new_rules(stop, model, 1.0)
    entry, live = np.zeros((rows, *shape), kind), np.zeros(rows, np.bool_)
    ends, spent = np.zeros((rows, roles, phases), kind), np.zeros(rows, kind)
    returns = np.zeros((levels if recorded else 1, rows, roles * phases), kind)
    exits = np.zeros((roles * phases, *shape), kind)
    moves = np.zeros((roles * phases, roles, phases), kind)
    ticks, cost = np.zeros((roles, phases), kind), np.zeros(roles * phases, kind)
    nodes, needed = np.zeros(roles * phases, np.int64), np.zeros(roles, np.bool_)
    active = np.zeros(rows, np.int64)
    for level in range(levels):
        for quota in range(
            min(server.quotas, level + 1) if server.gated or level == 0 else server.quotas
        ):
            state = _first_state(server, server.resumed[quota] if level else 0, level)
            for i in range(phases):
                row = first + _landing_row(server, level, quota) * phases + i
                _fill(entry[row], 0.0)
                live[row], entry[row, state, 0, i], spent[row] = True, 1.0, 0.0
        row = sources.row[level]
        if row >= 0:
            live[row], state = True, _first_state(server, sources.role[level], level)
            _add_scaled(entry[row, state, 0], 1.0, sources.mass[level])
        _fill(needed, False)
        for row in range(rows):
            if must_stop(stop):
                return returns, spent[:first], level
            if live[row]:
                _push_level(model, rules, level, entry[row], ends[row], ticks)
                spent[row] += _total(ticks) * timed
                for role in range(roles):
                    needed[role] |= _holds_flow(ends[row], role, role + 1)

        # From each end on this level, go on to the next end here or up out of the level.
        count = 0
        for role in range(roles):
            for i in range(phases if needed[role] else 0):
                if must_stop(stop):
                    return returns, spent[:first], level
                _fill(exits[count], 0.0)
                if role < server.idle_roles:
                    following = server.next_role[role, level]
                    needed[following] = True
                    exits[count, _first_state(server, following, level), 0, i] = 1.0
                    _push_level(model, rules, level, exits[count], moves[count], ticks)
                    cost[count] = _total(ticks) * timed
                else:
                    _fill(moves[count], 0.0)
                    cost[count] = 0.0
                    for removed in range(min(width, level)):
                        chance = server.removal[level, removed]
                        if chance > 0:
                            landing = level - 1 - removed
                            quota = server.quota_left[role, removed]
                            row = first + _landing_row(server, landing, quota) * phases + i
                            _add_scaled(exits[count], chance, entry[row])
                            _add_scaled(moves[count], chance, ends[row])
                            cost[count] += chance * spent[row]
                nodes[count] = role * phases + i
                count += 1
        among, escape = np.empty((count, count), kind), np.empty(count, kind)
        for node in range(count):
            escape[node] = _total(exits[node]) + model.discount * cost[node]
            for other in range(count):
                among[node, other] = moves[node].flat[nodes[other]]
        visits = np.empty((count, count), kind)
        _invert(stop, among, escape, visits)

        if level >= width:  # No later service end lands this far down.
            oldest = first + _landing_row(server, level - width, 0) * phases
            _fill(live[oldest : oldest + server.quotas * phases], False)
        kept = 0
        for row in range(rows):
            active[kept] = row
            kept += live[row]
        stays = np.zeros((kept, count), kind)
        for index in range(kept):
            if must_stop(stop):
                return returns, spent[:first], level
            row = active[index]
            for node in range(count):
                reached = ends[row].flat[nodes[node]]
                if reached != 0:
                    _add_scaled(stays[index], reached, visits[node])
            for node in range(count):
                returns[level * recorded, row, nodes[node]] = stays[index, node]
                spent[row] += stays[index, node] * cost[node]
                if stays[index, node] != 0 and count <= FEW_NODES:
                    _add_scaled(entry[row], stays[index, node], exits[node])
        if count > FEW_NODES:
            later = np.dot(stays, exits.reshape(len(exits), -1)[:count])
            for index in range(kept):
                _add_scaled(entry[active[index]], 1.0, later[index])
        if model.discount == 0 and (abs(_total(entry[0])) < 0.5 or abs(spent[0]) > LONGEST):
            return returns, spent[:first], level
    return returns, spent[:first], levels


@kernel
def substitute(model: Model, returns: Weights, top: int) -> Weights:
    """Return the ends by level, role and phase of the single source, from `top` down.

    Without a discount the source only finds the top, and the ends are the steady state's, up to
    a factor. They can span any range, so each level carries its own power of two.
    """
    server, steady = model.server, model.discount == 0
    phases, roles = len(model.traffic.event), server.stop_at.size
    ends = np.zeros((len(returns), roles, phases), returns.dtype)
    landings, powers = np.zeros(returns.shape[1], returns.dtype), np.zeros(top + 1, np.int64)
    landings[0], power, largest = 1.0, 0, 0
    for level in range(top, -1, -1):
        for row in range(landings.size):
            if landings[row] != 0:
                _add_scaled(ends[level], landings[row], returns[level, row])
        here = 1 + _landing_row(server, level, 0) * phases
        _fill(landings[here : here + server.quotas * phases], 0.0)
        for role in range(server.idle_roles, roles):
            for removed in range(min(server.removal.shape[1], level)):
                landing = level - 1 - removed
                quota = server.quota_left[role, removed]
                row = 1 + _landing_row(server, landing, quota) * phases
                chance = server.removal[level, removed]
                _add_scaled(landings[row : row + phases], chance, ends[level, role])
        if steady:
            landings[0], powers[level] = 0.0, power
            total = abs(_total(ends[level]))
            if total > 0:
                largest = max(largest, power + math.frexp(total)[1])
            shift = max(math.frexp(abs(_total(landings)))[1], -1000)
            power += shift
            for row in range(landings.size):
                landings[row] *= math.ldexp(1.0, -shift)
    for level in range(top + 1 if steady else 0):
        half = min(max(powers[level] - largest, -4000), 2000) // 2  # Two steps stay in range.
        for factor in (half, min(max(powers[level] - largest, -4000), 2000) - half):
            for index in range(roles * phases):
                ends[level].flat[index] *= math.ldexp(1.0, factor)
    return ends


@stoppable(lambda model, sources, ends, _: len(ends) * _level_steps(model))
@kernel
def occupy(
    stop: BoolArray, model: Model, sources: Sources, ends: Weights, recorded: bool
) -> tuple[Weights, Weights, Weights, Weights]:
    """Run every start that follows from `ends` and `sources` up through the levels.

    Returns by level the ticks and the ends per role and phase, the packets refused, admitted, and
    admitted in a guard state; and, if `recorded`, the flow of those admitted.
    """
    server, kind, batch = model.server, ends.dtype, model.traffic.batch
    levels, roles, phases = ends.shape
    rules = _new_rules(stop, model, 1.0)
    flow = np.zeros((model.clock.end.size, batch.size, phases), kind)
    flows = np.zeros((levels * recorded, *flow.shape), kind)
    ticks, ended = np.zeros(ends.shape, kind), np.zeros(ends.shape, kind)
    packets = np.zeros((3, levels), kind)
    mean_batch = 0.0
    for size in range(batch.size):
        mean_batch += (size + 1) * batch[size]
    for level in range(levels):
        if must_stop(stop):
            break
        if sources.row[level] >= 0:
            state = _first_state(server, sources.role[level], level)
            _add_scaled(flow[state, 0], 1.0, sources.mass[level])
        for role in range(server.idle_roles):
            state = _first_state(server, server.next_role[role, level], level)
            _add_scaled(flow[state, 0], 1.0, ends[level, role])
        for role in range(server.idle_roles, roles):
            for removed in range(min(server.removal.shape[1], levels - level - 1)):
                above, quota = level + 1 + removed, server.quota_left[role, removed]
                state = _first_state(server, server.resumed[quota] if level else 0, level)
                _add_scaled(flow[state, 0], server.removal[above, removed], ends[above, role])
        _fill(rules.refused, 0.0)
        _fill(rules.swept, 0.0)
        _push_level(model, rules, level, flow, ended[level], ticks[level])
        packets[0, level] = _total(rules.refused) + mean_batch * _total(rules.swept)
        packets[1, level] = _total(flow)
        for state in server.stage_state[1:]:
            packets[2, level] += model.clock.guard[state - 1] * _total(flow[state - 1])
        if recorded:
            _add_scaled(flows[level], 1.0, flow)
    return ticks, ended, packets, flows


@inner_kernel
def _repeats(
    model: Model, rules: _Rules, stage: int, scratch: FloatArray, work: FloatArray
) -> None:
    """Set work[0] to the mean number of starts, by phase, of a role that repeats on one level."""
    first, last = model.server.stage_state[stage], model.server.stage_state[stage + 1]
    _fill(work, 0.0)
    moves, ticks, escape = work[1], work[2], work[3, 0]
    for i in range(len(moves)):
        _fill(scratch[first:last], 0.0)
        scratch[first, 0, i] = 1.0
        # Never stopped. A literal False would make numba compile `_push` a second time.
        _push(model, rules, stage, stage < 0, scratch, moves[i], ticks[i])
        for j in range(len(moves)):
            escape[i] += ticks[i, j] * rules.leak[stage, j]
    _invert(rules.stop, moves, escape, work[0])


@inner_kernel
def _pull(
    model: Model,
    rules: _Rules,
    stage: int,
    stopped: bool,
    final: FloatArray,
    above: FloatArray,
    per_tick: FloatArray,
    values: FloatArray,
) -> None:
    """The transpose of `_push`: set a stage's values from those at its end and one level up."""
    clock, event = model.clock, model.traffic.event
    _, batch, phases = values.shape
    first, last = model.server.stage_state[stage], model.server.stage_state[stage + 1]
    each, stay, reach = rules.each[stage], rules.stay[stage], rules.reach[stage]
    if batch * phases == 1 and not stopped:
        older = 0.0
        for state in range(last - 1, first - 1, -1):
            gained = (1 - each) * reach[0] * above[state, 0, 0] + per_tick[state, 0, 0]
            value = clock.end[state] * final[0]
            if clock.loop[state] == 0:
                value, older = value + older, 0.0
            else:
                value = (value + clock.loop[state] * gained) * rules.loops[state, 0, 0]
            values[state, 0, 0] = value
            older += clock.feed[state] * gained + clock.feed[state] * stay[0, 0] * value
        return
    later, admitted, known = rules.vectors[0], rules.vectors[1], rules.vectors[2]
    _fill(later, 0.0)
    for state in range(last - 1, first - 1, -1):
        here, loop = values[state, 0], clock.loop[state]
        for i in range(phases):
            admitted[i], known[i], here[i] = 0.0, per_tick[state, 0, i], 0.0
            for behind in range(batch):
                admitted[i] += (1 - each) * reach[behind] * above[state, behind, i]
        _times(admitted, event.T, known)
        for i in range(phases):
            if stopped:
                here[i] = final[i]
            elif loop == 0:
                here[i], later[i] = clock.end[state] * final[i] + later[i], 0.0
            else:
                for j in range(phases):
                    step = clock.end[state] * final[j] + loop * known[j]
                    here[i] += rules.loops[state, i, j] * step
        _times(here, stay.T, known)
        _add_scaled(later, clock.feed[state], known)
        for behind in range(1, batch):
            for i in range(phases):
                refused = each * values[state, behind - 1, i]
                values[state, behind, i] = refused + (1 - each) * above[state, behind - 1, i]


@stoppable(lambda model, levels, payoffs, *_: levels * payoffs.size * _level_steps(model))
@kernel
def follow_back(
    stop: BoolArray,
    model: Model,
    levels: int,
    payoffs: FloatArray,
    seen_at: IntArray,
    moments: bool,
) -> FloatArray:
    """Follow one admitted packet through (packets ahead, packets behind), backward in time.

    Part c is the mean of payoffs[c, b] if the packet is served and leaves b behind, else 0. The
    last b stands for all larger ones. With `moments`, part c also gains part c − 1 at each tick
    of the wait, which gives E[Wᶜ; served] / c! in ticks. Returns [part, ahead, flow index] for
    seen_at[c] packets behind. `levels` is the highest level that is reached.
    """
    server, (parts, depth) = model.server, payoffs.shape
    phases, roles = len(model.traffic.event), server.stop_at.size
    shape = (model.clock.end.size, model.traffic.batch.size, phases)
    rules, work = _new_rules(stop, model, 1.0), np.zeros((4, phases, phases))
    seen, values = np.zeros((parts, levels, *shape)), np.zeros((2, parts, *shape))
    starts = np.zeros((depth, parts, roles, phases, levels))
    nothing, scratch, final = np.zeros(shape), np.zeros(shape), np.zeros(phases)
    for ahead in range(levels):
        deepest = min(depth - 1, levels - 1 - ahead)
        for behind in range(deepest, -1, -1):
            level = ahead + 1 + behind
            drop = FULL if behind == deepest else _drop_at(model, level)
            for part in range(parts):
                if must_stop(stop):
                    return seen
                if behind < seen_at[part]:
                    continue
                here, above = values[behind % 2, part], values[1 - behind % 2, part]
                start = starts[behind, part]
                for role in range(roles - 1, -1, -1):
                    serving, again = role >= server.idle_roles, False
                    _fill(final, payoffs[part, behind] if serving and ahead == 0 else 0.0)
                    if not serving:
                        following = server.next_role[role, level]
                        again = following == role
                        for i in range(0 if again else phases):
                            final[i] = start[following, i, ahead]
                    for removed in range(min(server.removal.shape[1], ahead) if serving else 0):
                        resumed = server.resumed[server.quota_left[role, removed]]
                        for i in range(phases):
                            value = start[resumed, i, ahead - 1 - removed]
                            final[i] += server.removal[level, removed] * value
                    waiting = moments and part > 0 and not (serving and ahead == 0)
                    per_tick = values[behind % 2, part - 1] if waiting else nothing
                    state, stopped = (
                        _first_state(server, role, level),
                        level >= server.stop_at[role],
                    )
                    for stage in range(server.role_stage[role], server.role_stage[role + 1]):
                        _prepare(model, rules, stage, drop)
                        _pull(model, rules, stage, stopped, final, above, per_tick, here)
                        if again:
                            _repeats(model, rules, stage, scratch, work)
                            _times(here[state, 0], work[0].T, final)
                            _pull(model, rules, stage, stopped, final, above, per_tick, here)
                    for i in range(phases):
                        start[role, i, ahead] = here[state, 0, i]
                if behind == seen_at[part]:
                    _add_scaled(seen[part, ahead], 1.0, here)
    return seen


@stoppable(
    lambda model, admitted, emptied, fates, lasting, marks: (
        (1 + len(admitted) * len(fates)) * marks.size * _level_steps(model)
    )
)
@kernel
def count_refusals(
    stop: BoolArray,
    model: Model,
    admitted: FloatArray,
    emptied: FloatArray,
    fates: FloatArray,
    lasting: FloatArray,
    marks: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Follow admitted packets forward, with a tally of the arrivals refused behind each.

    A refusal adds part c of the flow to part c + 1, and leaves it in part c if lasting[c]; a batch
    dropped whole adds marks[c, k] of it to part c + k. Returns by (J, part) the flow that admits
    a packet with J behind, weighed by fates[J, ahead]; and by (J, part, phase) the flow that is
    served and whose J followers are all removed. `emptied[part, phase]` starts on an empty
    system, where every admission counts in full: that goes in the last row of the first result.
    """
    server, parts = model.server, lasting.size
    levels, depth = len(admitted), len(fates)
    phases, roles = len(model.traffic.event), server.stop_at.size
    handing, keeping = _new_rules(stop, model, 0.0), _new_rules(stop, model, 1.0)
    flows, scratch = np.zeros((parts, *admitted.shape[1:])), np.zeros(admitted.shape[1:])
    width = server.removal.shape[1]
    starts = np.zeros((width + 1, max(depth, 1), parts, roles, phases))  # Cycles through `ahead`.
    frozen, cleared = np.zeros((depth + 1, parts)), np.zeros((depth, parts, phases))
    ends, ticks, work = np.zeros(phases), np.zeros(phases), np.zeros((4, phases, phases))
    for ahead in range(levels - 1, -2, -1):
        _fill(flows, 0.0)
        if ahead >= 0:
            _add_scaled(flows[0], 1.0, admitted[ahead])
        else:
            for part in range(parts):
                _add_scaled(flows[part, 0, 0], 1.0, emptied[part])
        for behind in range(min(depth, levels - ahead) if ahead >= 0 else 1):
            level = ahead + 1 + behind
            for part in range(parts):
                if must_stop(stop):
                    return frozen, cleared
                rules = keeping if lasting[part] else handing
                flow, start = flows[part], starts[ahead % (width + 1), behind, part]
                for role in range(roles):
                    state = _first_state(server, role, level)
                    _add_scaled(flow[state, 0], 1.0, start[role])
                    _fill(ends, 0.0)
                    stopped = level >= server.stop_at[role]
                    again = role < server.idle_roles and server.next_role[role, level] == role
                    for stage in range(server.role_stage[role], server.role_stage[role + 1]):
                        first, last = server.stage_state[stage], server.stage_state[stage + 1]
                        if not _holds_flow(flow, first, last):
                            continue
                        _prepare(model, rules, stage, _drop_at(model, level))
                        if again:
                            _repeats(model, rules, stage, scratch, work)
                            _fill(scratch[first:last], 0.0)
                            _add_scaled(scratch[first:last], 1.0, flow[first:last])
                            _push(model, rules, stage, stopped, scratch, ends, ticks)
                            _times(ends, work[0], flow[state, 0])
                        _push(model, rules, stage, stopped, flow, ends, ticks)
                        if part + 1 < parts:
                            refused = rules.refused[first:last]
                            _add_scaled(flows[part + 1, first:last], 1.0, refused)
                        for step in range(1, min(marks.shape[1], parts - part)):
                            for swept in range(first, last):
                                into = flows[part + step, swept, 0]
                                _add_scaled(into, marks[part, step], rules.swept[swept])
                    if role < server.idle_roles:
                        if not again:
                            _add_scaled(start[server.next_role[role, level]], 1.0, ends)
                    elif ahead == 0 and behind < width:
                        _add_scaled(cleared[behind, part], server.removal[level, behind], ends)
                    else:
                        for removed in range(min(width, ahead)):
                            into = starts[(ahead - 1 - removed) % (width + 1), behind, part]
                            resumed = server.resumed[server.quota_left[role, removed]]
                            _add_scaled(into[resumed], server.removal[level, removed], ends)
                _fill(start, 0.0)
                if ahead < 0:
                    frozen[depth, part] = _total(flow).real
                else:
                    for index in range(flow.size):
                        frozen[behind, part] += flow.flat[index] * fates[behind, ahead].flat[index]
    return frozen, cleared
