"""Correct a policy on the bench, without leaving its template.

Figures from a replay are steps, with no gradient. The main move is therefore to stretch the whole
dropping function along the queue, which trades loss for delay; random steps then bend its shape.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from experiments.links.tune_judge import Judge, Trial
from optimizer.space.ranges import Template
from optimizer.space.space import Space
from solvers.base.arrays import FloatArray
from solvers.model.families.base import family_of

Table = dict[str, Any]
LONGEST_LIST = 16_384
ROUGH, FINE = 0.03, 0.003  # The least stretch, as a logarithm.


class Corrector:
    """Keeps the best trial of one template. `budget` limits the trials that bend its shape."""

    def __init__(self, judge: Judge, template: Template, budget: int) -> None:
        self.judge, self.template = judge, template
        self.capacity = judge.bench.port.buffer + 1
        self.space = Space(template, min(self.capacity, LONGEST_LIST), self.capacity)
        self.best = Trial(math.inf, math.inf, {}, {})
        self._last = judge.evaluations + budget

    @property
    def has_budget(self) -> bool:
        return self.judge.evaluations < self._last

    def attempt(self, table: Template, rival: Trial | None = None) -> Trial:
        """Judge the template's nearest policy to `table`."""
        return self._attempt(self.space.point(table), rival)

    def attempt_all(self, tables: Iterable[Template]) -> None:
        for table in tables:
            self.attempt(table, self.best)

    def climb(self, start: Trial, step: float, least: float) -> None:
        """Stretch or shrink by e^step while that helps, then halve the step."""
        best, scale, direction = start, 0.0, 1
        while step >= least and best.policy:
            for turn in (direction, -direction):
                table = stretched(start.policy, math.exp(scale + turn * step), self.capacity)
                if (trial := self.attempt(table, best)) < best:
                    best, scale, direction = trial, scale + turn * step, turn
                    break
            else:
                step /= 2

    def bisect(self, good: Trial, bad: Trial) -> None:
        """Walk from a policy that meets the targets towards a cheaper one that does not."""
        inside, outside = self.space.point(good.policy), self.space.point(bad.policy)
        for _ in range(8):
            middle = (inside + outside) / 2
            feasible = self._attempt(middle, self.best).feasible
            inside, outside = (middle, outside) if feasible else (inside, middle)

    def bend(self, random: np.random.Generator) -> None:
        """Take random steps in the ranges: a (1 + 1) evolution strategy with the one-fifth rule."""
        count, spread = len(self.space.axes), 0.05
        for _ in range(max(self._last - self.judge.evaluations, 0) if count else 0):
            before, point = self.best, self.space.point(self.best.policy)
            point[:count] += spread * random.standard_normal(count)
            self._attempt(np.clip(point, 0, 1), before)
            spread = min(spread * 1.5, 0.3) if self.best < before else spread * 0.9
            spread = spread if spread > 0.002 else 0.1

    def _attempt(self, point: FloatArray, rival: Trial | None) -> Trial:
        # A trial that beats neither its rival nor the best is spared the check for luck.
        trial = self.judge.trial(self.space.table(point), rival and max(rival, self.best))
        self.best = min(self.best, trial) if self.best.policy else trial
        return trial


def stretched(policy: Table, factor: float, capacity: int) -> Table:
    """Return the policy with its dropping function acting on a queue `factor` times as long."""
    dropping = family_of(policy).stretched(policy.get("dropping", {}), factor, capacity)
    return policy | {"dropping": dropping} if dropping else policy


def shapes_near(limit: int, dropping: Template) -> Iterator[Table]:
    """Yield dropping tables of the same kind as `dropping` that act much like the limit."""
    return (
        {**dropping, **values} for values in family_of({"dropping": dropping}).near_limit(limit)
    )
