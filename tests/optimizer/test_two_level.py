"""Each mechanism of the two-level search, on a problem that it alone solves.

The judge here is made up: its figures are a formula of the policy, so the best one is known.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import pytest

from objectives.goal import Goal, Scenario, Target
from optimizer.judges.base import Judge, choose_judge
from optimizer.problem.problem import QueueProblem, SearchSettings
from optimizer.space.ranges import Range
from optimizer.two_level import TwoLevelSearch
from solvers.model.build import build_queue
from solvers.model.queue import Transient
from tests.support.commands import SMALL_QUEUE

QUEUE = build_queue(SMALL_QUEUE | {"capacity": 200})
NAMES = ["loss_ratio", "mean_queue_length"]
RED = {"kind": "red", "min_th": Range(0, 200), "max_th": Range(1, 200), "max_p": Range(0.01, 1)}


@dataclass(frozen=True, kw_only=True, eq=False)
class Formula(Judge):
    of: Callable  # From a policy's values and a seed to its loss and its cost.
    noisy: bool = False

    modelled_traffic: bool = False

    name = "formula"

    def figures(self, table, names, seed):
        values = {key: value for part in table.values() for key, value in part.items()}
        loss, cost = self.of(seed=seed, **values)
        return {"loss_ratio": loss} | {name: cost for name in names if name != "loss_ratio"}

    def is_noisy(self, table):
        return self.noisy


def tune(of, template=None, *, cost="mean_queue_length", bound=0.1, queue=QUEUE, **facts):
    target = Target(metric="loss_ratio", relation="<=", bound=bound)
    goal = Goal(weights=((cost, 1.0),), targets=(target,))
    problem = QueueProblem(template or {}, (Scenario(name="only", queue=queue),), goal)
    judge = Formula(queue=queue, of=of, **facts)
    return TwoLevelSearch(problem, judge, SearchSettings(effort=2)).best_policy()


def limit_found(cost_of, loss_of=lambda limit: 0.01, **options):
    found = tune(lambda limit, **_: (loss_of(limit), cost_of(limit)), **options)
    return found.policy["dropping"]["limit"]


def test_climbing_finds_a_limit_between_two_powers_of_two():
    assert limit_found(lambda limit: 1000 + abs(limit - 91)) == 91


def test_a_dip_just_beyond_where_climbing_ends_is_found():
    assert limit_found(lambda limit: 1 if limit == 66 else 1000 + abs(limit - 64)) == 66


def test_the_models_best_limit_is_tried_where_the_judge_gives_no_slope():
    """On the model, M/M/1 at load 1/2, the loss 1/(2^(n+1) − 1) ≤ 3e-4 first holds at n = 11."""
    losses = {11: 1e-4} | dict.fromkeys(range(32, 201), 1e-4)
    assert limit_found(float, lambda limit: losses.get(limit, 0.5), bound=3e-4) == 11


def test_no_limit_is_tried_beyond_the_first_that_loses_nothing():
    tried = []
    limit_found(lambda limit: tried.append(limit) or limit, lambda limit: 0.5 * (limit < 4))
    assert max(tried) < 8


def test_no_policy_is_judged_twice():
    tried = []
    limit_found(lambda limit: tried.append(limit) or 1000 + abs(limit - 91))
    assert len(tried) == len(set(tried))


@pytest.mark.parametrize(("least", "chosen"), [(9.4, 9.4), (9.7, 10)], ids=["6%", "3%"])
def test_a_fractional_limit_is_chosen_only_for_a_gain_above_4_5_percent(least, chosen):
    found = limit_found(float, lambda limit: 0.1 * least / limit)
    assert found == pytest.approx(chosen, rel=0.005)


def test_a_policy_that_is_lucky_on_one_seed_is_not_taken():
    def figures(limit, seed, **_):
        return (0.7 if seed == 0 else 1) * 2 / limit, limit

    found = tune(figures, {"dropping": {"limit": Range(1, 200, whole=True)}}, noisy=True)
    assert found.policy["dropping"]["limit"] == 20  # Seed 0 alone would allow 14.


def red_figures(cost_of):
    """Return figures under which every tail-drop limit from 20 on is feasible, but costly."""

    def figures(limit=None, **red):
        return (0.5 * (limit < 20), 1000.0 + limit) if limit else (0.01, cost_of(**red))

    return figures


def test_random_steps_tune_what_no_stretch_changes():
    found = tune(red_figures(lambda max_p, **_: 1 + abs(max_p - 0.7)), {"dropping": RED})
    assert found.policy["dropping"]["max_p"] == pytest.approx(0.7, abs=0.02)


def test_curves_that_act_like_the_best_limit_are_among_the_starts():
    def cost(min_th, max_th, **_):
        return 1.0 if 18 <= min_th <= max_th <= 21 else 2.0

    assert tune(red_figures(cost), {"dropping": RED}).objective == 1


def test_each_start_is_stretched_and_not_only_the_best():
    """The gentlest shape starts as the worst, and is the best once it is three times as long."""

    def cost(max_th, max_p, **_):
        return 1 + 5 * abs(math.log(max_th / 66)) if math.isclose(max_p, 0.02) else 4.0

    assert tune(red_figures(cost), {"dropping": RED}).objective == pytest.approx(1, abs=0.02)


def test_the_models_best_curve_is_a_start_where_a_limit_cannot_serve():
    """Tail drop on M/M/1 at load 1/2 has loss runs of 1.5. Only a curve has shorter ones."""
    queue = build_queue(SMALL_QUEUE | {"capacity": 12})
    runs = Target(metric="mean_loss_run", relation="==", bound=1.2)
    goal = Goal(weights=(("loss_ratio", 1.0),), targets=(runs,))
    problem = QueueProblem({}, (Scenario(name="only", queue=queue),), goal)
    judge = choose_judge(queue=queue)
    found = TwoLevelSearch(problem, judge, SearchSettings()).best_policy()
    assert (found.feasible, found.policy["dropping"]["kind"]) == (True, "red")


@pytest.mark.parametrize("metric", ["mean_time_to_overflow", "sojourn_p50"])
def test_a_start_above_the_best_limit_does_not_trouble_the_shortened_model(metric):
    queue = build_queue(SMALL_QUEUE | {"capacity": 30})
    targets = (
        Target(metric=metric, relation=">=", bound=0.1),
        Target(metric="loss_ratio", relation="<=", bound=0.1),
    )
    goal, start = Goal(weights=(("mean_wait", 1.0),), targets=targets), Transient(initial=25)
    problem = QueueProblem({}, (Scenario(name="only", queue=queue),), goal, start)
    judge = choose_judge(queue=queue, transient=start)
    found = TwoLevelSearch(problem, judge, SearchSettings(effort=0.2)).best_policy()
    assert all(stage.feasible for stage in found.stages)


def test_a_loss_that_the_judge_cannot_see_must_still_hold_on_the_model():
    """The model's loss, 1/(2^(n+1) − 1), is under 1e-9 from a limit of 29 on."""
    assert limit_found(float, lambda limit: 0.0, bound=1e-9, modelled_traffic=True) == 29


def test_a_device_gets_no_limit_under_which_nothing_may_wait():
    found = tune(lambda limit=9, **_: (0.0, limit), device=print)
    assert found.policy["dropping"]["limit"] == 2


def test_a_devices_red_is_tried_on_a_trace_even_for_a_goal_that_favours_a_limit():
    assert tune(red_figures(lambda **_: 1.0), device=print).policy["dropping"]["kind"] == "red"


@pytest.mark.parametrize("factor", [0.5, 2.0])
def test_targets_are_shifted_by_the_models_error_until_the_judge_just_meets_them(factor):
    """Renovation cannot be stretched. The judge loses `factor` times what the model does."""
    queue = build_queue(SMALL_QUEUE)

    def figures(keep, **_):
        exact = choose_judge(queue=queue).figures({"renovation": {"keep": keep}}, NAMES, 0)
        return factor * exact["loss_ratio"], exact["mean_queue_length"]

    found = tune(figures, {"renovation": {"keep": "free"}}, queue=queue, bound=0.06)
    assert 0.0597 < found.scenario_metrics["only"]["loss_ratio"] <= 0.06
