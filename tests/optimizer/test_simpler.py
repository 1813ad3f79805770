"""A search is never beaten by that of a simpler family inside it, on seeded random problems."""

import numpy as np
import pytest

from solvers.exact.solve import solve
from solvers.model.build import build_policy, build_queue
from tests.support.engine_cases import any_law
from tests.support.search_cases import (
    EXPONENTIAL,
    FREE,
    KEEP,
    LENGTH,
    MONOTONE,
    POWER,
    between,
    mm1_least_length,
    pose,
    queue,
    red,
    solved,
    tail_drop,
)

ROUNDING = 1e-6
# Each is an objective, and the metrics of its targets.
GOALS = [
    ("mean_queue_length", ["loss_ratio"]),
    ("mean_wait", ["loss_ratio", "burst_ratio"]),
    ("loss_ratio", ["mean_wait", "mean_loss_run"]),
    ("loss_ratio", ["sojourn_p99"]),
    ("sojourn_p95", ["loss_ratio", "burst_ratio"]),
    ("std_in_system", ["loss_ratio"]),
    ("burst_ratio", ["loss_ratio", "mean_in_system"]),
]


def random_problem(seed):
    """Return a queue's capacity, and a maker of its problems. Some RED curve meets the targets."""
    random = np.random.default_rng(seed)
    capacity, load = int(random.integers(8, 31)), random.uniform(0.8, 1.25)
    arrivals = [
        {"rate": load},
        {"rate": load},
        {"rate": load / 1.5, "batch": [0.5, 0.5]},
        {"rates": [0.5 * load, 1.5 * load], "switching": [[-0.05, 0.05], [0.05, -0.05]]},
    ][random.integers(4)]
    table = queue(capacity, arrivals, any_law(random, 1.0, heavy=False), power=POWER)
    low, high = np.sort(random.uniform(1, capacity, 2)).tolist()
    curve = {"kind": "red", "min_th": low, "max_th": high, "max_p": random.uniform(0.05, 1)}
    objective, bounded = GOALS[seed % len(GOALS)]
    reached = solve(build_queue(table), build_policy({"dropping": curve}), bounded)
    targets = [f"{name} <= {value * random.uniform(1, 1.1):.6g}" for name, value in reached.items()]
    return capacity, lambda policy: pose(table, policy, *targets, minimize=objective)


def assert_no_worse(whole, part):
    assert whole.feasible or not part.feasible
    if part.feasible:
        assert whole.objective <= part.objective * (1 + ROUNDING)


def seeds(quick, slow):
    return [*quick, *(pytest.param(seed, marks=pytest.mark.slow) for seed in slow)]


@pytest.mark.parametrize("seed", seeds([8, 10], [0, 2, 4, 5, 6, 11, 13]))
def test_each_dropping_family_is_as_good_as_those_that_it_contains(seed):
    capacity, problem = random_problem(seed)
    step = {"dropping": {"kind": "step", "threshold": between(0, capacity), "p": between(0, 1)}}
    policies = [tail_drop(capacity), red(capacity), step, MONOTONE, FREE]
    limit, curve, stepped, monotone, free = (solved(problem(p), seed=seed) for p in policies)
    assert_no_worse(curve, limit)
    for simpler in (limit, curve, stepped):
        assert_no_worse(monotone, simpler)
    for simpler in (limit, curve, stepped, monotone):
        assert_no_worse(free, simpler)


@pytest.mark.parametrize("seed", seeds([100], range(101, 107)))
def test_a_combined_policy_is_as_good_as_each_part_alone(seed):
    capacity, problem = random_problem(seed)
    dropping = [MONOTONE, red(capacity), tail_drop(capacity)][seed % 3]
    other = [
        {"renovation": {"q": "free", "option": 1}},
        {"renovation": {"q": "free", "option": 2}},
        KEEP,
        {"idle": {"kind": "n_policy", "threshold": between(1, capacity)}},
    ][seed % 4]
    whole = solved(problem(dropping | other), seed=seed)
    for part in (dropping, other):
        assert_no_worse(whole, solved(problem(part), seed=seed))


@pytest.mark.parametrize("more", [{"exponent": between(0.3, 4)}, {"gentle": True}])
def test_red_with_further_keys_is_as_good_as_what_it_contains(more):
    capacity, problem = random_problem(36 if "exponent" in more else 26)
    simpler = red(capacity) if "exponent" in more else tail_drop(capacity)
    whole = {"dropping": red(capacity)["dropping"] | more}
    assert_no_worse(solved(problem(whole), effort=0.3), solved(problem(simpler)))


def test_red_in_an_infinite_buffer_is_as_good_as_a_high_limit():
    table = queue("inf", 1.0, EXPONENTIAL)
    result = solved(pose(table, red(300), "loss_ratio <= 0.7%", minimize=LENGTH), effort=0.1)
    assert result.objective <= mm1_least_length(1.0, 0.007, 300) * (1 + ROUNDING)
