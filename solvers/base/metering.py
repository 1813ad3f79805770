"""Let a search count the work of its solves, and ask for quick approximations along the way.

Work is counted in steps, never by the clock, so that a search repeats.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(slots=True)
class Meter:
    approximate: bool  # Whether an inversion may stop after a fixed, small number of terms.
    steps: int = 0  # Whole, so that the order in which threads add to it cannot matter.


_METER: ContextVar[Meter | None] = ContextVar("meter", default=None)
_LOCK = threading.Lock()


@contextmanager
def metered(*, approximate: bool = False) -> Iterator[Meter]:
    """Count the steps of the solves within. Only a search's trial points may be `approximate`."""
    token = _METER.set(meter := Meter(approximate))
    try:
        yield meter
    finally:
        _METER.reset(token)


def count_steps(steps: float) -> None:
    if (meter := _METER.get()) is not None:
        with _LOCK:
            meter.steps += int(steps)


def may_approximate() -> bool:
    return (meter := _METER.get()) is not None and meter.approximate
