"""Transient metrics by independent replications, and the law of a steady-state busy period."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.random import Generator

from solvers.base.arrays import FloatArray, IntArray
from solvers.base.errors import LimitError, ModelError
from solvers.model.metrics.base import METRICS, UNSEEN, basic_metrics
from solvers.model.policy import Policy
from solvers.model.queue import Queue, Transient
from solvers.simulation.driver import NO_LIMIT, Run
from solvers.simulation.recorder import MAX_PRESENT, new_tallies
from solvers.simulation.statistics import Findings, shares
from solvers.simulation.summary import Measurement
from solvers.simulation.traffic import CHUNK, draw_services, drawn_packets

FEWEST_REPLICATIONS, MOST_REPLICATIONS = 100, 200_000
REPLICATION_COST = 100  # Starting one counts as this many packets of the budget.
MAX_PROBABILITIES = 1_000_000  # Times × levels.
Chances = tuple[FloatArray, FloatArray]  # With their standard errors.


def probe_times(queue: Queue, transient: Transient) -> list[float]:
    """Check `transient` against the queue, and return its distinct times in rising order."""
    if transient.initial > (most := queue.capacity or MAX_PRESENT):
        raise ModelError(
            f"is {transient.initial}, but at most {most:,} packets fit. Lower it.",
            "transient.initial",
        )
    times = sorted(set(transient.times or ()))
    if len(times) * (levels := max(queue.capacity or 256, transient.initial)) > MAX_PROBABILITIES:
        raise LimitError(
            f"{len(times):,} times by {levels:,} levels is past the simulator's limit of "
            f"{MAX_PROBABILITIES:,} probabilities. Ask for fewer times.",
            "transient.times",
        )
    return times


def at_one_time(asked: Iterable[str], over_time: str) -> dict[str, float]:
    """Return the time of each metric asked for that is one entry of the list `over_time`."""
    metrics = (METRICS[name] for name in basic_metrics(asked))
    return {each.name: each.at_time or 0.0 for each in metrics if each.over_time == over_time}


def add_busy_period(
    findings: Findings,
    measured: Measurement,
    capacity: int | None,
    probes: Sequence[float],
    times: Sequence[float] | None,
    single: Mapping[str, float],
) -> None:
    """Add the two lists at any `times`, and the chance at each `single` time, by its name."""
    periods = measured.by_batch("busy_periods")

    def counts_at(moments: Sequence[float]) -> list[FloatArray]:
        return [batch.levels[2:][np.searchsorted(probes, moments)] for batch in measured.batches]

    def add(name: str, tables: list[FloatArray], width: int) -> None:
        if "mean_busy_period" in findings.rare:
            findings.rare.append(name)
        if not any(periods):
            findings.put(name, None, None)
            return
        figures = shares(tables, periods, width, UNSEEN / sum(periods))
        law, errors = ((each[0] if name in single else each).tolist() for each in figures)
        findings.put(name, law, errors)

    if times is not None:
        counts = counts_at(times)
        add("busy_period_exceeds", [count.sum(axis=1) for count in counts], len(times))
        add("busy_distribution_at", counts, capacity + 1 if capacity else counts[-1].shape[1])
    for name, time in single.items():
        add(name, [count.sum(axis=1) for count in counts_at([time])], 1)


def add_distributions(
    findings: Findings,
    queue: Queue,
    policy: Policy,
    transient: Transient,
    packets: int,
    random: Generator,
) -> None:
    """Add `distribution_at` and `no_overflow_by`, from replications of about `packets` in all."""
    if (least := _least_packets(queue, transient)) > packets:
        findings.warnings.append(
            "distribution_at and no_overflow_by are left out: reaching the last time "
            f"{FEWEST_REPLICATIONS} times takes {least:,} packets."
        )
        return
    laws, unfilled = _replicate(queue, policy, transient, packets, random)
    for name, (chances, errors) in (("distribution_at", laws), ("no_overflow_by", unfilled)):
        findings.put(name, chances.tolist(), errors.tolist())


def add_no_overflow(
    findings: Findings,
    name: str,
    queue: Queue,
    policy: Policy,
    start: Transient,
    highest: float,
    packets: int,
    random: Generator,
) -> None:
    """Add the chance that the buffer has not filled by the one time of `start`."""
    capacity, initial = queue.capacity, start.initial
    if capacity is None or initial == capacity or initial <= highest < capacity:
        findings.settle(name, float(initial != capacity))
    elif (least := _least_packets(queue, start)) > packets:
        findings.warnings.append(
            f"{name} is left out: reaching its time {FEWEST_REPLICATIONS} times takes "
            f"{least:,} packets. Simulate more packets, or solve it exactly."
        )
    else:
        chances, errors = _replicate(queue, policy, start, packets, random)[1]
        findings.put(name, float(chances[0]), float(errors[0]))


def _packets_to_reach(queue: Queue, transient: Transient) -> float:
    return queue.arrivals.packet_rate * max(transient.times or ()) + transient.initial


def _least_packets(queue: Queue, transient: Transient) -> int:
    return math.ceil(FEWEST_REPLICATIONS * (_packets_to_reach(queue, transient) + REPLICATION_COST))


def _replicate(
    queue: Queue, policy: Policy, transient: Transient, packets: int, random: Generator
) -> tuple[Chances, Chances]:
    """Return by time the law of the number present, and the chance of no overflow yet."""
    times, probes = transient.times or (), probe_times(queue, transient)
    needed = _packets_to_reach(queue, transient)
    replications = min(int(packets / (needed + REPLICATION_COST)), MOST_REPLICATIONS)
    run = Run(queue.capacity, policy, random, queue.mean_completion, probes)
    filled_after, tally = np.empty(replications), new_tallies()
    for index in range(replications):
        _restart(run, queue, transient.initial, needed, random)
        run.offer(NO_LIMIT, tally)
        filled_after[index] = run.state["filled_after"]
    counts = run.take_histograms().levels[2:][np.searchsorted(probes, times)]
    if queue.capacity is not None:
        counts = np.pad(counts, ((0, 0), (0, queue.capacity + 1 - counts.shape[1])))
    unfilled = replications - np.sort(filled_after).searchsorted(times, "right")

    def chances(hits: FloatArray | IntArray) -> Chances:
        # Agresti and Coull's two extra hits and misses keep the error honest near 0 and 1.
        smoothed = (hits + 2) / (replications + 4)
        return hits / replications, np.sqrt(smoothed * (1 - smoothed) / replications)

    return chances(counts), chances(unfilled)


def add_time_to_overflow(
    findings: Findings,
    queue: Queue,
    policy: Policy,
    initial: int,
    highest: float,
    packets: int,
    random: Generator,
) -> None:
    """Add the mean time to overflow from `initial`, and from every start where affordable."""
    capacity = queue.capacity
    if capacity is None or initial == capacity or highest < capacity:
        findings.settle("mean_time_to_overflow", 0.0 if initial == capacity else math.inf)
        return
    run = Run(capacity, policy, random, queue.mean_completion)
    run.rules["stop_when_full"] = True
    if (found := _time_to_overflow(run, queue, initial, packets, random)) is None:
        findings.warnings.append(
            f"mean_time_to_overflow is left out: {packets:,} packets did not fill the buffer "
            f"{FEWEST_REPLICATIONS} times. Simulate more packets, or solve it exactly."
        )
        return
    findings.put("mean_time_to_overflow", *found)
    means, errors = [], []
    for start in range(capacity):
        if (found := _time_to_overflow(run, queue, start, packets // capacity, random)) is None:
            findings.warnings.append(
                "mean_time_to_overflow_from is left out: it needs more packets."
            )
            return
        means.append(found[0])
        errors.append(found[1])
    findings.put("mean_time_to_overflow_from", means, errors)


def _time_to_overflow(
    run: Run, queue: Queue, initial: int, budget: int, random: Generator
) -> tuple[float, float] | None:
    """Return the mean and its error, or None if the budget does not pay for enough overflows."""
    samples: list[float] = []
    spent, tally = 0, new_tallies()
    while spent < budget and len(samples) < MOST_REPLICATIONS:
        _restart(run, queue, initial, spent / (len(samples) or 1), random)
        # The last replication may overrun: to cut it off would favour the short ones.
        spent += run.offer(budget, tally) + initial + REPLICATION_COST
        if math.isinf(filled_after := float(run.state["filled_after"])):
            return None
        samples.append(filled_after)
    if len(samples) < FEWEST_REPLICATIONS:
        return None
    return float(np.mean(samples)), float(np.std(samples, ddof=1)) / math.sqrt(len(samples))


def _restart(run: Run, queue: Queue, initial: int, needed: float, random: Generator) -> None:
    source = drawn_packets(queue, random, int(min(1.2 * needed + 64, CHUNK)))
    run.start(source, draw_services(queue, random, initial)[1] if initial else None)
