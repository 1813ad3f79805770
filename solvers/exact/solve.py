"""The exact metrics of one policy."""

from collections.abc import Sequence

from solvers.base.errors import AccuracyError, LimitError, UnsupportedError
from solvers.exact.fifo import FifoSolution
from solvers.exact.infinite import InfiniteSolution, any_solution
from solvers.exact.solution import FiniteSolution
from solvers.model.metrics.base import METRICS, Solved, Value, basic_metrics, refuse_tcp_metrics
from solvers.model.metrics.derived import derive, with_derived
from solvers.model.policy import Policy
from solvers.model.queue import Queue, Transient


def solve(
    queue: Queue,
    policy: Policy,
    metrics: Sequence[str],
    transient: Transient | None = None,
    packet_size: float | None = None,
) -> dict[str, Value]:
    """Return the named metrics. None is an undefined value, and `math.inf` an infinite one.

    A discipline that counts bytes needs the `packet_size` that all packets have.
    """
    names = [METRICS.find(name).name for name in metrics]
    refuse_tcp_metrics(names)
    basic = basic_metrics(names)
    solution = _solution(queue, policy, basic, transient or Transient(), packet_size)
    values = {name: solution.value(name) for name in basic}
    return {name: derive(name, values) for name in names}


def solve_available(
    queue: Queue,
    policy: Policy,
    transient: Transient | None = None,
    needed: Sequence[str] = (),
    packet_size: float | None = None,
    if_cheap: Sequence[str] = (),
) -> Solved:
    """Return those `needed` and every other metric that is cheap, and why the rest are left out.

    The others are the listed ones, and those named in `if_cheap`.
    """
    transient = transient or Transient()
    names = [
        name
        for name in basic_metrics([*METRICS, *needed, *if_cheap])
        if (metric := METRICS[name]).computation != "setting"
        and (transient.times is not None or metric.computation != "transient")
        and not metric.needs_tcp
        and (queue.power is not None or not metric.needs_power)
        and (queue.capacity is not None or metric.computation != "overflow_time")
    ]
    solution = _solution(queue, policy, names, transient, packet_size)
    values: dict[str, Value] = {}
    left_out: dict[str, str] = {}
    for name in names:
        metric = METRICS[name]
        if metric.computation == "transient" or (
            metric.computation == "steady_state" and (metric.scalar or queue.capacity is not None)
        ):
            values[name] = solution.value(name)
        elif metric.computation != "steady_state" and solution.is_costly(name):
            left_out[name] = "costly at this size, so computed only when asked for by name"
        else:
            try:
                values[name] = solution.value(name)
            except (UnsupportedError, LimitError, AccuracyError) as error:
                left_out[name] = error.reason
    refuse_tcp_metrics(needed)
    if costly := [name for name in basic_metrics(needed) if name not in values]:
        values |= solve(queue, policy, costly, transient, packet_size)
    return with_derived((values, left_out), needed)


def _solution(
    queue: Queue, policy: Policy, names: Sequence[str], start: Transient, packet_size: float | None
) -> FifoSolution | FiniteSolution | InfiniteSolution:
    if policy.discipline:
        return FifoSolution(queue, policy.discipline, names, start, packet_size)
    return any_solution(queue, policy, names, start)
