"""What a report leads with: the verdict, the targets, and the runs side by side."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from experiments.config.experiment import Experiment
from experiments.results.comparison import TIE
from experiments.results.types import Comparison, Outcome, PointResult, RunResult, Sweep, TradeOff
from experiments.results.wording import (
    VERDICTS,
    aim_text,
    distinct,
    left_out_lines,
    listed,
    objective_name,
    objective_text,
    target_text,
)
from experiments.views.charts.results import front_chart, goal_value, ranking_charts, sweep_charts
from experiments.views.content import Cell, Row, Section, Table, Tone
from experiments.views.selection import BASELINE, MOST_SUBJECTS, at_text, runs_of, swept_text
from experiments.views.tables import (
    metrics_table,
    policy_text,
    runs_table,
    targets_table,
    units_line,
)
from objectives.goal import Goal

MOST_NOTES = 12
STANDINGS = ("wins alone", "ties for best", "is beaten", "misses a target", "is not solved")


@dataclass(frozen=True, slots=True)
class Verdict:
    headline: str
    tone: Tone
    lines: Sequence[str]


def verdict(result: Outcome) -> Verdict:
    experiment = result.experiment
    lines = [] if isinstance(result, Sweep) else list(_goal_lines(experiment))
    if isinstance(result, RunResult):
        headline = _run_headline(result)
        lines += result.explanation
    elif isinstance(result, Comparison):
        headline = result.conclusion
    elif isinstance(result, TradeOff):
        found = sum(run.feasible for front in result.fronts.values() for run in front)
        fronts = sum(any(run.feasible for run in front) for front in result.fronts.values())
        headline = f"{_counted(found, 'tuned point')} on {_counted(fronts, 'Pareto front')}."
        headline = headline if found else "No policy that meets the targets was found."
        lines += _front_ends(result)
    else:
        headline = _sweep_headline(result)
        goals = distinct(tuple(_goal_lines(point.experiment)) for point in result.points)
        lines += goals[0] if len(goals) == 1 else ["The goal or a target varies with the point."]
    is_judged = bool(experiment.goal_metrics or experiment.matched)
    return Verdict(headline, ("good" if is_judged else "") if result.feasible else "bad", lines)


def targets_section(result: Outcome) -> Section:
    """A trade-off and a sweep mark the targets in their own long tables."""
    runs = runs_of(result) if isinstance(result, RunResult | Comparison) else []
    named = [(name or ("this policy" if runs[1:] else ""), run) for name, run in runs]
    return Section(title="Targets", tables=targets_table(named))


def figures_section(result: Outcome) -> Section:
    """Return the figures of every run: of one, side by side, along fronts or over a sweep."""
    if isinstance(result, RunResult):
        return Section(title="Metrics", tables=_run_tables(result), notes=_notes([result]))
    if isinstance(result, Comparison):
        rows = _rows(result, ())
        ties = f"The winners are in bold. Objectives within {TIE:.1%} of the best tie."
        notes = [ties, *_notes([result])]
        tables = runs_table("comparison", "The tuned candidates", ("candidate",), rows)
        charts = list(ranking_charts(result))
        return Section(title="Side by side", tables=tables, charts=charts, notes=notes)
    if isinstance(result, TradeOff):
        return Section(title="Trade-off", charts=[front_chart(result)])
    charts, omissions = sweep_charts(result)
    return Section(title="The sweep", tables=_standings(result), charts=charts, notes=omissions)


def points_section(result: Outcome) -> Section:
    """Return the long tables of a trade-off or a sweep, which come after its charts."""
    title = "Point by point"
    if isinstance(result, TradeOff):
        return Section(title=title, tables=_front_tables(result), notes=_notes([result]))
    if not isinstance(result, Sweep):
        return Section(title=title)
    keys = list(result.points[0].at)
    rows = [row for point in result.points for row in _rows(point, _at_cells(point))]
    tables = runs_table("sweep", "Every run", (*keys, "candidate"), rows)
    comparisons = [point for point in result.points if isinstance(point, Comparison)]
    conclusions: list[Row] = [[*_at_cells(point), point.conclusion] for point in comparisons]
    if conclusions:
        table = Table("conclusions", "The verdict at each point", (*keys, "verdict"), conclusions)
        tables.insert(0, table)
    return Section(title=title, tables=tables, notes=_notes(result.points))


def _notes(points: Sequence[PointResult]) -> list[str]:
    return [units_line(points[0].experiment), *_source_lines(points), *_remarks(points)]


def _front_ends(result: TradeOff) -> Iterator[str]:
    experiment = result.experiment
    goals = [goal for goal in (experiment.goal, experiment.second_goal) if goal]
    for name, front in islice(result.fronts.items(), MOST_SUBJECTS):
        if front[0].feasible:
            ends = (
                " with ".join(_goal_cell(run, goal).text for goal in goals)
                for run in (front[0], front[-1])
            )
            whose = f" of {name}" if experiment.candidates else ""
            yield f"The front{whose} runs from {' to '.join(ends)}."


def _goal_cell(run: RunResult, goal: Goal) -> Cell:
    value = goal_value(run, goal)
    reached = None if math.isnan(value) else value
    return Cell(objective_text(replace(run.experiment, goal=goal), reached), reached)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _goal_lines(experiment: Experiment) -> Iterator[str]:
    if experiment.goal_metrics:
        goals = filter(None, (experiment.goal, experiment.second_goal))
        line = f"The goal is {' against '.join(map(aim_text, goals))}"
        if experiment.scenarios and experiment.goal.weights:
            line += f", in the weighted mean over {_counted(len(experiment.scenarios), 'scenario')}"
        targets = [target_text(experiment, target) for target in experiment.goal.targets]
        yield f"{line}, with {listed(targets)}." if targets else f"{line}."


def _run_headline(run: RunResult) -> str:
    experiment = run.experiment
    if not experiment.goal_metrics:
        return "A fixed policy, with no goal to judge it by."
    value = f"The {objective_name(experiment.goal)} is {objective_text(experiment, run.objective)}"
    if run.baseline and not run.baseline.error:
        value += f"; the baseline has {objective_text(experiment, run.baseline.objective)}"
    status = VERDICTS[run.verdict] if run.checks else ""
    if not run.feasible and run.evaluations <= 1:
        status = "This policy misses a target."
    elif run.replay and run.feasible and run.checks:
        status = "Every target is met on the replay of the trace."
    return f"{status} {value}.".strip()


def _sweep_headline(sweep: Sweep) -> str:
    points, total = sweep.points, _counted(len(sweep.points), "point")
    reached = sum(point.feasible for point in points)
    share = f"{reached:,} of {total}"
    if not any(run.checks for point in points for _, run in runs_of(point)):
        headline = f"{share} could be solved." if reached < len(points) else f"Solved at {total}."
    else:
        headline = f"The targets are met at {share}."
    wins = Counter(n for point in points if isinstance(point, Comparison) for n in point.winners)
    if not wins:
        return headline
    most = max(wins.values())
    leaders = [name for name, count in wins.items() if count == most]
    verb = "win or tie" if leaders[1:] else "wins or ties"
    return f"{headline} {listed(leaders)} {verb} most often: at {most:,}."


def _standings(sweep: Sweep) -> list[Table]:
    counts: dict[str, list[int]] = {}
    for point in sweep.points:
        if isinstance(point, Comparison) and point.experiment.goal_metrics:
            for name, run in point.candidates.items():
                lost = 4 if run.error else 2 if run.feasible else 3
                place = int(len(point.winners) > 1) if name in point.winners else lost
                counts.setdefault(name, [0] * len(STANDINGS))[place] += 1
    rows: list[Row] = [[name, *(Cell(f"{n:,}", n) for n in row)] for name, row in counts.items()]
    caption = "The number of points at which each candidate…"
    return [Table("standings", caption, ("candidate", *STANDINGS), rows)] if rows else []


def _run_tables(run: RunResult) -> list[Table]:
    columns = run.scenarios or {"exact": run.metrics}
    if run.judged_metrics is not run.metrics:
        columns = {"replay" if run.replay else "device": run.judged_metrics, "model": run.metrics}
    if run.baseline and run.scenarios:
        columns = columns | {f"{name} {BASELINE}": m for name, m in run.baseline.scenarios.items()}
    elif run.baseline:
        columns = {"this policy": run.judged_metrics, BASELINE: run.baseline.judged_metrics}
    return metrics_table("metrics", "The policy's figures", run.experiment, columns)


def _front_tables(result: TradeOff) -> list[Table]:
    experiment = result.experiment
    goals = [goal for goal in (experiment.goal, experiment.second_goal) if goal]
    runs = [
        (name, str(index), run)
        for name, front in result.fronts.items()
        for index, run in enumerate(front)
    ]
    runs += [(BASELINE, "", result.baseline)] if result.baseline else []
    rows: list[tuple[Row, RunResult]] = []
    for name, index, run in runs:
        # Without scenarios or weights, the objectives are among the metrics' own columns.
        values = (
            _goal_cell(run, goal)
            if not run.error and (run.scenarios or len(goal.weights) > 1)
            else ""
            for goal in goals
        )
        rows.append(((name, index, *values), run))
    headings = ("candidate", "point", "first objective", "second objective")
    settings = [(name, index, policy_text(run)) for name, index, run in runs]
    return [
        *runs_table("fronts", "The points of each front", headings, rows),
        Table("front-policies", "Their settings", (*headings[:2], "settings"), settings, False),
    ]


def _at_cells(point: PointResult) -> list[Cell]:
    return [
        Cell(swept_text(value), value if isinstance(value, float | int) else None)
        for value in point.at.values()
    ]


def _rows(point: PointResult, cells: Row) -> list[tuple[Row, RunResult]]:
    winners = point.winners if isinstance(point, Comparison) else ()
    return [
        ((*cells, Cell(name, tone="strong") if name in winners else name), run)
        for name, run in runs_of(point)
    ]


def _source_lines(points: Sequence[PointResult]) -> Iterator[str]:
    experiment = points[0].experiment
    if experiment.link and experiment.link.trace:
        yield "Unless marked as the model's, the figures are those of the replayed trace."
    elif experiment.link and experiment.link.device:
        yield "Unless marked as the model's, the figures are those of the device's own rule."
    elif experiment.scenarios and (points[0].at or not isinstance(points[0], RunResult)):
        yield "Targets and objectives are over the scenarios, and metrics for the queue as given."


def _remarks(points: Sequence[PointResult]) -> list[str]:
    """Return what could not be solved, why targets are missed, and what was left out."""
    remarks: list[str] = []
    for point in points:
        for name, run in runs_of(point):
            place = ", ".join(filter(None, (at_text(point), name)))
            reasons = [run.error] if run.error else () if run.feasible else run.explanation
            remarks += [f"{place}: {reason}" for reason in reasons if place]
            remarks += left_out_lines(run.left_out)
    remarks = distinct(remarks)
    rest = len(remarks) - MOST_NOTES
    return remarks[:MOST_NOTES] + [f"result.json has {rest:,} more such remarks."] * (rest > 0)
