"""Measure a run, and turn its sums and histograms into the steady-state metrics."""

import math
from dataclasses import dataclass

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.model.queue import Power
from solvers.simulation.driver import MAX_LISTED_RUN, Histograms, Run, new_tallies
from solvers.simulation.records import Records
from solvers.simulation.statistics import (
    BATCHES,
    PARTS,
    QUANTILES,
    UNSEEN,
    Findings,
    Formula,
    Sums,
    part_sizes,
    quantile,
    ratio_of,
    spread_of,
)

LOSSES = ("loss_ratio", "early_drop_ratio", "overflow_ratio", "renovation_ratio")


@dataclass(frozen=True, slots=True)
class Measurement:
    parts: Records
    batches: list[Histograms]

    def by_batch(self, field: str) -> list[float]:
        totals: list[float] = self.parts[field].reshape(BATCHES, -1).sum(axis=1).tolist()
        return totals


def measure(run: Run, packets: int, *, drain: bool = False) -> Measurement:
    parts, batches, index = new_tallies(PARTS), [], 0
    for sizes in part_sizes(packets).tolist():
        for size in sizes:
            run.offer(size, parts[index : index + 1])
            index += 1
        if drain and index == PARTS:
            run.drain(parts[-1:])
        batches.append(run.take_histograms())
    return Measurement(parts, batches)


def summarise(
    run: Run, measured: Measurement, capacity: int | None, power: Power | None
) -> Findings:
    findings = Findings()
    parts = {name: measured.parts[name] for name in measured.parts.dtype.names or ()}
    parts["lost"] = parts["dropped"] + parts["overflowed"] + parts["removed"]
    findings.add_scalars(parts, _formulas(run, power))
    totals = {name: float(part.sum()) for name, part in parts.items()}
    _doubt_zeros(findings, totals)
    _add_laws(findings, measured, totals, capacity)
    _add_quantiles(findings, run, measured, totals["served"])
    return findings


def _formulas(run: Run, power: Power | None) -> dict[str, tuple[Formula, str]]:
    def burst_ratio(sums: Sums) -> FloatArray:
        return sums["run_length"] / sums["runs"] * (1 - sums["lost"] / sums["offered"])

    level_shift, sojourn_shift = run.rules["level_shift"], run.rules["sojourn_shift"]
    formulas = {
        "loss_ratio": ratio_of("lost", "offered", "lost"),
        "early_drop_ratio": ratio_of("dropped", "offered", "dropped"),
        "overflow_ratio": ratio_of("overflowed", "offered", "overflowed"),
        "renovation_ratio": ratio_of("removed", "offered", "removed"),
        "mean_in_system": ratio_of("level", "time", "served"),
        "std_in_system": spread_of("level", "level_square", "time", level_shift, "served"),
        "mean_queue_length": ratio_of("waiting", "time", "delayed"),
        "throughput": ratio_of("served", "time", "served"),
        "utilization": ratio_of("work_time", "time", "served"),
        "mean_busy_period": ratio_of("busy_time", "busy_periods", "busy_periods"),
        "sleep_fraction": ratio_of("sleep_time", "time", "wakeups"),
        "wakeup_rate": ratio_of("wakeups", "time", "wakeups"),
        "mean_wait": ratio_of("wait", "served", "delayed"),
        "mean_sojourn": ratio_of("sojourn", "served", "served"),
        "std_sojourn": spread_of("sojourn", "sojourn_square", "served", sojourn_shift, "served"),
        "mean_loss_run": ratio_of("run_length", "runs", "runs"),
        "burst_ratio": (burst_ratio, "runs"),
        "std_loss_run": spread_of("run_length", "run_square", "runs", 0.0, "runs"),
    }
    if power is not None:
        formulas["mean_power"] = (lambda sums: _energy(power, sums) / sums["time"]), "offered"
    return formulas


def _energy(power: Power, sums: Sums) -> FloatArray:
    idle_time = sums["time"] - sums["work_time"] - sums["sleep_time"] - sums["setup_time"]
    return (
        power.busy * sums["work_time"]
        + power.idle * np.maximum(idle_time, 0)
        + power.sleep * sums["sleep_time"]
        + power.setup * sums["setup_time"]
        + power.wakeup_energy * sums["wakeups"]
    )


def _doubt_zeros(findings: Findings, totals: dict[str, float]) -> None:
    """Give a zero the error of three events that were due but not seen."""
    share, time = UNSEEN / totals["offered"], totals["time"] or math.inf
    served = max(totals["served"], 1)
    sojourn = totals["sojourn"] / served
    unseen = dict.fromkeys((*LOSSES, "sleep_fraction", "utilization", "mean_in_system"), share) | {
        "std_in_system": math.sqrt(share),
        "throughput": UNSEEN / time,
        "wakeup_rate": UNSEEN / time,
        "mean_queue_length": UNSEEN * sojourn / time,
        "mean_wait": UNSEEN * sojourn / served,
        "std_loss_run": math.sqrt(UNSEEN / max(totals["runs"], 1)),
    }
    for name, error in unseen.items():
        if findings.metrics[name] == 0:
            findings.stderr[name] = error


def _add_laws(
    findings: Findings, measured: Measurement, totals: dict[str, float], capacity: int | None
) -> None:
    batches = measured.batches
    size = batches[-1].levels.shape[1] if capacity is None else capacity + 1
    # A level that was not seen would have lasted about as long as one that was.
    occupied = min(totals["level"] / (totals["time"] or 1), 1)
    longest = batches[-1].runs.size
    least = UNSEEN * (occupied or 1) / (totals["served"] or totals["offered"])
    findings.add_law("distribution", [batch.levels[0] for batch in batches], size, least)
    findings.add_law("departure_distribution", [batch.levels[1] for batch in batches], size - 1)
    runs = [batch.runs for batch in batches]
    findings.add_law("loss_run_distribution", runs, min(longest, MAX_LISTED_RUN))
    if "mean_loss_run" in findings.rare:
        findings.rare.append("loss_run_distribution")
    if longest > MAX_LISTED_RUN:
        findings.warnings.append(
            f"loss_run_distribution leaves out the runs of more than {MAX_LISTED_RUN:,} packets."
        )


def _add_quantiles(findings: Findings, run: Run, measured: Measurement, served: float) -> None:
    if not served:
        for name in QUANTILES:
            findings.put(name, None, None)
        return
    low, width = measured.batches[-1].low_bin, measured.batches[-1].sojourns.size
    counts = np.zeros((BATCHES, width))
    for row, batch in zip(counts, measured.batches, strict=True):
        row[batch.low_bin - low :][: batch.sojourns.size] = batch.sojourns
    edges = run.bin_edges(low, low + width - 1)

    def value_at(index: int, depth: float) -> tuple[float, float]:
        atom, lead = run.atoms[low + index]
        if 2 * lead > counts[:, index].sum():
            return float(f"{atom:.12g}"), 0.0
        span = float(edges[index + 1] - edges[index])
        return float(edges[index]) + depth * span, span / 2

    for name, share in QUANTILES.items():
        value, error = quantile(counts, share, value_at)
        known = math.isfinite(value)
        findings.put(
            name, value if known else None, error if math.isfinite(error) and known else None
        )
        if served * (1 - share) < BATCHES:
            findings.rare.append(name)
        elif "mean_sojourn" in findings.correlated:
            findings.correlated.append(name)
