"""A packet-by-packet simulator of every model. It shares no mathematics with the solvers."""

import math
from collections.abc import Collection

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.base.checks import require_positive, require_whole
from solvers.model.metrics.base import Estimate
from solvers.model.policy import Policy
from solvers.model.queue import Power, Queue, Transient
from solvers.simulation import checks
from solvers.simulation.derived import add_derived
from solvers.simulation.driver import Run
from solvers.simulation.quantiles import wanted_quantiles
from solvers.simulation.statistics import TRACE_ADVICE, check_run
from solvers.simulation.summary import measure, summarise, warm_up
from solvers.simulation.traffic import ARRIVAL_TIE, checked_trace, drawn_packets, traced_packets
from solvers.simulation.transient import (
    add_busy_period,
    add_distributions,
    add_no_overflow,
    add_time_to_overflow,
    at_one_time,
    probe_times,
)


def simulate(
    queue: Queue,
    policy: Policy,
    *,
    packets: int,
    seed: int,
    transient: Transient | None = None,
    asked: Collection[str] = (),
) -> Estimate:
    """Estimate the steady-state metrics from `packets` arrivals, after a warm-up.

    With `transient`, replications add the transient metrics, at up to three times as many
    packets again. Unlisted metrics are given if `asked` for; each chance of no overflow takes
    replications of its own.
    """
    check_run(packets, seed)
    start, lasting = transient or Transient(), at_one_time(asked, "busy_period_exceeds")
    probes = sorted({*(probe_times(queue, transient) if transient else ()), *lasting.values()})
    checks.require_capacity(capacity := queue.capacity)
    policy = policy.in_buffer(capacity)
    highest = checks.highest_level(capacity, policy, queue.arrivals.batch)
    traffic, server, replications = np.random.default_rng(seed).spawn(3)
    checks.require_affordable(queue, policy, packets)
    unbounded = math.isinf(highest)
    if unbounded:
        checks.require_stable(queue, policy, replications)

    run = Run(capacity, policy, server, queue.mean_completion, probes)
    run.rules["probes_follow_busy_periods"] = bool(probes)
    run.count_quantiles(wanted_quantiles(asked))
    run.start(drawn_packets(queue, traffic))
    warm_up(run, packets)
    measured = measure(run, packets)

    findings = summarise(run, measured, capacity, queue.power)
    checks.settle_zeros(findings, capacity, policy, highest)
    served, duration = (float(measured.parts[field].sum()) for field in ("served", "time"))
    checks.account_for_tails(findings, queue, policy, unbounded=unbounded, served=served)
    checks.warn_of_slow_phases(findings, queue, duration)
    if start.times is not None:
        add_distributions(findings, queue, policy, start, packets, replications)
    add_busy_period(findings, measured, capacity, probes, start.times, lasting)
    if transient is not None:
        add_time_to_overflow(findings, queue, policy, start.initial, highest, packets, replications)
    for name, time in at_one_time(asked, "no_overflow_by").items():
        own = np.random.default_rng(seed).spawn(4)[3]  # The same, whatever else is asked for.
        until = Transient(initial=start.initial, times=(time,))
        add_no_overflow(findings, name, queue, policy, until, highest, packets, own)
    add_derived(findings, asked)
    return findings.estimate(packets)


def replay(
    times: FloatArray,
    sizes: FloatArray,
    *,
    bytes_per_time: float,
    capacity: int | None,
    policy: Policy,
    seed: int,
    power: Power | None = None,
    asked: Collection[str] = (),
) -> Estimate:
    """Run a trace through a link: from empty, counting every packet, until the queue has drained.

    The metrics are what happened to this trace. Their errors say how much they vary along it.
    """
    times, sizes = checked_trace(times, sizes)
    check_run(times.size, seed)
    if capacity is not None:
        require_whole("capacity", capacity, 1)
    require_positive("bytes_per_time", bytes_per_time)
    checks.require_capacity(capacity)
    policy = policy.in_buffer(capacity)
    highest = checks.highest_level(capacity, policy, (1.0,))
    checks.require_few_events(checks.vacations_in(times[-1] - times[0], policy))
    mean_service = float(sizes.mean()) / bytes_per_time

    run = Run(capacity, policy, np.random.default_rng(seed), mean_service)
    run.rules["tie"], run.rules["sojourn_shift"] = ARRIVAL_TIE * mean_service, mean_service
    run.count_quantiles(wanted_quantiles(asked))
    run.start(traced_packets(times, sizes, bytes_per_time))
    findings = summarise(run, measure(run, times.size, drain=True), capacity, power)
    checks.settle_zeros(findings, capacity, policy, highest)
    add_derived(findings, asked)
    return findings.estimate(times.size, TRACE_ADVICE)
