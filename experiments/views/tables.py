"""The tables that set out runs: targets, metrics, policies and search stages."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import attrgetter

from experiments.config.experiment import Experiment
from experiments.results.cases import Case, side_by_side_metrics
from experiments.results.types import PlacedRun, Result, RunResult, TargetCheck, TradeOff
from experiments.results.wording import (
    CONFIDENCE_FACTOR,
    bound_text,
    objective_text,
    part_text,
    settings_text,
    sole_metric,
    target_text,
    unit_name,
)
from experiments.views.content import (
    Cell,
    DataTable,
    Row,
    check_mark,
    mark,
    metric_cell,
    metric_column,
    metric_heading,
)
from experiments.views.selection import swept_text
from objectives.goal import Goal
from optimizer.problem.result import Stage
from solvers.model.metrics.base import Metrics

_named = attrgetter("name", "run")
NO_GAIN = 1e-7  # Relative. A smaller change is rounding.


def units_line(experiment: Experiment) -> str:
    if experiment.link:
        return "Lengths of queues and of loss runs are in packets."
    if experiment.queue is None:
        return "Numbers present are in demands, and times in slots."
    return "Lengths of queues and of loss runs are in packets, and times in the config's own unit."


def objective_cell(experiment: Experiment, value: float | None) -> Cell:
    return Cell(objective_text(experiment, value), value)


def targets_table(cases: Sequence[Case]) -> list[DataTable]:
    rows = [
        (
            name,
            check.scenario or "",
            target_text(run.experiment, check.target),
            metric_cell(run.experiment, check.target.metric, check.value),
            check_mark(check),
        )
        for name, run in map(_named, cases)
        if not run.error
        for check in run.checks
    ]
    headings = ("policy", "scenario", "target", "reached", "verdict")
    return filled_table("targets", "Each target beside what was reached", headings, rows)


def metrics_table(
    name: str,
    caption: str,
    experiment: Experiment,
    columns: Mapping[str, Metrics],
    checks: Sequence[TargetCheck] = (),
) -> list[DataTable]:
    """Return a table with a row for each scalar metric that any column has."""
    given = [key for column in columns.values() for key in column]
    verdicts = [
        (each.target.metric, f"{bound_text(experiment, each.target)} {check_mark(each).text}")
        for each in checks
    ]
    rows = [
        (
            metric_heading(key),
            *(figure_cell(experiment, key, column) for column in columns.values()),
            "" if experiment.link or metric.unit == "share" else unit_name(experiment, metric.unit),
            ", ".join(text for judged, text in verdicts if judged == key),
        )
        for key, metric in experiment.known_metrics.among(given).items()
        if metric.scalar
    ]
    return filled_table(name, caption, ("metric", *columns, "unit", "target"), rows)


def runs_table(name: str, caption: str, result: Result) -> list[DataTable]:
    """Return a table with the main figures of each run, after the cells that place it."""
    placed = result.runs(baselines=True)
    names = side_by_side_metrics([each.run for each in placed])
    rows = [
        (
            *at_cells(run := each.run),
            _candidate_cell(each),
            str(each.point) if isinstance(result, TradeOff) and each.point is not None else "",
            *_outcome_cells(run),
            *(figure_cell(run.experiment, metric, run.judged_metrics) for metric in names),
        )
        for each in placed
    ]
    places = (*placed[0].run.at, "candidate", "point")
    outcomes = ("first objective", "second objective", "targets", "objective")
    metrics = (metric_column(result.experiment, name) for name in names)
    return filled_table(name, caption, (*places, *outcomes, *metrics), rows)


def _outcome_cells(run: RunResult) -> Row:
    if run.error:
        return "", "", Cell("unsolved", tone="bad"), ""
    experiment, verdict = run.experiment, mark(run.feasible) if run.checks else ""
    # A lone metric on one queue has its own column already.
    shown = [goal for goal in experiment.goals if run.scenarios or not sole_metric(goal)]
    if experiment.second_goal:
        cells = (goal_cell(run, goal) if goal in shown else "" for goal in experiment.goals)
        return *cells, verdict, ""
    has_objective = shown and experiment.goal_names
    return "", "", verdict, objective_cell(run.experiment, run.objective) if has_objective else ""


def at_cells(result: Result) -> list[Cell]:
    return [
        Cell(swept_text(value), value if isinstance(value, float | int) else None)
        for value in result.at.values()
    ]


def _candidate_cell(placed: PlacedRun) -> Cell | str:
    short = None if placed.run.experiment.candidates or placed.is_baseline else ""
    return placed.candidate and Cell(placed.candidate, None, "strong" if placed.best else "", short)


def goal_cell(run: RunResult, goal: Goal) -> Cell:
    reached = None if math.isnan(value := run.goal_value(goal)) else value
    return Cell(objective_text(replace(run.experiment, goal=goal), reached), reached)


def policy_text(run: RunResult) -> str:
    if (link := run.experiment.link) and link.runs_current and run.link and run.link.device:
        return f"as it is on {run.link.device.name}: {settings_text(run.link.device.settings)}"
    parts = [
        f"{part}: {part_text(part, table)}" for part, table in run.policy.items() if table != {}
    ]
    queue = {
        key.removeprefix("queue."): run.settings.get(key) for key in run.experiment.searched_queue
    }
    own = [f"queue: {settings_text(queue)}"] if queue else []
    return run.error or "; ".join(own + (parts or ["drop only when the buffer is full"]))


def policies_table(cases: Sequence[Case]) -> list[DataTable]:
    rows = [(each.name, policy_text(each.run)) for each in cases]
    return filled_table("policies", "Settings, to six digits or more", ("policy", "settings"), rows)


def stages_table(run: RunResult) -> list[DataTable]:
    rows = [
        (
            stage.name,
            Cell(f"{stage.evaluations:,}", stage.evaluations),
            objective_cell(run.experiment, stage.objective),
            mark(stage.feasible) if run.checks else "",
            gain or "none",
        )
        for stage, gain in _gains(run)
    ]
    headings = ("stage", "evaluations", "objective", "targets", "gain")
    return filled_table("search", "What each stage gained", headings, rows)


def searches_table(cases: Sequence[Case]) -> list[DataTable]:
    rows = [
        (
            name,
            Cell(f"{run.evaluations:,}", run.evaluations),
            objective_cell(run.experiment, run.objective),
            "" if run.bound is None else objective_cell(run.experiment, run.bound),
            "" if run.gap is None else Cell(f"{run.gap:.2%}", run.gap),
            " → ".join(f"{stage.name} ({gain})" for stage, gain in _gains(run) if gain),
        )
        for name, run in map(_named, cases)
    ]
    headings = ("policy", "evaluations", "objective", "proved bound", "gap", "stages that gained")
    return filled_table("search", "Each search, and what its stages gained", headings, rows)


def filled_table(name: str, caption: str, headings: Row, rows: Sequence[Row]) -> list[DataTable]:
    """Return the table without its empty columns, or none if it has no rows."""
    used = [i for i in range(len(headings)) if any(row[i] != "" for row in rows)]
    titles, *kept = ([row[i] for i in used] for row in (headings, *rows))
    return [DataTable(name, caption, titles, kept)] if used else []


def error_column(errors: Metrics) -> dict[str, Metrics]:
    """Return the column of half of each 95% interval, if there are any."""
    known = {name: e for name, e in errors.items() if isinstance(e, float) and e}
    halves: Metrics = {name: float(f"{CONFIDENCE_FACTOR * e:.2g}") for name, e in known.items()}
    return {"± (95%)": halves} if halves else {}


def figure_cell(experiment: Experiment, metric: str, figures: Metrics) -> Cell | str:
    """Return the cell of a metric, which is empty if the figures lack it."""
    return metric_cell(experiment, metric, figures[metric]) if metric in figures else ""


def _gains(run: RunResult) -> list[tuple[Stage, str]]:
    """Return each stage with its gain on the best before it, or with "" for none."""
    gains, best = [], None
    for stage in run.stages:
        if not run.experiment.judge.smooth and stage.name.endswith("on the model"):
            gains.append((stage, "a first guess"))  # The trace or the device has yet to judge it.
            continue
        gains.append((stage, gain := _gain(run.experiment, best, stage)))
        best = stage if gain else best
    return gains


def _gain(experiment: Experiment, before: Stage | None, stage: Stage) -> str:
    if before is None:
        return "start"
    if stage.feasible and not before.feasible:
        return "met the targets"
    if not (stage.feasible and before.objective and stage.objective is not None):
        return "changed" if stage.feasible and stage.objective != before.objective else ""
    change = (stage.objective - before.objective) / abs(before.objective)
    gain = -experiment.goal.sign * change
    return "" if gain < NO_GAIN else "under 0.01%" if gain < 1e-4 else f"{gain:.2%}"
