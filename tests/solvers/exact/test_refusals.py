"""What has no exact solution is refused by its name before the work, and nothing else is."""

import pytest

import aqmopt
from solvers.chain import removal, steady
from solvers.exact import forecast, infinite
from solvers.model import limits
from solvers.numerics import mixed_poisson
from solvers.vector import solve as vector


def fixed(mean):
    return {"dist": "deterministic", "mean": mean}


def pareto(shape):
    return {"dist": "pareto", "mean": 1, "shape": shape}


def visits(rule, vacation=None):
    return {"idle": {"kind": "multiple_vacation", "vacation": vacation or fixed(1), "visit": rule}}


def config(service, rate, policy, **queue):
    queue = {"capacity": "inf", "arrivals": {"rate": rate}, "service": service} | queue
    return {"queue": queue, "policy": policy}


WIDE = {"dist": "lognormal", "mean": 1, "cv": 2}
GATED, KEEP = visits("gated"), {"renovation": {"keep": [5]}}
KEEP_MANY = {"renovation": {"keep": [2_000]}}
RANDOM = {"renovation": {"q": [0.9, 0.05, 0.05]}}
DROP = {"dropping": {"kind": "table", "d": [0, 0, 0, 0.2]}}
LATE_DROP = {"dropping": {"kind": "table", "d": [0] * 120 + [0.1]}}


@pytest.fixture
def _no_long_solve(monkeypatch):
    """Fail at a pass of more than a four-hundredth of the steps that the limit allows."""

    def require_little(job, *, numbers, steps, weight=1.0):
        assert steps < limits.MAX_STEPS / 400

    for module in (steady, vector):
        monkeypatch.setattr(module, "require_effort", require_little)


@pytest.mark.usefixtures("_no_long_solve")
@pytest.mark.parametrize(
    ("service", "rate", "policy", "metric", "name"),
    [
        (pareto(2.5), 0.9, GATED, None, "gated service"),
        (WIDE, 0.5, GATED | DROP, None, "gated service"),
        (fixed(1), 0.5, visits("gated", pareto(1.5)), None, "gated service"),
        (pareto(2.5), 0.9, GATED | LATE_DROP, None, "gated service"),
        (fixed(1), 1.2, GATED | LATE_DROP, None, "unstable"),
        (fixed(1), 0.98, GATED, None, "gated service"),
        (fixed(1), 0.9995, GATED, None, "gated service"),
        (pareto(2.5), 0.9, KEEP, None, "adaptive renovation"),
        (pareto(2.5), 0.9, KEEP_MANY, None, "adaptive renovation"),
        (WIDE, 0.9, KEEP, None, "adaptive renovation"),
        (pareto(2.5), 0.9, GATED | KEEP, None, "gated service and adaptive renovation"),
        (pareto(2.5), 0.9, RANDOM, "mean_wait", "heavy tail"),
        (pareto(3.5), 0.7, visits({"max_packets": 5}), "std_sojourn", "heavy tail"),
        (fixed(1), 0.9090, visits({"max_packets": 10}), "std_sojourn", "load very near 1"),
    ],
)
def test_an_infinite_buffer_is_refused_by_name_and_early(service, rate, policy, metric, name):
    with pytest.raises(aqmopt.InputError, match=f"infinite buffer.*{name}"):
        aqmopt.solve(config(service, rate, policy), metrics=metric and [metric])


def test_a_threshold_too_high_for_a_gate_is_not_blamed_on_the_capacity():
    with pytest.raises(aqmopt.LimitError, match=r"infinite buffer with gated.*span 1,0\d\d levels"):
        aqmopt.solve(config(fixed(1), 0.5, GATED | {"dropping": {"limit": 1000}}))


def outcome(problem):
    try:
        return aqmopt.solve(problem, metrics=["std_sojourn"]).metrics
    except (aqmopt.LimitError, aqmopt.AccuracyError):
        return None


@pytest.mark.parametrize(
    "policy",
    [
        GATED,
        GATED | DROP,
        GATED | RANDOM,
        KEEP,
        {"renovation": {"keep": [60]}},
        KEEP | visits({"max_packets": 3}),
        RANDOM,
        DROP,
    ],
)
def test_the_forecast_refuses_only_what_solving_would(monkeypatch, policy):
    """Lower the limits, so that solving to the end is quick, and cross them in small steps."""
    for module in (limits, forecast):
        monkeypatch.setattr(module, "MAX_STEPS", 4e8)
    for module in (removal, forecast):
        monkeypatch.setattr(module, "MAX_ENTRIES", 100**2)
    monkeypatch.setattr(infinite, "LARGEST_TRUNCATION", 256)
    monkeypatch.setattr(forecast, "QUICK_STEPS", 0)
    monkeypatch.setattr(forecast, "QUICK_ON_FAST_PATH", 0)
    problems = [config(pareto(shape), 0.4, policy) for shape in (4, 6, 7, 8, 9, 10, 12, 16)]
    problems += [config(fixed(1), rate / 100, policy) for rate in range(55, 75, 3)]
    found = list(map(outcome, problems))
    monkeypatch.setattr(infinite.InfiniteSolution, "_is_worth_solving", lambda *_: True)
    assert found == list(map(outcome, problems))
    assert None in found
    assert any(found)


@pytest.mark.parametrize(("repair", "rate"), [(20_000, 0.001), (5_000, 0.01), (2_000, 0.1)])
def test_long_repairs_are_refused_early(monkeypatch, repair, rate):
    compound = mixed_poisson._compound

    def little(events, added, size):
        assert events.head.size * added.size * size < 1e9
        return compound(events, added, size)

    monkeypatch.setattr(mixed_poisson, "_compound", little)
    breakdowns = {"rate": rate, "repair": fixed(repair)}
    with pytest.raises(aqmopt.UnsupportedError, match="repairs that span thousands"):
        aqmopt.solve(config(fixed(1), 0.9, {}, capacity=20, breakdowns=breakdowns))


def test_a_long_repair_that_can_be_solved_is():
    """With one place the loss is Erlang's, whatever the law of the time in service."""
    breakdowns, load = {"rate": 0.001, "repair": fixed(2_000)}, 0.9 * (1 + 0.001 * 2_000)
    problem = config(fixed(1), 0.9, {}, capacity=1, breakdowns=breakdowns)
    loss = aqmopt.solve(problem, metrics=["loss_ratio"]).metrics["loss_ratio"]
    assert loss == pytest.approx(load / (1 + load), rel=1e-9, abs=0)
