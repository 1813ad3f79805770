"""Comparisons, matching a policy in use, and trade-off curves."""

import itertools
import re
import tomllib

import pytest
from scipy.optimize import brentq

import aqmopt
from experiments.config.load import load_experiment
from experiments.results.comparison import compare_runs
from experiments.results.types import RunResult
from experiments.running.runner import check_runnable
from tests.support.commands import SMALL_QUEUE, invoke, skip_report, small_queue, write_config
from tests.support.reference import load_cases

GOAL = {"minimize": "mean_queue_length", "targets": ["loss_ratio <= 10%"]}
TAIL_DROP = {"dropping": {"limit": {"min": 1, "max": 5}}}


def least_queue_length(loss, load=0.5):
    limit = brentq(lambda limit: small_queue(limit, load)[0] - loss, 1, 5, xtol=1e-13)
    return small_queue(limit, load)[1]


@pytest.mark.parametrize(
    ("goal", "objectives", "winners", "conclusion"),
    [
        (
            GOAL,
            {"a": 2.0, "b": 1.0, "c": None},
            ("b",),
            "b has the least mean_queue_length, 1; next is a at 2, 100% more; c misses a target.",
        ),
        (
            GOAL,
            {"a": 4.002, "b": 4.000001, "c": 4.0, "d": 4.1, "e": 4.1},
            ("b", "c", "a"),
            "b, c and a tie for the least mean_queue_length, 4; "
            "next are d and e at 4.1, 2.5% more.",
        ),
        (
            {"maximize": "utilization"},
            {"a": 0.4, "b": 0.5},
            ("b",),
            "b has the greatest utilization, 50%; next is a at 40%, 20% less.",
        ),
        (
            {"targets": GOAL["targets"]},
            {"a": 0.0, "b": 0.25},
            ("b",),
            "b has the greatest margin on the targets, 25%; next is a at 0%.",
        ),
        (GOAL, {"a": None, "b": None}, (), "No candidate was found that meets the targets."),
    ],
)
def test_the_conclusion_follows_from_the_numbers(goal, objectives, winners, conclusion):
    experiment = load_experiment({"queue": SMALL_QUEUE, "goal": goal})
    runs = {  # None stands for a policy that misses a target, with the best objective of all.
        name: RunResult(
            experiment=experiment, policy={}, feasible=value is not None, objective=value or 0.0
        )
        for name, value in objectives.items()
    }
    comparison = compare_runs(experiment, runs)
    assert (comparison.winners, comparison.conclusion) == (winners, conclusion)
    assert comparison.to_dict()["best"] == (winners[0] if winners else None)


def test_compare_adds_tuned_tail_drop_and_marks_a_miss(tmp_path, monkeypatch):
    skip_report(monkeypatch)
    candidates = {"tail_drop": {"dropping": {"limit": 2}}, "plain": {}}
    path = write_config(tmp_path, {"queue": SMALL_QUEUE, "goal": GOAL, "candidates": candidates})
    arguments = ("compare", path, "--out", tmp_path / "out")
    document = invoke(*arguments, "--json").document
    assert document["best"] == "tuned_tail_drop"
    objective = document["candidates"]["tuned_tail_drop"]["objective"]
    assert objective == pytest.approx(least_queue_length(0.1))

    status, text, _ = invoke(*arguments)
    assert status == 0
    assert re.search(r"loss +length +wait +sojourn +loss run\n", text)
    assert re.search(r"\n +tail_drop +MISSED +14\.2857% +0\.142857 +0\.333333( +[\d.]+){2}\n", text)
    assert text.splitlines()[-1].strip() == document["conclusion"]
    best = aqmopt.solve(tmp_path / "out" / "policy.toml").metrics
    assert best["mean_queue_length"] == pytest.approx(objective)
    assert aqmopt.run(tmp_path / "out" / "config.toml", out=tmp_path / "out").to_dict() == document


def test_run_warns_of_what_a_comparison_leaves_out():
    config = {"queue": SMALL_QUEUE, "goal": GOAL, "policy": TAIL_DROP, "candidates": {"a": "red"}}
    no_tail_drop, no_policy = check_runnable(load_experiment(config))
    assert no_tail_drop.startswith("Tuned tail drop is not among")
    assert no_policy.startswith("[policy] does not take part")
    assert check_runnable(load_experiment(config, compare=True)) == [no_policy]


def test_standard_candidates_share_the_idle_rule_of_the_policy():
    idle = {"kind": "n_policy", "threshold": 2}
    config = {"queue": SMALL_QUEUE, "goal": GOAL, "policy": {"idle": idle}}
    candidates = load_experiment(config, compare=True).candidates
    assert [table["idle"] for table in candidates.values()] == [idle] * 6


@pytest.mark.slow
def test_the_six_standard_candidates_reach_the_known_optima():
    (case,) = (case for case in load_cases("optima") if case["name"] == "md1-renovation-1")
    comparison = aqmopt.compare({key: case["config"][key] for key in ("queue", "goal")})
    known = dict.fromkeys(("tail_drop", "red", "best_dropping"), 3.71307)
    known |= {"renovation_1": 9.28641, "renovation_2": 5.60970, "adaptive_renovation": 3.76489}
    reached = {name: run.objective for name, run in comparison.candidates.items()}
    assert reached == pytest.approx(known, rel=0, abs=5e-6)
    assert comparison.conclusion == (
        "tail_drop, red and best_dropping tie for the least mean_queue_length, 3.71307; "
        "next is adaptive_renovation at 3.76489, 1.4% more."
    )


def test_a_baseline_sets_the_bound_in_each_scenario():
    config = {
        "queue": SMALL_QUEUE,
        "baseline": {"dropping": {"limit": 2.5}},
        "policy": TAIL_DROP,
        "scenarios": [{"name": "calm"}, {"name": "busy", "load": 0.9}],
    }
    run = aqmopt.run(config)
    bounds = [check.target.bound for check in run.checks]
    assert bounds == pytest.approx([small_queue(2.5)[0], small_queue(2.5, 0.9)[0]])
    assert run.policy["dropping"]["limit"] == pytest.approx(2.5)
    assert run.to_dict()["baseline"]["objective"] == pytest.approx(run.objective)


@pytest.mark.slow
@pytest.mark.parametrize("example", ["match-red", "match-renovation"])
def test_a_matched_policy_loses_no_more_and_waits_less(example):
    result = aqmopt.run(example)
    run = result.candidates["adaptive_renovation"] if example == "match-red" else result
    in_use = result.baseline.metrics
    assert run.metrics["loss_ratio"] <= in_use["loss_ratio"] * (1 + 1e-9)
    assert run.metrics["mean_wait"] < in_use["mean_wait"]


def test_each_point_of_a_front_is_optimal_and_saved_as_a_policy(tmp_path, monkeypatch):
    skip_report(monkeypatch)
    config = {
        "queue": SMALL_QUEUE,
        "policy": TAIL_DROP,
        "goal": {"minimize": ["mean_queue_length", "loss_ratio"], "targets": "loss_ratio <= 25%"},
        "search": {"points": 4, "method": "pso", "effort": 0.2},
    }
    arguments = ("run", write_config(tmp_path, config), "--out", tmp_path / "out")
    points = invoke(*arguments, "--json").document["points"]
    losses = [point["metrics"]["loss_ratio"] for point in points]
    assert [point["at"] for point in points] == [{"point": index} for index in range(4)]
    assert (losses[0], losses[-1]) == pytest.approx((0.25, 1 / 63), rel=1e-6)
    assert all(more > less for more, less in itertools.pairwise(losses))
    for index, point in enumerate(points[:-1]):
        saved = aqmopt.solve(tmp_path / "out" / "policies" / f"policy-{index}.toml").metrics
        assert saved["mean_queue_length"] == pytest.approx(least_queue_length(losses[index]))
        assert saved["loss_ratio"] == point["metrics"]["loss_ratio"]
    assert re.search(r"\n +0 +met +25% ", invoke(*arguments).out)


@pytest.mark.slow
def test_each_candidate_gets_its_own_front():
    config = tomllib.loads(aqmopt.examples()["trade-off"].read_text())
    result = aqmopt.run(config | {"search": {"points": 4, "effort": 0.2}})
    assert {name: len(front) for name, front in result.fronts.items()} == {
        "tail_drop": 4,
        "renovation_2": 4,
    }
    point = result.to_dict()["points"][3]["candidates"]["renovation_2"]
    assert point["policy"] == result.fronts["renovation_2"][3].policy
