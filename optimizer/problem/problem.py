"""What a search is given: a problem and the settings."""

from dataclasses import dataclass
from typing import ClassVar, Literal, get_args

from objectives.goal import Goal, Scenario
from optimizer.space.ranges import Template
from solvers.base.errors import InputError
from solvers.model.parameters import Checked, parameter
from solvers.model.queue import Transient

Method = Literal["auto", "pso", "optuna"]
MOST_EFFORT = 100


@dataclass(frozen=True, slots=True)
class QueueProblem:
    """Find the one policy of `template` that best serves `goal` over all the scenarios."""

    template: Template
    scenarios: tuple[Scenario, ...]
    goal: Goal
    transient: Transient | None = None

    def __post_init__(self) -> None:
        names = [scenario.name for scenario in self.scenarios]
        if len(set(names)) < len(names):
            raise InputError(f"each needs a name of its own, got {names}.", "scenarios")
        if not any(scenario.weight for scenario in self.scenarios):
            raise InputError("at least one must have a weight above 0.", "scenarios")

    @property
    def weights(self) -> dict[str, float]:
        """The weight of each scenario, by its name."""
        return {scenario.name: scenario.weight for scenario in self.scenarios}

    @property
    def capacity(self) -> int | None:
        """The largest of any scenario; None is an infinite buffer."""
        capacities = [scenario.queue.capacity or 0 for scenario in self.scenarios]
        return max(capacities) if all(capacities) else None


@dataclass(frozen=True, slots=True)
class SlottedProblem:
    """Find the slotted queue of `template` that best serves `goal`."""

    template: Template
    goal: Goal
    weights: ClassVar = {"slotted_queue": 1.0}
    scenarios: ClassVar[tuple[Scenario, ...]] = ()
    capacity: ClassVar[int | None] = 0


Problem = QueueProblem | SlottedProblem


@dataclass(frozen=True, slots=True, kw_only=True)
class SearchSettings(Checked):
    method: Method = parameter("choice", words=get_args(Method), default="auto")
    seed: int = parameter("count", default=0)
    storage: str | None = None  # A journal file or a database URL that keeps the Optuna study.
    study_name: str = "aqmopt"
    effort: float = 1.0  # Scales the numbers of swarm steps, trials and polished starts.

    def _check(self) -> None:
        if not 0 < self.effort <= MOST_EFFORT:
            raise InputError(
                f"must be above 0 and at most {MOST_EFFORT}, got {self.effort}.", "effort"
            )


def is_always_on(template: Template) -> bool:
    """Whether every policy of the template serves a packet as soon as it can."""
    idle = template.get("idle", {})
    return idle.get("kind", "always_on") == "always_on" and idle.get("closedown") is None
