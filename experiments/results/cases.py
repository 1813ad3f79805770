"""One policy under one traffic: what a report analyses and draws."""

from collections.abc import Sequence
from dataclasses import dataclass

from experiments.config.experiment import Experiment
from experiments.results.types import RunResult
from experiments.results.wording import spread
from objectives.goal import Scenario, Target
from optimizer.judges.base import Judge
from solvers.model.metrics.base import Metrics
from solvers.model.queue import Queue


@dataclass(frozen=True, slots=True)
class Case:
    """One policy under one traffic: a curve in each chart."""

    name: str  # Empty for a policy that stands alone.
    style: int
    run: RunResult
    queue: Queue | None  # None for a slotted queue.
    metrics: Metrics  # Exact, on `queue`.
    targets: tuple[Target, ...]
    scenario: Scenario | None = None

    @property
    def judge(self) -> Judge:
        judge = self.experiment.judge
        return judge.in_scenario(self.scenario) if self.scenario else judge

    @property
    def experiment(self) -> Experiment:
        return self.run.experiment

    @property
    def times(self) -> Sequence[float]:
        transient = self.experiment.transient
        return (transient and transient.times) or ()


def case_of(name: str, style: int, run: RunResult, scenario: Scenario | None = None) -> Case:
    """Return the run's policy in a scenario, or else under the queue's own traffic."""
    own = run.experiment.queue, run.metrics, run.experiment.goal.targets
    if scenario:
        own = scenario.queue, run.scenarios[scenario.name], own[2] + scenario.targets
    return Case(name, style, run, *own, scenario)


def scenario_cases(run: RunResult, most: int) -> list[Case]:
    scenarios = spread(run.experiment.scenarios, most) if run.scenarios else []
    return [case_of(each.name, style, run, each) for style, each in enumerate(scenarios)]


def side_by_side_metrics(runs: Sequence[RunResult]) -> list[str]:
    """Return what to show: the usual scalars or those asked for, the goal's and the queue's."""
    known = runs[0].experiment.known_metrics
    experiments = [run.experiment for run in runs]
    names = [n for each in experiments for n in each.metrics or each.usual_metrics("comparison")]
    names += [name for each in experiments for name in (*each.goal_names, *each.searched_queue)]
    return [name for name in dict.fromkeys(names) if known[name].scalar]
