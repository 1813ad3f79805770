"""The fitted model against a replay written for the tests, at buffers it was not fitted to."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.traces.fit import fit_trace
from experiments.traces.read import read_trace
from solvers.exact.solve import solve
from solvers.model.build import build_queue
from solvers.model.policy import Policy
from tests.support.synthetic_traces import bursty_trace, real_trace, tail_drop_replay, trace_of


def assert_follows(trace, rate, buffers):
    fit = fit_trace(trace, rate)
    queue = build_queue({"capacity": 1, "arrivals": fit.arrivals, "service": fit.service})
    assert queue.arrivals.packet_rate == pytest.approx(trace.packet_rate, rel=1e-9)
    assert queue.service.mean == pytest.approx(8 * trace.sizes.mean() / rate, rel=1e-9)
    for places in buffers:
        loss, wait = tail_drop_replay(trace, rate, places)
        model = solve(replace(queue, capacity=places + 1), Policy(), ["loss_ratio", "mean_wait"])
        assert loss / 1.5 <= model["loss_ratio"] <= 1.5 * loss
        assert model["mean_wait"] == pytest.approx(wait, rel=0.3, abs=0)
    return fit


def rate_for(trace, load):
    return 8 * trace.sizes.mean() * trace.packet_rate / load


@pytest.mark.slow
@pytest.mark.parametrize("rate", [2e6, 2.2e6, 2.4e6, 2.6e6, 2.8e6, 3e6])
def test_bellcore(rate):
    assert_follows(read_trace(real_trace("bellcore.txt")), rate, [15, 19, 25, 32, 40, 49, 60])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["big-endian.pcap", "coarse-clock.pcap.gz"])
def test_other_real_traces(name):
    trace = read_trace(real_trace(name))
    assert_follows(trace, rate_for(trace, 0.6), [15, 30, 60])


def test_bursty_traffic_where_poisson_fails():
    trace = bursty_trace()
    fit = assert_follows(trace, rate_for(trace, 0.8), [8, 15, 30, 60])
    rung = next(rung for rung in fit.quality if rung.buffer == 50)
    assert rung.poisson["loss_ratio"] < rung.replay["loss_ratio"] / 100
    expected = tail_drop_replay(trace, fit.rate, 50)
    assert tuple(rung.replay.values()) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("shape", "model"), [(1, "Poisson"), (4, "Erlang-4 gaps")])
def test_plain_traffic_gets_a_plain_model(shape, model):
    trace = trace_of(np.random.default_rng(0).gamma(shape, 0.001, 20_000), np.full(20_000, 1000))
    fit = assert_follows(trace, rate_for(trace, 0.85), [1, 3])
    assert (fit.model, fit.warnings) == (model, [])


def test_a_poor_fit_is_named():
    trace = trace_of(np.full(2000, 0.001), np.full(2000, 1000))  # No packet ever waits.
    assert "only loosely" in fit_trace(trace, rate_for(trace, 0.9)).warnings[0]
