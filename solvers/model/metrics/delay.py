"""The wait and the sojourn of served packets. A packet's service is independent of its wait."""

import math
from typing import Any

from solvers.model.metrics.base import METRICS, UNSEEN, Metric, averaged, ratio_of, spread_of
from solvers.model.metrics.quantiles import DELAY_WORDS, UNCLEAR_WORDS, Quantiles
from solvers.model.totals import ratio


def _std_sojourn(solution: Any) -> float:
    own, wait = solution.holding_time, solution.wait_moments
    return math.sqrt(max(wait[1] - wait[0] ** 2, 0) + max(own.moment(2) - own.mean**2, 0))


# fmt: off
METRICS.add(Metric(
    "mean_wait", "time", "Mean time before service, over served packets", "mean_delay",
    kind="wait", unbounded=True, favours_limit=True,
    other_names=averaged(*DELAY_WORDS["wait"]), suggested_for=averaged(*UNCLEAR_WORDS),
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
    other_names=averaged(*DELAY_WORDS["sojourn"]), suggested_for=averaged(*UNCLEAR_WORDS),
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
_QUANTILES = Quantiles(METRICS, ("wait", "sojourn"), "time")
_QUANTILES.add_pattern()
METRICS.add(_QUANTILES.listed(50))
METRICS.add(_QUANTILES.listed(95))
METRICS.add(_QUANTILES.listed(99, heading="p99\nsojourn", shown_in=("comparison", "link")))
