"""What the commands return. Each result is a JSON document, a table and a plot.

In the fields, None is an undefined value and math.inf an infinite one. `to_dict` has null for both.
"""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from experiments.config.experiment import ONLY_SCENARIO, Experiment
from experiments.links.results import LinkResult
from experiments.results.current_is_better import current_is_better_line
from experiments.results.heavy_loss import heavy_loss_line, scenario_loss_line
from experiments.text.documents import Document, inline, leaves, strict
from objectives.goal import Goal, Target
from optimizer.problem.result import SearchResult
from solvers.model.metrics.base import Estimate, Metrics, Value
from solvers.model.metrics.settings import setting_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

FrameRow = dict[str, Any]
BASELINE = "(baseline)"
ONLY_CANDIDATE = "policy"  # The name of the one front of a trade-off without candidates.


class PlacedRun(NamedTuple):
    """A run, and where it stands in a result. Its swept values are `run.at`."""

    run: RunResult
    candidate: str = ""
    best: bool | None = None  # Whether it wins its comparison.
    point: int | None = None  # Its index on a front.
    combination: int | None = None  # The index of its point of a sweep.
    is_baseline: bool = False


@dataclass(frozen=True, kw_only=True)
class Result(ABC):
    experiment: Experiment = field(repr=False, compare=False)
    baseline: RunResult | None = None  # The policy in use, if the config has one. It never wins.

    @abstractmethod
    def _document(self) -> Document: ...

    def _runs(self) -> Iterable[PlacedRun]:
        """A result with no search in it shows as the run of its fixed policy."""
        figures: Document = {key: getattr(self, key, {}) for key in ("metrics", "scenarios")}
        policy = dict(self.experiment.policy)
        return [
            PlacedRun(
                RunResult(experiment=self.experiment, policy=policy, feasible=True, **figures)
            )
        ]

    def runs(self, *, baselines: bool = False) -> list[PlacedRun]:
        """Return every run, in the order of the rows. This is the one walk over a result."""
        baseline = [PlacedRun(self.baseline, BASELINE, is_baseline=True)] if self.baseline else []
        return [each for each in (*self._runs(), *baseline) if baselines or not each.is_baseline]

    def rows(self) -> list[FrameRow]:
        """Return the rows of `to_frame` and of results.csv."""
        return [
            {key: _cell(value) for key, value in each.run.at.items()}
            | _given(candidate=each.candidate, best=each.best, point=each.point)
            | each.run.row()
            for each in self.runs()
        ]

    @property
    def at(self) -> Document:
        """The swept values, if this is a point of a sweep."""
        return self.experiment.at

    def to_dict(self) -> Document:
        """Return the document that `--json` prints."""
        baseline = self.baseline and self.baseline.to_dict()
        document: Document = strict(self._document() | _given(baseline=baseline))
        if self.experiment.trace_paths:
            document["findings"] = [*dict.fromkeys(f.code for f in self.experiment.findings)]
        return document

    def to_frame(self) -> DataFrame:
        """Return a table with one row for each candidate, sweep point or scenario."""
        from pandas import DataFrame

        return DataFrame(self.rows())

    def plot(self) -> Figure:
        """Return a matplotlib figure of the result."""
        from experiments.render.html import plot

        return plot(self)

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, max_rows=60, na_rep="")

    def _columns(self, metrics: Mapping[str, Any], prefix: str = "") -> FrameRow:
        """Return the scalar metrics, and the entries of the lists that were asked for by name."""
        columns: FrameRow = {}
        for name, value in metrics.items():
            if not isinstance(value, list) or name in (self.experiment.metrics or ()):
                columns.update(_entries(prefix + name, value))
        return columns


@dataclass(frozen=True, kw_only=True)
class Solution(Result):
    """The exact metrics of the fixed policy `experiment.policy`."""

    metrics: Metrics  # On [queue] itself.
    scenarios: dict[str, Metrics] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)  # Metric name: why it is missing.

    def _document(self) -> Document:
        return {"metrics": self.metrics} | _given(scenarios=self.scenarios, left_out=self.left_out)

    def rows(self) -> list[FrameRow]:
        if not self.scenarios:
            return [self._columns(self.metrics)]
        return [{"scenario": name} | self._columns(own) for name, own in self.scenarios.items()]


@dataclass(frozen=True, kw_only=True)
class Simulation(Result, Estimate):
    """Estimates for the fixed policy `experiment.policy`, by simulation or by trace replay."""

    seed: int

    def _document(self) -> Document:
        document = {name: getattr(self, name) for name in ("metrics", "stderr", "packets", "seed")}
        return document | _given(warnings=self.warnings)

    def rows(self) -> list[FrameRow]:
        return [self._columns(self.metrics) | self._columns(self.stderr, "stderr.")]


@dataclass(frozen=True, slots=True)
class TargetCheck:
    """One target beside what was reached. `scenario` is None when the config has none."""

    scenario: str | None
    target: Target
    value: Value
    error: Value = 0.0  # The standard error, where the target is met only with a margin for it.

    @property
    def met(self) -> bool:
        return self.target.is_met(self.value, self.error)

    @property
    def is_too_close(self) -> bool:
        """Whether the value meets the target, but without the margin."""
        return self.target.is_met(self.value) and not self.met

    def to_dict(self) -> Document:
        own = {"target": str(self.target), "value": self.value, "met": self.met}
        return _given(scenario=self.scenario) | own | _given(stderr=self.error or None)


@dataclass(frozen=True, kw_only=True)
class RunResult(Result, SearchResult):
    """One policy, tuned or fixed, and how it does.

    In a comparison or a sweep, a policy that cannot be solved has `error` set and no metrics.
    With a trace, `feasible` and `objective` refer to the replay.
    """

    queue: Document | None = None  # [queue] with the values found, if it has ranges.
    metrics: Metrics = field(default_factory=dict)  # Exact, on [queue] itself or a link's model.
    stderr: Metrics = field(default_factory=dict)  # Under TCP.
    metrics_from: str = "exact"  # Or "simulation" or "replay", for a queue with no exact solution.
    scenarios: dict[str, Metrics] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)  # Metric name: why it is missing.
    replay: Metrics | None = None  # The policy's metrics on the link's trace.
    link: LinkResult | None = None
    plain_loss: float | None = None  # The untuned buffer's, where `link` does not have it.
    error: str | None = None

    @property
    def heavy_loss(self) -> str:
        """A sentence, if the policy loses far more than the untuned buffer does."""
        untuned = self.link.untuned.get("loss_ratio") if self.link else self.plain_loss
        targets, link = self.experiment.goal.targets, self.experiment.link
        loss, reacts = self.judged_metrics.get("loss_ratio"), bool(link and link.tcp)
        if reacts and self.scenarios:
            losses = {
                name: cast(float, each["loss_ratio"]) for name, each in self.scenarios.items()
            }
            return scenario_loss_line(losses)
        return heavy_loss_line(loss, untuned, targets, under_tcp=reacts)

    @property
    def current_is_better(self) -> str:
        """A sentence, if the link's setting in use beats this policy."""
        link, goal = self.experiment.link, self.experiment.goal
        if not (link and link.current and self.baseline) or self.error:
            return ""
        return current_is_better_line(link, goal, self, self.baseline)

    @property
    def warnings(self) -> list[str]:
        """What a reader of the verdict must know, apart from the findings of a trace."""
        link = self.experiment.link
        lost_bytes = self.link.byte_loss_warning if self.link else ""
        doubts = link.caveats[:-1] if link else []  # The last holds of every such link.
        return [*filter(None, [self.current_is_better, self.heavy_loss, lost_bytes, *doubts])]

    @property
    def settings(self) -> Metrics:
        """The numbers that the goal names and those searched in [queue], by their dotted keys."""
        experiment = self.experiment
        names = () if self.error else (*experiment.goal_settings, *experiment.searched_queue)
        table = self.policy | {"queue": experiment.queue_table}
        return {name: setting_value(table, name) for name in names}

    @property
    def judged_metrics(self) -> Metrics:
        """The `settings`, and the replay's figures, or else the device's, or else the model's."""
        device = self.link and self.link.device
        return (self.replay or (device.metrics if device else self.metrics)) | self.settings

    def _in_scenario(self, name: str) -> Metrics:
        return self.scenarios.get(name, {}) | self.settings

    def goal_value(self, goal: Goal) -> float:
        """Return a goal's objective, as the weighted mean over any scenarios. NaN is undefined."""
        cases = [(s.weight, self._in_scenario(s.name)) for s in self.experiment.scenarios]
        return goal.value(cases or [(1.0, self.judged_metrics)])

    @property
    def checks(self) -> list[TargetCheck]:
        """Every target, in every scenario, beside the value reached."""
        shared = self.experiment.goal.targets
        cases: list[tuple[str | None, tuple[Target, ...], Mapping[str, Any]]] = [
            (scenario.name, shared + scenario.targets, self._in_scenario(scenario.name))
            for scenario in self.experiment.scenarios
        ]
        errors = self.scenario_errors
        return [
            TargetCheck(
                name,
                target,
                metrics.get(target.metric),
                errors.get(name or ONLY_SCENARIO, {}).get(target.metric, 0.0),
            )
            for name, targets, metrics in cases or [(None, shared, self.judged_metrics)]
            for target in targets
        ]

    def _document(self) -> Document:
        required = ("feasible", "objective", "policy", "metrics", "evaluations", "verdict")
        optional = _given(
            queue=self.queue,
            targets=[check.to_dict() for check in self.checks],
            stderr=self.stderr,
            metrics_from=self.metrics_from.replace("exact", ""),
            scenarios=self.scenarios,
            bound=self.bound,
            gap=self.gap,
            # Beside TCP flows, a trace is replayed in every simulation.
            replay=self.replay or (self.metrics if self.experiment.trace_paths else None),
            stages=[asdict(stage) for stage in self.stages],
            explanation=self.explanation,
            left_out=self.left_out,
            warnings=self.warnings,
            error=self.error,
        )
        link = self.link.to_dict() if self.link else {}
        return {name: getattr(self, name) for name in required} | optional | link

    def _runs(self) -> Iterator[PlacedRun]:
        yield PlacedRun(self)

    def row(self) -> FrameRow:
        row = {"feasible": self.feasible, "objective": self.objective} | self._columns(self.metrics)
        for name, metrics in self.scenarios.items():
            row |= self._columns(metrics, f"scenarios.{name}.")
        row |= self._columns(self.replay or {}, "replay.") | self._columns(self.stderr, "stderr.")
        for table, prefix in ((self.queue or {}, "queue."), (self.policy, "policy.")):
            row |= {key: _cell(value) for key, value in leaves(table, prefix)}
        # A script finds the same columns, whichever kind of queue wins.
        for tried in self.link.candidates.values() if self.link else ():
            row |= {key: None for key, _ in leaves(tried.policy, "policy.") if key not in row}
        return row | {"evaluations": self.evaluations} | _given(bound=self.bound, error=self.error)


@dataclass(frozen=True, kw_only=True)
class Comparison(Result):
    """Several kinds of policy, each tuned to the same goal."""

    candidates: dict[str, RunResult]  # In the config's order.
    winners: tuple[str, ...]  # Those that meet the targets and tie for the best objective.
    conclusion: str  # One plain sentence.

    @property
    def best(self) -> str | None:
        """The first of the winners."""
        return self.winners[0] if self.winners else None

    @property
    def feasible(self) -> bool:
        return any(run.feasible for run in self.candidates.values())

    def _document(self) -> Document:
        return {
            "candidates": {name: run._document() for name, run in self.candidates.items()},
            "best": self.best,
            "winners": self.winners,
            "conclusion": self.conclusion,
        }

    def _runs(self) -> Iterator[PlacedRun]:
        return (PlacedRun(run, name, name in self.winners) for name, run in self.candidates.items())

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<p>{html.escape(self.conclusion)}</p>"


@dataclass(frozen=True, kw_only=True)
class TradeOff(Result):
    """A Pareto front for each candidate, between `experiment.goal` and `.second_goal`."""

    fronts: dict[str, tuple[RunResult, ...]]  # Without candidates, the one key is ONLY_CANDIDATE.

    @property
    def feasible(self) -> bool:
        return any(each.run.feasible for each in self.runs())

    def _document(self) -> Document:
        points = []
        for index, runs in enumerate(zip_longest(*self.fronts.values())):
            point = {
                name: run._document() for name, run in zip(self.fronts, runs, strict=True) if run
            }
            # Each front has its own spacing, so the points of one index do not compete.
            several = {"candidates": point, "best": None}
            document = several if self.experiment.candidates else point[ONLY_CANDIDATE]
            points.append({"at": {"point": index}} | document)
        return {"points": points}

    def _runs(self) -> Iterator[PlacedRun]:
        for name, front in self.fronts.items():
            yield from (PlacedRun(run, name, point=index) for index, run in enumerate(front))


PointResult = RunResult | Comparison | TradeOff


@dataclass(frozen=True, kw_only=True)
class Sweep(Result):
    """One result for each combination. Its swept values are `point.at`."""

    points: tuple[PointResult, ...]

    @property
    def feasible(self) -> bool:
        return all(point.feasible for point in self.points)

    def _document(self) -> Document:
        documents = []
        for point in self.points:
            document = point.to_dict()
            for part in document.get("points", [document]):
                documents.append(part | {"at": point.at | part.get("at", {})})
        return {"points": documents}

    def _runs(self) -> Iterator[PlacedRun]:
        for index, point in enumerate(self.points):
            yield from (each._replace(combination=index) for each in point.runs(baselines=True))


Outcome = PointResult | Sweep  # Whatever `run` may return.


def _given(**entries: object) -> Document:
    """Return the entries that are neither None nor empty."""
    return {key: value for key, value in entries.items() if value or value == 0}


def _entries(name: str, value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, list):
        for index, entry in enumerate(value):
            yield from _entries(f"{name}[{index}]", entry)
    else:
        yield name, value


def _cell(value: object) -> object:
    return inline(value) if isinstance(value, list | dict) else value
