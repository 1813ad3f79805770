"""A cheap problem whose answer is a good start for a costly one."""

from dataclasses import replace

from objectives.goal import Goal, Target
from optimizer.problem.budget import batched_metrics
from optimizer.problem.problem import Problem, QueueProblem
from solvers.model.metrics.base import DELAY_COMPUTATIONS, METRICS
from solvers.model.metrics.settings import is_setting


def stand_in(problem: Problem) -> QueueProblem | None:
    """Return the problem with the queue length in place of each costly delay in its objective.

    Policies that keep the queue short keep delays short too, and its length is solved a hundred
    times as fast. Costly targets are left out.
    """
    if not isinstance(problem, QueueProblem):
        return None
    fast = set(METRICS).intersection(
        *(batched_metrics(problem.template, scenario.queue) for scenario in problem.scenarios)
    )
    goal = problem.goal
    names = [name for name, _ in goal.weights] + [target.metric for target in goal.targets]
    fast |= set(filter(is_setting, names)) if fast else set()
    slow = [METRICS[name].computation for name, _ in goal.weights if name not in fast]
    if not (fast and slow) or any(method not in DELAY_COMPUTATIONS for method in slow):
        return None

    def cheap(targets: tuple[Target, ...]) -> tuple[Target, ...]:
        return tuple(target for target in targets if target.metric in fast)

    service = problem.scenarios[0].queue.mean_completion
    weights = tuple(
        (name, weight) if name in fast else ("mean_queue_length", weight * service)
        for name, weight in goal.weights
    )
    return replace(
        problem,
        goal=Goal(weights=weights, maximize=goal.maximize, targets=cheap(goal.targets)),
        scenarios=tuple(replace(each, targets=cheap(each.targets)) for each in problem.scenarios),
    )
