"""What follows from a model before it is simulated: refusals, exact zeros and heavy tails."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from solvers.base.arrays import FloatArray
from solvers.base.errors import LimitError, ModelError, UnstableQueueError
from solvers.model.durations import Deterministic, Duration, Exponential
from solvers.model.metrics.base import METRICS, RUN_COMPUTATIONS
from solvers.model.policy import AdaptiveRenovation, Policy
from solvers.model.queue import Queue
from solvers.simulation.driver import TIME_TOLERANCE
from solvers.simulation.recorder import MAX_PRESENT
from solvers.simulation.statistics import PARTS, Findings
from solvers.simulation.traffic import CHUNK, draw_services, phase_moves

MAX_SIDE_EVENTS = 2e10  # Vacations, repairs and phase changes in one run: some ten minutes.


def highest_level(capacity: int | None, policy: Policy, batch: tuple[float, ...]) -> float:
    """Return the most packets that the system can come to hold. Refuse a hopeless threshold."""
    dropping, idle = policy.dropping, policy.idle
    if idle.threshold > (capacity or MAX_PRESENT):
        raise ModelError(
            f"is {idle.threshold}, but at most {capacity or MAX_PRESENT:,} packets fit, so the "
            "server would never wake. Lower it.",
            "policy.idle.threshold",
        )
    drop = _drop_table(capacity, policy, len(batch))
    closed = np.flatnonzero(drop == 1)
    jumps = [size for size, share in enumerate(batch, 1) if share]
    if dropping.applies_to == "packet":
        jumps = [1]
    if idle.kind in ("n_policy", "multiple_vacation"):
        limited = idle.visit.gated or idle.visit.max_packets or idle.visit.max_time
        _require_wakeup(drop, [1] if limited else jumps, idle.threshold)
    highest = float(capacity or math.inf)
    if drop[0] == 1:
        return 0
    if dropping.decided == "at_service_start":  # A service may admit any number.
        first_block = int(closed[0]) if closed.size else drop.size
        if (drop[1 : first_block + jumps[-1]] < 1).any() or drop.size == 1:
            return highest
    # Services pass through every lower level, so only a stretch as long as a batch can block.
    starts = closed[: max(closed.size - jumps[-1] + 1, 0)]
    blocks = starts[closed[jumps[-1] - 1 :] - starts == jumps[-1] - 1]
    return min(highest, int(blocks[0]) + jumps[-1] - 1) if blocks.size else highest


def require_capacity(capacity: int | None) -> None:
    if capacity is not None and capacity > MAX_PRESENT:
        raise LimitError(
            f'must be at most {MAX_PRESENT:,} for a simulation, got {capacity:,}. Use "inf" for '
            "a buffer that never fills.",
            "queue.capacity",
        )


def require_stable(queue: Queue, policy: Policy, random: Generator) -> None:
    """Refuse a queue that gains packets faster than it sheds them when it is long."""
    renovation, idle = policy.renovation, policy.idle
    if isinstance(renovation, AdaptiveRenovation):
        return
    leaving = 1 + (sum(j * share for j, share in enumerate(renovation.q)) if renovation else 0)
    pause = sum(law.mean for law in (idle.closedown, idle.vacation, idle.setup) if law)
    time_per_service = queue.mean_completion + pause / _services_per_visit(queue, policy, random)
    admitted = queue.arrivals.packet_rate * (1 - _drop_table(None, policy, 1)[-1])
    if (load := admitted * time_per_service / leaving) >= 1 - 1e-12:
        raise UnstableQueueError(
            f"is infinite, but the load on a long queue is {load:.6g}, so it grows for ever. "
            "Bring the load under 1, or give a finite capacity.",
            "queue.capacity",
        )


def require_affordable(queue: Queue, policy: Policy, packets: int) -> None:
    """Refuse a run that would spend hours on events other than packets."""
    arrivals, duration = queue.arrivals, packets / queue.arrivals.packet_rate
    silent = phase_moves(arrivals)[:, : arrivals.phases].sum(axis=1)
    events = float(silent @ arrivals.phase_law) * duration
    if queue.breakdowns:
        events += packets * queue.breakdowns.rate * queue.service.mean
    require_few_events(events + vacations_in(duration, policy))


def vacations_in(duration: float, policy: Policy) -> float:
    """Return at most how many vacations must be drawn one by one in that time."""
    law = policy.idle.vacation
    if law is None or isinstance(law, Exponential | Deterministic):
        return 0.0
    return duration / law.mean if policy.idle.kind == "multiple_vacation" else 0.0


def require_few_events(events: float) -> None:
    if events > MAX_SIDE_EVENTS:
        raise LimitError(
            f"this run would take about {events:.2g} vacations, repairs and phase changes, and "
            f"the limit is {MAX_SIDE_EVENTS:.0e}. Simulate fewer packets, or solve it exactly."
        )


def settle_zeros(findings: Findings, capacity: int | None, policy: Policy, highest: float) -> None:
    """Mark as exact the zeros that the model guarantees, unlike those that were not seen."""
    drop = _drop_table(capacity, policy, 1)
    drops, overflows = bool(drop[: int(min(highest, drop.size)) + 1].any()), highest == capacity
    removes = policy.renovation is not None and highest > 1
    always_on = policy.idle.kind == "always_on"
    waits = highest > 1 or not always_on or policy.idle.closedown is not None
    loses = drops or overflows or removes
    possible = {"dropped": drops, "overflowed": overflows, "removed": removes, "delayed": waits}
    possible |= {"lost": loses, "runs": loses, "wakeups": not always_on}
    settle_impossible(findings, possible)


def settle_impossible(findings: Findings, possible: Mapping[str, bool]) -> None:
    """Mark as exact each metric that rests on a count of events which cannot happen."""
    for name, value in findings.metrics.items():
        metric = METRICS[name]
        events = metric.simulated.events if metric.simulated else ""
        events = "delayed" if metric.quantile and metric.kind == "wait" else events
        if not possible.get("runs" if metric.computation in RUN_COMPUTATIONS else events, True):
            findings.settle(name, value if isinstance(value, float) else None)


def account_for_tails(
    findings: Findings, queue: Queue, policy: Policy, *, unbounded: bool, served: float
) -> None:
    """Report as infinite what is infinite, and warn where a tail makes the errors unreliable."""
    idle, repairs = policy.idle, queue.breakdowns
    named = {"service": queue.service, "vacation": idle.vacation, "setup": idle.setup}
    named |= {
        "closedown": idle.closedown,
        "repair": repairs.repair if repairs and repairs.rate else None,
    }
    laws = {name: law for name, law in named.items() if law is not None}
    # Between services the current level decides, so a closed level may stop what they let pass.
    between = replace(policy, dropping=replace(policy.dropping, decided="at_arrival"))
    piles_up = unbounded and math.isinf(highest_level(None, between, queue.arrivals.batch))
    for key, law in laws.items() if served else ():
        orders = _moments_needed(policy, unbounded if key in ("service", "repair") else piles_up)
        infinite = [name for name, order in orders.items() if math.isinf(law.moment(order))]
        for name in infinite:
            findings.settle(name, math.inf)
        wild = [
            name
            for name, order in orders.items()
            if name not in infinite and _is_wild(law, order, served)
        ]
        if infinite:
            findings.warnings.append(
                f"The tail of the {key} time makes {', '.join(infinite)} infinite."
            )
        if _is_wild(law, 1, served):
            wild = ["every metric"]
        if wild:
            findings.warnings.append(
                f"The {key} time has so heavy a tail that a run of this length tends to miss its "
                f"effect. The variance is infinite or too large, and the error understated, for "
                f"{', '.join(wild)}. Prefer the exact solver."
            )


def warn_of_slow_phases(findings: Findings, queue: Queue, duration: float) -> None:
    """Warn of phases too slow for the run: one that never comes leaves no trace in the batches."""
    phases = queue.arrivals.phases
    if phases > 1:
        moves = phase_moves(queue.arrivals)
        generator = moves[:, :phases] + moves[:, phases:]
        np.fill_diagonal(generator, 0)
        leaving = generator.sum(axis=1)
        relaxation = np.sort(np.linalg.eigvals(np.diag(leaving) - generator).real)[1]
        if duration * min(relaxation, (leaving * queue.arrivals.phase_law).min()) < PARTS:
            findings.warnings.append(
                "Some arrival phase comes too seldom in a run of this length, so every error may "
                "be understated. Simulate more packets."
            )


def _moments_needed(policy: Policy, unbounded: bool) -> dict[str, int]:
    """Return the moment of a duration that each metric needs. Its error needs twice that."""
    long_waits = unbounded and not isinstance(policy.renovation, AdaptiveRenovation)
    return {
        name: metric.moments[unbounded if metric.computation == "steady_state" else long_waits]
        for name, metric in METRICS.items()
        if metric.moments
    }


def _is_wild(law: Duration, order: int, samples: float) -> bool:
    """Whether that many samples would miss the law's moment of this order by over a tenth."""
    return law.moment(2 * order) / law.moment(order) ** 2 > max(samples / 100, 100)


def _drop_table(capacity: int | None, policy: Policy, margin: int) -> FloatArray:
    """Return d for the levels under the capacity, up to where it has long stopped changing."""
    size = min(policy.dropping.constant_from + margin + 1, capacity or math.inf)
    if size > MAX_PRESENT + margin + 1:
        raise LimitError(
            f"still changes at {policy.dropping.constant_from:,} packets, and the simulator holds "
            f"at most {MAX_PRESENT:,}. Lower its thresholds, or give a finite capacity.",
            "policy.dropping",
        )
    return policy.dropping.table(int(size))


def _require_wakeup(drop: FloatArray, jumps: list[int], threshold: int) -> None:
    if drop[:threshold].max() < 1:
        return
    reached = np.zeros(threshold + jumps[-1], dtype=np.bool_)
    reached[0] = True
    for level in range(threshold):
        if reached[level] and drop[min(level, drop.size - 1)] == 1:
            raise ModelError(
                f"is {threshold}, but every arrival is dropped once {level} packets wait, so the "
                "server would never wake. Lower it, or drop less.",
                "policy.idle.threshold",
            )
        for jump in jumps if reached[level] else ():
            reached[level + jump] = True


def _services_per_visit(queue: Queue, policy: Policy, random: Generator) -> float:
    """Return the mean number of services in a visit to a long queue."""
    visit = policy.idle.visit
    if visit.max_time is None:
        return visit.max_packets or math.inf
    limit = visit.max_time * (1 - TIME_TOLERANCE)
    if limit > 100 * queue.mean_completion:  # Sampling would tell less than the mean does.
        return math.ceil(limit / queue.mean_completion)
    ends = np.cumsum(draw_services(queue, random, 16 * CHUNK)[1])
    starts = ends[: max(ends.size // 2, 1)]
    return float(np.mean(ends.searchsorted(starts + limit) - np.arange(starts.size)))
