"""Turn the end of a search into its result: solved afresh, with what is proved about it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from optimizer.problem.result import SearchResult
from optimizer.proofs.proof import Proof
from optimizer.stages.state import Run
from optimizer.stages.tidy import tidy
from solvers.model.metrics.base import Metrics

NOT_FOUND = "The search found no policy that meets the targets. One may still exist."


def conclude(run: Run, proof: Proof) -> SearchResult:
    result, searched = _solved_afresh(run), run.space.size > 0
    if searched and math.isfinite(proof.least_cost):
        result = replace(result, bound=run.scorer.sign * proof.least_cost + 0.0)
    exhaustive = run.listed and not run.reader.inaccurate
    every = f"All {run.space.count:.0f} policies of the ranges were tried"
    targets = "the targets" + (
        ", keeps the other objective as good," if run.scorer.goal.cap else ""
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


def _solved_afresh(run: Run) -> SearchResult:
    """Report the tidied policy or, should rounding have cost it a target, the one as found."""
    finalists = [run.best]
    if run.space.size:
        with run.stage("tidy", 1.0):
            finalists.insert(0, plain := tidy(run))
            run.adopt(plain)
    for finalist in finalists:
        policy = run.space.table(finalist.point)
        result = result_of(run, policy, run.reader.solve(policy))
        if result.feasible or not finalist.feasible:
            break
    return result


def result_of(run: Run, policy: dict[str, Any], scenarios: Sequence[Metrics]) -> SearchResult:
    """Return the run's result, with a policy that has these metrics in the scenarios."""
    reading, reader = run.scorer.reading(scenarios), run.reader
    named = zip(reader.names, reader.wanted, scenarios, strict=True)
    metrics: Any = {name: {key: own[key] for key in wanted} for name, wanted, own in named}
    return SearchResult(
        policy=policy,
        objective=run.scorer.objective(reading),
        feasible=run.scorer.meets_targets(reading),
        scenario_metrics=metrics,
        evaluations=run.evaluations,
        stages=tuple(run.stages),
        history=tuple(run.history),
    )
