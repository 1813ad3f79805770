"""Checks that the frozen models share. Each raises a ModelError that names its key."""

import math
from collections.abc import Sequence
from numbers import Integral

from solvers.base.errors import ModelError

SUM_TOLERANCE = 1e-9
LARGEST = 1e30  # Of a rate or a time, so that its powers and products stay within a double.


def require_positive(key: str, *values: float) -> None:
    for value in values:
        if not 0 < value < math.inf:
            raise ModelError(f"must be a finite number above 0, got {value}.", key)
        require_within(key, value, 1 / LARGEST, LARGEST)


def require_within(key: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise ModelError(
            f"must lie from {least:g} to {most:g}, got {value}. Use a value in that range.", key
        )


def require_nonnegative(key: str, *values: float) -> None:
    for value in values:
        if not 0 <= value < math.inf:
            raise ModelError(f"must be a finite number, 0 or more, got {value}.", key)
        require_within(key, value, 0, LARGEST)


def require_finite(key: str, value: float) -> None:
    if not math.isfinite(value):
        raise ModelError(f"must be a finite number, got {value}.", key)


def require_whole(key: str, value: int, least: int) -> None:
    if not isinstance(value, Integral) or value < least:
        raise ModelError(f"must be a whole number, {least} or more, got {value}.", key)


def require_entries(key: str, values: Sequence[float]) -> None:
    if len(values) == 0:
        raise ModelError("is an empty list. Give at least one number.", key)


def require_probabilities(key: str, *values: float) -> None:
    for value in values:
        if not 0 <= value <= 1:
            raise ModelError(
                f'is a probability, so it lies from 0 to 1, got {value}. Write 5% as 0.05 or "5%".',
                key,
            )


def require_distribution(key: str, values: Sequence[float]) -> None:
    require_entries(key, values)
    require_probabilities(key, *values)
    if abs((total := math.fsum(values)) - 1) > SUM_TOLERANCE:
        raise ModelError(
            f"must sum to 1, but sums to {total:.10g}. Change an entry, or divide all by the sum.",
            key,
        )


def require_choice(key: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise ModelError(f"must be one of {', '.join(map(repr, choices))}, got {value!r}.", key)
