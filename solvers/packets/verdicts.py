"""How the link's loop asks a discipline about an arrival, and what it may answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import from_dtype
from numba.extending import overload

from solvers.base.arrays import FloatArray
from solvers.simulation.records import Record

# The last admits the arrival, and drops the oldest packet to make room for it.
ADMIT, DROP_EARLY, OVERFLOW, DROP_OLDEST = range(4)


def enqueue(rule: Record, table: FloatArray, link: Record, size: float, uniform: float) -> int:
    """Return the verdict on an arrival of `size` bytes. Numba picks it by the layout of `rule`."""
    raise TypeError("Only a compiled kernel can call this.")


@dataclass(frozen=True, slots=True)
class DisciplineKernel:
    """`set_up(rule, discipline, bytes_per_time, mean_size)` fills the record, and returns a table
    of two dimensions. `decide` is then given both, in place of `enqueue`."""

    rule: np.dtype[np.void]  # Its settings and its state. No other discipline has this layout.
    set_up: Callable[[Record, Any, float, float], FloatArray]
    decide: Callable[[Record, FloatArray, Record, float, float], int]

    def __post_init__(self) -> None:
        # A function passed as an argument would keep the loop out of numba's cache.
        own, decide = from_dtype(self.rule), self.decide

        def pick(rule: Any, table: Any, link: Any, size: Any, uniform: Any) -> Any:
            if rule != own:
                return None
            return lambda rule, table, link, size, uniform: decide(rule, table, link, size, uniform)

        overload(enqueue, jit_options={"_nrt": False}, strict=False)(pick)
