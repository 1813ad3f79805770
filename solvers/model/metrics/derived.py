"""Derived metrics: formulas of other metrics, which any engine that has those can give."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from solvers.base.errors import AqmoptError
from solvers.base.registry import Registry
from solvers.model.metrics.base import METRICS, Metric, Metrics, Solved, basic_metrics


def derive(name: str, values: Mapping[str, Any], known: Registry[Metric] = METRICS) -> Any:
    """Return a metric, given the `values` of its `basic_metrics`. None is undefined.

    A formula gets floats, and arrays of its own for lists. An undefined input never reaches it.
    """
    metric = known[name]
    if metric.formula is None:
        return values[name]
    inputs = {each: derive(each, values, known) for each in metric.inputs}
    if any(value is None for value in inputs.values()):
        return None
    return metric.formula(
        **{
            each: float(value) if known[each].scalar else np.array(value, dtype=np.float64)
            for each, value in inputs.items()
        }
    )


def derived_names(known: Registry[Metric] = METRICS) -> list[str]:
    return [name for name, metric in known.items() if metric.formula]


def with_derived(
    solved: Solved, asked: Collection[str], known: Registry[Metric] = METRICS
) -> Solved:
    """Add each derived metric whose inputs are there, and say why the others are left out.

    A formula that fails raises only if its metric was `asked` for.
    """
    values: Metrics = dict(solved[0])
    left_out = dict(solved[1])
    for name in derived_names(known):
        values.pop(name, None)
        if missing := [each for each in basic_metrics([name], known) if each not in values]:
            why = left_out.get(missing[0], "")
            left_out[name] = f"it needs {missing[0]}" + (f": {why}" if why else ", not given here")
            continue
        try:
            values[name] = derive(name, values, known)
        except AqmoptError as error:
            if name in asked:
                raise
            left_out[name] = str(error)
    return values, {name: why for name, why in left_out.items() if name not in values}
