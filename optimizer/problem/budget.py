"""How long solving takes, in nominal seconds, and so how much a search may do.

The figures are rough fits to timings on one machine. They only share out effort. A clock would do
that better, but then the same seed would not give the same answer.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from optimizer.problem.problem import QueueProblem, is_always_on
from optimizer.space.ranges import Template
from solvers.model.families.base import default_family
from solvers.model.metrics.base import METRICS, basic_metrics
from solvers.model.policy import Idle, Policy
from solvers.model.queue import Queue
from solvers.vector.solve import fast_metrics

BUILD_SECONDS = 4e-5  # Of checking one policy with ranges and making its table.
STEP_SECONDS = 4e-9  # Of one step that a solver counts.
EXACT_FACTOR = 10  # An inversion to full accuracy takes about so many approximate ones.
SWARM_STEP_SECONDS = 6e-4
TRIAL_SECONDS = 0.012  # Of one of Optuna's suggestions.
INFINITE_SECONDS = 0.01  # Of the truncations and the closed tail of one infinite buffer.
USUAL_CAPACITY = 30
USUAL_BUDGET = 3.0
COSTLY_BUDGET = 14.0
COSTLY_LIST_BUDGET = 8.5  # A list has none of the jumps that make a few ranges hard.
LARGE_BUDGET = 22.0  # Size alone earns no more.
MOST_BUDGET = 60.0
# Off the solver's fast path: the fixed time of one policy, the further time at the usual
# capacity without and with renovation, and the power of the capacity by which that grows.
COMPUTATION_SECONDS = {
    "steady_state": (7e-4, 1.5e-4, 9e-4, 1.0),
    "mean_delay": (1e-4, 5e-5, 8e-4, 1.0),
    "mean_loss_run": (2e-4, 1e-4, 6e-4, 1.0),
    "delay_spread": (2e-4, 2e-4, 1e-3, 1.5),
    "loss_runs": (3e-4, 3e-4, 5e-3, 1.0),
    "overflow_time": (1e-4, 1e-4, 3e-4, 1.0),
    "overflow_chance": (3e-3, 4e-3, 1e-2, 1.0),  # These two are the times of approximations.
    "delay_quantiles": (2.5e-3, 5e-4, 1.1e-2, 0.5),
}
APPROXIMATED = ("overflow_chance", "delay_quantiles")


@dataclass(frozen=True, slots=True)
class SolveTimes:
    call: float  # Of one batch, whatever it holds.
    row: float  # Of one policy that reaches every level.
    least_row: float  # Of one that reaches few.


def batched_metrics(template: Template, queue: Queue) -> Collection[str]:
    """Return the metrics that the solver gives for a whole batch in one kernel call."""
    decided = template.get("dropping", {}).get("decided", "at_arrival")
    idle = Idle() if is_always_on(template) else Idle(kind="n_policy")
    alike = Policy(dropping=default_family()(decided=decided), idle=idle)
    return fast_metrics(queue, alike, METRICS, width=1 + ("renovation" in template))


def is_inverted(wanted: Sequence[Sequence[str]]) -> bool:
    """Whether one of a queue's metrics takes an inversion, which a search may cut short."""
    names = basic_metrics(name for names in wanted for name in names)
    return any(METRICS[name].computation in APPROXIMATED for name in names)


def solve_times(
    problem: QueueProblem, wanted: Sequence[Sequence[str]], list_size: int
) -> SolveTimes:
    """Return the times of solving the wanted metrics in all the scenarios."""
    template = problem.template
    renovating = "renovation" in template
    call, fixed, growing = 1e-4, 0.0, 0.0
    for scenario, metrics in zip(problem.scenarios, map(basic_metrics, wanted), strict=True):
        queue = scenario.queue
        size = (queue.capacity or 2 * list_size) / USUAL_CAPACITY
        fixed += INFINITE_SECONDS * (queue.capacity is None)
        fast = batched_metrics(template, queue)
        if any(name in fast for name in metrics):
            growing += 3.5e-5 * size**1.8 if renovating else 6e-6 * size
        call += 3.2e-4 + 2.5e-5 * size**3 * renovating
        if slow := {METRICS[name].computation for name in metrics if name not in fast}:
            states = queue.arrivals.phases**1.5 * (1 + 3 * ("visit" in template.get("idle", {})))
            for method in sorted(slow | {"steady_state"}):
                base, plain, renovated, power = COMPUTATION_SECONDS[method]
                fixed += base
                growing += states * (
                    renovated * size ** (power + 1) if renovating else plain * size**power
                )
    return SolveTimes(call, fixed + growing, fixed)


def descent_seconds(variables: int) -> float:
    """Return the time of the polish's own work for one step in so many variables."""
    return 4e-4 + 4e-6 * variables + 4e-9 * variables**3


def search_budget(problem_size: float, times: SolveTimes, variables: int) -> float:
    """Return the budget at effort 1, for a problem so many times as large as the usual one."""
    gradient = times.call + times.row * min(variables, 16)
    usual = USUAL_BUDGET * max(problem_size, 1.0) ** 0.55
    # Costly metrics get more time, and the costliest enough for a few descents.
    costly = COSTLY_LIST_BUDGET if variables > 16 else COSTLY_BUDGET
    wanted = max(usual, min(1000 * gradient, costly), 70 * gradient)
    return float(min(wanted, max(LARGE_BUDGET, 8 * gradient, 25 * times.row), MOST_BUDGET))


def polish_width(budget: float, row_seconds: float) -> int:
    """Return how many variables of a list a descent may have, to leave enough steps."""
    return int(min(max(budget / (60 * row_seconds), 16), 64))
