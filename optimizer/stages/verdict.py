"""Turn the end of a search into its result: solved afresh, with what is proved about it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from optimizer.problem.result import SearchResult
from optimizer.proofs.proof import Proof
from optimizer.space.ranges import CAPACITY, QUEUE
from optimizer.stages.state import SearchState
from optimizer.stages.tidy import tidy
from solvers.model.metrics.base import Metrics

NOT_FOUND = "The search found no policy that meets the targets. One may still exist."


def conclude(state: SearchState, proof: Proof) -> SearchResult:
    result, searched = _solved_afresh(state), state.space.size > 0
    if searched and math.isfinite(proof.least_cost):
        result = replace(result, bound=state.scorer.sign * proof.least_cost + 0.0)
    exhaustive = state.listed and not state.reader.inaccurate
    every = f"All {state.space.count:.0f} policies of the ranges were tried"
    if any(axis.path[0] == QUEUE for axis in state.space.axes):
        every = f"All {state.space.count:.0f} choices of the ranges were tried"
        if result.feasible and [name for name, _ in state.scorer.goal.weights] == [
            ".".join(CAPACITY)
        ]:
            every = "Every capacity that could do better was tried"  # The range may have been cut.
    targets = "the targets" + (
        ", keeps the other objective as good," if state.scorer.goal.cap else ""
    )
    lines = []
    if result.feasible:
        if result.gap is not None:
            lines.append(
                f"A linear program proves that no {proof.covers} meets {targets} and does "
                f"better than {result.bound:.8g}. The gap to that bound is {result.gap:.2%}."
            )
        if exhaustive and searched:
            lines.append(f"{every}, and none meets {targets} and does better.")
        return replace(result, explanation=tuple(lines))
    lines += proof.impossible
    if exhaustive and searched:
        lines.append(f"{every}, and none meets the targets.")
    elif exhaustive:
        lines.append("The policy has nothing to search, and it misses the targets.")
    if lines:
        return replace(result, verdict="proved_impossible", explanation=tuple(lines))
    return replace(result, verdict="not_found", explanation=(NOT_FOUND,))


def _solved_afresh(state: SearchState) -> SearchResult:
    """Report the tidied policy or, should rounding have cost it a target, the one as found."""
    finalists = [state.best]
    if state.space.size:
        with state.stage("tidy", 1.0):
            finalists.insert(0, plain := tidy(state))
            state.adopt(plain)
    for finalist in finalists:
        policy = state.space.table(finalist.point)
        result = result_of(state, policy, state.reader.solve(policy))
        if result.feasible or not finalist.feasible:
            break
    return result


def result_of(
    state: SearchState, policy: dict[str, Any], scenarios: Sequence[Metrics]
) -> SearchResult:
    """Return the run's result, with a policy that has these metrics in the scenarios."""
    reading, reader = state.scorer.reading(scenarios), state.reader
    metrics: Any = {name: {} for name in reader.names}
    for index, key in state.scorer.columns:
        metrics[reader.names[index]][key] = scenarios[index][key]
    goal, objective = state.scorer.goal, state.scorer.objective(reading)
    if objective and goal.weights and all(name in reader.settings for name, _ in goal.weights):
        objective = goal.value([(1.0, scenarios[0])])  # A mean would leave 50 as 49.99999999999999.
    return SearchResult(
        policy=policy,
        objective=objective,
        feasible=state.scorer.meets_targets(reading),
        scenario_metrics=metrics,
        evaluations=state.evaluations,
        stages=tuple(state.stages),
        history=tuple(state.history),
    )
