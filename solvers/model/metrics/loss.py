"""The share of packets that is lost, and its three parts."""

from solvers.model.metrics.base import METRICS, Metric, per_offered, ratio_of

# fmt: off
METRICS.add(Metric(
    "loss_ratio", "share", "Share of offered packets never served", kind="loss", favours_limit=True,
    heading="loss", shown_in=("comparison", "link", "sensitivity", "solve_many"),
    from_totals=lambda totals, _: totals.share(totals.lost),
    simulated=ratio_of("lost", "offered", "lost", per_offered),
    linear=lambda rows, _: rows["early"] + rows["overflow"] + rows["removed"],
    possible=lambda queue: (max(1 - 1 / queue.load, 0.0), 1.0),
))
METRICS.add(Metric(
    "early_drop_ratio", "share", "Share dropped by the dropping function", kind="loss",
    sees_capacity=True, shown_in=("solve_many",),
    from_totals=lambda totals, _: totals.share(totals.dropped),
    simulated=ratio_of("dropped", "offered", "dropped", per_offered),
    linear=lambda rows, _: rows["early"],
))
METRICS.add(Metric(
    "overflow_ratio", "share", "Share that finds the buffer full", kind="loss",
    sees_capacity=True, shown_in=("solve_many",), in_infinite_buffer=0.0,
    from_totals=lambda totals, _: totals.share(totals.overflowed),
    simulated=ratio_of("overflowed", "offered", "overflowed", per_offered),
    linear=lambda rows, _: rows["overflow"],
))
METRICS.add(Metric(
    "renovation_ratio", "share", "Share removed by renovation", kind="loss",
    shown_in=("solve_many",),
    from_totals=lambda totals, _: totals.share(totals.removed),
    simulated=ratio_of("removed", "offered", "removed", per_offered),
    linear=lambda rows, _: rows["removed"],
))
