"""One search, with the searches that it runs inside itself, as of the simpler families."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from optimizer.problem.budget import SolveTimes, search_budget
from optimizer.problem.problem import Problem, QueueProblem
from optimizer.problem.result import Progress
from optimizer.proofs.proof import Proof, prove
from optimizer.readers.batches import build_reader
from optimizer.readers.reader import Reader
from optimizer.space.ranges import Template
from optimizer.stages.approximate import ApproximateState
from optimizer.stages.least_number import objective_range, step_down
from optimizer.stages.plan import explore, take_shortcuts
from optimizer.stages.simpler import Simpler, levels_in, simpler_problems
from optimizer.stages.stand_in import stand_in
from optimizer.stages.state import SearchState
from optimizer.stages.tidy import tidy
from solvers.base.arrays import FloatArray
from solvers.base.errors import InputError, LimitError, UnsupportedError

BRIEF_EFFORT = 0.3
# Shares of the budget: for a simpler family, the stand-in, and each step of a whole number.
FAMILY_SHARE, STAND_IN_SHARE, STEP_SHARE = 0.4, 0.08, 0.4
JOINT_SHARE = 0.5  # What a combined policy keeps, since its parts have had budgets of their own.
OVERRUN, LEAST_OVERRUN = 0.2, 0.5  # Past the budget by this share, and these seconds, all stop.
SURPRISE = 3.0  # A solve that takes so many times its forecast earns a budget to match.
ANY_POLICY = Proof(least_cost=0.0)  # Ends a search for margin at the first policy that has some.


@dataclass(frozen=True, slots=True, kw_only=True)
class NestedSearch:
    seed: int
    effort: float
    libraries: Sequence[str]
    list_size: int
    budget: float | None = None  # Of a brief search. A full one has that of its problem.
    progress: Progress | None = None
    with_simpler: bool = True
    answers: dict[str, Template | None] = field(default_factory=dict)  # Of problems, by their repr.

    def run(self, problem: Problem, proof: Proof, starts: Sequence[Template] = ()) -> SearchState:
        """Return the state in which the search ends. `starts` are policies to try first."""
        list_size = min(self.list_size, problem.capacity or self.list_size)
        reader = build_reader(problem, self.seed, list_size)
        if reader.space.size and not reader.scorer.columns:
            raise InputError(
                "is empty, so no policy beats another. Add minimize, maximize or targets.", "goal"
            )
        state = SearchState(reader, self.seed, self._budget(reader, reader.times), self.progress)
        points = []
        with state.up_to(_ceiling(state.budget)):
            points += [each.point for each in take_shortcuts(state, proof, self.libraries)]
        if state.proved or state.listed:
            return state
        if state.is_metered and (row := _sample_seconds(state)) > SURPRISE * reader.times.row:
            state.budget = self._budget(reader, replace(reader.times, row=row))
            state.point_seconds = row
        with state.up_to(_ceiling(state.budget)):
            if isinstance(problem, QueueProblem) and self.with_simpler:
                points += self._from_simpler(state, problem)
            points += [state.evaluate_one(reader.space.point(start)).point for start in starts]
            if not state.proved or self.libraries:
                explore(state, self.libraries, self.effort, points)
        if axis := objective_range(state):
            with state.stage("steps", 0.0):
                state.allow(state.budget)
                step_down(state, problem, axis, partial(self._meet_targets, state))
        return state

    def brief(self, budget: float) -> "NestedSearch":
        """Return a search without the libraries, which ends within about this budget."""
        effort = BRIEF_EFFORT * self.effort if self.budget is None else self.effort
        return replace(self, effort=effort, libraries=(), budget=budget)

    def _budget(self, reader: Reader, times: SolveTimes) -> float:
        return self.budget or self.effort * search_budget(reader.size, times, reader.space.size)

    def _from_simpler(self, state: SearchState, problem: QueueProblem) -> list[FloatArray]:
        """Return the best point that each simpler problem leads to."""
        space, named = state.space, {path[0] for path in state.reader.settings.values()}
        size = levels_in(space, problem.capacity)
        problems = [p for p in simpler_problems(problem, space, size) if p.section not in named]
        is_combined = any(each.is_part for each in problems)
        points = []
        if problems:
            with state.stage("simpler", 0.0):
                for each in problems:
                    if (answer := self._answer(state, each)) is not None:
                        # However much has been spent, the answer of a part must not be lost.
                        with state.up_to(math.inf):
                            found = state.evaluate(each.points(answer, space, size))
                        points.append(min(found).point)
                if is_combined and self.budget is None:
                    state.reader.work = max(state.reader.work, (1 - JOINT_SHARE) * state.budget)
        if space.lists and not is_combined and (cheap := stand_in(problem)) is not None:
            with state.stage("stand-in", 0.0):
                brief = replace(self.brief(STAND_IN_SHARE * state.budget), with_simpler=False)
                guide = brief._inner(state, cheap, prove(cheap))
                if (guess := _policy(guide)) is not None:
                    points.append(state.evaluate_one(space.point(guess)).point)
                if guide.scorer.targets == state.scorer.targets and not problem.goal.cap:
                    state.guide = guide
        return points

    def _answer(self, state: SearchState, simpler: Simpler) -> Template | None:
        """A part gets the very search that it would get alone, and a family a brief one."""
        problem = simpler.problem
        if (key := repr(problem)) not in self.answers:
            is_full = simpler.is_part and self.budget is None
            search = self if is_full else self.brief(FAMILY_SHARE * state.budget)
            self.answers[key] = None
            with suppress(
                LimitError, UnsupportedError
            ):  # The whole may have a solver all the same.
                self.answers[key] = _policy(search._inner(state, problem, prove(problem)))
        return self.answers[key]

    def _meet_targets(
        self, state: SearchState, problem: Problem, start: Template
    ) -> Template | None:
        brief = self.brief(STEP_SHARE * state.budget)
        return _policy(brief._inner(state, problem, ANY_POLICY, [start]))

    def _inner(
        self, outer: SearchState, problem: Problem, proof: Proof, starts: Sequence[Template] = ()
    ) -> SearchState:
        """Search another problem, and count that toward `outer`."""
        progress = self.progress and partial(_as_part_of, outer)
        inner = replace(self, progress=progress).run(problem, proof, starts)
        if inner.space.lists and inner.best.valid:
            inner.best = tidy(inner)  # Entries that hardly matter would slow the outer search.
        outer.evaluations += inner.evaluations
        outer.reader.work += 0.0 if self.budget is None else inner.reader.work
        return inner


def _ceiling(budget: float) -> float:
    return budget + max(OVERRUN * budget, LEAST_OVERRUN)


def _sample_seconds(state: SearchState) -> float:
    """Return what one ordinary policy takes. Some models take far longer than the forecast says."""
    before, middle = state.reader.work, np.full((1, len(state.space.shape_names)), 0.5)
    (ApproximateState(state) if state.can_approximate else state).read(state.space.shaped(middle))
    return state.reader.work - before


def _policy(state: SearchState) -> Template | None:
    return state.space.table(state.best.point) if state.best.valid else None


def _as_part_of(outer: SearchState, stage: str, share: float) -> None:
    outer.report(FAMILY_SHARE * share)
