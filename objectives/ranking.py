"""The one ranking of policies: by how far they miss the targets, and only then by cost."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from solvers.base.arrays import FloatArray


@dataclass(slots=True, order=True)  # A search makes many, and frozen ones take far longer.
class Candidate:
    """A solved point. The lesser candidate is the better: by violation first, then by cost."""

    violation: float  # 0 exactly when every target is met, and infinite for an invalid model.
    cost: float  # Lower is better, whether the goal minimises or maximises.
    inside: bool = field(compare=False)  # Every inequality holds without its tolerance.
    point: FloatArray = field(compare=False)
    reading: FloatArray = field(compare=False)
    # Where it was judged on its own: its plain table, and all the scalars that the judge gave.
    policy: Any = field(compare=False, default=None)
    metrics: Any = field(compare=False, default=None)

    @property
    def valid(self) -> bool:
        return self.violation < math.inf

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    def beats(self, other: "Candidate", share: float) -> bool:
        """Whether this is better than `other` by more than `share` of what separates them."""
        if self.feasible and other.feasible:
            return clearly_below(self.cost, other.cost, share)
        if clearly_below(self.violation, other.violation, share):
            return True
        return self.violation == other.violation and clearly_below(self.cost, other.cost, share)


def best_distinct(candidates: Iterable[Candidate], share: float = 1e-6) -> list[Candidate]:
    """Return the valid candidates, best first, keeping one of those that score alike."""
    kept: list[Candidate] = []
    for candidate in sorted(candidates):
        if candidate.valid and (not kept or kept[-1].beats(candidate, share)):
            kept.append(candidate)
    return kept


def clearly_below(value: float, other: float, share: float) -> bool:
    return value < other - share * abs(other) if math.isfinite(other) else value < other
