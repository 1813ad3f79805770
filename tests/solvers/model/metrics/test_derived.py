"""Formulas of other metrics, in every engine."""

import math

import numpy as np
import pytest

import aqmopt
from experiments.text.targets import parse_target
from solvers.model.metrics.base import basic_metrics
from solvers.model.plugins.loaded import only_plugins
from tests.support import mm1

pytestmark = pytest.mark.filterwarnings("ignore::aqmopt.AqmoptWarning")
LINK = {"rate": "12M", "packet_size": "1500 B", "buffer": 20}  # A packet takes 1 ms.


@pytest.fixture(autouse=True)
def _formulas():
    with only_plugins(()):
        aqmopt.metric("kleinrock")(lambda throughput, mean_sojourn: throughput / mean_sojourn)
        aqmopt.metric("service")(lambda mean_sojourn, mean_wait: mean_sojourn - mean_wait)
        aqmopt.metric("crowded")(lambda distribution: distribution[3:].sum())
        aqmopt.metric("mixed")(lambda kleinrock, wait_p90: -kleinrock * wait_p90)
        yield


def closed_forms(capacity, rate):
    law = mm1.law(capacity, rate)
    kleinrock = (1 - law[0]) ** 2 / (law @ np.arange(capacity + 1))
    mixed = -kleinrock * mm1.quantile(capacity, rate, "wait_p90")
    return {"kleinrock": kleinrock, "service": 1, "crowded": law[3:].sum(), "mixed": mixed}


def test_the_inputs_of_inputs_are_named_once():
    names = basic_metrics(["mixed", "loss_ratio", "service"])
    assert names == ["throughput", "mean_sojourn", "wait_p90", "loss_ratio", "mean_wait"]


@pytest.mark.parametrize("capacity", [10, "inf"])
def test_the_solver_gives_them_asked_or_not(capacity):
    right, config = closed_forms(200 if capacity == "inf" else 10, 0.8), mm1.config(capacity, 0.8)
    assert aqmopt.solve(config, metrics=list(right)).metrics == pytest.approx(right, rel=1e-6)
    usual = aqmopt.solve(config).metrics
    assert {name: usual[name] for name in right} == pytest.approx(right, rel=1e-6)


def test_one_whose_input_is_missing_is_left_out_with_the_reason():
    aqmopt.metric("per_packet")(lambda mean_power, throughput: mean_power / throughput)
    aqmopt.metric("fair")(lambda fairness, kleinrock: fairness * kleinrock)
    config = mm1.config(5, 0.5)
    left_out = aqmopt.solve(config).left_out
    assert "needs mean_power" in left_out["per_packet"]
    assert "needs fairness" in left_out["fair"]
    for name, message in (("per_packet", "queue.power"), ("fair", "fair tells of TCP flows")):
        with pytest.raises(aqmopt.InputError, match=message):
            aqmopt.solve(config, metrics=[name])
    with pytest.raises(aqmopt.InputError, match="needs fairness"):
        aqmopt.simulate(config, packets=1000, metrics=["fair"])


@pytest.mark.parametrize("engine", [aqmopt.solve, aqmopt.simulate])
def test_a_failing_formula_spoils_only_the_answers_that_ask_for_it(engine):
    aqmopt.metric("broken")(lambda renovation_ratio: 1 / renovation_ratio)
    assert "broken" not in engine(mm1.config(5, 0.5)).metrics
    with pytest.raises(aqmopt.InputError, match=r"broken.*renovation_ratio"):
        engine(mm1.config(5, 0.5), metrics=["broken"])


def test_a_batch_stays_on_the_fast_path_while_the_inputs_do(monkeypatch):
    limits, config = [2, 5, 10], mm1.config(10, 0.8)
    tables = [np.arange(10) >= limit for limit in limits]
    right = [closed_forms(limit, 0.8) for limit in limits]
    mixed = aqmopt.solve_many(config, d=tables, metrics=["mixed"])["mixed"]
    assert list(mixed) == pytest.approx([row["mixed"] for row in right], rel=1e-6)
    monkeypatch.delattr("solvers.exact.batch.any_solution")
    frame = aqmopt.solve_many(config, d=tables, metrics=["kleinrock", "crowded"])
    for name in frame:
        assert list(frame[name]) == pytest.approx([row[name] for row in right], rel=1e-10, abs=0)


def test_an_undefined_input_never_reaches_the_formula():
    aqmopt.metric("never")(lambda mean_wait: pytest.fail(f"called with {mean_wait}"))
    aqmopt.metric("endless")(lambda loss_ratio: math.inf)
    config = mm1.config(5, 0.5, policy={"dropping": {"kind": "table", "d": [1]}})
    assert aqmopt.solve(config, metrics=["never"]).metrics == {"never": None}
    assert aqmopt.simulate(config, packets=1000, metrics=["never"]).metrics == {"never": None}
    row = aqmopt.solve_many(config, d=[[1.0]], metrics=["never", "endless"]).iloc[0]
    assert math.isnan(row["never"])
    assert row["endless"] == math.inf


def test_errors_are_as_wide_as_the_runs_differ():
    """The inputs of `service` vary ten times as much as it does, and together."""
    right, config = closed_forms(10, 0.9), mm1.config(10, 0.9)
    runs = [aqmopt.simulate(config, packets=50_000, seed=seed) for seed in range(60)]
    for name, widest in {"kleinrock": 1.4, "service": 1.4, "crowded": 1.4, "mixed": 2.5}.items():
        values, errors = np.array([(run.metrics[name], run.stderr[name]) for run in runs]).T
        assert (np.abs(values - right[name]) <= 1.96 * errors).sum() >= 52
        assert 0.75 < errors.mean() / values.std() < widest


@pytest.mark.parametrize("name", ["mean_wait", "overflow_ratio", "no_overflow_by(20)"])
def test_a_multiple_has_that_multiple_of_the_error_even_of_an_unseen_loss(name):
    aqmopt.metric("double", inputs={"value": name})(lambda value: 2 * value)
    run = aqmopt.simulate(mm1.config(40, 0.5), packets=50_000, metrics=[name, "double"])
    assert run.stderr["double"] == pytest.approx(2 * run.stderr[name], rel=1e-6, abs=0)
    assert bool(run.warnings_on(["double"])) == (name == "overflow_ratio")


def test_a_level_that_was_never_seen_is_not_certain():
    aqmopt.metric("full")(lambda distribution: distribution[-1])
    run = aqmopt.simulate(mm1.config(40, 0.5), packets=50_000)
    assert run.metrics["full"] == 0 < run.stderr["full"] == run.stderr["distribution"][-1]
    assert run.warnings_on(["full"])


@pytest.mark.parametrize(("shape", "is_infinite"), [(1.8, True), (3.5, False)])
def test_a_heavy_tail_carries_over(shape, is_infinite):
    config = mm1.config("inf", 0.5)
    config["queue"]["service"] = {"dist": "pareto", "mean": 1, "shape": shape}
    run = aqmopt.simulate(config, packets=100_000, metrics=["kleinrock"])
    assert (run.metrics["kleinrock"] == 0) == (run.stderr["kleinrock"] is None) == is_infinite
    assert run.warnings_on(["kleinrock"])


def test_the_slotted_queue_gives_those_whose_inputs_it_has():
    demands = [{"length": n, "volume": n, "probability": 0.5} for n in (1, 3)]
    table = {"waiting_places": 3, "volume_limit": 7, "arrival_probabilities": [0.4]}
    config = {"slotted_queue": table | {"demands": demands}}
    exact, run = aqmopt.solve(config).metrics, aqmopt.simulate(config, packets=100_000)
    assert exact["kleinrock"] == exact["throughput"] / exact["mean_sojourn"]
    assert "service" not in exact
    for name in ("kleinrock", "crowded"):
        assert abs(run.metrics[name] - exact[name]) < 4 * run.stderr[name] < 0.1 * exact[name]


def test_pooled_runs_of_tcp_give_the_formula_of_their_means():
    aqmopt.metric("unfair")(lambda fairness: 1 - fairness)
    link = {"rate": "12M", "flows": 4, "rtt": "20ms"}
    config = {"link": link, "policy": {"discipline": {"kind": "fq_codel"}}}
    run = aqmopt.simulate(config, packets=80_000)
    assert run.metrics["kleinrock"] == run.metrics["throughput"] / run.metrics["mean_sojourn"]
    assert run.stderr["unfair"] == pytest.approx(run.stderr["fairness"], rel=1e-6, abs=0)
    assert run.metrics["service"] == pytest.approx(1e-3, rel=0.02, abs=0)
    assert run.stderr["service"] < run.stderr["mean_wait"] / 10


def test_a_device_applies_the_formula_to_the_loss_that_it_shows():
    """No simulation sees this loss, so the device shows the exact bound in its place."""
    aqmopt.metric("nines")(lambda loss_ratio: -math.log10(loss_ratio))
    config = {"link": LINK | {"load": "50%", "device": "linux"}}
    run = aqmopt.simulate(config, packets=20_000, metrics=["nines", "loss_ratio"])
    assert run.metrics["nines"] == -math.log10(run.metrics["loss_ratio"]) > 6
    assert run.stderr["nines"] is None
    assert not any("left out" in text for text in run.warnings)


def test_a_bound_on_a_plain_number_may_be_a_percentage():
    assert parse_target("crowded <= 5%", seconds=False).bound == 0.05


def test_a_search_reaches_a_negative_bound():
    goal = {"minimize": "loss_ratio", "targets": ["mixed >= -1.2"]}
    policy = {"dropping": {"limit": {"min": 1, "max": 10}}}
    longest = max(k for k in range(1, 11) if closed_forms(k, 0.8)["mixed"] >= -1.2)
    result = aqmopt.run(mm1.config(10, 0.8, goal=goal, policy=policy))
    assert longest <= result.policy["dropping"]["limit"] < longest + 1 < 10
