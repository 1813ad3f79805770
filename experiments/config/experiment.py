"""An experiment: a config that has been read and checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from experiments.text.documents import Document
from experiments.traces.trace import TraceFinding
from objectives.goal import Goal, Relation, Scenario
from optimizer.judges.base import Judge, choose_judge
from optimizer.problem.problem import Problem, QueueProblem, SearchSettings, SlottedProblem
from optimizer.space.ranges import Template
from solvers.base.registry import Registry
from solvers.model.metrics.base import METRICS, SLOTTED_METRICS, Metric, Place, usual_metrics
from solvers.model.queue import Queue, Transient

if TYPE_CHECKING:
    from experiments.links.link import Link

FORMAT = 1  # Of configs and of result.json. A newer number is refused.
FRONT_POINTS = 9
ONLY_SCENARIO = "queue"  # The name that a search gives to [queue] when there are no scenarios.


@dataclass(frozen=True, slots=True, kw_only=True)
class Experiment:
    """Everything that a config describes. It holds no open file, so it can go to a worker.

    With a sweep, `points` holds one experiment for each combination, and the other fields,
    but for `document`, are those of the first.
    """

    name: str  # The config's own, else its file's or its example's. It is the user's text.
    document: Document  # The config as it is run: checked, with overrides, ready for TOML.
    queue: Queue | None  # [queue], or the model of [link]. None for a slotted queue.
    link: Link | None = None  # Times are then in seconds.
    policy: Template = field(default_factory=dict)  # [policy], or else [slotted_queue].
    candidates: Mapping[str, Template] = field(default_factory=dict)
    baseline: Document | None = None  # A fixed policy in use, to be matched.
    matched: tuple[tuple[str, Relation], ...] = ()  # Targets whose bound is the baseline's value.
    goal: Goal = field(default_factory=Goal)  # Empty when the config has none.
    second_goal: Goal | None = None  # The other axis of a trade-off curve; the same targets.
    front_points: int = FRONT_POINTS
    scenarios: tuple[Scenario, ...] = ()  # Empty when the config has none.
    transient: Transient | None = None
    search: SearchSettings = field(default_factory=SearchSettings)
    metrics: tuple[str, ...] | None = None  # Those to compute and show; None is all.
    points: tuple[Experiment, ...] = ()
    at: Document = field(default_factory=dict)  # The swept values, if this is one of the points.
    warnings: tuple[str, ...] = ()  # From reading the config, such as a q that was normalised.

    @property
    def known_metrics(self) -> Registry[Metric]:
        return SLOTTED_METRICS if self.queue is None else METRICS

    @property
    def judge(self) -> Judge:
        """What gives the figures that count."""
        asked = (*self.goal_metrics, *dict(self.matched), *(self.metrics or ()))
        if self.link:
            return replace(self.link.judge(self.transient), asked=asked)
        return choose_judge(queue=self.queue, transient=self.transient, asked=asked)

    @property
    def of_baseline(self) -> Experiment:
        """The experiment in which the baseline is judged: with the setting in use, if it is one."""
        link = self.link
        return replace(self, link=link.as_current()) if link and link.current else self

    @property
    def trace_paths(self) -> list[Path]:
        """The files of the link's trace, or of those of all points."""
        names = [point.document.get("link", {}).get("trace", []) for point in self.points or [self]]
        listed = (name for each in names for name in ([each] if isinstance(each, str) else each))
        return [Path(name) for name in dict.fromkeys(listed)]

    @property
    def findings(self) -> list[TraceFinding]:
        """What may make the link's trace mislead, or those of all points."""
        traces = [point.link.trace for point in self.points or [self] if point.link]
        return list(dict.fromkeys(each for trace in traces if trace for each in trace.findings))

    def usual_metrics(self, place: Place) -> list[str]:
        """Return the metrics to show there without being asked, those of any TCP flows too."""
        places: list[Place] = [place, "tcp"] if self.link and self.link.tcp else [place]
        return usual_metrics(self.known_metrics, *places)

    @property
    def goals(self) -> list[Goal]:
        return [goal for goal in (self.goal, self.second_goal) if goal]

    @property
    def policy_key(self) -> str:
        """The table of the config that `policy` comes from."""
        return "slotted_queue" if self.queue is None else "policy"

    @property
    def goal_metrics(self) -> tuple[str, ...]:
        """The metrics of the objectives, then those of all targets, each named once."""
        targets = self.goal.targets + sum((scenario.targets for scenario in self.scenarios), ())
        names = [name for goal in self.goals for name, _ in goal.weights]
        return tuple(dict.fromkeys(names + [target.metric for target in targets]))

    def problem(self, template: Template) -> Problem:
        """Return the search problem of tuning `template` to this experiment's goal."""
        if self.queue is None:
            return SlottedProblem(template, self.goal)
        tcp = self.link.tcp if self.link else None
        only = Scenario(name=ONLY_SCENARIO, queue=self.queue, tcp=tcp)
        return QueueProblem(template, self.scenarios or (only,), self.goal, self.transient)
