"""The time to overflow, and the queue at given times."""

import math
from contextlib import suppress
from typing import Any

from solvers.base.checks import LARGEST
from solvers.base.errors import InputError
from solvers.base.registry import Spelling, is_same_name
from solvers.model.metrics.base import AT_ONE_TIME, METRICS, Metric

# fmt: off
METRICS.add(Metric(
    "mean_time_to_overflow", "time",
    "Mean time until the buffer first fills, from the initial state", "overflow_time",
    unbounded=True, in_infinite_buffer=math.inf,
    from_solution=lambda solution: solution.time_to_overflow(),
))
METRICS.add(Metric(
    "mean_time_to_overflow_from", "time", "The same, for every start from 0 to capacity − 1",
    "overflow_time", scalar=False, unbounded=True,
    from_solution=lambda solution: solution.times_to_overflow(),
))
for name, by_time, meaning in (
    ("distribution_at", False, "Law of the number in the system at each time"),
    ("no_overflow_by", True, "Chance that the buffer has not filled by each time"),
    ("busy_period_exceeds", True, "Chance that a busy period still lasts at each time"),
    ("busy_distribution_at", False,
     "Chance that it still lasts with n packets present, at each time"),
):
    METRICS.add(Metric(name, "share", meaning, "transient", scalar=False, by_time=by_time))
METRICS.add(Metric(
    "inversion_error", "number",
    "Estimate of the largest absolute error of the above, at each time",
    "transient", scalar=False, by_time=True,
))
# fmt: on


def _name_at(over_time: str, time: float) -> str:
    return f"{over_time}({time:.15g})"


def _add_at_one_time(over_time: str, meaning: str, **facts: Any) -> None:
    """Add the pattern that picks one time from the list `over_time`, as in no_overflow_by(100)."""

    def read(text: str) -> str | None:
        match = AT_ONE_TIME.fullmatch(text)
        if not (match and is_same_name(match["list"], over_time)):
            return None
        with suppress(ValueError):
            if (time := float(match["time"])) == 0 or 1 / LARGEST <= time <= LARGEST:
                return _name_at(over_time, abs(time))
        raise InputError(
            f"It takes one time, 0 or from {1 / LARGEST:g} to {LARGEST:g}, as in "
            f"{_name_at(over_time, 100)}."
        )

    def make(name: str) -> Metric | None:
        with suppress(InputError):
            if read(name) == name:
                time = float(name[len(over_time) + 1 : -1])
                return Metric(
                    name,
                    "share",
                    f"{meaning} {time:.15g}",
                    "overflow_chance",
                    at_time=time,
                    over_time=over_time,
                    label=name,
                    from_solution=lambda solution: solution.transient_at(over_time, time),
                    **facts,
                )
        return None

    form = f"{meaning} T, as in {_name_at(over_time, 100)}"
    METRICS.add_pattern(make, Spelling({f"{over_time}(T)": form}, read))


_add_at_one_time(
    "no_overflow_by",
    "Chance that the buffer has not filled by time",
    usually_high=True,
    in_infinite_buffer=1.0,
)
_add_at_one_time("busy_period_exceeds", "Chance that a busy period still lasts at time")
