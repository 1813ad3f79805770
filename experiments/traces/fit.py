"""Fit a traffic model to a trace, so that it queues on a given link as the trace does.

Matching a trace's moments or correlations says little about its losses. So the trace is replayed
through a ladder of tail-drop buffers, and least squares moves the model's bursts until its exact
loss and mean wait follow the replay's. The mean packet rate and the mean size are kept exactly.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import approx_fprime, least_squares

from experiments.traces.fit_models import Family
from experiments.traces.sizes import PacketSizes
from experiments.traces.summary import Fit, Rung
from experiments.traces.trace import Trace
from solvers.base.arrays import FloatArray
from solvers.exact.solve import solve
from solvers.model.build import Table, build_queue
from solvers.model.policy import Policy
from solvers.simulation.run import replay

LADDER = (2, 5, 10, 20, 50, 120, 300)  # Waiting places.
WEIGHTS = (0.4, 0.7, 1.0, 1.0, 1.0, 0.8, 0.5)  # Tuned buffers seldom lie at the ends.
FITTED_METRICS = ("loss_ratio", "mean_wait")
LOSS_FACTOR, WAIT_FACTOR = 1.5, 1.3  # A model within these factors of the replay fits well.
CHANCE_LOSSES = 30  # A difference of so many lost packets may be chance.
SLIGHT_WAIT = 0.05  # In packet times.
GOOD_ENOUGH = 0.55  # Of those factors, at the worst rung. No larger family is then tried.
MOST_FIT_STEPS = 15
PULL = 0.02  # Towards the start. It holds the parameters that the figures leave free.


def fit_trace(trace: Trace, rate: float) -> Fit:
    """Return the simplest model that queues like the trace on a link of `rate` bit/s."""
    ladder = _Ladder(trace, rate)
    family = Family(1)
    arrivals = ladder.arrivals(family, np.empty(0))
    figures = poisson = ladder.solved(arrivals)
    for other, start in _attempts(ladder, poisson):
        if ladder.worst(figures) < GOOD_ENOUGH:
            break
        calibrated = ladder.arrivals(other, ladder.calibrated(other, start))
        if ladder.misfit(solved := ladder.solved(calibrated)) < 0.9 * ladder.misfit(figures):
            family, arrivals, figures = other, calibrated, solved
    errors = np.abs(ladder.errors(figures))
    rows = zip(ladder.places, ladder.replayed, figures, poisson, errors, strict=True)
    return Fit(
        rate=rate,
        model=family.name,
        arrivals=arrivals,
        service=ladder.service,
        packet_sizes=ladder.packet_sizes,
        quality=tuple(
            Rung(places, _named(replayed), _named(model), _named(plain), bool(errors.max() <= 1))
            for places, replayed, model, plain, errors in rows
        ),
    )


class _Ladder:
    """The replay's figures, a row for each buffer, and the same for any model."""

    def __init__(self, trace: Trace, rate: float) -> None:
        self.packet_sizes = PacketSizes.of(sizes := trace.lengths)
        self.service = self.packet_sizes.service(rate)
        self.packet_time = 8 * self.packet_sizes.mean / rate
        self.load = trace.packet_rate * self.packet_time
        rows = []
        for places in LADDER:
            metrics = replay(
                trace.times,
                sizes,
                bytes_per_time=rate / 8,
                capacity=places + 1,
                policy=Policy(),
                seed=0,
            ).metrics
            rows.append([metrics[name] for name in FITTED_METRICS])
            if metrics["loss_ratio"] == 0 and len(rows) > 2:  # Larger buffers tell nothing new.
                break
        self.replayed = np.array(rows, dtype=np.float64)
        self.places = LADDER[: len(rows)]
        self._weights = np.array(WEIGHTS[: len(rows)])[:, None]
        self._floors = np.array([CHANCE_LOSSES / trace.packets, SLIGHT_WAIT * self.packet_time])

    def arrivals(self, family: Family, parameters: FloatArray) -> dict[str, Any]:
        return family.arrivals(parameters, self.load, self.packet_time)

    def solved(self, arrivals: Table, service: Table | None = None) -> FloatArray:
        table = {"capacity": 1, "arrivals": arrivals, "service": service or self.service}
        queue = build_queue(table)
        rows = (
            solve(replace(queue, capacity=n + 1), Policy(), FITTED_METRICS) for n in self.places
        )
        return np.array([[row[name] for name in FITTED_METRICS] for row in rows], dtype=np.float64)

    def errors(self, figures: FloatArray) -> FloatArray:
        """Return a model's errors, on a scale on which 1 is LOSS_FACTOR or WAIT_FACTOR."""
        ratios = (figures + self._floors) / (self.replayed + self._floors)
        errors: FloatArray = np.log(ratios) / np.log([LOSS_FACTOR, WAIT_FACTOR])
        return errors

    def worst(self, figures: FloatArray) -> float:
        return float(np.abs(self._weights * self.errors(figures)).max())

    def misfit(self, figures: FloatArray) -> float:
        return math.sqrt(np.mean((self._weights * self.errors(figures)) ** 2))

    def calibrated(self, family: Family, start: FloatArray) -> FloatArray:
        """Return the family's parameters that follow the replay best, near `start`."""

        def residuals(parameters: FloatArray, service: Table | None = None) -> FloatArray:
            figures = self.solved(self.arrivals(family, parameters), service)
            errors = np.append(self._weights * self.errors(figures), PULL * (parameters - start))
            # Zero residuals end the search.
            return errors * (service is not None or self.worst(figures) > 0.8 * GOOD_ENOUGH)

        def slopes(parameters: FloatArray) -> FloatArray:
            """Packets of one size give nearly the same slopes, and solve three times as fast."""
            one_size = {"dist": "deterministic", "mean": self.packet_time}
            return np.asarray(approx_fprime(parameters, residuals, 1e-5, one_size))

        if not start.size:
            return start
        bounds = family.bounds(self.load)
        found = least_squares(residuals, start, slopes, bounds, ftol=0.05, max_nfev=MOST_FIT_STEPS)
        return np.asarray(found.x)


def _attempts(ladder: _Ladder, poisson: FloatArray) -> Iterator[tuple[Family, FloatArray]]:
    """Yield families, simplest first, each with a point to start from."""
    places, losses = np.array(ladder.places, dtype=np.float64), ladder.replayed[:, 0]
    attempts = [(Family(2), 1.0), (Family(4), 0.3), (Family(4), 1.5)]
    if losses[0] < poisson[0, 0]:  # Smoother than Poisson, at least over a few packets.
        smooth = [(Family(1, stages), 1.0) for stages in (2, 3, 4, 6, 8)]
        attempts = [*smooth, *attempts[:2], (Family(2, 4), 0.3), (Family(3, 2), 0.3)]
    for family, speed in attempts:
        yield family, family.start(ladder.load, places, losses, speed)


def _named(row: FloatArray) -> dict[str, float]:
    return dict(zip(FITTED_METRICS, row.tolist(), strict=True))
