"""What solving costs, in nominal seconds, and so how much a search may do.

The figures are rough fits to timings on one machine. They only share out effort. A clock would do
that better, but then the same seed would not give the same answer.
"""

from collections.abc import Sequence

from optimizer.problem import QueueProblem
from solvers.metrics import METRICS
from solvers.tables import Table

TRIAL_PRICE = 0.008  # Of one of Optuna's suggestions.
BUILD_PRICE = 6e-5  # Of checking one policy with ranges and making its table.
SWARM_STEP_PRICE = 6e-4
# Per policy at a capacity of 30, and the power of the capacity by which that grows.
METHOD_PRICES = {
    "steady_state": (3e-6, 1.0),
    "mean_delay": (1e-6, 1.0),
    "mean_loss_run": (1e-6, 1.0),
    "delay_spread": (1e-4, 1.5),
    "loss_runs": (3e-4, 1.5),
    "overflow_time": (1e-4, 1.2),
    "delay_quantiles": (1e-2, 1.5),
}


def queue_prices(
    problem: QueueProblem, wanted: Sequence[Sequence[str]], list_size: int
) -> tuple[float, float]:
    """Return the price of one policy and that of one call, over all scenarios."""
    row, call = 0.0, 1e-4
    renovates = "renovation" in problem.template
    for scenario, metrics in zip(problem.scenarios, wanted, strict=True):
        queue = scenario.queue
        size = max((queue.capacity or 4 * list_size) / 30, 0.3)
        methods = {"steady_state"} | {METRICS[name].method for name in metrics}
        price = sum(METHOD_PRICES[m][0] * size ** METHOD_PRICES[m][1] for m in sorted(methods))
        if renovates:
            price += (7e-6 + 2e-4 * (len(methods) > 1)) * size**2
        if not queue.arrivals.is_plain_poisson:
            price += 3e-5 * size * queue.arrivals.phases**2 * len(methods)
        row += price
        call += 1e-4
    return row, call


def slotted_price(table: Table, metrics: Sequence[str]) -> float:
    return 2e-3


def descent_price(variables: int) -> float:
    """Return the price of SLSQP's own work for one step in so many variables."""
    return 1.5e-4 + 2e-6 * variables + 4e-9 * variables**3


def search_budget(row_price: float, call_price: float, variables: int) -> float:
    """Return the budget at effort 1. It grows with the price of a gradient, but more slowly."""
    gradient = 2 * call_price + row_price * variables
    return min(3.5 * max(gradient / 3e-3, 1.0) ** 0.6, 60.0)


def polish_width(budget: float, row_price: float) -> int:
    """Return how many variables of a list a descent may have, to leave enough steps."""
    return int(min(max(budget / (200 * row_price), 12), 64))
