"""Users' own dropping families and metrics, from Python."""

import json
import math
import warnings
from typing import Annotated

import jsonschema
import numpy as np
import pytest

import aqmopt
from experiments.config.schema import json_schema
from tests.support.commands import skip_report
from tests.support.plugins import (
    by_flow_balance,
    config_of,
    markov_queue,
    no_plugins,  # noqa: F401
    rising,
    rising_table,
)
from tests.support.synthetic_traces import bursty_trace, write_text

pytestmark = pytest.mark.filterwarnings("ignore::aqmopt.AqmoptWarning")
FIXED = {"kind": "rising", "power": 2}
SEARCHED = {"kind": "rising", "power": {"min": 0.2, "max": 6}}
GOAL = {"minimize": "mean_in_system", "targets": ["loss_ratio <= 30%"]}


def kleinrock_power(throughput, mean_sojourn):
    return throughput / mean_sojourn


@pytest.fixture(autouse=True)
def ideas(no_plugins):  # noqa: F811
    assert aqmopt.dropping_family("rising")(rising) is rising
    assert aqmopt.metric("kleinrock_power")(kleinrock_power) is kleinrock_power


def near(expected, tolerance=1e-10):
    return pytest.approx(expected, rel=tolerance, abs=0)


def loss_of(dropping, capacity=8):
    return aqmopt.solve(config_of(dropping, capacity), metrics=["loss_ratio"]).metrics["loss_ratio"]


@pytest.mark.parametrize("capacity", [2, 8, 200])
def test_solve_matches_flow_balance(capacity):
    expected = by_flow_balance(rising_table(capacity, 2))
    metrics = aqmopt.solve(config_of(FIXED, capacity), metrics=[*expected]).metrics
    assert metrics == near(expected)


def test_solve_many_takes_the_family_and_gives_the_metric():
    frame = aqmopt.solve_many(config_of(FIXED), q=[[1.0]], metrics=["kleinrock_power"])
    assert frame.kleinrock_power[0] == near(by_flow_balance(rising_table(8, 2))["kleinrock_power"])


@pytest.mark.parametrize("traffic", ["model", "trace", "tcp", "device"])
def test_every_simulation_sees_the_table_of_the_whole_buffer(traffic, tmp_path):
    link = {"rate": "10M", "buffer": 299}
    write_text(trace := tmp_path / "trace.txt", bursty_trace(5000))
    system = {
        "model": {"queue": markov_queue(300)},
        "trace": {"link": link | {"rate": "1M", "trace": trace}},
        "tcp": {"link": link | {"flows": 4, "rtt": "20 ms"}},
        "device": {"link": link | {"load": "120%", "device": "juniper"}},
    }[traffic]
    own, written_out = (
        aqmopt.simulate(system | {"policy": {"dropping": each}}, packets=20_000).metrics
        for each in (FIXED, {"kind": "table", "d": rising_table(300, 2)})
    )
    assert own["loss_ratio"] > own["overflow_ratio"]
    for name in ("loss_ratio", "mean_wait"):
        assert own[name] == near(written_out[name])
    assert own["kleinrock_power"] == near(own["throughput"] / own["mean_sojourn"])


def test_a_search_beats_a_grid():
    result = aqmopt.run(config_of(SEARCHED, goal={"maximize": "kleinrock_power"}))
    grid = [
        by_flow_balance(rising_table(8, p))["kleinrock_power"] for p in np.linspace(0.2, 6, 500)
    ]
    found = by_flow_balance(rising_table(8, result.policy["dropping"]["power"]))
    assert result.objective == near(found["kleinrock_power"])
    assert result.objective >= max(grid) * (1 - 1e-9)


def test_the_table_follows_a_searched_capacity():
    goal = {"minimize": "queue.capacity", "targets": ["loss_ratio <= 22%"]}
    result = aqmopt.run(config_of(FIXED, {"min": 2, "max": 60}, goal=goal))
    losses = {size: by_flow_balance(rising_table(size, 2))["loss_ratio"] for size in range(2, 61)}
    least = min(size for size in losses if losses[size] <= 0.22)
    assert (result.objective, result.metrics["loss_ratio"]) == (least, near(losses[least]))


def test_signed_whole_and_flag_parameters_are_searched_as_such():
    def steps(n, *, shift: int, tilt: float, on: bool = True):
        assert (type(shift), type(on)) == (int, bool)
        return on * (n >= 4 + shift) / (1 + (tilt + 2) ** 2)

    aqmopt.dropping_family("steps")(steps)
    ranges = {"shift": {"min": -3, "max": 3}, "tilt": {"min": -5, "max": 5}}
    result = aqmopt.run(config_of({"kind": "steps"} | ranges, goal={"minimize": "mean_in_system"}))
    assert result.policy["dropping"] == {"kind": "steps", "shift": -3, "tilt": near(-2, 1e-3)}
    with pytest.raises(aqmopt.InputError, match=r"dropping\.shift: must be a whole number"):
        loss_of({"kind": "steps", "shift": 1.5, "tilt": 0})


@pytest.mark.parametrize(
    "key",
    ["min", "max", "max_p", "d", "gentle", "table", "name", "keys", "self", "model_config", "W"],
)
def test_a_parameter_may_have_any_name(key):
    scope = {}
    exec(f"def flat(n, *, {key}: float): return 0 * n - {key} / 10", scope)
    aqmopt.dropping_family("Flat-Line")(scope["flat"])
    expected = by_flow_balance([0.25] * 8)["loss_ratio"]
    assert loss_of(aqmopt.Dropping(kind="flat-line", **{key: -2.5})) == near(expected)
    config = config_of({"kind": "flat_line", key.lower(): {"min": -2.5, "max": -1}})
    jsonschema.validate(config, json_schema())
    assert aqmopt.run(config | {"goal": {"maximize": "loss_ratio"}}).objective == near(expected)


def test_annotations_may_be_quoted_wrapped_or_missing():
    def flat(n, a: "int", b: Annotated[float, "note"], c: float | None = None, e=1, on=False):
        return np.full(len(n), (a + b + e) / 10 if c is None and on else 1)

    aqmopt.dropping_family("flat")(flat)
    given = {"kind": "flat", "a": 1, "b": "50%", "e": 1.5, "on": "yes"}
    assert loss_of(given) == near(by_flow_balance([0.3] * 8)["loss_ratio"])


@pytest.mark.parametrize(
    ("dropping", "message"),
    [
        ({"kind": "rising"}, r"dropping\.power: is missing"),
        ({"kind": "rising", "pwoer": 1}, "Did you mean 'power'"),
        (FIXED | {"max_p": 1}, r"dropping\.max_p: is not a key here"),
        ({"power": 1}, 'add kind = "rising"'),
        ({"kind": "step", "power": 1}, r"dropping\.power: is not a key here"),
        ({"kind": "rising", "power": math.inf}, r"dropping\.power"),
        ({"power": 1, "kind": "risen"}, "--plugin"),
    ],
)
def test_a_wrong_table_is_refused_by_its_key(dropping, message):
    with pytest.raises(aqmopt.InputError, match=message):
        loss_of(dropping)


@pytest.mark.parametrize("command", [aqmopt.solve, aqmopt.simulate, aqmopt.run])
def test_an_infinite_buffer_is_refused(command):
    with pytest.raises(aqmopt.UnsupportedError, match=r"'rising'.*finite capacity"):
        command(config_of(FIXED, "inf"))


def test_overflow_and_a_changed_n_do_no_harm():
    def steep(n):
        n -= 3.5
        return 1 / (1 + np.exp(-5000 * n))

    aqmopt.dropping_family("steep")(steep)
    with warnings.catch_warnings(action="error"):
        losses = [loss_of({"kind": "steep"}) for _ in range(2)]
    assert losses == near([by_flow_balance([0] * 4 + [1] * 4)["loss_ratio"]] * 2)


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (lambda n: 1 / 0, r"raised ZeroDivisionError at line \d+ of .*test_plugin_api"),
        (lambda n: n / n, "returned NaN at n = 0"),
        (lambda n: n[1:] * 0, r"returned the shape \(7,\), not \(8,\)"),
        (lambda n: 0.5, r"returned the shape \(\)"),
        (lambda n: n / 2, "returned 1.5 at n = 3"),
        (lambda n: n * 0 - 1e-6, "returned -1e-06 at n = 0"),
        (lambda n: None, "returned None"),
        (lambda n: ["0"] * 8, "returned .* not real numbers"),
        (lambda n: n * 0j, "(?s:returned .* not real numbers)"),
        (lambda n: np.ma.masked_less(n / 8, 0.1), "returned NaN at n = 0"),
        (lambda n: np.zeros(8)[n], r"raised IndexError.*n\.astype\(int\)"),
    ],
)
def test_a_bad_family_is_named_with_its_arguments(returns, message):
    aqmopt.dropping_family("bad")(lambda n, *, a: returns(n))
    with pytest.raises(
        aqmopt.PluginError, match=f"'bad', called with n = 0 … 7, a = 2.5, {message}"
    ):
        loss_of({"kind": "bad", "a": 2.5})


@pytest.mark.parametrize("value", [math.nan, None, "1", [1.0, 2.0], 1j])
def test_a_bad_metric_is_named_with_its_arguments(value):
    aqmopt.metric("bad")(lambda loss_ratio: value)
    with pytest.raises(
        aqmopt.PluginError, match=r"'bad', called with loss_ratio = 0\.\d+, returned"
    ):
        aqmopt.solve(config_of(FIXED), metrics=["bad"])


@pytest.mark.parametrize("shape", ["search", "comparison", "sweep", "trace", "tcp"])
@pytest.mark.parametrize("culprit", ["family", "metric"])
def test_a_failure_in_a_search_is_no_infeasible_point(shape, culprit, tmp_path):
    calls = iter(range(10**9))

    def fail_later(result):
        if next(calls) >= 10:
            raise aqmopt.ModelError("no such point")
        return result

    if culprit == "family":
        aqmopt.dropping_family("rising")(lambda n, power: fail_later(rising(n, power=power)))
    else:
        aqmopt.metric("kleinrock_power")(lambda mean_wait: fail_later(mean_wait))
    policy, link = {"dropping": SEARCHED}, {"rate": "10M", "buffer": 20}
    write_text(trace := tmp_path / "trace.txt", bursty_trace(2000))
    config = {
        "search": config_of(SEARCHED),
        "comparison": {"queue": markov_queue(), "candidates": {"a": policy, "b": "tail_drop"}},
        "sweep": config_of(SEARCHED, sweep={"queue.capacity": [5, 6]}),
        "trace": {"link": link | {"trace": trace}, "policy": policy},
        "tcp": {"link": link | {"flows": 2, "rtt": "10 ms"}, "policy": policy},
    }[shape]
    with pytest.raises(aqmopt.PluginError, match=r"raised ModelError.*no such point"):
        aqmopt.run(config | {"goal": {"maximize": "kleinrock_power"}})


def test_a_metric_takes_other_names_lists_constants_and_own_metrics():
    @aqmopt.metric("mixed", inputs={"tail": "sojourn_p99.9"}, unit="time")
    def mixed(tail, distribution, kleinrock_power, weight=3.0):
        return distribution[0] - weight * tail - kleinrock_power

    # With no waiting place, the sojourn is one exponential service.
    metrics = aqmopt.solve({"queue": markov_queue(1, 1.0)}, metrics=["mixed"]).metrics
    assert metrics["mixed"] == near(0.5 - 3 * math.log(1000) - 0.5, 1e-6)


@pytest.mark.parametrize(
    ("decorator", "function", "message"),
    [
        (aqmopt.dropping_family("RED"), rising, "built-in"),
        (aqmopt.dropping_family("a.b"), rising, "letters, digits"),
        (aqmopt.dropping_family("x"), lambda: 0, "array n first"),
        (aqmopt.dropping_family("x"), lambda n, kind: 0, "every family has"),
        (aqmopt.dropping_family("x"), lambda n, a, A: 0, "letter case"),  # noqa: N803
        (aqmopt.dropping_family("x"), lambda n, a="soft": 0, "a float, an int or a bool"),
        (aqmopt.dropping_family("x"), lambda n, **keys: 0, "Name each"),
        (aqmopt.dropping_family("x"), 3, "must be a Python function"),
        (aqmopt.metric("loss_ratio"), kleinrock_power, "built-in"),
        (aqmopt.metric("wait_p90"), kleinrock_power, "built-in"),
        (aqmopt.metric("objective"), kleinrock_power, "column"),
        (aqmopt.metric("x"), lambda thruoghput: 0, "Did you mean 'throughput'"),
        (aqmopt.metric("x"), lambda: 0, "needs no metric"),
        (aqmopt.metric("x", unit="ms"), kleinrock_power, "unit 'ms'"),
        (aqmopt.metric("x", inputs={"a": "mean_wait"}), kleinrock_power, "no argument 'a'"),
        (aqmopt.metric("x", inputs={"a": "queue.capacity"}), lambda a: 0, "no metric"),
        (aqmopt.metric("kleinrock_power"), lambda kleinrock_power: 0, "need itself"),
    ],
)
def test_a_wrong_declaration_is_refused(decorator, function, message):
    with pytest.raises(aqmopt.PluginError, match=message):
        decorator(function)


def test_a_decorator_without_a_name_is_refused():
    with pytest.raises(aqmopt.PluginError, match=r'@aqmopt\.metric\("kleinrock_power"\)'):
        aqmopt.metric(kleinrock_power)


def test_a_name_that_is_used_again_has_the_new_function():
    loss_of(FIXED)
    aqmopt.dropping_family("rising")(lambda n, power: 0 * n + power / 10)
    assert loss_of(FIXED) == near(by_flow_balance([0.2] * 8)["loss_ratio"])


def test_only_the_plugins_in_use_make_a_different_experiment(tmp_path, monkeypatch):
    skip_report(monkeypatch)
    config = config_of(SEARCHED, goal=GOAL, output={"metrics": ["loss_ratio"]})
    first = aqmopt.run(config, out=tmp_path).to_dict()
    stored = json.loads((tmp_path / "result.json").read_text())["plugins"]
    assert {group: [*names] for group, names in stored.items()} == {"families": ["rising"]}
    aqmopt.dropping_family("unused")(rising)
    aqmopt.metric("kleinrock_power")(lambda throughput: throughput)
    assert aqmopt.run(config, out=tmp_path).to_dict() == first
    aqmopt.dropping_family("rising")(lambda n, power: rising(n, power=power) / 2)
    with pytest.raises(aqmopt.InputError, match="different experiment"):
        aqmopt.run(config, out=tmp_path)


def test_a_changed_function_has_its_own_study(tmp_path):
    import optuna

    search = {"method": "optuna", "storage": str(tmp_path / "studies.db"), "effort": 0.1}
    config = config_of(SEARCHED, goal={"maximize": "outer"}, search=search)
    aqmopt.metric("outer")(lambda kleinrock_power: 2 * kleinrock_power)
    counts = []
    for factor in (1, 1, 2):
        aqmopt.metric("kleinrock_power")(lambda throughput, factor=factor: factor * throughput)
        aqmopt.run(config)
        counts.append(len(optuna.get_all_study_names(f"sqlite:///{search['storage']}")))
    assert counts == [1, 1, 2]


def test_export_gives_the_lines_of_the_same_table():
    own, written_out = (
        aqmopt.export(aqmopt.run(config_of(each, 20)), device="juniper", rate="1G").device.config
        for each in (FIXED, {"kind": "table", "d": rising_table(20, 2)})
    )
    assert own == written_out
