"""Infinite buffers: a finite solve for the low levels, and the rest in closed form or shown to be
negligible. Results hold to 1e-7 or better."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from solvers.base.arrays import sum_from_end
from solvers.base.errors import AccuracyError, InputError, LimitError, UnstableQueueError
from solvers.chain.states import visit_quota
from solvers.exact.forecast import Forecast
from solvers.exact.infinite_tail import closed_totals
from solvers.exact.solution import FiniteSolution, from_totals
from solvers.model.limits import require_queue_size
from solvers.model.metrics.base import METRICS, RUN_COMPUTATIONS, Value
from solvers.model.policy import EXHAUSTIVE, AdaptiveRenovation, Policy, Renovation
from solvers.model.queue import Queue, Transient
from solvers.model.totals import Totals

HIGHEST_LEVEL = 500_000
LARGEST_TRUNCATION = 2**15  # Levels above those at which the policy changes.
NEGLECTED = 1e-10  # What a truncation may leave out of a second moment.
AGREEMENT = 1e-9  # Between the closed tails of two truncations.
LISTED_TAIL = 1e-12
_NO_SOLUTION = "has no exact solution here"
NEAR_ONE = 0.99  # From this load on, the tail is no shorter than a geometric one of its mean.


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
        self._longest = self._level + LARGEST_TRUNCATION
        shortest = self._level + len(listed) + 2 * len(queue.arrivals.batch) + 16
        require_queue_size(queue)
        try:
            self._first = first = self._truncated(shortest)
            # With a gate even the first truncation can take minutes, so refusals come before it.
            can_wait = (
                policy.idle.visit.gated
                and first.drop.max() < 1
                and Forecast(first, self._longest).is_affordable(first.drop.size)
            )
            self._bounded = (
                not can_wait and first.top < first.drop.size and first.drop[first.top] == 1
            )
        except LimitError as error:
            cause = f"The policy and the batches span {shortest:,} levels, which is"
            raise self._reworded(error, "the steady state", cause) from None
        if not self._bounded:
            self._require_stable()

    def is_costly(self, name: str) -> bool:
        if METRICS[name].computation in RUN_COMPUTATIONS and not self._loses:
            return False
        try:
            return self._large.is_costly(name)
        except LimitError as error:
            raise self._reworded(error, name) from None

    def value(self, name: str) -> Value:
        try:
            return self._value(name)
        except LimitError as error:
            raise self._reworded(error, name) from None

    def _value(self, name: str) -> Value:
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
        if self._is_enough(self._promising):
            return self._promising.value(name)
        is_spread = metric.computation == "delay_spread"
        if is_spread and self._totals.beyond[1] == math.inf and not renovating:
            return math.inf
        if metric.quantile and self._closes and not renovating:
            return self._quantile(name, metric.kind, metric.quantile)
        raise self._refusal(name)

    def _truncated(self, capacity: int) -> FiniteSolution:
        capacity = max(capacity, self.transient.initial + 1)
        return FiniteSolution(
            replace(self.queue, capacity=capacity), self.policy, self.metrics, self.transient
        )

    def _truncations(self) -> Iterator[FiniteSolution]:
        solution = self._first
        yield solution
        while solution.drop.size < self._longest:
            yield (solution := self._truncated(self._grown(solution.drop.size, 2)))

    def _grown(self, capacity: int, factor: float) -> int:
        return min(self._level + math.ceil((capacity - self._level) * factor), self._longest)

    def _is_enough(self, solution: FiniteSolution) -> bool:
        return _excess(solution.drop.size, *_losses(solution)) <= 1

    def _next_capacity(self, capacity: int, overflow: float, others: float) -> int:
        """Aim at the size where a geometric tail is done."""
        fallen = max(-math.log(overflow * 4), 1)
        excess = _excess(capacity, overflow, others)
        return self._grown(capacity, min(2.5, 1.2 + math.log(excess) / fallen))

    def _lengthened(self, solution: FiniteSolution, *, may_give_up: bool) -> FiniteSolution:
        while (size := solution.drop.size) < self._longest:
            if _excess(size, *(losses := _losses(solution))) <= 1:
                break
            capacity = self._next_capacity(size, *losses)
            if may_give_up and not self._is_worth_solving(solution, capacity):
                break
            solution = self._truncated(capacity)
        return solution

    def _is_worth_solving(self, solved: FiniteSolution, capacity: int) -> bool:
        """Whether the truncation at `capacity` is quick, or it or a later one may be enough."""
        forecast = Forecast(solved, self._longest)
        if forecast.is_quick(capacity):
            return True
        if not forecast.is_affordable(capacity):
            return False
        # With more room, the other losses gain at most what overflows now.
        totals = solved.totals
        others = totals.share(totals.lost)[0] if (totals.dropped + totals.removed)[0] else 1.0

        def overflow(size: int) -> float:
            return max(forecast.least_overflow(size), self._overflow_near_one(size, forecast))

        if _excess(capacity, least := overflow(capacity), others) <= 1:
            return True
        if (following := self._next_capacity(capacity, least, others)) > forecast.longest:
            return False
        later = _some_sizes(following, forecast.longest)
        return any(_excess(size, overflow(size), others) <= 1 for size in later)

    def _overflow_near_one(self, capacity: int, forecast: Forecast) -> float:
        """Return a lower bound on the overflow, from the mean of the tail in closed form."""
        if not self._closes or self._load < NEAR_ONE or (totals := self._closed_totals) is None:
            return 0.0
        reached = float(totals.time[-1, 0])
        mean = totals.beyond[0] / (reached or 1)
        if not 2 * forecast.period_span < mean < math.inf:  # One long period may make up the mean.
            return 0.0
        share = reached / float(totals.duration[0])
        return share * math.exp(-2 * (capacity - self._level) / mean) / mean / 100

    @cached_property
    def _promising(self) -> FiniteSolution:
        """The first truncation that leaves out nothing that matters, or else the last one tried."""
        if self.policy.idle.visit.gated and not self._bounded:
            forecast, size = Forecast(self._first, self._longest), self._first.drop.size
            if not forecast.is_quick(size) and all(
                _excess(each, forecast.least_overflow_at_gate(each), 1.0) > 1
                for each in _some_sizes(size, forecast.longest)
            ):
                raise self._too_large("the steady state")
        return self._lengthened(self._first, may_give_up=True)

    @cached_property
    def _large(self) -> FiniteSolution:
        """The same, or else the longest one if that is affordable and its low levels are of use."""
        solution = self._promising
        if self._is_enough(solution) or not self._closes:
            return solution
        if not Forecast(solution, self._longest).is_affordable(self._longest):
            return solution
        return self._lengthened(solution, may_give_up=False)

    @cached_property
    def _closed_totals(self) -> Totals | None:
        """The totals with the tail in closed form, where it has one."""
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
        return None

    @cached_property
    def _totals(self) -> Totals:
        """The totals of the whole buffer."""
        if self._closed_totals is not None:
            return self._closed_totals
        if not self._is_enough(self._promising):
            raise self._refusal("the steady state")
        return replace(self._promising.totals, overflowed=np.zeros(1))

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
            if self._large.drop.size < self._longest:
                raise self._too_large(name)
            if METRICS[name].of_served:
                scale *= _throughput(self._large.totals) / _throughput(self._totals)
            return cast(list[float], (law[: law.size // 2] * scale).tolist())
        return cast(list[float], law[sum_from_end(law) >= LISTED_TAIL].tolist())

    def _scale(self, solution: FiniteSolution) -> float:
        """Return the factor that turns a truncation's low levels into the infinite buffer's."""
        low = slice(self._level)
        whole, part = (t.time[low].sum() / t.duration[0] for t in (self._totals, solution.totals))
        return float(whole / part)

    def _quantile(self, name: str, kind: str, share: float) -> float:
        """Packets that find a long queue wait past the quantile, so only their number matters."""
        from solvers.chain.quantiles import DelayLaw

        throughput, before = _throughput(self._totals), 0.0
        for solution in self._truncations():
            scale = self._scale(solution)
            below = scale * solution.state.admitted[: solution.drop.size // 2].sum() / throughput
            if below > share:
                found = DelayLaw(solution.state, kind, throughput / scale).quantile(share)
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

    def _refusal(self, what: str) -> InputError:
        """Return the error for a figure that no truncation is long enough for."""
        if Forecast(self._promising, self._longest).is_affordable(self._longest):
            return _too_long(what)
        return self._too_large(what)

    def _too_large(self, what: str, cause: str = "") -> LimitError:
        rules = {
            "gated service": self.policy.idle.visit.gated,
            "limited visits": not self.policy.idle.visit.gated
            and self.policy.idle.visit != EXHAUSTIVE,
            "adaptive renovation": isinstance(self.policy.renovation, AdaptiveRenovation),
            "renovation": isinstance(self.policy.renovation, Renovation),
        }
        named = " and ".join(rule for rule, applies in rules.items() if applies) or "this traffic"
        cause = cause or "A heavy tail, a high load or a long vacation makes its queue"
        return LimitError(
            f"{what} of an infinite buffer with {named} {_NO_SOLUTION}. {cause} longer "
            "than the solver can follow. Use `aqmopt simulate`, or give a small finite capacity.",
            "queue.capacity",
        )

    def _reworded(self, error: LimitError, what: str, cause: str = "") -> LimitError:
        """Replace an error about the capacity of a truncation, which the user never chose."""
        is_gate = error.key == "policy" and self.policy.idle.visit.gated
        if (error.key == "queue.capacity" or is_gate) and _NO_SOLUTION not in error.reason:
            return self._too_large(what, cause)
        return error

    @cached_property
    def _load(self) -> float:
        """The load on a long queue, after dropping and renovation and with the time away."""
        idle, hold = self.policy.idle, self.queue.mean_completion
        if idle.visit != EXHAUSTIVE and not idle.visit.gated:
            away = sum(part.mean for part in (idle.closedown, idle.vacation, idle.setup) if part)
            hold += away / visit_quota(self.queue, idle)
        leaving = 1 + float(self._first.removal[-1] @ np.arange(self._first.removal.shape[1]))
        return float(self.queue.arrivals.packet_rate * (1 - self._first.drop[-1]) * hold / leaving)

    def _require_stable(self) -> None:
        if isinstance(self.policy.renovation, AdaptiveRenovation):
            return  # Every service end cuts the queue back to a bounded length.
        if (load := self._load) >= 1 - 1e-12:
            offered = self.queue.load
            under_policy = "" if math.isclose(load, offered) else f" ({load:.6g} under this policy)"
            raise UnstableQueueError(
                f"an infinite buffer is unstable at a load of {offered:.6g}{under_policy}: the "
                "queue grows without bound unless that is below 1. Lower the arrival rate, drop "
                "more from a long queue, or give a finite capacity.",
                "queue.capacity",
            )


def _some_sizes(shortest: int, longest: int) -> list[int]:
    """Return capacities that stand for all between the two, the likeliest to be enough first."""
    return [round(size) for size in np.geomspace(longest, shortest, 5).tolist()]


def _losses(solution: FiniteSolution) -> tuple[float, float]:
    """Return the share that overflows, and the share lost in other ways or else 1."""
    totals = solution.totals
    others = totals.share(totals.dropped + totals.removed)[0] or 1.0
    return float(totals.share(totals.overflowed)[0]), float(others)


def _excess(capacity: int, overflow: float, others: float) -> float:
    """Return how many times too much a truncation leaves out."""
    return overflow * capacity**2 / others / NEGLECTED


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
    return build(queue, policy.in_buffer(queue.capacity), metrics, transient)
