"""A table as a LaTeX `tabular`, which needs no package."""

import unicodedata

from experiments.render.latex_symbols import NEED_T1, SET_AS_TYPED, SYMBOLS
from experiments.views.content import Cell, DataTable, one_line

PARAGRAPH_FROM = 45  # A column with longer text is set as a paragraph.
ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "#$%&_{}"}
    # After the \\ that ends a row, a bracket or a star would be read as its option.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "`": r"\textasciigrave{}",
    }
    | SYMBOLS
)


def latex_text(text: str) -> str:
    """Return LaTeX that prints `text` as it is."""
    composed = unicodedata.normalize("NFC", one_line(text))  # pdfLaTeX has no combining accents.
    return composed.translate(ESCAPES).replace("--", "-{}-").replace("--", "-{}-")


def latex_table(table: DataTable) -> str:
    headings, *rows = cells = table.cells
    long = [
        any(len(cell.text) > PARAGRAPH_FROM for cell in column)
        for column in zip(*cells, strict=True)
    ]
    columns = "".join(
        "r" if numeric else rf"p{{{0.6 / sum(long):.2f}\linewidth}}" if is_long else "l"
        for numeric, is_long in zip(table.numeric, long, strict=True)
    )
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
    lines += [_row(headings), r"\hline", *map(_row, rows), r"\hline", r"\end{tabular}"]
    comments = [f"% {latex_text(table.caption)}", *_engine_comment("".join(lines))]
    return "\n".join([*comments, *lines]) + "\n"


def _engine_comment(latex: str) -> list[str]:
    """Return a comment on what it takes to set `latex`, unless plain pdfLaTeX will do."""
    unset = [each for each in dict.fromkeys(latex) if not (each.isascii() or each in SET_AS_TYPED)]
    if not unset:
        return []
    needs = (
        r"\usepackage[T1]{fontenc} in pdfLaTeX, or else XeLaTeX or LuaLaTeX, for"
        if NEED_T1.issuperset(unset)
        else "XeLaTeX or LuaLaTeX, and a font that has"
    )
    return [f"% This table needs {needs}: {' '.join(unset)}"]


def _row(cells: list[Cell]) -> str:
    texts = (
        rf"\textbf{{{latex_text(cell.text)}}}" if cell.tone == "strong" else latex_text(cell.text)
        for cell in cells
    )
    return " & ".join(texts) + r" \\"
