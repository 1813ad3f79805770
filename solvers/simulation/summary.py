"""Measure a run, and turn its sums and histograms into the steady-state metrics."""

from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from solvers.model.metrics.base import METRICS, UNSEEN
from solvers.model.queue import Power
from solvers.simulation.quantiles import add_quantile
from solvers.simulation.recorder import MAX_LISTED_RUN, Histograms, Recorder, new_tallies
from solvers.simulation.records import Records
from solvers.simulation.statistics import BATCHES, PARTS, Findings, in_parts, warm_up_size

MOST_WARM_UP_ROUNDS = 200


@dataclass(frozen=True, slots=True)
class Measurement:
    parts: Records
    batches: list[Histograms]

    def by_batch(self, field: str) -> list[float]:
        totals: list[float] = self.parts[field].reshape(BATCHES, -1).sum(axis=1).tolist()
        return totals


def warm_up(run: Recorder, packets: int) -> None:
    """Discard a tenth of the run's length, and more while a long buffer is still filling."""
    stale = 0.0  # Packets that came while it was filling and have yet to leave.
    for earlier_rounds in range(MOST_WARM_UP_ROUNDS):
        peak, tally = int(run.state["peak"]), new_tallies()
        run.offer(warm_up_size(packets) // 2, tally)
        stale -= tally["served"][0] + tally["removed"][0]
        if run.state["peak"] > peak:
            stale = run.state["present"]
        if earlier_rounds and (stale <= 0 or tally["busy_periods"][0]):
            break
    run.forget(tally)


def measure(run: Recorder, packets: int, *, drain: bool = False) -> Measurement:
    parts, batches = new_tallies(PARTS), []
    for is_last in in_parts(packets, parts, run.offer):
        if drain and is_last:
            run.drain(parts[-1:])
        batches.append(run.take_histograms())
    return Measurement(parts, batches)


def summarise(
    run: Recorder,
    measured: Measurement,
    capacity: int | None,
    power: Power | None,
    *,
    on_link: bool = False,
) -> Findings:
    findings = Findings()
    parts = {name: measured.parts[name] for name in measured.parts.dtype.names or ()}
    parts["lost"] = parts["dropped"] + parts["overflowed"] + parts["removed"]
    constants = {name: run.rules[name] for name in ("level_shift", "sojourn_shift")}
    constants |= {f"power.{key}": value for key, value in asdict(power or Power()).items()}
    given = [metric for metric in METRICS.values() if power or not metric.needs_power]
    given = [metric for metric in given if on_link or not metric.needs_tcp]
    findings.add_scalars(parts, given, constants)
    totals = {name: float(part.sum()) for name, part in parts.items()}
    _add_laws(findings, measured, totals, capacity)
    _add_quantiles(findings, run, measured, totals["served"])
    return findings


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


def _add_quantiles(findings: Findings, run: Recorder, measured: Measurement, served: float) -> None:
    if not served:
        for metric in run.quantiles:
            findings.put(metric.name, None, None)
        return
    low, (rows, width) = measured.batches[-1].low_bin, measured.batches[-1].delays.shape
    counts = np.zeros((rows, BATCHES, 1 + width))  # The first column is for no delay at all.
    for number, batch in enumerate(measured.batches):
        counts[:, number, 1 + batch.low_bin - low :][:, : batch.delays.shape[1]] = batch.delays
    counts[1:, :, 0] = counts[0].sum(axis=1) - counts[1:].sum(axis=2)
    edges = run.bin_edges(low, low + width - 1)

    def value_at(row: int, column: int, depth: float) -> tuple[float, float]:
        if column == 0:
            return 0.0, 0.0
        atom, lead = run.atoms[row, low + column - 1]
        if 2 * lead > counts[row, :, column].sum():
            return float(f"{atom:.12g}"), 0.0
        span = float(edges[column] - edges[column - 1])
        return float(edges[column - 1]) + depth * span, span / 2

    for metric in run.quantiles:
        name, row = metric.name, int(metric.kind == "wait")
        add_quantile(findings, metric, counts[row], partial(value_at, row))
        if name in findings.rare:
            continue
        if served * (1 - (metric.quantile or 0)) < BATCHES:
            findings.rare.append(name)
        elif "mean_sojourn" in findings.correlated:
            findings.correlated.append(name)
