"""Show a fixed policy's metrics in the terminal. All text is printed as it is, never as markup."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice, zip_longest
from typing import Any

from rich.console import Console
from rich.padding import Padding
from rich.table import Column, Table
from rich.text import Text

from experiments.config.experiment import Experiment
from experiments.results.types import Simulation, Solution
from experiments.results.wording import (
    BY_TIME,
    CONFIDENCE_FACTOR,
    DIGITS,
    metric_text,
    settings_text,
    value_text,
)
from experiments.text.units import format_bit_rate
from experiments.text.user_text import printable
from solvers.model.metrics.base import Metrics

Cell = str | Text
LONGEST_TABLE = 200  # Rows of a list metric that are shown; --json has all.


def styled(text: str, style: str = "") -> Text:
    return Text(printable(text).replace("\n", "\\n"), style=style)


def show_heading(console: Console, text: str) -> None:
    console.print()
    console.print(styled(text, "bold"))


def show_lines(console: Console, lines: Iterable[str], style: str = "") -> None:
    for line in lines:
        console.print(Padding.indent(styled(line, style), 2))


def show_table(
    console: Console, headings: Sequence[str], rows: Iterable[Sequence[Cell]], align: str
) -> None:
    """Print an indented table. `align` has < or > for each column, and its last one repeats."""
    columns = (
        Column(
            Text(printable(heading)),
            justify="right" if side == ">" else "left",
            overflow="fold",  # Never cut a figure short.
        )
        for heading, side in zip(headings, align.ljust(len(headings), align[-1]), strict=False)
    )
    table = Table(*columns, box=None, pad_edge=False, show_header=any(headings), header_style="dim")
    for row in rows:
        table.add_row(*(styled(cell) if isinstance(cell, str) else cell for cell in row))
    console.print(Padding.indent(table, 2))


def show_title(console: Console, experiment: Experiment) -> None:
    queue, link = experiment.queue, experiment.link
    if experiment.points:
        system = f"a sweep of {len(experiment.points)} points"
    elif queue is None:
        system = "a slotted queue"
    elif link:
        system = f"{format_bit_rate(link.rate)}, {link.buffer:,} places, load {queue.load:.1%}"
    else:
        buffer = f"capacity {queue.capacity:,}" if queue.capacity else "infinite buffer"
        system = f"{buffer}, load {queue.load:.4g}"
    console.print(styled(experiment.name, "bold") + styled(f": {system}", "not bold"))


def show_policy(console: Console, policy: Mapping[str, Any], heading: str = "Policy") -> None:
    show_heading(console, heading)
    rows = [(part, settings_text(table)) for part, table in policy.items() if table != {}]
    show_table(console, ("", ""), rows or [("dropping", "only when the buffer is full")], "<")


def show_metrics(console: Console, experiment: Experiment, columns: Mapping[str, Metrics]) -> None:
    """Print the scalar metrics, with a column for each entry of `columns`."""
    known = experiment.known_metrics
    names = [
        name for name in known if known[name].scalar and any(name in c for c in columns.values())
    ]
    rows = [
        [name, *(metric_text(experiment, name, column.get(name)) for column in columns.values())]
        for name in names
    ]
    if rows:
        show_table(console, ("", *columns), rows, "<>")


def show_lists(
    console: Console, experiment: Experiment, columns: Mapping[str, Metrics], heading_end: str = ""
) -> None:
    """Print the list metrics that were asked for by name, and the transients."""
    for name in experiment.metrics or ():
        lists = {
            label: value for label, c in columns.items() if isinstance(value := c.get(name), list)
        }
        if lists and name not in BY_TIME:
            show_heading(console, name + heading_end)
            _show_list(console, experiment, name, lists)
    for label, metrics in columns.items():
        _show_transient(console, experiment, label, metrics)


def _show_list(console: Console, experiment: Experiment, name: str, lists: dict[str, Any]) -> None:
    columns: dict[str, list[object]] = {}
    for label, value in lists.items():
        if value and isinstance(value[0], list):  # A matrix: one column for each of its rows.
            times = experiment.transient and experiment.transient.times
            heads = [f"t = {time:g}" for time in times] if times else map(str, range(len(value)))
            columns |= {
                f"{label} {head}".strip(): row for head, row in zip(heads, value, strict=True)
            }
        else:
            columns[label] = value
    first = experiment.known_metrics[name].first
    rows = [
        [
            str(index),
            *("" if entry == "" else metric_text(experiment, name, entry) for entry in row),
        ]
        for index, row in enumerate(
            islice(zip_longest(*columns.values(), fillvalue=""), LONGEST_TABLE), first
        )
    ]
    show_table(console, ("", *columns), rows, ">")
    if any(len(column) > LONGEST_TABLE for column in columns.values()):
        show_lines(console, ["--json gives the rest."], "dim")


def _show_transient(console: Console, experiment: Experiment, label: str, metrics: Any) -> None:
    if not (experiment.transient and experiment.transient.times):
        return
    columns = {
        name: [
            metric_text(experiment, name, value, 2 if name == BY_TIME[-1] else DIGITS)
            for value in metrics[name]
        ]
        for name in BY_TIME
        if metrics.get(name)
    }
    if laws := metrics.get("distribution_at"):
        means = (math.fsum(level * share for level, share in enumerate(law)) for law in laws)
        columns = {
            "mean in system": [value_text(experiment, "packets", mean) for mean in means]
        } | columns
    if columns:
        start = f"Over time, from {experiment.transient.initial} packets"
        show_heading(console, f"{start}: {label}" if label else start)
        times = [value_text(experiment, "time", time) for time in experiment.transient.times]
        show_table(console, ("time", *columns), zip(times, *columns.values(), strict=True), ">")


def _show_other_lists(console: Console, experiment: Experiment, metrics: Metrics) -> None:
    names = [name for name, value in metrics.items() if isinstance(value, list)]
    if (unseen := [name for name in names if name not in BY_TIME]) and not experiment.metrics:
        console.print()
        console.print(styled(f"With --json or --metrics NAME: {', '.join(unseen)}.", "dim"))


def show_solution(console: Console, solution: Solution) -> None:
    experiment, link = solution.experiment, solution.experiment.link
    show_title(console, experiment)
    show_policy(console, experiment.policy)
    fitted = " of the model fitted to the trace; `aqmopt simulate` replays it"
    show_heading(console, "Exact metrics" + (fitted if link and link.trace else ""))
    columns = solution.scenarios or {"": solution.metrics}
    show_metrics(console, experiment, columns)
    show_lists(console, experiment, columns)
    _show_other_lists(console, experiment, solution.metrics)


def show_simulation(console: Console, simulation: Simulation) -> None:
    experiment, link = simulation.experiment, simulation.experiment.link
    show_title(console, experiment)
    show_policy(console, experiment.policy)
    source = "replayed" if link and link.trace else "simulated"
    show_heading(console, f"From {simulation.packets:,} {source} packets, seed {simulation.seed}")
    rows = []
    for name, metric in experiment.known_metrics.items():
        if metric.scalar and name in simulation.metrics:
            error = simulation.stderr.get(name)
            spread = ""
            if isinstance(error, float) and error > 0:
                spread = f"± {metric_text(experiment, name, CONFIDENCE_FACTOR * error, 2)}"
            rows.append((name, metric_text(experiment, name, simulation.metrics[name], 5), spread))
    show_table(console, ("", "estimate", "95% interval"), rows, "<><")
    show_lists(console, experiment, {"": simulation.metrics})
    _show_other_lists(console, experiment, simulation.metrics)
