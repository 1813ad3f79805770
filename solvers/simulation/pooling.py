"""Join the estimates of runs that differ only in their seeds."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.model.metrics.base import Estimate
from solvers.model.metrics.derived import with_derived

CHANCE_SPREAD = 2.6  # Four runs show so many times their true variance once in twenty.


def pooled(runs: Sequence[Estimate], asked: Collection[str] = ()) -> Estimate:
    """Return the mean of runs from different seeds. Its errors grow if they differ too much.

    The warnings are those of the run that has most to warn of. A derived metric is its formula at
    the means, with the error of the mean of its own values.
    """
    found = Estimate(
        metrics={},
        stderr={},
        packets=sum(run.packets for run in runs),
        warnings=max((run.warnings for run in runs), key=lambda texts: len("".join(texts))),
    )
    for name, first in runs[0].metrics.items():
        if any(name not in run.metrics for run in runs):  # A formula failed there.
            continue
        values = _rows([run.metrics[name] for run in runs])
        own = np.sqrt((_rows([run.stderr[name] for run in runs]) ** 2).sum(axis=0)) / len(runs)
        between = values.var(axis=0, ddof=1) / len(runs)
        errors = np.sqrt(own**2 + np.maximum(between - CHANCE_SPREAD * own**2, 0))
        for figures, row in ((found.metrics, values.mean(axis=0)), (found.stderr, errors)):
            entries = row.tolist() if isinstance(first, list) else float(row[0])
            figures[name] = entries if np.isfinite(row).all() else None
    metrics = with_derived((found.metrics, {}), asked)[0]
    return replace(found, metrics=metrics, stderr={n: found.stderr.get(n) for n in metrics})


def _rows(values: Sequence[object]) -> FloatArray:
    """Return numbers or lists as the rows of an array, filled with zeros. None becomes NaN."""
    rows = [np.atleast_1d(np.array(value, dtype=np.float64)) for value in values]
    return np.array([np.pad(row, (0, max(map(len, rows)) - row.size)) for row in rows])
