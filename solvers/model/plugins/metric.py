"""A user's formula of other metrics as a metric."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self, get_args

import numpy as np

from solvers.base.errors import InputError, PluginError
from solvers.base.registry import Registry, suggestion
from solvers.model.metrics.base import METRICS, SLOTTED_METRICS, Metric, Unit
from solvers.model.plugins.base import CallError, Plugin, first_sentence, real_array, signature_of

# A table of results has these beside a column for each metric.
RESULT_COLUMNS = (
    *("best", "bound", "candidate", "error", "evaluations", "feasible", "objective", "point"),
    *("policy_file", "scenario"),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class MetricPlugin(Plugin):
    noun, group, registries = "metric", "metrics", (METRICS, SLOTTED_METRICS)

    inputs: dict[str, str]  # The metric that each argument takes.
    unit: Unit
    meaning: str

    @classmethod
    def of(
        cls,
        name: str,
        function: Callable[..., Any],
        inputs: Mapping[str, str],
        unit: Unit,
        meaning: str,
    ) -> Self:
        """Read the metrics that it needs from `inputs`, or else from its arguments' names."""
        owner = f"the {cls.noun} {name!r}"
        if not name.isidentifier():
            raise PluginError(f"{owner} needs a name of letters, digits and _. Rename it.")
        if name.lower() in RESULT_COLUMNS:
            raise PluginError(f"{owner} has the name of a column of every result. Rename it.")
        if unit not in get_args(Unit):
            way_out = suggestion(str(unit), get_args(Unit))
            raise PluginError(f"{owner} cannot have the unit {unit!r}. {way_out}")
        arguments = {each.name: each for each in signature_of(function, owner)}
        if stray := [key for key in inputs if key not in arguments]:
            raise PluginError(f"{owner} has no argument {stray[0]!r}, which `inputs` names.")
        needed = {}
        for key, each in arguments.items():
            if each.kind == each.POSITIONAL_ONLY:
                raise PluginError(f"{owner} must take {key} as a keyword. Remove the /.")
            is_known = any(key in known for known in cls.registries)
            if key in inputs or is_known or each.default is each.empty:  # Else it is a constant.
                needed[key] = _metric_name(str(inputs.get(key, key)), owner)
        if not needed:
            raise PluginError(f"{owner} needs no metric. Name those that it needs as arguments.")
        meaning = meaning or first_sentence(function)
        meaning = meaning or f"Your formula of {', '.join(needed.values())}"
        return cls(name=name, function=function, inputs=needed, unit=unit, meaning=meaning)

    def entries(self, others: Mapping[str, Any]) -> Iterator[tuple[Registry[Any], object]]:
        names = tuple(dict.fromkeys(self.inputs.values()))
        entry = Metric(
            self.name,
            self.unit,
            self.meaning,
            "derived",
            inputs=names,
            formula=self.value,
            shown_in=("comparison",),
        )
        built_in = self.needs(others) - others.keys()
        for known in self.registries:
            if all(name in known for name in built_in):
                yield known, entry

    @property
    def facts(self) -> object:
        return self.inputs, self.unit

    def needs(self, others: Mapping[str, "MetricPlugin"]) -> set[str]:
        """Return the metrics that it rests on, directly or through the plugins `others`."""
        found, waiting = set[str](), set(self.inputs.values())
        while waiting:
            found.add(name := waiting.pop())
            waiting |= set(others[name].inputs.values() if name in others else ()) - found
        return found

    def value(self, /, **metrics: Any) -> float:
        """Return the function's value, which may be infinite, or raise a PluginError."""
        try:
            return _number(self.call(**self._arguments(metrics)))
        except CallError as error:
            raise self.failure(self._arguments(metrics), error) from error.__cause__

    def _arguments(self, metrics: Mapping[str, Any]) -> dict[str, object]:
        """Return floats and fresh arrays, whatever types the engine has."""
        values = {key: metrics[name] for key, name in self.inputs.items()}
        return {
            key: np.array(each, np.float64) if isinstance(each, list | np.ndarray) else float(each)
            for key, each in values.items()
        }


def _metric_name(typed: str, owner: str) -> str:
    known = SLOTTED_METRICS if typed in SLOTTED_METRICS and typed not in METRICS else METRICS
    try:
        metric = known.find(typed)
    except InputError as error:
        reason = error.reason.partition(" A metric of your own")[0]
        raise PluginError(
            f"{owner} needs {typed}, but {reason} For a name that no argument can have, write "
            'inputs={"tail": "sojourn_p99.9"}. Define a metric of your own before its users.'
        ) from None
    if metric.computation == "setting":
        raise PluginError(
            f"{owner} needs {typed}, which is a number of the config and no metric. To weigh it "
            "against one, give the goal a table of weights."
        )
    return metric.name


def _number(returned: object) -> float:
    array = np.array(returned) if isinstance(returned, float) else real_array(returned)
    if array is None:
        raise CallError(f"returned {returned!r:.80}. Return one real number.")
    if array.ndim:
        raise CallError(f"returned the shape {array.shape}. Return one real number.")
    if math.isnan(number := float(array)):
        raise CallError("returned NaN. Return a real number.")
    return number
