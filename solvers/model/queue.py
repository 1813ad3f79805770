"""The queue: everything about the system that a policy does not choose."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

from solvers.base.checks import require_positive
from solvers.base.errors import LimitError
from solvers.model.arrivals import Arrivals
from solvers.model.durations import Duration
from solvers.model.parameters import Checked, parameter

Inversion = Literal["abate_choudhury_whitt", "gaver_stehfest"]
MAX_TIMES = 10_000


@dataclass(frozen=True, slots=True, kw_only=True)
class Power(Checked):
    """Power drawn in each state of the server, and energy spent on each wake-up."""

    busy: float = parameter("amount", default=0.0)
    idle: float = parameter("amount", default=0.0)
    sleep: float = parameter("amount", default=0.0)
    setup: float = parameter("amount", default=0.0)
    wakeup_energy: float = parameter("amount", default=0.0)


@dataclass(frozen=True, slots=True, kw_only=True)
class Breakdowns(Checked):
    """Poisson failures while serving. The service resumes after the repair."""

    rate: float = parameter("amount")
    repair: Duration


@dataclass(frozen=True, slots=True, kw_only=True)
class Queue(Checked):
    """One server, first in first out. All rates and durations share one time unit."""

    # K, counting the packet in service; None is an infinite buffer.
    capacity: int | None = parameter("count", least=1)
    arrivals: Arrivals
    service: Duration
    power: Power | None = None
    breakdowns: Breakdowns | None = None

    @property
    def mean_completion(self) -> float:
        """Mean time for which one packet holds the server, repairs included."""
        if self.breakdowns is None:
            return self.service.mean
        return self.service.mean * (1 + self.breakdowns.rate * self.breakdowns.repair.mean)

    @property
    def load(self) -> float:  # ρ, of the offered traffic
        return self.arrivals.packet_rate * self.mean_completion

    def at_load(self, load: float | None) -> "Queue":
        """Return the queue with its arrivals run faster or slower, to offer `load` if given."""
        if load is None:
            return self
        require_positive("load", load)
        require_positive("load", self.load)
        return replace(self, arrivals=self.arrivals.scaled(load / self.load))


@dataclass(frozen=True, slots=True, kw_only=True)
class Transient(Checked):
    """Where the queue starts, and the times at which to look at it."""

    initial: int = parameter("count", default=0)
    times: tuple[float, ...] | None = parameter("amount", is_list=True, default=None)
    inversion: Inversion = parameter(
        "choice", words=get_args(Inversion), default="abate_choudhury_whitt"
    )

    def _check(self) -> None:
        if len(times := self.times or ()) > MAX_TIMES:
            raise LimitError(
                f"has {len(times):,} entries, past the limit of {MAX_TIMES:,}. Give fewer times.",
                "times",
            )
        require_positive("times", *filter(None, times))
