"""Send drawn or traced packets through a port, and estimate the metrics of the queue."""

from dataclasses import replace

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.model.durations import Duration
from solvers.model.framing import NO_FRAMING, Framing
from solvers.model.metrics.base import Estimate
from solvers.model.policy import Policy
from solvers.model.port_queue import PortQueue
from solvers.model.queue import Power, Queue
from solvers.packets.driver import PortRun
from solvers.simulation import checks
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
) -> Estimate:
    """Estimate the steady state under the queue's traffic, whatever its capacity.

    A packet's length is its service time times `bytes_per_time`. Where the queue's service times
    include a `framing`, `bare_service` is their law without it.
    """
    check_run(packets, seed)
    checks.require_affordable(queue, Policy(), packets)
    traffic, server = np.random.default_rng(seed).spawn(2)
    drawn = drawn_packets(replace(queue, service=bare_service or queue.service), traffic)
    # A repair holds the link as more bytes would.
    frames = ((each.gaps, _rounded(each.completions * bytes_per_time)) for each in drawn)
    mean_size = queue.mean_completion * bytes_per_time
    run = PortRun(
        port, frames, server, bytes_per_time=bytes_per_time, framing=framing, mean_size=mean_size
    )
    warm_up(run, packets)
    findings = _findings(run, port, measured := measure(run, packets), queue.power)
    served, duration = (float(measured.parts[field].sum()) for field in ("served", "time"))
    checks.account_for_tails(findings, queue, Policy(), unbounded=False, served=served)
    checks.warn_of_slow_phases(findings, queue, duration)
    return findings.estimate(packets)


def replay_port(
    times: FloatArray,
    lengths: FloatArray,
    port: PortQueue,
    *,
    bytes_per_time: float,
    seed: int,
    framing: Framing = NO_FRAMING,
) -> Estimate:
    """Run a trace through the port: from empty, counting every packet, until it has drained."""
    times, lengths = checked_trace(times, lengths)
    check_run(times.size, seed)
    frames = ((gaps, _rounded(part)) for gaps, part in trace_chunks(times, lengths))
    mean_size, random = framing.size(lengths.mean()), np.random.default_rng(seed)
    run = PortRun(
        port, frames, random, bytes_per_time=bytes_per_time, framing=framing, mean_size=mean_size
    )
    run.rules["sojourn_shift"] = mean_service = mean_size / bytes_per_time
    run.rules["tie"] = ARRIVAL_TIE * mean_service
    findings = _findings(run, port, measure(run, times.size, drain=True), None)
    return findings.estimate(times.size, TRACE_ADVICE)


def _rounded(lengths: FloatArray) -> FloatArray:
    return np.rint(lengths * BYTE_PARTS) / BYTE_PARTS


def _findings(
    run: PortRun, port: PortQueue, measured: Measurement, power: Power | None
) -> Findings:
    fifo = port.discipline.as_fifo(None)
    capacity = fifo.places + 1 if fifo and fifo.places < MAX_PRESENT else None
    findings = summarise(run, measured, capacity, power)
    possible = {"dropped": port.discipline.is_random, "removed": False, "wakeups": False}
    checks.settle_impossible(findings, possible)
    return findings
