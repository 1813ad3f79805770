"""How much of a period's clock to keep.

Leaving out the ages less likely than a *cut* ends that share of all periods early. Those periods
might have crossed a level and begun an excursion above it. So the error in any time share is at
most the cut, times the periods begun below the level, times the mean length of such an excursion.
A solve starts with a short clock, checks this bound, and is repeated with a longer one if needed.
"""

from collections.abc import Collection

import numpy as np

from solvers.arrays import BoolArray, FloatArray
from solvers.count_law import NEGLIGIBLE, sum_from_end
from solvers.metrics import METRICS
from solvers.totals import Totals

CUTS = (1e-24, 1e-48, 1e-96, 1e-180, NEGLIGIBLE)
RELATIVE_ERROR = 1e-13
# These rest on the rarest level, however little it adds to the loss ratio.
TAIL_METRICS = frozenset(
    {"overflow_ratio", "early_drop_ratio", "renovation_ratio"}
    | {"distribution", "departure_distribution"}
)
LOSS_METRICS = frozenset(
    name for name, metric in METRICS.items() if name == "loss_ratio" or "loss_run" in metric.method
)


def needed_cut(
    totals: Totals, periods: FloatArray, at_barrier: BoolArray, metrics: Collection[str]
) -> FloatArray:
    """Return for each policy the largest cut that keeps `metrics` accurate.

    `periods` counts period ends by level. `at_barrier` says that the highest level reached admits
    nothing; otherwise the short clock itself may have kept the queue below it.
    """
    above = sum_from_end(totals.time)[1:] / totals.duration
    begun, crossings = np.cumsum(periods, axis=0)[1:], totals.admitted[:-1]
    with np.errstate(over="ignore"):
        excursions = (above * begun / np.maximum(crossings, NEGLIGIBLE)).max(axis=0, initial=0)
    rarest = np.where(above > 0, above, 1.0).min(axis=0, initial=1)
    if TAIL_METRICS.isdisjoint(metrics):
        rarest = np.maximum(rarest, totals.share(totals.lost))
        if LOSS_METRICS.isdisjoint(metrics) and len(above) > 1:
            rarest = np.maximum(rarest, above[1])  # The share of time in which anything waits.
    needed = RELATIVE_ERROR * rarest / np.maximum(excursions, 1.0)
    return np.where(at_barrier, needed, 0.0)


def cut_below(needed: float) -> float:
    """Return the largest standard cut that is small enough. Few cuts keep the caches small."""
    return next((cut for cut in CUTS if cut <= needed), NEGLIGIBLE)
