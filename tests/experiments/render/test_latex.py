"""Characters beyond ASCII in a LaTeX table."""

import pytest

from experiments.render.latex import latex_table, latex_text
from experiments.views.content import Cell, DataTable


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("α = 2", r"$\alpha$ = 2"),
        ("ρ ≤ 1", r"$\rho$ $\le$ 1"),
        ("Δλ→∞", r"$\Delta$$\lambda$$\rightarrow$$\infty$"),
        ("5 \u2126", r"5 $\Omega$"),
        ("q₁ 10⁻³", "q$_{1}$ 10$^{-}$$^{3}$"),
        ("e\u0301te\u0301", "été"),
    ],
)
def test_letters_and_signs_become_macros(text, latex):
    assert latex_text(text) == latex


def test_the_whole_greek_alphabet_becomes_ascii():
    letters = "".join(chr(code) for code in (*range(0x391, 0x3AA), *range(0x3B1, 0x3CA)))
    assert latex_text(letters.replace("\u03a2", "")).isascii()


@pytest.mark.parametrize(
    ("name", "comment"),
    [
        ("ρ ≥ 1, Łódź, größer", None),
        ("ą", r"\usepackage[T1]{fontenc} in pdfLaTeX, or else XeLaTeX or LuaLaTeX, for: ą"),
        ("ą 队列队", "XeLaTeX or LuaLaTeX, and a font that has: ą 队 列"),
        ("да", "XeLaTeX or LuaLaTeX, and a font that has: д а"),
    ],
)
def test_a_comment_says_what_plain_pdflatex_lacks(name, comment):
    table = DataTable("policies", "队", ["candidate"], [[Cell(name, tone="strong")]])
    comments = [line for line in latex_table(table).splitlines() if line.startswith("%")]
    assert comments[1:] == ([f"% This table needs {comment}"] if comment else [])
