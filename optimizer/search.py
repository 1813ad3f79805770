"""Find the best policy of a template: the one way into the search."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from optimizer.problem.problem import Problem, SearchSettings
from optimizer.problem.result import Progress, SearchResult, Stage
from optimizer.proofs.clash import explain_clash
from optimizer.proofs.proof import prove
from optimizer.space.ranges import CAPACITY, Template
from optimizer.stages.least_number import capacity_range, targets_alone, with_value
from optimizer.stages.nested import ANY_POLICY, NestedSearch
from optimizer.stages.plan import METHOD_STAGES
from optimizer.stages.state import SearchState
from optimizer.stages.verdict import conclude
from solvers.model.build import value_at

# Entries of a searched list, whose last one covers all higher levels. A buffer that is larger, or
# infinite, gets each size in turn for as long as the answer needs the room.
FINITE_LIST_SIZES = (2_048, 16_384)
INFINITE_LIST_SIZES = (64, 256, 1_024)
FIRST_CAPACITY, LOOK_SECONDS = 48, 1.0  # The first range of capacities, and the budget of each.
FEW_POLICIES = 300
CUT_SHORT = (
    "Each solve is costly here, so the budget ended the search early. "
    "A larger search.effort may find a better policy."
)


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
        from optimizer.stages import storage  # It imports Optuna, which most solves never need.

        storage.check_storage(settings.storage)
    progress = None if progress is None else _rising(progress)
    libraries = METHOD_STAGES[settings.method]
    narrowed, first = _with_enough_capacity(problem, settings)
    starts_too = [*starts, first.policy] if first else starts
    result, state = _search(narrowed, settings, libraries, starts_too, progress)
    result = _continued(first, result)
    if not result.feasible and state.space.size and problem.goal.cap is None:
        result = _explained(problem, settings, result, state, progress)
    if settings.storage is not None:
        name = storage.study_name(problem, settings, starts)
        storage.save_study(settings.storage, name, state.scorer.sign, state.trials, result)
    if progress is not None:
        progress("done", 1.0)
    return result


def _with_enough_capacity(
    problem: Problem, settings: SearchSettings
) -> tuple[Problem, SearchResult | None]:
    """Where the least capacity is sought, cut off the large ones, whose solves take longest.

    Brief searches of ever wider ranges look for one that will do. What they found is returned too.
    """
    if (bounds := capacity_range(problem)) is None:
        return problem, None
    top, spent = max(FIRST_CAPACITY, 2 * math.ceil(bounds.low)), 0
    while 2 * top <= bounds.high:
        narrowed = with_value(problem, CAPACITY, replace(bounds, high=top))
        nested = _nested(settings, (), min(top, FINITE_LIST_SIZES[0]))
        state = nested.brief(LOOK_SECONDS * settings.effort).run(
            targets_alone(narrowed), ANY_POLICY
        )
        spent += state.evaluations
        if state.best.feasible:
            policy = state.space.table(state.best.point)
            objective = problem.goal.weights[0][1] * value_at(policy, CAPACITY)
            stages = (Stage("capacity", spent, objective, True),)
            return narrowed, SearchResult(
                policy=policy, feasible=True, evaluations=spent, stages=stages
            )
        top *= 3
    return problem, None


def _nested(settings: SearchSettings, libraries: Sequence[str], list_size: int) -> NestedSearch:
    return NestedSearch(
        seed=settings.seed, effort=settings.effort, libraries=libraries, list_size=list_size
    )


def _rising(progress: Progress) -> Progress:
    """Keep the share from falling back when one search goes on from another."""
    most = 0.0

    def report(stage: str, share: float) -> None:
        nonlocal most
        progress(stage, most := max(most, share))

    return report


def _search(
    problem: Problem,
    settings: SearchSettings,
    libraries: Sequence[str],
    starts: Sequence[Template],
    progress: Progress | None = None,
) -> tuple[SearchResult, SearchState]:
    proof, result = prove(problem), None
    for list_size in _list_sizes(problem.capacity):
        nested = replace(_nested(settings, libraries, list_size), progress=progress)
        state = nested.run(problem, proof, starts)
        if not state.best.valid and state.reader.refusal is not None:
            raise state.reader.refusal
        is_costly = state.budget < FEW_POLICIES * state.point_seconds
        notes = [CUT_SHORT] if state.was_cut_short and is_costly else []
        result = _continued(result, conclude(state, proof))
        result = replace(result, explanation=(*result.explanation, *notes))
        if list_size == problem.capacity or not _cramped(state, result):
            return result, state
        starts = [result.policy]
    assert result is not None
    note = f"Lists were searched up to {list_size} entries. A longer one may do better."
    return replace(result, explanation=(*result.explanation, note)), state


def _list_sizes(capacity: int | None) -> list[int]:
    if capacity is None:
        return list(INFINITE_LIST_SIZES)
    return sorted({min(size, capacity) for size in FINITE_LIST_SIZES})


def _cramped(state: SearchState, result: SearchResult) -> bool:
    """Whether a list still changes near its end, so that a longer one might do better."""
    point = state.space.point(result.policy)
    return any(
        np.any(entries.changes(entries.values(point[span]))[entries.size * 3 // 4 :] > 1e-9)
        for entries, span in state.space.lists
    )


def _explained(
    problem: Problem,
    settings: SearchSettings,
    result: SearchResult,
    state: SearchState,
    progress: Progress | None,
) -> SearchResult:
    """Add which targets clash. If a search made for that meets them all, go on from there."""
    targets = state.scorer.targets
    brief = replace(settings, effort=settings.effort * max(0.6 / len(targets), 0.1))
    found: list[SearchResult] = []

    def solve(relaxed: Problem) -> SearchResult:
        if progress is not None:
            progress("clashes", 0.99)
        found.append(_search(relaxed, brief, (), [result.policy])[0])
        return found[-1]

    lines = explain_clash(problem, targets, result, solve)
    policies = [each.policy for each in found]
    spent = sum(each.evaluations for each in found)
    stages = (*result.stages, Stage("clashes", spent, result.objective, result.feasible))
    result = replace(result, evaluations=result.evaluations + spent, stages=stages)
    if min(state.evaluate(np.array([state.space.point(policy) for policy in policies]))).feasible:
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
