"""Runs of consecutive losses."""

import math

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.model.metrics.base import METRICS, UNSEEN, Estimator, Metric, ratio_of, spread_of
from solvers.model.queue import Queue
from solvers.model.totals import Totals, ratio


def _mean_loss_run(totals: Totals, queue: Queue) -> FloatArray:
    seen = totals.share(totals.lost) > 0
    return ratio(totals.lost, np.where(seen, totals.loss_runs, 0.0))


def _burst_ratio(totals: Totals, queue: Queue) -> FloatArray:
    run = _mean_loss_run(totals, queue)
    return run * np.where(run < np.inf, totals.share(totals.all_served), 1.0)


# fmt: off
METRICS.add(Metric(
    "mean_loss_run", "packets", "Mean length of a run of consecutive losses", "mean_loss_run",
    suggested_for=("loss burst", "burst length", "loss burst length", "consecutive losses"),
    heading="mean\nloss run", shown_in=("comparison",),
    from_totals=_mean_loss_run,
    simulated=ratio_of("run_length", "runs", "runs"),
))
METRICS.add(Metric(
    "burst_ratio", "number", "Mean loss run over that of independent losses at the same ratio",
    "mean_loss_run",
    from_totals=_burst_ratio,
    simulated=Estimator(
        lambda sums: sums["run_length"] / sums["runs"] * (1 - sums["lost"] / sums["offered"]),
        "runs",
    ),
))
METRICS.add(Metric(
    "std_loss_run", "packets", "Standard deviation of the length of a loss run", "loss_runs",
    unbounded=True, label="std. dev. of a loss run",
    from_solution=lambda solution: solution.loss_runs.std(),
    simulated=spread_of(
        "run_length", "runs", "runs", lambda totals: math.sqrt(UNSEEN / totals["runs"])
    ),
    moments=(2, 1),
))
METRICS.add(Metric(
    "loss_run_distribution", "share", "Probabilities of loss runs of length 1, 2, …", "loss_runs",
    scalar=False, first=1,
    from_solution=lambda solution: solution.loss_runs.distribution(),
))
