"""The figures that a report computes for itself: sensitivity, and the check by simulation."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest

from experiments.analysis.cross_check import compare_figure
from experiments.analysis.sensitivity import sensitivity
from experiments.views.cross_check import check_section
from experiments.views.selection import select
from experiments.views.sensitivity import sensitivity_section
from tests.support.commands import SMALL_QUEUE, small_queue
from tests.support.report_pages import report, run

LIMITED = {"queue": SMALL_QUEUE, "policy": {"dropping": {"kind": "tail_drop", "limit": 3.5}}}
FACTORS = [0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4, 1.5]


def case(config):
    return select(run(config)).cases[0]


def check_against_simulator(cases):
    section, sentence = check_section(cases)
    return SimpleNamespace(
        section=section, sentence=sentence.text, disagrees=sentence.tone == "bad"
    )


def findings(check):
    return {row[0].value: row[1].text for row in check.section.tables[0].rows}


def test_sensitivity_follows_the_closed_form_and_says_where_the_targets_hold():
    section = sensitivity_section([case(LIMITED | {"goal": {"targets": ["loss_ratio <= 7%"]}})])
    losses, lengths = zip(*(small_queue(3.5, 0.5 * factor) for factor in FACTORS), strict=True)
    for chart, expected in zip(section.charts, (losses, lengths), strict=False):
        assert chart.series[0].x == FACTORS
        assert chart.series[0].y == pytest.approx(expected, rel=1e-10)
    assert losses[6] < 0.07 < losses[7]
    assert section.tables[0].rows[0][0] == "50% to 110%"


def test_each_scenario_is_varied_around_its_own_load():
    scenarios = [{"name": "night", "load": 0.2}, {"name": "peak", "load": 1.2}]
    cases = select(run(LIMITED | {"scenarios": scenarios})).cases
    for each, load in zip(cases, (0.2, 1.2), strict=True):
        loss = sensitivity(each, ["loss_ratio"])[-1].metrics["loss_ratio"]
        assert loss == pytest.approx(small_queue(3.5, 1.5 * load)[0], rel=1e-10)


def test_an_infinite_buffer_has_readings_only_while_it_is_stable():
    queue = SMALL_QUEUE | {"capacity": "inf", "load": 0.8}
    for reading in sensitivity(case({"queue": queue}), ["mean_in_system"]):
        if (load := 0.8 * reading.factor) < 1:
            assert reading.metrics["mean_in_system"] == pytest.approx(load / (1 - load), rel=1e-7)
        else:
            assert (reading.metrics, reading.met) == ({}, False)


def test_a_slotted_queue_without_waiting_places():
    demands = [{"length": 3, "volume": 1, "probability": 1.0}]
    table = {"waiting_places": 0, "volume_limit": 1, "arrival_probabilities": [0.4]}
    for reading in sensitivity(
        case({"slotted_queue": table | {"demands": demands}}), ["loss_ratio"]
    ):
        lost = 2 * 0.4 * reading.factor  # In the first two slots of each admitted demand.
        assert reading.metrics["loss_ratio"] == pytest.approx(lost / (1 + lost), rel=1e-10)


def test_a_long_buffer_gets_fewer_loads():
    config = {"queue": SMALL_QUEUE | {"capacity": 100_000}, "output": {"metrics": ["loss_ratio"]}}
    readings = sensitivity(case(config), ["loss_ratio"])
    assert [reading.factor for reading in readings] == [0.5, 0.75, 1.0, 1.25, 1.5]
    assert readings[0].metrics == {"loss_ratio": 0}


@pytest.mark.parametrize(
    ("exact", "estimate", "error", "unreliable", "finding"),
    [
        (1.0, 1.03, 0.01, False, "agrees"),
        (1.0, 1.05, 0.01, False, "DISAGREES"),
        (1.0, 1.05, 0.01, True, "inconclusive"),
        (1.0, 1.5, 0.4, False, "inconclusive"),
        (0.0, 0.0, 0.0, False, "agrees"),
        (0.0, 0.1, 0.001, False, "DISAGREES"),
        (1e-12, 0.0, 1e-5, True, "too rare to check"),
        (0.1, 0.0, 1e-5, True, "DISAGREES"),
        (2.0, math.nan, math.nan, True, "too rare to check"),
        (math.inf, 7.0, 1.0, True, "not checkable"),
        (math.nan, math.nan, math.nan, False, "not checkable"),
        (math.nan, 2.0, 0.1, False, "DISAGREES"),
    ],
)
def test_what_an_estimate_shows(exact, estimate, error, unreliable, finding):
    assert compare_figure(exact, estimate, error, unreliable=unreliable, slack=0) == finding


def test_right_figures_are_confirmed():
    check = check_against_simulator([case(LIMITED)])
    assert (check.sentence, check.disagrees) == ("The simulator confirms all 5 figures.", False)


def test_a_wrong_figure_is_named_in_the_verdict(tmp_path):
    result = run(LIMITED | {"output": {"metrics": ["loss_ratio", "mean_wait"]}})
    wrong = result.metrics | {"mean_wait": 1.1 * result.metrics["mean_wait"]}
    page = report(replace(result, metrics=wrong), tmp_path)
    assert ("div", {"class": "verdict bad"}) in page.tags
    assert page.text.index("disagrees with the exact mean wait.") < page.text.index("Settings")
    assert [row["finding"] for row in page.table("simulator-check")] == ["agrees", "DISAGREES"]


def test_every_scenario_is_checked():
    result = run(LIMITED | {"scenarios": [{"name": "day"}, {"name": "peak", "load": 1.2}]})
    wrong = result.scenarios | {"peak": result.scenarios["peak"] | {"loss_ratio": 0.5}}
    check = check_against_simulator(select(replace(result, scenarios=wrong)).winner)
    assert check.sentence.startswith("The simulator disagrees with the exact loss ratio in peak.")


def test_a_loss_that_is_never_seen_is_not_called_confirmed():
    check = check_against_simulator([case({"queue": SMALL_QUEUE | {"capacity": 50}})])
    assert findings(check)["loss_ratio"] == findings(check)["mean_loss_run"] == "too rare to check"
    assert check.sentence.startswith("The simulator confirms 3 of the 5 figures; events are too")


def test_a_simulation_that_would_take_minutes_is_left_out():
    idle = {"kind": "multiple_vacation", "vacation": {"dist": "uniform", "low": 0, "high": 1e-3}}
    check = check_against_simulator([case({"queue": SMALL_QUEUE, "policy": {"idle": idle}})])
    assert check.sentence.startswith("Not checked against the simulator: its vacations")
