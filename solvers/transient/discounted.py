"""Laplace transforms over time: the steady state's chain with a complex discount s."""

from collections.abc import Iterator

import numpy as np

from solvers.base.arrays import ComplexArray
from solvers.base.metering import count_steps
from solvers.chain.kernels import Model, Sources, eliminate, elimination_size, occupy, substitute
from solvers.chain.states import Chain
from solvers.model.completion import Period
from solvers.model.durations import Exponential
from solvers.numerics.clock import Clock, memoryless
from solvers.numerics.laplace import IGNORED, circle, complement, ticks_that_matter

MODEL_NUMBERS = 500_000  # Clock states times points that are prepared at once.
POINT_STEPS = 2e4  # What it costs to prepare a point and to call the kernels.


def level_transforms(chain: Chain, sources: Sources, points: ComplexArray) -> ComplexArray:
    """Return ∫ exp(−st) P(n(t) = level) dt, as [point, level]."""
    rows = []
    for model in discounted_models(chain, points):
        returns = eliminate(model, sources, chain.capacity + 1, True, True)[0]
        ends = substitute(model, returns, chain.capacity)
        rows.append(occupy(model, sources, ends, False)[0])
    return np.asarray(np.sum(rows, axis=(2, 3)) / chain.tick_rate)


def survival_transform(chain: Chain, sources: Sources, points: ComplexArray) -> ComplexArray:
    """Return ∫ exp(−st) P(n has not reached K by t) dt, as [point, 1]."""
    models = discounted_models(chain, points)
    ticks = [eliminate(model, sources, chain.capacity, True, False)[1] for model in models]
    return np.asarray(np.divide(ticks, chain.tick_rate))


def discounted_models(chain: Chain, points: ComplexArray) -> Iterator[Model]:
    rate, damping = chain.tick_rate, float(points.real.min())
    periods = {role.period for role in chain.roles}
    sizes = {
        period: 1
        if period is None or isinstance(period, Exponential)
        else ticks_that_matter(period, rate, damping)
        for period in periods
    }
    states = max(sizes.values()) * chain.server.stage_drop.size
    for chunk in np.array_split(
        points, min(points.size, 1 + states * points.size // MODEL_NUMBERS)
    ):
        clocks = {
            period: _clocks(period, rate, chunk[:, None], sizes[period]) for period in periods
        }
        server, joined = chain.with_clocks([clocks[role.period] for role in chain.roles])
        for index, point in enumerate(chunk):
            clock = Clock(*(part[index] for part in joined))
            model = Model(chain.traffic, server, clock, complex(point) / rate)
            if index == 0:
                count_steps(chunk.size * (POINT_STEPS + 2 * elimination_size(model, sources=1)[1]))
            yield model


def _clocks(period: Period | None, rate: float, s: ComplexArray, size: int) -> Clock:
    """Return the clock at each point of the column `s`. What is missing from 1 is discounted."""
    if period is None or isinstance(period, Exponential):
        ending = 0.0 if period is None else 1 / period.mean
        total = rate + ending + s
        return memoryless(rate / total, ending / total)
    shifted = s + rate * (1 - circle(size))
    later = np.fft.fft(rate * complement(period, shifted) / shifted, norm="forward")
    reached = np.hstack([np.ones(s.shape), later[:, :-1]])  # E[exp(−s·time of tick k); it comes]
    lasts = np.logical_and.accumulate(np.abs(later) > IGNORED * np.abs(later[:, :1]), axis=1)
    lasts[:, -1] = False
    tick = np.divide(later, reached, out=np.zeros_like(later), where=lasts)
    return Clock(np.roll(tick, 1, axis=1), 0 * tick, 1 - (1 + s / rate) * tick, tick, 0 * tick)
