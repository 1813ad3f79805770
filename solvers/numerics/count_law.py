"""The law of a count, as a finite head and a tail that mixes geometric laws."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from solvers.base.arrays import FloatArray, sum_from_end
from solvers.base.errors import LimitError

NEGLIGIBLE = 1e-305  # Just above the range where doubles lose digits.
MAX_TERMS = 2**22


@dataclass(frozen=True, slots=True, eq=False)
class CountLaw:
    """P(N = k) is head[k] for k < T = len(head), and beyond it a sum over the tail's nodes.

    With probability tail[j], N − T is geometric with mean tail_means[j]. Exponential laws are all
    tail, and a few hundred nodes carry a heavy tail exactly however far it reaches.
    """

    head: FloatArray
    tail: FloatArray = field(default_factory=lambda: np.zeros(0))
    tail_means: FloatArray = field(default_factory=lambda: np.zeros(0))

    @property
    def tail_ratios(self) -> FloatArray:
        return self.tail_means / (1 + self.tail_means)

    def at_least(self) -> FloatArray:
        """Return P(N ≥ k) for k = 0, …, T, summed from the small end."""
        return sum_from_end(np.append(self.head, self.tail.sum()))

    def reach(self, cut: float) -> float:
        """Return about how many terms it takes until less than `cut` is left."""
        heavy = self.tail > cut
        beyond = np.log(self.tail[heavy] / cut) / np.log1p(1 / self.tail_means[heavy])
        return np.count_nonzero(self.at_least() > cut) + float(beyond.max(initial=0))

    def guarded(self, cut: float) -> "CountLaw":
        """Replace the head's far end, of probability `cut`, by a geometric law that outlasts it."""
        at_least = sum_from_end(self.head)
        kept, known = max(2, int(np.sum(at_least >= cut))), int(np.sum(at_least > 0))
        if kept >= known or cut <= NEGLIGIBLE:
            return CountLaw(self.head[: max(2, known)])
        slowest = float((self.head[kept:known] / at_least[kept:known]).min())
        mean = max(1 / max(slowest, 1 / known) - 1, 1e-9)
        return CountLaw(self.head[:kept], at_least[kept : kept + 1], np.array([mean]))

    def trimmed(self, cut: float) -> "CountLaw":
        """Leave out a far end of probability below `cut`, which adds as little to any moment."""
        with np.errstate(divide="ignore"):
            kept = np.log(self.tail) + 3 * np.log1p(self.tail_means) >= np.log(cut)
        if kept.any():
            return CountLaw(self.head, self.tail[kept], self.tail_means[kept])
        return CountLaw(self.head[: max(2, np.count_nonzero(sum_from_end(self.head) >= cut))])


def require_terms(count: float) -> None:
    if count > MAX_TERMS:
        raise LimitError(
            f"one service, vacation or setup can span over {MAX_TERMS:,} arrivals or phase "
            "changes, which is past the exact solver's limit. Check that rates and durations "
            "use the same time unit, or use `aqmopt simulate`."
        )


def from_ratios(ratio: Callable[[FloatArray], FloatArray], mode: float) -> FloatArray:
    """Return the unimodal law with P(k) / P(k − 1) = ratio(k), until it is negligible.

    Products outward from the mode neither overflow nor lose the digits that logarithms would.
    """
    require_terms(mode)
    peak, reach = int(mode), 256
    falling = np.cumprod(1 / ratio(np.arange(float(peak), 0, -1)))[::-1]
    while (rising := np.cumprod(ratio(np.arange(peak + 1.0, peak + reach))))[-1] > NEGLIGIBLE:
        reach *= 2
        require_terms(peak + reach)
    law = np.concatenate([falling, [1.0], rising[rising > NEGLIGIBLE]])
    return np.asarray(law / law.sum())


def poisson_law(mean: float) -> FloatArray:
    return from_ratios(lambda count: mean / count, mean)
