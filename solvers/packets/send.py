"""Send drawn or traced packets through a port, and estimate the metrics of the queue."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from solvers.base.arrays import FloatArray, FlowNumbers
from solvers.model.durations import Duration
from solvers.model.framing import NO_FRAMING, Framing
from solvers.model.metrics.base import Estimate
from solvers.model.policy import Policy
from solvers.model.port_queue import PortQueue
from solvers.model.queue import Power, Queue
from solvers.packets.driver import FrameChunks, PortRun
from solvers.simulation import checks
from solvers.simulation.derived import add_derived
from solvers.simulation.quantiles import wanted_quantiles
from solvers.simulation.recorder import MAX_PRESENT
from solvers.simulation.statistics import TRACE_ADVICE, Findings, check_run
from solvers.simulation.summary import Measurement, measure, summarise, warm_up
from solvers.simulation.traffic import ARRIVAL_TIE, checked_trace, drawn_packets, trace_chunks

BYTE_PARTS = 1024  # Whole 1024ths of a byte add up without rounding.


def simulate_port(
    queue: Queue,
    port: PortQueue,
    *,
    bytes_per_time: float,
    packets: int,
    seed: int,
    framing: Framing = NO_FRAMING,
    bare_service: Duration | None = None,
    asked: Collection[str] = (),
) -> Estimate:
    """Estimate the steady state under the queue's traffic, whatever its capacity.

    A packet's length is its service time times `bytes_per_time`. Where the queue's service times
    include a `framing`, `bare_service` is their law without it.
    """
    check_run(packets, seed)
    checks.require_affordable(queue, Policy(), packets)
    traffic, server = np.random.default_rng(seed).spawn(2)
    frames = drawn_frames(queue, bare_service, bytes_per_time, traffic)
    mean_size = queue.mean_completion * bytes_per_time
    run = PortRun(
        port, frames, server, bytes_per_time=bytes_per_time, framing=framing, mean_size=mean_size
    )
    run.count_quantiles(wanted_quantiles(asked))
    warm_up(run, packets)
    findings = port_findings(run, port, measured := measure(run, packets), queue.power)
    served, duration = (float(measured.parts[field].sum()) for field in ("served", "time"))
    checks.account_for_tails(findings, queue, Policy(), unbounded=False, served=served)
    checks.warn_of_slow_phases(findings, queue, duration)
    add_derived(findings, asked)
    return findings.estimate(packets)


def replay_port(
    times: FloatArray,
    lengths: FloatArray,
    port: PortQueue,
    *,
    bytes_per_time: float,
    seed: int,
    framing: Framing = NO_FRAMING,
    flows: FlowNumbers | None = None,
    asked: Collection[str] = (),
) -> Estimate:
    """Run a trace through the port: from empty, counting every packet, until it has drained."""
    times, lengths = checked_trace(times, lengths)
    check_run(times.size, seed)
    frames = traced_frames(times, lengths, flows)
    mean_size, random = framing.size(lengths.mean()), np.random.default_rng(seed)
    run = PortRun(
        port, frames, random, bytes_per_time=bytes_per_time, framing=framing, mean_size=mean_size
    )
    run.rules["sojourn_shift"] = mean_service = mean_size / bytes_per_time
    run.rules["tie"] = ARRIVAL_TIE * mean_service
    run.count_quantiles(wanted_quantiles(asked))
    findings = port_findings(run, port, measure(run, times.size, drain=True), None)
    add_derived(findings, asked)
    return findings.estimate(times.size, TRACE_ADVICE)


def drawn_frames(
    queue: Queue, bare_service: Duration | None, bytes_per_time: float, random: Generator
) -> FrameChunks:
    """Yield the queue's traffic for ever, as one flow. A repair holds the link as bytes would."""
    for each in drawn_packets(replace(queue, service=bare_service or queue.service), random):
        yield each.gaps, _rounded(each.completions * bytes_per_time), None


def traced_frames(times: FloatArray, lengths: FloatArray, flows: FlowNumbers | None) -> FrameChunks:
    first = 0
    for gaps, part in trace_chunks(times, lengths):
        yield gaps, _rounded(part), None if flows is None else flows[first : first + gaps.size]
        first += gaps.size


def port_findings(
    run: PortRun,
    port: PortQueue,
    measured: Measurement,
    power: Power | None,
    *,
    marks: bool = False,
) -> Findings:
    """Return the metrics of a run. `marks` says whether any of its packets could take one."""
    discipline = port.discipline
    fifo = discipline.as_fifo(None)
    capacity = fifo.places + 1 if fifo and fifo.places < MAX_PRESENT else None
    findings = summarise(run, measured, capacity, power, on_link=True)
    events = {"dropped", "removed", "wakeups", "marked"}
    possible = discipline.possible_events - (set() if marks else {"marked"})
    checks.settle_impossible(findings, {event: event in possible for event in events})
    return findings


def _rounded(lengths: FloatArray) -> FloatArray:
    return np.rint(lengths * BYTE_PARTS) / BYTE_PARTS
