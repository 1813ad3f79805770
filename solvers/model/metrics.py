"""Every metric, declared once. Targets, tables, docs and help all read this list."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from solvers.base.errors import InputError

Unit = Literal["share", "number", "packets", "time", "rate", "power", "volume", "slots"]
# The computation that yields a metric. A solve runs only the methods that were asked for.
Method = Literal[
    "steady_state",
    "mean_delay",
    "delay_spread",
    "delay_quantiles",
    "mean_loss_run",
    "loss_runs",
    "overflow_time",
    "transient",
    "slotted",
]
# None is an undefined value, such as the wait of a queue that serves nothing.
Value = float | list[float] | list[list[float]] | None


@dataclass(frozen=True, slots=True)
class Metric:
    name: str
    unit: Unit
    method: Method
    meaning: str
    scalar: bool = True  # Only scalars can be goals and targets.
    unbounded: bool = False  # Infinity is a true value, not a sign that it is undefined.


def by_name(*metrics: Metric) -> dict[str, Metric]:
    return {metric.name: metric for metric in metrics}


# fmt: off
METRICS = by_name(
    Metric("loss_ratio", "share", "steady_state", "Share of offered packets never served"),
    Metric("early_drop_ratio", "share", "steady_state", "Share dropped by the dropping function"),
    Metric("overflow_ratio", "share", "steady_state", "Share that finds the buffer full"),
    Metric("renovation_ratio", "share", "steady_state", "Share removed by renovation"),
    Metric("mean_in_system", "packets", "steady_state",
           "Mean number in the system, over time", unbounded=True),
    Metric("std_in_system", "packets", "steady_state",
           "Standard deviation of the number in the system", unbounded=True),
    Metric("mean_queue_length", "packets", "steady_state",
           "Mean number waiting, without the packet in service", unbounded=True),
    Metric("throughput", "rate", "steady_state", "Packets served per unit time"),
    Metric("utilization", "share", "steady_state", "Share of time spent serving"),
    Metric("mean_busy_period", "time", "steady_state",
           "From the first service after an empty system until it is empty again", unbounded=True),
    Metric("sleep_fraction", "share", "steady_state", "Share of time asleep or on vacation"),
    Metric("wakeup_rate", "rate", "steady_state", "Wake-ups per unit time, one per sleep"),
    Metric("mean_power", "power", "steady_state", "Mean power, wake-up energy included"),
    Metric("distribution", "share", "steady_state",
           "Law of the number in the system, over time", scalar=False),
    Metric("departure_distribution", "share", "steady_state",
           "Law of the number that a served packet leaves behind, after renovation", scalar=False),
    Metric("mean_wait", "time", "mean_delay",
           "Mean time before service, over served packets", unbounded=True),
    Metric("mean_sojourn", "time", "mean_delay",
           "Mean time in the system, over served packets", unbounded=True),
    Metric("std_sojourn", "time", "delay_spread",
           "Standard deviation of the sojourn", unbounded=True),
    Metric("sojourn_p50", "time", "delay_quantiles", "Median sojourn"),
    Metric("sojourn_p95", "time", "delay_quantiles", "95th percentile of the sojourn"),
    Metric("sojourn_p99", "time", "delay_quantiles", "99th percentile of the sojourn"),
    Metric("mean_loss_run", "packets", "mean_loss_run",
           "Mean length of a run of consecutive losses"),
    Metric("burst_ratio", "number", "mean_loss_run",
           "Mean loss run over that of independent losses at the same ratio"),
    Metric("std_loss_run", "packets", "loss_runs",
           "Standard deviation of the length of a loss run", unbounded=True),
    Metric("loss_run_distribution", "share", "loss_runs",
           "Probabilities of loss runs of length 1, 2, …", scalar=False),
    Metric("mean_time_to_overflow", "time", "overflow_time",
           "Mean time until the buffer first fills, from the initial state", unbounded=True),
    Metric("mean_time_to_overflow_from", "time", "overflow_time",
           "The same, for every start from 0 to capacity − 1", scalar=False, unbounded=True),
    Metric("distribution_at", "share", "transient",
           "Law of the number in the system at each time", scalar=False),
    Metric("no_overflow_by", "share", "transient",
           "Chance that the buffer has not filled by each time", scalar=False),
    Metric("busy_period_exceeds", "share", "transient",
           "Chance that a busy period still lasts at each time", scalar=False),
    Metric("busy_distribution_at", "share", "transient",
           "Chance that it still lasts with n packets present, at each time", scalar=False),
    Metric("inversion_error", "number", "transient",
           "Estimate of the largest absolute error of the above, at each time", scalar=False),
)
# fmt: on


def find_metric(name: str, known: Mapping[str, Metric] = METRICS) -> Metric:
    """Return the metric called `name`, or refuse it and suggest the nearest."""
    if name in known:
        return known[name]
    nearest = difflib.get_close_matches(name, known, n=1, cutoff=0.5)
    way_out = f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from {', '.join(known)}."
    raise InputError(f"there is no metric {name!r}. {way_out}")
