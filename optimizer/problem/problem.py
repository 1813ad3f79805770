"""What a search is given: a problem and the settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, get_args

from objectives.goal import Goal, Scenario
from optimizer.space.ranges import QUEUE, Template
from solvers.base.errors import InputError
from solvers.model.build import Table, build_queue, with_traffic
from solvers.model.parameters import Checked, parameter
from solvers.model.queue import Transient

Method = Literal["auto", "pso", "optuna"]
MOST_EFFORT = 100


@dataclass(frozen=True, slots=True)
class QueueProblem:
    """Find the one policy of `template` that best serves `goal` over all the scenarios.

    A template with a "queue" gives each point a queue of its own. The scenarios then hold a
    typical one, with the largest capacity.
    """

    template: Template
    scenarios: tuple[Scenario, ...]
    goal: Goal
    transient: Transient | None = None
    # What each scenario, by its name, replaces of the template's queue. The names of stored
    # studies rest on the repr, which had no such field.
    traffic: Mapping[str, Table] = field(default_factory=dict, repr=False)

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

    def on_queue(self, table: Table) -> "QueueProblem":
        """Return the problem with its queue fixed at a `[queue]` table without ranges."""
        queue = build_queue(table)
        scenarios = tuple(
            replace(each, queue=with_traffic(queue, self.traffic.get(each.name, {})))
            for each in self.scenarios
        )
        return replace(self, template={**self.template, QUEUE: table}, scenarios=scenarios)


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
