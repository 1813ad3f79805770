"""Charts that set runs against each other: a ranking, Pareto fronts and sweeps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from experiments.results.cases import side_by_side_metrics
from experiments.results.types import BASELINE, Comparison, PointResult, RunResult, Sweep, TradeOff
from experiments.results.wording import as_number, distinct, is_numeric, sole_metric, spread
from experiments.text.documents import inline
from experiments.views.charts.axes import goal_axis, is_wide, metric_axis
from experiments.views.content import Axis, Chart, Series, label, sentence_case
from experiments.views.selection import MOST_CASES, short_at_text, swept_text

PARTIAL_NOTE = "The figures show a part of the sweep; results.csv has all of it."
MOST_CATEGORIES, MOST_PANELS = 12, 12
Lines = dict[str, list[tuple[object, RunResult]]]  # By legend entry: the swept value and the run.


def ranking_charts(comparison: Comparison) -> Iterator[Chart]:
    experiment = comparison.experiment
    runs = [
        (style, each.candidate, each.run)
        for style, each in enumerate(comparison.runs(baselines=True))
        if math.isfinite(as_number(each.run.objective))
    ]
    sign = experiment.goal.sign
    runs.sort(key=lambda entry: (not entry[2].feasible, sign * as_number(entry[2].objective)))
    places = {name: place for place, name in enumerate(comparison.winners)}
    runs.sort(key=lambda entry: places.get(entry[1], len(places)))  # Ties go as they are named.
    if runs := runs[:MOST_CATEGORIES]:
        x = goal_axis(experiment, experiment.goal, (as_number(run.objective) for *_, run in runs))
        yield Chart(
            name="ranking",
            title=f"The objective: {'more' if sign < 0 else 'less'} is better",
            x=replace(x, from_zero=True),
            y=Axis("", categories=tuple(name for _, name, _ in runs)),
            series=[
                Series("", style, [as_number(run.objective)], [place], [not run.feasible])
                for place, (style, _, run) in enumerate(runs)
            ],
            joined="no" if x.log else "stems",
        )


def front_chart(result: TradeOff, name: str = "fronts", title: str = "Pareto fronts") -> Chart:
    experiment = result.experiment
    first, second = experiment.goals
    fronts = dict(islice(result.fronts.items(), MOST_CASES))
    fronts |= {BASELINE: (result.baseline,)} if result.baseline else {}
    series = [
        Series(
            candidate if len(fronts) > 1 else "",
            style,
            [run.goal_value(first) for run in front],
            [run.goal_value(second) for run in front],
            [not run.feasible for run in front],
        )
        for style, (candidate, front) in enumerate(fronts.items())
    ]
    return Chart(
        name=name,
        title=title,
        x=goal_axis(experiment, first, (value for each in series for value in each.x)),
        y=goal_axis(experiment, second, (value for each in series for value in each.y)),
        series=series,
        note="Each marker is a tuned policy; the lines only guide the eye.",
    )


def sweep_charts(sweep: Sweep) -> tuple[list[Chart], list[str]]:
    """Return charts of the metrics along one swept key, and lines on what they leave out."""
    fronts = [point for point in sweep.points if isinstance(point, TradeOff)]
    charts = [
        front_chart(point, f"fronts-{index + 1}", f"Pareto fronts: {short_at_text(point.at)}")
        for index, point in enumerate(spread(fronts, MOST_PANELS // 2))
    ]
    partial = len(charts) < len(fronts)
    points = [point for point in sweep.points if not isinstance(point, TradeOff)]
    if points:
        key = _across(points)
        panels = _panels(points, key)
        names = _charted_metrics([each.run for point in points for each in point.runs()])
        shown = spread(list(panels.items()), MOST_PANELS)
        room = max(MOST_PANELS // len(shown), 1)
        for index, (title, lines) in enumerate(shown, start=1):
            own = [run for line in lines.values() for _, run in line]
            # Where the goal itself is swept, each panel is about its own objective.
            aims = distinct(sole_metric(run.experiment.goal) for run in own)
            is_swept = len(aims) == 1 and any(
                sole_metric(point.experiment.goal) != aims[0] for point in points
            )
            metrics = [aims[0]] if is_swept and aims[0] else _charted_metrics(own)[:room]
            for metric in metrics:
                if chart := _sweep_chart(key, metric, lines):
                    heading = ": ".join(filter(None, (chart.title, title)))
                    charts.append(replace(chart, name=f"sweep-{index}-{metric}", title=heading))
            partial |= len(lines) > MOST_CASES or len(metrics) < len(names)
        partial |= len(shown) < len(panels) or any(chart.note for chart in charts[len(fronts) :])
    return charts, [PARTIAL_NOTE] if partial else []


def _charted_metrics(runs: Sequence[RunResult]) -> list[str]:
    return distinct([*runs[0].experiment.goal_names, *side_by_side_metrics(runs)])


def _across(points: Sequence[PointResult]) -> str:
    """Return the key for the axis: a numeric one if any, with the most values, and the last."""

    def merit(key: str) -> tuple[bool, int]:
        values = [point.at[key] for point in points]
        count = len(set(map(inline, values)))
        return count > 1 and all(map(is_numeric, values)), count

    return max(reversed(points[0].at), key=merit)


def _panels(points: Sequence[PointResult], key: str) -> dict[str, Lines]:
    """Group the runs. The other swept keys make the lines or, if candidates do, the panels."""
    panels: dict[str, Lines] = {}
    for point in points:
        rest = short_at_text({other: value for other, value in point.at.items() if other != key})
        runs = point.runs(baselines=True)
        for run, name, *_ in runs:
            panel, line = (rest, name or "this policy") if len(runs) > 1 or name else ("", rest)
            panels.setdefault(panel, {}).setdefault(line, []).append((point.at[key], run))
    return panels


def _sweep_chart(key: str, metric: str, lines: Lines) -> Chart | None:
    shown = dict(spread(list(lines.items()), MOST_CASES))
    swept = [value for line in shown.values() for value, _ in line]
    texts = [] if all(map(is_numeric, swept)) else distinct(map(swept_text, swept))
    categories = spread(texts, MOST_CATEGORIES)
    places = {text: float(place) for place, text in enumerate(categories)}
    series = []
    for style, (name, line) in enumerate(shown.items()):
        readings = sorted(
            (
                places[swept_text(value)] if texts else as_number(value),
                as_number(run.judged_metrics.get(metric)),
                not run.feasible,
            )
            for value, run in line
            if not texts or swept_text(value) in places
        )
        series.append(Series(name, style, *map(list, zip(*readings, strict=True))))
    values = [value for each in series for value in each.y]
    if not any(map(math.isfinite, values)):
        return None
    experiment = next(iter(shown.values()))[0][1].experiment
    axis = metric_axis(experiment, metric, values)
    title = sentence_case(label(metric))
    if not texts:
        along = [as_number(value) for value in swept]
        x = Axis(key, log=min(along) > 0 and is_wide(along, 100))
        return Chart(name="", title=title, x=x, y=axis, series=series)
    return Chart(
        name="",
        title=f"{title}, by {key}",
        x=axis,
        y=Axis("", categories=tuple(categories)),
        series=[replace(each, x=each.y, y=each.x) for each in series],
        joined="no",
        note=f"{len(categories)} of {len(texts):,} values." if len(categories) < len(texts) else "",
    )
