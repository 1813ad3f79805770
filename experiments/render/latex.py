"""A table as a LaTeX `tabular`, which needs no package."""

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
        "µ": r"\textmu{}",
        "×": r"$\times$",
        "≈": r"$\approx$",
        "±": r"$\pm$",
        "−": "$-$",
        "→": r"$\rightarrow$",
        "…": r"\ldots{}",
    }
)


def latex_text(text: str) -> str:
    """Return LaTeX that prints `text` as it is."""
    return one_line(text).translate(ESCAPES).replace("--", "-{}-").replace("--", "-{}-")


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
    lines = [f"% {latex_text(table.caption)}", rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
    lines += [_row(headings), r"\hline", *map(_row, rows), r"\hline", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def _row(cells: list[Cell]) -> str:
    texts = (
        rf"\textbf{{{latex_text(cell.text)}}}" if cell.tone == "strong" else latex_text(cell.text)
        for cell in cells
    )
    return " & ".join(texts) + r" \\"
