"""Arrival processes. Poisson and Markov-modulated Poisson are special Markovian processes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from solvers.base import checks
from solvers.base.arrays import FloatArray
from solvers.base.errors import ModelError

Matrix = tuple[tuple[float, ...], ...]
ROW_SUM_TOLERANCE = 1e-6  # Relative to the row's total rate.


@dataclass(frozen=True, slots=True, kw_only=True)
class Arrivals:
    """A Markovian arrival process whose events each bring j packets with probability batch[j−1].

    Solvers read only the off-diagonal of `d0`, so that no rate comes from a subtraction.
    """

    d0: Matrix  # Phase changes without an arrival.
    d1: Matrix  # Phase changes with an arrival event.
    batch: tuple[float, ...] = (1.0,)  # a_j
    phase_law: tuple[float, ...] = field(init=False, compare=False, repr=False)  # Stationary.

    def __post_init__(self) -> None:
        checks.require_distribution("batch", self.batch)
        last = max(index for index, share in enumerate(self.batch) if share > 0)
        total = sum(self.batch)
        object.__setattr__(self, "batch", tuple(a / total for a in self.batch[: last + 1]))
        silent, events = _square("d0", self.d0, len(self.d0)), _square("d1", self.d1, len(self.d0))
        checks.require_nonnegative("d1", *events.flat)
        _require_generator("d0", silent, events.sum(axis=1), "d0 + d1")
        if not events.any():
            raise ModelError("is all zero, so nothing ever arrives. Give a positive rate.", "d1")
        object.__setattr__(self, "phase_law", _stationary_phases("d0", silent + events))

    @classmethod
    def poisson(cls, rate: float, batch: Sequence[float] = (1.0,)) -> "Arrivals":
        checks.require_positive("rate", rate)
        return cls(d0=((-rate,),), d1=((rate,),), batch=tuple(batch))

    @classmethod
    def modulated(
        cls,
        rates: Sequence[float],
        switching: Sequence[Sequence[float]],
        batch: Sequence[float] = (1.0,),
    ) -> "Arrivals":
        """Return the Markov-modulated Poisson process with the generator `switching`."""
        checks.require_entries("rates", rates)
        checks.require_nonnegative("rates", *rates)
        if not any(rates):
            raise ModelError("is all zero, so nothing ever arrives. Give a positive rate.", "rates")
        generator = _square("switching", switching, len(rates))
        _require_generator("switching", generator, np.zeros(len(rates)), "switching")
        _stationary_phases("switching", generator)
        events = np.diag(np.asarray(rates, dtype=np.float64))
        return cls(d0=_frozen(generator - events), d1=_frozen(events), batch=tuple(batch))

    @property
    def phases(self) -> int:
        return len(self.d0)

    @property
    def event_rate(self) -> float:
        return sum(share * sum(row) for share, row in zip(self.phase_law, self.d1, strict=True))

    @property
    def mean_batch(self) -> float:
        return sum(size * share for size, share in enumerate(self.batch, start=1))

    @property
    def packet_rate(self) -> float:  # λ
        return self.event_rate * self.mean_batch

    @property
    def is_plain_poisson(self) -> bool:
        """Whether packets come one at a time in a Poisson stream."""
        return self.phases == 1 and len(self.batch) == 1

    def scaled(self, factor: float) -> "Arrivals":
        """Return the same process run `factor` times as fast."""
        silent, events = (_frozen(factor * np.array(matrix)) for matrix in (self.d0, self.d1))
        return Arrivals(d0=silent, d1=events, batch=self.batch)


def _frozen(matrix: FloatArray) -> Matrix:
    return tuple(map(tuple, matrix.tolist()))


def _square(key: str, rows: Sequence[Sequence[float]], size: int) -> FloatArray:
    if size == 0 or len(rows) != size or any(len(row) != size for row in rows):
        raise ModelError(
            f"must be a square table with one row and one column for each of the {size} phases, "
            f"got rows of lengths {[len(row) for row in rows]}.",
            key,
        )
    matrix = np.array(rows, dtype=np.float64)
    if not np.isfinite(matrix).all():
        raise ModelError(f"must hold finite numbers, got {matrix[~np.isfinite(matrix)][0]}.", key)
    return matrix


def _require_generator(key: str, matrix: FloatArray, exits: FloatArray, whole: str) -> None:
    for index, row in enumerate(matrix):
        others = np.delete(row, index)
        if (others < 0).any():
            raise ModelError(
                f"is not a generator: row {index + 1} has the negative rate {others.min()} off "
                "the diagonal. Only the diagonal may be negative.",
                key,
            )
        leaving = others.sum() + exits[index]
        if abs(leaving + row[index]) > ROW_SUM_TOLERANCE * leaving:
            raise ModelError(
                f"is not a generator: row {index + 1} of {whole} sums to "
                f"{leaving + row[index]:.6g}, not 0. Set its diagonal entry to {-leaving:.10g}.",
                key,
            )


def _stationary_phases(key: str, generator: FloatArray) -> tuple[float, ...]:
    """Return the stationary law by GTH elimination, which reads no diagonal entry."""
    rates = generator.copy()
    for last in range(len(rates) - 1, 0, -1):
        if (leaving := rates[last, :last].sum()) == 0:
            break
        rates[:last, last] /= leaving
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    else:
        law = np.ones(len(rates))
        for phase in range(1, len(rates)):
            law[phase] = law[:phase] @ rates[:phase, phase]
        if law.all():
            return tuple((law / law.sum()).tolist())
    raise ModelError(
        "has phases that cannot all reach each other, so the traffic depends on where it starts. "
        "Add the missing switching rates, or remove the phases that are never used.",
        key,
    )
