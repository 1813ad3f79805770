"""Read the goal and the targets of a checked config."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

from experiments.config.values import folded, shown
from experiments.text.documents import Document
from experiments.text.targets import RELATIONS, parse_metric, parse_target
from objectives.goal import Goal, Relation, Target
from solvers.base.errors import InputError, within
from solvers.base.registry import Registry
from solvers.model.metrics.base import Metric

BASELINE_BOUND = re.compile(rf"(?<=[{''.join(RELATIONS)}])\s*baseline\s*$", re.IGNORECASE)


def matching_goal(link: Document) -> Document:
    """Return the goal beside a baseline: to wait least, and carry as much as that does."""
    target = "utilization >= baseline" if "flows" in link else "loss_ratio <= baseline"
    return {"minimize": "mean_wait", "targets": [target]}


@dataclass(frozen=True, slots=True)
class GoalReader:
    known: Registry[Metric]
    seconds: bool  # Whether times have units, as on a link.
    searched: tuple[str, ...] = ()  # The dotted keys of the ranges in [queue].

    def goals(self, table: Document) -> tuple[Goal, Goal | None]:
        """Return the goal of a `[goal]` table and, for a trade-off curve, the second goal."""
        if "minimize" in table and "maximize" in table:
            raise InputError(
                "has both minimize and maximize. Keep one. A negative weight turns a metric round, "
                'as in minimize = ["mean_wait", { throughput = -1 }].',
                "goal",
            )
        texts = [text for text in table.get("targets", []) if not BASELINE_BOUND.search(text)]
        targets = within("goal.targets", self.targets, texts)
        sense = "maximize" if "maximize" in table else "minimize"
        if sense not in table:
            return Goal(targets=targets), None
        objectives = table[sense] if isinstance(table[sense], list) else [table[sense]]
        build = partial(self._goal, maximize=sense == "maximize", targets=targets)
        goals = [within(f"goal.{sense}", build, objective) for objective in objectives]
        if not 1 <= len(set(goals)) == len(goals) <= 2:
            raise InputError(
                f"takes one objective, or two different ones for a trade-off curve, got "
                f"{shown(objectives)}. Turn any others into targets, or weigh them in a table.",
                f"goal.{sense}",
            )
        return goals[0], goals[1] if len(goals) == 2 else None

    def targets(self, texts: Sequence[str]) -> tuple[Target, ...]:
        return tuple(parse_target(text, self.known, seconds=self.seconds) for text in texts)

    def matched(self, table: Document) -> tuple[tuple[str, Relation], ...]:
        """Return the metric and the relation of each target such as "loss_ratio <= baseline"."""
        texts = filter(BASELINE_BOUND.search, table.get("targets", []))
        zeroed = [BASELINE_BOUND.sub(" 0", text) for text in texts]
        targets = within("goal.targets", self.targets, zeroed)
        return tuple((target.metric, target.relation) for target in targets)

    def _goal(self, objective: Any, *, maximize: bool, targets: tuple[Target, ...]) -> Goal:
        table = {objective: 1.0} if isinstance(objective, str) else objective
        if not table:
            raise InputError('is empty. Name a metric, such as "mean_in_system".')
        for name, key in product(table, self.searched):
            if key.endswith(f".{folded(name)}") and not self.known.knows(name):
                raise InputError(f"there is no metric {name!r}. Did you mean {key!r}?")
        parse = partial(parse_metric, known=self.known, seconds=self.seconds)
        weights = tuple((parse(name).name, table[name]) for name in table)
        return Goal(weights=weights, maximize=maximize, targets=targets)
