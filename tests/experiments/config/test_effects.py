"""Goals that do not do what a reader would think."""

import pytest

from experiments.config.load import load_experiment
from solvers.base.errors import InputError
from tests.support.plugins import markov_queue

SPAN = {"min": 0.1, "max": 2}


@pytest.mark.parametrize(
    ("bound", "is_warned"), [("0.9999999", True), ("99.9999%", False), ("100%", False)]
)
def test_a_bound_within_reach_of_the_tolerance_is_warned_of(bound, is_warned):
    goal = {"targets": [f"no_overflow_by(100) >= {bound}"]}
    warnings = load_experiment({"queue": markov_queue(), "goal": goal}).warnings
    assert ["miss by 1% of that distance" in text for text in warnings] == [True] * is_warned


@pytest.mark.parametrize(
    ("key", "ranges", "scenarios"),
    [
        ("queue.load", {"load": SPAN}, [{"arrivals": {"rate": 0.3}}, {"load": 0.5}]),
        ("queue.arrivals.rate", {"arrivals": {"rate": SPAN}, "load": 0.5}, []),
    ],
)
def test_an_objective_that_changes_nothing_is_refused(key, ranges, scenarios):
    goal = {"maximize": key, "targets": ["loss_ratio <= 1%"]}
    config = {"queue": markov_queue() | ranges, "goal": goal, "scenarios": scenarios or None}
    with pytest.raises(InputError, match=f"has {key} as its objective, but that changes no"):
        load_experiment(config)


def test_one_scenario_that_it_changes_is_enough():
    config = {"queue": markov_queue() | {"load": SPAN}, "goal": {"maximize": "queue.load"}}
    assert not load_experiment(config | {"scenarios": [{"load": 0.5}, {"weight": 2}]}).warnings
