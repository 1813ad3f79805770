"""The simpler problems that a problem contains. Its search starts from their answers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optimizer.problem.problem import QueueProblem
from optimizer.space.ranges import Range, Template, searched_parts
from optimizer.space.space import Space
from solvers.base.arrays import FloatArray
from solvers.base.errors import ModelError
from solvers.chain.removal import removal_width
from solvers.model.build import build_policy
from solvers.model.families.base import FAMILIES, MANNER_KEYS, Dropping, family_of

CHANCES = Range(0.0, 1.0)
MOST_LEVELS = 100_000  # Of a simpler family in an infinite buffer.


@dataclass(frozen=True, slots=True)
class Simpler:
    """The problem with one `section` of its policy left out, or taken from a simpler family."""

    problem: QueueProblem
    section: str

    @property
    def is_part(self) -> bool:
        return self.section not in self.problem.template

    def points(self, answer: Template, space: Space, size: int) -> FloatArray:
        """Return the points of the whole `space` that are nearest to an answer of this problem."""
        sections = _alike(space.template, self.section, answer, size)
        return np.array([space.point({**answer, self.section: each}) for each in sections])


def levels_in(space: Space, capacity: int | None) -> int:
    """Return the number of levels on which the policies of the space can differ."""
    if space.lists:
        return space.lists[0][0].size
    ends = (axis.high for axis in space.axes if axis.level or axis.whole)
    return capacity or min(math.ceil(max(ends, default=0)) + 1, MOST_LEVELS)


def simpler_problems(problem: QueueProblem, space: Space, size: int) -> Iterator[Simpler]:
    """Yield each part of a combined policy alone, and then the next simpler dropping family.

    `size` is the number of `levels_in` the space.
    """
    template = problem.template
    searched = list(dict.fromkeys(str(path[0]) for path, _ in searched_parts(template)))
    for section in searched if len(searched) > 1 else ():
        if _can_do_nothing(space, section, size):
            rest = {key: part for key, part in template.items() if key != section}
            yield Simpler(replace(problem, template=rest), section)
    if "dropping" in searched and (dropping := _simpler_dropping(template, size)):
        yield Simpler(replace(problem, template={**template, "dropping": dropping}), "dropping")


def _simpler_dropping(template: Template, size: int) -> dict[str, Any] | None:
    own, family = template["dropping"], family_of(template)
    parts = dict(searched_parts(own))
    if "free" in parts.values():
        return {key: "monotone" if (key,) in parts else value for key, value in own.items()}
    if any(len(path) > 1 for path in parts):  # Some entries of a list.
        return None
    defaults = _defaults(family)
    if optional := [key for (key,), part in parts.items() if _holds(part, defaults[str(key)])]:
        return {key: value for key, value in own.items() if key not in optional}
    if not family.contains:
        return None
    simpler = FAMILIES[family.contains].with_ranges(Range(0.0, float(size)), CHANCES)
    return simpler | {key: own[key] for key in MANNER_KEYS if key in own}


def _defaults(family: type[Dropping]) -> dict[str, object]:
    return {key: each.default for key, each in family.parameters().items()}


def _holds(part: Range | str, value: object) -> bool:
    return (
        isinstance(part, Range)
        and isinstance(value, int | float)
        and part.low <= value <= part.high
    )


def _alike(template: Template, section: str, answer: Template, size: int) -> list[dict[str, Any]]:
    """Return values for a section of the template, under which it acts as the answer's does."""
    if section == "dropping":
        family = family_of(template)
        defaults = _defaults(family)
        if section in answer and family_of(answer) is family:
            return [defaults | answer[section]]
        curve = build_policy({section: answer.get(section, {})}).dropping.table(size)
        return [defaults | values for values in family.from_table(curve)]
    if section == "renovation":
        return [{"q": [1.0] + [0.0] * size, "keep": list(range(size))}]
    return [{"threshold": 1}] if section == "idle" else []


def _can_do_nothing(space: Space, section: str, size: int) -> bool:
    """Whether the section's ranges hold a setting that acts as if it were not there."""
    if section == "idle":
        idle = space.template[section]
        is_plain = idle.keys() == {"kind", "threshold"} and idle["kind"] == "n_policy"
        return is_plain and bool(idle["threshold"].low <= 1)
    elsewhere = space.table(np.ones(space.size))
    for values in _alike(space.template, section, {}, size):
        try:
            nearest = space.table(space.point({**elsewhere, section: values}))[section]
            policy = build_policy({section: nearest})
        except (IndexError, ModelError):  # Ranges inside a list that is longer than the buffer.
            continue
        if section == "dropping" and not policy.dropping.table(size).any():
            return True
        if section == "renovation" and removal_width(policy.renovation, size) == 1:
            return True
    return False
