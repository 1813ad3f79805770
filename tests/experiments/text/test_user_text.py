"""A CSV file holds no formula, however a spreadsheet splits its lines."""

import csv
import io
import re

from hypothesis import example, given
from hypothesis import strategies as st

from experiments.text.user_text import csv_text


@given(st.text(';,\t\r\n" \xa0=+-@x', max_size=8))
@example("x;=1+1")
@example('x; "@a')
@example("x\n=1")
@example('"=1')
def test_no_cell_starts_a_formula(name):
    text = csv_text([{name: name, "list": [name], "last": name}])
    cells = [cell for mark in ",;\t" for row in _rows(text, mark) for cell in row]
    cells += re.split("[;\t\r\n]", text)
    assert [cell for cell in cells if re.match(r'[\s"]*[=+@-]', cell)] == []


def test_numbers_and_ordinary_text_stay_as_they_are():
    row = {"a": "fast; low-loss, a = 2", "b": -1.5e-9, "c": -3, "d": None, "e": "x;=1+1"}
    assert _rows(csv_text([row]), ",")[1] == [row["a"], "-1.5e-09", "-3", "", "x;'=1+1"]


def _rows(text, mark):
    return list(csv.reader(io.StringIO(text, newline=""), delimiter=mark))
