"""The wait's transform without renovation or limited visits.

Those behind then only help to wake the server. So the wait is the time until it wakes, which
depends on the level alone, and one service for each packet ahead.
"""

from collections.abc import Sequence

import numpy as np

from solvers.base.arrays import ComplexArray
from solvers.base.threads import leave_if_stopped
from solvers.chain.states import Role, Server, is_exhaustive
from solvers.chain.wait_transform import (
    Grids,
    SeriesGrid,
    WaitTransform,
    powers_times,
    real_product,
)
from solvers.model.completion import Period
from solvers.numerics.laplace import complement


def is_separable(server: Server) -> bool:
    return is_exhaustive(server) and server.removal.shape[1] == 1


class SeparableWait(WaitTransform):
    approximate_terms = 256

    @property
    def _followed_roles(self) -> Sequence[Role]:
        return self._chain.roles[: self._server.idle_roles]

    @property
    def _followed_aheads(self) -> range:
        return range(1)

    def _steps(self, period: Period | None, terms: int, states: int) -> float:
        (top, _, entries), size = self._admitted.shape, self._depth * self._phases
        return float(terms * size * (size / 2 + states + 10) * entries + top * (states + 20))

    def _numbers(self, period: Period | None, terms: int) -> int:
        return int(self._state.top + terms * self._depth * self._phases)

    def _chunk(self, points: ComplexArray, grids: Grids) -> ComplexArray:
        server, roles, top = self._server, self._chain.roles, self._state.top
        service, size = roles[-1].period, min(self._depth, top)
        assert service is not None
        services = np.ones((top, points.size), np.complex128)  # By the number ahead.
        services[1:] = 1 - complement(service, points)
        np.cumprod(services, axis=0, out=services)
        stages = range(*server.role_stage[-2:])
        admitted = sum(self._admitted_in(stage, service)[1:].sum(axis=2) for stage in stages)
        during = real_product(np.transpose(admitted), services[:-1])
        total = (during * self._residuals(service, SeriesGrid(1), points)[:, 0]).sum(axis=0)

        levels, window = np.arange(1, size + 1), self._window(0, 0, size)
        starts = np.ones((len(roles), 1, size, self._phases, points.size), np.complex128)
        for role in reversed(range(server.idle_roles)):
            leave_if_stopped()
            period, final = roles[role].period, self._final(starts, role, 0, levels)
            grid, admitted = grids[period], self._admitted_in(role, period)
            weights = self._weights(period, grid, points)
            self._close_loop(final, role, levels, window, weights, points)
            powers = powers_times(window.tick, final, grid.terms)
            value = final if weights is None else np.einsum("lns,ls->ns", powers, weights)
            starts[role, 0] = value.reshape(size, self._phases, -1)
            # At the last level neither ticks nor phases matter.
            last = real_product(admitted[size - 1 :].sum(axis=2).T, services[size - 1 :])
            summed = np.repeat((last * final[-1])[:, None], grid.terms, axis=1)
            by_level = powers.transpose(1, 0, 2).reshape(size, -1)
            by_rest = np.split(admitted[: size - 1], len(window.packets), axis=2)
            for rest, early in enumerate(by_rest if size > 1 and admitted.size else ()):
                values = real_product(window.packets[rest], by_level) if rest else by_level
                values = values.reshape(size, -1, points.size)[:-1] * services[: size - 1, None]
                flat = early.transpose(1, 0, 2).reshape(len(summed), -1)
                summed += real_product(flat, values.reshape(flat.shape[1], -1)).reshape(
                    summed.shape
                )
            total += (summed * self._residuals(period, grid, points)).sum(axis=(0, 1))
        return np.asarray(total)
