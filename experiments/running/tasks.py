"""A task tunes one policy. It is the unit that is saved, resumed and sent to a worker.

Its answer is a JSON record, whoever computed it, so that a run gives the same result whether
it was serial, resumed or spread over a cluster.
"""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cache

from threadpoolctl import ThreadpoolController

from experiments.analysis.evaluate import simulate_policy, solve_policy
from experiments.config.experiment import FORMAT, Experiment
from experiments.config.templates import policy_key
from experiments.text.documents import Document, inline, leaves
from experiments.text.targets import bounds_loss
from optimizer.problem.problem import QueueProblem, SearchSettings
from optimizer.problem.result import Progress, SearchResult
from optimizer.space.ranges import QUEUE, Template, is_fixed, policy_part
from solvers.base.errors import (
    AccuracyError,
    InputError,
    LimitError,
    UnstableQueueError,
    UnsupportedError,
)

LINK_KEY = "details"  # Under which a record of format 1 keeps the LinkResult.
LOSING_PARTS = {"dropping", "renovation"}
# These say that one case cannot be solved, not that the config is wrong.
UNSOLVABLE = (UnstableQueueError, UnsupportedError, LimitError, AccuracyError)


@dataclass(frozen=True, slots=True, kw_only=True)
class Task:
    experiment: Experiment  # One point, without a sweep.
    key: str  # Where the template stands in the config, such as "candidates.red".
    template: Template
    alone: bool  # With no other task, an unsolvable case is an error and not a row of a table.

    @property
    def label(self) -> str:
        swept = (f"{key} = {inline(value, 6)}" for key, value in leaves(self.experiment.at))
        return ", ".join([self.key.removeprefix("candidates."), *swept])

    @property
    def settings(self) -> SearchSettings:
        return replace(self.experiment.search, study_name=f"{self.experiment.name}: {self.label}")


def run_task(task: Task, progress: Progress | None = None) -> bytes:
    """Return the record of the task: the fields of one RunResult, or of each on a front."""
    try:
        with policy_key(task.key), _thread_pools().limit(limits=1, user_api="blas"):
            runs = _runs(task, progress)
    except InputError as error:
        if task.alone:
            raise
        if not isinstance(error, UNSOLVABLE):
            raise type(error)(f"{error.reason} This is {task.label:.300}.", error.key) from None
        runs = [{"policy": {}, "feasible": False, "verdict": "not_found", "error": str(error)}]
    return json.dumps([{"format": FORMAT} | fields for fields in runs]).encode()


@cache
def _thread_pools() -> ThreadpoolController:
    """Return the control of BLAS's threads, whose number changes how sums are rounded."""
    import scipy.linalg  # noqa: F401  (It brings its own BLAS, which must be loaded to be found.)

    return ThreadpoolController()


def _runs(task: Task, progress: Progress | None) -> list[Document]:
    experiment, link = task.experiment, task.experiment.link
    judge = experiment.judge
    if is_fixed(task.template) and not (experiment.goal_names or judge.rounds_settings):
        fixed = SearchResult(policy={**task.template}, feasible=True, evaluations=1)
        return [_fields(experiment, fixed, searched=False)]
    for name in experiment.goal_settings if task.key != "baseline" else ():
        if not experiment.has_number(task.template, name):
            raise UnsupportedError(f"this policy has no {name}, which the goal names.")
    problem = experiment.problem(task.template)
    if experiment.second_goal and task.key != "baseline":
        from optimizer.pareto import trace_front

        goals, points = (experiment.goal, experiment.second_goal), experiment.front_points
        front = trace_front(problem, *goals, task.settings, points, progress)
        return [_fields(*_on_own_queue(experiment, point)) for point in front]
    if link and isinstance(problem, QueueProblem):
        from experiments.links.tune import judge_current, tune_link
        from experiments.links.tune_tcp import tune_for_tcp

        tuner = tune_for_tcp if link.tcp else judge_current if link.runs_current else tune_link
        found, on_link = tuner(link, problem, task.settings, progress)
        if on_link:
            return [_fields(experiment, found) | {LINK_KEY: asdict(on_link)}]
    else:
        from optimizer.search import search

        experiment, found = _on_own_queue(experiment, search(problem, task.settings, progress))
    return [_fields(experiment, found) | {"plain_loss": _plain_loss(experiment, found)}]


def _on_own_queue(experiment: Experiment, found: SearchResult) -> tuple[Experiment, SearchResult]:
    """Move the queue that a search chose from its table to the experiment."""
    if experiment.searched_queue:
        experiment = experiment.with_queue(found.policy[QUEUE])
    return experiment, replace(found, policy=policy_part(found.policy))


def _plain_loss(experiment: Experiment, found: SearchResult) -> float | None:
    """Return the loss without dropping and renovation, if the goal left those free to lose."""
    kept = {key: part for key, part in found.policy.items() if key not in LOSING_PARTS}
    targets = sum((each.targets for each in experiment.scenarios), experiment.goal.targets)
    is_free = found.evaluations > 1 and not any(map(bounds_loss, targets))
    if experiment.queue and kept != found.policy and is_free:
        with suppress(*UNSOLVABLE):
            loss = experiment.judge.solve(kept, ["loss_ratio"])[0]["loss_ratio"]
            return loss if isinstance(loss, float) else None
    return None


def _fields(experiment: Experiment, found: SearchResult, *, searched: bool = True) -> Document:
    judge, link, seed = experiment.judge, experiment.link, experiment.search.seed
    fields: Document = {"scenarios": {}}
    if judge.reacts:
        cases = {each.name: judge.in_scenario(each) for each in experiment.scenarios}
        fields = {
            "metrics": judge.figures(found.policy, experiment.metrics or (), seed),
            "stderr": judge.margin_errors(found.policy, seed),
            "scenarios": {
                name: case.figures(found.policy, (), seed) for name, case in cases.items()
            },
            "metrics_from": "simulation",
        }
    elif link and link.runs_current:  # No policy of the model stands for it.
        metrics = judge.summary({}, experiment.goal_metrics, seed)
        fields |= {"metrics": metrics, "metrics_from": judge.method({})}
    elif not judge.can_solve(found.policy):
        model = judge.without_trace_or_device()
        metrics = model.figures(found.policy, experiment.goal_metrics, seed)
        fields |= {"metrics": metrics, "metrics_from": "simulation"}
    else:
        solution = solve_policy(experiment, found.policy)
        fields = {name: getattr(solution, name) for name in ("metrics", "scenarios", "left_out")}
    if not judge.modelled_traffic:
        # The report of a search needs more of the replay than `output.metrics` may ask for.
        asked = replace(experiment, metrics=None) if searched else experiment
        fields["replay"] = simulate_policy(asked, found.policy, None).metrics
    queue = {QUEUE: experiment.queue_table} if experiment.searched_queue else {}
    return asdict(found) | fields | queue
