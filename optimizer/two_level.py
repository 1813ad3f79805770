"""Search on the exact model, then correct on another judge until the targets hold there."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from objectives.goal import Goal, Scenario, Target
from objectives.ranking import Candidate
from optimizer.judges.base import FEW_LOSSES, TRIAL_PACKETS, Judge, over_time
from optimizer.problem.problem import QueueProblem, SearchSettings
from optimizer.problem.result import Progress, SearchResult, Stage
from optimizer.proofs.proof import prove
from optimizer.readers.reader import INVALID, Reader
from optimizer.search import FINITE_LIST_SIZES, search
from optimizer.space.ranges import Range, Template, searched_parts, template_of, typical_table
from optimizer.space.space import Space
from optimizer.stages.fitting import fitted_to_limit
from optimizer.stages.state import SearchState
from optimizer.stages.stretch import attempt, bend, bisect, climb
from optimizer.stages.verdict import result_of
from solvers.model.build import Table
from solvers.model.disciplines.base import discipline_of
from solvers.model.families.base import (
    FAMILIES,
    Dropping,
    default_family,
    family_of,
    limit_of,
    limit_policy,
)
from solvers.model.metrics.base import METRICS

QueueKind = type[Dropping] | Template  # A dropping family, or the ranges of a discipline.
# A setting that drops at random must be better by this share to be chosen: a smaller gain is
# mostly chance, on one trace.
WORTHWHILE = 0.045
EQUAL_COST = 1e-9  # Disciplines that draw no random numbers need only differ by more than rounding.
DISCIPLINE_STARTS = (1, 0.5, 2, 0.25)  # Times the best tail-drop limit.
TIME_STARTS = 7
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
        self.tried: dict[str, Candidate] = {}
        self.left_out: dict[str, str] = {}  # Kinds, with a metric that they cannot be judged on.
        self._trials = int(np.clip(round(self.state.budget / reader.times.row, 6), *BENDING_TRIALS))

    def best_policy(self, kinds: Mapping[str, QueueKind] | None = None) -> SearchResult:
        """Return the best policy of the problem's template or, if that is empty, of any kind.

        `kinds` are those to try, by name and simplest first. The default is tail drop, and the
        other families where they may do better. `tried` then has the best of each.
        """
        template = self.problem.template
        kinds = self._measurable({"policy": template} if template else kinds or self._usual_kinds())
        best = self._tune(template) if template else self._choose(kinds)
        result = self.result(best)
        if self.state.needs_model:  # The model then gives the figures, and must agree.
            exact, _ = self.judge.solve(best.policy, self.state.reader.wanted[0])
            # A device overflows at its limit, where the model's buffer still has room.
            exact |= {name: value for name, value in best.metrics.items() if over_time([name])}
            modelled = result_of(self.state, best.policy, [exact])
            result = replace(modelled, feasible=modelled.feasible and result.feasible)
        if result.feasible:
            return result
        if proofs := self._proofs([best, *self.tried.values()]):
            return replace(result, verdict="proved_impossible", explanation=tuple(proofs))
        missed = f"No setting that was tried meets the targets on the {self.judge.name}."
        return replace(result, verdict="not_found", explanation=(missed,))

    def fixed_policy(self) -> SearchResult:
        """Return the figures of the problem's template, which has no ranges, on the judge alone."""
        template = dict(self.problem.template)
        return result_of(self.state, template, self.state.reader.solve(template))

    def best_limit(self) -> SearchResult:
        """Return the best whole tail-drop limit, whatever the template."""
        best = self._scan_limits([])
        return replace(self.result(best), feasible=best.feasible)

    def result(self, best: Candidate) -> SearchResult:
        """Return a policy's figures. One that the judge could not run raises its error here."""
        scenarios = [best.metrics] if best.metrics else self.state.reader.solve(best.policy)
        return result_of(self.state, best.policy, scenarios)

    def _proofs(self, found: Sequence[Candidate]) -> list[str]:
        """Return why no policy can meet the targets, where the model's proofs hold for these."""
        judge, tables = self.judge, [each.policy for each in found if each.valid]
        if not judge.modelled_traffic or any(map(judge.tells_sizes_apart, tables)):
            return []
        is_model = all(judge.exact_twin(each) and "discipline" not in each for each in tables)
        # With no ranges, only what holds for any queue is proved: a link sends at most its rate.
        return prove(self.problem if is_model else replace(self.problem, template={})).impossible

    @property
    def _needs_curve(self) -> bool:
        return not all(METRICS[name].favours_limit for name in self.state.reader.wanted[0])

    def _usual_kinds(self) -> dict[str, QueueKind]:
        # A device's RED may still win on a trace, by counting bytes or filling in between limits.
        may_win = self.judge.rounds_settings and not self.judge.modelled_traffic
        curves = [each for each in FAMILIES.values() if each.tried_by_tune]
        families = [default_family(), *(curves if self._needs_curve or may_win else ())]
        return {family.name: family for family in families}

    def _measurable(self, kinds: Mapping[str, QueueKind]) -> dict[str, QueueKind]:
        """Return the kinds on which the goal can be measured, or refuse it if there is none."""
        table: Table = {}
        for name, kind in kinds.items():
            with suppress(*INVALID):  # The search deals with a typical setting that cannot run.
                table = typical_table(self._ranges_of(kind))
                if missing := self.judge.out_of_reach(table, self.state.reader.wanted[0]):
                    self.left_out[name] = missing[0]
        if self.left_out.keys() == kinds.keys():
            self.judge.unmeasured(table, list(self.left_out.values()))
        return {name: kind for name, kind in kinds.items() if name not in self.left_out}

    def _ranges_of(self, kind: QueueKind) -> Template:
        if not isinstance(kind, type):
            return kind
        room = self.judge.capacity
        return self._limits(room) if kind is default_family() else _curve(kind, room)

    def _choose(self, kinds: Mapping[str, QueueKind]) -> Candidate:
        """Return the best of the kinds. Every search starts from the best whole limit."""
        judge, tail_drop = self.judge, default_family().label
        self._bracket_limit()  # This keeps the model small.
        self.state.record(f"powers of two on the {judge.name}")
        room = min(2 * limit_of(self.state.best.policy), judge.capacity)
        whole = self._scan_limits([self._on_model(tail_drop, self._limits(room), room).policy])
        self.state.record(f"{tail_drop} on the {judge.name}")
        best = None
        for name, kind in kinds.items():
            if isinstance(kind, type):
                found, margin = self._best_of_family(kind, whole), WORTHWHILE
            elif kinds.keys() == {name} or self._can_judge(kind):
                found, margin = self._best_discipline(kind, limit_of(whole.policy)), EQUAL_COST
            else:
                continue
            self.tried[name] = found
            if best is None or (found.beats(best, margin) and not self._is_too_rare(best)):
                best = found
        assert best is not None
        return best

    def _can_judge(self, template: Template) -> bool:
        return not self.state.needs_model or self.judge.can_solve(typical_table(template))

    def _is_too_rare(self, best: Candidate) -> bool:
        """Whether the least loss is sought, and is already less than a simulation can see."""
        kinds = {METRICS[name].kind for name, _ in self.problem.goal.weights}
        is_simulated = self.judge.modelled_traffic and not self.judge.smooth
        is_rare = best.feasible and 0 <= best.cost * TRIAL_PACKETS < FEW_LOSSES
        return is_simulated and kinds == {"loss"} and is_rare

    def _best_of_family(self, family: type[Dropping], whole: Candidate) -> Candidate:
        judge, limit = self.judge, limit_of(whole.policy)
        if family is default_family():
            if judge.rounds_settings or judge.modelled_traffic or limit * WORTHWHILE >= 3:
                return whole
            fraction = limit_policy(Range(1.0, judge.capacity))
            found = self._correct("fractional limit", fraction, [], limit)
            return found if found.beats(whole, WORTHWHILE) else whole
        room = min(MODEL_ROOM * limit + 2, judge.capacity) if whole.feasible else judge.capacity
        curve = _curve(family, room)
        starts = [self._on_model(family.label, curve, room).policy] if self._needs_curve else []
        return self._correct(family.label, curve, starts, limit)

    def _best_discipline(self, template: Template, limit: int) -> Candidate:
        """Return the best setting near those that hold about as much as a tail-drop limit."""
        discipline, state = discipline_of(template), self.state
        assert discipline is not None
        self._report(stage := f"{discipline.name} on the {self.judge.name}")
        self._open(template)
        base = typical_table(template)["discipline"]
        size = self.judge.frame_times.mean * (self.judge.bytes_per_time or 1)
        for factor in DISCIPLINE_STARTS:
            values = discipline.near_limit(factor * (limit - 1), size)
            attempt(state, {"discipline": base | values}, state.best)
        if discipline.controls_delay:  # No limit tells its times, so try them from short to long.
            for share in np.linspace(0, 1, TIME_STARTS):
                state.attempt(np.full(state.space.size, share), state.best)
        climb(state, state.best, math.log(2) / 2, min(FINE_STRETCH, 0.25 / limit))
        if state.space.size > 1:
            bend(state)
            climb(state, state.best, COARSE_STRETCH, FINE_STRETCH)
        state.record(stage)
        return state.best

    def _tune(self, template: Template) -> Candidate:
        parts = {path[0] for path, _ in searched_parts(template)}
        self._open(template)
        if not parts:
            attempt(self.state, template)
            self.state.record(f"policy on the {self.judge.name}")
            return self.state.best
        if "discipline" in parts:
            return self._best_discipline(template, limit_of(self._scan_limits([]).policy))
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
            # Where no simulated packet is lost all limits tie, and the model's is the right one.
            if attempt(state, start) == state.best and state.needs_model:
                state.adopt(attempt(state, start))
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
            starts = [*starts, *fitted_to_limit(state.space, base, limit, self.judge.capacity)]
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


def _curve(family: type[Dropping], room: int) -> Template:
    ranges = {"min": 1.0, "max": float(room)}, {"min": 0.001, "max": 1.0, "log": True}
    return template_of({"dropping": family.with_ranges(*ranges)})


def _shifted(target: Target, modelled: float | None, measured: object, push: float) -> Target:
    """Return the target that the model must meet for the judge to meet `target`, times `push`."""
    ratio = modelled / measured if modelled and isinstance(measured, float) and measured else 1.0
    factor = {"<=": 1 / push, ">=": push, "==": 1.0}[target.relation]
    return replace(target, bound=target.bound * float(np.clip(ratio, 0.01, 100)) * factor)
