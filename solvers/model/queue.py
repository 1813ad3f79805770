"""The queue: everything about the system that a policy does not choose."""

from dataclasses import dataclass, fields
from typing import Literal, get_args

from solvers.base.checks import (
    require_choice,
    require_entries,
    require_nonnegative,
    require_positive,
    require_whole,
)
from solvers.base.errors import LimitError
from solvers.model.arrivals import Arrivals
from solvers.model.durations import Duration

Inversion = Literal["abate_choudhury_whitt", "gaver_stehfest"]
MAX_TIMES = 10_000


@dataclass(frozen=True, slots=True, kw_only=True)
class Power:
    """Power drawn in each state of the server, and energy spent on each wake-up."""

    busy: float = 0.0
    idle: float = 0.0
    sleep: float = 0.0
    setup: float = 0.0
    wakeup_energy: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            require_nonnegative(field.name, getattr(self, field.name))


@dataclass(frozen=True, slots=True, kw_only=True)
class Breakdowns:
    """Poisson failures while serving. The service resumes after the repair."""

    rate: float
    repair: Duration

    def __post_init__(self) -> None:
        require_nonnegative("rate", self.rate)


@dataclass(frozen=True, slots=True, kw_only=True)
class Queue:
    """One server, first in first out. All rates and durations share one time unit."""

    capacity: int | None  # K, counting the packet in service; None is an infinite buffer.
    arrivals: Arrivals
    service: Duration
    power: Power | None = None
    breakdowns: Breakdowns | None = None

    def __post_init__(self) -> None:
        if self.capacity is not None:
            require_whole("capacity", self.capacity, 1)

    @property
    def mean_completion(self) -> float:
        """Mean time for which one packet holds the server, repairs included."""
        if self.breakdowns is None:
            return self.service.mean
        return self.service.mean * (1 + self.breakdowns.rate * self.breakdowns.repair.mean)

    @property
    def load(self) -> float:  # ρ, of the offered traffic
        return self.arrivals.packet_rate * self.mean_completion


@dataclass(frozen=True, slots=True, kw_only=True)
class Transient:
    """Where the queue starts, and the times at which to look at it."""

    initial: int = 0
    times: tuple[float, ...] | None = None
    inversion: Inversion = "abate_choudhury_whitt"

    def __post_init__(self) -> None:
        require_whole("initial", self.initial, 0)
        require_choice("inversion", self.inversion, get_args(Inversion))
        if self.times is not None:
            require_entries("times", self.times)
            if len(self.times) > MAX_TIMES:
                raise LimitError(
                    f"has {len(self.times):,} entries, past the limit of {MAX_TIMES:,}. "
                    "Give fewer times.",
                    "times",
                )
            require_nonnegative("times", *self.times)
            for time in filter(None, self.times):
                require_positive("times", time)
