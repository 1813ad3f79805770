"""Expand a `[sweep]` table into one config for each combination of its values."""

import copy
import json
import math
import re
from collections.abc import Iterator
from itertools import permutations, product
from typing import Any

from experiments.config.values import folded, shown
from experiments.text.documents import Document, leaves
from solvers.base.errors import InputError, LimitError

MAX_POINTS = 10_000
MAX_EXPANDED_BYTES = 256 * 2**20  # Of the configs of all points together, as JSON.


def read_axes(table: object) -> dict[str, list[Any]]:
    """Return the values for each dotted key. TOML nests the keys that are typed without quotes."""
    example = '"queue.arrivals.rate" = [0.8, 1.0, 1.2]'
    entries = list(leaves(table)) if isinstance(table, dict) else []
    if not (axes := dict(entries)):
        raise InputError(f"must be a table such as {example}, got {shown(table)}.", "sweep")
    for key, values in axes.items():
        if not isinstance(values, list) or not values or None in values:
            raise InputError(
                f"must be a list of values, got {shown(values)}. Write, say, {example}.",
                f"sweep.{key}",
            )
        if _path(key)[0] in ("sweep", "format", "name", "$schema"):
            raise InputError("cannot be swept. Remove it from [sweep].", f"sweep.{key}")
    if (size := math.prod(map(len, axes.values()))) > MAX_POINTS:
        counts = " × ".join(str(len(values)) for values in list(axes.values())[:10])
        raise LimitError(
            f"has {counts}{' …' if len(axes) > 10 else f' = {size:,}'} combinations, and the "
            f"limit is {MAX_POINTS:,}. Use fewer values, or split it into several configs.",
            "sweep",
        )
    for (outer, _), (inner, _) in permutations(entries, 2):
        if _holds(outer, inner):
            raise InputError(f"is also set by {outer!r}. Sweep only one.", f"sweep.{inner}")
    return axes


def require_unswept(key: str, axes: dict[str, list[Any]]) -> None:
    """Refuse a value given as an option that the sweep would overwrite."""
    if swept := next((axis for axis in axes if _holds(axis, key)), None):
        raise InputError(f"is also set by {swept!r} under [sweep]. Leave one out.", key)


def cancelled_rates(point: Document, axes: dict[str, list[Any]]) -> Iterator[str]:
    """Yield a warning for each swept arrival rate that the point's `load` or scenarios undo."""
    scenarios = point.get("scenarios", [])
    for key in axes:
        if _path(key)[-2:] != ("arrivals", "rate"):
            continue
        holder = ".".join(_path(key)[:-2])
        if "load" in look_up(point, holder):
            yield (
                f"Sweeping {key} changes nothing, since {holder}.load scales the arrivals to "
                f"that load. Sweep {holder}.load, or remove it."
            )
        elif (
            holder == "queue" and scenarios and all({"arrivals", "load"} & {*s} for s in scenarios)
        ):
            yield f"Sweeping {key} changes no scenario, since each sets its own arrivals or load."


def combinations(base: Document, axes: dict[str, list[Any]]) -> Iterator[tuple[Document, Document]]:
    """Yield the swept values and the config of each point. The last key varies fastest."""
    size = len(json.dumps(base)) + sum(len(json.dumps(each)) // len(each) for each in axes.values())
    if (total := size * math.prod(map(len, axes.values()))) > MAX_EXPANDED_BYTES:
        raise LimitError(
            f"repeats a large config, to {total / 2**20:,.0f} MiB in all, and the limit is "
            f"{MAX_EXPANDED_BYTES // 2**20} MiB. Use fewer values, or several configs.",
            "sweep",
        )
    for values in product(*axes.values()):
        at = dict(zip(axes, values, strict=True))
        point = copy.deepcopy(base)
        for key, value in at.items():
            try:
                assign(point, key, copy.deepcopy(value))
            except InputError as error:
                raise InputError(error.reason, f"sweep.{key}") from None
        yield at, point


def assign(document: Document, key: str, value: object) -> None:
    """Set a dotted key such as `scenarios[0].weight`, adding the tables that lead to it."""
    holder, last = _locate(document, key)
    holder[last] = value


def look_up(document: Document, key: str) -> Any:
    holder, last = _locate(document, key)
    return holder[last]


def _holds(outer: str, inner: str) -> bool:
    return _path(inner)[: len(_path(outer))] == _path(outer)


def _path(key: str) -> tuple[str, ...]:
    return tuple(map(folded, _parts(key)))


def _parts(key: str) -> list[str]:
    return re.sub(r"\[(\d+)\]", r".\1", key).split(".")


def _locate(document: Document, key: str) -> tuple[Any, str | int]:
    *tables, last = _parts(key)
    holder: Any = document
    for part in tables:
        place = _place(holder, part, key)
        holder = holder.setdefault(place, {}) if isinstance(holder, dict) else holder[place]
    return holder, _place(holder, last, key)


def _place(holder: object, part: str, key: str) -> str | int:
    if isinstance(holder, dict):
        spellings = (name for name in holder if folded(name) == folded(part))
        return part if part in holder else next(spellings, part)
    if isinstance(holder, list) and part in map(str, range(len(holder))):
        return int(part)
    way_out = "Count its entries from 0." if isinstance(holder, list) else "It must be a table."
    raise InputError(f"there is no {part!r} inside {shown(holder)}. {way_out}", key)
