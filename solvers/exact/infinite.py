"""Infinite buffers: a finite solve for the low levels, and the rest in closed form or shown to be
negligible. Results hold to 1e-7 or better."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from solvers.base.arrays import sum_from_end
from solvers.base.errors import AccuracyError, LimitError, UnstableQueueError
from solvers.chain.states import visit_quota
from solvers.exact.infinite_tail import closed_totals
from solvers.exact.solution import FiniteSolution, from_totals
from solvers.model.metrics.base import METRICS, RUN_COMPUTATIONS, Value
from solvers.model.policy import EXHAUSTIVE, AdaptiveRenovation, Policy, Renovation
from solvers.model.queue import Queue, Transient
from solvers.model.totals import Totals

HIGHEST_LEVEL = 500_000
LARGEST_TRUNCATION = 2**15  # Levels above those at which the policy changes.
NEGLECTED = 1e-10  # What a truncation may leave out of a second moment.
AGREEMENT = 1e-9  # Between the closed tails of two truncations.
LISTED_TAIL = 1e-12


class InfiniteSolution:
    """Metrics of an infinite buffer, with the interface of `FiniteSolution`."""

    def __init__(
        self, queue: Queue, policy: Policy, metrics: Collection[str], transient: Transient
    ) -> None:
        self.queue, self.policy, self.metrics, self.transient = queue, policy, metrics, transient
        renovation = policy.renovation
        listed = (
            ()
            if renovation is None
            else renovation.q
            if isinstance(renovation, Renovation)
            else renovation.keep
        )
        # From this level up, the policy treats all levels alike.
        changes = {
            "policy.dropping": policy.dropping.constant_from,
            "policy.idle.threshold": policy.idle.threshold,
            "policy.renovation": len(listed),
        }
        self._level = max(changes.values()) + 2
        for key, level in (*changes.items(), ("transient.initial", transient.initial)):
            if level > HIGHEST_LEVEL:
                raise LimitError(
                    f"reaches level {level:,}, past the limit of {HIGHEST_LEVEL:,} for an infinite "
                    "buffer. Lower it.",
                    key,
                )
        self._closes = not (isinstance(renovation, AdaptiveRenovation) or policy.idle.visit.gated)
        self._first = self._truncated(
            self._level + len(listed) + 2 * len(queue.arrivals.batch) + 16
        )
        self._bounded = (
            self._first.top < self._first.drop.size and self._first.drop[self._first.top] == 1
        )
        if not self._bounded:
            self._require_stable()

    def is_costly(self, name: str) -> bool:
        if METRICS[name].computation in RUN_COMPUTATIONS and not self._loses:
            return False
        return self._large.is_costly(name)

    def value(self, name: str) -> Value:
        metric = METRICS[name]
        if metric.in_infinite_buffer is not None or metric.computation == "overflow_time":
            return metric.in_infinite_buffer
        if metric.computation == "transient":
            return self._over_time.value(name)
        if metric.computation == "steady_state" and not metric.scalar:
            return self._listed(name)
        if self._bounded:
            return self._first.value(name)
        renovating = self._first.renovating
        if metric.computation in RUN_COMPUTATIONS:
            if not self._loses:
                return None
        elif metric.follows_from_totals(renovating=renovating):
            return from_totals(metric, self._totals, self.queue)
        if self._is_enough(self._large):
            return self._large.value(name)
        is_spread = metric.computation == "delay_spread"
        if is_spread and self._totals.beyond[1] == math.inf and not renovating:
            return math.inf
        if metric.quantile and self._closes and not renovating:
            return self._quantile(name, metric.quantile)
        raise _too_long(name)

    def _truncated(self, capacity: int) -> FiniteSolution:
        capacity = max(capacity, self.transient.initial + 1)
        return FiniteSolution(
            replace(self.queue, capacity=capacity), self.policy, self.metrics, self.transient
        )

    def _truncations(
        self, growth: Callable[[FiniteSolution], float] = lambda _: 2
    ) -> Iterator[FiniteSolution]:
        solution = self._first
        yield solution
        while (above := solution.drop.size - self._level) < LARGEST_TRUNCATION:
            above = min(math.ceil(above * growth(solution)), LARGEST_TRUNCATION)
            yield (solution := self._truncated(self._level + above))

    def _excess(self, solution: FiniteSolution) -> float:
        """Return how many times too much the truncation leaves out."""
        totals = solution.totals
        others = totals.share(totals.dropped + totals.removed)[0] or 1.0
        return float(
            totals.share(totals.overflowed)[0] * solution.drop.size**2 / others / NEGLECTED
        )

    def _is_enough(self, solution: FiniteSolution) -> bool:
        return self._excess(solution) <= 1

    @cached_property
    def _large(self) -> FiniteSolution:
        """The first truncation that leaves out nothing that matters, or else the largest."""

        def growth(
            solution: FiniteSolution,
        ) -> float:  # Aim at the size where a geometric tail is done.
            fallen = -math.log(solution.totals.share(solution.totals.overflowed)[0] * 4)
            return min(2.5, 1.2 + math.log(self._excess(solution)) / max(fallen, 1))

        for solution in self._truncations(growth):
            if self._is_enough(solution):
                break
        return solution

    @cached_property
    def _totals(self) -> Totals:
        """The totals of the whole buffer."""
        if self._closes and self._first.totals.share(self._first.totals.overflowed)[0] > 0:
            before = np.zeros(3)
            for solution in self._truncations():
                if solution.top < solution.drop.size:
                    break
                totals = closed_totals(solution.state, self._level)
                figures = np.array([totals.time[0, 0], totals.holding[0], totals.waiting[0]])
                figures = np.nan_to_num(figures / totals.duration, posinf=0)
                if np.allclose(figures, before, rtol=AGREEMENT, atol=0):
                    return totals
                before = figures
        if not self._is_enough(self._large):
            raise _too_long("the steady state")
        return replace(self._large.totals, overflowed=np.zeros(1))

    @property
    def _loses(self) -> bool:
        return bool(self._totals.lost[0] > 0)

    def _listed(self, name: str) -> Value:
        """List a law until next to nothing is left, or as far as a truncation shows it."""
        if (values := self._large.value(name)) is None:
            return None
        law = np.array(values)
        if not self._is_enough(self._large):  # The low half is right up to a factor.
            scale = self._scale(self._large)
            if METRICS[name].of_served:
                scale *= _throughput(self._large.totals) / _throughput(self._totals)
            return cast(list[float], (law[: law.size // 2] * scale).tolist())
        return cast(list[float], law[sum_from_end(law) >= LISTED_TAIL].tolist())

    def _scale(self, solution: FiniteSolution) -> float:
        """Return the factor that turns a truncation's low levels into the infinite buffer's."""
        low = slice(self._level)
        whole, part = (t.time[low].sum() / t.duration[0] for t in (self._totals, solution.totals))
        return float(whole / part)

    def _quantile(self, name: str, share: float) -> float:
        """Packets that find a long queue wait past the quantile, so only their number matters."""
        from solvers.chain.quantiles import sojourn_quantiles

        throughput, before = _throughput(self._totals), 0.0
        for solution in self._truncations():
            scale = self._scale(solution)
            below = scale * solution.state.admitted[: solution.drop.size // 2].sum() / throughput
            if below > share:
                found = sojourn_quantiles(solution.state, [share], served=throughput / scale)[share]
                if math.isclose(found, before, rel_tol=1e-5):
                    return found
                before = found
        raise _too_long(name)

    @cached_property
    def _over_time(self) -> FiniteSolution:
        """A truncation that the queue does not reach by the last of the times."""
        for solution in self._truncations():
            solution.metrics = {*solution.metrics, "no_overflow_by"}
            unreached = cast(list[float], solution.value("no_overflow_by"))
            errors = cast(list[float], solution.value("inversion_error"))
            busy = cast(list[list[float]] | None, solution.value("busy_distribution_at")) or [[0.0]]
            reached = max(
                1 - min(np.add(unreached, errors)), max(law[-1] for law in busy) - max(errors)
            )
            if reached < 1e-9:
                return solution
        raise _too_long("the transient")

    def _require_stable(self) -> None:
        idle, renovation = self.policy.idle, self.policy.renovation
        if isinstance(renovation, AdaptiveRenovation):
            return  # Every service end cuts the queue back to a bounded length.
        hold = self.queue.mean_completion
        if idle.visit != EXHAUSTIVE and not idle.visit.gated:
            away = sum(part.mean for part in (idle.closedown, idle.vacation, idle.setup) if part)
            hold += away / visit_quota(self.queue, idle)
        leaving = 1 + float(self._first.removal[-1] @ np.arange(self._first.removal.shape[1]))
        load = self.queue.arrivals.packet_rate * (1 - self._first.drop[-1]) * hold / leaving
        if load >= 1 - 1e-12:
            offered = self.queue.load
            under_policy = "" if math.isclose(load, offered) else f" ({load:.6g} under this policy)"
            raise UnstableQueueError(
                f"an infinite buffer is unstable at a load of {offered:.6g}{under_policy}: the "
                "queue grows without bound unless that is below 1. Lower the arrival rate, drop "
                "more from a long queue, or give a finite capacity.",
                "queue.capacity",
            )


def _throughput(totals: Totals) -> float:
    return float(totals.all_served[0] / totals.duration[0])


def _too_long(what: str) -> AccuracyError:
    return AccuracyError(
        f"{what} of this infinite buffer rests on queues longer than {LARGEST_TRUNCATION:,}, "
        "from a heavy tail or a load very near 1, and has no exact solution here. "
        "Give a finite capacity, or use `aqmopt simulate`.",
        "queue.capacity",
    )


def any_solution(
    queue: Queue, policy: Policy, metrics: Collection[str], transient: Transient
) -> FiniteSolution | InfiniteSolution:
    build = InfiniteSolution if queue.capacity is None else FiniteSolution
    return build(queue, policy, metrics, transient)
