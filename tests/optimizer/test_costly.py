"""Searches whose solves are costly: quantiles, the budget, and the least whole number."""

import numpy as np
import pytest
from scipy import optimize, stats

from optimizer.problem.problem import SearchSettings
from optimizer.readers.batches import build_reader
from optimizer.search import CUT_SHORT, search
from optimizer.stages.polish import ROUGH, polish
from optimizer.stages.state import SearchState
from solvers.base.metering import count_steps, metered
from solvers.exact import batch
from solvers.exact.solve import solve
from solvers.model.build import build_policy, build_queue
from tests.support.engine_cases import exact, law, poisson
from tests.support.search_cases import (
    EXPONENTIAL,
    MONOTONE,
    POWER,
    between,
    mm1_tail_drop,
    pose,
    queue,
    red,
    solved,
    tail_drop,
)

OPTION_2 = {"renovation": {"q": "free", "option": 2}}


def n_policy(threshold):
    return {"idle": {"kind": "n_policy", "threshold": threshold}}


def n_policy_tail(load, threshold, time):
    """P(sojourn > time) in M/M/1 under an N-policy, by the server's state at the arrival."""
    ahead = np.arange(threshold)

    def asleep(found):  # It waits for the rest of the threshold, and then for found + 1 services.
        if (missing := threshold - 1 - found) == 0:
            return stats.gamma.sf(time, found + 1)
        waits = np.linspace(0, time, 4001)
        inner = stats.gamma.pdf(waits, missing, scale=1 / load) * stats.gamma.sf(
            time - waits, found + 1
        )
        return np.trapezoid(inner, waits) + stats.gamma.sf(time, missing, scale=1 / load)

    levels = np.arange(1, 400)
    busy = load ** np.maximum(levels - threshold, 0) * (1 - load ** np.minimum(levels, threshold))
    serving = load / threshold * busy @ stats.gamma.sf(time, levels + 1)
    return (1 - load) / threshold * sum(map(asleep, ahead)) + serving


def test_a_quantile_under_an_n_policy_matches_its_closed_form():
    found = exact(poisson(300, 0.5, law("exponential"), **n_policy(40)), "sojourn_p99")
    assert n_policy_tail(0.5, 40, found["sojourn_p99"]) == pytest.approx(0.01, rel=1e-4)


def test_the_largest_threshold_under_a_quantile_target_takes_few_solves():
    table = queue(600, 0.5, EXPONENTIAL, power=POWER)
    problem = pose(table, n_policy(between(1, 500)), "sojourn_p99 <= 80", minimize="mean_power")
    result = solved(problem)
    best = result.policy["idle"]["threshold"]
    assert n_policy_tail(0.5, best, 80) <= 0.01 < n_policy_tail(0.5, best + 1, 80)
    assert result.evaluations < 250


@pytest.mark.parametrize("policy", [tail_drop(60), red(60)])
def test_a_quantile_target_is_landed_on_exactly(policy):
    def tail(limit):  # In M/M/1, a packet that finds n stays for n + 1 services.
        admitted = 0.95 ** np.arange(60) * np.clip(limit - np.arange(60), 0, 1)
        return admitted @ stats.gamma.sf(25, np.arange(1, 61)) / admitted.sum() - 0.01

    least_loss = mm1_tail_drop(0.95, optimize.brentq(tail, 2, 59))[0]
    problem = pose(queue(60, 0.95, EXPONENTIAL), policy, "sojourn_p99 <= 25", minimize="loss_ratio")
    assert solved(problem, effort=0.3).objective == pytest.approx(least_loss, rel=1e-5)


def test_a_quantile_that_rests_on_its_bound_is_followed_to_the_end():
    """Batches of five stay 1, …, 5, so the quantile is exactly 5 over a stretch of limits."""
    table = queue(30, {"rate": 0.05, "batch": [0, 0, 0, 0, 1]})
    result = solved(pose(table, tail_drop(30), "sojourn_p95 <= 5", minimize="loss_ratio"))
    limit = result.policy["dropping"]["limit"]
    longer = build_policy({"dropping": {"limit": limit + 0.05}})
    assert result.scenario_metrics["queue"]["sojourn_p95"] == 5
    assert limit > 5
    assert solve(build_queue(table), longer, ["sojourn_p95"])["sojourn_p95"] > 5


def test_only_a_search_gets_approximations():
    config = poisson(40, 1.1, law("deterministic"), dropping={"limit": 20.7})
    before = exact(config, "sojourn_p99")
    with metered(approximate=True) as meter:
        quick = exact(config, "sojourn_p99")
    with metered() as full:
        assert exact(config, "sojourn_p99") == before
    assert quick != before
    assert quick == pytest.approx(before, rel=2e-3)
    assert 0 < meter.steps < full.steps / 2


@pytest.mark.parametrize("metric", ["std_sojourn", "sojourn_p99"])
@pytest.mark.parametrize("policy", [tail_drop(20), red(20), MONOTONE, OPTION_2])
def test_the_budget_holds_whatever_a_solve_costs(monkeypatch, policy, metric):
    solves, solution = [], batch.any_solution

    def ten_seconds_each(*arguments):
        solves.append(count_steps(2.5e9))
        return solution(*arguments)

    monkeypatch.setattr(batch, "any_solution", ten_seconds_each)
    result = search(
        pose(queue(20, 1.1), policy, "loss_ratio <= 100%", minimize=metric), SearchSettings()
    )
    assert len(solves) <= 20
    assert CUT_SHORT in result.explanation or policy == tail_drop(20)


def test_a_costly_descent_can_leave_a_bound():
    """From one spike, only an entry that is now 0 can gain. A scan of pairs finds 0.12%."""
    problem = pose(queue(50, 1.05), OPTION_2, "mean_wait <= 6", minimize="loss_ratio")
    state = SearchState(build_reader(problem, 0, 50), 0, 100.0, None)
    spike = np.zeros(50)
    spike[[0, 13]] = 0.9369, 0.0631
    start = state.evaluate_one(spike)
    assert start.feasible
    assert polish(state, start, ROUGH).cost < 0.999 * start.cost


@pytest.mark.parametrize("seed", range(3))
def test_the_least_capacity_with_a_searched_threshold_matches_enumeration(seed):
    def meets(capacity, threshold):
        table, policy = build_queue(queue(capacity, 0.3, power=power)), n_policy(threshold)
        found = solve(table, build_policy(policy), ["loss_ratio", "mean_power"])
        return found["loss_ratio"] <= 1e-5 and found["mean_power"] <= 20

    power = {"busy": 60, "idle": 45, "sleep": 0.5, "wakeup_energy": 200}
    table, targets = (
        queue(between(1, 300), 0.3, power=power),
        ["loss_ratio <= 1e-5", "mean_power <= 20"],
    )
    problem = pose(table, n_policy(between(1, 200)), *targets, minimize="queue.capacity")
    result = search(problem, SearchSettings(seed=seed))
    least = int(result.objective)
    assert meets(least, result.policy["idle"]["threshold"])
    assert not any(meets(least - 1, threshold) for threshold in range(1, least))
    assert sum(stage.evaluations for stage in result.stages) == result.evaluations


def test_the_least_capacity_needs_no_target():
    problem = pose(queue(between(3, 500), 0.9), {}, minimize="queue.capacity")
    assert search(problem, SearchSettings()).objective == 3
