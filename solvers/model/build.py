"""Build frozen models from plain tables with the keys of a config file.

The config reader has already checked key names and types. The models check the values, and
an error's key grows on the way out, as in `policy.idle.vacation.mean`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import getitem
from typing import Any, get_args

from solvers.base.checks import require_positive
from solvers.base.errors import Built, within
from solvers.model import durations
from solvers.model.arrivals import Arrivals
from solvers.model.disciplines.base import DISCIPLINES, Discipline, discipline_of
from solvers.model.families.base import Dropping, family_of
from solvers.model.parameters import Checked, Parameter
from solvers.model.policy import AdaptiveRenovation, Idle, Policy, Renovation, Visit
from solvers.model.queue import Breakdowns, Power, Queue, Transient
from solvers.model.slotted import Demand, SlottedQueue

Table = Mapping[str, Any]
Path = tuple[str | int, ...]  # Keys and indices, from the outside in.

DURATIONS: dict[str, Any] = {law.__name__.lower(): law for law in get_args(durations.Duration)}
SEARCHED_MODELS = (Renovation, AdaptiveRenovation, Idle, Visit, SlottedQueue, Demand)
DURATION_KEYS = ("service", "repair", "vacation", "setup", "closedown", "volume")
QUEUE_MODELS = (Queue, Power, Breakdowns)
OWN_TRAFFIC = ("arrivals", "service", "load")  # The keys of [queue] that a scenario may replace.


def build_queue(table: Table) -> Queue:
    """Return the queue of a `[queue]` table. Error keys start with `queue`."""
    fields = {**table, "capacity": None if table["capacity"] == "inf" else table["capacity"]}
    load = fields.pop("load", None)
    return within("queue", within("queue", _builder(Queue), fields).at_load, load)


def with_traffic(queue: Queue, scenario: Table) -> Queue:
    """Return the queue with the arrivals, the service and the load that a scenario's table has."""
    parts = _fields({key: scenario[key] for key in OWN_TRAFFIC if key in scenario})
    load = parts.pop("load", None)
    return replace(queue, **parts).at_load(load)


def build_policy(table: Table) -> Policy:
    """Return the policy of a `[policy]` table without ranges. Error keys start with `policy`."""
    return within("policy", _builder(Policy), table)


def build_transient(table: Table) -> Transient:
    return within("transient", _builder(Transient), table)


def build_slotted_queue(table: Table) -> SlottedQueue:
    demands = [
        within(f"slotted_queue.demands[{index}]", _builder(Demand), entry)
        for index, entry in enumerate(table["demands"])
    ]
    return within("slotted_queue", _builder(SlottedQueue), {**table, "demands": demands})


def build_duration(table: Table) -> durations.Duration:
    fields = _fields(table)
    if "rate" in fields:
        require_positive("rate", fields["rate"])
        fields["mean"] = 1 / fields.pop("rate")
    law: durations.Duration = DURATIONS[fields.pop("dist")](**fields)
    return law


def build_arrivals(table: Table) -> Arrivals:
    fields = _fields(table)
    if "rate" in fields:
        return Arrivals.poisson(**fields)
    return Arrivals.modulated(**fields) if "rates" in fields else Arrivals(**fields)


def value_at(table: Any, path: Path) -> Any:
    return reduce(getitem, path, table)


def number_at(table: Table, path: Path) -> float | None:
    """Return the number at `path`, or None if there is none."""
    try:
        value = value_at(table, path)
    except (LookupError, TypeError):
        return None
    return value if isinstance(value, int | float) and not isinstance(value, bool) else None


def parameter_at(table: Table, path: Path) -> Parameter:
    """Return what the value at `path` is, in a `[policy]` or a `[slotted_queue]` table.

    A path that begins with "queue" leads into the `[queue]` table, which `table` then holds.
    """
    *outer, key = path[:-1] if isinstance(path[-1], int) else path  # A list's entries are alike.
    models: Sequence[type[Checked]] = QUEUE_MODELS if path[0] == "queue" else SEARCHED_MODELS
    if outer == ["queue", "arrivals"]:
        return Parameter("chance" if key == "batch" else "amount")
    if path[0] == "dropping":
        models = [family_of(table)]
    elif path[0] == "discipline" and (discipline := discipline_of(table)):
        models = [discipline]
    elif law := value_at(table, tuple(outer)).get("dist"):
        models = [DURATIONS[law]]
    declared = (model.parameters().get(str(key)) for model in models)
    return next(filter(None, declared), Parameter("number"))


def _builder(model: Callable[..., Built]) -> Callable[[Table], Built]:
    return lambda table: model(**_fields(table))


def _fields(table: Table) -> dict[str, Any]:
    return {
        key: within(key, _INNER[key], value) if isinstance(value, dict) else _frozen(value)
        for key, value in table.items()
    }


def _frozen(value: object) -> object:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def _dropping(table: Table) -> Dropping:
    fields = _fields(table)
    fields.pop("kind", None)
    return family_of({"dropping": table})(**fields)


def _discipline(table: Table) -> Discipline:
    fields = _fields(table)
    return DISCIPLINES[fields.pop("kind")](**fields)


def _idle(table: Table) -> Idle:
    if isinstance(rule := table.get("visit"), str):
        table = {**table, "visit": {"gated": rule == "gated"}}
    return Idle(**_fields(table))


# How to build a table that lies inside another, by its key.
_INNER: dict[str, Callable[[Table], object]] = dict.fromkeys(DURATION_KEYS, build_duration) | {
    "arrivals": build_arrivals,
    "power": _builder(Power),
    "breakdowns": _builder(Breakdowns),
    "dropping": _dropping,
    "renovation": lambda t: (AdaptiveRenovation if "keep" in t else Renovation)(**_fields(t)),
    "discipline": _discipline,
    "idle": _idle,
    "visit": _builder(Visit),
}
