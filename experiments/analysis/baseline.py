"""Match a policy in use: turn "loss_ratio <= baseline" into a target with a number."""

import math
from dataclasses import replace

from experiments.analysis.evaluate import judged_figures, solve_policy
from experiments.config.experiment import Experiment
from experiments.config.templates import policy_key
from objectives.goal import Target
from solvers.base.errors import InputError
from solvers.model.metrics.base import Metrics


def with_matched_targets(experiment: Experiment) -> Experiment:
    """Return the experiment with the baseline's own values as bounds, in each scenario."""
    if experiment.baseline is None or not experiment.matched:
        return experiment
    names = tuple(metric for metric, _ in experiment.matched)
    asking = replace(experiment.of_baseline, metrics=names)
    with policy_key("baseline"):
        if asking.judge.exact_twin(experiment.baseline) != experiment.baseline:
            metrics, scenarios = judged_figures(asking, experiment.baseline, names), {}
        else:
            solution = solve_policy(asking, experiment.baseline)
            metrics, scenarios = solution.metrics, solution.scenarios
    if experiment.scenarios:
        matched = tuple(
            replace(each, targets=each.targets + _targets(experiment, scenarios[each.name]))
            for each in experiment.scenarios
        )
        return replace(experiment, scenarios=matched, matched=())
    targets = experiment.goal.targets + _targets(experiment, metrics)
    return replace(
        experiment,
        goal=replace(experiment.goal, targets=targets),
        second_goal=experiment.second_goal and replace(experiment.second_goal, targets=targets),
        matched=(),
    )


def _targets(experiment: Experiment, metrics: Metrics) -> tuple[Target, ...]:
    targets = []
    for metric, relation in experiment.matched:
        value = metrics[metric]
        if not isinstance(value, float | int) or math.isinf(value):
            raise InputError(
                f"the baseline's {metric} is {'undefined' if value is None else 'infinite'}, so "
                "it cannot be matched. Give a number as the bound.",
                "goal.targets",
            )
        targets.append(Target(metric=metric, relation=relation, bound=value))
    return tuple(targets)
