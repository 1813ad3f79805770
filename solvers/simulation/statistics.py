"""Estimates and their standard errors, by batch means.

A run is cut into 128 parts. The spread comes from 32 batches of four parts each. The parts,
being shorter, show correlation sooner than the batches could.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.base.checks import require_whole
from solvers.base.errors import LimitError
from solvers.model.metrics.base import UNSEEN, Estimate, Metric, Sums, Value
from solvers.simulation.records import Records

BATCHES, PARTS_PER_BATCH = 32, 4
PARTS = BATCHES * PARTS_PER_BATCH
STUDENT = 1.0406  # t(0.975; 31) / 1.96, so that ± 1.96 standard errors is a 95% interval.
FEW_PARTS = 24  # An event seen in fewer parts is rare.
CORRELATED = 0.4  # Between neighbouring parts; 4.5 standard deviations for independent ones.
MAX_PACKETS = 10**12
TRACE_ADVICE = "The figures hold for this trace; a longer one says more."
# Gives how much an estimate falls when each part, or each batch, is left out: a row for each.
Influence = Callable[[], FloatArray]


@dataclass(slots=True)
class Findings:
    """Collects the metrics of one run, and the names of those that need a warning."""

    metrics: dict[str, Value] = field(default_factory=dict)
    stderr: dict[str, Value] = field(default_factory=dict)
    rare: list[str] = field(default_factory=list)
    correlated: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    influences: dict[str, Influence] = field(default_factory=dict)

    def put(
        self, name: str, value: Value, stderr: Value, influence: Influence | None = None
    ) -> None:
        self.metrics[name], self.stderr[name] = value, stderr
        self.influences.pop(name, None)
        self.influences |= {name: influence} if influence else {}

    def add_scalars(self, parts: Sums, metrics: Iterable[Metric], constants: Sums) -> None:
        """Estimate each metric that is a formula of the run's sums, by the jackknife."""
        estimators = {metric.name: metric.simulated for metric in metrics if metric.simulated}
        # Entry 0 is the whole run, and each other entry leaves one part out.
        sums = {name: part.sum() - np.append(0.0, part) for name, part in parts.items()}
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.array([each.formula({**sums, **constants}) for each in estimators.values()])
            influences = values[:, :1] - values[:, 1:]
            errors, correlations = part_errors(influences, values[:, 0])
        totals = {name: float(total[0]) for name, total in sums.items()}
        for name, instead in (("time", math.inf), ("served", 1.0), ("runs", 1.0)):
            totals[name] = totals.get(name) or instead  # These divide the error of a zero.
        for row, (name, estimator) in enumerate(estimators.items()):
            events = estimator.events
            value, error = float(values[row, 0]), float(errors[row])
            if np.count_nonzero(parts[events]) < FEW_PARTS:
                self.rare.append(name)
            elif correlations[row] > CORRELATED:
                self.correlated.append(name)
            if value == 0 and estimator.error_of_zero:
                self.put(name, value, estimator.error_of_zero(totals))
            elif math.isfinite(value):
                least = abs(value) * UNSEEN / max(float(sums[events][0]), 1)
                stderr = max(error, least) if math.isfinite(error) else None
                self.put(name, value, stderr, influences[row].copy)
            else:
                self.put(name, None, None)

    def add_law(
        self, name: str, counts: Sequence[FloatArray], size: int, least: float | None = None
    ) -> None:
        """Estimate a law from a histogram for each batch. `least` is the smallest error."""
        totals = [float(count.sum()) for count in counts]
        if any(totals):
            law, errors = shares(
                counts, totals, size, UNSEEN / sum(totals) if least is None else least
            )
            self.put(name, law.tolist(), errors.tolist(), partial(_on_law, counts, law))
        else:
            self.put(name, None, None)

    def settle(self, name: str, value: float | None) -> None:
        """Replace an estimate by a value that follows from the model alone."""
        self.put(name, value, None if value is None or math.isinf(value) else 0.0)
        for names in (self.rare, self.correlated):
            if name in names:
                names.remove(name)

    def estimate(self, packets: int, advice: str = "Simulate more packets.") -> Estimate:
        warnings = list(self.warnings)
        if self.rare:
            warnings.append(
                f"Too few events were seen to trust {', '.join(self.rare)} or the error given "
                f"for it; a 0 means only that none was seen. {advice}"
            )
        if self.correlated:
            warnings.append(
                "The queue changes slowly compared with the length of the run, so the error is "
                f"understated for {', '.join(self.correlated)}. {advice}"
            )
        return Estimate(
            metrics=self.metrics, stderr=self.stderr, packets=packets, warnings=tuple(warnings)
        )


def check_run(packets: int, seed: int) -> None:
    require_whole("packets", packets, 1)
    require_whole("seed", seed, 0)
    if packets > MAX_PACKETS:
        raise LimitError(f"must be at most {MAX_PACKETS:,}, got {packets:,}.", "packets")


def in_parts(
    packets: int, tallies: Records, offer: Callable[[int, Records], object]
) -> Iterator[bool]:
    """Offer each part's packets with its own tally. Yield after each batch, True after the last."""
    sizes = np.diff(np.arange(PARTS + 1) * packets // PARTS).tolist()
    for done, size in enumerate(sizes, 1):
        offer(size, tallies[done - 1 : done])
        if done % PARTS_PER_BATCH == 0:
            yield done == PARTS


def warm_up_size(packets: int) -> int:
    return max(packets // 10, 2000)


def shares(
    counts: Sequence[FloatArray], totals: Sequence[float], size: int, least: float
) -> tuple[FloatArray, FloatArray]:
    """Return Σ counts / Σ totals over the batches, and its errors. `least` is three events' share.

    The last axis of each batch's counts is cut or filled with zeros to `size`.
    """
    used = min(max(count.shape[-1] for count in counts), size)
    law, square = np.zeros((2, *counts[0].shape[:-1], size))
    whole = math.fsum(totals)
    for count in counts:
        law[..., : min(count.shape[-1], used)] += count[..., :used]
    np.minimum(law / whole, 1, out=law)
    for count, total in zip(counts, totals, strict=True):
        residual = law[..., :used] * total
        residual[..., : min(count.shape[-1], used)] -= count[..., :used]
        square[..., :used] += (residual / whole) ** 2
    # Batches that happen to agree must not claim more than independent events could give.
    binomial = law[..., :used] * (1 - law[..., :used]) * least / UNSEEN
    square[..., :used] = np.maximum(square[..., :used] * BATCHES / (BATCHES - 1), binomial)
    return law, np.maximum(STUDENT * np.sqrt(square), least)


def _on_law(counts: Sequence[FloatArray], law: FloatArray) -> FloatArray:
    """Return each batch's influence on a law, as far as the run has seen it."""
    used = min(max(count.size for count in counts), law.size)
    totals = np.array([[count.sum()] for count in counts])
    rows = np.array([np.pad(count[:used], (0, max(used - count.size, 0))) for count in counts])
    return np.asarray((rows - totals * law[:used]) / np.maximum(totals.sum() - totals, 1e-300))


def part_errors(influence: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each row's standard error, and the correlation between its neighbouring parts."""
    centred = influence - influence.mean(axis=1, keepdims=True)
    noise = (1e-13 * values) ** 2 + np.finfo(np.float64).tiny  # Rounding has no correlation.
    lagged = (centred[:, 1:] * centred[:, :-1]).sum(axis=1)
    correlation = lagged / ((centred**2).sum(axis=1) + PARTS * noise)
    batches = centred.reshape(len(centred), BATCHES, PARTS_PER_BATCH).sum(axis=2)
    # Batches correlate about a quarter as much as parts, with a neighbour on either side.
    widening = 1 + 2 * np.maximum(correlation, 0) / PARTS_PER_BATCH
    variance = (batches**2).sum(axis=1) * BATCHES / (BATCHES - 1) * widening
    return STUDENT * np.sqrt(variance), correlation
