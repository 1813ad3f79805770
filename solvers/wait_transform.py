"""The Laplace transform of the wait of served packets, at many points at once.

As in `follow_back`, one packet is followed through (ahead, behind). A complex discount makes the
real clocks useless, so each period is a power series in the tick matrix, with weights from its
own transform. The period under way at the admission needs two indices: ticks before and after.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from solvers.arrays import ComplexArray, FloatArray, IntArray
from solvers.completion import Period
from solvers.delay import followers_that_matter
from solvers.laplace import IGNORED, circle, complement, ticks_that_matter
from solvers.limits import require_effort
from solvers.steady import SteadyState

CHUNK_NUMBERS = 2_000_000  # Complex numbers in the largest array of one chunk of points.


@dataclass(frozen=True, slots=True, eq=False)
class _Window:
    """One stage's dynamics on the levels that a packet with a given number ahead can see."""

    tick: FloatArray  # On (behind, phase).
    entering: FloatArray  # From (rest of the packet's own batch, phase) to (behind, phase).


class WaitTransform:
    """Calling it with points s gives Σ exp(−s·W) over the packets served in unit time."""

    def __init__(self, state: SteadyState) -> None:
        self._state, self._chain, self._server = state, state.chain, state.model.server
        self._depth = followers_that_matter(state) + 1
        admitted = state.admitted_flows()
        if self._depth == 1:  # Later arrivals change nothing, so neither do ticks or phases.
            admitted = admitted.sum(axis=(2, 3), keepdims=True)
        self._phases = admitted.shape[3]
        self._admitted = admitted.reshape(*admitted.shape[:2], -1)
        self._windows: dict[tuple[int, int], _Window] = {}

    def steps_per_point(self, damping: float) -> float:
        """Return roughly how many multiplications one point takes."""
        terms, (top, states, entries) = max(self._terms(damping).values()), self._admitted.shape
        cell = (self._depth * self._phases) ** 2 / 2 + 50 * entries * self._depth**0.5
        return terms * (
            top * cell * self._server.stage_drop.size + states * (top * entries + 500.0)
        )

    def __call__(self, points: ComplexArray) -> ComplexArray:
        damping, (top, states, entries) = float(points.real.min()), self._admitted.shape
        terms, size = self._terms(damping), self._depth * self._phases
        per_point = max(
            len(self._chain.roles) * top * size,
            max(terms.values()) * (4 * states + self._server.stage_drop.size * top * entries),
            size**2,
        )
        steps = self.steps_per_point(damping) * points.size
        require_effort("the quantiles of the sojourn", numbers=8 * per_point, steps=steps)
        count = min(points.size, 1 + per_point * points.size // CHUNK_NUMBERS)
        return np.concatenate([self._chunk(part, terms) for part in np.array_split(points, count)])

    def _terms(self, damping: float) -> dict[Period | None, int]:
        """Return the length of each period's series in the tick matrix."""
        return {
            period: 1
            if self._depth == 1 or period is None
            else ticks_that_matter(period, self._chain.tick_rate, damping)
            for period in dict.fromkeys(role.period for role in self._chain.roles)
        }

    def _chunk(self, points: ComplexArray, terms: dict[Period | None, int]) -> ComplexArray:
        server, roles, top = self._server, self._chain.roles, self._state.top
        shifted = {
            period: points + self._chain.tick_rate * (1 - circle(count))[:, None]
            for period, count in terms.items()
        }
        whole = {
            period: None if period is None else _series(1 - complement(period, at), axis=0)
            for period, at in shifted.items()
        }
        starts = np.zeros((len(roles), top, self._depth, self._phases, points.size), np.complex128)
        # By period: admissions as [state, way to enter], and their values as [way, more ticks, s].
        entered: dict[Period | None, list[tuple[FloatArray, ComplexArray]]] = defaultdict(list)
        for ahead in range(top):
            levels = np.arange(ahead + 1, min(ahead + self._depth, top) + 1)
            for role in reversed(range(len(roles))):
                period, serving = roles[role].period, role >= server.idle_roles
                final, weights = self._final(starts, role, ahead, levels), whole[period]
                stages = range(*server.role_stage[role : role + 2])
                for variant, stage in enumerate(stages):
                    window = self._window(stage, ahead, levels.size)
                    if not serving:
                        self._close_loop(final, role, levels, window, weights, points)
                    powers, value = _powers(window.tick, final, terms[period]), final
                    # A wait is already solved, and a packet in service waits no more.
                    if weights is not None and (ahead > 0 or not serving):
                        value = np.einsum("lns,ls->ns", powers, weights)
                    own = np.flatnonzero(server.variant[levels] * serving == variant)
                    starts[role, ahead, own] = value.reshape(levels.size, self._phases, -1)[own]
                    admitted = self._admitted[ahead, slice(*server.stage_state[stage : stage + 2])]
                    if admitted.any():
                        values = _real_product(window.entering, powers).transpose(1, 0, 2)
                        entered[period].append((admitted, values))
        total = np.zeros(points.size, np.complex128)
        for period, pairs in entered.items():
            admitted = np.hstack([pair[0] for pair in pairs])
            values = np.concatenate([pair[1] for pair in pairs])
            summed = _real_product(admitted, values.reshape(len(values), -1))
            rest = 1 if period is None else self._residuals(period, shifted[period])
            total += (summed.reshape(-1, *values.shape[1:]) * rest).sum(axis=(0, 1))
        return total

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
            for removed in np.flatnonzero(chances.any(axis=0)):
                resumed = starts[
                    server.resumed[server.quota_left[role, removed]], ahead - 1 - removed
                ]
                final += chances[:, removed, None, None] * resumed[: levels.size]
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
        step = np.einsum("ls,lnm->smn", weights, rows, optimize=True)
        known = np.einsum("smn,ns->sm", step[:, :, low:], final[low:])
        final[:low] = np.linalg.solve(np.eye(low) - step[:, :, :low], known[..., None])[..., 0].T

    def _window(self, stage: int, ahead: int, size: int) -> _Window:
        key = (stage, ahead) if self._depth > 1 else (0, 0)
        if key not in self._windows:
            self._windows[key] = self._new_window(stage, ahead, size)
        return self._windows[key]

    def _new_window(self, stage: int, ahead: int, size: int) -> _Window:
        if self._depth == 1:
            return _Window(np.ones((1, 1)), np.ones((1, 1)))
        traffic, held = self._chain.traffic, self._server.stage_drop[stage]
        drop = traffic.drop[ahead + 1 : ahead + size] if held < 0 else np.full(size - 1, held)
        whole = np.append(drop * traffic.whole, 0)
        each = np.append(drop, 1) - whole  # The last level stands for all above it.
        one_packet = np.diag(each) + np.diag(1 - each[:-1], 1)
        packets = _powers(one_packet, np.eye(size), traffic.batch.size + 1)
        event = np.diag(whole) + (1 - whole)[:, None] * np.tensordot(traffic.batch, packets[1:], 1)
        tick = np.kron(np.eye(size), traffic.silent) + np.kron(event, traffic.event)
        return _Window(tick, np.kron(packets[:-1, 0], np.eye(self._phases)))

    def _residuals(self, period: Period, shifted: ComplexArray) -> ComplexArray:
        """Return E[exp(−s·rest); l more ticks] for the rest of `period` from each clock state."""
        first = self._server.role_stage[[role.period for role in self._chain.roles].index(period)]
        states = slice(*self._server.stage_state[first : first + 2])
        feed, loop, end, *_ = (part[states] for part in self._state.model.clock)
        rate, tail = self._chain.tick_rate, loop > 0
        values = np.zeros((loop.size, *shifted.shape), np.complex128)
        values[tail] = 1 / (1 + shifted * (loop[tail] / end[tail] / rate)[:, None, None])
        reached = np.cumprod(feed[1:][~tail[1:]])  # P(N ≥ k) for the ages k = 1, 2, …
        if ages := np.count_nonzero(reached > IGNORED):
            # With a long tail, a circle inside the unit one keeps far ages from folding back.
            size, radius = (3 * ages, 1e-12 ** (1 / (3 * ages))) if tail.any() else (ages, 1.0)
            before = (rate * (1 - radius * circle(size)))[:, None, None]
            quotient = (complement(period, shifted) - complement(period, before)) / (
                shifted - before
            )
            scale = rate / reached[:ages] / radius ** np.arange(ages)
            values[1 : ages + 1] = _series(quotient, axis=0)[:ages] * scale[:, None, None]
        return _series(values, axis=1)


def _series(values: ComplexArray, axis: int) -> ComplexArray:
    """Return the power series of a function sampled on `circle` along `axis`."""
    return np.fft.fft(values, axis=axis, norm="forward")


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
