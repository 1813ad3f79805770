"""One queue under one policy. Each computation runs once, and only if a metric needs it."""

from collections.abc import Collection
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.base.errors import AccuracyError, ModelError
from solvers.base.metering import may_approximate
from solvers.chain.delay import wait_moments
from solvers.chain.loss_runs import LossRuns
from solvers.chain.overflow import mean_times_to_overflow
from solvers.chain.removal import policy_removals
from solvers.chain.states import Chain, build_chain
from solvers.chain.steady import SteadyState, solve_steady
from solvers.model.completion import holding_time
from solvers.model.limits import require_queue_size
from solvers.model.metrics.base import METRICS, RUN_COMPUTATIONS, Computation, Metric, Value
from solvers.model.policy import Policy
from solvers.model.queue import Queue, Transient
from solvers.model.totals import Totals, flushed
from solvers.vector.solve import has_fast_path, vector_totals

if TYPE_CHECKING:
    from solvers.chain.quantiles import DelayLaw

WORST_INVERSION = 1e-4  # A single number has no place to show a larger error.
ALWAYS_COMPLETE = 60  # Up to this level no metric counts as costly.


class FiniteSolution:
    """The metrics of a finite buffer. Its public methods are what a metric's formula may use."""

    def __init__(
        self, queue: Queue, policy: Policy, metrics: Collection[str], transient: Transient
    ) -> None:
        """`metrics` are all that will be asked for: they set the effort."""
        assert queue.capacity is not None
        require_queue_size(queue)
        self._removals = policy_removals(policy.renovation, queue.capacity)
        self.queue, self.policy, self.drop = queue, policy, policy.dropping.table(queue.capacity)
        self.removal = removal = self._removals.table()
        self.metrics, self.transient = metrics, transient
        self.renovating = removal.shape[1] > 1
        self.fast = has_fast_path(queue, policy, width=removal.shape[1])
        self.holding_time = holding_time(queue)
        self._delay_laws: dict[str, DelayLaw] = {}
        if transient.initial > queue.capacity:
            raise ModelError(
                f"is {transient.initial}, above the capacity of {queue.capacity}. Start lower.",
                "transient.initial",
            )

    def value(self, name: str) -> Value:
        """Return one metric. None is undefined: no packet is served, or none is lost."""
        metric = METRICS[name]
        if metric.computation == "transient":
            return self._transient_values[name]
        if metric.needs_service and not self.totals.all_served[0]:
            return None
        if metric.computation in RUN_COMPUTATIONS and not self.totals.share(self.totals.lost)[0]:
            return None
        if metric.computation == "mean_loss_run":
            return from_totals(metric, self._run_totals, self.queue)
        if metric.follows_from_totals(renovating=self.renovating):
            return from_totals(metric, self.totals, self.queue)
        return metric.value_of(self)

    def is_costly(self, name: str) -> bool:
        """Whether a metric is slow enough at this size to be computed only when asked for."""
        method, is_list = METRICS[name].computation, not METRICS[name].scalar
        levels = self.drop.size if method == "overflow_time" else self.top
        if levels <= ALWAYS_COMPLETE or (method == "mean_delay" and not self.renovating):
            return False
        size = levels * self.queue.arrivals.phases
        if not self.fast:  # Visit rules and held probabilities multiply the server's states.
            size *= self.chain.server.stage_drop.size - self.chain.server.idle_roles
        if self.renovating:
            return size > 300 or method in ("delay_spread", "delay_quantiles", "loss_runs")
        if method == "delay_quantiles" or (method == "overflow_time" and is_list):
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
        if self.fast and any(map(self._needs_only_totals, self.metrics)):
            return vector_totals(self.queue, self.drop[None], self._removals, self.metrics)
        return self.state.totals

    @property
    def top(self) -> int:
        """The highest level that the queue reaches."""
        return len(self.totals.time) - 1

    def level_law(self) -> list[float]:
        return self._listed(self.totals.time[:, 0] / self.totals.duration, self.drop.size + 1)

    def departure_law(self) -> list[float]:
        served, left = self.totals.served[:, 0] / self.totals.all_served, np.zeros(self.top)
        for removed in range(min(self.removal.shape[1], self.top)):
            ending = slice(removed + 1, self.top + 1)
            left[: self.top - removed] += served[ending] * self.removal[ending, removed]
        return self._listed(left, self.drop.size)

    @cached_property
    def wait_moments(self) -> list[float]:
        return wait_moments(self.state, 2 if self._needs("delay_spread") else 1)

    def quantile(self, metric: Metric) -> float:
        assert metric.quantile is not None
        if metric.kind not in self._delay_laws:
            from solvers.chain.quantiles import DelayLaw

            served = self.state.totals.all_served[0]
            self._delay_laws[metric.kind] = DelayLaw(self.state, metric.kind, served)
        return self._delay_laws[metric.kind].quantile(metric.quantile)

    @cached_property
    def loss_runs(self) -> LossRuns:
        return LossRuns(self.state, mean_only=not self._needs("loss_runs"))

    def time_to_overflow(self) -> float:
        initial = self.transient.initial
        return (
            0.0 if initial == self.drop.size else mean_times_to_overflow(self.chain, [initial])[0]
        )

    def times_to_overflow(self) -> FloatArray:
        return mean_times_to_overflow(self.chain, list(range(self.drop.size)))

    def transient_at(self, name: str, time: float) -> float | None:
        """Return one of the transient metrics that have a number for each time."""
        from solvers.transient.solve import transient_metrics

        start = Transient(initial=self.transient.initial, times=(time,))
        values = transient_metrics(self.chain, start, [name], lambda: self.state)
        (error,) = cast(list[float], values["inversion_error"])
        if error > WORST_INVERSION and not may_approximate():
            raise AccuracyError(
                f"{name} at time {time:g} is known only to within {error:.1g}. Put the time in "
                "[transient] to see it with its error, or use `aqmopt simulate`."
            )
        return None if (found := values[name]) is None else cast(list[float], found)[0]

    def _needs(self, computation: Computation) -> bool:
        return any(METRICS[name].computation == computation for name in self.metrics)

    def _needs_only_totals(self, name: str) -> bool:
        metric = METRICS[name]
        is_steady = metric.computation == "steady_state"
        return is_steady or metric.follows_from_totals(renovating=self.renovating)

    def _listed(self, shares: FloatArray, size: int) -> list[float]:
        return [*flushed(shares[:size]).tolist(), *[0.0] * (size - shares.size)]

    @cached_property
    def _run_totals(self) -> Totals:
        if self.fast and not self.renovating:
            return self.totals
        self.state.totals.loss_runs = np.array([self.loss_runs.rate()])
        return self.state.totals

    @cached_property
    def _transient_values(self) -> dict[str, Value]:
        from solvers.transient.solve import transient_metrics

        return transient_metrics(self.chain, self.transient, self.metrics, lambda: self.state)


def from_totals(metric: Metric, totals: Totals, queue: Queue) -> float:
    assert metric.from_totals is not None
    return float(metric.from_totals(totals, queue)[0])
