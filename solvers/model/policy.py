"""The policy: what to drop, what to remove after a service, and what to do when empty."""

from dataclasses import dataclass, field, replace
from typing import Literal, get_args

from solvers.base.checks import require_distribution
from solvers.base.errors import ModelError
from solvers.model.disciplines.base import Discipline
from solvers.model.durations import Duration
from solvers.model.families.base import Dropping, default_family
from solvers.model.parameters import Checked, parameter

Option = Literal[1, 2, "classic"]
IdleKind = Literal["always_on", "n_policy", "single_vacation", "multiple_vacation"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Renovation(Checked):
    """After a service that leaves i waiting, remove j < i from the head with probability q[j].

    For j ≥ i, option 1 keeps the newest, option 2 removes none and "classic" removes all.
    """

    q: tuple[float, ...] = parameter("chance", is_list=True)
    option: Option = parameter("choice", words=get_args(Option), default=1)

    def _check(self) -> None:
        require_distribution("q", self.q)


@dataclass(frozen=True, slots=True, kw_only=True)
class AdaptiveRenovation(Checked):
    """Of i waiting packets the newest min(i, keep[i]) stay; 2.3 is 3 with probability 0.3."""

    keep: tuple[float, ...] = parameter("level", is_list=True)  # k_i; the last entry repeats.

    def kept_at_most(self) -> int | None:
        """Return N if just the newest N always stay, as under head drop with a limit of N."""
        most = self.keep[-1]
        sizes = enumerate(self.keep)
        is_limit = all(min(waiting, kept) == min(waiting, most) for waiting, kept in sizes)
        return int(most) if is_limit and most == int(most) else None


@dataclass(frozen=True, slots=True, kw_only=True)
class Visit(Checked):
    """When the server leaves for its next vacation. With no field set, it leaves when empty."""

    gated: bool = False
    max_packets: int | None = parameter("count", least=1, default=None)  # k
    max_time: float | None = parameter("number", default=None)  # T

    def _check(self) -> None:
        if self.gated + (self.max_packets is not None) + (self.max_time is not None) > 1:
            raise ModelError('takes one rule. Keep only one of "gated", max_packets and max_time.')


EXHAUSTIVE = Visit()


@dataclass(frozen=True, slots=True, kw_only=True)
class Idle(Checked):
    """What the server does between visits: closedown, then the rule of `kind`, then setup."""

    kind: IdleKind = parameter("choice", words=get_args(IdleKind), default="always_on")
    threshold: int = parameter("count", least=1, capped=True, default=1)  # N
    vacation: Duration | None = None
    setup: Duration | None = None
    closedown: Duration | None = None
    visit: Visit = EXHAUSTIVE

    def _check(self) -> None:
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
    discipline: Discipline | None = None  # On a link, in place of the other three.

    def in_buffer(self, capacity: int | None) -> "Policy":
        """Return the policy as it acts in a buffer of this capacity. Every engine asks first."""
        dropping = self.dropping.in_buffer(capacity)
        return self if dropping is self.dropping else replace(self, dropping=dropping)
