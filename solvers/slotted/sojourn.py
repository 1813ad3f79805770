"""The sojourn in the slotted queue: its moments, and its law as a power series.

A demand of length k stays for its own k slots and k − 1 independent openings. On a base, let
X(s), R(s) and D(s) generate the slots of an opening, of a chain of attempts, and of one admitted
demand. With F the chance that a demand does not fit, and X' the opening one level up,

    X = 1 − a_i + a_i R,    R = F + D (1 − a_{i+1} + a_{i+1} R),    D = E[s^k X'^(k−1); it fits].

The paper's transform lacks the last term of R: the arrival in the slot of a departure.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.base.arrays import BoolArray, FloatArray, IntArray
from solvers.base.compiled import inner_kernel, kernel, must_stop, stoppable
from solvers.slotted.flow import LONGEST_STAY, Stack, require_short
from solvers.slotted.volumes import MAX_CELLS, Moves

NEGLIGIBLE_MASS = 1e-25  # A base with fewer openings in a sojourn is left out of the series.
SMALLEST_TERM = 1e-150  # Smaller terms are cleared: their products would be slow subnormal numbers.
SHORTEST_SERIES, LONGEST_SERIES = 64, 1 << 16
TABLE_SPEEDUP = 8  # A product of tables is about that much faster, term for term, than of series.


@dataclass(frozen=True, slots=True)
class Landing:
    """Where demands of one length come to lie when admitted. Row i is level i + 1."""

    length: int
    weights: FloatArray


def opening_variances(stack: Stack) -> FloatArray:
    """Return the variance of the slots that an opening takes on each base."""
    attempt_means, means = stack.mean_times
    variances = np.zeros_like(means)
    with np.errstate(over="ignore"):
        for level in reversed(range(len(attempt_means))):
            square = sum(
                moves @ ((k + (k - 1) * means[level + 1]) ** 2 + (k - 1) * variances[level + 1])
                for k, moves in stack.by_length.items()
            )
            repeats = stack.attempts_per_opening[level]
            # The chain that follows an attempt is an opening with a_{i+1} in place of a_i.
            following = stack.arrival[level + 1] * means[level] / (stack.arrival[level] or 1)
            square += 2 * attempt_means[level] * np.minimum(following, LONGEST_STAY)
            second = repeats * np.minimum(square, 1e300)
            variances[level] = np.clip(second - means[level] ** 2, 0, LONGEST_STAY**2)
    return variances


def sojourn_moments(
    stack: Stack, variances: FloatArray, landings: Sequence[Landing]
) -> tuple[float, float]:
    """Return the mean and the standard deviation over landings whose weights sum to 1."""
    parts = []
    for landing in landings:
        used, openings = landing.weights > 0, landing.length - 1
        means = landing.length + openings * stack.mean_times[1][1:][used]
        spreads = openings * variances[1:][used]
        require_short(means)
        require_short(spreads, LONGEST_STAY**2)
        parts.append((landing.weights[used], means, spreads))
    weights, means, spreads = map(np.concatenate, zip(*parts, strict=True))
    mean = float(weights @ means)
    return mean, math.sqrt(weights @ (spreads + (means - mean) ** 2))


def sojourn_laws(
    stack: Stack, landings: Sequence[Landing], missing: float, budget: float
) -> FloatArray:
    """Return, for each landing, the weight of sojourns of 0, 1, 2, … slots.

    The series double in length until they miss at most `missing` of the weight between them,
    or until the next would take more than `budget` multiplications.
    """
    bases = _bases_that_matter(stack, landings)
    lengths = sorted({*stack.by_length, *(landing.length for landing in landings)})
    steps = np.diff([1, *lengths]).tolist()
    products = 1 + sum(step.bit_length() + step.bit_count() - 1 for step in steps if step)
    sizes = np.array([base.size for base in bases])
    density = sum(moves.size for moves in stack.by_length.values()) / stack.refusal.size**2
    table_work = float(sizes[1:] @ sizes[:-1]) * density / TABLE_SPEEDUP
    weight = sum(float(landing.weights.sum()) for landing in landings)
    terms = SHORTEST_SERIES
    while True:
        laws = _series(stack, landings, bases, lengths, terms)
        terms *= 2
        work = terms * (table_work + sizes.sum() * products * terms / 2)
        cells = terms * max(sizes.max(), len(landings))
        if (
            weight - laws.sum() <= missing
            or terms > LONGEST_SERIES
            or work > budget
            or cells > MAX_CELLS
        ):
            return laws


def _bases_that_matter(stack: Stack, landings: Sequence[Landing]) -> list[IntArray]:
    """Return, for the levels from 1 up, the totals that these sojourns may well pass."""
    visits = np.sum([landing.weights for landing in landings], axis=0)
    openings = np.sum([landing.weights * (landing.length - 1) for landing in landings], axis=0)
    for level in range(1, len(visits)):
        attempts = np.minimum(openings[level - 1], 1e30) * stack.attempts_per_opening[level]
        visits[level] += attempts @ stack.holding
        openings[level] += attempts @ stack.opening
    return [np.flatnonzero(row > NEGLIGIBLE_MASS) for row in visits]


def _series(
    stack: Stack, landings: Sequence[Landing], bases: list[IntArray], lengths: list[int], terms: int
) -> FloatArray:
    laws = np.zeros((len(landings), terms))
    rows = {k: [row for row, entry in enumerate(landings) if entry.length == k] for k in lengths}
    opening = np.tile(np.eye(1, terms), (bases[-1].size, 1))  # At the top, nothing interrupts.
    for level in reversed(range(len(bases))):
        tops, below = bases[level], bases[level - 1] if level else np.zeros(0, dtype=np.int64)
        demand, power, reached = np.zeros((below.size, terms)), None, 1
        for length in (k for k in lengths if k < terms and tops.size):
            power, reached = _times_power(power, opening, length - reached), length
            delays = np.eye(1, terms).repeat(len(opening), axis=0) if power is None else power
            delays = delays[:, : terms - length]
            for row in rows[length]:
                laws[row, length:] += landings[row].weights[level, tops] @ delays
            if length in stack.by_length:
                demand[:, length:] += _block(stack.by_length[length], below, tops) @ delays
        opening = _opening(demand, stack.refusal[below], *stack.arrival[level : level + 2])
    return laws


def _block(moves: Moves, rows: IntArray, columns: IntArray) -> Moves:
    if not isinstance(moves, np.ndarray):
        return moves[rows][:, columns]
    for axis, index in enumerate((rows, columns)):
        if index.size < moves.shape[axis]:
            moves = moves.take(index, axis)
    return moves


def _times_power(series: FloatArray | None, base: FloatArray, exponent: int) -> FloatArray | None:
    """Return series · base^exponent, row by row. None is the series 1."""
    while exponent:
        if exponent & 1:
            series = base if series is None else _multiply(series, base)
        if exponent := exponent >> 1:
            base = _multiply(base, base)
    return series


def _product_steps(series: FloatArray, *_: object) -> float:
    return float(series.size * series.shape[1] / 2)


@stoppable(_product_steps)
@kernel
def _multiply(stop: BoolArray, left: FloatArray, right: FloatArray) -> FloatArray:
    product, backward = np.empty(left.shape), np.empty(left.shape[1])
    for row in range(left.shape[0]):
        _reverse(right[row], backward)
        forward = left[row]
        for term in range(forward.size):
            if must_stop(stop):
                return product
            product[row, term] = _dot(forward, backward[forward.size - 1 - term :], 0.0)
    return product


@stoppable(_product_steps)
@kernel
def _opening(
    stop: BoolArray, demand: FloatArray, refusal: FloatArray, first: float, following: float
) -> FloatArray:
    """Return X from D, given a_i as `first` and a_{i+1} as `following`. D has no constant term."""
    terms = demand.shape[1]
    series, chain, backward = np.empty(demand.shape), np.zeros(terms), np.empty(terms)
    for row in range(demand.shape[0]):
        _reverse(demand[row], backward)
        for term in range(terms):
            if must_stop(stop):
                return series
            free = (1 - following) * demand[row, term] if term else refusal[row]
            coefficient = _dot(chain, backward[terms - 1 - term :], free)
            chain[term], series[row, term] = following * coefficient, first * coefficient
        series[row, 0] += 1 - first
    return series


@inner_kernel
def _reverse(source: FloatArray, target: FloatArray) -> None:
    for index in range(source.size):
        target[source.size - 1 - index] = source[index] if source[index] > SMALLEST_TERM else 0.0


@inner_kernel
def _dot(longer: FloatArray, shorter: FloatArray, total: float) -> float:
    for index in range(shorter.size):
        total += longer[index] * shorter[index]
    return total if total > SMALLEST_TERM else 0.0
