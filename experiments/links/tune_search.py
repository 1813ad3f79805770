"""Search on the model, then correct on the bench until the targets hold there."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from experiments.links.tune_correct import FINE, ROUGH, Corrector, Table, shapes_near
from experiments.links.tune_judge import Judge, Trial
from objectives.goal import Goal, Scenario, Target
from optimizer.problem.problem import QueueProblem, SearchSettings
from optimizer.problem.result import Improvement, SearchResult, Stage
from optimizer.search import search
from optimizer.space.ranges import Range, Template, searched_parts
from solvers.model.metrics.base import METRICS

Progress = Callable[[str, float], None]
# A setting that is less plain must be better by this share to be chosen: a smaller gain is
# mostly the luck of one trace.
WORTHWHILE = 0.045
PACKET_BUDGET, TRIAL_BUDGETS = 2e7, (10, 150)  # For bending the shape of one kind of policy.
MODEL_EFFORT = 0.2  # The model only gives the start, so its search may be brief.
MODEL_ROOM = 4  # RED is sought up to this many times the best tail-drop limit.
SHIFTING_ROUNDS = 5


class Tuner:
    """One tuning: its stages so far, and the effort that they took."""

    def __init__(self, judge: Judge, settings: SearchSettings, progress: Progress | None) -> None:
        self.judge, self.settings = judge, settings
        self.stages: list[Stage] = []
        self.history: list[Improvement] = []
        self._bench = judge.bench
        self._capacity = judge.bench.port.buffer + 1
        self._progress = progress or (lambda stage, share: None)
        self._place = (
            "replay" if judge.bench.trace else "device" if judge.bench.device else "exact model"
        )
        self._counted = 0
        self._leader: Trial | None = None
        budget = settings.effort * PACKET_BUDGET / judge.bench.packets
        self._budget = int(np.clip(budget, *TRIAL_BUDGETS))

    @property
    def evaluations(self) -> int:
        return sum(stage.evaluations for stage in self.stages)

    def choose(self) -> Trial:
        """Return the plainest of a whole limit, a fractional one and RED, unless another pays."""
        best = self._whole_limit()
        limit = best.policy["dropping"]["limit"]
        if self._bench.device is None and self._bench.trace and limit * WORTHWHILE < 3:
            fraction = {"dropping": {"kind": "tail_drop", "limit": Range(1.0, self._capacity)}}
            best = _plainer(best, self._correct("fractional limit", fraction, [], limit))
        is_plain = all(METRICS[name].favours_limit for name in self.judge.names)
        # A device's RED may still win on a trace, by counting bytes or filling in between limits.
        if not is_plain or (self._bench.device and self._bench.trace):
            room = self._model_capacity(MODEL_ROOM * limit + 2 if best.feasible else self._capacity)
            levels = Range(1.0, float(room))
            peak = Range(0.001, 1.0, log=True)
            red = {"dropping": {"kind": "red", "min_th": levels, "max_th": levels, "max_p": peak}}
            starts = [] if is_plain else [self._on_model("RED", red, room).policy]
            best = _plainer(best, self._correct("RED", red, starts, limit))
        return best

    def tune(self, template: Template) -> Trial:
        """Return the best policy of the user's own template."""
        parts = dict(searched_parts(template))
        if not parts:
            return self._record("policy", self.judge.trial(dict(template)))
        found = self._on_model("policy", template, self._capacity)
        corrector = Corrector(self.judge, template, self._budget)
        if any(path[0] != "dropping" for path in parts):
            self._shift_targets(corrector, found)
        limit = None
        if any(path[0] == "dropping" for path in parts):
            limit = self.scan_limits([]).policy["dropping"]["limit"]
        return self._correct("policy", template, [corrector.best.policy or found.policy], limit)

    def _whole_limit(self) -> Trial:
        """Return the best whole limit. The bench brackets it, so that the model stays small."""
        corrector = self._limit_corrector()
        capacity = self._model_capacity(2 * corrector.best.policy["dropping"]["limit"])
        self._record("powers of two", corrector.best)
        found = self._on_model("tail drop", self._limits(capacity), capacity)
        return self._record("tail drop", self.scan_limits([found.policy]))

    def _model_capacity(self, needed: int) -> int:
        """A model that is cut short solves faster, but overflows where the real buffer does not."""
        sees_buffer = any(METRICS[name].sees_capacity for name in self.judge.names)
        return self._capacity if sees_buffer else min(needed, self._capacity)

    def _limits(self, capacity: int) -> Table:
        least = min(2 if self._bench.device else 1, capacity)  # A device lets one packet wait.
        return {"dropping": {"kind": "tail_drop", "limit": Range(least, capacity, whole=True)}}

    def _limit_corrector(self) -> Corrector:
        """Return a corrector that has tried every power of two, up to where nothing is lost."""
        corrector = Corrector(self.judge, self._limits(self._capacity), 0)
        for power in range(self._capacity.bit_length() + 1):
            self._report(f"tail drop on the {self._place}")
            trial = corrector.attempt({"dropping": {"limit": 2**power}}, corrector.best)
            if trial.feasible and trial.metrics.get("loss_ratio") == 0:
                break
        return corrector

    def scan_limits(self, starts: list[Table]) -> Trial:
        corrector = self._limit_corrector()
        corrector.attempt_all(starts)
        corrector.climb(corrector.best, math.log(2) / 2, 0.25 / self._capacity)
        # A trace's loss need not fall at every step, so a limit just beyond may be better still.
        limit = corrector.best.policy["dropping"]["limit"]
        corrector.attempt_all({"dropping": {"limit": limit + step}} for step in range(-3, 4))
        return corrector.best

    def _correct(
        self, name: str, template: Template, starts: list[Table], limit: int | None
    ) -> Trial:
        corrector = Corrector(self.judge, template, self._budget)
        if limit is not None:
            base = starts[0] if starts else {}
            shapes = shapes_near(limit, (base or template)["dropping"])
            starts = [*starts, *(base | {"dropping": shape} for shape in shapes)]
        trials = [corrector.attempt(start) for start in starts]
        for trial in sorted(trials):
            self._report(f"{name} on the {self._place}")
            if corrector.has_budget:
                corrector.climb(trial, 0.25, ROUGH)
        corrector.climb(corrector.best, ROUGH, FINE)
        if corrector.space.size > 1 or limit is None:
            corrector.bend(np.random.default_rng(self.settings.seed))
            corrector.climb(corrector.best, ROUGH, FINE)
        return self._record(name, corrector.best)

    def _shift_targets(self, corrector: Corrector, found: SearchResult) -> None:
        """Move each target by the model's error and search again, until the bench agrees."""
        trials = [corrector.attempt(found.policy)]
        for round_ in range(1, SHIFTING_ROUNDS + 1):
            if len({trial.feasible for trial in trials}) == 2 or not self.judge.goal.targets:
                break
            (modelled,) = found.scenario_metrics.values()
            # Overshoot, ever more, so as to land on the other side of the targets.
            push = (0.95 if trials[-1].feasible else 1.05) ** round_
            targets = tuple(
                _shifted(
                    target, modelled[target.metric], trials[-1].metrics.get(target.metric), push
                )
                for target in self.judge.goal.targets
            )
            goal = replace(self.judge.goal, targets=targets)
            found = self._on_model("shifted targets", corrector.template, self._capacity, goal)
            trials.append(corrector.attempt(found.policy))
        if corrector.best.feasible and (missing := [t for t in trials if not t.feasible]):
            corrector.bisect(corrector.best, min(missing))

    def _on_model(
        self, name: str, template: Template, capacity: int, goal: Goal | None = None
    ) -> SearchResult:
        self._report(stage := f"{name} on the model")
        scenario = Scenario(name="model", queue=replace(self._bench.queue, capacity=capacity))
        settings = replace(self.settings, effort=self.settings.effort * MODEL_EFFORT)
        problem = QueueProblem(
            template, (scenario,), goal or self.judge.goal, self._bench.transient
        )
        found = search(problem, settings)
        self.stages.append(Stage(stage, found.evaluations, found.objective, found.feasible))
        return found

    def _record(self, name: str, trial: Trial) -> Trial:
        objective = self.judge.objective(trial.metrics) if trial.metrics else None
        spent, self._counted = self.judge.evaluations - self._counted, self.judge.evaluations
        self.stages.append(Stage(f"{name} on the {self._place}", spent, objective, trial.feasible))
        if self._leader is None or trial < self._leader:
            self._leader = trial
            self.history.append(Improvement(self.evaluations, objective, trial.feasible))
        return trial

    def _report(self, stage: str) -> None:
        self._progress(stage, 1 - 0.7 ** len(self.stages))


def _plainer(plain: Trial, other: Trial) -> Trial:
    return other if other.beats(plain, WORTHWHILE) else plain


def _shifted(target: Target, modelled: float | None, measured: object, push: float) -> Target:
    """Return the target that the model must meet for the bench to meet `target`, times `push`."""
    ratio = modelled / measured if modelled and isinstance(measured, float) and measured else 1.0
    factor = {"<=": 1 / push, ">=": push, "==": 1.0}[target.relation]
    return replace(target, bound=target.bound * float(np.clip(ratio, 0.01, 100)) * factor)
