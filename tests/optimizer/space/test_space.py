"""Every point of a search space is a valid policy within its ranges."""

import numpy as np
import pytest

from optimizer.space.ranges import Range
from optimizer.space.space import Space
from solvers.base.errors import InputError
from solvers.model.build import build_policy

UNIFORM = {"dist": "uniform", "low": Range(0, 5), "high": Range(1, 3)}
TEMPLATES = [
    {"dropping": {"kind": "red", "min_th": Range(5, 30), "max_th": Range(1, 20), "max_p": 0.1}},
    {"dropping": {"kind": "red", "min_th": Range(0, 30), "max_th": 7.5, "max_p": Range(0.2, 0.2)}},
    {"dropping": {"kind": "red", "min_th": 9, "max_th": Range(1, 20, log=True), "max_p": 1}},
    {"dropping": {"kind": "table", "d": "monotone"}, "renovation": {"q": "free"}},
    {"dropping": {"kind": "table", "d": "free"}, "renovation": {"keep": "free"}},
    {"dropping": {"kind": "table", "d": [0, Range(0, 0.5), 1]}},
    {"renovation": {"q": [Range(0.5, 1), 0.1, Range(0, 0.3), Range(0.05, 1)]}},
    {"idle": {"kind": "n_policy", "threshold": Range(1.5, 1e6, whole=True), "setup": UNIFORM}},
]


def assert_within(template, table):
    if isinstance(template, Range):
        assert template.low <= table <= template.high
        assert isinstance(table, int if template.whole else float)
    elif isinstance(template, dict):
        for key, value in template.items():
            assert_within(value, table[key])
    elif isinstance(template, list):
        for value, entry in zip(template, table, strict=True):
            assert_within(value, entry)
    elif template == "monotone":
        assert table == sorted(table)
    elif template != "free":
        assert table == template


@pytest.mark.parametrize("size", [1, 2, 12])
@pytest.mark.parametrize("template", TEMPLATES)
def test_every_point_is_valid(template, size):
    space, random = Space(template, size, 12), np.random.default_rng(0)
    shapes = random.random((20, len(space.shape_names)))
    raw = random.random((20, space.size))
    corners = [np.zeros(space.size), np.ones(space.size), *raw.round()]
    for point in [*space.shaped(shapes), *space.shaped(shapes.round()), *raw, *corners]:
        table = space.table(point)
        build_policy(table)
        assert_within(template, table)


@pytest.mark.parametrize("log", [False, True])
def test_every_whole_value_has_a_coordinate(log):
    (axis,) = Space({"threshold": Range(1, 500, log=log, whole=True)}, 0, None).axes
    assert [axis.value(axis.coordinate(value)) for value in range(1, 501)] == list(range(1, 501))


def test_a_log_range_is_even_in_decades():
    space = Space({"rate": Range(1e-4, 1.0, log=True)}, 0, None)
    rates = [space.table(np.array([u]))["rate"] for u in (0, 0.25, 0.5, 1)]
    assert rates == pytest.approx([1e-4, 1e-3, 1e-2, 1], rel=1e-12)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((2, 1), "empty"),
        ((0, 1, True), "above 0"),
        ((1.2, 1.8, False, True), "whole number"),
        ((0, float("inf")), "finite"),
        ((float("nan"), 1), "finite"),
    ],
)
def test_bad_ranges_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        Range(*arguments)
