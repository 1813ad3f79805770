"""The wait and the sojourn of served packets. A packet's service is independent of its wait."""

import math
import re
from typing import Any

from solvers.model.metrics.base import (
    METRICS,
    UNSEEN,
    Metric,
    averaged,
    ratio_of,
    sojourn_quantile,
    spread_of,
)
from solvers.model.totals import ratio

# Some count the packet's own service in these, and some do not.
_DELAY_WORDS = averaged("delay", "latency", "packet delay", "packet latency")


def _std_sojourn(solution: Any) -> float:
    own, wait = solution.holding_time, solution.wait_moments
    return math.sqrt(max(wait[1] - wait[0] ** 2, 0) + max(own.moment(2) - own.mean**2, 0))


# fmt: off
METRICS.add(Metric(
    "mean_wait", "time", "Mean time before service, over served packets", "mean_delay",
    kind="wait", unbounded=True, favours_limit=True,
    other_names=averaged(
        "wait", "wait time", "waiting time", "queueing delay", "queuing delay", "queue delay",
        "queueing time", "queuing time", "queueing latency", "queuing latency",
    ),
    suggested_for=_DELAY_WORDS,
    heading="mean\nwait", shown_in=("comparison", "link", "sensitivity"),
    from_totals=lambda totals, _: ratio(totals.waiting, totals.all_served),
    from_solution=lambda solution: solution.wait_moments[0],
    simulated=ratio_of(
        "wait", "served", "delayed",
        lambda totals: UNSEEN * (totals["sojourn"] / totals["served"]) / totals["served"],
    ),
    moments=(1, 2),
    linear_per_served=lambda rows: rows["waiting"],
))
METRICS.add(Metric(
    "mean_sojourn", "time", "Mean time in the system, over served packets", "mean_delay",
    kind="sojourn", unbounded=True, favours_limit=True,
    other_names=averaged("sojourn", "sojourn time", "response time", "time in system"),
    suggested_for=_DELAY_WORDS,
    from_totals=lambda totals, _: ratio(totals.waiting + totals.holding, totals.all_served),
    from_solution=lambda solution: solution.wait_moments[0] + solution.holding_time.mean,
    simulated=ratio_of("sojourn", "served", "served"), moments=(1, 2),
    linear_per_served=lambda rows: rows["waiting"] + rows["busy"],
    possible=lambda queue: (queue.mean_completion, math.inf),
))
METRICS.add(Metric(
    "std_sojourn", "time", "Standard deviation of the sojourn", "delay_spread",
    kind="jitter", unbounded=True, label="std. dev. of the sojourn",
    # Jitter is also the difference between successive delays, or between two percentiles.
    suggested_for=(
        *averaged("jitter", "delay jitter"), "delay variation", "packet delay variation", "pdv",
        "ipdv", "std delay", "std latency", "std wait",
    ),
    from_solution=_std_sojourn,
    simulated=spread_of("sojourn", "served", "served"), moments=(2, 3),
))
METRICS.add(sojourn_quantile(50, "time"))
METRICS.add(sojourn_quantile(95, "time"))
METRICS.add(sojourn_quantile(99, "time", heading="p99\nsojourn", shown_in=("comparison", "link")))


def _any_quantile(name: str) -> Metric | None:
    match = re.fullmatch(r"(sojourn|wait)_p(\d+(?:\.\d+)?)", name)
    if not (match and 0 < float(match[2]) < 100):
        return None
    kind: Any = match[1]
    meaning = f"{match[2]}th percentile of the {kind}"
    return Metric(name, "time", meaning, "delay_quantiles", kind=kind, quantile=float(match[2]) / 100)


METRICS.add_pattern(_any_quantile)
