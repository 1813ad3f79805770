"""Choose the unit and the scale of an axis from the values that it must show."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from experiments.config.experiment import Experiment
from experiments.results.wording import objective_name, sole_metric, unit_name
from experiments.views.content import Axis, label, sentence_case
from objectives.goal import Goal
from solvers.base.arrays import FloatArray
from solvers.model.metrics.base import Unit

LOG_FROM = 1000.0  # Values that span this factor get a logarithmic axis.
LARGEST_DRAWN = 1e200  # Beyond this and its inverse, the margins of an axis would overflow.
TIME_SCALES = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))


def drawable(values: Sequence[float], axis: Axis) -> FloatArray:
    """Return the values in the axis's unit, with NaN for those that it cannot show."""
    array = np.asarray(values, dtype=np.float64)
    shown = (np.abs(array) < LARGEST_DRAWN) & (array > 1 / LARGEST_DRAWN if axis.log else True)
    return np.where(shown, array, np.nan) * axis.factor


def is_wide(values: Iterable[float], factor: float = LOG_FROM) -> bool:
    """Whether the values need a logarithmic axis."""
    shown = drawable(list(values), Axis(""))
    positive = shown[shown > 1 / LARGEST_DRAWN]
    return bool(
        positive.size and not (shown < 0).any() and positive.max() / factor >= positive.min()
    )


def value_axis(
    experiment: Experiment, name: str, unit: Unit, values: Iterable[float], log: bool | None = None
) -> Axis:
    shown = drawable(list(values), Axis(""))
    log = is_wide(shown) if log is None else log
    factor, text = 1.0, unit_name(experiment, unit)
    largest = float(np.nanmax(np.abs(shown), initial=0.0))
    if unit == "share" and not log and not 0 < largest < 1e-4:
        factor, text = 100.0, "%"
    elif unit == "time" and experiment.link:
        scale, text = next((step for step in TIME_SCALES if largest >= step[0]), TIME_SCALES[-1])
        factor = 1 / scale
    return Axis(sentence_case(f"{name} ({text})" if text else name), factor, log)


def metric_axis(
    experiment: Experiment, metric: str, values: Iterable[float], log: bool | None = None
) -> Axis:
    unit = experiment.known_metrics[metric].unit
    return replace(value_axis(experiment, label(metric), unit, values, log), from_zero=True)


def goal_axis(experiment: Experiment, goal: Goal, values: Iterable[float]) -> Axis:
    if metric := sole_metric(goal):
        return value_axis(experiment, label(metric), experiment.known_metrics[metric].unit, values)
    unit: Unit = "number" if goal.weights else "share"
    return value_axis(experiment, objective_name(goal), unit, values)
