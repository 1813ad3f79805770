"""The sections for metrics that are lists: the transients, and any that was asked for by name."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, zip_longest
from typing import Any

from experiments.results.cases import Case
from experiments.results.wording import as_number, distinct, value_text
from experiments.text.units import format_count
from experiments.views.charts.policies import transient_charts
from experiments.views.content import Cell, Row, Section, metric_cell, metric_heading
from experiments.views.tables import filled_table
from solvers.model.metrics.base import METRICS

INVERSION_NOTE = "The inversion error estimates the largest absolute error of a chance."
LONGEST_TABLE = 200  # Rows of a list that are shown.


def list_sections(cases: Sequence[Case], title_end: str = "") -> Iterator[Section]:
    """Yield the lists asked for by name. A sweep may vary which, and their start and times."""
    groups: dict[object, list[Case]] = {}
    for each in cases:
        groups.setdefault((each.experiment.metrics, each.experiment.transient), []).append(each)
    for group in groups.values():
        known = group[0].experiment.known_metrics
        for name in group[0].experiment.metrics or ():
            if not (known[name].scalar or known[name].by_time):
                yield _list_section(name, group, name + title_end)
        yield over_time_section(group)


def over_time_section(cases: Sequence[Case]) -> Section:
    names = [name for name, metric in METRICS.items() if metric.by_time]
    rows: list[Row] = []
    for case in cases:
        for index, time in enumerate(case.times):
            if any(figures := list(_at_time(case, names, index))):
                when = Cell(value_text(case.experiment, "time", time), time)
                rows.append((case.name if cases[1:] else "", when, *figures))
    headings: Row = ["case", "time", *map(metric_heading, names), "mean in system"]
    starts = distinct(t.initial for each in cases if (t := each.experiment.transient))
    title = "Over time"
    if len(starts) == 1:
        title += f", from {format_count(starts[0], 'packet')}"
    has_errors = rows and any(names[-1] in each.metrics for each in cases)
    return Section(
        title=f"{title}: {cases[0].name}" if cases[0].name and not cases[1:] else title,
        tables=filled_table("transients", "Chances at each time", headings, rows),
        charts=list(transient_charts(cases)),
        notes=[INVERSION_NOTE] if has_errors else [],
    )


def _at_time(case: Case, names: list[str], index: int) -> Iterator[Cell | str]:
    """Yield the figures at one time. The digits of a chance below the error are noise."""
    lists: list[Any] = [case.metrics.get(name) for name in ("distribution_at", *names)]
    law, *chances, error = (each[index] if each else None for each in lists)
    for name, chance in zip(names, chances, strict=False):
        if chance is None:
            yield ""
        elif as_number(chance) < as_number(error):
            yield Cell("≈ 0", chance)
        else:
            yield metric_cell(case.experiment, name, chance)
    yield "" if error is None else metric_cell(case.experiment, names[-1], error, 2)
    mean = law and math.fsum(level * share for level, share in enumerate(law))
    yield Cell(value_text(case.experiment, "packets", mean), mean) if law else ""


def _list_section(name: str, cases: Sequence[Case], title: str) -> Section:
    experiment = cases[0].experiment
    columns: list[tuple[str, Any]] = []
    for case in cases:
        value: Any = (case.run.replay or case.metrics).get(name)
        if value and isinstance(value[0], list):  # A matrix: one column for each of its rows.
            heads = [f"t = {time:g}" for time in case.times] or range(len(value))
            columns += [
                (f"{case.name} {head}".strip(), row) for head, row in zip(heads, value, strict=True)
            ]
        elif value:
            columns.append((case.name, value))
    entries = islice(zip_longest(*(column for _, column in columns), fillvalue=""), LONGEST_TABLE)
    rows: list[Row] = [
        [
            Cell(str(index), index),
            *("" if e == "" else metric_cell(experiment, name, e) for e in row),
        ]
        for index, row in enumerate(entries, experiment.known_metrics[name].first)
    ]
    is_cut = any(len(column) > LONGEST_TABLE for _, column in columns)
    return Section(
        title=title,
        tables=filled_table(name, name, ["", *(heading for heading, _ in columns)], rows),
        notes=["--json gives the rest."] if is_cut else [],
    )
