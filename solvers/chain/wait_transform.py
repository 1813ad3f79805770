"""The Laplace transform of the wait of served packets, at many points at once.

As in `follow_back`, one packet is followed through (ahead, behind). A complex discount makes the
real clocks useless, so each period is a power series in the tick matrix, with weights from its
own transform. The period under way at the admission needs two indices: ticks before and after.

Without renovation or limited visits, those behind only help to wake the server. The wait is then
the time until it wakes, which depends on the level alone, and one service for each packet ahead.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers.base.arrays import ComplexArray, FloatArray, IntArray
from solvers.base.threads import leave_if_stopped
from solvers.chain.delay import followers_that_matter
from solvers.chain.steady import SteadyState
from solvers.chain.ticks import through_ticks
from solvers.model.completion import Period
from solvers.model.limits import require_effort
from solvers.numerics.count_law import MAX_TERMS
from solvers.numerics.laplace import IGNORED, circle, complement, ticks_that_matter

SETTLED = 1e-13  # A tick that changes no probability by more changes nothing.
STEP_WEIGHT = 0.011  # These steps are vectorised, and the limit counts each ten times.
CALL_STEPS = 2e6  # What the calls into NumPy take, for one role and one number ahead.
CHUNK_NUMBERS = 6_000_000  # Complex numbers in the largest array of one chunk of points.


@dataclass(frozen=True, slots=True, eq=False)
class _Window:
    """One stage's dynamics on the levels that a packet with a given number ahead can see."""

    tick: FloatArray  # On (behind, phase).
    packets: FloatArray  # [rest of the packet's own batch, behind before it, behind after it]


@dataclass(frozen=True, slots=True)
class _Grid:
    """Where to sample a generating function to get `terms` of its series.

    If the series goes on past them, the last term stands for all the rest. A circle inside the
    unit one then keeps the rest from folding back, and one more sample, at 1, gives their total.
    """

    terms: int
    lumped: bool = False

    @classmethod
    def of(cls, wanted: int, length: int) -> "_Grid":
        """Return the cheaper grid for the first `wanted` terms of a series of `length`."""
        return cls(wanted + 1, lumped=True) if 3 * wanted + 4 < length else cls(length)

    @property
    def _radius(self) -> float:
        return float(1e-4 ** (1 / self.terms))

    def samples(self) -> ComplexArray:
        if self.lumped:
            return np.append(self._radius * circle(3 * self.terms), 1)
        return circle(self.terms)

    def series(self, values: ComplexArray) -> ComplexArray:
        """Turn the samples along the first axis into terms."""
        if not self.lumped:
            return np.fft.fft(values, axis=0, norm="forward")
        terms = np.fft.fft(values[:-1], axis=0, norm="forward")[: self.terms]
        terms.T[...] /= self._radius ** np.arange(self.terms)
        terms[-1] = values[-1] - terms[:-1].sum(axis=0)
        return terms


_Grids = dict[Period | None, _Grid]


class WaitTransform:
    """Calling it with points s gives Σ exp(−s·W) over the packets served in unit time."""

    def __init__(self, state: SteadyState) -> None:
        self._state, self._chain, self._server = state, state.chain, state.model.server
        self._depth = followers_that_matter(state) + 1
        server = self._server
        is_exhaustive = bool(server.resumed[0] == server.idle_roles)
        self.is_separable = is_exhaustive and server.removal.shape[1] == 1
        admitted = state.admitted_flows()
        if self._depth == 1:  # Later arrivals change nothing, so neither do ticks or phases.
            admitted = admitted.sum(axis=(2, 3), keepdims=True)
        self._phases = admitted.shape[3]
        self._admitted = admitted.reshape(*admitted.shape[:2], -1)
        self._windows: dict[bytes, _Window] = {}
        self._stages: dict[Period | None, list[int]] = defaultdict(list)
        for index, role in enumerate(state.chain.roles):
            self._stages[role.period] += range(*self._server.role_stage[index : index + 2])
        # After an exhaustive visit the idle roles matter only to those who arrive in them.
        while_idle = self._admitted[:, : server.stage_state[server.idle_roles]]
        self._meets_idle = np.asarray(while_idle.any(axis=(1, 2)) | (not is_exhaustive))
        self._entry_states = {period: self._find_entry_states(period) for period in self._stages}

    def steps_per_point(self, damping: float) -> float:
        """Return roughly how many multiplications one point takes."""
        (top, _, entries), steps = self._admitted.shape, 0.0
        size, reach = self._depth * self._phases, entries + self._phases
        for period, grid in self._grids(damping).items():
            stages, states = len(self._stages[period]), self._entry_states[period].size
            if self.is_separable:
                steps += grid.terms * size * (size / 2 + states + 10) * entries + top * (
                    states + 20
                )
            else:
                steps += (
                    stages * top * (grid.terms * (6 * size * reach + states * entries / 4) + 200)
                )
            steps += 500.0 * grid.samples().size * (states + 10)
        return steps

    def __call__(self, points: ComplexArray) -> ComplexArray:
        damping, (top, _, entries) = float(points.real.min()), self._admitted.shape
        grids, size = self._grids(damping), self._depth * self._phases
        per_point = top if self.is_separable else len(self._chain.roles) * top * size
        for period, grid in grids.items():
            kept = size if self.is_separable else len(self._stages[period]) * top * entries
            residuals = 12 * grid.samples().size * self._entry_states[period].size
            per_point = max(per_point, grid.terms * kept + residuals)
        # The limit is strict, since a quantile takes many such calls.
        steps = 10 * self.steps_per_point(damping) * points.size
        steps += CALL_STEPS * len(self._chain.roles) * (4 if self.is_separable else top)
        numbers = max(8 * per_point, size**2 * max(grid.terms for grid in grids.values()))
        require_effort(
            "the quantiles of the delay", numbers=numbers, steps=steps, weight=STEP_WEIGHT
        )
        count = min(points.size, 1 + per_point * points.size // CHUNK_NUMBERS)
        chunk = self._separable_chunk if self.is_separable else self._chunk
        return np.concatenate([chunk(part, grids) for part in np.array_split(points, count)])

    def _grids(self, damping: float) -> _Grids:
        """Return the grid for each period's series in the tick matrix."""
        grids = dict.fromkeys(self._stages, _Grid(1))
        followed = self._chain.roles[: self._server.idle_roles if self.is_separable else None]
        for period in {role.period for role in followed} if self._depth > 1 else ():
            if period is not None:
                length = ticks_that_matter(period, self._chain.tick_rate, damping)
                grids[period] = _Grid.of(self._settling if length > 48 else length, length)
        return grids

    @cached_property
    def _settling(self) -> int:
        """A number of ticks after which more change nothing: the window has filled and mixed."""
        top, ticks = self._state.top, 1
        for stage in np.unique(self._server.stage_drop, return_index=True)[1]:
            for ahead in range(1 if self.is_separable else top):
                leave_if_stopped()
                tick = self._window(stage, ahead, min(self._depth, top - ahead)).tick
                power = np.linalg.matrix_power(tick, ticks)
                while np.abs(power @ tick - power).max() > SETTLED:
                    if (ticks := 2 * ticks) > MAX_TERMS:
                        return ticks
                    power = power @ power
        return ticks

    def _find_entry_states(self, period: Period | None) -> IntArray:
        """Return the period's clock states in which packets are admitted at all."""
        edges = self._server.stage_state
        admitted = sum(
            self._admitted[:, edges[stage] : edges[stage + 1]].sum(axis=(0, 2))
            for stage in self._stages[period]
        )
        return np.flatnonzero(admitted > IGNORED * self._state.totals.all_served[0])

    def _separable_chunk(self, points: ComplexArray, grids: _Grids) -> ComplexArray:
        server, roles, top = self._server, self._chain.roles, self._state.top
        service, size = roles[-1].period, min(self._depth, top)
        assert service is not None
        services = np.ones((top, points.size), np.complex128)  # By the number ahead.
        services[1:] = 1 - complement(service, points)
        np.cumprod(services, axis=0, out=services)
        stages = range(*server.role_stage[-2:])
        admitted = sum(self._admitted_in(stage, service)[1:].sum(axis=2) for stage in stages)
        during = _real_product(np.transpose(admitted), services[:-1])
        total = (during * self._residuals(service, _Grid(1), points)[:, 0]).sum(axis=0)

        levels, window = np.arange(1, size + 1), self._window(0, 0, size)
        starts = np.ones((len(roles), 1, size, self._phases, points.size), np.complex128)
        for role in reversed(range(server.idle_roles)):
            leave_if_stopped()
            period, final = roles[role].period, self._final(starts, role, 0, levels)
            grid, admitted = grids[period], self._admitted_in(role, period)
            weights = self._weights(period, grid, points)
            self._close_loop(final, role, levels, window, weights, points)
            powers = _powers(window.tick, final, grid.terms)
            value = final if weights is None else np.einsum("lns,ls->ns", powers, weights)
            starts[role, 0] = value.reshape(size, self._phases, -1)
            # At the last level neither ticks nor phases matter.
            last = _real_product(admitted[size - 1 :].sum(axis=2).T, services[size - 1 :])
            summed = np.repeat((last * final[-1])[:, None], grid.terms, axis=1)
            by_level = powers.transpose(1, 0, 2).reshape(size, -1)
            by_rest = np.split(admitted[: size - 1], len(window.packets), axis=2)
            for rest, early in enumerate(by_rest if size > 1 and admitted.size else ()):
                values = _real_product(window.packets[rest], by_level) if rest else by_level
                values = values.reshape(size, -1, points.size)[:-1] * services[: size - 1, None]
                flat = early.transpose(1, 0, 2).reshape(len(summed), -1)
                summed += _real_product(flat, values.reshape(flat.shape[1], -1)).reshape(
                    summed.shape
                )
            total += (summed * self._residuals(period, grid, points)).sum(axis=(0, 1))
        return np.asarray(total)

    def _chunk(self, points: ComplexArray, grids: _Grids) -> ComplexArray:
        server, roles, top = self._server, self._chain.roles, self._state.top
        whole = {period: self._weights(period, grid, points) for period, grid in grids.items()}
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
                if role < server.idle_roles and not self._meets_idle[ahead]:
                    continue
                period, serving = roles[role].period, role >= server.idle_roles
                final, weights = self._final(starts, role, ahead, levels), whole[period]
                stages = range(*server.role_stage[role : role + 2])
                for variant, stage in enumerate(stages):
                    window = self._window(stage, ahead, levels.size)
                    if not serving:
                        self._close_loop(final, role, levels, window, weights, points)
                    reach = min(len(window.packets) + 1, levels.size)
                    value, firsts = through_ticks(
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
                        values = _real_product(window.packets[:, 0, :reach], by_level)
                        values = values.reshape(len(firsts), -1, points.size).transpose(1, 0, 2)
                        entered[period].append((admitted, values))
        total = np.zeros(points.size, np.complex128)
        for period, pairs in entered.items():
            admitted = np.hstack([pair[0] for pair in pairs])
            values = np.concatenate([pair[1] for pair in pairs])
            summed = _real_product(admitted, values.reshape(len(values), -1))
            rest = self._residuals(period, grids[period], points)
            total += (summed.reshape(-1, *values.shape[1:]) * rest).sum(axis=(0, 1))
        return total

    def _admitted_in(
        self, stage: int, period: Period | None, ahead: int | slice = slice(None)
    ) -> FloatArray:
        """Return the rate of admissions by [number ahead, entry state, way to enter]."""
        return self._admitted[ahead, self._server.stage_state[stage] + self._entry_states[period]]

    def _shifted(self, grid: _Grid, points: ComplexArray) -> ComplexArray:
        return points + self._chain.tick_rate * (1 - grid.samples())[:, None]

    def _weights(
        self, period: Period | None, grid: _Grid, points: ComplexArray
    ) -> ComplexArray | None:
        """Return E[exp(−s·period); l ticks] as [l, s]. A wait has no length of its own."""
        if period is None:
            return None
        return np.ascontiguousarray(
            grid.series(1 - complement(period, self._shifted(grid, points)))
        )

    def _final(self, starts: ComplexArray, role: int, ahead: int, levels: IntArray) -> ComplexArray:
        """Return the value when `role` ends, on (behind, phase). A repeat is left at 0."""
        server, behind = self._server, np.arange(levels.size)
        if role < server.idle_roles:
            final = starts[server.next_role[role, levels], ahead, behind]
        elif ahead == 0:
            final = np.ones((levels.size, *starts.shape[3:]), np.complex128)
        else:
            final = np.zeros((levels.size, *starts.shape[3:]), np.complex128)
            chances = server.removal[levels, :ahead]
            for removed in np.flatnonzero(chances.any(axis=0)).tolist():
                resumed = server.resumed[server.quota_left[role, removed]]
                after = starts[resumed, ahead - 1 - removed, : levels.size]
                final.view(np.float64)[...] += chances[:, removed, None, None] * after.view(
                    np.float64
                )
        return np.asarray(final).reshape(-1, starts.shape[-1])

    def _close_loop(
        self,
        final: ComplexArray,
        role: int,
        levels: IntArray,
        window: _Window,
        weights: ComplexArray | None,
        points: ComplexArray,
    ) -> None:
        """Fill in `final` below the threshold, where a vacation repeats or a sleep goes on."""
        threshold, rate = self._chain.roles[role].threshold, self._chain.tick_rate
        if (low := np.count_nonzero(levels < threshold) * self._phases) == 0:
            return
        if weights is None:
            weights = np.array([0 * points, rate / (rate + points)])
        rows = _powers(window.tick.T, np.eye(len(window.tick), low), len(weights))
        phases, reach = self._phases, (len(weights) * len(window.packets) + 1) * self._phases
        for first in range(low - phases, -1, -phases):  # Levels only rise, so solve from the top.
            own, above = slice(first, first + phases), slice(first + phases, first + reach)
            moves = rows[:, first : first + reach, own].T
            step = _real_product(np.ascontiguousarray(moves), weights)
            known = (step[:, phases:] * final[above]).sum(axis=1)
            if phases == 1:
                final[own] = known / (1 - step[:, 0])
            else:
                leaving = np.eye(phases) - step[:, :phases].transpose(2, 0, 1)
                final[own] = np.linalg.solve(leaving, known.T[..., None])[..., 0].T

    def _window(self, stage: int, ahead: int, size: int) -> _Window:
        traffic, held = self._chain.traffic, self._server.stage_drop[stage]
        drop = traffic.drop[ahead + 1 : ahead + size] if held < 0 else np.full(size - 1, held)
        if (key := drop.tobytes()) not in self._windows:
            self._windows[key] = self._new_window(drop)
        return self._windows[key]

    def _new_window(self, drop: FloatArray) -> _Window:
        if self._depth == 1:
            return _Window(np.ones((1, 1)), np.ones((1, 1, 1)))
        traffic, size = self._chain.traffic, drop.size + 1
        whole = np.append(drop * traffic.whole, 0)
        each = np.append(drop, 1) - whole  # The last level stands for all above it.
        one_packet = np.diag(each) + np.diag(1 - each[:-1], 1)
        packets = _powers(one_packet, np.eye(size), traffic.batch.size + 1)
        batches = (traffic.batch @ packets[1:].reshape(traffic.batch.size, -1)).reshape(size, size)
        event = np.diag(whole) + (1 - whole)[:, None] * batches
        tick = event[:, None, :, None] * traffic.event[:, None]
        tick[np.arange(size), :, np.arange(size)] += traffic.silent
        return _Window(tick.reshape(size * self._phases, -1), packets[:-1])

    def _residuals(self, period: Period | None, grid: _Grid, points: ComplexArray) -> ComplexArray:
        """Return E[exp(−s·rest); l more ticks] for the rest of `period` from each entry state."""
        if period is None:
            return np.ones((1, 1, 1), np.complex128)
        shifted = self._shifted(grid, points)
        first, entry = self._stages[period][0], self._entry_states[period]
        states = slice(*self._server.stage_state[first : first + 2])
        feed, loop, end, _, guard = (part[states] for part in self._state.model.clock)
        rate, tail, ages = self._chain.tick_rate, entry[loop[entry] > 0], entry[loop[entry] == 0]
        values = [1 / (1 + shifted * (loop[tail] / end[tail] / rate)[:, None, None])]
        if ages.size:
            reached = np.cumprod(feed[1:][loop[1:] == 0])  # P(N ≥ k) for the ages k = 1, 2, …
            # The guard stands for next to nothing, but a true tail has ages without end.
            known = max(int(ages[-1]), int(np.sum(reached > IGNORED)))
            before = _Grid.of(int(ages[-1]), 4 * MAX_TERMS if (loop > guard).any() else known)
            at = (rate * (1 - before.samples()))[:, None, None]
            quotient = (complement(period, shifted) - complement(period, at)) / (shifted - at)
            scale = (rate / reached[ages - 1])[:, None, None]
            values.insert(0, before.series(quotient)[ages - 1] * scale)
        return grid.series(np.concatenate(values).swapaxes(0, 1)).swapaxes(0, 1)


def _real_product(matrix: FloatArray, values: ComplexArray) -> ComplexArray:
    """Multiply by a real matrix at half the cost of a complex product."""
    return (matrix @ np.ascontiguousarray(values).view(np.float64)).view(np.complex128)


def _powers(matrix: FloatArray, start: np.ndarray, count: int) -> np.ndarray:
    """Return matrixˡ · start for l = 0, …, count − 1."""
    powers = np.empty((count, *start.shape), start.dtype)
    powers[0], real = start, powers.view(np.float64)
    for power in range(1, count):
        np.matmul(matrix, real[power - 1], out=real[power])
    return powers
