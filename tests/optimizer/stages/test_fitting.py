"""A formula is moved along the queue without knowing what its parameters mean."""

import numpy as np
import pytest

import aqmopt
from optimizer.space.ranges import template_of
from optimizer.space.space import Space
from optimizer.stages.fitting import fitted_to_limit, fitted_to_stretch
from tests.support.plugins import no_plugins  # noqa: F401

CAPACITY = 400


def space_of(function, **ranges):
    aqmopt.dropping_family("own")(function)
    table = {key: {"min": low, "max": high} for key, (low, high) in ranges.items()}
    return Space(template_of({"dropping": {"kind": "own"} | table}), 1, CAPACITY)


@pytest.mark.parametrize("factor", [0.5, 1.01, 2])
def test_a_flat_chance_is_stretched_as_its_geometric_law_is(factor):
    def flat(n, *, p):
        assert 0.001 <= p <= 0.5
        return np.full(len(n), p)

    start = {"dropping": {"kind": "own", "p": 0.02}}
    moved = fitted_to_stretch(space_of(flat, p=(0.001, 0.5)), start, factor, CAPACITY)
    assert moved["dropping"]["p"] == pytest.approx(1 - 0.98 ** (1 / factor), rel=1e-3, abs=0)


def test_a_steep_curve_finds_a_limit_far_from_its_start():
    space = space_of(lambda n, a, b: 1 / (1 + np.exp(b * (a - n))), a=(0, 400), b=(0.01, 5))
    start = {"dropping": {"kind": "own", "a": 20, "b": 5}}
    (moved,) = fitted_to_limit(space, start, 104, CAPACITY)
    # By symmetry, half way between the last level that admits and the first that drops.
    assert moved["dropping"]["a"] == pytest.approx(103.5, abs=0.1)


def test_a_built_in_family_is_left_to_its_own_moves():
    space = Space(template_of({"dropping": {"limit": {"min": 1, "max": 9}}}), 1, CAPACITY)
    table = {"dropping": {"limit": 4}}
    assert fitted_to_stretch(space, table, 2, CAPACITY) is table
    assert [*fitted_to_limit(space, table, 2, CAPACITY)] == []
