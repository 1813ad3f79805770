"""Engineers' words for metrics and devices are read, or refused with the right names."""

import re

import pytest

from experiments.config.load import load_experiment
from experiments.devices.translate import find_device
from experiments.text.targets import parse_metric, parse_metric_names, parse_target
from solvers.base.errors import InputError
from solvers.model.metrics.base import METRICS, SLOTTED_METRICS
from tests.support.commands import SMALL_QUEUE, invoke, write_config


def suggested(read, text):
    with pytest.raises(InputError) as refusal:
        read(text)
    return re.findall(r"'([\w.]+)'", refusal.value.reason.partition("Did you mean")[2])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("loss_ratio", ["loss", "Packet Loss", "packet-loss", "packet_loss_rate", "lossratio"]),
        ("mean_wait", ["queueing delay", "average queuing delay", "waiting time", "wait_mean"]),
        ("mean_sojourn", ["sojourn time", "mean response time"]),
        ("sojourn_p99", ["p99 sojourn", "99th percentile response time"]),
        ("sojourn_p50", ["median sojourn"]),
        ("mean_queue_length", ["queue length", "avg queue depth"]),
        ("utilization", ["utilisation", "link utilization"]),
    ],
)
def test_a_word_with_one_meaning_is_read(name, words):
    assert {parse_metric(word).name for word in words} == {name}


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["mean_wait", "mean_sojourn"], ["delay", "Latency", "mean_delay", "latancy"]),
        (["loss_ratio", "early_drop_ratio"], ["drops", "drop rate", "packet drops"]),
        (["wait_p99", "sojourn_p99"], ["p99 delay", "99th percentile latency", "latency_p99"]),
        (["wait_p50", "sojourn_p50"], ["median delay", "median latency"]),
        (["wait_p99.9", "sojourn_p99.9"], ["p99.9 delay", "p99.9"]),
        (["sojourn_p90"], ["p90 sojurn"]),
        (["std_sojourn"], ["jitter", "delay variation"]),
        (["throughput", "utilization"], ["goodput"]),
        (["loss_ratio"], ["pakcet loss", "loss_ration"]),
        ([], ["max_wait", "max queue length", "p90 loss", "-throughput", "rtt"]),
    ],
)
def test_any_other_word_gets_its_meanings_and_no_look_alike(names, words):
    assert {word: suggested(parse_metric, word) for word in words} == dict.fromkeys(words, names)


def test_the_slotted_queue_has_its_own_words():
    assert parse_metric("packet loss", SLOTTED_METRICS).name == "loss_ratio"
    assert suggested(SLOTTED_METRICS.find, "delay") == ["mean_sojourn"]


@pytest.mark.parametrize(
    "texts",
    [
        ["packet loss, queueing delay"],
        ["Loss_Ratio mean-wait,"],
        ["loss wait", "mean wait"],
        ["loss;wait"],
    ],
)
def test_a_list_of_metrics_may_hold_names_of_several_words(texts):
    assert parse_metric_names(texts, METRICS) == ("loss_ratio", "mean_wait")


def test_words_are_read_in_every_place_that_names_a_metric(tmp_path):
    goal = {"minimize": {"queue length": 2}, "targets": ["packet loss < 2%"]}
    path = write_config(tmp_path, {"queue": SMALL_QUEUE, "goal": goal})
    metrics = invoke("solve", path, "--json", "--metrics", "link utilisation").document["metrics"]
    right = {"utilization": 31 / 63, "mean_queue_length": 26 / 63, "loss_ratio": 1 / 63}
    assert metrics == pytest.approx(right, rel=1e-10)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("juniper", ["junos", "JunOS", "Junos OS"]),
        ("linux", ["tc", "OpenWrt", "open-wrt", "debian"]),
        ("cisco", ["ios", "IOS-XE", "ios xe", "iosxe"]),
        ("ns3", ["ns-3", "NS 3"]),
    ],
)
def test_a_system_is_read_as_the_device_whose_lines_it_takes(name, words):
    assert {find_device(word).name for word in words} == {name}


@pytest.mark.parametrize("system", ["vyos", "IOS-XR", "nxos", "MikroTik"])
def test_a_related_system_that_takes_other_lines_is_refused(system):
    with pytest.raises(InputError, match="does not take the lines"):
        find_device(system)


@pytest.mark.parametrize(
    ("word", "names"),
    [("junso", ["juniper"]), ("ns2", []), ("sonicwall", []), ("eos", []), ("pfsense", [])],
)
def test_an_unknown_device_gets_no_look_alike(word, names):
    assert suggested(find_device, word) == names


@pytest.mark.parametrize(("word", "names"), [("normal", []), ("exp", ["exponential"])])
def test_an_unknown_choice_gets_no_look_alike(word, names):
    def read(dist):
        load_experiment({"queue": SMALL_QUEUE | {"service": {"dist": dist, "mean": 1}}})

    assert suggested(read, word) == names


@pytest.mark.parametrize(
    "text",
    [
        *(f"loss_ratio {relation} 1" for relation in ("<=", "<", ">=", "==")),
        *("overflow_ratio <= 1.0", "sleep_fraction >= 1", "utilization <= 1", "loss < 1"),
    ],
)
def test_a_bare_one_for_a_share_is_asked_about(text):
    for config in (
        {"goal": {"targets": [text]}},
        {"scenarios": [{"targets": [text]}]},
        {"sweep": {"goal.targets": [["loss_ratio <= 0.5"], [text]]}},
    ):
        with pytest.raises(InputError, match=r"Did you mean 1%\? Write 1% or 100%"):
            load_experiment({"queue": SMALL_QUEUE} | config)


def test_a_large_bare_share_is_asked_about_beside_an_informal_name():
    with pytest.raises(InputError, match=r"Write 0\.5% or 50%"):
        parse_target("packet loss < 0.5", seconds=True)


@pytest.mark.parametrize(
    ("text", "bound"),
    [
        *(("loss_ratio <= 100%", 1), ("loss_ratio <= 0.5", 0.5), ("loss <= 0.01", 0.01)),
        *(("utilization >= 1", 1), ("utilization == 1", 1), ("burst_ratio <= 1", 1)),
    ],
)
def test_a_bound_with_one_likely_meaning_is_read(text, bound):
    assert parse_target(text, seconds=True).bound == bound


def test_a_factor_before_baseline_is_not_dropped():
    goal = {"targets": ["mean_wait <= 2baseline"]}
    with pytest.raises(InputError, match="not measured in 'baseline'"):
        load_experiment({"queue": SMALL_QUEUE, "baseline": {}, "goal": goal})
