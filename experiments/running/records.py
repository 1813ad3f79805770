"""Read the record of a finished task, and refuse one that is damaged."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, get_type_hints

from pydantic import TypeAdapter

from experiments.config.experiment import Experiment
from experiments.config.paths import require_known_format
from experiments.results.types import RunResult
from experiments.running.tasks import LINK_KEY, Task
from experiments.text.documents import Document
from experiments.traces.summary import summarise_trace
from solvers.model.build import build_policy, build_slotted_queue

ALWAYS_STORED = {"evaluations", "metrics", "scenarios"}
STORED_WITH_A_GOAL = ALWAYS_STORED | {"objective", "verdict"}


class DamagedRecordError(Exception):
    """The task is then done again."""


def read_record(task: Task, record: bytes) -> tuple[RunResult, ...]:
    """Return the runs in a record that has just been computed."""
    return tuple(_run(task.experiment, fields) for fields in json.loads(record))


def stored_record(task: Task, path: Path) -> tuple[RunResult, ...]:
    """Return the runs in a saved record, if they are whole."""
    try:
        entries = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise DamagedRecordError from error
    for fields in entries if isinstance(entries, list) else [entries]:
        if isinstance(fields, dict):
            require_known_format(fields, path)
    try:
        runs = tuple(_run(task.experiment, dict(fields)) for fields in entries)
        for run, fields in zip(runs, entries, strict=True):
            _require_whole(run, fields)
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise DamagedRecordError from error
    if not runs or (runs[1:] and not task.experiment.second_goal):
        raise DamagedRecordError
    return runs


def _run(experiment: Experiment, fields: Document) -> RunResult:
    for key in ("format", "gap"):  # Release 0.1.0 stored the gap.
        fields.pop(key, None)
    fields["link"] = fields.pop(LINK_KEY, None)
    if experiment.searched_queue and not fields.get("error"):
        experiment = experiment.with_queue(fields["queue"])
    run = RunResult(
        experiment=experiment,
        **{key: _reader(key).validate_python(value) for key, value in fields.items()},
    )
    link = experiment.link
    if run.link and link and link.trace and link.fit:  # A later release may find more in it.
        summary = replace(
            run.link.link, trace=summarise_trace(link.trace, link.fit, link.port.framing)
        )
        return replace(run, link=replace(run.link, link=summary))
    return run


def _require_whole(run: RunResult, fields: Document) -> None:
    """Raise ValueError unless the run has a policy, and every figure that its goal needs."""
    experiment = run.experiment
    if run.error:
        return
    if not fields.keys() >= (STORED_WITH_A_GOAL if experiment.goal_names else ALWAYS_STORED):
        raise ValueError(fields)
    if experiment.queue is None:
        build_slotted_queue(run.policy)
    else:
        build_policy({key: dict(part) for key, part in run.policy.items()})
    judged = [run.scenarios[each.name] for each in experiment.scenarios] or [run.metrics]
    if not experiment.judge.modelled_traffic:
        judged.append(run.replay or {})
    for metrics in judged:
        is_known = all(
            isinstance(value, list) != experiment.known_metrics[name].scalar or value is None
            for name, value in metrics.items()
        )
        if not (metrics and is_known and metrics.keys() >= set(experiment.goal_metrics)):
            raise ValueError(metrics)


@cache
def _reader(key: str) -> TypeAdapter[Any]:
    return TypeAdapter(get_type_hints(RunResult)[key])
