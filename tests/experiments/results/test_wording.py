"""A shortened number must still mean what was solved."""

import pytest

from experiments.config.load import load_experiment
from experiments.results.wording import metric_text, settings_text
from experiments.text.units import format_share
from tests.support.plugins import markov_queue


@pytest.mark.parametrize(
    ("value", "text"),
    [
        ({"max_th": 23.000001}, "max_th = 23.000001"),
        ({"max_th": 22.99999996}, "max_th = 22.99999996"),
        ({"max_th": 23.0}, "max_th = 23"),
        ({"max_th": 23.123456789}, "max_th = 23.1235"),
        ({"max_th": 123456.5}, "max_th = 123456.5"),
        ({"min_th": 22.999994, "max_th": 23.000001}, "min_th = 22.999994, max_th = 23.000001"),
        ({"dropping": {"max_th": 7.0000001}}, "dropping = { max_th = 7.0000001 }"),
        ({"policy.dropping.max_th": 7.0000001}, "policy.dropping.max_th = 7.0000001"),
        (7.0000001, "7.0000001"),
        ({"limit": 7.0000001}, "limit = 7"),
    ],
)
def test_no_setting_is_rounded_onto_a_jump(value, text):
    assert settings_text(value) == text


def test_nor_is_one_that_the_goal_names():
    experiment = load_experiment({"queue": markov_queue()})
    assert metric_text(experiment, "policy.dropping.max_th", 5.000001) == "5.000001"


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (1.0, "100%"),
        (0.9653, "96.53%"),
        (0.9999, "99.99%"),
        (0.9999999, "99.99999%"),
        (0.9999995, "99.99995%"),
        (1 - 1.0068e-7, "99.9999899%"),
        (1 - 2**-53, "99.99999999999999%"),
    ],
)
def test_a_share_shows_its_distance_from_one(share, text):
    experiment = load_experiment({"queue": markov_queue()})
    assert format_share(share) == metric_text(experiment, "utilization", share) == text
