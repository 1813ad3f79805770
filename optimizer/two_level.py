"""Search on the exact model, then correct on another judge until the targets hold there."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from objectives.goal import Goal, Scenario, Target
from objectives.ranking import Candidate
from optimizer.judges.base import Judge
from optimizer.problem.problem import QueueProblem, SearchSettings
from optimizer.problem.result import Progress, SearchResult, Stage
from optimizer.proofs.proof import prove
from optimizer.readers.reader import Reader
from optimizer.search import FINITE_LIST_SIZES, search
from optimizer.space.ranges import Range, Template, searched_parts, template_of
from optimizer.space.space import Space
from optimizer.stages.state import SearchState
from optimizer.stages.stretch import attempt, bend, bisect, climb
from optimizer.stages.verdict import result_of
from solvers.model.build import Table
from solvers.model.families.base import FAMILIES, default_family, family_of, limit_of, limit_policy
from solvers.model.metrics.base import METRICS

# A setting that is less plain must be better by this share to be chosen: a smaller gain is
# mostly chance, on one trace.
WORTHWHILE = 0.045
BENDING_SECONDS, BENDING_TRIALS = 2.5, (10, 150)  # For the shape of one kind of policy.
MODEL_EFFORT = 0.2  # The model only gives the start, so its search may be brief.
MODEL_ROOM = 4  # A curve is sought up to this many times the best tail-drop limit.
SHIFTING_ROUNDS = 5
COARSE_STRETCH, FINE_STRETCH = 0.03, 0.003  # The least, as a logarithm.


class TwoLevelSearch:
    """One search of a problem with one scenario, on the judge's own queue."""

    def __init__(
        self,
        problem: QueueProblem,
        judge: Judge,
        settings: SearchSettings,
        progress: Progress | None = None,
    ) -> None:
        self.problem, self.judge, self.settings = problem, judge, settings
        self._progress = progress or (lambda stage, share: None)
        self._list_size = min(judge.capacity, FINITE_LIST_SIZES[-1])
        reader = Reader(problem, judge, settings.seed, self._list_size)
        self.state = SearchState(reader, settings.seed, BENDING_SECONDS * settings.effort, None)
        self._trials = int(np.clip(round(self.state.budget / reader.times.row, 6), *BENDING_TRIALS))

    def best_policy(self) -> SearchResult:
        """Return the best policy of the problem's template or, if that is empty, of any family."""
        best = self._tune(self.problem.template) if self.problem.template else self._choose()
        result = self._result(best)
        if self.judge.modelled_traffic:  # The model then gives the figures, and must agree.
            exact, _ = self.judge.solve(best.policy, self.state.reader.wanted[0])
            modelled = result_of(self.state, best.policy, [exact])
            result = replace(modelled, feasible=modelled.feasible and result.feasible)
        if result.feasible:
            return result
        if self.judge.method(best.policy) == "exact" and (proofs := prove(self.problem).impossible):
            return replace(result, verdict="proved_impossible", explanation=tuple(proofs))
        missed = f"No setting that was tried meets the targets on the {self.judge.name}."
        return replace(result, verdict="not_found", explanation=(missed,))

    def best_limit(self) -> SearchResult:
        """Return the best whole tail-drop limit, whatever the template."""
        best = self._scan_limits([])
        return replace(self._result(best), feasible=best.feasible)

    def _result(self, best: Candidate) -> SearchResult:
        # A policy that the judge could not run raises its error here.
        scenarios = [best.metrics] if best.metrics else self.state.reader.solve(best.policy)
        return result_of(self.state, best.policy, scenarios)

    def _choose(self) -> Candidate:
        """Return the best whole limit, unless a fractional one or a curve is worthwhile."""
        judge, tail_drop = self.judge, default_family().label
        self._bracket_limit()  # This keeps the model small.
        self.state.record(f"powers of two on the {judge.name}")
        room = min(2 * limit_of(self.state.best.policy), judge.capacity)
        best = self._scan_limits([self._on_model(tail_drop, self._limits(room), room).policy])
        self.state.record(f"{tail_drop} on the {judge.name}")
        limit = limit_of(best.policy)
        if not (judge.rounds_settings or judge.modelled_traffic) and limit * WORTHWHILE < 3:
            fraction = limit_policy(Range(1.0, judge.capacity))
            best = _plainer(best, self._correct("fractional limit", fraction, [], limit))
        needs_curve = not all(METRICS[name].favours_limit for name in self.state.reader.wanted[0])
        # A device's RED may still win on a trace, by counting bytes or filling in between limits.
        if needs_curve or (judge.rounds_settings and not judge.modelled_traffic):
            room = min(MODEL_ROOM * limit + 2, judge.capacity) if best.feasible else judge.capacity
            ranges = {"min": 1.0, "max": float(room)}, {"min": 0.001, "max": 1.0, "log": True}
            for family in (each for each in FAMILIES.values() if each.tried_by_tune):
                curve = template_of({"dropping": family.with_ranges(*ranges)})
                starts = [self._on_model(family.label, curve, room).policy] if needs_curve else []
                best = _plainer(best, self._correct(family.label, curve, starts, limit))
        return best

    def _tune(self, template: Template) -> Candidate:
        parts = {path[0] for path, _ in searched_parts(template)}
        self._open(template)
        if not parts:
            attempt(self.state, template)
            self.state.record(f"policy on the {self.judge.name}")
            return self.state.best
        found = self._on_model("policy", template, self.judge.capacity)
        if parts - {"dropping"}:
            self._shift_targets(template, found)
        start = self.state.best.policy or found.policy
        limit = limit_of(self._scan_limits([]).policy) if "dropping" in parts else None
        return self._correct("policy", template, [start], limit)

    def _open(self, template: Template) -> None:
        self.state.open(Space(template, self._list_size, self.judge.capacity), self._trials)

    def _limits(self, capacity: int) -> Template:
        least = 2 if self.judge.rounds_settings else 1  # A device lets one packet wait.
        return limit_policy(Range(min(least, capacity), capacity, whole=True))

    def _bracket_limit(self) -> None:
        """Try every power of two as the limit, up to where nothing is lost."""
        self._open(self._limits(self.judge.capacity))
        for power in range(self.judge.capacity.bit_length() + 1):
            self._report(f"{default_family().label} on the {self.judge.name}")
            found = attempt(self.state, limit_policy(2**power), self.state.best)
            if found.feasible and found.metrics.get("loss_ratio") == 0:
                break

    def _scan_limits(self, starts: Sequence[Table]) -> Candidate:
        state = self.state
        self._bracket_limit()
        for start in starts:
            attempt(state, start, state.best)
        climb(state, state.best, math.log(2) / 2, 0.25 / self.judge.capacity)
        # A trace's loss need not fall at every step, so a limit just beyond may be better still.
        middle = limit_of(state.best.policy)
        for limit in range(middle - 3, middle + 4):
            attempt(state, limit_policy(limit), state.best)
        return state.best

    def _correct(
        self, name: str, template: Template, starts: Sequence[Table], limit: int | None
    ) -> Candidate:
        """Return the best policy near `starts`, and near the curves that act like `limit`."""
        state, stage = self.state, f"{name} on the {self.judge.name}"
        self._open(template)
        if limit is not None:
            base = starts[0] if starts else state.space.table(np.full(state.space.size, 0.5))
            shapes = family_of(template).near_limit(limit)
            starts = [*starts, *({**base, "dropping": base["dropping"] | each} for each in shapes)]
        for start in sorted([attempt(state, start) for start in starts]):
            self._report(stage)
            if state.left > 0:
                climb(state, start, 0.25, COARSE_STRETCH)
        climb(state, state.best, COARSE_STRETCH, FINE_STRETCH)
        if state.space.size > 1 or limit is None:
            bend(state)
            climb(state, state.best, COARSE_STRETCH, FINE_STRETCH)
        state.record(stage)
        return state.best

    def _shift_targets(self, template: Template, found: SearchResult) -> None:
        """Move each target by the model's error and search again, until the judge agrees."""
        goal, tried = self.problem.goal, [attempt(self.state, found.policy)]
        for round_ in range(1, SHIFTING_ROUNDS + 1):
            if len({each.feasible for each in tried}) == 2 or not goal.targets:
                break
            (modelled,) = found.scenario_metrics.values()
            # Overshoot, ever more, so as to land on the other side of the targets.
            push = (0.95 if tried[-1].feasible else 1.05) ** round_
            targets = tuple(
                _shifted(
                    target, modelled[target.metric], tried[-1].metrics.get(target.metric), push
                )
                for target in goal.targets
            )
            shifted = replace(goal, targets=targets)
            found = self._on_model("shifted targets", template, self.judge.capacity, shifted)
            tried.append(attempt(self.state, found.policy))
        if self.state.best.feasible and (missing := [each for each in tried if not each.feasible]):
            bisect(self.state, self.state.best, min(missing))

    def _on_model(
        self, name: str, template: Template, capacity: int, goal: Goal | None = None
    ) -> SearchResult:
        self._report(stage := f"{name} on the model")
        scenario = Scenario(name="model", queue=replace(self.judge.modelled, capacity=capacity))
        start = self.judge.transient if capacity == self.judge.capacity else None  # It may not fit.
        problem = QueueProblem(template, (scenario,), goal or self.problem.goal, start)
        found = search(problem, replace(self.settings, effort=self.settings.effort * MODEL_EFFORT))
        self.state.evaluations += found.evaluations
        self.state.stages.append(Stage(stage, found.evaluations, found.objective, found.feasible))
        return found

    def _report(self, stage: str) -> None:
        self._progress(stage, 1 - 0.7 ** len(self.state.stages))


def _plainer(plain: Candidate, other: Candidate) -> Candidate:
    return other if other.beats(plain, WORTHWHILE) else plain


def _shifted(target: Target, modelled: float | None, measured: object, push: float) -> Target:
    """Return the target that the model must meet for the judge to meet `target`, times `push`."""
    ratio = modelled / measured if modelled and isinstance(measured, float) and measured else 1.0
    factor = {"<=": 1 / push, ">=": push, "==": 1.0}[target.relation]
    return replace(target, bound=target.bound * float(np.clip(ratio, 0.01, 100)) * factor)
