"""Seeded random models against an explicit Markov chain, conservation laws and the simulator."""

from functools import partial

import numpy as np
import pytest

from solvers.exact.batch import solve_batch
from solvers.exact.solve import solve, solve_available
from solvers.simulation.run import simulate
from tests.support.engine_cases import any_law, erlang_law, exact, law, models, random_config
from tests.support.markov_oracle import Oracle

SIMULATED = (
    *("loss_ratio", "early_drop_ratio", "overflow_ratio", "renovation_ratio", "utilization"),
    *("mean_queue_length", "std_in_system", "mean_busy_period", "mean_power", "wakeup_rate"),
    *("mean_wait", "std_sojourn", "sojourn_p50", "sojourn_p95", "mean_loss_run", "std_loss_run"),
)


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(s, marks=pytest.mark.slow) for s in range(quick, slow))]


def mixed_config(seed):
    """Breakdowns are exact only with light tails."""
    config = random_config(seed)
    light = "breakdowns" in config["queue"]
    while light and ("'pareto'" in str(config["queue"]) or "'lognormal'" in str(config["queue"])):
        config = random_config(seed := seed + 1000, partial(any_law, heavy=False))
    return config


@pytest.mark.filterwarnings("ignore::RuntimeWarning:tests.support.markov_oracle")
@pytest.mark.parametrize("seed", seeds(24, 150))
def test_engine_matches_the_explicit_chain(seed):
    config = random_config(seed, erlang_law, largest=6)
    oracle, transient = Oracle(config), {"initial": seed % 3, "times": [0.0, 0.7, 9.0]}
    steady, over_time = oracle.steady(), oracle.transient(**transient)
    found = exact(config | {"transient": transient}, *steady, *over_time)
    if steady["distribution"][0] < 1e-14:  # Short visits and a high threshold: it never empties.
        assert (found["mean_busy_period"], found["busy_period_exceeds"]) == (np.inf, None)
        del steady["mean_busy_period"], over_time["busy_period_exceeds"]
        del over_time["busy_distribution_at"]
    for name, expected in (steady | over_time).items():
        inverted = name in over_time and not name.startswith("mean")
        atol = 1e-7 if inverted else 1e-13
        np.testing.assert_allclose(found[name], expected, rtol=1e-9, atol=atol, err_msg=name)


@pytest.mark.parametrize("seed", seeds(12, 100))
def test_random_models_obey_conservation_and_match_the_simulator(seed):
    queue, policy, _ = models(mixed_config(seed))
    found, left_out = solve_available(queue, policy)
    assert not left_out
    same = partial(pytest.approx, rel=1e-9, abs=1e-12)
    assert found["throughput"] == same(queue.arrivals.packet_rate * (1 - found["loss_ratio"]))
    assert found["utilization"] == same(found["throughput"] * queue.service.mean)
    assert sum(found["distribution"]) == same(1)
    assert sum(found["departure_distribution"]) == same(1)
    runs = np.array(found["loss_run_distribution"])
    lengths = np.arange(1, runs.size + 1)
    assert runs.sum() == pytest.approx(1, abs=1e-9)
    assert runs @ lengths == pytest.approx(found["mean_loss_run"], rel=1e-6)
    assert found["sojourn_p50"] <= found["sojourn_p95"] <= found["sojourn_p99"]

    estimate = simulate(queue, policy, packets=600_000, seed=seed)
    for name in SIMULATED:
        if found[name] == np.inf:  # The system never empties, so no busy period is seen to end.
            assert (name, estimate.metrics[name]) == ("mean_busy_period", None)
            continue
        allowed = 5 * (estimate.stderr[name] or 0) + 0.002 * found[name] + 1e-6
        assert estimate.metrics[name] == pytest.approx(found[name], rel=0, abs=allowed), name
    seen = np.array(estimate.metrics["loss_run_distribution"][:3])
    allowed = 5 * np.array(estimate.stderr["loss_run_distribution"][:3]) + 1e-3
    assert (np.abs(seen - runs[: seen.size]) <= allowed).all()


@pytest.mark.parametrize("part", ["d", "q", "keep"])
@pytest.mark.parametrize("service", [law("deterministic"), law("pareto", shape=2.5)])
def test_the_fast_path_agrees_with_the_general_engine(part, service):
    """Two phases with one rate are Poisson traffic too, but take the general path."""
    random, names = np.random.default_rng(1), ["loss_ratio", "overflow_ratio", "std_in_system"]
    names += ["mean_queue_length", "mean_busy_period", "mean_wait", "burst_ratio"]
    rows = {
        "d": np.clip(random.uniform(-0.5, 1.1, (70, 12)), 0, 1),
        "q": random.dirichlet([5, 0.2, 0.2, 0.2, 1], 70),
        "keep": random.uniform(0, 9, (70, 12)),
    }[part]
    disguised = {"rates": [1.2, 1.2], "switching": [[-0.5, 0.5], [0.25, -0.25]]}
    fast, general = (
        solve_batch(
            *models({"queue": {"capacity": 12, "arrivals": arrivals, "service": service}})[:2],
            names,
            **{part: rows},
        )
        for arrivals in ({"rate": 1.2}, disguised)
    )
    for name in names:
        assert not np.isnan(fast[name]).any()
        np.testing.assert_allclose(fast[name], general[name], rtol=1e-10, atol=0, err_msg=name)


def test_a_batch_split_over_threads_keeps_its_order():
    queue, policy, _ = models(
        {"queue": {"capacity": 200, "arrivals": {"rate": 1.1}, "service": law("exponential")}}
    )
    limits = np.arange(3000) % 190 + 1
    tables = (np.arange(200) >= limits[:, None]).astype(float)
    loss = solve_batch(queue, policy, ["loss_ratio"], d=tables)["loss_ratio"]
    np.testing.assert_allclose(loss, 0.1 * 1.1**limits / (1.1 ** (limits + 1) - 1), rtol=1e-11)


def test_a_metric_does_not_depend_on_what_else_is_asked():
    queue, policy, _ = models(mixed_config(3))
    together = solve_available(queue, policy)[0]
    for name, found in together.items():
        tolerance = 1e-5 if name.startswith("sojourn_p") else 1e-11
        assert solve(queue, policy, [name])[name] == pytest.approx(found, rel=tolerance), name
