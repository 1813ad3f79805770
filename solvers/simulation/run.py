"""A packet-by-packet simulator of every model. It shares no mathematics with the solvers."""

import math
from dataclasses import replace

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.base.checks import require_positive, require_whole
from solvers.base.errors import InputError, ModelError
from solvers.model.device_red import DeviceRed
from solvers.model.metrics.base import Estimate
from solvers.model.policy import Policy
from solvers.model.queue import Power, Queue, Transient
from solvers.simulation import checks
from solvers.simulation.driver import Run, new_tallies
from solvers.simulation.statistics import check_run, warm_up_size
from solvers.simulation.summary import measure, summarise
from solvers.simulation.traffic import drawn_packets, traced_packets
from solvers.simulation.transient import (
    add_busy_period,
    add_distributions,
    add_time_to_overflow,
    probe_times,
)

MOST_WARM_UP_ROUNDS = 200
# In a trace, a departure this share of a mean service after an arrival is a tie, and goes first.
ARRIVAL_TIE = 1e-6


def simulate(
    queue: Queue,
    policy: Policy,
    *,
    packets: int,
    seed: int,
    transient: Transient | None = None,
    device: DeviceRed | None = None,
    bytes_per_time: float | None = None,
) -> Estimate:
    """Estimate the steady-state metrics from `packets` arrivals, after a warm-up.

    With `transient`, replications add the transient metrics, at up to three times as many
    packets again. A `device` replaces the policy's dropping and the queue's capacity; a
    packet's size is its service time times `bytes_per_time`.
    """
    check_run(packets, seed)
    if device is not None and transient is not None:
        raise ModelError("cannot be combined with a device. Leave one of them out.", "transient")
    probes = probe_times(queue, transient) if transient else []
    policy, capacity, highest = _prepare(
        queue.capacity, policy, queue.arrivals.batch, device, bytes_per_time
    )
    traffic, server, replications = np.random.default_rng(seed).spawn(3)
    checks.require_affordable(queue, policy, packets)
    unbounded = device is None and math.isinf(highest)
    if unbounded:
        checks.require_stable(queue, policy, replications)

    run = Run(None if device else capacity, policy, server, queue.mean_completion, probes)
    run.rules["probes_follow_busy_periods"] = bool(probes)
    if device is not None:
        run.fit(device, bytes_per_time or 1.0, queue.service.mean)
    run.start(drawn_packets(queue, traffic))
    _warm_up(run, packets)
    measured = measure(run, packets)

    findings = summarise(run, measured, capacity, queue.power)
    checks.settle_zeros(findings, capacity, policy, highest, device)
    served, duration = (float(measured.parts[field].sum()) for field in ("served", "time"))
    checks.account_for_tails(findings, queue, policy, unbounded=unbounded, served=served)
    checks.warn_of_slow_phases(findings, queue, duration)
    if transient is not None:
        if transient.times is not None:
            add_distributions(findings, queue, policy, transient, packets, replications)
            add_busy_period(findings, measured, capacity, transient.times)
        add_time_to_overflow(
            findings, queue, policy, transient.initial, highest, packets, replications
        )
    return findings.estimate(packets)


def replay(
    times: FloatArray,
    sizes: FloatArray,
    *,
    bytes_per_time: float,
    capacity: int | None,
    policy: Policy,
    seed: int,
    device: DeviceRed | None = None,
    power: Power | None = None,
) -> Estimate:
    """Run a trace through a link: from empty, counting every packet, until the queue has drained.

    The metrics are what happened to this trace. Their errors say how much they vary along it.
    """
    times, sizes = _checked_trace(times, sizes)
    check_run(times.size, seed)
    if capacity is not None:
        require_whole("capacity", capacity, 1)
    policy, capacity, highest = _prepare(capacity, policy, (1.0,), device, bytes_per_time)
    checks.require_few_events(checks.vacations_in(times[-1] - times[0], policy))
    mean_service = float(sizes.mean()) / bytes_per_time

    run = Run(None if device else capacity, policy, np.random.default_rng(seed), mean_service)
    run.rules["tie"], run.rules["sojourn_shift"] = ARRIVAL_TIE * mean_service, mean_service
    if device is not None:
        run.fit(device, bytes_per_time, mean_service)
    run.start(traced_packets(times, sizes, bytes_per_time))
    findings = summarise(run, measure(run, times.size, drain=True), capacity, power)
    checks.settle_zeros(findings, capacity, policy, highest, device)
    return findings.estimate(times.size, "The figures hold for this trace; a longer one says more.")


def _prepare(
    capacity: int | None,
    policy: Policy,
    batch: tuple[float, ...],
    device: DeviceRed | None,
    bytes_per_time: float | None,
) -> tuple[Policy, int | None, float]:
    """Return the policy and the capacity in force, and the most packets that can be present."""
    if bytes_per_time is not None:
        require_positive("bytes_per_time", bytes_per_time)
    if device is not None:
        checks.require_fitting_device(device, policy, bytes_per_time)
        policy = replace(policy, dropping=Policy().dropping)
        capacity = int(device.limit) + 1 if device.unit == "packets" else None
    checks.require_capacity(capacity)
    return policy, capacity, checks.highest_level(capacity, policy, batch)


def _warm_up(run: Run, packets: int) -> None:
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


def _checked_trace(times: FloatArray, sizes: FloatArray) -> tuple[FloatArray, FloatArray]:
    times, sizes = (np.asarray(values, dtype=np.float64) for values in (times, sizes))
    if times.ndim != 1 or times.shape != sizes.shape or times.size == 0:
        raise InputError(
            "a trace needs one size for each time and at least one packet, got times of shape "
            f"{times.shape} and sizes of shape {sizes.shape}."
        )
    if not (math.isfinite(times[-1] - times[0]) and (times[1:] >= times[:-1]).all()):
        raise InputError("must be finite and must never fall. Sort the trace by time.", "times")
    if not (sizes.min() >= 0 and 0 < sizes.max() < math.inf):
        raise InputError(
            f"must be finite, 0 or more and not all 0, got {sizes.min()} to {sizes.max()}.", "sizes"
        )
    return times, sizes
