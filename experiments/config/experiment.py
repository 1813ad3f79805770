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
from optimizer.space.ranges import QUEUE, Range, Template, searched_parts, template_of
from solvers.base.registry import Registry
from solvers.model.build import OWN_TRAFFIC, Table, build_queue, with_traffic
from solvers.model.metrics.base import METRICS, SLOTTED_METRICS, Metric, Place, usual_metrics
from solvers.model.metrics.settings import is_setting, setting_path, setting_value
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

    While [queue] has ranges, `queue` and those of the scenarios only stand for it, with the largest
    capacity. A run has the experiment `with_queue` that it found.
    """

    name: str  # The config's own, else its file's or its example's. It is the user's text.
    document: Document  # The config as it is run: checked, with overrides, ready for TOML.
    queue: Queue | None  # [queue], or the model of [link]. None for a slotted queue.
    queue_table: Document = field(default_factory=dict)  # [queue], with its ranges or their values.
    searched_queue: tuple[str, ...] = ()  # The dotted keys of the ranges in the config's [queue].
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
        if self.link:
            return replace(self.link.judge(self.transient), asked=self.asked)
        return choose_judge(queue=self.queue, transient=self.transient, asked=self.asked)

    @property
    def asked(self) -> tuple[str, ...]:
        """The metrics that the goal and the output name, which a simulation must give."""
        return (*self.goal_metrics, *dict(self.matched), *(self.metrics or ()))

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
    def goal_names(self) -> tuple[str, ...]:
        """What the objectives name, then what all targets do, each once. Empty without a goal."""
        targets = self.goal.targets + sum((scenario.targets for scenario in self.scenarios), ())
        names = [name for goal in self.goals for name, _ in goal.weights]
        return tuple(dict.fromkeys(names + [target.metric for target in targets]))

    @property
    def goal_metrics(self) -> tuple[str, ...]:
        """Those of `goal_names` that an engine gives."""
        return tuple(name for name in self.goal_names if not is_setting(name))

    @property
    def goal_settings(self) -> tuple[str, ...]:
        """Those of `goal_names` that are numbers of the config, by their dotted keys."""
        return tuple(filter(is_setting, self.goal_names))

    @property
    def queue_ranges(self) -> Template:
        """The template of [queue] if that is still to be searched, and else nothing."""
        template = template_of({QUEUE: self.queue_table}) if self.searched_queue else {}
        return template[QUEUE] if any(searched_parts(template)) else {}

    def has_number(self, template: Template, name: str) -> bool:
        """Whether the dotted key leads to a number or a range, of [queue] or of this policy."""
        own = {QUEUE: {QUEUE: self.queue_ranges or self.queue_table}, self.policy_key: template}
        table = own.get(name.partition(".")[0], {})
        is_range = isinstance(dict(searched_parts(table)).get(setting_path(name)), Range)
        return is_range or setting_value(table, name) is not None

    def with_queue(self, table: Table) -> Experiment:
        """Return the experiment with [queue] fixed at `table`. `document` keeps the ranges."""
        queue, traffic = build_queue(table), self._traffic
        scenarios = tuple(
            replace(each, queue=with_traffic(queue, traffic[each.name])) for each in self.scenarios
        )
        return replace(self, queue=queue, queue_table=dict(table), scenarios=scenarios)

    @property
    def _traffic(self) -> dict[str, Table]:
        """What each scenario replaces of [queue], by its name."""
        pairs = zip(self.scenarios, self.document.get("scenarios", ()), strict=False)
        return {each.name: {k: own[k] for k in OWN_TRAFFIC if k in own} for each, own in pairs}

    def problem(self, template: Template) -> Problem:
        """Return the search problem of tuning `template` to this experiment's goal."""
        if self.queue is None:
            return SlottedProblem(template, self.goal)
        tcp = self.link.tcp if self.link else None
        only = Scenario(name=ONLY_SCENARIO, queue=self.queue, tcp=tcp)
        scenarios = self.scenarios or (only,)
        if self.queue_ranges or any(name.startswith(QUEUE) for name in self.goal_settings):
            template = {**template, QUEUE: self.queue_ranges or self.queue_table}
        return QueueProblem(template, scenarios, self.goal, self.transient, self._traffic)
