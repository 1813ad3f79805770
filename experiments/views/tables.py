"""The tables of a report that set out runs: targets, metrics, policies and search stages."""

from collections.abc import Mapping, Sequence

from experiments.config.experiment import Experiment
from experiments.results.types import RunResult
from experiments.results.wording import (
    distinct,
    objective_text,
    seeks_more,
    settings_text,
    sole_metric,
    target_text,
    unit_name,
)
from experiments.views.content import Cell, Row, Table, mark, metric_cell, metric_heading
from optimizer.problem.result import Stage
from solvers.model.metrics.base import Metrics, usual_metrics

Named = Sequence[tuple[str, RunResult]]
NO_GAIN = 1e-7  # Relative. A smaller change is rounding.


def side_by_side_metrics(runs: Sequence[RunResult]) -> list[str]:
    """Return the scalars to show: the usual ones, or those asked for, and the goal's."""
    experiment = runs[0].experiment
    names = [*(experiment.metrics or usual_metrics(experiment.known_metrics, "comparison"))]
    names += [name for run in runs for name in run.experiment.goal_metrics]
    return [name for name in distinct(names) if experiment.known_metrics[name].scalar]


def units_line(experiment: Experiment) -> str:
    if experiment.link:
        return "Lengths of queues and of loss runs are in packets."
    if experiment.queue is None:
        return "Numbers present are in demands, and times in slots."
    return "Lengths of queues and of loss runs are in packets, and times in the config's own unit."


def objective_cell(run: RunResult, value: float | None) -> Cell:
    return Cell(objective_text(run.experiment, value), value)


def targets_table(runs: Named) -> list[Table]:
    rows = [
        (
            name,
            check.scenario or "",
            target_text(run.experiment, check.target),
            metric_cell(run.experiment, check.target.metric, check.value),
            mark(check.met),
        )
        for name, run in runs
        if not run.error
        for check in run.checks
    ]
    headings = ("policy", "scenario", "target", "reached", "verdict")
    return filled_table("targets", "Each target beside what was reached", headings, rows)


def metrics_table(
    name: str, caption: str, experiment: Experiment, columns: Mapping[str, Metrics]
) -> list[Table]:
    """Return a table with a row for each scalar metric that any column has."""
    rows = [
        (
            metric_heading(key),
            *(_figure(experiment, key, column) for column in columns.values()),
            "" if experiment.link or metric.unit == "share" else unit_name(experiment, metric.unit),
        )
        for key, metric in experiment.known_metrics.items()
        if metric.scalar and any(key in column for column in columns.values())
    ]
    return filled_table(name, caption, ("metric", *columns, "unit"), rows)


def runs_table(
    name: str, caption: str, headings: Row, rows: Sequence[tuple[Row, RunResult]]
) -> list[Table]:
    """Return a table with the main figures of each run, after the cells that name it."""
    names = side_by_side_metrics([run for _, run in rows])
    table = []
    for cells, run in rows:
        experiment, figures = run.experiment, run.judged_metrics
        verdict = mark(run.feasible) if run.checks else ""
        # A lone metric on one queue has its own column already.
        is_composite = bool(run.scenarios) or not sole_metric(experiment.goal)
        has_objective = is_composite and experiment.goal_metrics and not experiment.second_goal
        table.append(
            (
                *cells,
                Cell("unsolved", tone="bad") if run.error else verdict,
                objective_cell(run, run.objective) if has_objective and not run.error else "",
                *(_figure(experiment, metric, figures) for metric in names),
            )
        )
    titles = (*headings, "targets", "objective", *map(metric_heading, names))
    return filled_table(name, caption, titles, table)


def policy_text(run: RunResult) -> str:
    parts = [f"{part}: {settings_text(table)}" for part, table in run.policy.items() if table != {}]
    return run.error or "; ".join(parts) or "drop only when the buffer is full"


def policies_table(runs: Named) -> list[Table]:
    rows = [(name, policy_text(run)) for name, run in runs]
    return filled_table("policies", "Settings, to six digits", ("policy", "settings"), rows)


def stages_table(run: RunResult) -> list[Table]:
    rows = [
        (
            stage.name,
            Cell(f"{stage.evaluations:,}", stage.evaluations),
            objective_cell(run, stage.objective),
            mark(stage.feasible) if run.checks else "",
            gain or "none",
        )
        for stage, gain in _gains(run)
    ]
    headings = ("stage", "evaluations", "objective", "targets", "gain")
    return filled_table("search", "What each stage gained", headings, rows)


def searches_table(runs: Named) -> list[Table]:
    rows = [
        (
            name,
            Cell(f"{run.evaluations:,}", run.evaluations),
            objective_cell(run, run.objective),
            "" if run.bound is None else objective_cell(run, run.bound),
            "" if run.gap is None else Cell(f"{run.gap:.2%}", run.gap),
            " → ".join(f"{stage.name} ({gain})" for stage, gain in _gains(run) if gain),
        )
        for name, run in runs
    ]
    headings = ("policy", "evaluations", "objective", "proved bound", "gap", "stages that gained")
    return filled_table("search", "Each search, and what its stages gained", headings, rows)


def filled_table(name: str, caption: str, headings: Row, rows: Sequence[Row]) -> list[Table]:
    """Return the table without its empty columns, or none if it has no rows."""
    used = [i for i in range(len(headings)) if any(row[i] != "" for row in rows)]
    titles, *kept = ([row[i] for i in used] for row in (headings, *rows))
    return [Table(name, caption, titles, kept)] if used else []


def _figure(experiment: Experiment, metric: str, figures: Metrics) -> Cell | str:
    return metric_cell(experiment, metric, figures[metric]) if metric in figures else ""


def _gains(run: RunResult) -> list[tuple[Stage, str]]:
    """Return each stage with its gain on the best before it, or with "" for none."""
    gains, best = [], None
    for stage in run.stages:
        if run.judged_metrics is not run.metrics and stage.name.endswith("on the model"):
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
    gain = change if seeks_more(experiment.goal) else -change
    return "" if gain < NO_GAIN else "under 0.01%" if gain < 1e-4 else f"{gain:.2%}"
