"""What a longer truncation of an infinite buffer would cost, and at least how much it would lose.

With gated service the cost grows as the fifth power of the length, and with adaptive renovation as
the square. These figures come far cheaper, and show when no affordable length can be enough.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from solvers.base.arrays import FloatArray, sum_from_end
from solvers.chain.kernels import Model, elimination_cost, occupy
from solvers.chain.removal import MAX_ENTRIES, removal_width
from solvers.chain.states import MAX_STAGES, build_chain
from solvers.chain.steady import fresh_starts
from solvers.exact.solution import FiniteSolution
from solvers.model.limits import MAX_NUMBERS, MAX_STEPS
from solvers.model.policy import EXHAUSTIVE, AdaptiveRenovation, Visit
from solvers.model.totals import Totals
from solvers.numerics.clock import CUTS

QUICK_STEPS = 5e7  # Solving takes no longer than a forecast would.
QUICK_ON_FAST_PATH = 256  # Levels.
LIGHT_LOAD = 0.95  # Up to here a short truncation empties about as often as a long one.
BOUND_MARGIN = 4  # The bounds compare similar queues, so they are not trusted to the last digit.


class Forecast:
    """Looks ahead from one truncation, up to a capacity of `most`."""

    def __init__(self, solved: FiniteSolution, most: int) -> None:
        self._solved, self._policy, self._most = solved, solved.policy, most

    @property
    def period_span(self) -> int:
        """About the most packets that the periods bring, apart from a geometric or heavy tail."""
        return sum(self._states) * len(self._solved.queue.arrivals.batch)

    def is_quick(self, capacity: int) -> bool:
        if self._solved.fast and capacity <= QUICK_ON_FAST_PATH:
            return True
        return self.is_affordable(capacity) and self._cost(capacity)[1] < QUICK_STEPS

    def is_affordable(self, capacity: int) -> bool:
        """False only where the solver's limits would refuse this capacity."""
        server, (numbers, steps) = self._solved.chain.server, self._cost(capacity)
        return (
            capacity * removal_width(self._policy.renovation, capacity) <= MAX_ENTRIES
            and not (server.gated and capacity > MAX_STAGES)
            and (self._solved.fast or numbers <= MAX_NUMBERS)
            and steps <= MAX_STEPS
        )

    @cached_property
    def longest(self) -> int:
        """The largest capacity that is affordable."""
        low, high = self._solved.drop.size, self._most + 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self.is_affordable(middle) else (low, middle)
        return low

    def least_overflow(self, capacity: int) -> float:
        """Return a lower bound on the share that overflows, for a capacity up to `longest`."""
        if self._policy.idle.visit.gated:
            return self._overflow_if_exhaustive(capacity) / BOUND_MARGIN
        renovation = self._policy.renovation
        if (
            isinstance(renovation, AdaptiveRenovation)
            and max(renovation.keep) + 2 > self._solved.drop.size
            and (self._solved.queue.load > LIGHT_LOAD or self._policy.idle.visit != EXHAUSTIVE)
        ):
            return 0.0  # The levels on which periods start are not known yet.
        return float(self._overflow_in_one_period[capacity]) / BOUND_MARGIN

    @cached_property
    def _states(self) -> tuple[int, int]:
        """The clock states of all idle roles, and those of one service role."""
        server, clock = self._solved.chain.timed(CUTS[0])
        idle = int(server.stage_state[server.idle_roles])
        return idle, (clock.end.size - idle) // server.quotas

    def _cost(self, capacity: int) -> tuple[float, float]:
        chain, (idle, service) = self._solved.chain, self._states
        quotas = capacity if chain.server.gated else chain.server.quotas
        return elimination_cost(
            sources=1,
            levels=capacity + 1,
            width=removal_width(self._policy.renovation, capacity),
            quotas=quotas,
            roles=chain.server.idle_roles + quotas,
            flow=(idle + quotas * service) * chain.traffic.batch.size * chain.phase_law.size,
            phases=chain.phase_law.size,
        )

    def least_overflow_at_gate(self, capacity: int) -> float:
        """Return a weaker bound for gated service, which leaves the truncation unsolved."""
        totals = self._totals_if_exhaustive(capacity)
        admitted = 1 - self._solved.drop.max()
        served = admitted / removal_width(self._policy.renovation, capacity)
        return float(totals.share(totals.overflowed)[0] * served / BOUND_MARGIN)

    def _totals_if_exhaustive(self, capacity: int) -> Totals:
        """A server that stays until the queue is empty keeps it shorter than a gate does."""
        policy = replace(self._policy, idle=replace(self._policy.idle, visit=EXHAUSTIVE))
        queue = replace(self._solved.queue, capacity=capacity)
        return FiniteSolution(queue, policy, (), self._solved.transient).totals

    def _overflow_if_exhaustive(self, capacity: int) -> float:
        solved, totals = self._solved, self._totals_if_exhaustive(capacity)
        # If a gate has more packets removed, fewer are served, and fewer services run long.
        served, otherwise = (t.share(t.all_served)[0] for t in (solved.totals, totals))
        return float(totals.share(totals.overflowed)[0] * min(served / (otherwise or 1), 1))

    @cached_property
    def _overflow_in_one_period(self) -> FloatArray:
        """By level, the share of packets that rise past it within one service or vacation.

        The periods start as they do in the solved truncation. A longer one starts none lower.
        """
        solved, state, longest = self._solved, self._solved.state, self.longest
        removal = np.pad(solved.removal, ((0, longest - solved.drop.size), (0, 0)))
        ends, policy = state.ends, self._policy
        if state.chain.server.quotas > 2:  # It matters only whether a service is its visit's last.
            others = state.chain.server.idle_roles + 1
            ends = np.hstack([ends[:, :others], ends[:, others:].sum(axis=1, keepdims=True)])
            policy = replace(policy, idle=replace(policy.idle, visit=Visit(max_packets=2)))
        ends = np.pad(ends, ((0, longest - state.top), (0, 0), (0, 0)))
        chain = build_chain(solved.queue, policy, policy.dropping.table(longest), removal)
        model = Model(chain.traffic, *chain.timed(CUTS[0]), 0.0)
        refused, admitted, _ = occupy(model, fresh_starts(chain, []), ends, False)[2]
        admitted[-1] = refused[-1]
        return sum_from_end(admitted) / solved.queue.arrivals.packet_rate
