"""A goal that is one whole number of the config, such as the least capacity that will do.

The cost then says nothing about the other ranges, and no descent moves them to make room for the
next step. So each value gets a search of its own, for any policy that meets the targets.
"""

from collections.abc import Callable
from dataclasses import replace

from objectives.goal import Goal
from optimizer.problem.problem import Problem, QueueProblem
from optimizer.space.axes import RangeAxis
from optimizer.space.ranges import CAPACITY, QUEUE, Range, Template, fill
from optimizer.stages.state import SearchState
from solvers.model.build import Path


def objective_range(state: SearchState) -> RangeAxis | None:
    """Return the whole range that is the objective, if the search has others beside it."""
    goal, paths = state.scorer.goal, state.reader.settings
    if len(goal.weights) != 1 or state.space.size < 2 or not state.scorer.equalities.size:
        return None
    path = paths.get(goal.weights[0][0])
    return next((axis for axis in state.space.axes if axis.whole and axis.path == path), None)


def step_down(
    state: SearchState,
    problem: Problem,
    axis: RangeAxis,
    meet_targets: Callable[[Problem, Template], Template | None],
) -> None:
    """Move the number toward its cheap end, in strides that double while the targets can be met."""
    index, stride = state.space.axes.index(axis), 1
    direction = -1 if problem.goal.sign * problem.goal.weights[0][1] > 0 else 1
    while state.best.feasible and state.left > 0:
        here = axis.value(state.best.point[index])
        value = int(min(max(here + direction * stride, axis.low), axis.high))
        if value == here:
            break
        start = state.space.table(state.space.with_number(state.best.point, index, value))
        found = meet_targets(targets_alone(with_value(problem, axis.path, value)), start)
        if found is not None and state.evaluate_one(state.space.point(found)).feasible:
            stride *= 2
        elif abs(value - here) > 1:
            stride = 1
        else:
            break


def targets_alone(problem: Problem) -> Problem:
    return replace(problem, goal=Goal(targets=problem.goal.targets, cap=problem.goal.cap))


def with_value(problem: Problem, path: Path, value: int | Range) -> Problem:
    """Return the problem with one of its whole ranges fixed, or narrowed."""
    problem = replace(problem, template=fill(problem.template, {path: value}))
    if path != CAPACITY or not isinstance(problem, QueueProblem):
        return problem
    most = int(value.high if isinstance(value, Range) else value)
    scenarios = (replace(s, queue=replace(s.queue, capacity=most)) for s in problem.scenarios)
    return replace(problem, scenarios=tuple(scenarios))


def capacity_range(problem: Problem) -> Range | None:
    """Return the range of the capacity, if the goal is the least one that meets some targets."""
    goal, bounds = problem.goal, problem.template.get(QUEUE, {}).get(CAPACITY[1])
    terms = [(name, goal.sign * weight > 0) for name, weight in goal.weights]
    has_targets = goal.targets or goal.cap or any(each.targets for each in problem.scenarios)
    is_least = terms == [(".".join(CAPACITY), True)]
    return bounds if is_least and has_targets and isinstance(bounds, Range) else None
