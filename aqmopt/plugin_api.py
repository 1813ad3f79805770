"""The decorators that add a user's own dropping family or metric.

Each returns the function unchanged. Using a name again replaces your earlier function.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from solvers.base.errors import PluginError
from solvers.model.metrics.base import Unit
from solvers.model.plugins.base import Plugin
from solvers.model.plugins.family import FamilyPlugin
from solvers.model.plugins.loaded import add_plugin
from solvers.model.plugins.metric import MetricPlugin

UserFunction = TypeVar("UserFunction", bound=Callable[..., Any])


def dropping_family(name: str) -> Callable[[UserFunction], UserFunction]:
    """Make a function the dropping family `kind = name` of any config.

    The function takes `n`, the array of floats 0 … K − 1 for a buffer of capacity K, and returns
    the chance of a drop for each entry. Its other arguments are the family's keys. Each is a
    `float`, an `int` or a `bool`, and may have a default.

    Parameters
    ----------
    name
        Letters, digits and _. It cannot be that of a built-in family.

    Examples
    --------
    >>> @aqmopt.dropping_family("logistic")
    ... def logistic(n, *, middle: float, slope: float = 1.0):
    ...     return 1 / (1 + np.exp(slope * (middle - n)))
    """
    return _decorator("dropping_family", name, lambda function: FamilyPlugin.of(name, function))


def metric(
    name: str, *, inputs: Mapping[str, str] | None = None, unit: Unit = "number", meaning: str = ""
) -> Callable[[UserFunction], UserFunction]:
    """Make a function of other metrics a metric, for results, goals and targets.

    The function's arguments name the metrics that it needs, and it returns one number.

    Parameters
    ----------
    name
        Letters, digits and _. It cannot be that of a built-in metric.
    inputs
        The metric for an argument, where that cannot be its name: {"tail": "sojourn_p99.9"}.
    unit
        How it is shown, and how a target's bound is read: "time" takes "5 ms" on a link, and
        "share" takes "1%". Also "number", "packets", "rate", "power", "volume" and "slots".
    meaning
        A line for `aqmopt metrics`. The default is the first line of the docstring.

    Examples
    --------
    >>> @aqmopt.metric("kleinrock_power")
    ... def kleinrock_power(throughput, mean_sojourn):
    ...     return throughput / mean_sojourn
    """
    if not isinstance(inputs, Mapping | None):
        raise PluginError(
            f'must map arguments to metrics, as in {{"tail": "sojourn_p99.9"}}, got {inputs!r}.',
            "inputs",
        )
    return _decorator(
        "metric",
        name,
        lambda function: MetricPlugin.of(name, function, inputs or {}, unit, str(meaning or "")),
    )


def _decorator(
    own_name: str, name: object, plugin_of: Callable[[Any], Plugin]
) -> Callable[[UserFunction], UserFunction]:
    if not isinstance(name, str):
        example = getattr(name, "__name__", "mine")
        raise PluginError(f'the decorator needs a name. Write @aqmopt.{own_name}("{example}").')

    def decorate(function: UserFunction) -> UserFunction:
        add_plugin(plugin_of(function))
        return function

    return decorate
