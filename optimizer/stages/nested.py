"""One search, which first runs those of the simpler problems inside it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf

from optimizer.problem.budget import search_budget
from optimizer.problem.problem import Problem, QueueProblem
from optimizer.problem.result import Progress
from optimizer.proofs.proof import Proof, prove
from optimizer.readers.batches import build_reader
from optimizer.space.ranges import Template
from optimizer.stages.plan import explore, take_shortcuts
from optimizer.stages.simpler import Simpler, simpler_problems
from optimizer.stages.stand_in import stand_in
from optimizer.stages.state import SearchState
from optimizer.stages.tidy import tidy
from solvers.base.arrays import FloatArray
from solvers.base.errors import InputError

BRIEF_EFFORT = 0.3
FAMILY_SHARE = 0.4  # Of the budget, which the search of a simpler family may take.
STAND_IN_SHARE = 0.15
JOINT_SHARE = 0.6  # Of its budget, which a combined policy gets after its parts have had theirs.
OVERRUN, LEAST_OVERRUN = 0.2, 0.5  # Past the budget by this share, and these seconds, all stop.


@dataclass(frozen=True, slots=True, kw_only=True)
class NestedSearch:
    seed: int
    effort: float
    libraries: Sequence[str]
    list_size: int
    most: float = inf  # Of the budget.
    progress: Progress | None = None
    with_simpler: bool = True
    answers: dict[str, Template | None] = field(default_factory=dict)  # By the template's repr.

    def run(self, problem: Problem, proof: Proof, starts: Sequence[Template] = ()) -> SearchState:
        """Return the state in which the search ends. `starts` are policies to try first."""
        reader = build_reader(problem, self.seed, self.list_size)
        if reader.space.size and not reader.scorer.columns:
            raise InputError(
                "is empty, so no policy beats another. Add minimize, maximize or targets.", "goal"
            )
        usual = search_budget(reader.size, reader.times, reader.space.size)
        budget = self.most if self.most < inf else self.effort * usual
        state = SearchState(reader, self.seed, budget, self.progress)
        with state.up_to(budget + max(OVERRUN * budget, LEAST_OVERRUN)):
            points = [each.point for each in take_shortcuts(state, proof, self.libraries)]
            if state.proved or state.listed:
                return state
            if isinstance(problem, QueueProblem) and self.with_simpler:
                points += self._from_simpler(state, problem)
            points += [reader.space.point(start) for start in starts]
            explore(state, self.libraries, self.effort, points)
        return state

    def _from_simpler(self, state: SearchState, problem: QueueProblem) -> list[FloatArray]:
        """Return the best point that each simpler problem leads to."""
        space, named = state.space, {path[0] for path in state.reader.settings.values()}
        simpler = simpler_problems(problem, space, self.list_size)
        problems = [each for each in simpler if each.section not in named]
        points = []
        if problems:
            with state.stage("simpler", 0.0):
                answers = [(each, self._answer(state, each)) for each in problems]
                if any(each.is_part for each in problems) and self.most == inf:
                    state.reader.work = max(state.reader.work, (1 - JOINT_SHARE) * state.budget)
                for each, answer in (
                    (each, answer) for each, answer in answers if answer is not None
                ):
                    points.append(
                        min(state.evaluate(each.points(answer, space, self.list_size))).point
                    )
        if space.lists and not problems[:-1] and (cheap := stand_in(problem)) is not None:
            with state.stage("stand-in", 0.0):
                brief = replace(
                    self._brief(min(STAND_IN_SHARE * state.budget, 1.5)), with_simpler=False
                )
                guess = brief._inner(state, cheap)
                points += [space.point(guess)] if guess is not None else []
        return points

    def _answer(self, state: SearchState, simpler: Simpler) -> Template | None:
        """A part gets the very search that it would get alone, and a family a brief one."""
        if (key := repr(simpler.problem.template)) not in self.answers:
            is_full = simpler.is_part and self.most == inf
            search = self if is_full else self._brief(FAMILY_SHARE * state.budget)
            self.answers[key] = search._inner(state, simpler.problem)
        return self.answers[key]

    def _brief(self, most: float) -> "NestedSearch":
        effort = self.effort if self.most < inf else BRIEF_EFFORT * self.effort
        return replace(self, effort=effort, libraries=(), most=most)

    def _inner(self, outer: SearchState, problem: Problem) -> Template | None:
        """Return the best policy of another problem, and count the search toward `outer`."""
        progress = self.progress and partial(_as_simpler, self.progress)
        inner = replace(self, progress=progress).run(problem, prove(problem))
        # Entries that hardly matter would slow the outer search, and blur its steps.
        best = tidy(inner) if inner.space.lists and inner.best.valid else inner.best
        outer.evaluations += inner.evaluations
        outer.reader.work += inner.reader.work if self.most < inf else 0.0
        return inner.space.table(best.point) if best.valid else None


def _as_simpler(progress: Progress, stage: str, share: float) -> None:
    progress("simpler", FAMILY_SHARE * share)
