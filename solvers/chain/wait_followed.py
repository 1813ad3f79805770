"""The wait's transform in any model, by following a packet through each number ahead of it."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from solvers.base.arrays import ComplexArray, FloatArray
from solvers.base.compiled import kernel
from solvers.base.threads import leave_if_stopped
from solvers.chain.states import Role, is_exhaustive
from solvers.chain.wait_transform import Grids, WaitTransform, real_product
from solvers.model.completion import Period


class FollowedWait(WaitTransform):
    approximate_terms = 64

    @property
    def _followed_roles(self) -> Sequence[Role]:
        return self._chain.roles

    @property
    def _followed_aheads(self) -> range:
        return range(self._state.top)

    def _steps(self, period: Period | None, terms: int, states: int) -> float:
        top, _, entries = self._admitted.shape
        tick = 6 * self._depth * self._phases * (entries + self._phases)
        return float(
            len(self._stages[period]) * top * (terms * (tick + states * entries / 4) + 200)
        )

    def _numbers(self, period: Period | None, terms: int) -> int:
        top, _, entries = self._admitted.shape
        starts = len(self._chain.roles) * self._depth * self._phases
        return int(top * max(starts, terms * len(self._stages[period]) * entries))

    def _chunk(self, points: ComplexArray, grids: Grids) -> ComplexArray:
        server, roles, top = self._server, self._chain.roles, self._state.top
        whole = {period: self._weights(period, grid, points) for period, grid in grids.items()}
        # After an exhaustive visit the idle roles matter only to those who arrive in them.
        while_idle = self._admitted[:, : server.stage_state[server.idle_roles]]
        meets_idle = np.asarray(while_idle.any(axis=(1, 2)) | (not is_exhaustive(server)))
        at_once = np.ones((1, points.size), np.complex128)  # `_close_loop` has solved a wait.
        starts = np.zeros((len(roles), top, self._depth, self._phases, points.size), np.complex128)
        # By period: admissions as [state, way to enter], and their values as [way, more ticks, s].
        entered: dict[Period | None, list[tuple[FloatArray, ComplexArray]]] = defaultdict(list)
        for ahead in range(top):
            levels = np.arange(ahead + 1, min(ahead + self._depth, top) + 1)
            # A gate never holds more packets than are present.
            alive = server.idle_roles + int(levels[-1]) if server.gated else len(roles)
            for role in reversed(range(alive)):
                leave_if_stopped()
                if role < server.idle_roles and not meets_idle[ahead]:
                    continue
                period, serving = roles[role].period, role >= server.idle_roles
                final, weights = self._final(starts, role, ahead, levels), whole[period]
                stages = range(*server.role_stage[role : role + 2])
                for variant, stage in enumerate(stages):
                    window = self._window(stage, ahead, levels.size)
                    if not serving:
                        self._close_loop(final, role, levels, window, weights, points)
                    reach = min(len(window.packets) + 1, levels.size)
                    value, firsts = _through_ticks(
                        window.tick,
                        final,
                        at_once if weights is None else weights,
                        self._phases,
                        reach * self._phases,
                    )
                    if serving and ahead == 0:  # A packet in service waits no more.
                        value = final
                    own = np.flatnonzero(server.variant[levels] * serving == variant)
                    starts[role, ahead, own] = value.reshape(levels.size, self._phases, -1)[own]
                    if (admitted := self._admitted_in(stage, period, ahead)).any():
                        by_level = firsts.reshape(len(firsts), reach, -1)
                        values = real_product(window.packets[:, 0, :reach], by_level)
                        values = values.reshape(len(firsts), -1, points.size).transpose(1, 0, 2)
                        entered[period].append((admitted, values))
        total = np.zeros(points.size, np.complex128)
        for period, pairs in entered.items():
            admitted = np.hstack([pair[0] for pair in pairs])
            values = np.concatenate([pair[1] for pair in pairs])
            summed = real_product(admitted, values.reshape(len(values), -1))
            rest = self._residuals(period, grids[period], points)
            total += (summed.reshape(-1, *values.shape[1:]) * rest).sum(axis=(0, 1))
        return total


@kernel
def _through_ticks(
    tick: FloatArray, final: ComplexArray, weights: ComplexArray, phases: int, reach: int
) -> tuple[ComplexArray, ComplexArray]:
    """Return Σ weights[l] · tickˡ · final, and the first `reach` rows of each tickˡ · final.

    A tick moves from one level, a block of `phases` rows, only within the next `reach` columns.
    """
    size, points = final.shape
    value = np.zeros((size, points), np.complex128)
    firsts = np.empty((len(weights), min(reach, size), points), np.complex128)
    now, later = final.copy(), np.empty((size, points), np.complex128)
    for count in range(len(weights)):
        weight, source, target = weights[count], now.view(np.float64), later.view(np.float64)
        for row in range(size):
            for point in range(points):
                value[row, point] += weight[point] * now[row, point]
            for point in range(points if row < reach else 0):
                firsts[count, row, point] = now[row, point]
            first = row - row % phases
            for part in range(2 * points):
                target[row, part] = tick[row, first] * source[first, part]
            for column in range(first + 1, min(first + reach, size)):
                chance = tick[row, column]
                for part in range(2 * points):
                    target[row, part] += chance * source[column, part]
        now, later = later, now
    return value, firsts
