"""Renovation as a table: the chance that j packets are removed when a service ends with n present,
the served one included."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from solvers.base.arrays import FloatArray, IntArray, repeat_last, sum_from_end
from solvers.base.errors import LimitError
from solvers.model.policy import AdaptiveRenovation, Option, Renovation

MAX_ENTRIES = 26_000_000  # A capacity of 5,000 when a service can remove everything.


class Removals(NamedTuple):
    """The tables of many policies. They repeat few numbers, so each number is stored once."""

    slots: IntArray  # [n, j] A row of `chances`.
    chances: FloatArray  # [slot, policy] Row 0 is zero.

    def table(self, policy: int = 0) -> FloatArray:
        return self.chances[:, policy][self.slots]


def policy_removals(renovation: Renovation | AdaptiveRenovation | None, capacity: int) -> Removals:
    if isinstance(renovation, AdaptiveRenovation):
        return adaptive_removals(np.array([renovation.keep], float), capacity)
    if renovation is None:
        return Removals(np.ones((capacity + 1, 1), np.int64), np.array([[0.0], [1.0]]))
    return random_removals(np.array([renovation.q], float), renovation.option, capacity)


def removal_width(renovation: Renovation | AdaptiveRenovation | None, capacity: int) -> int:
    """Return the number of columns of the policy's table, without making it."""
    if isinstance(renovation, AdaptiveRenovation):
        kept = np.floor(repeat_last(np.array(renovation.keep, float), capacity))
        return int(max((np.arange(capacity) - kept).max(), 0)) + 1
    return 1 if renovation is None else min(int(np.flatnonzero(renovation.q)[-1]) + 1, capacity)


def random_removals(q: FloatArray, option: Option, capacity: int) -> Removals:
    """Return the tables of the rows of `q`."""
    draws = np.ascontiguousarray(q.T[: np.flatnonzero(q.any(axis=0))[-1] + 1]) / q.sum(axis=1)
    _require_size(capacity, width := min(len(draws), capacity))
    slots, removed = _random_slots(option, width, capacity)
    merged = sum_from_end(draws)[:width] + (removed < np.arange(width))[:, None] * draws[removed]
    return Removals(slots, np.concatenate([0 * draws[:1], draws[:width], merged]))


@lru_cache(maxsize=2)
def _random_slots(option: Option, width: int, capacity: int) -> tuple[IntArray, IntArray]:
    """Return the slots and, by the number waiting, what a draw that reaches it removes."""
    waiting = np.arange(width)
    slots = np.tri(capacity + 1, width, -2, dtype=np.int64) * (1 + waiting)
    removed = {1: np.maximum(waiting - 1, 0), 2: 0 * waiting, "classic": waiting}[option]
    slots[waiting + 1, removed] = 1 + width + waiting
    return slots, removed


def adaptive_removals(keep: FloatArray, capacity: int) -> Removals:
    """Return the tables of the rows of `keep`."""
    waiting, policies = np.arange(capacity)[:, None], np.arange(len(keep))
    fewer, one_more = np.divmod(np.minimum(repeat_last(keep, capacity).T, waiting), 1)
    most = (waiting - fewer).astype(np.int64)
    least = np.maximum(most - 1, 0)
    _require_size(capacity, width := int(most.max()) + 1)
    slots = np.zeros((capacity + 1, width), np.int64)
    slots[waiting + 1, most] = slots[waiting + 1, least] = 1
    slots[slots > 0] = np.arange(1, used := np.count_nonzero(slots) + 1)
    chances = np.zeros((used, len(keep)))
    chances[slots[waiting + 1, most], policies] = 1 - one_more
    chances[slots[waiting + 1, least], policies] += one_more
    return Removals(slots, chances)


def _require_size(capacity: int, width: int) -> None:
    if capacity * width > MAX_ENTRIES:
        raise LimitError(
            f"a capacity of {capacity:,} with renovation that removes up to {width - 1:,} packets "
            f"is past the limit of {MAX_ENTRIES:,} for their product. Lower the capacity, or use "
            "`aqmopt simulate`.",
            "queue.capacity",
        )
