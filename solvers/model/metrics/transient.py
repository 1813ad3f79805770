"""The time to overflow, and the queue at given times."""

import math
import re

from solvers.model.metrics.base import METRICS, Metric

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


def _no_overflow_by(name: str) -> Metric | None:
    if not (match := re.fullmatch(r"no_overflow_by\((\d+(?:\.\d+)?(?:e[-+]?\d+)?)\)", name)):
        return None
    time = float(match[1])
    return Metric(
        name, "share", f"Chance that the buffer has not filled by time {time:g}", "overflow_chance",
        usually_high=True, at_time=time, in_infinite_buffer=1.0,
        from_solution=lambda solution: solution.no_overflow_by(time),
    )


METRICS.add_pattern(_no_overflow_by)
