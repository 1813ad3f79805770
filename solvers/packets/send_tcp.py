"""Run TCP flows through a port until they have settled, and estimate the metrics of the queue."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from solvers.base.arrays import FloatArray, FlowNumbers
from solvers.model.framing import NO_FRAMING, Framing
from solvers.model.metrics.base import Estimate
from solvers.model.port_queue import PortQueue
from solvers.model.tcp import RunLength, TcpFlows, require_few_tcp_events
from solvers.packets.driver import FrameChunks
from solvers.packets.send import port_findings, traced_frames
from solvers.packets.settling import settle
from solvers.packets.tcp_driver import TcpRun
from solvers.simulation.derived import add_derived
from solvers.simulation.quantiles import wanted_quantiles
from solvers.simulation.recorder import new_tallies
from solvers.simulation.statistics import PARTS, STUDENT, Influence, check_run
from solvers.simulation.summary import measure

MORE_PACKETS = "`aqmopt check` and `aqmopt simulate` take more --packets."
TOO_SHORT = (
    "The run is short for these flows, which cut their windows only {:.2g} times each, so every "
    "metric and every error is in doubt. "
) + MORE_PACKETS
NO_TCP_PASSES = "No TCP segment gets through this queue, so every metric tells only of retries."


@dataclass(frozen=True, slots=True, kw_only=True)
class TcpLink:
    """The flows, and the link that they share with any `others`: traffic that does not react."""

    tcp: TcpFlows
    bytes_per_time: float
    framing: Framing = NO_FRAMING
    others: Callable[[Generator], FrameChunks] | None = None  # It must never end.

    @property
    def packet_time(self) -> float:
        return self.framing.size(self.tcp.frame) / self.bytes_per_time


def simulate_tcp(
    link: TcpLink, port: PortQueue, length: RunLength, seed: int, asked: Collection[str] = ()
) -> Estimate:
    """Estimate the steady state. The packets that count are all that are offered to the port."""
    check_run(length.least, seed)
    require_few_tcp_events(length.least * (1 + port.discipline.pauses_in(link.packet_time)))
    run, cycles = _settled_run(link, port, length, seed, asked)
    packets = min(length.least, 16 * PARTS) if run.is_blocked else length.after(cycles)
    findings = port_findings(run, port, measure(run, packets), None, marks=link.tcp.ecn)
    findings.put("fairness", *_fairness(np.array(run.goodputs)))
    if run.is_blocked:
        findings.warnings.append(NO_TCP_PASSES)
    elif (cuts := run.flows["cuts"].mean()) < length.fewest_cuts:
        findings.warnings.append(TOO_SHORT.format(cuts))
    add_derived(findings, asked)
    return findings.estimate(packets, MORE_PACKETS)


def queue_over_time(
    link: TcpLink, port: PortQueue, length: RunLength, seed: int, samples: int
) -> tuple[FloatArray, FloatArray]:
    """Return some moments of a settled run, and the packets that wait at each.

    They span a few cycles of the flows.
    """
    run, cycles = _settled_run(link, port, length, seed)
    run.offer(min(3 * cycles, length.most), new_tallies())
    start, tally, seen = run.state["clock"], new_tallies(), np.zeros((2, samples))
    for sample in seen.T:
        run.offer(max(cycles // samples, 1), tally)
        sample[:] = run.state["clock"] - start, run.state["waiting"]
    return seen[0], seen[1]


def repeated_trace(
    times: FloatArray, lengths: FloatArray, flows: FlowNumbers | None, random: Generator
) -> FrameChunks:
    """Yield a trace over and over, from a moment chosen at random."""
    start = int(times.searchsorted(random.uniform(times[0], times[-1])))
    while True:
        parts = times[start:], lengths[start:], None if flows is None else flows[start:]
        chunks = traced_frames(*parts)
        gaps = (first := next(chunks))[0]
        gaps[0] = (times[-1] - times[0]) / (times.size - 1)
        yield first
        yield from chunks
        start = 0


def _settled_run(
    link: TcpLink, port: PortQueue, length: RunLength, seed: int, asked: Collection[str] = ()
) -> tuple[TcpRun, int]:
    """Return a run that is past its warm-up, and the packets that a few of its cycles took."""
    traffic, own = np.random.default_rng(seed).spawn(2)
    others = link.others(traffic) if link.others else None
    run = TcpRun(
        port, link.tcp, others, own, bytes_per_time=link.bytes_per_time, framing=link.framing
    )
    run.count_quantiles(wanted_quantiles(asked))
    return run, settle(run, link.tcp, length)


def _fairness(goodputs: FloatArray) -> tuple[float | None, float | None, Influence]:
    """Return Jain's index and its error by the jackknife, from a row for each batch."""
    totals = goodputs.sum(axis=0)
    shares = np.vstack([totals, totals - goodputs])
    with np.errstate(invalid="ignore"):
        indexes = shares.sum(axis=1) ** 2 / (totals.size * (shares**2).sum(axis=1))
    error = STUDENT * math.sqrt(len(goodputs) - 1) * float(indexes[1:].std())
    value = float(indexes[0]) if totals.any() else None
    return value, error if math.isfinite(error) else None, lambda: indexes[0] - indexes[1:]
