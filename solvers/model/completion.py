"""The time for which a packet holds the server: its service and the repairs within it."""

from dataclasses import dataclass

from solvers.model.durations import Duration
from solvers.model.queue import Queue


@dataclass(frozen=True, slots=True, kw_only=True)
class Completion:
    """A service with a Poisson number of repairs. To the queue it is one longer service."""

    service: Duration
    failure_rate: float  # ξ
    repair: Duration

    @property
    def mean(self) -> float:
        return self.moment(1)

    def moment(self, order: int) -> float:
        """Return the moment of order 1, 2 or 3, from the cumulants given the service."""
        first, second, third = (self.failure_rate * self.repair.moment(k) for k in (1, 2, 3))
        stretch = 1 + first
        factors = ((stretch,), (second, stretch**2), (third, 3 * second * stretch, stretch**3))
        terms = enumerate(factors[order - 1], start=1)
        return sum(factor * self.service.moment(power) for power, factor in terms)


Period = Duration | Completion


def holding_time(queue: Queue) -> Period:
    if queue.breakdowns is None or queue.breakdowns.rate == 0:
        return queue.service
    return Completion(
        service=queue.service, failure_rate=queue.breakdowns.rate, repair=queue.breakdowns.repair
    )
