"""A chance of no overflow that is nearly 1 keeps the digits of its distance from 1."""

import pytest

import aqmopt
from tests.support import mm1


def no_overflow(capacity, **policy):
    service = {"dist": "exponential", "mean": 1}
    queue = {"capacity": capacity, "arrivals": {"rate": 0.5}, "service": service}
    config = {"queue": queue, "policy": policy, "output": {"metrics": ["no_overflow_by(100)"]}}
    return aqmopt.solve(config).metrics["no_overflow_by(100)"]


@pytest.mark.parametrize("capacity", [20, 27, 30, 35])
def test_against_the_matrix_exponential(capacity):
    assert no_overflow(capacity) == pytest.approx(mm1.no_overflow_by(capacity, 0.5, 100), abs=2e-11)


def test_an_overflow_that_cannot_happen_leaves_exactly_one():
    assert no_overflow(20, dropping={"kind": "tail_drop", "limit": 5}) == 1
