"""The sections that set out every run of a result: its targets and its figures."""

from experiments.results.cases import case_of
from experiments.results.comparison import TIE
from experiments.results.types import BASELINE, Comparison, Outcome, RunResult, Sweep, TradeOff
from experiments.results.wording import distinct, left_out_lines, target_text
from experiments.views.charts.results import front_chart, ranking_charts, sweep_charts
from experiments.views.content import Cell, DataTable, Row, Section
from experiments.views.selection import place_text
from experiments.views.tables import (
    at_cells,
    error_column,
    filled_table,
    metrics_table,
    policy_text,
    runs_table,
    targets_table,
    units_line,
)

MOST_NOTES = 12
STANDINGS = ("wins alone", "ties for best", "is beaten", "misses a target", "is not solved")


def targets_section(result: Outcome) -> Section:
    """A trade-off and a sweep mark the targets in their own long tables."""
    runs = result.runs(baselines=True) if isinstance(result, RunResult | Comparison) else []
    named = [case_of(e.candidate or ("this policy" if runs[1:] else ""), 0, e.run) for e in runs]
    return Section(title="Targets", tables=targets_table(named))


def figures_section(result: Outcome) -> Section:
    """Return the figures of every run: of one, side by side, along fronts or over a sweep."""
    if isinstance(result, RunResult):
        return Section(title="Metrics", tables=_run_tables(result), notes=_notes(result))
    if isinstance(result, Comparison):
        near = "the simulation's error" if result.experiment.judge.reacts else f"{TIE:.1%}"
        ties = f"The winners are in bold. Objectives within {near} of the best tie."
        return Section(
            title="Side by side",
            tables=runs_table("comparison", "The tuned candidates", result),
            charts=list(ranking_charts(result)),
            notes=[ties, *_notes(result)],
        )
    if isinstance(result, TradeOff):
        return Section(title="Trade-off", charts=[front_chart(result)])
    charts, omissions = sweep_charts(result)
    return Section(title="The sweep", tables=_standings(result), charts=charts, notes=omissions)


def points_section(result: Outcome) -> Section:
    """Return the long tables of a trade-off or a sweep, which come after its charts."""
    tables: list[DataTable] = []
    rows: list[Row]
    if isinstance(result, TradeOff):
        rows = [
            (each.candidate, "" if each.is_baseline else str(each.point), policy_text(each.run))
            for each in result.runs(baselines=True)
        ]
        settings = DataTable(
            "front-policies", "Their settings", ("candidate", "point", "settings"), rows, False
        )
        tables = [*runs_table("fronts", "The points of each front", result), settings]
    elif isinstance(result, Sweep):
        rows = [[*at_cells(p), p.conclusion] for p in result.points if isinstance(p, Comparison)]
        headings = (*result.points[0].at, "verdict")
        tables = filled_table("conclusions", "The verdict at each point", headings, rows)
        tables += runs_table("sweep", "Every run", result)
    return Section(title="Point by point", tables=tables, notes=_notes(result) if tables else [])


def _standings(sweep: Sweep) -> list[DataTable]:
    counts: dict[str, list[int]] = {}
    for point in sweep.points:
        if isinstance(point, Comparison) and point.experiment.goal_names:
            for name, run in point.candidates.items():
                lost = 4 if run.error else 2 if run.feasible else 3
                place = int(len(point.winners) > 1) if name in point.winners else lost
                counts.setdefault(name, [0] * len(STANDINGS))[place] += 1
    rows: list[Row] = [[name, *(Cell(f"{n:,}", n) for n in row)] for name, row in counts.items()]
    caption = "The number of points at which each candidate…"
    return [DataTable("standings", caption, ("candidate", *STANDINGS), rows)] if rows else []


def _run_tables(run: RunResult) -> list[DataTable]:
    columns = run.scenarios or {run.metrics_from: run.metrics}
    if (judge := run.experiment.judge).reacts:
        columns = run.scenarios or columns | error_column(run.stderr)
    elif not judge.smooth:
        columns = {judge.name: run.judged_metrics, "model": run.metrics}
    if run.baseline and run.scenarios:
        columns = columns | {f"{name} {BASELINE}": m for name, m in run.baseline.scenarios.items()}
    elif run.baseline:
        columns = {"this policy": run.judged_metrics, BASELINE: run.baseline.judged_metrics}
    return metrics_table("metrics", "The policy's figures", run.experiment, columns)


def _notes(result: Outcome) -> list[str]:
    """Say whose the figures are, what could not be solved or met, and what was left out."""
    experiment, notes = result.experiment, [units_line(result.experiment)]
    if (judge := experiment.judge).source:
        start = "The" if judge.reacts else "Unless marked as the model's, the"
        notes.append(f"{start} figures are those of {judge.source}.")
    if experiment.scenarios and not isinstance(result, RunResult):
        notes.append(
            "Targets and objectives are over the scenarios, and metrics for the queue as given."
        )
    remarks: list[str] = []
    for each in result.runs(baselines=True):
        run, place = each.run, place_text(each)
        # With scenarios, the row of a run does not show which target it misses.
        missed = (each for each in run.checks if each.scenario and not each.met)
        misses = [
            f"It misses {target_text(run.experiment, c.target)} in {c.scenario}." for c in missed
        ]
        reasons = [run.error] if run.error else () if run.feasible else (*misses, *run.explanation)
        remarks += [f"{place}: {reason}" for reason in reasons if place]
        remarks += left_out_lines(run.left_out)
    if (rest := len(remarks := distinct(remarks)) - MOST_NOTES) > 0:
        remarks[MOST_NOTES:] = [f"result.json has {rest:,} more such remarks."]
    return notes + remarks
