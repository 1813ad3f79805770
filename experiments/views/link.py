"""The sections for a network link: the lines to paste, the replay and the fit."""

from collections.abc import Iterator
from typing import Any

from experiments.links.notes import SENDERS
from experiments.links.tune_judge import SHOWN
from experiments.results.cases import Subject
from experiments.text.units import format_time
from experiments.views.content import Cell, Section, Table, metric_cell
from experiments.views.tables import metrics_table

FIT_SOURCES = {"replay": "replay", "model": "model", "poisson": "Poisson"}


def link_sections(subject: Subject) -> Iterator[Section]:
    details, whose = subject.run.details, f": {subject.name}" if subject.name else ""
    if device := details.get("device"):
        yield Section(
            title=f"Configuration for {device['name']}{whose}",
            lines=["These lines are only printed; nothing was applied."],
            code=[device["config"]],
            notes=[
                *(f"Approximated: {line}" for line in device["approximations"]),
                *(f"Unverified: {line}" for line in device["unverified"]),
            ],
        )
    if "untuned" in details:
        yield _beside_untuned(subject, whose)


def fit_sections(subject: Subject) -> Iterator[Section]:
    link = subject.experiment.link
    if not (link and link.fit):
        return
    figures = [(name, source) for name in ("loss_ratio", "mean_wait") for source in FIT_SOURCES]
    headings = [
        f"{'loss' if name == 'loss_ratio' else 'mean wait'}, {FIT_SOURCES[source]}"
        for name, source in figures
    ]
    rows = [
        (
            Cell(str(rung.buffer), rung.buffer),
            *(metric_cell(subject.experiment, n, getattr(rung, s)[n]) for n, s in figures),
        )
        for rung in link.fit.quality
    ]
    caption = "Plain tail drop on the trace, on the fitted model and with Poisson arrivals"
    yield Section(
        title="How well the model fits the trace",
        lines=[f"The model ({link.fit.model}) guides the search, and the replay decides."],
        tables=[Table("fit", caption, ("buffer (packets)", *headings), rows)],
        notes=link.fit.warnings,
    )


def _beside_untuned(subject: Subject, whose: str) -> Section:
    run, experiment, details = subject.run, subject.experiment, subject.run.details
    columns: dict[str, Any] = {"tuned": run.judged_metrics}
    columns[f"untuned, {details['link']['buffer']:,} packets"] = details["untuned"]
    halves = details.get("halves", ())
    columns |= dict(zip(("tuned, first half", "tuned, second half"), halves, strict=False))
    if run.judged_metrics is not run.metrics:
        columns["tuned, model"] = run.metrics
    wanted = {*SHOWN, *experiment.goal_metrics}
    shown = {
        heading: {name: value for name, value in column.items() if name in wanted}
        for heading, column in columns.items()
    }
    caption = "With Poisson traffic"
    if trace := details["link"].get("trace"):
        caption = (
            f"The replay of {trace['packets']:,} packets over {format_time(trace['duration'])}"
        )
    if device := details.get("device"):
        caption += f", as {device['name']} runs the tuned policy"
    return Section(
        title=f"Beside the untuned buffer{whose}",
        lines=["The two halves of the trace show how stable the answer is."] * bool(halves),
        tables=metrics_table("link", caption, experiment, shown),
        notes=[note for note in details["notes"] if note != SENDERS],  # The verdict has that one.
    )
