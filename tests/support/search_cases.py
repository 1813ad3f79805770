"""Small builders of search problems, and a check of a result that does not trust the search."""

import pytest

from experiments.config.load import load_experiment
from optimizer.problem.problem import SearchSettings
from optimizer.search import search
from solvers.exact.solve import solve
from solvers.model.build import build_policy

DETERMINISTIC = {"dist": "deterministic", "mean": 1.0}
EXPONENTIAL = {"dist": "exponential", "mean": 1.0}
POWER = {"busy": 60, "idle": 45, "sleep": 0.5, "setup": 70, "wakeup_energy": 20}
LENGTH = "mean_queue_length"
FREE = {"dropping": {"kind": "table", "d": "free"}}
MONOTONE = {"dropping": {"kind": "table", "d": "monotone"}}
KEEP = {"renovation": {"keep": "free"}}


def between(low, high, log=False):
    return {"min": low, "max": high, "log": log}


def tail_drop(high):
    return {"dropping": {"kind": "tail_drop", "limit": between(1, high)}}


def red(high):
    ranges = {"min_th": between(0, high), "max_th": between(1, high), "max_p": between(0.001, 1)}
    return {"dropping": {"kind": "red", **ranges}}


def queue(capacity, rate, service=DETERMINISTIC, **more):
    arrivals = rate if isinstance(rate, dict) else {"rate": rate}
    return {"capacity": capacity, "arrivals": arrivals, "service": service, **more}


def problem_of(config):
    experiment = load_experiment(config)
    return experiment.problem(experiment.policy)


def pose(queue, policy, *targets, scenarios=None, **aim):
    config = {"queue": queue, "policy": policy, "goal": {**aim, "targets": list(targets)}}
    return problem_of(config | ({"scenarios": scenarios} if scenarios else {}))


def solved(problem, **settings):
    """Search, then hold the result to a fresh solve of its policy."""
    result = search(problem, SearchSettings(**settings))
    policy, goal = build_policy(result.policy), problem.goal
    total, met = 0.0, True
    for scenario in problem.scenarios:
        targets = goal.targets + scenario.targets
        names = [name for name, _ in goal.weights] + [target.metric for target in targets]
        metrics = solve(scenario.queue, policy, names)
        met &= all(target.is_met(metrics[target.metric]) for target in targets)
        total += scenario.weight * sum(weight * metrics[name] for name, weight in goal.weights)
    assert result.feasible == met
    assert (result.verdict == "met") == met
    if goal.weights:
        mean = total / sum(scenario.weight for scenario in problem.scenarios)
        assert result.objective == pytest.approx(mean, rel=1e-12, abs=0)
    if met and result.bound is not None:
        assert (
            (result.bound >= result.objective)
            if goal.maximize
            else (result.bound <= result.objective)
        )
    return result


def mm1_tail_drop(load, limit):
    """Return the loss and the mean queue length of M/M/1 with a fractional limit."""
    whole = int(limit)
    weights = [load**n for n in range(whole + 1)] + [load ** (whole + 1) * (limit - whole)]
    total = sum(weights)
    loss = (weights[whole] * (whole + 1 - limit) + weights[whole + 1]) / total
    return loss, sum((n - 1) * weight for n, weight in enumerate(weights) if n) / total


def mm1_least_length(load, loss, capacity):
    """Return the shortest queue at a given loss. A threshold policy is optimal in M/M/1."""
    low, high = 1.0, float(capacity)
    for _ in range(80):
        middle = (low + high) / 2
        low, high = (middle, high) if mm1_tail_drop(load, middle)[0] > loss else (low, middle)
    return mm1_tail_drop(load, high)[1]
