"""Find the best policy of a template: the one way into the search."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from optimizer.clash import explain_clash
from optimizer.models import build_model
from optimizer.prices import search_budget
from optimizer.problem import Problem, QueueProblem, SearchSettings
from optimizer.proof import Proof, prove
from optimizer.ranges import Template, searched_parts
from optimizer.result import SearchResult
from optimizer.run import Progress, Run
from optimizer.stages import LIBRARIES, Outcome, explore
from optimizer.stand_in import stand_in
from optimizer.tidy import tidy
from solvers.errors import InputError

# Entries of a searched list, whose last one covers all higher levels. A buffer that is larger, or
# infinite, gets each size in turn for as long as the answer needs the room.
FINITE_LIST_SIZES = (2_048, 16_384)
INFINITE_LIST_SIZES = (64, 256, 1_024)


def search(
    problem: Problem,
    settings: SearchSettings,
    progress: Progress | None = None,
    *,
    starts: Sequence[Template] = (),
) -> SearchResult:
    """Return the best policy found, or the nearest to the targets. The same input repeats it.

    `progress` is told the stage and the share done. `starts` are policies to try among the first:
    plain tables with the layout of the template.
    """
    if settings.storage is not None:
        from optimizer import storage  # It imports Optuna, which most solves never need.

        storage.check_storage(settings.storage)
    libraries = LIBRARIES[settings.method]
    result, run, outcome = _search(problem, settings, libraries, starts, progress)
    if not result.feasible and run.space.size and problem.goal.cap is None:
        result = _explained(problem, settings, result, run, progress)
    if settings.storage is not None:
        name = storage.study_name(problem, settings, starts)
        storage.save_study(settings.storage, name, run.scorer.sign, outcome.trials, result)
    if progress is not None:
        progress("done", 1.0)
    return result


def _search(
    problem: Problem,
    settings: SearchSettings,
    libraries: Sequence[str],
    starts: Sequence[Template],
    progress: Progress | None = None,
) -> tuple[SearchResult, Run, Outcome]:
    proof, result = None, None
    for list_size in _list_sizes(problem):
        model = build_model(problem, list_size)
        if model.space.size and not model.scorer.columns:
            raise InputError(
                "is empty, so no policy beats another. Add minimize, maximize or targets.", "goal"
            )
        proof = proof or prove(problem)
        budget = settings.effort * search_budget(model.size, model.prices, model.space.size)
        if model.space.lists and (cheap := stand_in(problem)) is not None:
            brief = replace(settings, effort=0.3 * settings.effort)
            starts = [*starts, _search(cheap, brief, (), ())[0].policy]
            budget *= 0.8
        run = Run(model, settings.seed, budget, progress)
        outcome = explore(run, proof, libraries, settings.effort, starts)
        if not run.best.valid and model.refusal is not None:
            raise model.refusal
        result = _continued(result, _report(run, proof, outcome))
        if result.feasible and not _cramped(run, result):
            break
        starts = [result.policy]
    assert result is not None
    return result, run, outcome


def _list_sizes(problem: Problem) -> list[int]:
    if not isinstance(problem, QueueProblem):
        return [0]
    capacity = max(scenario.queue.capacity or math.inf for scenario in problem.scenarios)
    ladder = INFINITE_LIST_SIZES if capacity == math.inf else FINITE_LIST_SIZES
    sizes = sorted({int(min(size, capacity)) for size in ladder})
    has_list = any(isinstance(part, str) for _, part in searched_parts(problem.template))
    return sizes if has_list else sizes[:1]


def _cramped(run: Run, result: SearchResult) -> bool:
    """Whether a list still changes near its end, so that a longer one might do better."""
    point = run.space.point(result.policy)
    return any(
        np.any(entries.changes(entries.values(point[span]))[entries.size * 3 // 4 :] > 1e-9)
        for entries, span in run.space.lists
    )


def _report(run: Run, proof: Proof, outcome: Outcome) -> SearchResult:
    """Tidy the best policy, solve it afresh, and say what is proved about it."""
    scorer, searched = run.scorer, run.space.size > 0
    finalists = [run.best]
    if searched:
        with run.stage("tidy", 1.0):
            finalists.insert(0, plain := tidy(run))
            run.adopt(plain)
    for finalist in finalists:
        policy = run.space.table(finalist.point)
        metrics, reading = run.model.solve(policy)
        if (feasible := scorer.meets_targets(reading)) or not finalist.feasible:
            break
    result = SearchResult(
        policy=policy,
        objective=scorer.objective(reading),
        feasible=feasible,
        scenario_metrics=metrics,
        evaluations=run.evaluations,
        stages=tuple(run.stages),
        history=tuple(run.history),
    )
    if searched and math.isfinite(proof.least_cost):
        result = replace(result, bound=scorer.sign * proof.least_cost + 0.0)
    exhaustive = outcome.listed and not run.model.inaccurate
    every = f"All {run.space.count:.0f} policies of the ranges were solved"
    lines = []
    if feasible:
        if result.gap is not None:
            lines.append(
                f"A linear program proves that no {proof.covers} that meets the targets does "
                f"better than {result.bound:.8g}. The gap to that bound is {result.gap:.2%}."
            )
        if exhaustive and searched:
            lines.append(f"{every}, and this one is the best.")
        return replace(result, explanation=tuple(lines))
    lines += proof.impossible
    if exhaustive:
        lines.append(
            f"{every}, and none meets the targets."
            if searched
            else "The policy has nothing to search, and it misses the targets."
        )
    if lines:
        return replace(result, verdict="proved_impossible", explanation=tuple(lines))
    missed = "The search found no policy that meets the targets. One may still exist."
    return replace(result, verdict="not_found", explanation=(missed,))


def _explained(
    problem: Problem,
    settings: SearchSettings,
    result: SearchResult,
    run: Run,
    progress: Progress | None,
) -> SearchResult:
    """Add which targets clash. If a search made for that meets them all, go on from there."""
    targets = run.scorer.targets
    brief = replace(settings, effort=settings.effort * max(0.6 / len(targets), 0.1))
    found: list[SearchResult] = []

    def solve(relaxed: Problem) -> SearchResult:
        if progress is not None:
            progress("clashes", 0.99)
        found.append(_search(relaxed, brief, (), [result.policy])[0])
        return found[-1]

    lines = explain_clash(problem, targets, result, solve)
    policies = [each.policy for each in found]
    if min(run.evaluate(np.array([run.space.point(policy) for policy in policies]))).feasible:
        return _continued(result, _search(problem, settings, (), policies)[0])
    return replace(result, explanation=(*result.explanation, *lines))


def _continued(earlier: SearchResult | None, later: SearchResult) -> SearchResult:
    """Return `later` with the effort of the search from which it went on."""
    if earlier is None:
        return later
    spent = earlier.evaluations
    history = [replace(step, evaluations=step.evaluations + spent) for step in later.history]
    return replace(
        later,
        evaluations=spent + later.evaluations,
        stages=earlier.stages + later.stages,
        history=(*earlier.history, *history),
    )
