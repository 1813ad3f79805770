"""The search on TCP flows, against enumeration, and its promises about noise."""

from dataclasses import replace

import optuna
import pytest

import aqmopt
from experiments.config.load import load_experiment
from objectives.goal import Target
from optimizer import noisy
from optimizer.problem.problem import SearchSettings
from solvers.packets import send_tcp

pytestmark = pytest.mark.filterwarnings("ignore::aqmopt.AqmoptWarning")
LINK = {"rate": "10M", "flows": 5, "rtt": "40ms", "buffer": 100}
GOAL = {"minimize": "mean_wait", "targets": ["utilization >= 97%"]}
PFIFO = {"discipline": {"kind": "pfifo", "limit": {"min": 1, "max": 100}}}
TIMES = {"target": {"min": "0.5 ms", "max": "20 ms"}, "interval": {"min": "5 ms", "max": "200 ms"}}


def searched(policy, goal=GOAL, **settings):
    experiment = load_experiment({"link": LINK, "policy": policy, "goal": goal})
    problem, judge = experiment.problem(experiment.policy), experiment.judge
    return noisy.search_noisy(problem, judge, SearchSettings(**settings)), judge


def long_run(judge, table):
    return judge.simulate(table, 99, 2_000_000).metrics


@pytest.mark.parametrize("method", ["auto", "pso", "optuna"])
def test_it_finds_the_shortest_limit_that_keeps_the_link_busy(method):
    found, judge = searched(PFIFO, method=method)
    limit = found.policy["discipline"]["limit"]
    at, below = ({"discipline": {"kind": "pfifo", "limit": limit - less}} for less in (0, 1))
    assert found.feasible
    assert long_run(judge, at)["utilization"] > 0.97
    assert long_run(judge, below)["utilization"] < 0.973  # It may be too close to be sure of.
    stages = {stage.name for stage in found.stages}
    assert ("swarm" in stages, "optuna" in stages) == (method != "optuna", method != "pso")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_it_is_as_good_as_a_grid_and_its_target_holds(seed):
    found, judge = searched({"discipline": {"kind": "codel"} | TIMES}, seed=seed)
    grid = [
        judge.simulate({"discipline": {"kind": "codel", "target": t, "interval": i}}, 7).metrics
        for t in (0.0005, 0.001, 0.002, 0.003, 0.004, 0.005, 0.007)
        for i in (0.005, 0.01, 0.02, 0.03, 0.045, 0.06, 0.1)
    ]
    best = min(each["mean_wait"] for each in grid if each["utilization"] >= 0.972)
    afresh = long_run(judge, found.policy)
    assert found.feasible
    assert afresh["utilization"] >= 0.97
    assert afresh["mean_wait"] <= 1.03 * best


def test_the_reported_figures_come_from_seeds_that_the_search_never_saw(monkeypatch):
    seeds, simulate = [], send_tcp.simulate_tcp

    def noting_seeds(link, port, length, seed, asked):
        seeds.append(seed)
        return simulate(link, port, length, seed, asked)

    monkeypatch.setattr(send_tcp, "simulate_tcp", noting_seeds)
    found, judge = searched(PFIFO, seed=5, effort=0.3)
    searching, reported = set(seeds[:-4]), set(seeds[-4:])
    assert len(reported) == 4
    assert not searching & reported
    afresh = replace(judge, kept={}).figures(found.policy, ["mean_wait"], 5)
    assert set(seeds[-4:]) == reported
    assert found.objective == afresh["mean_wait"]


def test_the_answer_does_not_depend_on_the_number_of_threads(monkeypatch):
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(noisy, "usable_threads", lambda threads=threads: threads)
        results.append(searched({"discipline": {"kind": "codel"} | TIMES}, effort=0.2)[0])
    assert results[0] == results[1]


def test_a_figure_that_only_just_meets_its_target_is_not_called_met():
    policy = {"discipline": {"kind": "pfifo", "limit": 10}}
    first = aqmopt.run({"link": LINK, "policy": policy})
    value, error = first.metrics["utilization"], first.stderr["utilization"]
    for errors, is_met in ((1.9, False), (2.1, True)):
        goal = {"targets": [f"utilization >= {value - errors * error!r}"]}
        run = aqmopt.run({"link": LINK, "policy": policy, "goal": goal})
        assert (run.feasible, run.checks[0].met, run.checks[0].is_too_close) == (
            is_met,
            is_met,
            not is_met,
        )
    assert not Target(metric="mean_wait", relation="<=", bound=1).is_met(0.5, None)


def test_targets_that_clash_give_the_nearest_policy():
    found, _ = searched(PFIFO, GOAL | {"targets": ["utilization >= 99%", "mean_wait <= 2 ms"]})
    assert (found.feasible, found.verdict) == (False, "not_found")


@pytest.mark.parametrize(
    "policy",
    [
        {"dropping": {"kind": "table", "d": "free"}},
        {"renovation": {"keep": "free"}},
        {"renovation": {"q": "free", "option": 2}},
    ],
    ids=["d", "keep", "q"],
)
def test_the_papers_lists_are_searched(policy):
    found, judge = searched(policy, effort=0.5)
    tail_drop = searched(PFIFO, effort=0.5)[0].objective
    assert found.feasible
    assert long_run(judge, found.policy)["utilization"] >= 0.97
    # A table d, and keep, can each act as a limit does.
    assert found.objective <= 1.05 * tail_drop or "q" in policy.get("renovation", {})


def test_the_study_is_stored(tmp_path):
    storage = f"sqlite:///{tmp_path / 'study.db'}"
    searched(PFIFO, method="optuna", effort=0.3, storage=storage)
    (summary,) = optuna.get_all_study_summaries(storage)
    assert summary.n_trials > 3
