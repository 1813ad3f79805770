"""report.html with its figures/ and tables/, and the figure behind `result.plot()`."""

import re
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from experiments.render.charts import chart_files, sheet
from experiments.render.latex import latex_table
from experiments.results.folder import FIGURES, REPORT, TABLES
from experiments.results.types import Outcome, Result
from experiments.text.user_text import csv_text, printable
from experiments.views.content import Chart, DataTable, one_line
from experiments.views.pages import main_charts, report_page

PAGE = Path(__file__).with_name("page")
MOST_ROWS = 60  # Of a table in the page. Its files have all.


def write_report(result: Outcome, folder: Path) -> None:
    page = report_page(result)
    drawings = {}
    for name in (FIGURES, TABLES):
        (folder / name).mkdir(parents=True, exist_ok=True)
    for section in page.sections:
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
    text = pages.get_template("report.html.jinja").render(
        name=one_line(page.name),
        page=page,
        drawings=drawings,
        figures=FIGURES,
        tables=TABLES,
        most_rows=MOST_ROWS,
    )
    (folder / REPORT).write_bytes(text.encode())


def plot(result: Result) -> Figure:
    """Return the main charts of any result in one figure."""
    return sheet(main_charts(result))


def _save_table(table: DataTable, folder: Path) -> None:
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
