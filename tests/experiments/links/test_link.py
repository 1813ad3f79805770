import pickle

import numpy as np
import pytest

from experiments.links.build import Links
from experiments.traces.sizes import PacketSizes, size_in_bursts
from solvers.base.errors import InputError, LimitError
from tests.support.synthetic_traces import trace_of, write_text

PLAIN = {"rate": "12 Mbit/s", "load": "90%", "packet_size": "1500 B"}  # A packet takes 1 ms.


@pytest.mark.parametrize(
    ("buffer", "places"), [(200, 200), (0, 0), ("256 kB", 170), ("256KiB", 174), ("20 ms", 20)]
)
def test_a_buffer_in_any_unit_becomes_waiting_places(buffer, places):
    link = Links().build(PLAIN | {"buffer": buffer})
    assert (link.port.buffer, link.queue.capacity) == (places, places + 1)


@pytest.mark.parametrize("load", ["90%", 0.9, "10.8 Mbit/s"])
def test_a_load_becomes_poisson_traffic_in_seconds(load):
    queue = Links().build(PLAIN | {"load": load}).queue
    assert (queue.capacity, queue.service.mean) == (1001, 0.001)
    assert queue.arrivals.packet_rate == pytest.approx(900, rel=1e-12)


def test_imix_is_the_default():
    queue = Links().build({"rate": "8M", "load": 0.5}).queue
    assert queue.service.mean == pytest.approx((7 * 40 + 4 * 576 + 1500) / 12e6, rel=1e-12)


@pytest.mark.parametrize(
    ("change", "key", "words"),
    [
        ({"rate": 100}, "link.rate", "no unit"),
        ({"load": 90}, "link.load", '"90%"'),
        ({"load": "-5%"}, "link.load", "above 0"),
        ({"buffer": "0.5 ms"}, "link.buffer", "no whole packet of 1500 B, which takes 1 ms"),
        ({"packet_size": "mix"}, "link.packet_size", '"imix"'),
        ({"trace": "a.pcap"}, "link", "has both"),
        ({"time_unit": "ms"}, "link.time_unit", "without a trace"),
        ({"interface": "eth0"}, "link.interface", "without a device"),
        ({"device": "linus"}, "link.device", "Did you mean 'linux'"),
    ],
)
def test_mistakes_name_their_key(change, key, words):
    with pytest.raises(InputError, match=words) as caught:
        Links().build(PLAIN | change)
    assert caught.value.key == key


@pytest.mark.parametrize(
    "change", [{"buffer": "1e300 s"}, {"buffer": 10**6 + 1}, {"rate": "1e30 G"}, {"load": "1e9%"}]
)
def test_limits(change):
    with pytest.raises(LimitError):
        Links().build(PLAIN | change)


def test_a_trace_without_sizes_needs_them_and_links_share_a_fit(tmp_path):
    gaps = np.random.default_rng(0).exponential(0.002, 2000)
    (tmp_path / "gaps.txt").write_text("gap_s\n" + "\n".join(map(str, gaps)))
    links, table = Links(), {"rate": "12M", "trace": str(tmp_path / "gaps.txt")}
    with pytest.raises(InputError, match=r"link\.packet_size: is needed"):
        links.build(table)
    link = links.build(table := table | {"packet_size": 1500})
    assert link.queue.load == pytest.approx(0.001 / gaps.mean(), rel=1e-9)
    assert links.build(table | {"buffer": 5}).fit is link.fit
    assert links.build(table | {"rate": "24M"}).queue.load < link.queue.load
    assert pickle.loads(pickle.dumps(link)).trace.digest == link.trace.digest


def test_a_trace_keeps_its_own_sizes(tmp_path):
    write_text(
        tmp_path / "t.csv", trace_of(np.random.default_rng(0).exponential(1, 99), [100] * 99)
    )
    link = Links().build({"rate": "1M", "trace": str(tmp_path / "t.csv"), "packet_size": "imix"})
    assert link.port.packet_size == 100
    assert any("packet_size has no effect" in text for text in link.warnings)


def test_size_classes_keep_the_mean_and_most_of_the_spread():
    lengths = np.random.default_rng(0).integers(60, 1515, 10_000).astype(float)
    classes = PacketSizes.of(lengths)
    assert classes.mean == pytest.approx(lengths.mean(), rel=1e-12)
    assert np.dot(classes.shares, np.square(classes.sizes)) > 0.98 * np.mean(lengths**2)


def test_thresholds_in_bytes_go_by_the_packets_of_bursts():
    trace = trace_of(np.repeat([1e-2, 1e-4], 1000), np.repeat([100, 1500], 1000))
    assert size_in_bursts(trace.times, trace.sizes, 1e6) == 1500
    assert size_in_bursts(trace.times, trace.sizes, 1e9) == 800  # Nothing queues.
