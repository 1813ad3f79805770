"""Random durations, and the packets that the simulator is fed: drawn or taken from a trace."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import assert_never

import numpy as np
from numpy.random import Generator

from solvers.base.arrays import BoolArray, FloatArray
from solvers.base.compiled import kernel
from solvers.base.errors import InputError
from solvers.model import durations as laws
from solvers.model.arrivals import Arrivals
from solvers.model.queue import Queue

CHUNK = 1 << 14  # Packets in one go: it fits the cache, and Ctrl-C is heard between chunks.
# In a trace, a departure this share of a mean service after an arrival is a tie, and goes first.
ARRIVAL_TIE = 1e-6


@dataclass(frozen=True, slots=True)
class Packets:
    gaps: FloatArray  # Since the packet before.
    works: FloatArray  # Service times.
    completions: FloatArray  # The same with repairs.
    batch_goes_on: BoolArray  # Whether the next packet belongs to the same batch.


def draw(law: laws.Duration, random: Generator, count: int) -> FloatArray:
    match law:
        case laws.Deterministic():
            return np.full(count, float(law.mean))
        case laws.Exponential():
            return random.exponential(law.mean, count)
        case laws.Gamma():
            return random.gamma(law.shape, law.mean / law.shape, count)
        case laws.Pareto():
            return law.minimum * np.exp(random.standard_exponential(count) / law.shape)
        case laws.Lognormal():
            return random.lognormal(law.log_mean, law.log_std, count)
        case laws.Uniform():
            return random.uniform(law.low, law.high, count)
        case laws.Hyperexponential():
            return _pick(law.means, law.weights, random, count) * random.standard_exponential(count)
        case laws.Empirical():
            return _pick(law.values, law.weights, random, count)
    assert_never(law)


def draw_services(queue: Queue, random: Generator, count: int) -> tuple[FloatArray, FloatArray]:
    """Return service times, and the same with the repairs that interrupt each."""
    works = draw(queue.service, random, count)
    if queue.breakdowns is None:
        return works, works
    last_failure = np.cumsum(random.poisson(queue.breakdowns.rate * works))
    completions, total = works.copy(), int(last_failure[-1]) if count else 0
    for first in range(0, total, 4 * CHUNK):
        failures = np.arange(first, min(first + 4 * CHUNK, total))
        repairs = draw(queue.breakdowns.repair, random, failures.size)
        completions += np.bincount(last_failure.searchsorted(failures, "right"), repairs, count)
    return works, completions


def drawn_packets(queue: Queue, random: Generator, chunk: int = CHUNK) -> Iterator[Packets]:
    """Yield about `chunk` packets at a time, for ever, from a stationary arrival phase."""
    arrivals = queue.arrivals
    for event_gaps in _event_gaps(arrivals, random, int(chunk / arrivals.mean_batch) + 1):
        gaps, batch_goes_on = event_gaps, np.zeros(event_gaps.size, dtype=np.bool_)
        if len(arrivals.batch) > 1:
            sizes = 1 + random.choice(len(arrivals.batch), event_gaps.size, p=arrivals.batch)
            ends = np.cumsum(sizes)
            gaps, batch_goes_on = np.zeros(ends[-1]), np.ones(ends[-1], dtype=np.bool_)
            gaps[ends - sizes], batch_goes_on[ends - 1] = event_gaps, False
        yield Packets(gaps, *draw_services(queue, random, gaps.size), batch_goes_on)


def traced_packets(
    times: FloatArray, sizes: FloatArray, bytes_per_time: float
) -> Iterator[Packets]:
    for gaps, lengths in trace_chunks(times, sizes):
        works = lengths / bytes_per_time
        yield Packets(gaps, works, works, np.zeros(gaps.size, dtype=np.bool_))


def trace_chunks(times: FloatArray, sizes: FloatArray) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Yield the gaps and the sizes of a chunk of packets at a time."""
    for first in range(0, times.size, CHUNK):
        gaps = np.diff(times[first : first + CHUNK], prepend=times[max(first - 1, 0)])
        yield gaps, sizes[first : first + CHUNK]


def phase_moves(arrivals: Arrivals) -> FloatArray:
    """Return the rates out of each phase: silent moves, then moves with an arrival event."""
    silent = np.array(arrivals.d0, dtype=np.float64)
    np.fill_diagonal(silent, 0)
    return np.hstack([silent, arrivals.d1])


def _pick(
    values: tuple[float, ...], weights: tuple[float, ...], random: Generator, count: int
) -> FloatArray:
    return random.choice(np.array(values, dtype=np.float64), count, p=weights)


def _event_gaps(arrivals: Arrivals, random: Generator, steps: int) -> Iterator[FloatArray]:
    while arrivals.phases == 1:
        yield random.exponential(1 / arrivals.d1[0][0], steps)
    running_rates = np.cumsum(phase_moves(arrivals), axis=1)
    phase, carried = int(random.choice(arrivals.phases, p=arrivals.phase_law)), 0.0
    while True:
        gaps = random.standard_exponential(steps)
        events, phase, carried = _walk(running_rates, phase, carried, gaps, random.random(steps))
        if events:
            yield gaps[:events]


@kernel
def _walk(
    running_rates: FloatArray, phase: int, carried: float, gaps: FloatArray, uniforms: FloatArray
) -> tuple[int, int, float]:
    """Make one move for each unit exponential in `gaps`, overwriting it with the events' gaps."""
    phases, events = running_rates.shape[0], 0
    for step in range(gaps.size):
        total = running_rates[phase, 2 * phases - 1]
        carried += gaps[step] / total
        move = 0
        for other in range(2 * phases - 1):
            move += running_rates[phase, other] <= uniforms[step] * total
        phase = move - phases if move >= phases else move
        if move >= phases:
            gaps[events], carried = carried, 0.0
            events += 1
    return events, phase, carried


def checked_trace(times: FloatArray, sizes: FloatArray) -> tuple[FloatArray, FloatArray]:
    times, sizes = (np.asarray(values, dtype=np.float64) for values in (times, sizes))
    if times.ndim != 1 or times.shape != sizes.shape or times.size == 0:
        raise InputError(
            "a trace needs one size for each time and at least one packet, got times of shape "
            f"{times.shape} and sizes of shape {sizes.shape}."
        )
    if not (math.isfinite(times[-1] - times[0]) and (times[1:] >= times[:-1]).all()):
        raise InputError("must be finite and must never fall. Sort the trace by time.", "times")
    if not (sizes.min() >= 0 and 0 < sizes.max() < math.inf):
        raise InputError(
            f"must be finite, 0 or more and not all 0, got {sizes.min()} to {sizes.max()}.", "sizes"
        )
    return times, sizes
