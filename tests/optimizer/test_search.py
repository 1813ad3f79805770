"""The search finds the optimum: against reference optima, enumeration and closed forms."""

import itertools
import json
import math
import pickle

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

from objectives.goal import Goal, Scenario
from optimizer.problem.problem import QueueProblem, SearchSettings
from optimizer.search import search
from optimizer.space.ranges import Range
from solvers.base.errors import InputError, ModelError, UnstableQueueError, UnsupportedError
from solvers.exact.batch import solve_batch
from solvers.exact.solve import solve
from solvers.model.build import build_policy, build_queue, build_slotted_queue
from solvers.slotted.solve import solve_slotted
from tests.support.reference import each_case, load_cases
from tests.support.search_cases import (
    DETERMINISTIC,
    EXPONENTIAL,
    FREE,
    KEEP,
    LENGTH,
    MONOTONE,
    POWER,
    between,
    mm1_least_length,
    mm1_tail_drop,
    pose,
    problem_of,
    queue,
    red,
    solved,
    tail_drop,
)

OPTIMA = {case["name"]: case for case in load_cases("optima")}
BURSTY = {"rates": [0.4, 1.8], "switching": [[-0.05, 0.05], [0.1, -0.1]]}
BATCHES = {"rate": 0.5, "batch": [0.5, 0.3, 0, 0.2]}


def assert_near_best_known(case, share, **settings):
    result = solved(problem_of(case["config"]), **settings)
    assert result.feasible
    assert result.objective <= case["best_known"] * (1 + share)
    return result


@pytest.mark.parametrize("name", ["md1-red-short-loss-runs", "n-policy-power"])
def test_reference_optima(name):
    assert_near_best_known(OPTIMA[name], 1e-3)


@pytest.mark.slow
@each_case("optima")
def test_reference_optima_on_ten_seeds(case):
    for seed in range(10):
        assert_near_best_known(case, 1e-3, seed=seed)


@pytest.mark.slow
@each_case("hard-optima")
def test_hard_optima_on_five_seeds(case):
    for seed in range(5):
        assert_near_best_known(case, 1e-3, seed=seed)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pso", "optuna"])
@each_case("optima")
def test_reference_optima_with_one_library(case, method):
    assert_near_best_known(case, 0.02, method=method)


@pytest.mark.parametrize(
    ("method", "used"), [("pso", {"swarm"}), ("optuna", {"optuna"}), ("auto", {"swarm", "optuna"})]
)
def test_stages_account_for_the_search(method, used):
    problem = pose(queue(12, 1.1), MONOTONE, "loss_ratio <= 12%", minimize=LENGTH)
    shares = []
    result = search(
        problem, SearchSettings(method=method, effort=0.15), lambda _, s: shares.append(s)
    )
    assert {s.name for s in result.stages if s.evaluations} & {"swarm", "optuna"} == used
    assert sum(stage.evaluations for stage in result.stages) == result.evaluations
    assert result.history[-1].objective == pytest.approx(result.objective, rel=1e-9)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert pickle.loads(pickle.dumps(result)) == result
    assert json.loads(json.dumps(result.policy, allow_nan=False)) == result.policy


@pytest.mark.parametrize(
    "policy", [tail_drop(60), MONOTONE, FREE], ids=["limit", "monotone", "free"]
)
@pytest.mark.parametrize(("load", "loss"), [(0.95, 0.04), (0.5, 1e-12)])
def test_mm1_matches_the_best_threshold(policy, load, loss):
    problem = pose(queue(60, load, EXPONENTIAL), policy, f"loss_ratio <= {loss}", minimize=LENGTH)
    result = solved(problem, effort=0.5)
    assert result.scenario_metrics["queue"]["loss_ratio"] <= loss
    assert result.objective == pytest.approx(mm1_least_length(load, loss, 60), rel=1e-6)


def test_a_table_comes_back_tidy():
    problem = pose(queue(30, 0.95, EXPONENTIAL), FREE, "loss_ratio <= 4%", minimize=LENGTH)
    limit = brentq(lambda limit: mm1_tail_drop(0.95, limit)[0] - 0.04, 1, 30)
    *zeros, fraction, last = solved(problem, method="pso", effort=0.5).policy["dropping"]["d"]
    assert (zeros, last) == ([0] * int(limit), 1)
    assert fraction == pytest.approx(math.ceil(limit) - limit, abs=1e-5)


def test_an_equality_is_met_while_maximising():
    problem = pose(
        queue(20, 0.9, EXPONENTIAL), tail_drop(20), f"{LENGTH} == 3", maximize="throughput"
    )
    limit = brentq(lambda limit: mm1_tail_drop(0.9, limit)[1] - 3, 1, 20)
    result = solved(problem)
    assert result.feasible
    assert result.policy["dropping"]["limit"] == pytest.approx(limit, rel=1e-5)


def test_targets_alone_get_the_most_margin():
    def margins(limit):
        loss, length = mm1_tail_drop(0.9, limit)
        return 1 - loss / 0.08, 1 - length / 5

    limit = brentq(lambda limit: np.subtract(*margins(limit)), 1, 20)
    problem = pose(queue(20, 0.9, EXPONENTIAL), tail_drop(20), "loss_ratio <= 8%", f"{LENGTH} <= 5")
    assert solved(problem, effort=0.3).objective == pytest.approx(margins(limit)[0], rel=1e-6)


def test_weights_and_scenarios_match_enumeration():
    def cost(limit):
        calm, busy = (np.dot([40, 1], mm1_tail_drop(load, limit)) for load in (0.7, 1.2))
        return (calm + 3 * busy) / 4

    scenarios = [
        {"name": "ignored", "arrivals": {"rate": 9}, "weight": 0},
        {"name": "calm", "arrivals": {"rate": 0.7}},
        {"name": "busy", "arrivals": {"rate": 1.2}, "weight": 3},
    ]
    weights = {"loss_ratio": 40, LENGTH: 1}
    problem = pose(queue(20, 1, EXPONENTIAL), tail_drop(20), scenarios=scenarios, minimize=weights)
    best = min(map(cost, np.arange(1, 20, 0.01)))
    assert solved(problem, effort=0.3).objective == pytest.approx(best, rel=1e-7)


def test_unstable_points_of_an_infinite_buffer_are_passed_over():
    # M/M/1 at load 2, thinned from level 1 on: the loss is 2p/(2p + 1), stable for p > 1/2.
    step = {"dropping": {"kind": "step", "threshold": 1, "p": between(0, 1)}}
    problem = pose(queue("inf", 2, EXPONENTIAL), step, "loss_ratio <= 60%", minimize=LENGTH)
    assert solved(problem).policy["dropping"]["p"] == pytest.approx(0.75, rel=1e-6)


@pytest.mark.slow
def test_a_table_for_an_infinite_buffer_grows_as_needed():
    problem = pose(queue("inf", 1, EXPONENTIAL), MONOTONE, "loss_ratio <= 1%", minimize=LENGTH)
    result = solved(problem, method="pso", effort=0.2)
    assert result.objective == pytest.approx(mm1_least_length(1.0, 0.01, 200), rel=1e-4)


@pytest.mark.parametrize("policy", [FREE, KEEP, {"renovation": {"q": "free"}}])
def test_a_buffer_of_one(policy):
    result = solved(pose(queue(1, 0.5), policy, minimize="loss_ratio"), effort=0.2)
    assert result.objective == pytest.approx(1 / 3, rel=1e-9)  # Erlang's formula.


def test_a_policy_without_choice_is_judged():
    fixed = {"dropping": {"kind": "tail_drop", "limit": between(4, 4)}}
    result = solved(pose(queue(9, 0.9, EXPONENTIAL), fixed, "loss_ratio <= 1%", minimize=LENGTH))
    assert (result.feasible, result.evaluations) == (False, 1)
    assert result.policy["dropping"]["limit"] == 4
    assert result.objective == pytest.approx(mm1_tail_drop(0.9, 4)[1], rel=1e-12)


@pytest.mark.slow
def test_a_delay_under_renovation_starts_from_the_shortest_queue():
    option = {"renovation": {"q": "free", "option": 2}}
    problem = pose(queue(6, 1.1), option, "loss_ratio <= 20%", minimize="sojourn_p95")
    result = solved(problem, method="pso", effort=0.05)
    assert (result.stages[0].name, result.stages[0].feasible) == ("stand-in", True)
    assert sum(stage.evaluations for stage in result.stages) == result.evaluations


def test_slotted_search_matches_enumeration():
    demands = [
        {"length": 1, "volume": 1, "probability": 0.6},
        {"length": 5, "volume": 4, "probability": 0.4},
    ]
    fixed = {"arrival_probabilities": [0.3], "demands": demands}
    best = 0.0
    for places, limit in itertools.product(range(7), range(2, 16)):
        table = fixed | {"waiting_places": places, "volume_limit": limit}
        metrics = solve_slotted(build_slotted_queue(table), ["throughput", "mean_sojourn"])
        best = max(best, metrics["throughput"] * (metrics["mean_sojourn"] <= 4))
    template = fixed | {"waiting_places": between(0, 6), "volume_limit": between(2, 15)}
    goal = {"maximize": "throughput", "targets": ["mean_sojourn <= 4"]}
    result = search(
        problem_of({"slotted_queue": template, "goal": goal}), SearchSettings(effort=0.4)
    )
    assert result.objective == pytest.approx(best, rel=1e-12)
    assert result.policy["volume_limit"] == round(result.policy["volume_limit"])


def direct_problem(template, table, metric=LENGTH):
    goal = Goal(weights=((metric, 1.0),) if metric else ())
    return QueueProblem(template, (Scenario(name="only", queue=build_queue(table)),), goal)


def test_a_space_without_a_valid_point_raises_the_model_error():
    curve = {"kind": "red", "min_th": Range(8, 9), "max_th": Range(2, 3), "max_p": 0.5}
    with pytest.raises(ModelError, match="min_th"):
        search(direct_problem({"dropping": curve}, queue(10, 1)), SearchSettings(effort=0.1))
    step = {"kind": "step", "threshold": 3, "p": Range(0, 0.2)}
    with pytest.raises(UnstableQueueError):
        search(direct_problem({"dropping": step}, queue("inf", 2)), SearchSettings(effort=0.1))


def test_an_unsupported_model_reaches_the_user():
    visit = {"max_time": Range(1, 3)}
    idle = {"kind": "multiple_vacation", "vacation": DETERMINISTIC, "visit": visit}
    with pytest.raises(UnsupportedError):
        search(direct_problem({"idle": idle}, queue(10, 0.5, EXPONENTIAL)), SearchSettings())


@pytest.mark.parametrize(("metric", "words"), [(None, "empty"), ("distribution", "is a list")])
def test_a_goal_that_ranks_nothing_is_refused(metric, words):
    with pytest.raises(InputError, match=words):
        search(direct_problem(MONOTONE, queue(5, 1), metric), SearchSettings())


def many_start_slsqp(problem, key, starts):
    """Return the best objective that plain SLSQP reaches over the raw list d or q."""
    model, ((aim, _),), targets = (
        problem.scenarios[0].queue,
        problem.goal.weights,
        problem.goal.targets,
    )
    names = [aim, *(target.metric for target in targets)]
    bounds = np.array([target.bound for target in targets])
    size, random = model.capacity, np.random.default_rng(0)
    section = {
        "dropping" if key == "d" else "renovation": {
            **problem.template.get("renovation", {"kind": "table"}),
            key: [1.0],
        }
    }
    policy = build_policy(section)

    def figures(rows):
        rows = np.clip(rows, 1e-12, 1 - 1e-9)
        rows = rows / rows.sum(axis=1, keepdims=True) if key == "q" else rows
        values = np.array([*map(solve_batch(model, policy, names, **{key: rows}).get, names)])
        return np.vstack([values[0], 1 - values[1:] / bounds[:, None]])

    def slopes(x):
        steps = np.where(x > 0.5, -1e-7, 1e-7)
        return (figures(x + np.diag(steps)) - figures(x[None])) / steps

    best = math.inf
    for _ in range(starts):
        x = random.random(size) * (random.random(size) < 0.2) * 0.2
        x[0] = key == "q"
        x = minimize(
            lambda x: figures(x[None])[0, 0],
            x,
            jac=lambda x: slopes(x)[0],
            method="SLSQP",
            bounds=[(1e-12, 1 - 1e-9)] * size,
            constraints={
                "type": "ineq",
                "fun": lambda x: figures(x[None])[1:, 0],
                "jac": lambda x: slopes(x)[1:],
            },
            options={"maxiter": 50, "ftol": 1e-9},
        ).x
        objective, *margins = figures(x[None])[:, 0]
        best = min(best, objective) if min(margins) > -1e-7 else best
    return best


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "option", "aim", "targets"),
    [
        (queue(20, 0.95, EXPONENTIAL), 2, LENGTH, ["loss_ratio <= 8%"]),
        (queue(16, 1.2), 1, "mean_wait", ["loss_ratio <= 20%"]),
        (queue(15, 1.05), "classic", LENGTH, ["loss_ratio <= 15%"]),
        (queue(12, BURSTY), 2, LENGTH, ["loss_ratio <= 20%"]),
        (queue(15, 1.2, EXPONENTIAL), None, "burst_ratio", ["loss_ratio <= 22%"]),
        (queue(15, BATCHES), None, LENGTH, ["loss_ratio <= 12%", "mean_loss_run <= 1.8"]),
        (queue(12, 1.1), None, "std_sojourn", ["loss_ratio <= 12%", "mean_wait <= 5"]),
    ],
)
def test_no_start_of_plain_slsqp_does_better(table, option, aim, targets):
    template = {"renovation": {"q": "free", "option": option}} if option else FREE
    problem = pose(table, template, *targets, minimize=aim)
    rival = many_start_slsqp(problem, "q" if option else "d", starts=6)
    result = solved(problem, effort=0.6)
    assert result.feasible
    assert result.objective <= rival * (1 + 1e-4) < math.inf


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "policy", "aim", "targets", "grids"),
    [
        (
            queue(20, 1.1),
            lambda h, p: {"dropping": {"kind": "step", "threshold": h, "p": p}},
            LENGTH,
            ["loss_ratio <= 11%", "burst_ratio <= 1.2"],
            [range(20), np.linspace(0, 1, 51)],
        ),
        (
            queue(12, 0.9, EXPONENTIAL),
            lambda h, p: {"dropping": {"kind": "step", "threshold": h, "p": p}},
            "loss_ratio",
            ["mean_time_to_overflow >= 1e4"],
            [range(1, 12), np.linspace(0, 0.9, 61)],
        ),
        (
            queue(15, 1.0, EXPONENTIAL),
            lambda limit: {"dropping": {"kind": "tail_drop", "limit": limit}},
            "loss_ratio",
            ["sojourn_p99 <= 14"],
            [np.linspace(1, 15, 141)],
        ),
        (
            queue(10, 0.3, power=POWER),
            lambda mean, k: {
                "idle": {
                    "kind": "multiple_vacation",
                    "vacation": {"dist": "deterministic", "mean": mean},
                    "closedown": DETERMINISTIC,
                    "visit": {"max_packets": k},
                }
            },
            "mean_power",
            ["mean_wait <= 8"],
            [np.linspace(1, 20, 77), range(1, 7)],
        ),
    ],
)
def test_no_point_of_a_grid_does_better(table, policy, aim, targets, grids):
    template = policy(*(between(float(grid[0]), float(grid[-1])) for grid in grids))
    problem = pose(table, template, *targets, minimize=aim)
    names = [aim, *(target.metric for target in problem.goal.targets)]
    best = math.inf
    for values in itertools.product(*grids):
        metrics = solve(problem.scenarios[0].queue, build_policy(policy(*values)), names)
        if all(target.is_met(metrics[target.metric]) for target in problem.goal.targets):
            best = min(best, metrics[aim])
    result = solved(problem)
    assert result.feasible
    assert result.objective <= best * (1 + 1e-7) < math.inf


@pytest.mark.slow
def test_a_wider_family_never_does_worse():
    targets = ["loss_ratio <= 1%", "burst_ratio <= 1.1"]
    curve, monotone, free = (
        solved(pose(queue(200, 1.0), policy, *targets, minimize=LENGTH)).objective
        for policy in (red(200), MONOTONE, FREE)
    )
    assert monotone <= curve * (1 + 1e-3)
    assert free <= monotone * (1 + 1e-3)


@pytest.mark.slow
def test_a_monotone_table_of_a_thousand():
    problem = pose(queue(1000, 1, EXPONENTIAL), MONOTONE, "loss_ratio <= 0.17%", minimize=LENGTH)
    result = solved(problem, method="pso")
    assert result.objective == pytest.approx(mm1_least_length(1.0, 0.0017, 1000), rel=1e-4)
