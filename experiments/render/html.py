"""report.html with its figures/ and tables/, and the figure behind `result.plot()`.

The `report_*` modules turn a result into sections of plain data (`report_content`), and the
`figure_*` modules make their charts. This one puts them in order and writes them out.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from experiments.render.charts import chart_files, sheet
from experiments.render.latex import latex_table
from experiments.results.folder import FIGURES, REPORT, TABLES
from experiments.results.types import (
    Comparison,
    Outcome,
    Result,
    RunResult,
    Simulation,
    Solution,
    Sweep,
    TradeOff,
)
from experiments.text.user_text import csv_text, printable
from experiments.views.charts.policies import (
    law_charts,
    policy_charts,
    search_charts,
    transient_charts,
)
from experiments.views.charts.results import front_chart, ranking_charts, sweep_charts
from experiments.views.content import Chart, Section, Table, one_line
from experiments.views.cross_check import Check, check_against_simulator
from experiments.views.details import detail_sections
from experiments.views.model import assumptions_section, repeat_section, system_text
from experiments.views.selection import Selection, select
from experiments.views.sensitivity import sensitivity_section
from experiments.views.verdict import figures_section, points_section, targets_section, verdict

PAGE = Path(__file__).with_name("page")
MOST_ROWS = 60  # Of a table in the page. Its files have all.


def write_report(result: Outcome, folder: Path) -> None:
    experiment, selection = result.experiment, select(result)
    check = check_against_simulator(selection.winner)
    sections = list(filter(None, _sections(result, selection, check)))
    caveats = []
    if experiment.link:
        from experiments.links.notes import SENDERS

        caveats.append(SENDERS)
    drawings = {}
    for name in (FIGURES, TABLES):
        (folder / name).mkdir(parents=True, exist_ok=True)
    for section in sections:
        for table in section.tables:
            _save_table(table, folder / TABLES)
        for chart in section.charts:
            drawings[chart.name] = _save_chart(chart, folder / FIGURES)
    pages = Environment(
        loader=FileSystemLoader(PAGE),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    page = pages.get_template("report.html.jinja").render(
        name=one_line(experiment.name),
        system=system_text(experiment),
        verdict=verdict(result),
        check=check,
        caveats=caveats,
        sections=sections,
        drawings=drawings,
        figures=FIGURES,
        tables=TABLES,
        most_rows=MOST_ROWS,
    )
    (folder / REPORT).write_bytes(page.encode())


def plot(result: Result) -> Figure:
    """Return the main charts of any result in one figure."""
    if isinstance(result, Solution | Simulation):
        experiment = result.experiment
        result = RunResult(
            experiment=experiment,
            policy=dict(experiment.policy),
            feasible=True,
            metrics=result.metrics,
            scenarios=result.scenarios if isinstance(result, Solution) else {},
        )
    assert isinstance(result, Outcome)
    if isinstance(result, TradeOff):
        return sheet([front_chart(result)])
    if isinstance(result, Sweep) and (charts := sweep_charts(result)[0]):
        return sheet(charts)
    selection = select(result)
    subjects, policies = selection.in_order, selection.policies
    charts = list(ranking_charts(result)) if isinstance(result, Comparison) else []
    charts += [*policy_charts(policies), *law_charts(subjects), *transient_charts(subjects)]
    if isinstance(result, RunResult) and result.evaluations > 1:
        charts += search_charts(policies)
    return sheet(charts or sensitivity_section(subjects).charts)


def _sections(result: Outcome, selection: Selection, check: Check) -> Iterator[Section]:
    yield targets_section(result)
    winner, fit = selection.subjects[0], []
    if result.experiment.link:
        from experiments.views.link import fit_sections, link_sections

        fit = list(fit_sections(winner))
        yield from link_sections(winner)
    details = detail_sections(selection)
    if isinstance(result, RunResult):  # What the policy is comes before all that it does.
        yield next(details)
    yield figures_section(result)
    yield points_section(result)
    yield from details
    yield check.section
    yield from fit
    yield assumptions_section(result.experiment, selection.subjects)
    yield repeat_section(result)


def _save_table(table: Table, folder: Path) -> None:
    headings, *rows = (
        [cell.text if cell.value is None else cell.value for cell in row] for row in table.cells
    )
    # A scenario may share its name with a column of ours.
    keys = [f"{name}{'_' * headings[:index].count(name)}" for index, name in enumerate(headings)]
    text = csv_text([dict(zip(keys, row, strict=True)) for row in rows])
    (folder / f"{table.name}.csv").write_bytes(text.encode())
    (folder / f"{table.name}.tex").write_bytes(latex_table(table).encode())


def _save_chart(chart: Chart, folder: Path) -> Markup:
    """Write the chart's files, and return its drawing for the page."""
    files = chart_files(chart)
    for extension, content in files.items():
        (folder / f"{chart.name}.{extension}").write_bytes(content)
    # Inside a page it needs no prologue or namespaces, and its groups' ids would repeat.
    # matplotlib has escaped all text, so these patterns meet only its own tags.
    drawing = files["svg"].decode()
    drawing = drawing[drawing.index("<svg") :]
    drawing = re.sub(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', r"<svg \1>", drawing, count=1)
    return Markup(re.sub(r">\s*\n\s*<", "><", re.sub(r'<g id="[^"]*"', "<g", drawing)))
