"""Trade-off curves: every point is optimal, and none is dominated or repeated."""

import itertools

import pytest
from scipy.optimize import brentq

from objectives.goal import Goal
from optimizer.pareto import trace_front
from optimizer.problem.problem import SearchSettings
from tests.support.search_cases import (
    EXPONENTIAL,
    FREE,
    LENGTH,
    POWER,
    between,
    mm1_least_length,
    mm1_tail_drop,
    pose,
    queue,
    solved,
    tail_drop,
)


def aim(metric, maximize=False):
    return Goal(weights=((metric, 1.0),), maximize=maximize)


def figures(front, *names):
    return [tuple(point.scenario_metrics["queue"][name] for name in names) for point in front]


@pytest.mark.parametrize("policy", [FREE, tail_drop(12)], ids=["free", "limit"])
def test_the_front_of_mm1_is_that_of_thresholds(policy):
    problem = pose(queue(12, 0.9, EXPONENTIAL), policy, minimize=LENGTH)
    front = trace_front(problem, aim(LENGTH), aim("loss_ratio"), SearchSettings(effort=0.3), 5)
    points = figures(front, LENGTH, "loss_ratio")
    assert len(points) == 5
    assert points[0][1] == pytest.approx(mm1_tail_drop(0.9, 1)[0], rel=1e-6)
    assert points[-1][1] == pytest.approx(mm1_tail_drop(0.9, 12)[0], rel=1e-6)
    for (length, loss), (longer, less) in itertools.pairwise(points):
        assert longer > length + 0.1
        assert less < loss
    for length, loss in points:
        assert length == pytest.approx(mm1_least_length(0.9, loss, 12), rel=1e-6, abs=1e-7)


def test_a_front_of_few_policies_lists_each_once():
    sleep = {"idle": {"kind": "n_policy", "threshold": between(1, 9)}}
    problem = pose(queue("inf", 0.5, EXPONENTIAL, power=POWER), sleep, "mean_wait <= 4.5")
    front = trace_front(problem, aim("mean_power"), aim("mean_wait"), SearchSettings(), 9)
    # The wait is 1 + (N − 1)/(2λ), and each larger N saves wake-ups.
    assert [point.policy["idle"]["threshold"] for point in front] == [4, 3, 2, 1]


def test_a_maximised_second_objective_under_targets():
    problem = pose(queue(12, 0.9, EXPONENTIAL), FREE, f"{LENGTH} <= 3", "loss_ratio <= 20%")
    front = trace_front(problem, aim(LENGTH), aim("throughput", True), SearchSettings(), 3)
    (_, least), _, (longest, _) = figures(front, LENGTH, "throughput")
    assert (least, longest) == pytest.approx((0.9 * 0.8, 3), rel=1e-6)


def test_impossible_targets_leave_the_nearest_policy():
    problem = pose(queue(5, 2.0), tail_drop(5), "loss_ratio <= 1%")
    (only,) = trace_front(problem, aim(LENGTH), aim("loss_ratio"), SearchSettings(effort=0.2))
    assert only.verdict == "proved_impossible"


@pytest.mark.slow
def test_each_point_is_as_good_as_a_search_of_its_own():
    table, policy = queue(20, 1.1), {"renovation": {"q": "free", "option": 2}}
    problem = pose(table, policy, "loss_ratio <= 20%")
    front = trace_front(problem, aim(LENGTH), aim("loss_ratio"), SearchSettings(), 4)
    for length, loss in figures(front, LENGTH, "loss_ratio")[1:-1]:
        alone = solved(pose(table, policy, f"loss_ratio <= {loss!r}", minimize=LENGTH), seed=5)
        assert length <= alone.objective * (1 + 1e-4)


def test_a_front_on_a_whole_number_has_no_dominated_point():
    def least_rate(capacity):  # At which M/M/1/K loses 1% of 0.9 packets in unit time.
        return 0.9 / brentq(lambda load: mm1_tail_drop(load, capacity)[0] - 0.01, 0.01, 2)

    service = {"dist": "exponential", "rate": between(1, 2)}
    problem = pose(
        queue(between(2, 30), 0.9, service), {}, "loss_ratio <= 1%", minimize="queue.capacity"
    )
    second = Goal(weights=(("queue.service.rate", 1.0),))
    front = trace_front(problem, problem.goal, second, SearchSettings(effort=0.3), 4)
    assert len(front) == 4
    for table in (point.policy["queue"] for point in front):
        expected = max(least_rate(table["capacity"]), 1)
        assert table["service"]["rate"] == pytest.approx(expected, rel=1e-6)
