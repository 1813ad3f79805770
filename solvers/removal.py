"""Renovation as a table: removal[n, j, policy] is the chance that j are removed when a service
ends with n packets present, the served one included."""

import numpy as np

from solvers.arrays import FloatArray
from solvers.count_law import sum_from_end
from solvers.dropping import repeat_last
from solvers.errors import LimitError
from solvers.policy import AdaptiveRenovation, Option, Renovation

MAX_ENTRIES = 26_000_000  # A capacity of 5,000 when a service can remove everything.


def removal_table(renovation: Renovation | AdaptiveRenovation | None, capacity: int) -> FloatArray:
    """Return the table of one policy, as removal[n, j]."""
    if renovation is None:
        return np.ones((capacity + 1, 1))
    if isinstance(renovation, Renovation):
        return random_removal(np.array([renovation.q], float), renovation.option, capacity)[..., 0]
    return adaptive_removal(np.array([renovation.keep], float), capacity)[..., 0]


def random_removal(q: FloatArray, option: Option, capacity: int) -> FloatArray:
    """Return the tables of the rows of `q`."""
    draws = np.ascontiguousarray(q.T[: np.flatnonzero(q.any(axis=0))[-1] + 1]) / q.sum(axis=1)
    width = min(len(draws), capacity)
    _require_size(capacity, width)
    waiting = np.arange(-1, capacity)
    table: FloatArray = (np.arange(width) < waiting[:, None])[:, :, None] * draws[:width]
    short = np.arange(width)  # Numbers waiting that a draw can reach or pass.
    removed = {1: np.maximum(short - 1, 0), 2: 0 * short, "classic": short}[option]
    table[short + 1, removed] += sum_from_end(draws)[:width]
    return table


def adaptive_removal(keep: FloatArray, capacity: int) -> FloatArray:
    """Return the tables of the rows of `keep`."""
    waiting = np.arange(capacity)[:, None]
    kept = np.minimum(repeat_last(keep, capacity).T, waiting)
    fewer, one_more = np.floor(kept), kept % 1
    most = (waiting - fewer).astype(np.int64)
    _require_size(capacity, width := int(most.max()) + 1)
    table = np.zeros((capacity + 1, width, len(keep)))
    policies = np.arange(len(keep))
    table[waiting + 1, most, policies] = 1 - one_more
    table[waiting + 1, np.maximum(most - 1, 0), policies] += one_more
    return table


def _require_size(capacity: int, width: int) -> None:
    if capacity * width > MAX_ENTRIES:
        raise LimitError(
            f"a capacity of {capacity:,} with renovation that removes up to {width - 1:,} packets "
            f"is past the limit of {MAX_ENTRIES:,} for their product. Lower the capacity, or use "
            "`aqmopt simulate`.",
            "queue.capacity",
        )
