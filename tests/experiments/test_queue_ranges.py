"""Ranges in [queue] and dotted keys in a goal, against closed forms and enumeration."""

import csv
import itertools
import json
import math

import jsonschema
import pytest
from scipy.optimize import brentq

import aqmopt
from experiments.config.schema import json_schema
from solvers.model.plugins.loaded import only_plugins
from tests.support.commands import invoke, skip_report, write_config
from tests.support.plugins import rising
from tests.support.report_pages import report, run
from tests.support.search_cases import DETERMINISTIC, EXPONENTIAL, POWER, between, queue

CAPACITY, MEAN = "queue.capacity", "queue.service.mean"


def law(load, capacity):
    """Return the chance of each number in M/M/1/K."""
    weights = [load**number for number in range(capacity + 1)]
    return [weight / math.fsum(weights) for weight in weights]


def least_capacity(load, loss):
    """Solve (1 − ρ) ρ^K / (1 − ρ^(K+1)) = loss for K."""
    return math.ceil(math.log(loss / (1 - load + loss * load)) / math.log(load))


def sojourn(rate, mean, capacity):
    chances = law(rate * mean, capacity)
    return sum(n * chance for n, chance in enumerate(chances)) / (rate * (1 - chances[-1]))


def sized(high=60, rate=0.9, **tables):
    goal = {"minimize": CAPACITY, "targets": ["loss_ratio <= 1%"]}
    return {"queue": queue(between(1, high), rate, EXPONENTIAL), "goal": goal} | tables


@pytest.mark.parametrize(("load", "loss", "high"), [(0.9, 1e-2, 60), (0.99, 1e-6, 20_000)])
def test_the_least_capacity_for_a_loss(load, loss, high):
    result = aqmopt.run(
        sized(high, load, goal={"minimize": CAPACITY, "targets": f"loss_ratio <= {loss}"})
    )
    capacity = least_capacity(load, loss)
    document = result.to_dict()
    assert document["queue"] == queue(capacity, load, EXPONENTIAL)
    assert (document["objective"], document["policy"]) == (capacity, {})
    assert type(result.queue["capacity"]) is int
    assert result.metrics["loss_ratio"] == pytest.approx(law(load, capacity)[-1], rel=1e-9, abs=0)
    assert result.metrics == aqmopt.solve({"queue": result.queue, "policy": result.policy}).metrics
    assert "bound" not in document


@pytest.mark.parametrize("capacity", [20, "inf"])
def test_the_slowest_server_for_a_delay(capacity):
    """Most of the range leaves the infinite buffer unstable."""
    system = queue(capacity, 0.9, EXPONENTIAL | {"mean": between(0.1, 5)})
    goal = {"maximize": MEAN, "targets": ["mean_sojourn <= 3"]}
    result = aqmopt.run({"queue": system, "goal": goal})
    slowest = 1 / (0.9 + 1 / 3)
    if capacity != "inf":
        slowest = brentq(lambda mean: sojourn(0.9, mean, capacity) - 3, 0.1, 5, xtol=1e-14)
    assert result.feasible
    assert result.queue["service"]["mean"] == pytest.approx(slowest, rel=1e-6, abs=0)
    assert result.objective == result.queue["service"]["mean"]


def test_buffer_against_speed_with_weights_as_toml_nests_them():
    system = queue(between(1, 60), 0.9, {"dist": "exponential", "rate": between(0.5, 30)})
    weights = {CAPACITY: 1, "queue": {"service": {"rate": 20}}}
    goal = {"minimize": weights, "targets": ["loss_ratio <= 0.1%"]}
    costs = {
        size: size + 20 * brentq(lambda rate: law(0.9 / rate, size)[-1] - 1e-3, 0.5, 30)  # noqa: B023
        for size in range(3, 61)
    }
    result = aqmopt.run({"queue": system, "goal": goal})
    assert result.queue["capacity"] == min(costs, key=costs.get)
    assert result.objective == pytest.approx(min(costs.values()), rel=1e-6, abs=0)


def test_capacity_and_threshold_together_match_enumeration():
    def tables(capacity, threshold):
        system = queue(capacity, 0.3, EXPONENTIAL, power=POWER)
        return {"queue": system, "policy": {"idle": {"kind": "n_policy", "threshold": threshold}}}

    def cost(capacity, threshold):
        names = ["mean_power", "loss_ratio"]
        power, loss = aqmopt.solve(tables(capacity, threshold), metrics=names).metrics.values()
        return power + 0.2 * capacity + 0.05 * threshold if loss <= 0.01 else math.inf

    best = min((cost(k, n), k, n) for k in range(1, 13) for n in range(1, k + 1))
    weights = {"mean_power": 1, CAPACITY: 0.2, "policy.idle.threshold": 0.05}
    goal = {"minimize": weights, "targets": ["loss_ratio <= 1%"]}
    result = aqmopt.run(tables(between(1, 12), between(1, 20)) | {"goal": goal})
    found = result.objective, result.queue["capacity"], result.policy["idle"]["threshold"]
    assert found == pytest.approx(best, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "tables",
    [{"policy": {"idle": {"kind": "n_policy", "threshold": 7}}}, {"transient": {"initial": 7}}],
)
def test_a_capacity_that_the_rest_does_not_fit_is_passed_over(tables):
    assert aqmopt.run(sized(goal={"minimize": CAPACITY}, **tables)).queue["capacity"] == 7
    with pytest.raises(aqmopt.ModelError, match="every other that was tried failed"):
        aqmopt.run(sized(6, goal={"minimize": CAPACITY}, **tables))


def test_a_named_limit_may_lie_above_the_capacity():
    policy = {"dropping": {"limit": between(1, 50)}}
    goal = {"minimize": "policy.dropping.limit", "targets": ["policy.dropping.limit >= 40"]}
    result = aqmopt.run({"queue": queue(10, 0.5), "policy": policy, "goal": goal})
    assert result.objective == pytest.approx(40, rel=1e-8, abs=0)
    assert "queue" not in result.to_dict()


def test_each_scenario_keeps_its_own_traffic():
    system = queue(between(1, 80), 0.5, EXPONENTIAL | {"mean": between(1, 2)})
    scenarios = [
        {"name": "own"},
        {"name": "peak", "arrivals": {"rate": 0.8}, "targets": [f"{MEAN} >= 1.125"]},
        {"name": "fast", "service": EXPONENTIAL | {"mean": 0.2}},
    ]
    result = aqmopt.run(sized(scenarios=scenarios) | {"queue": system})
    capacity, mean = result.queue["capacity"], result.queue["service"]["mean"]
    assert capacity == least_capacity(0.8 * 1.125, 0.01)
    for name, load in (("own", 0.5 * mean), ("peak", 0.8 * mean), ("fast", 0.1)):
        loss = result.scenarios[name]["loss_ratio"]
        assert loss == pytest.approx(law(load, capacity)[-1], rel=1e-8, abs=0)
    assert all(check.met for check in result.checks)


def test_a_capacity_is_a_whole_objective_over_any_scenarios():
    goal = {"minimize": CAPACITY, "targets": [f"{CAPACITY} >= 50"]}
    assert aqmopt.run(sized(goal=goal, scenarios=[{}, {}, {}])).objective == 50


def test_a_users_family_is_given_each_buffer_whole():
    """Its curve reaches 90% at the last place, so it is another curve at each capacity."""

    def loss(capacity):
        drops, weights = [0.9 * (n / (capacity - 1)) ** 4 for n in range(capacity)], [1.0]
        for drop in drops:
            weights.append(weights[-1] * 0.9 * (1 - drop))
        return 1 - (1 - 1 / math.fsum(weights)) / 0.9

    with only_plugins(()):
        aqmopt.dropping_family("rising")(rising)
        policy = {"dropping": {"kind": "rising", "power": between(1, 4)}}
        system = queue(between(2, 200), 0.9, EXPONENTIAL)
        found = aqmopt.run(sized(policy=policy) | {"queue": system}).queue["capacity"]
    assert found == next(size for size in itertools.count(2) if loss(size) <= 0.01)


def test_each_candidate_and_the_baseline_get_their_own_queue(tmp_path):
    step = {"dropping": {"kind": "step", "threshold": 0, "p": 0.005}}
    config = sized(candidates={"plain": "tail_drop", "leaky": step}, baseline=step)
    result = run(config)
    # Dropping at random thins the arrivals, and leaves the rest of the loss to the buffer.
    leaky = least_capacity(0.9 * 0.995, 0.005 / 0.995)
    capacities = {name: each.queue["capacity"] for name, each in result.candidates.items()}
    assert capacities == {"plain": least_capacity(0.9, 0.01), "leaky": leaky}
    assert result.baseline.queue["capacity"] == leaky
    assert result.candidates["plain"].policy["dropping"]["limit"] <= capacities["plain"]
    page = report(result, tmp_path)
    assert [row[CAPACITY] for row in page.table("comparison")] == [
        str(size) for size in (*capacities.values(), leaky)
    ]
    assert "capacity from 1 to 60" in page.text


def test_a_baseline_is_matched_at_the_largest_capacity():
    goal = {"minimize": CAPACITY, "targets": ["loss_ratio <= baseline"]}
    config = sized(30, baseline={"dropping": {"limit": 12}}, goal=goal)
    with pytest.warns(aqmopt.AqmoptWarning, match="largest capacity"):
        assert aqmopt.run(config).queue["capacity"] == 12


def test_a_candidate_without_the_named_number_is_not_solved():
    sleepy = {"idle": {"kind": "n_policy", "threshold": between(1, 9)}}
    goal = {"maximize": "policy.idle.threshold", "targets": ["mean_wait <= 4.1"]}
    candidates = {"sleepy": sleepy, "awake": {}}
    system = queue("inf", 0.5, EXPONENTIAL)
    result = run({"queue": system, "candidates": candidates, "goal": goal})
    assert result.candidates["sleepy"].objective == 4  # The wait is 1 + (N − 1)/(2λ).
    assert "has no policy.idle.threshold" in result.candidates["awake"].error


def test_a_front_of_capacity_against_loss(tmp_path):
    result = aqmopt.run(sized(6, goal={"minimize": [CAPACITY, "loss_ratio"]}))
    points = result.to_dict()["points"]
    assert [point["queue"]["capacity"] for point in points] == [1, 2, 3, 4, 5, 6]
    losses = [law(0.9, size)[-1] for size in range(1, 7)]
    assert [p["metrics"]["loss_ratio"] for p in points] == pytest.approx(losses, rel=1e-10, abs=0)
    assert "fronts" in " ".join(report(result, tmp_path).figures)


def test_a_sweep_is_saved_and_resumed_with_its_queues(tmp_path, monkeypatch):
    skip_report(monkeypatch)
    loads, out = [0.5, 0.9], tmp_path / "out"
    path = write_config(tmp_path, sized(sweep={"queue.arrivals.rate": loads}))
    first, again = (invoke("run", path, "--out", out, "--json") for _ in range(2))
    assert "Resuming: 2 of 2" in again.err
    assert first.document == again.document
    with (out / "results.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    for load, row, point in zip(loads, rows, first.document["points"], strict=True):
        assert int(row[CAPACITY]) == least_capacity(load, 0.01)
        solved = invoke("solve", out / row["policy_file"], "--json").document
        assert solved["metrics"] == point["metrics"]
    assert invoke("run", out / "config.toml", "--out", out, "--json").document == first.document


def test_a_record_without_its_queue_is_done_again(tmp_path, monkeypatch):
    skip_report(monkeypatch)
    first = aqmopt.run(sized(), out=tmp_path)
    (path,) = (tmp_path / ".progress").rglob("0.json")
    (fields,) = json.loads(path.read_text())
    path.write_text(json.dumps([{key: fields[key] for key in fields if key != "queue"}]))
    assert aqmopt.run(sized(), out=tmp_path).to_dict() == first.to_dict()


def test_the_report_is_of_the_queue_that_was_found(tmp_path):
    targets = ["loss_ratio <= 1%", f"{CAPACITY} <= 30"]
    page = report(aqmopt.run(sized(goal={"minimize": CAPACITY, "targets": targets})), tmp_path)
    capacity = least_capacity(0.9, 0.01)
    assert f"One server with capacity {capacity}" in page.text
    assert {row["finding"] for row in page.table("simulator-check")} == {"agrees"}
    for row in page.table("sensitivity"):
        loss = law(float(row["load"]), capacity)[-1]
        assert float(row["loss_ratio"]) == pytest.approx(loss, rel=1e-9, abs=0)
        assert (row["targets"] == "met") == (loss <= 0.01)


def test_a_typed_config_and_the_schema_take_ranges():
    service = aqmopt.Duration(dist="exponential", mean=aqmopt.Range(min=1, max=2))
    system = aqmopt.Queue(
        capacity=aqmopt.Range(min=1, max=100), arrivals=aqmopt.Arrivals(rate=0.9), service=service
    )
    goal = aqmopt.Goal(minimize=CAPACITY, targets=["loss_ratio <= 1%"])
    result = aqmopt.run(aqmopt.Config(queue=system, goal=goal))
    assert result.queue["capacity"] == least_capacity(0.9, 0.01)
    jsonschema.validate(result.experiment.document, json_schema())
    jsonschema.validate(sized(goal={"minimize": {"queue": {"capacity": 1}}}), json_schema())
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(sized(scenarios=[{"arrivals": {"rate": between(1, 2)}}]), json_schema())


def test_the_slotted_queue_names_its_numbers_too():
    demands = [{"length": 2, "volume": 1, "probability": 1}]
    table = {"volume_limit": 20, "arrival_probabilities": [0.3], "demands": demands}

    def loss(places):
        config = {"slotted_queue": table | {"waiting_places": places}}
        return aqmopt.solve(config).metrics["loss_ratio"]

    goal = {"minimize": "slotted_queue.waiting_places", "targets": ["loss_ratio <= 1%"]}
    config = {"slotted_queue": table | {"waiting_places": between(0, 12)}, "goal": goal}
    assert aqmopt.run(config).objective == next(n for n in itertools.count() if loss(n) <= 0.01)


def test_the_example_is_the_smallest_buffer():
    capacity = aqmopt.run("smallest-buffer").queue["capacity"]
    systems = ({"queue": queue(size, 0.9, DETERMINISTIC)} for size in (capacity, capacity - 1))
    enough, too_small = (aqmopt.solve(each).metrics["loss_ratio"] for each in systems)
    assert enough <= 1e-3 < too_small


@pytest.mark.parametrize("command", [["solve"], ["simulate"], ["export", "--device", "linux"]])
def test_a_command_for_one_queue_refuses_a_range(command, tmp_path):
    done = invoke(*command, write_config(tmp_path, sized()))
    assert done.status == 2
    assert "queue.capacity: is the range 1" in done.err


def test_solve_many_refuses_a_range():
    with pytest.raises(aqmopt.InputError, match="must be fixed"):
        aqmopt.solve_many(sized(), d=[[0.0]])


SWITCHED = {"rates": [0.3, 1], "switching": [[-0.1, between(0.1, 1)], [0.2, -0.2]]}
ON_DEVICE = {
    "link": {"rate": "10M", "load": "90%", "device": "linux"},
    "policy": {"dropping": {"limit": between(2, 50)}},
    "goal": {"minimize": "policy.dropping.limit"},
}
MISTAKES = {
    "The searched ones are queue.capacity": sized(goal={"minimize": "queue.service.rate"}),
    "names policy.queue.capacity": sized(goal={"minimize": "policy.queue.capacity"}),
    "Did you mean 'queue.capacity'": sized(goal={"minimize": "capacity"}),
    "queue has values to search": sized(goal={}),
    "past the exact solver's limit": sized(10**9),
    "given twice": sized(goal={"minimize": {CAPACITY: 1, "queue": {"capacity": 2}}}),
    "fixed in a scenario": sized(scenarios=[{"arrivals": {"rate": between(1, 2)}}]),
    "is no metric": sized(output={"metrics": [CAPACITY]}),
    "each row must sum to 0": sized(rate=SWITCHED),
    "depend on queue.arrivals.rate": sized(rate={"rate": between(0.5, 1)}, baseline={}, goal={}),
    "link's numbers are not searched": {"link": {"rate": "10M", "buffer": between(1, 9)}},
    "a goal takes only metrics": ON_DEVICE,
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_mistake_is_named(words):
    with pytest.raises(aqmopt.InputError, match=words):
        aqmopt.run(MISTAKES[words])


def test_a_range_that_the_load_undoes_is_warned_of():
    system = queue(5, {"rate": between(1, 2)}, load=0.5)
    with pytest.warns(aqmopt.AqmoptWarning, match="changes nothing"):
        aqmopt.run({"queue": system, "goal": {"minimize": "loss_ratio"}})
