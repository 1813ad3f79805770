"""Bounds are never above the optimum, and "proved impossible" is said only when it is."""

import math

import numpy as np
import pytest

from solvers.bounds.duality import Limit, least_cost
from solvers.bounds.programs import dropping_program, renovation_program
from solvers.exact.batch import solve_batch
from solvers.exact.solve import solve
from solvers.model.build import build_queue
from solvers.model.policy import AdaptiveRenovation, Policy, Renovation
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
    queue,
    solved,
    tail_drop,
)

SHORTEST = [(LENGTH, 1.0)]
BEST_RENOVATION = 3.7648929  # M/D/1/30 at load 1.1 with at most 12% loss, from a dense program.


def loss_at_most(loss):
    return [Limit([("loss_ratio", 1.0)], -math.inf, loss)]


@pytest.mark.parametrize(
    ("capacity", "load", "loss"),
    [(30, 0.95, 0.04), (60, 0.5, 1e-12), (200, 0.3, 1e-60), (50, 3, 0.67), (1000, 1, 0.0017)],
)
def test_the_dropping_bound_is_the_best_threshold(capacity, load, loss):
    program = dropping_program(build_queue(queue(capacity, load, EXPONENTIAL)))
    optimum = mm1_least_length(load, loss, capacity)
    assert (
        optimum * (1 - 1e-5) <= least_cost(program, SHORTEST, loss_at_most(loss)).least <= optimum
    )


@pytest.mark.parametrize(("capacity", "load"), [(10, 0.9), (40, 0.5), (100, 0.4), (8, 1.5)])
def test_the_least_loss_is_the_edge_of_the_possible(capacity, load):
    program = dropping_program(build_queue(queue(capacity, load, EXPONENTIAL)))
    least, _ = mm1_tail_drop(load, capacity)
    assert least_cost(program, SHORTEST, loss_at_most(least * 0.99)).least == math.inf
    assert least_cost(program, SHORTEST, loss_at_most(least * (1 + 1e-9))).least < math.inf


@pytest.mark.parametrize(
    "service", [DETERMINISTIC, {"dist": "pareto", "mean": 1.0, "shape": 1.5}], ids=["D", "Pareto"]
)
@pytest.mark.parametrize(("capacity", "load"), [(2, 1.0), (9, 0.6), (9, 1.4)])
def test_no_renovation_beats_its_bound_and_keep_attains_it(capacity, load, service):
    model = build_queue(queue(capacity, load, service, power=POWER))
    program, random = renovation_program(model), np.random.default_rng(1)
    names = list(program.linear)
    laws = random.dirichlet(np.full(capacity, 0.2), size=100)
    for _ in range(4):
        cost = list(zip(names, random.normal(size=len(names)), strict=True))
        bound = least_cost(program, cost, [])
        for option in (1, 2, "classic"):
            policy = Policy(renovation=Renovation(q=(1.0,), option=option))
            metrics = solve_batch(model, policy, names, q=laws)
            assert bound.least <= sum(weight * metrics[name] for name, weight in cost).min()
        best = solve(model, Policy(renovation=AdaptiveRenovation(keep=tuple(bound.entries))), names)
        attained = sum(weight * best[name] for name, weight in cost)
        assert attained == pytest.approx(bound.least, abs=1e-6)


def test_free_keep_is_solved_by_its_program():
    result = solved(pose(queue(30, 1.1), KEEP, "loss_ratio <= 12%", minimize=LENGTH))
    assert [stage.name for stage in result.stages] == ["program", "tidy"]
    assert result.objective == pytest.approx(BEST_RENOVATION, abs=1e-7)
    assert 0 <= result.gap < 1e-7


def test_the_program_bounds_every_q():
    option = {"renovation": {"q": [between(0, 1), between(0, 1)], "option": 1}}
    result = solved(pose(queue(30, 1.1), option, "loss_ratio <= 12%", minimize=LENGTH), effort=0.3)
    assert result.bound == pytest.approx(BEST_RENOVATION, abs=1e-7)


def test_a_maximum_is_bounded_from_above():
    length = mm1_tail_drop(0.9, 6.5)[1]
    problem = pose(
        queue(20, 0.9, EXPONENTIAL), FREE, f"{LENGTH} <= {length}", maximize="throughput"
    )
    assert solved(problem).bound == pytest.approx(0.9 * (1 - mm1_tail_drop(0.9, 6.5)[0]), rel=1e-7)


@pytest.mark.parametrize(
    ("table", "policy", "aim"),
    [
        (queue(8, 1.0), tail_drop(8), LENGTH),
        (queue(8, {"rate": 0.5, "batch": [0.5, 0.5]}, EXPONENTIAL), tail_drop(8), LENGTH),
        (queue(8, 1.0, EXPONENTIAL), tail_drop(8), "std_in_system"),
        (queue(8, 1.0, EXPONENTIAL), tail_drop(8) | {"renovation": {"q": [0.9, 0.1]}}, LENGTH),
        (queue(8, 1.0, EXPONENTIAL), tail_drop(8) | {"idle": {"closedown": EXPONENTIAL}}, LENGTH),
    ],
)
def test_no_bound_is_given_where_no_program_applies(table, policy, aim):
    problem = pose(table, policy, "loss_ratio <= 30%", minimize=aim)
    assert solved(problem, method="pso", effort=0.1).bound is None


@pytest.mark.parametrize(
    ("table", "targets", "words"),
    [
        (queue(10, 1.25), ["loss_ratio <= 19%"], "1 − 1/load = 0.2"),
        (queue(10, 0.5), ["utilization >= 60%"], "never above 0.5"),
        (queue(10, 1.0), [f"{LENGTH} <= 2", f"{LENGTH} >= 3"], "contradict"),
        (queue(10, 1.0, EXPONENTIAL), ["loss_ratio <= 5%"], "linear program"),
        (queue(10, 1.0, EXPONENTIAL), ["loss_ratio <= 12%", "mean_wait <= 2"], "linear program"),
    ],
)
def test_impossible_targets_are_proved_so(table, targets, words):
    result = solved(pose(table, tail_drop(10), *targets, minimize=LENGTH), method="pso", effort=0.3)
    assert (result.verdict, result.bound) == ("proved_impossible", None)
    assert words in result.explanation[0]


def test_without_a_proof_the_nearest_policy_is_only_not_found():
    problem = pose(queue(6, 1.0), MONOTONE, "loss_ratio <= 1%", minimize=LENGTH)
    result = solved(problem, effort=0.3)
    assert result.verdict == "not_found"
    assert result.policy["dropping"]["d"] == [0]


def test_clashing_targets_are_named_with_the_best_each_can_reach():
    loss, length = mm1_tail_drop(1.0, 12)[0], mm1_tail_drop(1.0, 6)[1]
    targets = [f"loss_ratio <= {loss}", f"{LENGTH} <= {length}", "utilization >= 50%"]
    result = solved(pose(queue(20, 1.0, EXPONENTIAL), tail_drop(20), *targets, minimize=LENGTH))
    _, clash, without_loss, without_length = result.explanation
    assert "loss_ratio" in clash
    assert LENGTH in clash
    assert "utilization" not in clash
    assert without_loss.endswith(f"is {mm1_tail_drop(1.0, 6)[0]:.6g}.")
    assert without_length.endswith(f"is {mm1_tail_drop(1.0, 12)[1]:.6g}.")
