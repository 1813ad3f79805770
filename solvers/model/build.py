"""Build frozen models from plain tables with the keys of a config file.

The config reader has already checked key names and types. The models check the values, and
an error's key grows on the way out, as in `policy.idle.vacation.mean`.
"""

from collections.abc import Callable, Mapping
from typing import Any

from solvers.base.checks import require_positive
from solvers.base.errors import within
from solvers.model import durations
from solvers.model.arrivals import Arrivals
from solvers.model.families.base import (
    Dropping,
    family_of,
)
from solvers.model.parameters import Parameter
from solvers.model.policy import AdaptiveRenovation, Idle, Policy, Renovation, Visit
from solvers.model.queue import Breakdowns, Power, Queue, Transient

Table = Mapping[str, Any]
Path = tuple[str | int, ...]  # Keys and indices, from the outside in.

DURATIONS: dict[str, Callable[..., durations.Duration]] = {
    "deterministic": durations.Deterministic,
    "exponential": durations.Exponential,
    "erlang": durations.Erlang,
    "gamma": durations.Gamma,
    "pareto": durations.Pareto,
    "lognormal": durations.Lognormal,
    "uniform": durations.Uniform,
    "hyperexponential": durations.Hyperexponential,
    "empirical": durations.Empirical,
}
# The numbers outside [dropping] that are not plain reals, by key.
PARAMETERS = {
    "threshold": Parameter("count", capped=True),
    "keep": Parameter("level"),
    "low": Parameter("number", at_most="high", gap=1e-6),
    **dict.fromkeys(("max_packets", "waiting_places", "length"), Parameter("count")),
    **dict.fromkeys(("q", "probability", "arrival_probabilities"), Parameter("chance")),
}


def build_queue(table: Table) -> Queue:
    """Return the queue of a `[queue]` table. Error keys start with `queue`."""
    return within("queue", _queue, table)


def build_policy(table: Table) -> Policy:
    """Return the policy of a `[policy]` table without ranges. Error keys start with `policy`."""
    return within("policy", _policy, table)


def build_transient(table: Table) -> Transient:
    return within("transient", lambda fields: Transient(**_fields(fields)), table)


def build_duration(table: Table) -> durations.Duration:
    fields = _fields(table)
    if "rate" in fields:
        require_positive("rate", fields["rate"])
        fields["mean"] = 1 / fields.pop("rate")
    return DURATIONS[fields.pop("dist")](**fields)


def build_arrivals(table: Table) -> Arrivals:
    fields = _fields(table)
    if "rate" in fields:
        return Arrivals.poisson(**fields)
    return Arrivals.modulated(**fields) if "rates" in fields else Arrivals(**fields)


def value_at(table: Any, path: Path) -> Any:
    for key in path:
        table = table[key]
    return table


def parameter_at(table: Table, path: Path) -> Parameter:
    """Return what the value at `path` is, in a `[policy]` or a `[slotted_queue]` table."""
    *_, key = (key for key in path if isinstance(key, str))  # A list's entries are all alike.
    if path[-1] == "shape" and value_at(table, path[:-1]).get("dist") == "erlang":
        return Parameter("count")
    known = family_of(table).parameters() if path[0] == "dropping" else PARAMETERS
    return known.get(key, Parameter("number"))


def _fields(table: Table, **builders: Callable[[Any], object]) -> dict[str, Any]:
    return {
        key: within(key, builders[key], value) if key in builders else _frozen(value)
        for key, value in table.items()
    }


def _frozen(value: object) -> object:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def _queue(table: Table) -> Queue:
    return Queue(
        **_fields(
            table,
            capacity=lambda capacity: None if capacity == "inf" else capacity,
            arrivals=build_arrivals,
            service=build_duration,
            power=lambda power: Power(**power),
            breakdowns=lambda fields: Breakdowns(**_fields(fields, repair=build_duration)),
        )
    )


def _policy(table: Table) -> Policy:
    return Policy(**_fields(table, dropping=_dropping, renovation=_renovation, idle=_idle))


def _dropping(table: Table) -> Dropping:
    fields = _fields(table)
    fields.pop("kind", None)
    return family_of({"dropping": table})(**fields)


def _renovation(table: Table) -> Renovation | AdaptiveRenovation:
    return AdaptiveRenovation(**_fields(table)) if "keep" in table else Renovation(**_fields(table))


def _idle(table: Table) -> Idle:
    laws = dict.fromkeys(("vacation", "setup", "closedown"), build_duration)
    return Idle(**_fields(table, visit=_visit, **laws))


def _visit(rule: str | Table) -> Visit:
    return Visit(gated=rule == "gated") if isinstance(rule, str) else Visit(**rule)
