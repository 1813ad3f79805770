"""Extreme loads, degenerate policies, and what the engine refuses."""

import math

import mpmath
import numpy as np
import pytest

from solvers.base.errors import (
    InputError,
    LimitError,
    ModelError,
    UnstableQueueError,
    UnsupportedError,
)
from solvers.exact.batch import solve_batch
from solvers.exact.solve import solve_available
from solvers.model.build import build_duration
from solvers.numerics.laplace import complement
from solvers.numerics.mixed_poisson import count_weights
from tests.support.engine_cases import exact, law, models, poisson, value

LAWS = [
    law("deterministic"),
    law("exponential"),
    law("gamma", shape=0.4),
    law("lognormal", cv=1.5),
    law("pareto", shape=1.5),
    {"dist": "uniform", "low": 0.0, "high": 2.0},
    {"dist": "hyperexponential", "means": [0.4, 3.4], "weights": [4, 1]},
    {"dist": "empirical", "values": [0.5, 3.0], "weights": [4, 1]},
]
SLEEPY = {"kind": "multiple_vacation", "vacation": law("deterministic", 2.0), "threshold": 3}


def expectation(service, function, around):
    """Integrate over the logarithm of a Pareto or lognormal duration."""
    if service["dist"] == "pareto":
        shape = mpmath.mpf(service["shape"])
        low, weight = (
            mpmath.log((shape - 1) / shape),
            lambda u: shape * mpmath.exp(-shape * (u - low)),
        )
    else:
        variance = mpmath.log(1 + service["cv"] ** 2)
        low, weight = -40 * variance**0.5, lambda u: mpmath.npdf(u, -variance / 2, variance**0.5)
    knots = np.concatenate(
        [np.linspace(float(low), 14, 120), math.log(around) + np.linspace(-1, 1, 40)]
    )
    knots = [low, *sorted(knot for knot in knots if knot > low)]
    return mpmath.quad(
        lambda u: weight(u) * function(mpmath.exp(u)), knots, method="gauss-legendre"
    )


@pytest.mark.parametrize(
    "service",
    [law("pareto", shape=s) for s in (1.05, 2.5, 30)]
    + [law("lognormal", cv=c) for c in (0.2, 1.5, 20)],
)
def test_heavy_tailed_weights_keep_their_relative_accuracy(service):
    duration = build_duration(service)
    weights = count_weights(duration, 2.0, 1501)
    assert weights.above[0] + weights.excess[0] == pytest.approx(2.0, rel=1e-10)
    for count in (0, 7, 300, 1500):
        top = weights.exactly[count]  # The integrator's tolerance is absolute, so scale by it.

        def poisson_term(x, k=count, top=top):
            return mpmath.exp(k * mpmath.log(2 * x) - 2 * x - mpmath.loggamma(k + 1)) / top

        assert float(expectation(service, poisson_term, max(count / 2, 1))) == pytest.approx(
            1, rel=1e-8
        )


@pytest.mark.parametrize("cv", [0.2, 1.5])
def test_lognormal_transform_off_the_real_axis(cv):
    service, point = law("lognormal", cv=cv), 0.5 + 3j
    expected = complex(expectation(service, lambda x: 1 - mpmath.exp(-point * x), 3))
    found = complement(build_duration(service), np.array([point]))[0]
    assert found == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("service", LAWS, ids=lambda service: service["dist"])
@pytest.mark.parametrize("load", [1e-6, 1000.0])
@pytest.mark.parametrize("policy", [{}, {"idle": SLEEPY, "renovation": {"q": [0.5, 0.5]}}])
def test_extreme_loads_give_probabilities(service, load, policy):
    found = exact(
        poisson(12, load, service, **policy),
        "distribution",
        "throughput",
        "loss_ratio",
        "utilization",
        "mean_wait",
    )
    assert min(found["distribution"]) >= 0
    assert sum(found["distribution"]) == pytest.approx(1, rel=1e-12)
    assert found["throughput"] == pytest.approx(load * (1 - found["loss_ratio"]), rel=1e-9)
    assert found["utilization"] == pytest.approx(found["throughput"], rel=1e-8)
    assert 0 <= found["mean_wait"] < math.inf


@pytest.mark.parametrize("service", LAWS, ids=lambda service: service["dist"])
@pytest.mark.parametrize("load", [1e-6, 1000.0])
def test_one_place_loses_as_erlang_says(service, load):
    found = value(poisson(1, load, service), "loss_ratio")
    assert found == pytest.approx(load / (1 + load), rel=1e-8, abs=0)


def test_a_nearly_closed_level_still_opens_within_a_heavy_tail():
    """With d[1] = 1 − ε and K = 2, a service admits a second packet with chance 1 − f(λε)."""
    opening = 2.0**-30
    config = poisson(
        2, 1.0, law("pareto", shape=1.2), dropping={"kind": "table", "d": [0, 1 - opening]}
    )
    with mpmath.workdps(40):
        shape = mpmath.mpf(1.2)
        second = 1 - shape * mpmath.expint(shape + 1, opening * (shape - 1) / shape)
    assert value(config, "departure_distribution")[1] == pytest.approx(
        float(second), rel=1e-9, abs=0
    )


@pytest.mark.parametrize("policy", [{}, {"idle": {"kind": "n_policy", "threshold": 1}}])
@pytest.mark.parametrize("load", [0.5, 1.0, 2.0])
def test_a_long_buffer_neither_overflows_nor_underflows(load, policy):
    size = 50_000
    found = exact(poisson(size, load, law("exponential"), **policy), "mean_in_system", "loss_ratio")
    mean, loss = {0.5: (1, 0), 1.0: (size / 2, 1 / (size + 1)), 2.0: (size - 1, 0.5)}[load]
    assert found == pytest.approx({"mean_in_system": mean, "loss_ratio": loss}, rel=1e-9, abs=0)


@pytest.mark.parametrize("idle", [{}, {"kind": "single_vacation", "vacation": law("exponential")}])
def test_a_queue_that_admits_nothing(idle):
    config = poisson(5, 1.0, law("deterministic"), dropping={"limit": 0}, idle=idle)
    found = solve_available(*models(config))[0]
    assert (found["loss_ratio"], found["throughput"], found["distribution"][0]) == (1, 0, 1)
    assert found["sleep_fraction"] == pytest.approx(0, abs=1e-100)
    assert found["mean_wait"] is found["mean_loss_run"] is found["sojourn_p99"] is None
    assert found["mean_time_to_overflow"] == math.inf


def test_a_barrier_makes_overflow_impossible_and_an_infinite_buffer_stable():
    dropping = {"kind": "table", "d": [0, 0, 1, 0]}
    assert (
        value(poisson(9, 3.0, law("exponential"), dropping=dropping), "mean_time_to_overflow_from")
        == [math.inf] * 9
    )
    found = exact(
        poisson("inf", 3.0, law("exponential"), dropping=dropping), "distribution", "mean_loss_run"
    )
    assert found["distribution"] == pytest.approx([1 / 13, 3 / 13, 9 / 13], rel=1e-12)
    assert found["mean_loss_run"] == pytest.approx(4, rel=1e-12)


@pytest.mark.parametrize(
    "policy",
    [
        {"renovation": {"q": [0.6, 0.1, 0.3], "option": 2}},
        {"renovation": {"keep": [0, 1, 2, 1.5]}},
        {"dropping": {"kind": "step", "threshold": 4, "p": 0.6}, "idle": SLEEPY},
        {
            "dropping": {"kind": "table", "d": [0.1, 0.7]},
            "idle": SLEEPY | {"visit": {"max_packets": 3}},
        },
    ],
)
def test_an_infinite_buffer_is_the_limit_of_long_ones(policy):
    arrivals = {"rates": [0.2, 1.3], "switching": [[-0.1, 0.1], [0.2, -0.2]], "batch": [0.6, 0.4]}
    names = [
        "loss_ratio",
        "std_in_system",
        "mean_busy_period",
        "wakeup_rate",
        "mean_wait",
        "burst_ratio",
    ]
    found, expected = (
        exact(
            {
                "queue": {"capacity": size, "arrivals": arrivals, "service": LAWS[5]},
                "policy": policy,
            },
            *names,
        )
        for size in ("inf", 300)
    )
    assert found == pytest.approx(expected, rel=1e-8, abs=0)


def test_transient_of_an_infinite_buffer():
    """Before the first service ends, n − 2 is Poisson."""
    config = poisson("inf", 0.05, law("deterministic", 10.0))
    config["transient"] = {"initial": 2, "times": [4.0]}
    expected = [0, 0, *(math.exp(-0.2) * 0.2**k / math.factorial(k) for k in range(6))]
    assert value(config, "distribution_at")[0][:8] == pytest.approx(expected, rel=0, abs=1e-7)


def with_queue(config, **fields):
    return config | {"queue": config["queue"] | fields}


PLAIN = poisson(10, 0.5, law("exponential"))
PHASES = {"rates": [0.5] * 30, "switching": (np.ones((30, 30)) - 30 * np.eye(30)).tolist()}


@pytest.mark.parametrize(
    ("config", "error", "words"),
    [
        (poisson("inf", 1.25, law("deterministic")), UnstableQueueError, "load of 1.25"),
        (poisson("inf", 1.0, law("exponential")), UnstableQueueError, "load of 1:"),
        (
            poisson("inf", 0.5, law("exponential"), idle=SLEEPY | {"visit": {"max_packets": 1}}),
            UnstableQueueError,
            "1.5 under this policy",
        ),
        (poisson(2, 0.5, law("exponential"), idle=SLEEPY), ModelError, "above the capacity"),
        (PLAIN | {"policy": {"idle": SLEEPY, "dropping": {"limit": 2}}}, ModelError, "finds 2"),
        (PLAIN | {"transient": {"initial": 11}}, ModelError, "transient.initial"),
        (
            PLAIN | {"policy": {"idle": SLEEPY | {"visit": {"max_time": 3}}}},
            UnsupportedError,
            "simulate",
        ),
        (with_queue(PLAIN, capacity=10**12), LimitError, "limit of 2,000,000"),
        (with_queue(PLAIN, capacity=10**6, arrivals=PHASES), LimitError, "GB"),
        (
            poisson(10**5, 0.5, law("exponential"), renovation={"keep": [3]}),
            LimitError,
            "renovation",
        ),
        (
            poisson(4000, 0.5, law("deterministic"), idle=SLEEPY | {"visit": "gated"}),
            LimitError,
            "simulate",
        ),
        (poisson(10, 1e9, law("deterministic")), LimitError, "same time unit"),
        (poisson(10, 1e-20, law("exponential")), LimitError, "same time unit"),
        (poisson(10, 1e200, law("exponential")), ModelError, "arrivals.rate: must lie from"),
        (poisson(10, 1.0, law("lognormal", cv=1e200)), ModelError, "service.cv: must lie from"),
        (PLAIN | {"transient": {"times": [1.0] * 10_001}}, LimitError, "transient.times"),
        (
            poisson("inf", 0.5, LAWS[0], idle=SLEEPY | {"threshold": 10**12}),
            LimitError,
            "threshold",
        ),
        (
            with_queue(PLAIN, breakdowns={"rate": 1, "repair": LAWS[4]}),
            UnsupportedError,
            "simulate",
        ),
    ],
)
def test_refusals_name_the_cause(config, error, words):
    with pytest.raises(error, match=words):
        exact(config, "loss_ratio")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ({"d": np.array([[0.1, np.nan]])}, "row 0 has nan"),
        ({"d": np.zeros(4)}, "2-D"),
        ({"q": np.array([[1.0, 0], [0.5, 0.4]])}, "row 1 sums to 0.9"),
        ({"d": np.zeros((2, 3)), "q": np.ones((3, 1))}, "one row per policy"),
    ],
)
def test_a_batch_checks_its_arrays(rows, words):
    with pytest.raises(InputError, match=words):
        solve_batch(*models(PLAIN)[:2], ["loss_ratio"], **rows)


def test_quantiles_after_a_vacation_that_spans_hundreds_of_arrivals():
    """The first 3 arrivals wait out an exponential vacation, and are then served in turn."""
    idle = SLEEPY | {"vacation": law("exponential", 500.0)}
    found = value(poisson(3, 1.0, law("deterministic", 1e-6), idle=idle), "sojourn_p95")

    # Far out, each gap that a packet must also wait for scales the vacation's tail by 500 / 499.
    expected = 500 * math.log(sum((500 / 499) ** gaps for gaps in range(3)) / 3 / 0.05)
    assert found == pytest.approx(expected, rel=2e-6)


def test_a_large_queue_names_the_metrics_that_it_leaves_out():
    config = poisson(200, 1.1, law("deterministic"), renovation={"q": [0.9, 0.1]})
    found, left_out = solve_available(*models(config))
    assert "sojourn_p99" in left_out
    assert "mean_wait" in found
    assert not found.keys() & left_out.keys()
