"""Ranges, and the templates that hold them.

A template is a policy table, or a slotted queue's, in which any number may be a `Range`,
d may be "free" or "monotone", and q or keep may be "free". Where the queue is searched too, the
template has the whole [queue] table under one more key, "queue".
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from solvers.base.errors import InputError, within
from solvers.model.build import Path, Table, parameter_at

Template = Mapping[str, Any]
LIST_WORDS = ("free", "monotone")
QUEUE = "queue"
CAPACITY = (QUEUE, "capacity")


@dataclass(frozen=True, slots=True)
class Range:
    """A number for the search to choose, from `low` to `high` inclusive."""

    low: float
    high: float
    log: bool = False  # Search on a logarithmic scale.
    whole: bool = False  # Only whole numbers.

    def __post_init__(self) -> None:
        ends = f"min = {self.low} and max = {self.high}"
        if not math.isfinite(self.high - self.low):
            raise InputError(f"a range needs finite ends, got {ends}.")
        if self.low > self.high:
            raise InputError(f"the range is empty, with {ends}. Swap them.")
        if self.log and self.low <= 0:
            raise InputError(
                f"a log range must start above 0, got {ends}. Raise min, or remove log."
            )
        if self.whole and math.ceil(self.low) > math.floor(self.high):
            raise InputError(f"takes a whole number, and none lies between {ends}. Widen them.")


def template_of(table: Table) -> Template:
    """Return a copy in which each { min, max } is a Range, whole or real as its parameter is."""

    def read(path: Path, value: Any) -> Any:
        if isinstance(value, list):
            return [read((*path, index), entry) for index, entry in enumerate(value)]
        if not isinstance(value, dict):
            return value
        if "min" not in value or "kind" in value:  # tc's RED has a min and a max of its own.
            return {key: within(key, partial(read, (*path, key)), value[key]) for key in value}
        declared = parameter_at(table, path)
        for end in ("min", "max"):
            declared.check_end(end, value[end])
        return Range(value["min"], value["max"], value.get("log", False), declared.whole)

    template: Template = read((), table)
    return template


def searched_parts(template: object, path: Path = ()) -> Iterator[tuple[Path, Range | str]]:
    """Yield the place and the value of every range and of every searched list."""
    if isinstance(template, Mapping):
        for key, value in template.items():
            yield from searched_parts(value, (*path, key))
    elif isinstance(template, list | tuple):
        for index, value in enumerate(template):
            yield from searched_parts(value, (*path, index))
    elif isinstance(template, Range) or (template in LIST_WORDS and path[-1] != "kind"):
        yield path, template


def fill(template: object, values: Mapping[Path, object], path: Path = ()) -> Any:
    """Return a plain copy of `template` with `values` put in at their places."""
    if path in values:
        return values[path]
    if isinstance(template, Mapping):
        return {key: fill(value, values, (*path, key)) for key, value in template.items()}
    if isinstance(template, list | tuple):
        return [fill(value, values, (*path, index)) for index, value in enumerate(template)]
    return template


def typical_table(template: Template) -> Any:
    """Return a plain table in the middle of the template, with its ordered pairs far apart."""
    parts = dict(searched_parts(template))
    tops = {(*path[:-1], parameter_at(template, path).at_most) for path in parts}

    def typical(path: Path, part: Range | str) -> object:
        if isinstance(part, str):
            return [0.0, 0.1, 0.1, 0.5] if path[0] == "dropping" else [1.0]
        value = part.high if path in tops else (part.low + part.high) / 2
        value = part.low if parameter_at(template, path).at_most else value
        return round(value) if part.whole else value

    return fill(template, {path: typical(path, part) for path, part in parts.items()})


def policy_part(table: Template) -> dict[str, Any]:
    """Return the table without its queue."""
    return {key: part for key, part in table.items() if key != QUEUE}


def is_fixed(table: Template) -> bool:
    return next(searched_parts(table), None) is None
