"""Show a trace, a tuned link or an export in the terminal, in engineers' units."""

from collections.abc import Mapping
from typing import Any

from rich.console import Console

from experiments.links.tune_judge import SHOWN
from experiments.render.terminal import show_heading, show_lines, show_table, styled
from experiments.results.stored import stored_target
from experiments.text.units import (
    format_bit_rate,
    format_number,
    format_share,
    format_size,
    format_time,
    format_value,
)
from solvers.model.metrics.base import METRICS

Document = Mapping[str, Any]
SOURCES = {"replay": "replayed", "exact": "exact", "simulation": "simulated"}


def show_trace(console: Console, name: str, document: Document) -> None:
    console.print(styled(name, "bold") + styled(f": {document['file_format']}", "not bold"))
    rows = [
        ("packets", f"{document['packets']:,}"),
        ("duration", format_time(document["duration"])),
    ]
    rates = f"{format_number(document['packet_rate'])} packets/s"
    if total := document["bytes"]:
        rows.append(("bytes", f"{total:,}, {format_size(total / document['packets'])} a packet"))
        rates += f", {format_bit_rate(document['bit_rate'])}"
    spread = f"standard deviation {document['gap_cv']:.3g} times their mean (Poisson: 1)"
    show_table(console, ("", ""), [*rows, ("mean rate", rates), ("gaps", spread)], "<")
    fit = document["fit"]
    show_heading(console, f"Model: {fit['model']}")
    sizes = zip(fit["packet_sizes"]["sizes"], fit["packet_sizes"]["shares"], strict=True)
    lines = ["Sizes: " + ", ".join(f"{size:.0f} B ({share:.1%})" for size, share in sizes)]
    if rates := ", ".join(map(format_number, fit["arrivals"].get("rates", ()))):
        lines.append(f"Packets per second in each phase: {rates.replace(', ', '; ')}")
    show_lines(console, [*lines, "--json gives its arrivals and service, as a [queue] takes them."])
    show_heading(console, f"How well it fits, with tail drop at {format_bit_rate(fit['rate'])}")
    sources = ("replay", "model", "poisson")
    headings = [f"{figure}\n{source}" for figure in ("loss", "mean wait") for source in sources]
    table = [
        (
            str(rung["buffer"]),
            *(format_share(rung[source]["loss_ratio"]) for source in sources),
            *(format_time(rung[source]["mean_wait"]) for source in sources),
        )
        for rung in fit["quality"]
    ]
    show_table(console, ("buffer", *headings), table, ">")
    _show_list(console, "Notes", document["notes"])


def show_link(console: Console, document: Document) -> None:
    """Print the keys that `tune_link` adds to a run's document."""
    link, device = document["link"], document.get("device")
    limit = document["policy"].get("dropping", {}).get("limit")
    if limit is not None and limit == int(limit) and 1 <= limit <= link["buffer"] + 1:
        size = (limit - 1) * link["packet_size"]
        meaning = (
            f"That is, let {limit - 1:,.0f} packets wait behind the one being sent: on average "
            f"{format_size(size)}, or {format_time(8 * size / link['rate'])}."
        )
        show_lines(console, [meaning])
    tuned = document.get("replay") or (device and device["metrics"]) or document["metrics"]
    columns = {"tuned": tuned, f"untuned\n{link['buffer']:,} packets": document["untuned"]}
    columns |= dict(
        zip(("tuned,\nfirst half", "tuned,\nsecond half"), document.get("halves", ()), strict=False)
    )
    if "trace" in link or (device and device["metrics_from"] != "exact"):
        columns["tuned,\nmodel"] = document["metrics"]
    if trace := link.get("trace"):
        heading = (
            f"On the replay of {trace['packets']:,} packets over {format_time(trace['duration'])}"
        )
    else:
        heading = f"With Poisson traffic ({SOURCES[device['metrics_from']] if device else 'exact'})"
    show_heading(console, heading + (f", as {device['name']} runs it" if device else ""))
    _show_figures(console, columns, document.get("targets", ()), seconds=True)
    if device:
        _show_device(console, device)
    _show_list(console, "Notes", document["notes"])


def show_export(console: Console, document: Document) -> None:
    device = document["device"]
    console.print(styled(f"Export for {device['name']}", "bold"))
    _show_device(console, device)
    show_heading(console, f"Figures of these settings ({SOURCES[device['metrics_from']]})")
    columns = {f"on {device['name']}": device["metrics"], "textbook policy": document["original"]}
    _show_figures(console, columns, document["targets"], seconds=document["seconds"])
    _show_list(console, "Notes", document["notes"])


def _show_figures(console: Console, columns: Document, checks: Any, *, seconds: bool) -> None:
    """Print the usual metrics and those with targets. The targets judge the first column."""
    first = next(iter(columns.values()))
    targets: dict[str, list[str]] = {name: [] for name in SHOWN if name in first}
    for check in checks:
        target = stored_target(check)
        shown = format_value(target.bound, METRICS[target.metric].unit, seconds=seconds)
        verdict = "met" if target.is_met(first.get(target.metric)) else "MISSED"
        targets.setdefault(target.metric, []).append(f"{target.relation} {shown} {verdict}")
    rows = [
        (
            name,
            *(
                format_value(column[name], METRICS[name].unit, seconds=seconds)
                if name in column
                else "-"
                for column in columns.values()
            ),
            ", ".join(texts),
        )
        for name, texts in targets.items()
    ]
    headings = ("", *columns, "target" if checks else "")
    show_table(console, headings, rows, "<" + ">" * len(columns) + "<")


def _show_device(console: Console, device: Document) -> None:
    show_heading(console, f"Configuration for {device['name']} (printed only, never applied)")
    # Neither indented nor wrapped, so that it can be pasted.
    console.print(device["config"], soft_wrap=True)
    _show_list(console, "What it approximates", device["approximations"])
    _show_list(console, "What is unverified", device["unverified"])


def _show_list(console: Console, heading: str, lines: list[str]) -> None:
    if lines:
        show_heading(console, heading)
        show_lines(console, (f"- {line}" for line in lines))
