"""One policy under one traffic: what a report analyses and draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from experiments.config.experiment import Experiment
from experiments.results.types import RunResult
from objectives.goal import Target
from solvers.model.metrics.base import Metrics, usual_metrics
from solvers.model.queue import Queue


@dataclass(frozen=True, slots=True, kw_only=True)
class Case:
    """One policy under one traffic: a curve in each chart."""

    name: str  # Empty for a policy that stands alone.
    style: int
    run: RunResult
    queue: Queue | None  # None for a slotted queue.
    metrics: Metrics  # Exact, on `queue`.
    targets: tuple[Target, ...]

    @property
    def experiment(self) -> Experiment:
        return self.run.experiment

    @property
    def times(self) -> Sequence[float]:
        transient = self.experiment.transient
        return (transient and transient.times) or ()


def case_of(name: str, style: int, run: RunResult) -> Case:
    """Return the run's policy under the queue's own traffic."""
    queue, targets = run.experiment.queue, run.experiment.goal.targets
    return Case(name=name, style=style, run=run, queue=queue, metrics=run.metrics, targets=targets)


def scenario_cases(run: RunResult) -> list[Case]:
    return [
        replace(
            case_of(scenario.name, style, run),
            queue=scenario.queue,
            metrics=run.scenarios[scenario.name],
            targets=run.experiment.goal.targets + scenario.targets,
        )
        for style, scenario in enumerate(run.experiment.scenarios if run.scenarios else ())
    ]


def side_by_side_metrics(runs: Sequence[RunResult]) -> list[str]:
    """Return the scalars to show: the usual ones, or those asked for, and the goal's."""
    known = runs[0].experiment.known_metrics
    names = [
        n for run in runs for n in run.experiment.metrics or usual_metrics(known, "comparison")
    ]
    names += [name for run in runs for name in run.experiment.goal_metrics]
    return [name for name in dict.fromkeys(names) if known[name].scalar]
