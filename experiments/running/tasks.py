"""A task tunes one policy. It is the unit that is saved, resumed and sent to a worker.

Its answer is a JSON record, whoever computed it, so that a run gives the same result whether
it was serial, resumed or spread over a cluster.
"""

import json
from dataclasses import asdict, dataclass, replace
from functools import cache

from pydantic import TypeAdapter
from threadpoolctl import ThreadpoolController

from experiments.analysis.evaluate import simulate_policy, solve_policy
from experiments.config.experiment import Experiment
from experiments.config.templates import policy_key
from experiments.links.results import LinkResult
from experiments.results.types import RunResult
from experiments.text.documents import Document, inline, leaves
from optimizer.problem.problem import QueueProblem, SearchSettings
from optimizer.problem.result import Improvement, Progress, SearchResult, Stage
from optimizer.space.ranges import Template, is_fixed
from solvers.base.errors import (
    AccuracyError,
    InputError,
    LimitError,
    UnstableQueueError,
    UnsupportedError,
)

LINK_KEY = "details"  # Under which a record of format 1 keeps the LinkResult.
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
    return json.dumps(runs).encode()


@cache
def _thread_pools() -> ThreadpoolController:
    """Return the control of BLAS's threads, whose number changes how sums are rounded."""
    import scipy.linalg  # noqa: F401  (It brings its own BLAS, which must be loaded to be found.)

    return ThreadpoolController()


def read_record(task: Task, record: bytes) -> tuple[RunResult, ...]:
    runs = []
    for fields in json.loads(record):
        fields["stages"] = tuple(Stage(**stage) for stage in fields.get("stages", ()))
        fields["history"] = tuple(Improvement(**step) for step in fields.get("history", ()))
        fields["explanation"] = tuple(fields.get("explanation", ()))
        fields.pop("gap", None)  # Release 0.1.0 stored it.
        if link := fields.pop(LINK_KEY, None):
            fields["link"] = TypeAdapter(LinkResult).validate_python(link)
        runs.append(RunResult(experiment=task.experiment, **fields))
    return tuple(runs)


def _runs(task: Task, progress: Progress | None) -> list[Document]:
    experiment, link = task.experiment, task.experiment.link
    judge = experiment.judge
    if is_fixed(task.template) and not (experiment.goal_metrics or judge.rounds_settings):
        fixed = SearchResult(policy={**task.template}, feasible=True, evaluations=1)
        return [_fields(experiment, fixed, searched=False)]
    problem = experiment.problem(task.template)
    if experiment.second_goal and task.key != "baseline":
        from optimizer.pareto import trace_front

        goals, points = (experiment.goal, experiment.second_goal), experiment.front_points
        front = trace_front(problem, *goals, task.settings, points, progress)
        return [_fields(experiment, point) for point in front]
    if link and isinstance(problem, QueueProblem):
        from experiments.links.tune import tune_link

        found, on_link = tune_link(link, problem, task.settings, progress)
        return [_fields(experiment, found) | {LINK_KEY: on_link and asdict(on_link)}]
    from optimizer.search import search

    return [_fields(experiment, search(problem, task.settings, progress))]


def _fields(experiment: Experiment, found: SearchResult, *, searched: bool = True) -> Document:
    solution, judge = solve_policy(experiment, found.policy), experiment.judge
    fields = {name: getattr(solution, name) for name in ("metrics", "scenarios", "left_out")}
    if not judge.modelled_traffic:
        # The report of a search needs more of the replay than `output.metrics` may ask for.
        asked = replace(experiment, metrics=None) if searched else experiment
        fields["replay"] = simulate_policy(asked, found.policy, None).metrics
    return asdict(found) | fields
