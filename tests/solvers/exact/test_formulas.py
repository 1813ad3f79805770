"""The engine against closed forms: the papers' potentials in mpmath, and textbook results."""

import math

import mpmath
import numpy as np
import pytest
from scipy import optimize, stats

from tests.support.engine_cases import exact, law, poisson, value

SERVICE = {"dist": "uniform", "low": 0.2, "high": 1.8}  # Mean 1.
SERVICE_SQUARE = 1 + 1.6**2 / 12
VACATION, VACATION_SQUARE = law("erlang", 2.0, shape=2), 6.0


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(120):
        yield


def potential(weights, size):
    """Korolyuk's potential R_0 … R_size of a sequence: Kempa and Marjasz's (27)."""
    found = [0, 1 / weights[0]]
    for k in range(1, size):
        found.append(
            (found[k] - sum(weights[i + 1] * found[k - i] for i in range(k + 1))) / weights[0]
        )
    return found


def kempa_marjasz(size, rate, service_rate, vacation_rate, s):
    """Return their (34) for starts 1 … size − 1, with exponential service and vacations."""
    rate, indices = mpmath.mpf(rate), range(size + 1)

    def geometric(ending):
        return [rate**j / (rate + ending + s) ** (j + 1) for j in indices]

    a, g_bar = [service_rate * term for term in geometric(service_rate)], geometric(vacation_rate)
    b, g = np.cumsum(geometric(service_rate)), [vacation_rate * term for term in g_bar]
    r = potential(a, size)
    with_a = [r[n] + r[1] * sum(r[n - k] * a[k] for k in range(1, n + 1)) for n in indices]
    with_b = [sum(r[n - k] * b[k - 1] for k in range(1, n + 1)) for n in indices]
    repeats, inner = 1 / (1 - g[0]), range(1, size)
    top = repeats * sum(g_bar[k] - g[k] * with_b[size - k] for k in inner)
    top += with_b[size] + 1 / (rate + s)
    bottom = with_a[size] - repeats * sum(g[k] * with_a[size - k] for k in inner)
    return [top / bottom * with_a[size - n] - with_b[size - n] for n in inner]


@pytest.mark.parametrize("rate", [0.4, 1.25])
def test_time_to_overflow_matches_kempa_and_marjasz(rate):
    idle = {"kind": "multiple_vacation", "vacation": law("exponential", 0.5)}
    config = poisson(50, rate, law("exponential"), idle=idle)
    means = [float(mean) for mean in kempa_marjasz(50, rate, 1, 2, 0)]
    assert value(config, "mean_time_to_overflow_from")[1:] == pytest.approx(means, rel=1e-11, abs=0)

    survival = mpmath.invertlaplace(lambda s: kempa_marjasz(12, rate, 1, 2, s)[6], 15, degree=30)
    config = poisson(12, rate, law("exponential"), idle=idle)
    config["transient"] = {"initial": 7, "times": [15.0]}
    assert value(config, "no_overflow_by") == pytest.approx([float(survival)], rel=0, abs=1e-8)


@pytest.mark.parametrize(("threshold", "admitted"), [(3, 0.1), (12, 0.16)])
def test_busy_period_matches_zhernovyi(threshold, admitted):
    """Their (23), for batches of 1 to 5 at rate 2 and service uniform on (0, 2)."""
    share = [0, *[mpmath.mpf(1) / 5] * 5]

    def generating(z):
        events = 4 * (1 - sum(a * z**j for j, a in enumerate(share)))
        return -mpmath.expm1(-events) / events

    r = potential(mpmath.taylor(generating, 0, threshold + 1), threshold)
    low = sum(r[i] * sum(share[threshold - i :]) for i in range(1, threshold))
    expected = low + (3 + 5 * low) / (1 - 6 * mpmath.mpf(admitted))
    dropping = {"kind": "step", "threshold": threshold, "p": 1 - admitted}
    dropping |= {"decided": "at_service_start", "applies_to": "batch"}
    config = poisson("inf", 2.0, {"dist": "uniform", "low": 0, "high": 2}, dropping=dropping)
    config["queue"]["arrivals"]["batch"] = [0.2] * 5
    assert value(config, "mean_busy_period") == pytest.approx(float(expected), rel=1e-9, abs=0)


@pytest.mark.parametrize("rate", [1e-6, 0.3, 1, 40, 1000])
def test_exponential_service_has_the_product_form(rate):
    """The survey's (55). The valley in d makes two humps at high load."""
    d = [0.0] * 10 + [1 - 1e-9] * 5 + [0.25] * 25
    weights = np.cumprod([mpmath.mpf(1), *(rate * (1 - mpmath.mpf(entry)) for entry in d)])
    expected = [float(weight / sum(weights)) for weight in weights]
    config = poisson(40, rate, law("exponential"), dropping={"kind": "table", "d": d})
    assert value(config, "distribution") == pytest.approx(expected, rel=1e-11, abs=1e-280)


@pytest.mark.parametrize(
    ("service", "square", "cube"),
    [
        (law("deterministic"), 1, 1),
        (law("gamma", shape=0.25), 5, 45),
        (law("lognormal", cv=4.0), 17, 17**3),
        (law("pareto", shape=3.25), 3.25 * (9 / 13) ** 2 / 1.25, 13 * (9 / 13) ** 3),
        (law("pareto", shape=2.05), 2.05 * (1.05 / 2.05) ** 2 / 0.05, math.inf),
        (law("pareto", shape=1.3), math.inf, math.inf),
    ],
)
@pytest.mark.parametrize("rate", [1e-6, 0.7, 0.9999])
def test_infinite_buffer_gives_pollaczek_khinchine(service, square, cube, rate):
    found = exact(poisson("inf", rate, service), "mean_wait", "std_in_system", "utilization")
    wait = rate * square / 2 / (1 - rate)
    assert found["mean_wait"] == pytest.approx(wait, rel=1e-8, abs=0)
    assert found["utilization"] == pytest.approx(rate, rel=1e-8, abs=0)
    # Takács gives the sojourn's variance, and n counts the arrivals within one sojourn.
    spread = wait**2 + rate * cube / 3 / (1 - rate) + square - 1
    variance = rate**2 * spread + rate * (wait + 1)
    assert found["std_in_system"] == pytest.approx(math.sqrt(variance), rel=1e-7, abs=0)


RATE = 0.25
PLAIN = RATE * SERVICE_SQUARE / 2 / (1 - RATE)
RESIDUAL = VACATION_SQUARE / 4
CYCLE = 4 / RATE + 2  # Sleep for four arrivals, then a setup.


@pytest.mark.parametrize("capacity", ["inf", 150])
@pytest.mark.parametrize(
    ("idle", "wait"),
    [
        ({}, PLAIN + RESIDUAL),
        ({"visit": "gated"}, PLAIN + RESIDUAL + 2 * RATE / (1 - RATE)),
        (
            {"visit": {"max_packets": 1}},
            RATE * (SERVICE_SQUARE + 4 + VACATION_SQUARE) / 2 / (1 - 3 * RATE) + RESIDUAL,
        ),
        (  # One vacation passes without an arrival with probability (1 + λ)⁻².
            {"kind": "single_vacation"},
            PLAIN + RATE * VACATION_SQUARE / 2 / ((1 + RATE) ** -2 + 2 * RATE),
        ),
        (  # The survey's (25).
            {"kind": "n_policy", "threshold": 4, "setup": VACATION},
            PLAIN + 4 / RATE / CYCLE * (3 / 2 / RATE + 2) + 2 / CYCLE * RESIDUAL,
        ),
    ],
)
def test_idle_and_visit_rules_give_the_textbook_wait(capacity, idle, wait):
    if idle.get("kind") != "n_policy":
        idle = {"kind": "multiple_vacation", "vacation": VACATION} | idle
    config = poisson(capacity, RATE, SERVICE, idle=idle)
    assert value(config, "mean_wait") == pytest.approx(wait, rel=1e-9, abs=0)


@pytest.mark.parametrize("kind", ["single_vacation", "multiple_vacation"])
def test_vacations_give_the_surveys_generating_functions(kind):
    """Its (4), with g(λ) for the misprinted f(λ), and (5)."""

    def generating(z):
        served, rested = 1 / (1 + RATE * (1 - z)), (1 + RATE * (1 - z)) ** -2
        waits = (1 + RATE) ** -2 * (kind == "single_vacation")
        start = (1 - rested + (1 - z) * waits) / (2 * RATE + waits)
        return (1 - RATE) * served * start / (served - z)

    expected = [float(term) for term in mpmath.taylor(generating, 0, 12)]
    config = poisson("inf", RATE, law("exponential"), idle={"kind": kind, "vacation": VACATION})
    assert value(config, "distribution")[:13] == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("capacity", ["inf", 400])
def test_breakdowns_give_pollaczek_khinchine_on_the_completion_time(capacity):
    config = poisson(capacity, 0.4, SERVICE)
    config["queue"]["breakdowns"] = {"rate": 0.25, "repair": VACATION}
    mean, square = 1.5, 1.5**2 * SERVICE_SQUARE + 0.25 * VACATION_SQUARE
    found = exact(config, "mean_wait", "utilization")
    assert found["mean_wait"] == pytest.approx(0.4 * square / 2 / (1 - 0.4 * mean), rel=1e-9)
    assert found["utilization"] == pytest.approx(0.4, rel=1e-9)


@pytest.mark.parametrize(("time", "services"), [(0.3, 3), (0.30001, 4), (0.01, 1)])
def test_a_time_limit_allows_the_services_that_start_before_it(time, services):
    idle = {"kind": "multiple_vacation", "vacation": law("exponential", 0.2)}
    timed, counted = (
        value(poisson(8, 7.0, law("deterministic", 0.1), idle=idle | {"visit": rule}), "mean_wait")
        for rule in ({"max_time": time}, {"max_packets": services})
    )
    assert timed == counted


@pytest.mark.parametrize("share", [50, 95, 99])
def test_sojourn_quantiles_match_closed_forms(share):
    name, found = f"sojourn_p{share}", 1.2 ** np.arange(25)

    def erlang_mixture(time):  # M/M/1/25: a packet that finds n stays for n + 1 services.
        return found @ stats.gamma.cdf(time, np.arange(1, 26)) / found.sum() - share / 100

    expected = optimize.brentq(erlang_mixture, 0, 100)
    assert value(poisson(25, 1.2, law("exponential")), name) == pytest.approx(expected, rel=2e-6)

    def erlangs_wait(time):  # M/D/1 at load 0.8.
        spans = [mpmath.mpf("0.8") * (k - mpmath.mpf(time)) for k in range(int(time) + 1)]
        terms = (span**k / math.factorial(k) * mpmath.exp(-span) for k, span in enumerate(spans))
        return float(sum(terms) / 5) - share / 100

    expected = 1 + optimize.brentq(erlangs_wait, 0, 30)
    assert value(poisson("inf", 0.8, law("deterministic")), name) == pytest.approx(
        expected, rel=2e-6
    )


def test_quantiles_on_jumps():
    assert value(poisson(10, 0.3, law("deterministic", 2.5 / 3)), "sojourn_p50") == 2.5 / 3
    config = poisson(20, 0.001, law("deterministic"))
    config["queue"]["arrivals"]["batch"] = [0, 0, 1]  # A third each stay for 1, 2 and 3.
    found = exact(config, "sojourn_p50", "sojourn_p95")
    assert found == pytest.approx({"sojourn_p50": 2, "sojourn_p95": 3}, rel=1e-6)


def test_heavy_tailed_quantile_of_an_infinite_buffer():
    def transform(s):  # Pollaczek and Khinchine's, with Pareto service of shape 1.5.
        service = 1.5 * mpmath.expint(2.5, s / 3)
        return 0.5 * service / (s - 0.5 * (1 - service))

    found = value(poisson("inf", 0.5, law("pareto", shape=1.5)), "sojourn_p95")
    with mpmath.workdps(30):
        share = mpmath.invertlaplace(transform, found, method="dehoog")
    assert float(share) == pytest.approx(0.95, rel=0, abs=1e-6)


def test_busy_period_of_deterministic_service_is_borels_staircase():
    """Times on a jump count the service that ends there as over."""
    config = poisson(60, 8.0, law("deterministic", 0.1))
    config["transient"] = {"times": [0.05, 0.1, 0.25, 0.3, 1.0]}
    borel = [math.exp(-0.8 * n) * (0.8 * n) ** (n - 1) / math.factorial(n) for n in range(1, 11)]
    expected = [1 - sum(borel[:ended]) for ended in (0, 1, 2, 3, 10)]
    assert value(config, "busy_period_exceeds") == pytest.approx(expected, rel=0, abs=1e-7)


def test_fixed_repairs_make_jumps_too():
    """With one place, a busy period is one service and a Poisson number of repairs."""
    config = poisson(1, 0.5, law("deterministic")) | {"transient": {"times": [1.0, 1.5, 2.0]}}
    config["queue"]["breakdowns"] = {"rate": 0.7, "repair": law("deterministic", 0.5)}
    found = exact(config, "busy_period_exceeds", "sojourn_p95")
    assert found["busy_period_exceeds"] == pytest.approx(stats.poisson.sf([0, 1, 2], 0.7), abs=1e-7)
    assert found["sojourn_p95"] == 1 + 0.5 * stats.poisson.ppf(0.95, 0.7)


@pytest.mark.parametrize("inversion", ["abate_choudhury_whitt", "gaver_stehfest"])
@pytest.mark.parametrize("time", [1.0, 2.5, 7.0, 30.25])
def test_kinks_are_covered_by_the_error_estimate(inversion, time):
    """With K = 1 the server is busy if some k-th admission came within the last service time."""
    admitted = [stats.gamma.cdf([time - k, time - k - 1], k + 1, scale=1 / 5) for k in range(40)]
    config = poisson(1, 5.0, law("deterministic"))
    config["transient"] = {"times": [time], "inversion": inversion}
    found = exact(config, "distribution_at", "inversion_error")
    error = abs(found["distribution_at"][0][1] - sum(now - before for now, before in admitted))
    assert error <= found["inversion_error"][0]
    if inversion == "abate_choudhury_whitt":
        assert error < 1e-5
        assert found["inversion_error"][0] < 2e-3
