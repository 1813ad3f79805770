"""A policy of the papers as the queue of a port, so that TCP can run through it."""

from dataclasses import dataclass

from solvers.model.disciplines.base import Discipline
from solvers.model.policy import Idle, Policy


@dataclass(frozen=True, kw_only=True)
class PolicyQueue(Discipline):
    """It drops and never marks. Unlike tc's queues, it counts the packet in service."""

    name, kernel = "policy", "papers"

    policy: Policy
    capacity: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "policy", self.policy.in_buffer(self.capacity))
        super().__post_init__()

    @property
    def possible_events(self) -> set[str]:
        policy = self.policy
        happens = {
            "dropped": policy.dropping.table(self.capacity).any(),
            "removed": policy.renovation is not None,
            "wakeups": policy.idle.kind != Idle().kind,
        }
        return {event for event in happens if happens[event]}

    def pauses_in(self, duration: float) -> float:
        idle = self.policy.idle
        is_repeated = idle.kind == "multiple_vacation"
        return duration / idle.vacation.mean if idle.vacation and is_repeated else 0.0
