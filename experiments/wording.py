"""Numbers, goals and lists of names as they read in a sentence or a table."""

import math
from collections.abc import Mapping, Sequence

from experiments.experiment import Experiment
from experiments.units import format_value
from objectives.goal import Goal, Target
from solvers.metrics import Unit

DIGITS = 6


def value_text(
    experiment: Experiment, unit: Unit, value: float | None, digits: int = DIGITS
) -> str:
    """Show a link's figures in engineers' units, and an exact model's to more digits."""
    if experiment.link or value is None or math.isinf(value):
        return format_value(value, unit, seconds=experiment.link is not None)
    if unit == "share" and (value == 0 or abs(value) >= 1e-4):
        return f"{100 * value:.{digits}g}%"
    return f"{value:.{digits}g}"


def metric_text(experiment: Experiment, metric: str, value: object, digits: int = DIGITS) -> str:
    number = value if isinstance(value, float | int) else None
    return value_text(experiment, experiment.known_metrics[metric].unit, number, digits)


def target_text(experiment: Experiment, target: Target) -> str:
    return (
        f"{target.metric} {target.relation} {metric_text(experiment, target.metric, target.bound)}"
    )


def sole_metric(goal: Goal) -> str | None:
    """Return the metric that is the whole objective, if there is one."""
    return goal.weights[0][0] if len(goal.weights) == 1 and goal.weights[0][1] == 1 else None


def objective_name(goal: Goal) -> str:
    if not goal.weights:
        return "margin on the targets"
    terms = (name if weight == 1 else f"{weight:g} × {name}" for name, weight in goal.weights)
    return " + ".join(terms).replace("+ -", "- ")


def objective_text(experiment: Experiment, value: float | None) -> str:
    if metric := sole_metric(experiment.goal):
        return metric_text(experiment, metric, value)
    return value_text(experiment, "number" if experiment.goal.weights else "share", value)


def seeks_more(goal: Goal) -> bool:
    """Whether a greater objective is better. A goal of targets alone seeks margin."""
    return goal.maximize or not goal.weights


def aim_text(goal: Goal) -> str:
    return f"the {'greatest' if seeks_more(goal) else 'least'} {objective_name(goal)}"


def left_out_lines(left_out: Mapping[str, str]) -> list[str]:
    """Return a line for each reason why metrics are missing."""
    names: dict[str, list[str]] = {}
    for name, reason in left_out.items():
        names.setdefault(reason, []).append(name)
    return [f"Left out {listed(group)}: {reason}" for reason, group in names.items()]


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
