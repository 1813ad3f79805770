"""One queue under one policy. Each computation runs once, and only if a metric needs it."""

import math
from collections.abc import Collection
from functools import cached_property

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.base.errors import ModelError
from solvers.chain.delay import wait_moments
from solvers.chain.loss_runs import LossRuns
from solvers.chain.overflow import mean_times_to_overflow
from solvers.chain.removal import Removals, policy_removals
from solvers.chain.states import Chain, build_chain
from solvers.chain.steady import SteadyState, solve_steady
from solvers.model.completion import holding_time
from solvers.model.limits import require_queue_size
from solvers.model.metrics import METRICS, Value
from solvers.model.policy import Policy
from solvers.model.queue import Queue, Transient
from solvers.model.totals import LITTLE_METRICS, RUN_METRICS, STEADY_METRICS, Totals, flushed
from solvers.vector.solve import swarm_metrics, swarm_totals

LISTS = ("distribution", "departure_distribution")
ALWAYS_COMPLETE = 60  # Up to this level no metric counts as costly.


class Solution:
    """Metrics of a finite buffer, whose capacity is the length of `drop`."""

    def __init__(
        self,
        queue: Queue,
        policy: Policy,
        drop: FloatArray,
        removals: Removals,
        metrics: Collection[str],
        transient: Transient,
    ) -> None:
        """`metrics` are all that will be asked for: they set the effort."""
        self.queue, self.policy, self.drop, self._removals = queue, policy, drop, removals
        self.removal = removal = removals.table()
        self.metrics, self.transient = metrics, transient
        self.renovating = removal.shape[1] > 1
        self._fast = swarm_metrics(queue, policy, width=removal.shape[1])
        if transient.initial > drop.size:
            raise ModelError(
                f"is {transient.initial}, above the capacity of {drop.size}. Start lower.",
                "transient.initial",
            )

    def value(self, name: str) -> Value:
        """Return one metric. None is undefined: no packet is served, or none is lost."""
        method = METRICS[name].method
        if method == "steady_state":
            return self._steady_value(name)
        if method == "overflow_time":
            return self._overflow_value(name)
        if method == "transient":
            return self._transient_values[name]
        if not self.totals.all_served[0]:
            return None
        if method in ("mean_loss_run", "loss_runs"):
            return self._loss_run_value(name)
        return self._delay_value(name)

    def is_costly(self, name: str) -> bool:
        """Whether a metric is slow enough at this size to be computed only when asked for."""
        method = METRICS[name].method
        levels = self.drop.size if method == "overflow_time" else self.top
        if levels <= ALWAYS_COMPLETE or (method == "mean_delay" and not self.renovating):
            return False
        size = levels * self.queue.arrivals.phases
        if not self._fast:  # Visit rules and held probabilities multiply the server's states.
            size *= self.chain.server.stage_drop.size - self.chain.server.idle_roles
        if self.renovating:
            return size > 300 or not name.startswith(("mean_", "burst_"))
        if method == "delay_quantiles" or name == "mean_time_to_overflow_from":
            return size * self.policy.idle.threshold > 1_000
        return size * self.policy.idle.threshold > 20_000

    @cached_property
    def chain(self) -> Chain:
        return build_chain(self.queue, self.policy, self.drop, self.removal)

    @cached_property
    def state(self) -> SteadyState:
        return solve_steady(self.chain)

    @cached_property
    def totals(self) -> Totals:
        # Where only the general engine's metrics are asked for, its totals come for free.
        if self._fast and any(name in self._fast or name in LISTS for name in self.metrics):
            return swarm_totals(self.queue, self.drop[None], self._removals, self.metrics)
        return self.state.totals

    @property
    def top(self) -> int:
        """The highest level that the queue reaches."""
        return len(self.totals.time) - 1

    def _steady_value(self, name: str) -> Value:
        totals = self.totals
        if name == "distribution":
            return self._listed(totals.time[:, 0] / totals.duration, self.drop.size + 1)
        if name == "departure_distribution":
            if not totals.all_served[0]:
                return None
            served, left = totals.served[:, 0] / totals.all_served, np.zeros(self.top)
            for removed in range(min(self.removal.shape[1], self.top)):
                ending = slice(removed + 1, self.top + 1)
                left[: self.top - removed] += served[ending] * self.removal[ending, removed]
            return self._listed(left, self.drop.size)
        return steady_value(name, totals, self.queue)

    def _listed(self, shares: FloatArray, size: int) -> list[float]:
        return [*flushed(shares[:size]).tolist(), *[0.0] * (size - shares.size)]

    @cached_property
    def _wait_moments(self) -> list[float]:
        return wait_moments(self.state, 2 if "std_sojourn" in self.metrics else 1)

    def _delay_value(self, name: str) -> Value:
        if name in LITTLE_METRICS and not self.renovating:
            return float(LITTLE_METRICS[name](self.totals, self.queue)[0])
        if METRICS[name].method == "delay_quantiles":
            return self._quantiles[name]
        # A packet's own service is independent of its wait and of its fate.
        own, wait = holding_time(self.queue), self._wait_moments
        if name == "std_sojourn":
            return math.sqrt(max(wait[1] - wait[0] ** 2, 0) + max(own.moment(2) - own.mean**2, 0))
        return wait[0] + (own.mean if name == "mean_sojourn" else 0.0)

    @cached_property
    def _quantiles(self) -> dict[str, float]:
        from solvers.chain.quantiles import SHARES, sojourn_quantiles

        shares = {name: share for name, share in SHARES.items() if name in self.metrics}
        return sojourn_quantiles(self.state, shares, served=self.state.totals.all_served[0])

    @cached_property
    def _loss_runs(self) -> LossRuns:
        mean_only = all(METRICS[name].method != "loss_runs" for name in self.metrics)
        return LossRuns(self.state, mean_only=mean_only)

    @cached_property
    def _run_totals(self) -> Totals:
        if "mean_loss_run" in self._fast:
            return self.totals
        self.state.totals.loss_runs = np.array([self._loss_runs.rate()])
        return self.state.totals

    def _loss_run_value(self, name: str) -> Value:
        if not self.totals.share(self.totals.lost)[0]:
            return None
        if name in RUN_METRICS:
            return float(RUN_METRICS[name](self._run_totals, self.queue)[0])
        if name == "std_loss_run":
            return self._loss_runs.std()
        return list(map(float, self._loss_runs.distribution()))

    def _overflow_value(self, name: str) -> Value:
        initial, capacity = self.transient.initial, self.drop.size
        if name == "mean_time_to_overflow_from":
            return list(map(float, mean_times_to_overflow(self.chain, list(range(capacity)))))
        if initial == capacity:
            return 0.0
        return float(mean_times_to_overflow(self.chain, [initial])[0])

    @cached_property
    def _transient_values(self) -> dict[str, Value]:
        from solvers.transient.solve import transient_metrics

        return transient_metrics(self.chain, self.transient, self.metrics, lambda: self.state)


def finite_solution(
    queue: Queue, policy: Policy, metrics: Collection[str], transient: Transient
) -> Solution:
    assert queue.capacity is not None
    require_queue_size(queue)
    removals = policy_removals(policy.renovation, queue.capacity)
    return Solution(
        queue, policy, policy.dropping.table(queue.capacity), removals, metrics, transient
    )


def steady_value(name: str, totals: Totals, queue: Queue) -> float | None:
    if name == "mean_busy_period" and not totals.all_served[0]:
        return None
    return float(STEADY_METRICS[name](totals, queue)[0])
