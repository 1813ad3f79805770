"""How many packets the server sends in a row."""

from solvers.model.metrics.base import METRICS, Metric, ratio_of
from solvers.model.totals import ratio

METRICS.add(
    Metric(
        "train_length",
        "packets",
        "Mean number of packets served in one busy period",
        unbounded=True,
        of_served=True,
        from_totals=lambda totals, queue: ratio(totals.all_served, totals.emptied),
        simulated=ratio_of("served", "busy_periods", events="busy_periods"),
    )
)
