"""The exact metrics of one policy."""

from collections.abc import Sequence

from solvers.base.errors import AccuracyError, LimitError, UnsupportedError
from solvers.exact.infinite import any_solution
from solvers.model.metrics.base import METRICS, Solved, Value
from solvers.model.policy import Policy
from solvers.model.queue import Queue, Transient


def solve(
    queue: Queue, policy: Policy, metrics: Sequence[str], transient: Transient | None = None
) -> dict[str, Value]:
    """Return the named metrics. None is an undefined value, and `math.inf` an infinite one."""
    names = [METRICS.find(name).name for name in metrics]
    solution = any_solution(queue, policy, names, transient or Transient())
    return {name: solution.value(name) for name in names}


def solve_available(
    queue: Queue, policy: Policy, transient: Transient | None = None, needed: Sequence[str] = ()
) -> Solved:
    """Return those `needed` and every other metric that is cheap, and why the rest are left out."""
    transient = transient or Transient()
    names = [
        name
        for name, metric in METRICS.items()
        if (transient.times is not None or metric.computation != "transient")
        and (queue.power is not None or not metric.needs_power)
        and (queue.capacity is not None or metric.computation != "overflow_time")
    ]
    solution = any_solution(queue, policy, names, transient)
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
    if costly := [name for name in needed if name not in values]:
        values |= solve(queue, policy, costly, transient)
    return values, {name: why for name, why in left_out.items() if name not in values}
