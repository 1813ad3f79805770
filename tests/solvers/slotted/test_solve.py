"""The slotted LIFO queue against reference figures, a chain over stacks and its simulator."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest

from solvers.base.errors import AccuracyError, InputError, LimitError, ModelError
from solvers.model.build import build_slotted_queue
from solvers.model.metrics.base import SLOTTED_METRICS
from solvers.simulation.slotted import simulate_slotted
from solvers.slotted.solve import solve_slotted, solve_slotted_available
from tests.support.reference import each_case
from tests.support.slotted_chain import StackChain

MEANS = ["loss_ratio", "throughput", "mean_in_system", "mean_volume", "mean_sojourn"]


def table(places, limit, arrival, *demands, **extra):
    keys = ("length", "volume", "probability")
    return {
        "waiting_places": places,
        "volume_limit": limit,
        "arrival_probabilities": arrival,
        "demands": [dict(zip(keys, demand, strict=True)) for demand in demands],
        **extra,
    }


def queue(*arguments, **extra):
    return build_slotted_queue(table(*arguments, **extra))


def random_table(seed):
    """Small queues, with decimal volumes, certain arrivals and demands that never come."""
    draw = random.Random(seed)
    first = draw.choice([0.2, 0.5, 0.9])
    shares = draw.choice([(first, 1 - first), (first, 1 - first, 0.0)])
    volumes = [0.1, 0.2, 0.3, 0.35, 0.7, 0]
    demands = [(draw.randint(1, 3), draw.choice(volumes), share) for share in shares]
    arrival = [draw.choice([0.3, 1.0])]
    arrival += [draw.choice([0.0, 0.15, 0.4, 0.6, 1.0, 1.0]) for _ in range(draw.randint(1, 4))]
    return table(draw.randint(0, 3), draw.choice([0.3, 0.6, 0.7, 1.0, 9]), arrival, *demands)


def assert_simulation_agrees(model, exact, packets=300_000):
    estimate = simulate_slotted(model, packets=packets, seed=1)
    for name in set(exact) & set(estimate.metrics):
        size = min(np.size(exact[name]), np.size(estimate.metrics[name]), 30)
        truth, value, error = (
            np.atleast_1d(source[name])[:size]
            for source in (exact, estimate.metrics, estimate.stderr)
        )
        assert (np.abs(value - truth) <= 4.5 * error + 1e-9).all(), name


@each_case("slotted")
def test_reference_figures(case):
    found = solve_slotted_available(build_slotted_queue(case["config"]["slotted_queue"]))[0]
    assert list(found) == list(SLOTTED_METRICS)
    for name, value in case["exact"].items():
        assert found[name] == pytest.approx(value, rel=case["rtol"], abs=0), name
    law = np.array(found["sojourn_distribution"])
    assert law @ np.arange(law.size) == pytest.approx(case["exact"]["mean_sojourn"], rel=1e-7)
    assert found["sojourn_tail"] <= 1e-10
    assert found["grid_error"] == 0


@each_case("slotted")
def test_simulator_meets_the_reference_and_the_solver(case):
    model = build_slotted_queue(case["config"]["slotted_queue"])
    assert_simulation_agrees(model, solve_slotted_available(model)[0] | case["exact"])


@pytest.mark.parametrize(
    "seed", [*range(40), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(40, 300))]
)
def test_random_queues_match_the_chain_over_stacks(seed):
    spec = random_table(seed)
    chain = StackChain(spec)
    names = ["joint_distribution", "total_volumes", "admission_by_volume", "demand_volumes", *MEANS]
    found = solve_slotted(build_slotted_queue(spec), names)

    joint = np.zeros_like(found["joint_distribution"])
    for stack, share in chain.law.items():
        joint[len(stack), found["total_volumes"].index(float(sum(v for _, v in stack)))] += share
    np.testing.assert_allclose(found["joint_distribution"], joint, rtol=1e-9, atol=1e-13)
    offered = chain.mean(chain.arrival)
    lost = chain.mean(lambda stack: sum(step[0] for step in chain.steps(stack) if step[2]))
    assert found["loss_ratio"] == pytest.approx(lost / offered, rel=1e-9, abs=1e-13)
    assert found["throughput"] == pytest.approx(offered - lost, rel=1e-9, abs=1e-13)
    admitted = [chain.admitted(Fraction(str(v))) / offered for v in found["demand_volumes"]]
    assert found["admission_by_volume"] == pytest.approx(admitted, rel=1e-9, abs=1e-13)

    if found["throughput"] == 0:
        assert found["mean_sojourn"] is None
        return
    names = ["sojourn_distribution", "sojourn_distribution_by_demand", "std_sojourn"]
    found |= solve_slotted(build_slotted_queue(spec), names)
    overall = np.zeros(12)
    for (length, volume, share), row in zip(chain.demands, found[names[1]], strict=True):
        weight = chain.admitted(volume)
        law = chain.sojourn_law(length, volume, 12) if weight > 1e-13 else np.eye(12)[0]
        np.testing.assert_allclose(np.pad(row, (0, 12))[:12], law, rtol=1e-9, atol=1e-10)
        overall += share * weight * law / (offered - lost)
    law = np.pad(found["sojourn_distribution"], (0, 12))
    np.testing.assert_allclose(law[:12], overall, rtol=1e-9, atol=1e-10)
    # The series and the moments are separate recursions.
    slots = np.arange(law.size)
    assert law @ slots == pytest.approx(found["mean_sojourn"], rel=1e-5)
    variance = law @ (slots - found["mean_sojourn"]) ** 2
    assert variance == pytest.approx(found["std_sojourn"] ** 2, rel=1e-4, abs=1e-12)


@each_case("slotted")
def test_moments_by_demand_match_the_chain(case):
    spec = case["config"]["slotted_queue"] | {"waiting_places": 1}
    chain, found = StackChain(spec), solve_slotted_available(build_slotted_queue(spec))[0]
    for index, (length, volume, _) in enumerate(chain.demands):
        law = chain.sojourn_law(length, volume, 200) if chain.admitted(volume) else np.eye(200)[0]
        mean = law @ np.arange(200)
        assert found["mean_sojourn_by_demand"][index] == pytest.approx(mean, rel=1e-9)
        spread = math.sqrt(law @ (np.arange(200) - mean) ** 2)
        assert found["std_sojourn_by_demand"][index] == pytest.approx(spread, rel=1e-8, abs=1e-6)


@pytest.mark.parametrize(("arrival", "places"), [("1/1000", 80), ("9/10", 600)])
def test_extreme_probabilities_keep_their_relative_accuracy(arrival, places):
    # With length 2 each level holds a / (1 − a) times the level below, twice that at the first.
    ratio = Fraction(arrival) / (1 - Fraction(arrival))
    weights = [Fraction(1), *(2 * ratio**level for level in range(1, places + 2))]
    total = sum(weights)
    model = queue(places, 1e6, [float(Fraction(arrival))], (2, 1, 1.0))
    found = solve_slotted(model, ["distribution", "loss_ratio"])
    expected = [float(weight / total) for weight in weights]
    assert found["distribution"] == pytest.approx(expected, rel=1e-10, abs=1e-300)
    assert found["loss_ratio"] == pytest.approx(expected[-1] / 2, rel=1e-10, abs=0)


def test_a_spread_too_large_for_a_float_is_refused_by_name():
    model = queue(600, 1e6, [0.9], (2, 1, 1.0))
    with pytest.raises(AccuracyError, match="too long"):
        solve_slotted(model, ["std_sojourn"])


def test_nothing_arrives():
    model = queue(2, 5, [0.0, 0.5], (2, 1, 1.0))
    for found in (
        solve_slotted_available(model)[0],
        simulate_slotted(model, packets=1000, seed=0).metrics,
    ):
        assert found["distribution"] == [1, 0, 0, 0]
        assert (found["throughput"], found["loss_ratio"], found["mean_sojourn"]) == (0, None, None)


def test_certain_arrivals_bury_the_lower_demands():
    model = queue(4, 100, [1.0], (2, 1, 0.5), (4, 3, 0.5))
    found = solve_slotted_available(model)[0]
    assert found["distribution"] == [0, 0, 0, 0, 0, 1]
    expected = {"loss_ratio": 2 / 3, "mean_sojourn": 3, "std_sojourn": 1, "mean_volume": 8 + 7 / 3}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-12)
    assert "never emptied" in simulate_slotted(model, packets=10_000, seed=0).warnings[0]


def test_certain_arrivals_of_volumes_that_all_but_always_fit():
    law = {"dist": "exponential", "mean": 1.0}
    found = solve_slotted(queue(3, 1000, [1.0], (2, law, 1.0), volume_steps=100), MEANS)
    assert list(found.values()) == pytest.approx([0.5, 0.5, 4, 4, 2], rel=1e-9)


def test_a_huge_limit_does_not_merge_small_volumes():
    demands = (1, 1, 0.4), (3, 2, 0.6)
    huge, ample = (solve_slotted(queue(4, limit, [0.3], *demands), MEANS) for limit in (1e18, 10))
    assert huge == pytest.approx(ample, rel=1e-12)


def test_uniform_volumes_match_the_integral_and_the_error_estimate_covers_them():
    # One waiting place, length 2, volumes uniform up to the limit: (7) and (8) integrate to logs.
    a = 0.4
    first = a / (1 - a)
    second = first * (-math.log1p(-a) / a - 1)
    expected = np.array([1, 2 * first, 2 * second]) / (1 + 2 * first + 2 * second)
    uniform = {"dist": "uniform", "low": 0, "high": 3}
    for steps, accuracy in ((20, 1e-3), (1000, 1e-6)):
        found, _ = solve_slotted_available(queue(1, 3, [a], (2, uniform, 1.0), volume_steps=steps))
        error = abs(found["mean_in_system"] / (expected @ [0, 1, 2]) - 1)
        assert found["distribution"] == pytest.approx(expected, rel=accuracy)
        assert 0 < error < found["grid_error"] < 10 * accuracy


@pytest.mark.parametrize(
    "law",
    [
        {"dist": "exponential", "mean": 1.5},
        {"dist": "gamma", "mean": 1.5, "shape": 0.4},
        {"dist": "erlang", "mean": 1.5, "shape": 30},
        {"dist": "lognormal", "mean": 1.5, "cv": 1.2},
        {"dist": "pareto", "mean": 1.5, "shape": 1.7},
        {"dist": "uniform", "low": 0.5, "high": 7},
        {"dist": "hyperexponential", "means": [0.2, 3], "weights": [3, 1]},
        {"dist": "empirical", "values": [0.5, 1.7], "weights": [3, 1]},
        {"dist": "deterministic", "mean": 1.25},
    ],
    ids=lambda law: law["dist"],
)
def test_volume_laws_beside_volumes_that_fit_exactly_match_the_simulator(law):
    model = queue(5, 5, [0.35], (3, law, 0.4), (2, 2.5, 0.4), (5, 5, 0.2), volume_steps=200)
    names = [*MEANS, "distribution", "std_sojourn", "sojourn_distribution", "sojourn_p95"]
    assert_simulation_agrees(model, solve_slotted(model, names))


def test_volumes_far_below_the_grid_step_keep_their_mean():
    law = {"dist": "exponential", "mean": 2.0}
    found = solve_slotted(queue(3, 1e6, [0.3], (2, law, 1.0)), MEANS)
    assert found["mean_volume"] == pytest.approx(2 * found["mean_in_system"], rel=1e-9)


@pytest.mark.slow
def test_fifty_places_and_a_thousand_steps():
    law = {"dist": "gamma", "mean": 1.0, "shape": 2}
    model = queue(50, 30, [0.3], (1, law, 0.4), (3, law, 0.4), (6, law, 0.2))
    found, left_out = solve_slotted_available(model)
    assert set(left_out) <= {"sojourn_p99"}
    found |= solve_slotted(model, list(left_out))
    assert found["grid_error"] < 1e-3
    assert_simulation_agrees(model, found, 5_000_000)


def test_a_quantile_out_of_reach_is_left_out_by_name():
    found, left_out = solve_slotted_available(queue(0, 1, [0.5], (1, 1, 0.9), (10**6, 1, 0.1)))
    assert (found["sojourn_p50"], found["sojourn_tail"]) == (1, pytest.approx(0.1))
    assert sorted(left_out) == ["sojourn_p95", "sojourn_p99"]


@pytest.mark.parametrize(
    ("spec", "error", "text"),
    [
        (table(-1, 5, [0.5], (2, 1, 1.0)), ModelError, "slotted_queue.waiting_places"),
        (table(1, math.nan, [0.5], (2, 1, 1.0)), ModelError, "slotted_queue.volume_limit"),
        (table(1, 5, [1.5], (2, 1, 1.0)), ModelError, "arrival_probabilities"),
        (table(1, 5, [0.5]), ModelError, "demands: is an empty list"),
        (table(1, 5, [0.5], (0, 1, 1.0)), ModelError, r"demands\[0\].length"),
        (table(1, 5, [0.5], (1, -1, 1.0)), ModelError, r"demands\[0\].volume"),
        (table(1, 5, [0.5], (1, 1, 0.7)), ModelError, "sums to 0.7"),
        (table(10**9, 5, [0.5], (2, 1, 1.0)), LimitError, "at most 100,000"),
        (table(50_000, 1e6, [0.5], (2, 1, 1.0)), LimitError, "total volumes"),
        (
            table(5, 5, [0.5], (2, {"dist": "exponential", "mean": 1}, 1.0), volume_steps=10**12),
            LimitError,
            "volume_steps",
        ),
        (
            table(60, 99, [0.5], *((2, math.sqrt(n), 0.125) for n in (2, 3, 5, 7, 11, 13, 17, 19))),
            LimitError,
            "coarser unit",
        ),
    ],
)
def test_refusals(spec, error, text):
    with pytest.raises(error, match=text):
        solve_slotted(build_slotted_queue(spec), ["loss_ratio"])


def test_a_misspelt_metric_gets_the_nearest():
    with pytest.raises(InputError, match="mean_volume"):
        solve_slotted(queue(1, 5, [0.5], (2, 1, 1.0)), ["mean_volum"])
