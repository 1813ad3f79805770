"""Trade-off curves by the ε-constraint method: each point is a full search under a cap.

Unlike a sweep of weights, a cap also reaches the parts of a front that are not convex.
"""

import itertools
import math
from dataclasses import dataclass, replace

from objectives.goal import Cap, Goal
from optimizer.problem.problem import Problem, SearchSettings
from optimizer.problem.result import Progress, SearchResult
from optimizer.search import search
from solvers.base.errors import InputError
from solvers.model.metrics.settings import is_setting

SAME_COST = 1e-6  # Objectives within this share of each other are equal.
CAP_SLACK = 1e-8  # Given to an optimum that becomes a cap, so that more than one point keeps it.


@dataclass(frozen=True, slots=True)
class _Point:
    first: float  # Both are costs: lower is better.
    second: float
    result: SearchResult


def trace_front(
    problem: Problem,
    first: Goal,
    second: Goal,
    settings: SearchSettings,
    points: int = 9,
    progress: Progress | None = None,
) -> list[SearchResult]:
    """Return up to `points` policies, none as good as another in both objectives.

    They run from the best in `first` to the best in `second`. The targets of the problem and of
    both goals hold at each; if none meets them, the list holds the nearest policy alone. A result's
    `objective` and `bound` are those of `first`, and its metrics cover both goals.
    """
    if points < 2:
        raise InputError(f"a trade-off curve needs 2 or more, got {points}.", "points")
    if not (first.weights and second.weights):
        raise InputError("a trade-off curve needs two objectives. Name a metric for each.", "goal")
    targets = tuple(dict.fromkeys(problem.goal.targets + first.targets + second.targets))
    tried: list[SearchResult] = []

    def best(goal: Goal, other: Goal | None = None, cost: float = math.inf) -> SearchResult:
        """Optimise `goal` while the cost of `other` is at most `cost`."""

        def report(stage: str, share: float) -> None:
            if progress is not None:
                progress(stage, min((len(tried) + share) / (points + 3), 0.99))

        capped = replace(goal, targets=targets, cap=_cap(other, cost) if other else None)
        starts = [result.policy for result in tried]
        tried.append(search(replace(problem, goal=capped), settings, report, starts=starts))
        return tried[-1]

    def under(cap: float, *, may_tie: bool = False) -> list[_Point]:
        result = best(first, second, cap)
        if may_tie and result.feasible:
            tied = best(second, first, _loosened(_cost(problem, first, result)))
            if tied.feasible and _cost(problem, second, tied) < _cost(problem, second, result):
                result = best(first, second, _loosened(_cost(problem, second, tied)))
        costs = _cost(problem, first, result), _cost(problem, second, result)
        return [_Point(*costs, result)] if result.feasible and math.inf not in costs else []

    if not (alone := best(first)).feasible:
        return [alone]
    # Each end is the best in one objective and, among such policies, the best in the other.
    tied = best(second, first, _loosened(_cost(problem, first, alone)))
    ends = [_cost(problem, second, result) for result in (tied, best(second))]
    front = _undominated([point for end in ends for point in under(_loosened(end))])

    # A number of the config is the same for many policies, which differ in the second objective.
    may_tie = all(is_setting(name) for name, _ in first.weights)
    empty_to: dict[float, float] = {}  # No new point lies between a point's second cost and this.
    for _ in range(2 * points):
        if not 2 <= len(front) < points or (gap := _widest_gap(front, empty_to)) is None:
            break
        floor, cap = gap
        front = _undominated(front + under(cap, may_tie=may_tie))
        reached = max(point.second for point in front if point.second <= _loosened(cap))
        empty_to[max(reached, floor)] = cap
    if progress is not None:
        progress("done", 1.0)
    return [point.result for point in front] or [alone]


def _cap(goal: Goal, cost: float) -> Cap:
    bound = goal.sign * min(max(cost, -1e300), 1e300)
    return Cap(weights=goal.weights, relation=">=" if goal.maximize else "<=", bound=bound)


def _loosened(cost: float) -> float:
    return cost + CAP_SLACK * abs(cost) if math.isfinite(cost) else cost


def _cost(problem: Problem, goal: Goal, result: SearchResult) -> float:
    """Return the cost of a result under `goal`; infinite where it is undefined."""
    scenarios = zip(problem.weights.values(), result.scenario_metrics.values(), strict=True)
    cost = goal.sign * goal.value(list(scenarios))
    return math.inf if math.isnan(cost) else cost


def _undominated(points: list[_Point]) -> list[_Point]:
    """Return the front, by rising first cost. Of two points that are alike, one stays."""
    front: list[_Point] = []
    for point in sorted(points, key=lambda point: (point.first, point.second)):
        if front and (point.second >= front[-1].second or _same(point.second, front[-1].second)):
            continue
        if front and _same(point.first, front[-1].first):
            front.pop()
        front.append(point)
    return front


def _same(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=SAME_COST)


def _widest_gap(front: list[_Point], empty_to: dict[float, float]) -> tuple[float, float] | None:
    """Return the second cost of the point below the widest unexplored gap, and a cap within it."""
    firsts = [point.first for point in front if math.isfinite(point.first)]
    seconds = [point.second for point in front if math.isfinite(point.second)]
    if not (firsts and seconds):
        return None
    width, height = (max(costs) - min(costs) or 1.0 for costs in (firsts, seconds))
    gaps = []
    for upper, lower in itertools.pairwise(front):
        # Below an infinite end, such as a buffer that never overflows, go on by decades.
        floor = lower.second if math.isfinite(lower.second) else 200 * upper.second
        start = max(empty_to.get(lower.second, floor), floor)
        if start < upper.second and not _same(start, upper.second):
            across = min((lower.first - upper.first) / width, 1.0)
            length = math.hypot(across, (upper.second - floor) / height)
            unexplored = (upper.second - start) / (upper.second - floor)
            gaps.append((length * unexplored, lower.second, (start + upper.second) / 2))
    return max(gaps)[1:] if gaps else None
