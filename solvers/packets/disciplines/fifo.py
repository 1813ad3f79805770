"""A first-in-first-out queue with a limit in packets or bytes, which drops at either end."""

from typing import Any

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.base.compiled import inner_kernel
from solvers.packets.verdicts import ADMIT, DROP_OLDEST, OVERFLOW, DisciplineKernel
from solvers.simulation.records import Record, layout

FIFO_RULE = layout(real="limit", flags="in_bytes drops_oldest")


def _set_up(rule: Record, fifo: Any, bytes_per_time: float, mean_size: float) -> FloatArray:
    rule["limit"], rule["drops_oldest"] = fifo.limit, fifo.drops_oldest
    rule["in_bytes"] = fifo.counts_bytes
    return np.zeros((0, 0))


@inner_kernel
def _enqueue(rule: Record, table: FloatArray, link: Record, size: float, uniform: float) -> int:
    """Even on an idle link, a packet that is longer than a limit in bytes is dropped."""
    if (link.backlog + size if rule.in_bytes else link.waiting + 1) <= rule.limit:
        return ADMIT
    return DROP_OLDEST if rule.drops_oldest else OVERFLOW


KERNEL = DisciplineKernel(FIFO_RULE, _set_up, _enqueue)
