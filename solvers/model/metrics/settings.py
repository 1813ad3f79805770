"""A number of the config as a metric, named by its dotted key, such as `queue.capacity`.

No engine gives it. It is read from the tables, so that a goal can ask for the smallest buffer.
"""

import re

from solvers.model.build import Path, Table, number_at
from solvers.model.families.base import FAMILIES
from solvers.model.metrics.base import METRICS, SLOTTED_METRICS, Metric, Unit

DOTTED_KEY = re.compile(r"(queue|policy|slotted_queue|link)(\.\w+|\[\d{1,9}\])+")
KEY_UNITS: dict[str, Unit] = {
    **dict.fromkeys(("capacity", "threshold", "max_packets", "waiting_places"), "packets"),
    **dict.fromkeys(("mean", "low", "high", "max_time"), "time"),
    "rate": "rate",
}
KIND_UNITS: dict[str, Unit] = {"level": "packets", "chance": "share"}


def is_setting(name: str) -> bool:
    return DOTTED_KEY.fullmatch(name) is not None


def setting_path(name: str) -> Path:
    """Return the place of a setting in a policy's table, which holds the queue's under "queue"."""
    keys = _keys(name)
    return keys[1:] if keys[0] in ("policy", "slotted_queue") else keys


def setting_value(table: Table, name: str) -> float | None:
    """Return the setting's value in such a table, or None if that has no such number."""
    return number_at(table, setting_path(name))


def _keys(name: str) -> Path:
    return tuple(int(key) if key.isdecimal() else key for key in re.findall(r"\w+", name))


def _unit(keys: Path) -> Unit:
    if keys[:2] != ("policy", "dropping"):
        return KEY_UNITS.get(str(keys[-1]), "number")
    declared = (family.parameters().get(str(keys[-1])) for family in FAMILIES.values())
    units = {KIND_UNITS.get(each.kind, "number") for each in declared if each}
    return units.pop() if len(units) == 1 else "number"


def _setting(typed: str) -> Metric | None:
    if not is_setting(typed := typed.lower()):
        return None
    keys = _keys(typed)
    name = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys)[1:]
    label = name.replace(".", " ")
    return Metric(name, _unit(keys), "A number of the config", "setting", label=label)


METRICS.add_pattern(_setting)
SLOTTED_METRICS.add_pattern(_setting)
