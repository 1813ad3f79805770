"""Goals, targets and scores."""

import math

import numpy as np
import pytest

from objectives.goal import Cap, Goal, Target
from objectives.score import Scorer
from solvers.base.errors import InputError

ALONE = [(1.0, ())]


def target(text):
    metric, relation, bound = text.split()
    return Target(metric=metric, relation=relation, bound=float(bound))


@pytest.mark.parametrize(
    ("text", "value", "met"),
    [
        ("x <= 1e-12", 1e-12 * (1 + 0.9e-9), True),
        ("x <= 1e-12", 1e-12 * (1 + 1.1e-9), False),
        ("x >= 200", 200 * (1 - 0.9e-9), True),
        ("x >= 200", 200 * (1 - 1.1e-9), False),
        ("x == 5", 5 * (1 + 0.9e-6), True),
        ("x == 5", 5 * (1 - 1.1e-6), False),
        ("x <= 0", 0.0, True),
        ("x <= 0", 1e-300, False),
        ("x >= 1e20", math.inf, True),
        ("x <= 1e20", math.inf, False),
        ("x <= 1", None, False),
        ("x >= 1", math.nan, False),
    ],
)
def test_tolerances_are_relative(text, value, met):
    assert target(text).is_met(value) is met
    scorer = Scorer(Goal(targets=(target(text),)), ALONE)
    assert scorer.meets_targets(np.array([value], dtype=float)) is met


def test_a_goal_of_zero_weights_is_refused():
    with pytest.raises(InputError, match="every weight is 0"):
        Goal(weights=(("x", 0.0),))


def test_the_objective_is_the_weighted_mean_over_scenarios():
    goal = Goal(weights=(("x", 2.0), ("y", -1.0)), maximize=True)
    scorer = Scorer(goal, [(1.0, ()), (3.0, ()), (0.0, (target("z <= 1"),))])
    assert scorer.columns == [(0, "x"), (0, "y"), (1, "x"), (1, "y"), (2, "z")]
    reading = np.array([5.0, 2.0, 3.0, 2.0, 0.5])
    assert scorer.objective(reading) == (8 + 3 * 4) / 4
    assert scorer.score(reading[None], reading[None], np.array([True]))[0].cost == -5


def test_targets_alone_score_their_least_margin():
    goal = Goal(targets=(target("x <= 10"), target("y >= 2"), target("z == 1")))
    assert Scorer(goal, ALONE).objective(np.array([7.0, 2.5, 1.0])) == pytest.approx(0.25)


def test_violation_grows_with_the_miss_and_is_worst_when_undefined():
    scorer = Scorer(Goal(weights=(("y", 1.0),), targets=(target("x <= 1e-12"),)), ALONE)
    misses = np.array([1e-13, 2e-12, 1e-6, 1.0, math.nan])
    readings = np.column_stack([np.ones(5), misses])
    violation = [each.violation for each in scorer.score(readings, readings, np.ones(5, bool))]
    assert violation[0] == 0
    assert (np.diff(violation) > 0).all()


@pytest.mark.parametrize("weight", [3.0, -3.0])
def test_slopes_agree_with_differences(weight):
    cap = Cap(weights=(("x", 1.0), ("y", weight)), relation="<=", bound=4.0)
    targets = (target("x <= 0.3"), target("y >= 2"), target("z == 0"))
    scorer = Scorer(Goal(weights=(("z", 1.0),), targets=targets, cap=cap), ALONE)
    reading, step = np.array([0.1, 0.7, 1.3]), 1e-6 * np.eye(3)
    differences = (scorer.room(reading + step) - scorer.room(reading - step)) / 2e-6
    np.testing.assert_allclose(scorer.room_slopes(reading, np.eye(3)), differences, atol=1e-8)
