"""A config's policies: whether they are fixed, where they stand, and lists that must sum to 1."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any

from experiments.config.values import folded
from experiments.text.documents import Document, dotted, leaves
from experiments.text.separators import PaddedFloat, require_clear_point
from optimizer.space.ranges import Template, searched_parts
from solvers.base.checks import SUM_TOLERANCE
from solvers.base.errors import InputError, within
from solvers.model.build import Path
from solvers.model.families.base import FAMILIES
from solvers.model.queue import Queue

# A list that misses 1 by no more than typing it to four places can explain is normalised.
ROUNDING_PER_ENTRY, LEAST_ROUNDING, MOST_ROUNDING = 5e-5, 1.0001e-3, 5e-3


def require_fixed(table: Template, key: str, way_out: str) -> None:
    if searched := next(searched_parts(table), None):
        path, part = searched
        what = f'"{part}"' if isinstance(part, str) else f"the range {part.low} to {part.high}"
        raise InputError(f"is {what}, but here it must be fixed. {way_out}", dotted((key, *path)))


def require_clear_levels(entries: Document, queue: Queue | None) -> None:
    """Ask about a file's number such as `limit = 1.000`, if the buffer holds 1000 packets."""
    declared = (item for family in FAMILIES.values() for item in family.parameters().items())
    levels = {key for key, each in declared if each.kind == "level"}
    capacity = (queue.capacity if queue else None) or math.inf
    for key, value in leaves(entries):
        if isinstance(value, PaddedFloat) and round(1000 * value) <= capacity:
            parts = [folded(part) for part in key.split(".")]
            if any(outer == "dropping" and inner in levels for outer, inner in pairwise(parts)):
                within(key, partial(require_clear_point, steps=[1]), value.text)


@contextmanager
def policy_key(key: str) -> Iterator[None]:
    """Make the errors of a policy name its place in the config, such as `candidates.red`."""
    try:
        yield
    except InputError as error:
        if error.key.partition(".")[0] != "policy":
            raise
        raise type(error)(error.reason, key + error.key.removeprefix("policy")) from None


def normalise_sums(value: Any, path: Path = ()) -> list[str]:
    """Rescale, in place, the probabilities that miss 1 by rounding. Return a warning for each."""
    if not isinstance(value, dict | list) or not value or path == ("sweep",):
        return []
    last = path[-1] if path else None
    if isinstance(value, list) and last in ("q", "batch"):
        return _normalise([(value, index) for index in range(len(value))], path)
    if isinstance(value, list) and last == "demands":
        return _normalise([(demand, "probability") for demand in value], (*path, "probability"))
    if isinstance(value, list) and last != "scenarios":
        return []
    entries = value.items() if isinstance(value, dict) else enumerate(value)
    return [warning for key, entry in entries for warning in normalise_sums(entry, (*path, key))]


def _normalise(places: list[tuple[Any, str | int]], path: Path) -> list[str]:
    shares = [holder[key] for holder, key in places]
    if not all(isinstance(share, float) and 0 <= share <= 1 for share in shares):
        return []
    total = math.fsum(shares)
    rounding = ROUNDING_PER_ENTRY * sum(share > 0 for share in shares)
    if not SUM_TOLERANCE < abs(total - 1) <= min(max(rounding, LEAST_ROUNDING), MOST_ROUNDING):
        return []
    for holder, key in places:
        holder[key] /= total
    return [f"{dotted(path)} sums to {total:.10g}, so it was normalised to sum to 1."]
