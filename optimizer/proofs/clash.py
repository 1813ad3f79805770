"""Explain targets that were not met: which ones clash, and how near each can come."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from objectives.goal import Goal, Target
from optimizer.problem.problem import Problem, QueueProblem
from optimizer.problem.result import SearchResult
from optimizer.proofs.proof import in_scenario

Placed = tuple[int, Target]  # A target, and the index of its scenario.
Solver = Callable[[Problem], SearchResult]


def explain_clash(
    problem: Problem, targets: Sequence[Placed], nearest: SearchResult, solve: Solver
) -> list[str]:
    """Give up each target in turn, and optimise its metric while the others hold."""
    names = list(problem.weights)

    def label(placed: Placed) -> str:
        return f"{placed[1]}{in_scenario(problem, names[placed[0]])}"

    def best(placed: Placed, value: float | None) -> str:
        metric = placed[1].metric
        if value is None:
            return f"{metric} is undefined for every policy tried"
        return f"the best {metric} found{in_scenario(problem, names[placed[0]])} is {value:.6g}"

    lines, clashing = [], []
    if len(targets) > 1:
        for placed in targets:
            value = reach(
                problem, placed, [each for each in targets if each != placed], nearest, solve
            )
            if value is not None:
                clashing.append(label(placed))
                lines.append(f"Giving up {label(placed)} and no other, {best(placed, value)}.")
    if len(clashing) > 1:
        return [f"These targets clash: {'; '.join(clashing)}.", *lines]
    if clashing:
        return [f"The target in the way is {clashing[0]}.", *lines]
    if len(targets) > 1:
        lines = ["Giving up any one target is not enough to meet the others."]
    alone = ((placed, reach(problem, placed, [], nearest, solve)) for placed in targets)
    return lines + [
        f"With {label(one)} as the only aim, {best(one, value)}." for one, value in alone
    ]


def reach(
    problem: Problem, placed: Placed, others: Sequence[Placed], nearest: SearchResult, solve: Solver
) -> float | None:
    """Return the value nearest to the target among the extremes found under `others`."""
    target = placed[1]
    sides = {"<=": [False], ">=": [True], "==": [False, True]}[target.relation]
    results = [solve(_best_of(problem, placed, others, maximize)) for maximize in sides]
    values = [r.objective for r in results if r.feasible and r.objective is not None]
    if len(values) == 2 and values[0] <= target.bound <= values[1]:
        value = nearest.scenario_metrics[list(problem.weights)[placed[0]]][target.metric]
        return target.bound if others or value is None else value
    return min(values, key=lambda value: abs(value - target.bound), default=None)


def _best_of(problem: Problem, placed: Placed, others: Sequence[Placed], maximize: bool) -> Problem:
    """Return the problem of optimising the metric of one target under the `others`."""
    goal = Goal(weights=((placed[1].metric, 1.0),), maximize=maximize)
    if not isinstance(problem, QueueProblem):
        return replace(problem, goal=replace(goal, targets=tuple(t for _, t in others)))
    scenarios = tuple(
        replace(
            scenario,
            weight=float(index == placed[0]),
            targets=tuple(target for owner, target in others if owner == index),
        )
        for index, scenario in enumerate(problem.scenarios)
    )
    return replace(problem, goal=goal, scenarios=scenarios)
