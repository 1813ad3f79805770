"""Show the result of a run in the terminal: a policy, a comparison, a trade-off or a sweep."""

from collections.abc import Sequence
from itertools import chain

from rich.console import Console
from rich.text import Text

from experiments.config.experiment import Experiment
from experiments.render.terminal import (
    Cell,
    show_heading,
    show_lines,
    show_lists,
    show_metrics,
    show_policy,
    show_table,
    show_title,
    styled,
)
from experiments.results.types import Comparison, Outcome, PointResult, RunResult, Sweep, TradeOff
from experiments.results.wording import (
    VERDICTS,
    aim_text,
    left_out_lines,
    listed,
    metric_text,
    objective_name,
    objective_text,
    settings_text,
    sole_metric,
    target_text,
)
from solvers.model.metrics.base import usual_metrics


def show_outcome(console: Console, result: Outcome) -> None:
    show_title(console, result.experiment)
    if not result.experiment.points:
        _show_goal(console, result.experiment)
    if isinstance(result, RunResult):
        _show_run(console, result)
    elif isinstance(result, Comparison):
        _show_comparison(console, result)
    elif isinstance(result, TradeOff):
        _show_trade_off(console, result)
    else:
        _show_sweep(console, result)


def _show_goal(console: Console, experiment: Experiment) -> None:
    goals = [goal for goal in (experiment.goal, experiment.second_goal) if goal]
    targets = [target_text(experiment, target) for target in experiment.goal.targets]
    if any(scenario.targets for scenario in experiment.scenarios):
        targets.append("each scenario's targets")
    if experiment.goal_metrics:
        aims = " against ".join(map(aim_text, goals))
        console.print(styled(f"Goal: {aims}" + (f", with {listed(targets)}" if targets else "")))


def _show_run(console: Console, run: RunResult) -> None:
    experiment = run.experiment
    is_nearest = not run.feasible and run.evaluations > 1
    show_policy(console, run.policy, "Nearest policy" if is_nearest else "Policy")
    if run.details:
        from experiments.render.tune_text import show_link

        show_link(console, run.to_dict())
    else:
        _show_checks(console, run)
        show_heading(console, "Metrics")
        columns = run.scenarios or {"": run.metrics}
        if run.replay:
            columns = {"replay": run.replay, "model": run.metrics}
        if run.baseline and not run.scenarios:
            columns = {"this policy": run.judged_metrics, "baseline": run.baseline.judged_metrics}
        show_metrics(console, experiment, columns)
        show_lines(console, left_out_lines(run.left_out), "dim")
        show_lists(console, experiment, columns)
    _show_search(console, run)
    _show_verdict(console, run)


def _show_checks(console: Console, run: RunResult) -> None:
    experiment = run.experiment
    rows: list[Sequence[Cell]] = [
        (
            ("" if check.scenario is None else f"{check.scenario}: ")
            + target_text(experiment, check.target),
            metric_text(experiment, check.target.metric, check.value),
            _mark(check.met),
        )
        for check in run.checks
    ]
    if rows:
        show_heading(console, "Targets")
        show_table(console, ("", "reached", ""), rows, "<><")


def _show_search(console: Console, run: RunResult) -> None:
    rows = [
        (
            stage.name,
            f"{stage.evaluations:,}",
            objective_text(run.experiment, stage.objective),
            "" if stage.feasible else "misses a target",
        )
        for stage in run.stages
    ]
    if rows and run.evaluations > 1:
        show_heading(console, f"Search: {run.evaluations:,} evaluations")
        show_table(console, ("stage", "evaluations", "best so far", ""), rows, "<>><")


def _show_verdict(console: Console, run: RunResult) -> None:
    experiment = run.experiment
    if not experiment.goal_metrics:
        return
    objective = f"{objective_name(experiment.goal)} = {objective_text(experiment, run.objective)}"
    if experiment.scenarios and experiment.goal.weights:
        objective += ", as the weighted mean over the scenarios"
    if run.baseline:
        objective += (
            f", against {objective_text(experiment, run.baseline.objective)} for the baseline"
        )
    show_heading(console, f"Result: {objective}")
    show_lines(console, run.explanation)
    if run.checks and (run.feasible or run.evaluations > 1):
        show_lines(console, [VERDICTS[run.verdict]], "green" if run.feasible else "red")


def _mark(met: bool) -> Text:
    return styled("met", "green") if met else styled("MISSED", "bold red")


def _show_runs(
    console: Console, headings: Sequence[str], rows: Sequence[tuple[Sequence[Cell], RunResult]]
) -> None:
    """Print a row of figures for each run, after the cells that name it."""
    experiment = rows[0][1].experiment
    usual = usual_metrics(experiment.known_metrics, "comparison")
    wanted = chain(
        *(run.experiment.metrics or usual for _, run in rows),
        *(run.experiment.goal_metrics for _, run in rows),
    )
    names = [name for name in dict.fromkeys(wanted) if experiment.known_metrics[name].scalar]
    judged = any(run.checks or run.error for _, run in rows)
    # A lone metric on one queue has its own column already.
    with_objective = any(
        run.experiment.goal_metrics
        and not run.experiment.second_goal
        and (run.scenarios or not sole_metric(run.experiment.goal))
        for _, run in rows
    )
    table = []
    for cells, run in rows:
        figures = run.judged_metrics
        row = [*cells]
        if judged:
            row.append(styled("unsolved", "red") if run.error else _mark(run.feasible))
        if with_objective:
            row.append("-" if run.error else objective_text(run.experiment, run.objective))
        row += [metric_text(experiment, n, figures[n]) if n in figures else "-" for n in names]
        table.append(row)
    extra = ["targets"] * judged + ["objective"] * with_objective
    titles = [
        *headings,
        *extra,
        *(experiment.known_metrics[name].heading or name for name in names),
    ]
    if names or extra:
        console.print()
        show_table(console, titles, table, "<" * (len(headings) + judged) + ">")
    if any(run.replay for _, run in rows):
        show_lines(console, ["These are the figures of the replayed trace."], "dim")
    elif any(run.details.get("device") for _, run in rows):
        show_lines(console, ["These are the figures under the device's own RED."], "dim")
    elif experiment.scenarios:
        note = "The metrics are for the queue as given; the rest is over the scenarios."
        show_lines(console, [note], "dim")
    if experiment.link:
        from experiments.links.notes import SENDERS

        show_lines(console, [SENDERS], "dim")


def _notes(run: RunResult) -> list[str]:
    """Return why a run among several is not solved, or else its misses and its proofs."""
    misses = [
        ("It " if check.scenario is None else f"In {check.scenario}, it ")
        + f"misses {target_text(run.experiment, check.target)}, "
        f"at {metric_text(run.experiment, check.target.metric, check.value)}."
        for check in run.checks
        if not check.met
    ]
    return [run.error] if run.error else [*misses, *run.explanation]


def _show_policies(console: Console, runs: Sequence[tuple[str, RunResult]]) -> None:
    """Print each policy, and under it what is proved about it or what it misses."""
    rows = []
    for name, run in runs:
        settings = [settings_text(table) for table in run.policy.values() if table]
        if run.experiment.queue is None:
            settings = [settings_text(run.policy)] if run.policy else []
        lines = [*map(styled, settings), *(styled(note, "dim") for note in _notes(run))]
        rows.append((name, Text("\n").join(lines) or "drop only when the buffer is full"))
    show_heading(console, "Policies")
    show_table(console, ("", ""), rows, "<")


def _show_comparison(console: Console, comparison: Comparison) -> None:
    runs = list(comparison.candidates.items())
    if comparison.baseline:
        runs.append(("(baseline)", comparison.baseline))
    _show_policies(console, runs)
    named = [([styled(n, "bold" if n in comparison.winners else "")], run) for n, run in runs]
    _show_runs(console, ["candidate"], named)
    _show_named_lists(console, ["candidate"], runs)
    show_heading(console, comparison.conclusion)


def _show_trade_off(console: Console, result: TradeOff) -> None:
    _show_point_rows(console, [result])
    if result.baseline:
        _show_runs(console, [""], [(["(baseline)"], result.baseline)])


def _show_sweep(console: Console, sweep: Sweep) -> None:
    _show_point_rows(console, sweep.points)
    comparisons = [point for point in sweep.points if isinstance(point, Comparison)]
    if comparisons:
        show_heading(console, "Conclusions")
        show_lines(console, (f"{_at_text(point)}: {point.conclusion}" for point in comparisons))


def _show_point_rows(console: Console, points: Sequence[PointResult]) -> None:
    rows = [
        ({**_at_cells(point), **labels}, run) for point in points for labels, run in _runs(point)
    ]
    headings = list(dict.fromkeys(key for labels, _ in rows for key in labels))
    named = [([labels.get(key, "") for key in headings], run) for labels, run in rows]
    # A fixed policy that does well has nothing to add to its row.
    noteworthy = [(cells, run) for cells, run in named if run.evaluations > 1 or not run.feasible]
    if noteworthy:
        _show_policies(console, [(", ".join(cells), run) for cells, run in noteworthy])
    _show_runs(console, headings, named)
    _show_named_lists(console, headings, [(", ".join(filter(None, c)), run) for c, run in named])


def _show_named_lists(
    console: Console, headings: Sequence[str], runs: Sequence[tuple[str, RunResult]]
) -> None:
    """Print the lists asked for by name. A sweep may vary which, and their start and times."""
    groups: dict[object, dict[str, RunResult]] = {}
    for row, (label, run) in enumerate(runs, 1):
        if (own := run.experiment).metrics:
            group = groups.setdefault((own.metrics, own.transient), {})
            group[f"{label} (row {row})" if label in group else label] = run
    for group in groups.values():
        columns = {label: run.judged_metrics for label, run in group.items()}
        experiment = next(iter(group.values())).experiment
        show_lists(console, experiment, columns, f", by {listed(list(headings))}")


def _runs(point: PointResult) -> list[tuple[dict[str, str], RunResult]]:
    if isinstance(point, RunResult):
        return [({}, point)]
    if isinstance(point, Comparison):
        return [({"candidate": name}, run) for name, run in point.candidates.items()]
    return [
        (({"candidate": name} if point.experiment.candidates else {}) | {"point": str(index)}, run)
        for name, front in point.fronts.items()
        for index, run in enumerate(front)
    ]


def _at_cells(point: PointResult) -> dict[str, str]:
    return {
        key: value if isinstance(value, str) else settings_text(value)
        for key, value in point.at.items()
    }


def _at_text(point: PointResult) -> str:
    return ", ".join(f"{key} = {text}" for key, text in _at_cells(point).items())
