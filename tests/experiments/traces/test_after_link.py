"""Traffic that has crossed a link must be told from traffic that is merely smooth or heavy."""

from itertools import product

import numpy as np
import pytest

from experiments.links.traffic import for_rate
from experiments.traces.read import read_trace
from experiments.traces.trace import Trace
from tests.support.captures import codes
from tests.support.synthetic_traces import real_trace

RATE = 1e7
PACKETS = 3000
SIZES = {"full": [1514], "mixed": [66, 590, 1514], "voice": [214]}


def offered(kind, sizes, load, seed=0):
    random = np.random.default_rng(seed)
    lengths = random.choice(SIZES[sizes], PACKETS).astype(float)
    gaps = {
        "poisson": random.exponential(1, PACKETS),
        "bursts": np.where(random.random(PACKETS) < 0.05, random.exponential(200, PACKETS), 1),
        "paced": np.ones(PACKETS),
        "jittered": random.uniform(0.9, 1.1, PACKETS),
        "video": np.where(np.arange(PACKETS) % 20, 0.002, 1),
    }[kind]
    return np.cumsum(gaps / gaps.mean() * 8 * lengths.mean() / RATE / load), lengths


def through_link(times, lengths, rate=RATE, bucket=0, overhead=0):
    """Return when each packet leaves a link, or a token bucket filter."""
    leaving, free = [], -1.0
    for time, length in zip(times, lengths + overhead, strict=True):
        leaving.append(max(time, free - 8 * max(bucket - length, 0) / rate))
        free = max(free, leaving[-1]) + 8 * length / rate
    return np.array(leaving), lengths


def found(times, lengths, jitter=0.0):
    times = np.sort(times + np.random.default_rng(1).uniform(0, jitter, times.size)).round(6)
    return codes(for_rate(Trace(times=times - times[0], sizes=lengths), RATE))


@pytest.mark.parametrize("sizes", ["full", "mixed"])
@pytest.mark.parametrize("load", [0.3, 0.8])
@pytest.mark.parametrize("jitter", [0, 2e-5])
@pytest.mark.parametrize(
    "link",
    [{}, {"overhead": 24}, {"bucket": 1600}, {"bucket": 8000}]
    + [{"rate": share * RATE} for share in (0.96, 0.9, 0.85)],
)
def test_bursts_that_have_crossed_the_link_are_found(sizes, load, jitter, link):
    assert found(*through_link(*offered("bursts", sizes, load), **link), jitter) == ["after_link"]


@pytest.mark.parametrize("sizes", SIZES)
def test_a_link_that_is_always_busy_is_found(sizes):
    assert found(*through_link(*offered("poisson", sizes, 1.5))) == ["after_link"]


@pytest.mark.parametrize("kind", ["poisson", "bursts", "paced", "jittered", "video"])
@pytest.mark.parametrize("sizes", SIZES)
def test_offered_traffic_raises_no_alarm(kind, sizes):
    for load in (0.2, 0.5, 0.8, 0.9, 0.95, 1.1, 1.5):
        assert found(*offered(kind, sizes, load)) == [], load


def test_bursts_that_have_crossed_an_atm_link_are_found():
    times, lengths = offered("bursts", "mixed", 0.5)
    cells = np.ceil((lengths + 26) / 48)
    assert found(through_link(times, 53 * cells)[0], lengths) == ["after_link"]


@pytest.mark.parametrize("tick", [1e-3, 4e-3])
@pytest.mark.parametrize(("kind", "load"), [("bursts", 0.6), ("poisson", 1.5)])
def test_a_coarse_clock_does_not_hide_the_link(tick, kind, load):
    times, lengths = through_link(*offered(kind, "mixed", load))
    assert found(times // tick * tick, lengths) == ["after_link"]


@pytest.mark.parametrize("tick", [1e-3, 1e-2])
@pytest.mark.parametrize("kind", ["poisson", "paced", "jittered"])
def test_a_coarse_clock_raises_no_alarm(tick, kind):
    for sizes, load in product(SIZES, (0.7, 0.8, 0.85, 0.9)):
        times, lengths = offered(kind, sizes, load)
        assert found(times // tick * tick, lengths) == [], (sizes, load)


@pytest.mark.parametrize("factor", [0.5, 0.8, 1.25, 10])
def test_a_link_of_another_rate_raises_no_alarm(factor):
    assert found(*through_link(*offered("bursts", "mixed", 0.4), RATE * factor)) == []


def test_several_ports_of_the_links_rate_raise_no_alarm():
    ports = [through_link(*offered("bursts", "mixed", 0.05, seed)) for seed in range(3)]
    times, lengths = map(np.concatenate, zip(*ports, strict=True))
    assert found(np.sort(times), lengths[np.argsort(times)]) == []


# Each was taken on an Ethernet of that rate, as its shortest gaps or its fullest ticks show.
@pytest.mark.parametrize(
    ("name", "own"),
    [("bellcore.txt", 1e7), ("big-endian.pcap", 1e7), ("coarse-clock.pcap.gz", 1e8)],
)
def test_real_traces_have_crossed_only_the_link_that_they_were_taken_on(name, own):
    trace = read_trace(real_trace(name))
    rates = (5e5, 1e6, 2e6, 2.5e6, 3e6, 5e6, 8e6, 1e7, 2e7, 1e8, 1e9)
    assert [rate for rate in rates if for_rate(trace, rate).findings] == [own]
