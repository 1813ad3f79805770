"""The policy: what to drop, what to remove after a service, and what to do when empty."""

from dataclasses import dataclass, field
from typing import Literal, get_args

from solvers.base.checks import (
    require_choice,
    require_distribution,
    require_entries,
    require_nonnegative,
    require_positive,
    require_whole,
)
from solvers.base.errors import ModelError
from solvers.model.durations import Duration
from solvers.model.families.base import Dropping, default_family

Option = Literal[1, 2, "classic"]
IdleKind = Literal["always_on", "n_policy", "single_vacation", "multiple_vacation"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Renovation:
    """After a service that leaves i waiting, remove j < i from the head with probability q[j].

    For j ≥ i, option 1 keeps the newest, option 2 removes none and "classic" removes all.
    """

    q: tuple[float, ...]
    option: Option = 1

    def __post_init__(self) -> None:
        require_distribution("q", self.q)
        require_choice("option", self.option, get_args(Option))


@dataclass(frozen=True, slots=True, kw_only=True)
class AdaptiveRenovation:
    """Of i waiting packets the newest min(i, keep[i]) stay; 2.3 is 3 with probability 0.3."""

    keep: tuple[float, ...]  # k_i; the last entry repeats.

    def __post_init__(self) -> None:
        require_entries("keep", self.keep)
        require_nonnegative("keep", *self.keep)


@dataclass(frozen=True, slots=True, kw_only=True)
class Visit:
    """When the server leaves for its next vacation. With no field set, it leaves when empty."""

    gated: bool = False
    max_packets: int | None = None  # k
    max_time: float | None = None  # T

    def __post_init__(self) -> None:
        if self.max_packets is not None:
            require_whole("max_packets", self.max_packets, 1)
        if self.max_time is not None:
            require_positive("max_time", self.max_time)
        if self.gated + (self.max_packets is not None) + (self.max_time is not None) > 1:
            raise ModelError('takes one rule. Keep only one of "gated", max_packets and max_time.')


EXHAUSTIVE = Visit()


@dataclass(frozen=True, slots=True, kw_only=True)
class Idle:
    """What the server does between visits: closedown, then the rule of `kind`, then setup."""

    kind: IdleKind = "always_on"
    threshold: int = 1  # N
    vacation: Duration | None = None
    setup: Duration | None = None
    closedown: Duration | None = None
    visit: Visit = EXHAUSTIVE

    def __post_init__(self) -> None:
        require_choice("kind", self.kind, get_args(IdleKind))
        require_whole("threshold", self.threshold, 1)
        vacations = ("single_vacation", "multiple_vacation")
        if self.kind in vacations and self.vacation is None:
            raise ModelError(
                f'is missing, and kind = "{self.kind}" needs it. '
                'Add, say, vacation = { dist = "exponential", mean = 1.0 }.',
                "vacation",
            )
        for key, given, kinds in (
            ("vacation", self.vacation is not None, vacations),
            ("threshold", self.threshold != 1, ("n_policy", "multiple_vacation")),
            ("setup", self.setup is not None, ("n_policy", *vacations)),
            ("visit", self.visit != EXHAUSTIVE, ("multiple_vacation",)),
        ):
            if given and self.kind not in kinds:
                raise ModelError(
                    f'has no meaning with kind = "{self.kind}". '
                    f"Remove it, or set kind to {' or '.join(map(repr, kinds))}.",
                    key,
                )


@dataclass(frozen=True, slots=True, kw_only=True)
class Policy:
    dropping: Dropping = field(default_factory=lambda: default_family()())
    renovation: Renovation | AdaptiveRenovation | None = None
    idle: Idle = field(default_factory=Idle)
