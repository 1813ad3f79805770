"""The Laplace transform of the wait of served packets, at many points at once.

As in `follow_back`, one packet is followed through (ahead, behind). A complex discount makes the
real clocks useless, so each period is a power series in the tick matrix, with weights from its
own transform. The period under way at the admission needs two indices: ticks before and after.
`wait_followed` and `wait_separable` each put these pieces together in their own way.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from solvers.base.arrays import ComplexArray, FloatArray, IntArray
from solvers.base.threads import leave_if_stopped
from solvers.chain.delay import followers_that_matter
from solvers.chain.states import Role
from solvers.chain.steady import SteadyState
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
class SeriesGrid:
    """Where to sample a generating function to get `terms` of its series.

    If the series goes on past them, the last term stands for all the rest. A circle inside the
    unit one then keeps the rest from folding back, and one more sample, at 1, gives their total.
    """

    terms: int
    lumped: bool = False

    @classmethod
    def of(cls, wanted: int, length: int) -> "SeriesGrid":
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


Grids = dict[Period | None, SeriesGrid]


class WaitTransform(ABC):
    """Calling it with points s gives Σ exp(−s·W) over the packets served in unit time."""

    approximate_terms: ClassVar[int]  # The points that a search can afford for one quantile.

    def __init__(self, state: SteadyState) -> None:
        self._state, self._chain, self._server = state, state.chain, state.model.server
        self._depth = followers_that_matter(state) + 1
        admitted = state.admitted_flows()
        if self._depth == 1:  # Later arrivals change nothing, so neither do ticks or phases.
            admitted = admitted.sum(axis=(2, 3), keepdims=True)
        self._phases = admitted.shape[3]
        self._admitted = admitted.reshape(*admitted.shape[:2], -1)
        self._windows: dict[bytes, _Window] = {}
        self._stages: dict[Period | None, list[int]] = defaultdict(list)
        for index, role in enumerate(state.chain.roles):
            self._stages[role.period] += range(*self._server.role_stage[index : index + 2])
        self._entry_states = {period: self._find_entry_states(period) for period in self._stages}

    def steps_per_point(self, damping: float) -> float:
        """Return roughly how many multiplications one point takes."""
        steps = 0.0
        for period, grid in self._grids(damping).items():
            states = self._entry_states[period].size
            steps += self._steps(period, grid.terms, states)
            steps += 500.0 * grid.samples().size * (states + 10)
        return steps

    def __call__(self, points: ComplexArray) -> ComplexArray:
        damping = float(points.real.min())
        grids, size = self._grids(damping), self._depth * self._phases
        per_point = max(
            self._numbers(period, grid.terms)
            + 12 * grid.samples().size * self._entry_states[period].size
            for period, grid in grids.items()
        )
        # The limit is strict, since a quantile takes many such calls.
        steps = 10 * self.steps_per_point(damping) * points.size
        steps += CALL_STEPS * len(self._chain.roles) * (len(self._followed_aheads) + 3)
        numbers = max(8 * per_point, size**2 * max(grid.terms for grid in grids.values()))
        require_effort("the delay's quantiles", numbers=numbers, steps=steps, weight=STEP_WEIGHT)
        count = min(points.size, 1 + per_point * points.size // CHUNK_NUMBERS)
        return np.concatenate([self._chunk(part, grids) for part in np.array_split(points, count)])

    @property
    @abstractmethod
    def _followed_roles(self) -> Sequence[Role]:
        """The roles in which the packets that arrive behind can matter."""

    @property
    @abstractmethod
    def _followed_aheads(self) -> range:
        """The numbers ahead that each need a pass of their own."""

    @abstractmethod
    def _steps(self, period: Period | None, terms: int, states: int) -> float:
        """Return the multiplications for one point in a period with so many entry states."""

    @abstractmethod
    def _numbers(self, period: Period | None, terms: int) -> int:
        """Return the numbers that are kept for one point in a period."""

    @abstractmethod
    def _chunk(self, points: ComplexArray, grids: Grids) -> ComplexArray:
        """Return the transform at as many points as fit into memory."""

    def _grids(self, damping: float) -> Grids:
        """Return the grid for each period's series in the tick matrix."""
        grids = dict.fromkeys(self._stages, SeriesGrid(1))
        for period in {role.period for role in self._followed_roles} if self._depth > 1 else ():
            if period is not None:
                length = ticks_that_matter(period, self._chain.tick_rate, damping)
                grids[period] = SeriesGrid.of(self._settling if length > 48 else length, length)
        return grids

    @cached_property
    def _settling(self) -> int:
        """A number of ticks after which more change nothing: the window has filled and mixed."""
        top, ticks = self._state.top, 1
        for stage in np.unique(self._server.stage_drop, return_index=True)[1]:
            for ahead in self._followed_aheads:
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

    def _admitted_in(
        self, stage: int, period: Period | None, ahead: int | slice = slice(None)
    ) -> FloatArray:
        """Return the rate of admissions by [number ahead, entry state, way to enter]."""
        return self._admitted[ahead, self._server.stage_state[stage] + self._entry_states[period]]

    def _shifted(self, grid: SeriesGrid, points: ComplexArray) -> ComplexArray:
        return points + self._chain.tick_rate * (1 - grid.samples())[:, None]

    def _weights(
        self, period: Period | None, grid: SeriesGrid, points: ComplexArray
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
        rows = powers_times(window.tick.T, np.eye(len(window.tick), low), len(weights))
        phases, reach = self._phases, (len(weights) * len(window.packets) + 1) * self._phases
        for first in range(low - phases, -1, -phases):  # Levels only rise, so solve from the top.
            own, above = slice(first, first + phases), slice(first + phases, first + reach)
            moves = rows[:, first : first + reach, own].T
            step = real_product(np.ascontiguousarray(moves), weights)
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
        packets = powers_times(one_packet, np.eye(size), traffic.batch.size + 1)
        batches = (traffic.batch @ packets[1:].reshape(traffic.batch.size, -1)).reshape(size, size)
        event = np.diag(whole) + (1 - whole)[:, None] * batches
        tick = event[:, None, :, None] * traffic.event[:, None]
        tick[np.arange(size), :, np.arange(size)] += traffic.silent
        return _Window(tick.reshape(size * self._phases, -1), packets[:-1])

    def _residuals(
        self, period: Period | None, grid: SeriesGrid, points: ComplexArray
    ) -> ComplexArray:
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
            before = SeriesGrid.of(int(ages[-1]), 4 * MAX_TERMS if (loop > guard).any() else known)
            at = (rate * (1 - before.samples()))[:, None, None]
            quotient = (complement(period, shifted) - complement(period, at)) / (shifted - at)
            scale = (rate / reached[ages - 1])[:, None, None]
            values.insert(0, before.series(quotient)[ages - 1] * scale)
        return grid.series(np.concatenate(values).swapaxes(0, 1)).swapaxes(0, 1)


def real_product(matrix: FloatArray, values: ComplexArray) -> ComplexArray:
    """Multiply by a real matrix at half the cost of a complex product."""
    return (matrix @ np.ascontiguousarray(values).view(np.float64)).view(np.complex128)


def powers_times(matrix: FloatArray, start: np.ndarray, count: int) -> np.ndarray:
    """Return matrixˡ · start for l = 0, …, count − 1."""
    powers = np.empty((count, *start.shape), start.dtype)
    powers[0], real = start, powers.view(np.float64)
    for power in range(1, count):
        np.matmul(matrix, real[power - 1], out=real[power])
    return powers
