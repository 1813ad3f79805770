"""The part of an infinite buffer above a level, summed in closed form.

Above some level L nothing depends on the level any more. There the moments of y = n − L obey
linear balance equations, fed by the flows across L that a finite solve gives. They need only the
first three moments of each period, so a heavy tail costs nothing and loses nothing.
"""

import math
from dataclasses import replace

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.chain.steady import SteadyState, sum_up
from solvers.model.totals import Totals

ORDERS = 4  # Moments 0 to 3. The balance of each order fixes the size of the one below.


def closed_totals(state: SteadyState, level: int) -> Totals:
    """Return the totals of the infinite buffer, with `level` standing for all from there up.

    `state` is a truncation far enough above `level` that it comes back down in the same way.
    """
    chain, server, traffic = state.chain, state.model.server, state.chain.traffic
    roles, phases = len(chain.roles), len(traffic.event)
    size, entering = ORDERS * phases, state.admitted_flows()[level - 1]
    # Rows: a start with each (order, phase), then the flow that enters from below.
    ends, ticks = np.zeros((2, roles, size + 1, size))
    refused, mean_batch = (
        np.zeros((roles, size + 1)),
        traffic.batch @ np.arange(1, traffic.batch.size + 1),
    )
    for role in range(roles):
        first, last = server.role_stage[role : role + 2]
        for stage in range(first, last):
            starts_here = stage - first == server.variant[level] * (role >= server.idle_roles)
            drop = (
                server.stage_drop[stage] if server.stage_drop[stage] >= 0 else traffic.drop[level]
            )
            flow = entering[server.stage_state[stage] : server.stage_state[stage + 1]]
            if starts_here or flow.any():
                ended, ticked = _through_stage(state, stage, role, drop, flow)
                rows = slice(0 if starts_here else size, None)
                ends[role, rows] += ended[rows]
                ticks[role, rows] += ticked[rows]
                events = ticked[rows, :phases] @ traffic.event.sum(axis=1)
                refused[role, rows] += drop * mean_batch * events
                pending = flow.sum(axis=(0, 2)) @ np.arange(traffic.batch.size)
                refused[role, size] += drop * pending * (not traffic.whole)

    starts = np.hstack([_start_moments(state, level, ends), np.ones((roles, 1))])
    time = np.einsum("rs,rsk->rk", starts, ticks).reshape(roles, ORDERS, phases).sum(axis=2)
    time /= chain.tick_rate
    ended = np.einsum("rs,rsk->r", starts, ends[:, :, :phases])
    totals = sum_up(
        chain,
        np.vstack([state.time[:level], time[:, 0]]),
        np.vstack([state.ends[:level].sum(axis=2), ended]),
        np.append(state.refused[:level], (starts * refused).sum()),
    )
    # A period lifts the queue only if it lets arrivals in, and then its tail reaches the moments.
    first_moment, second_moment = (
        float(time[:, order].sum()) if chain.has_moment(order + 1) else math.inf for order in (1, 2)
    )
    return replace(
        totals, waiting=totals.waiting + first_moment, beyond=(first_moment, second_moment)
    )


def _shift(amount: float) -> FloatArray:
    """Return the matrix that takes the moments of y, as a row, to those of y + amount."""
    return np.array(
        [
            [math.comb(new, old) * amount ** max(new - old, 0) for new in range(ORDERS)]
            for old in range(ORDERS)
        ],
        dtype=np.float64,
    )


def _through_stage(
    state: SteadyState, stage: int, role: int, drop: float, flow: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the moments at the stage's ends and over its ticks, for the rows described above."""
    traffic, clock, same = state.chain.traffic, state.model.clock, np.eye(ORDERS)
    phases, whole = len(traffic.event), drop * traffic.whole
    one_packet = (drop - whole) * same + (1 - drop + whole) * _shift(1)
    packets = np.array(
        [np.linalg.matrix_power(one_packet, n) for n in range(traffic.batch.size + 1)]
    )
    gain = np.triu((1 - whole) * np.tensordot(traffic.batch, packets[1:], 1), 1)
    mixing, rise = traffic.silent + traffic.event, np.kron(gain, traffic.event)
    tick, size = np.kron(same, mixing) + rise, ORDERS * phases
    inflow = np.zeros((len(flow), size + 1, size))
    inflow[0, :size] = np.eye(size)
    inflow[:, size] = np.einsum("sri,rk->ski", flow, packets[:-1, 0]).reshape(len(flow), size)
    if state.chain.roles[role].period is None:
        return inflow[0], 0 * inflow[0]

    settled = np.tile(state.chain.phase_law, (phases, 1))
    ends, ticks, aged = np.zeros((3, size + 1, size))
    for index, here in enumerate(inflow, start=state.model.server.stage_state[stage]):
        visits, loop = here + clock.feed[index] * aged, clock.loop[index]
        if loop == 0:
            aged = visits @ tick
        else:
            # Splitting off the stationary part keeps the inverse exact when the loop is 1 − 1e-20.
            stays = np.linalg.inv(np.eye(phases) - loop * (mixing - settled))
            stays = np.kron(same, stays + loop / clock.end[index] * settled)
            visits = term = visits @ stays
            for _ in range(1, ORDERS):
                term = loop * term @ rise @ stays
                visits = visits + term
        ends += clock.end[index] * visits
        ticks += clock.tick[index] * visits
    return ends, ticks


def _start_moments(state: SteadyState, level: int, ends: FloatArray) -> FloatArray:
    """Solve the balance for the moments of the starts, as [role, (order, phase)]."""
    server, (roles, _, size) = state.model.server, ends.shape
    phases, removal = size // ORDERS, server.removal[level]
    falling = sum(chance * _shift(-1 - removed) for removed, chance in enumerate(removal))
    moves, known = (
        np.zeros((ORDERS, roles, phases, ORDERS, roles, phases)),
        np.zeros((ORDERS, roles, phases)),
    )
    for role in range(roles):
        if role < server.idle_roles:
            following, routed = server.next_role[role, level], ends[role]
        else:
            following = server.resumed[server.quota_left[role, 0]]
            routed = ends[role] @ np.kron(falling, np.eye(phases))
            for removed, chance in enumerate(removal):  # Those that land below are not starts here.
                heights = np.arange(-1.0 - removed, 0) ** np.arange(ORDERS)[:, None]
                known[:, following] -= (
                    chance * heights @ state.ends[level : level + removed + 1, role]
                )
        moves[:, role, :, :, following] = routed[:size].reshape(ORDERS, phases, ORDERS, phases)
        known[:, following] += routed[size].reshape(ORDERS, phases)
    count = roles * phases
    moves, known = moves.reshape(ORDERS, count, ORDERS, count), known.reshape(ORDERS, count)
    starts = np.zeros((ORDERS, count))
    for order in range(ORDERS - 1):
        # I − moves is singular. The next order's balance, summed over all, supplies the last rule.
        drift = moves[order, :, order + 1].sum(axis=1, keepdims=True) / count
        system = np.eye(count) - moves[0, :, 0] + drift
        starts[order] = np.linalg.solve(system.T, known[order] - known[order + 1].sum() / count)
        known += np.tensordot(starts[order], moves[order], 1)
    return starts.reshape(ORDERS, roles, phases).transpose(1, 0, 2).reshape(roles, size)
