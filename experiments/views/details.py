"""The sections that look closely at the chosen policies."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from experiments.results.cases import Subject
from experiments.results.wording import BY_TIME, distinct, listed, objective_text, value_text
from experiments.views.charts.policies import (
    law_charts,
    policy_charts,
    search_charts,
    transient_charts,
)
from experiments.views.content import Cell, Row, Section, metric_cell, metric_heading, number
from experiments.views.selection import Selection
from experiments.views.sensitivity import sensitivity_section
from experiments.views.tables import filled_table, policies_table, searches_table, stages_table

UNDEFINED = "no packet is lost, or none is served"
LAWS = {"distribution": "queue length", "loss_run_distribution": "loss runs"}


def detail_sections(selection: Selection) -> Iterator[Section]:
    subjects, policies = selection.in_order, selection.policies
    sections = (
        Section(
            title="Policies" if policies[1:] else "Policy",
            tables=policies_table([(each.name, each.run) for each in policies]),
            charts=list(policy_charts(policies)),
        ),
        Section(
            title="Distributions",
            charts=list(law_charts(subjects)),
            notes=list(_missing_laws(subjects)),
        ),
        sensitivity_section(subjects),
        _transients(subjects),
        _search([each for each in policies if each.run.evaluations > 1]),
    )
    for section in filter(None, sections):
        yield replace(section, lines=[*filter(None, [selection.note.strip()]), *section.lines])


def _missing_laws(subjects: Sequence[Subject]) -> Iterator[str]:
    experiment = subjects[0].experiment
    if experiment.link and experiment.link.device and not experiment.link.trace:
        yield "These are the model's, before the settings are rounded for the device."
    for metric in (name for name in LAWS if name in experiment.known_metrics):
        reasons: dict[str, list[str]] = {}
        for subject in subjects:
            figures = subject.run.replay or subject.metrics
            if not isinstance(figures.get(metric), list):
                reason = UNDEFINED if metric in figures else "[output] does not name it"
                reason = subject.run.left_out.get(metric, reason).rstrip(".")
                reasons.setdefault(reason, []).append(subject.name)
        for reason, names in reasons.items():
            whose = f" for {listed(names)}" if len(names) < len(subjects) else ""
            yield f"The law of the {LAWS[metric]} is left out{whose}: {reason}."


def _chances(subject: Subject, index: int) -> Iterator[Cell | str]:
    """Yield the figures at one time. The digits of a chance below the error are noise."""
    lists = [subject.metrics.get(name) for name in BY_TIME]
    *chances, error = (each[index] if isinstance(each, list) else None for each in lists)
    for name, chance in zip(BY_TIME, chances, strict=False):
        if chance is None:
            yield ""
        elif number(chance) < number(error):
            yield Cell("≈ 0", chance)
        else:
            yield metric_cell(subject.experiment, name, chance)
    yield "" if error is None else metric_cell(subject.experiment, BY_TIME[-1], error, 2)


def _transients(subjects: Sequence[Subject]) -> Section:
    rows: list[Row] = []
    for subject in subjects:
        for index, time in enumerate(subject.times):
            if any(figures := list(_chances(subject, index))):
                when = Cell(value_text(subject.experiment, "time", time), time)
                rows.append((subject.name, when, *figures))
    headings: Row = ["case", "time", *map(metric_heading, BY_TIME)]
    charts = list(transient_charts(subjects))
    starts = distinct(t.initial for each in subjects if (t := each.experiment.transient))
    lines = [f"The model starts with {starts[0]:,} packets."] if len(starts) == 1 else []
    notes = ["The inversion error estimates the largest absolute error of a chance."] * bool(rows)
    return Section(
        title="Over time",
        lines=lines if rows or charts else [],
        tables=filled_table("transients", "Chances at each time", headings, rows),
        charts=charts,
        notes=notes,
    )


def _search(subjects: Sequence[Subject]) -> Section:
    title, charts = "The search", list(search_charts(subjects))
    if len(subjects) != 1:
        runs = [(each.name, each.run) for each in subjects]
        proofs = [f"{name}: {line}" for name, run in runs for line in run.explanation]
        return Section(title=title, tables=searches_table(runs), charts=charts, notes=proofs)
    run = subjects[0].run
    proof = "" if run.explanation else "No bound is proved here, so a better policy may exist."
    if run.bound is not None:
        proof = f"The proved bound on the objective is {objective_text(run.experiment, run.bound)}"
        proof += "." if run.gap is None else f", and the gap to it is {run.gap:.2%}."
    lines = [f"It solved {run.evaluations:,} policies." + f" {proof}" * run.feasible]
    return Section(title=title, lines=lines, tables=stages_table(run), charts=charts)
