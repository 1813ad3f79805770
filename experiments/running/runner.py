"""Run an experiment: split it into tasks, do those not yet done, and put the results together."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

from experiments.analysis.baseline import with_matched_targets
from experiments.config.candidates import has_tuned_tail_drop
from experiments.config.experiment import Experiment
from experiments.results.comparison import compare_runs
from experiments.results.folder import ResultsFolder
from experiments.results.types import (
    ONLY_CANDIDATE,
    Outcome,
    PointResult,
    RunResult,
    Sweep,
    TradeOff,
)
from experiments.running.cluster import Cluster, run_on_cluster
from experiments.running.outdated import is_outdated, renewed_record
from experiments.running.records import DamagedRecordError, read_record, stored_record
from experiments.running.saving import save_report, save_result
from experiments.running.tasks import LOSING_PARTS, Task, run_task
from optimizer.problem.result import Progress
from optimizer.space.ranges import Template, is_fixed
from solvers.base.errors import InputError
from solvers.model.limits import require_queue_size

Note = Callable[[str], None]  # Told what the user may like to know, and that is no warning.
Runs = tuple[RunResult, ...]


def check_runnable(experiment: Experiment) -> list[str]:
    """Refuse an experiment that cannot be run, before it claims a folder. Return warnings."""
    for point in experiment.points or [experiment]:
        if point.queue and not point.judge.reacts:
            require_queue_size(point.queue)
        searched = [key for key, table in _templates(point).items() if not is_fixed(table)]
        searched += ["queue"] if point.searched_queue else []
        if searched and not (point.goal_names or point.matched):
            raise InputError(
                f"is missing, but {searched[0]} has values to search. Add, say, "
                '[goal] with minimize = "mean_in_system" and targets = ["loss_ratio <= 1%"].',
                "goal",
            )
        if point.link and point.link.qdiscs and not (point.goal_names or point.matched):
            raise InputError("is missing, but link.qdisc says what to search. Add one.", "goal")
        if point.second_goal and not point.judge.smooth:
            raise InputError(
                "has two objectives, but a link with a trace or a device, or with TCP flows, is "
                'tuned to one. For a curve, sweep a target: "goal.targets" = '
                '["loss_ratio <= 1%", "loss_ratio <= 2%"].',
                "goal",
            )
    warnings = []
    tables = experiment.candidates.values()
    loses = any(not is_fixed(table) and LOSING_PARTS & table.keys() for table in tables)
    if loses and not has_tuned_tail_drop(experiment.document["candidates"]):
        warnings.append(
            "Tuned tail drop is not among the candidates, and it often does as well as any. "
            "`aqmopt compare` adds it where the capacity is finite."
        )
    if tables and LOSING_PARTS & experiment.policy.keys():
        warnings.append(
            "[policy] does not take part in a comparison. To see it there, write it as "
            "[candidates.NAME] or, if it is in use, as [baseline]."
        )
    return warnings


def run_experiment(
    experiment: Experiment,
    folder: ResultsFolder | None = None,
    cluster: Cluster | None = None,
    note: Note = lambda text: None,
    progress: Progress = lambda activity, share: None,
) -> Outcome:
    """Return the result. With a folder, save it there, and each task as soon as it is done."""
    points = [with_matched_targets(point) for point in experiment.points or [experiment]]
    alone = len(points) == 1 and not experiment.candidates
    tasks = [
        Task(
            experiment=point.of_baseline if key == "baseline" else point,
            key=key,
            template=table,
            alone=alone,
        )
        for point in points
        for key, table in _templates(point).items()
    ]
    finished = _finish(tasks, folder, cluster, note, progress)
    errors = [runs[0].error for runs in finished if runs and runs[0].error]
    if len(errors) == len(tasks):
        raise InputError(errors[0])
    stream = iter(finished)
    results = [_assemble(point, stream) for point in points]
    result = (
        Sweep(experiment=experiment, points=tuple(results)) if experiment.points else results[0]
    )
    if folder:
        save_result(result, folder)
        progress("writing the report", 1.0)
        save_report(result, folder)
    return result


def _templates(point: Experiment) -> dict[str, Template]:
    """Return what is to be tuned or judged, by its key in the config. The baseline is last."""
    tables = {f"candidates.{name}": table for name, table in point.candidates.items()}
    baseline = {} if point.baseline is None else {"baseline": point.baseline}
    return (tables or {point.policy_key: point.policy}) | baseline


def _assemble(point: Experiment, stream: Iterator[Runs]) -> PointResult:
    fronts = {name: next(stream) for name in point.candidates or [ONLY_CANDIDATE]}
    baseline = None if point.baseline is None else next(stream)[0]
    if point.second_goal:
        return TradeOff(experiment=point, fronts=fronts, baseline=baseline)
    runs = {name: front[0] for name, front in fronts.items()}
    if point.candidates:
        return compare_runs(point, runs, baseline)
    return replace(runs[ONLY_CANDIDATE], baseline=baseline)


def _finish(
    tasks: list[Task],
    folder: ResultsFolder | None,
    cluster: Cluster | None,
    note: Note,
    progress: Progress,
) -> list[Runs]:
    finished: dict[int, Runs] = {}
    for index, task in enumerate(tasks):
        with suppress(OSError, DamagedRecordError):  # It is then computed again.
            if folder:
                runs = stored_record(task, folder.progress_file(index))
                if not is_outdated(runs[0]):
                    finished[index] = runs
                elif record := renewed_record(task, runs[0]):
                    folder.save_progress(index, record)
                    finished[index] = read_record(task, record)
    if folder and finished:
        note(f"Resuming: {len(finished)} of {len(tasks)} already done in {folder.path}.")
    pending = {index: task for index, task in enumerate(tasks) if index not in finished}

    def report(activity: str, share: float = 0.0) -> None:
        progress(activity, (len(finished) + share) / len(tasks))

    report("starting")
    if cluster and pending:
        records = run_on_cluster(pending, cluster, note)
    else:
        records = _run_in_turn(pending, report)
    with closing(records):
        for index, record in records:
            if folder:
                folder.save_progress(index, record)
            finished[index] = read_record(tasks[index], record)
            report(f"{len(finished)} of {len(tasks)} done")
    return [finished[index] for index in range(len(tasks))]


def _run_in_turn(
    tasks: dict[int, Task], report: Progress
) -> Generator[tuple[int, bytes], None, None]:
    def report_stage(task: Task, stage: str, share: float) -> None:
        report(stage if task.alone else f"{task.label}: {stage}", share)

    for index, task in tasks.items():
        report(task.label, 0.0)
        yield index, run_task(task, partial(report_stage, task))
