"""Times since 1970 keep every digit when a whole column is read at once."""

from fractions import Fraction

import numpy as np
import pytest

from experiments.traces.text.cells import aligned_numbers

SECONDS = 1_699_999_999
NANOSECONDS = 1_700_099_999_999_999_999


@pytest.mark.parametrize(
    ("origin", "cells"),
    [
        (SECONDS, ["1699999999.999999999", "1700000000.000000001", "1699999998.250000000"]),
        (SECONDS, ["1699999999.000000000000001", "9999999999.999999999999999"]),
        (SECONDS, ["1699999999", "1700000001"]),
        (NANOSECONDS, [str(NANOSECONDS + step) for step in (0, 1, -7, 10**12 + 1)]),
    ],
)
def test_aligned_numbers_match_exact_fractions(origin, cells):
    expected = [float(Fraction(cell) - origin) for cell in cells]
    assert aligned_numbers(np.array(cells, object), origin).tolist() == expected


@pytest.mark.parametrize(
    "cell",
    [
        "1700000000.5",
        "17000000000.50",
        "1700000000,500",
        "1700000000.5e1",
        "-700000000.500",
        "1700000000.5\x000",
        "1700000000.5é0",
        "",
    ],
)
def test_a_column_with_one_other_cell_is_left_to_the_reader_of_single_cells(cell):
    assert aligned_numbers(np.array(["1699999999.250", cell], object), SECONDS) is None


@pytest.mark.parametrize(
    ("origin", "cell"), [(SECONDS, "1699999999.0000000000000001"), (NANOSECONDS, "9" * 19)]
)
def test_more_digits_than_a_double_holds_are_not_cut(origin, cell):
    assert aligned_numbers(np.array([cell], object), origin) is None
