"""Print a page in the terminal, without its charts. Text is never read as markup."""

from collections.abc import Iterable

from rich.console import Console
from rich.padding import Padding
from rich.table import Column, Table
from rich.text import Text

from experiments.views.content import Cell, DataTable, Page, one_line

STYLES = {"": "", "good": "green", "bad": "bold red", "strong": "bold"}


def show_page(console: Console, page: Page) -> None:
    console.print(_styled(page.name, "bold") + _styled(f": {page.system}", "not bold"))
    for line in page.goal:
        console.print(_styled(line))
    for section in page.sections:
        tables = [table for table in section.tables if table.shown]
        if not (section.lines or section.code or tables):
            continue
        _show_heading(console, section.title)
        _show_lines(console, section.lines)
        for text in section.code:  # Neither indented nor wrapped, so that it can be pasted.
            console.print(f"\n{text}\n", soft_wrap=True)
        for index, table in enumerate(tables):
            console.line(min(index, 1))
            _show_table(console, table)
        _show_lines(console, (f"- {note}" for note in section.notes))
    if verdict := page.verdict:
        _show_heading(console, "Result")
        _show_lines(console, (each.text for each in page.caveats if each.tone != "bad"))
        _show_lines(console, [verdict.finding], "bold")
        _show_lines(console, verdict.lines)
        _show_lines(console, filter(None, [verdict.status]), STYLES[verdict.tone])
        undermining = (each.text for each in page.caveats if each.tone == "bad")
        _show_lines(console, undermining, STYLES["bad"])


def _styled(text: str, style: str = "") -> Text:
    return Text(one_line(text), style=style)


def _show_heading(console: Console, text: str) -> None:
    console.print()
    console.print(_styled(text, "bold"))


def _show_lines(console: Console, lines: Iterable[str], style: str = "") -> None:
    for line in lines:
        console.print(Padding.indent(_styled(line, style), 2))


def _show_table(console: Console, table: DataTable) -> None:
    kept = [
        (column, numeric)
        for column, numeric in zip(zip(*table.cells, strict=True), table.numeric, strict=True)
        if any(map(_text, column[1:]))
    ]
    columns = [
        # Only our own short headings break a line, and a figure is never cut short.
        Column(
            Text(heading.short) if heading.short else _styled(heading.text),
            justify="right" if numeric else "left",
            overflow="fold",
        )
        for (heading, *_), numeric in kept
    ]
    has_header = len(kept) > 1 and any(table.headings)
    drawn = Table(*columns, box=None, pad_edge=False, show_header=has_header, header_style="dim")
    for row in zip(*(column[1:] for column, _ in kept), strict=True):
        drawn.add_row(*(_styled(_text(cell), STYLES[cell.tone]) for cell in row))
    console.print(Padding.indent(drawn, 2))


def _text(cell: Cell) -> str:
    return cell.text if cell.short is None else cell.short
