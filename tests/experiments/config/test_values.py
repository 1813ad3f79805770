"""Percentages, separators and prefixes: each number is read as meant, or asked about."""

import copy
import json

import pytest

import aqmopt
from experiments.config.load import load_experiment
from experiments.config.sweep import assign, look_up
from experiments.text import units
from experiments.text.documents import toml_text
from experiments.text.targets import parse_target
from solvers.base.errors import InputError
from tests.support.commands import SMALL_QUEUE, invoke, write_config

RED = {"kind": "red", "min_th": 1, "max_th": 4, "max_p": 0.1}
VACATION = {"dist": "uniform", "low": 0.1, "high": 2}
QUEUE = {
    "queue": SMALL_QUEUE | {"capacity": 5000, "arrivals": {"rate": 0.5, "batch": [1]}},
    "policy": {
        "dropping": RED,
        "renovation": {"keep": [0, 1]},
        "idle": {
            "kind": "multiple_vacation",
            "vacation": VACATION,
            "setup": {"dist": "hyperexponential", "means": [1, 2], "weights": [1, 1]},
            "closedown": {"dist": "lognormal", "mean": 1, "cv": 1},
        },
    },
    "candidates": {
        "step": {"dropping": {"kind": "step", "threshold": 2, "p": 0.5}},
        "table": {"dropping": {"kind": "table", "d": [0, 1]}, "renovation": {"q": [1]}},
    },
    "baseline": {"dropping": {"limit": 3}},
    "scenarios": [{"arrivals": {"rates": [1, 2], "switching": [[-1, 1], [1, -1]]}}],
    "transient": {"times": [1]},
}
DEMAND = {"length": 1, "volume": 1, "probability": 1}
SLOTS = {"waiting_places": 2, "volume_limit": 5, "arrival_probabilities": [1], "demands": [DEMAND]}
LINK = {"rate": "100M", "load": "90%"}


def changed(key, value):
    others = {"link": {"link": LINK}, "slotted_queue": {"slotted_queue": SLOTS}}
    config = copy.deepcopy(others.get(key.partition(".")[0], QUEUE))
    assign(config, key, value)
    return config


def read(key, value):
    return look_up(load_experiment(changed(key, value)).document, key)


def with_bare(folder, config, number, suffix=".toml"):
    """Load the config from a file in which `number` stands, without quotes, for "HERE"."""
    text = toml_text(config) if suffix == ".toml" else json.dumps(config)
    (path := folder / f"typed{suffix}").write_text(text.replace('"HERE"', number))
    return load_experiment(path)


COUNTS = [
    *("queue.capacity", "candidates.step.dropping.threshold", "policy.idle.threshold"),
    *("policy.idle.visit.max_packets", "transient.initial", "slotted_queue.waiting_places"),
    *("slotted_queue.demands[0].length", "slotted_queue.volume_steps"),
]
LEVELS = ["policy.dropping.min_th", "policy.dropping.max_th", "baseline.dropping.limit"]
AMOUNTS = [
    *("queue.arrivals.rate", "queue.service.mean", "queue.power.idle", "transient.times[0]"),
    *("scenarios[0].arrivals.rates[0]", "scenarios[0].arrivals.switching[0][1]"),
    *("policy.idle.vacation.high", "policy.idle.setup.means[0]", "policy.idle.visit.max_time"),
    *("policy.dropping.exponent", "policy.renovation.keep[1]"),
    *("slotted_queue.volume_limit", "slotted_queue.demands[0].volume"),
]
SHARES = [
    *("policy.dropping.max_p", "candidates.step.dropping.p", "candidates.table.dropping.d[1]"),
    *("candidates.table.renovation.q[0]", "queue.arrivals.batch[0]", "queue.load"),
    *("policy.idle.setup.weights[0]", "policy.idle.closedown.cv", "scenarios[0].weight"),
    *("search.effort", "slotted_queue.arrival_probabilities[0]"),
    "slotted_queue.demands[0].probability",
]


@pytest.mark.parametrize("key", [*COUNTS, *LEVELS, *AMOUNTS])
def test_a_percentage_is_refused_where_there_is_no_share(key):
    for config in (changed(key, "100%"), changed(key, 1) | {"sweep": {key: ["100 percent"]}}):
        with pytest.raises(InputError, match="takes no percentage") as refusal:
            load_experiment(config)
        assert refusal.value.key.partition("[")[0] == key.partition("[")[0]


@pytest.mark.parametrize("key", SHARES)
def test_a_share_takes_a_percentage(key):
    assert read(key, "100%") == 1


@pytest.mark.parametrize("make", [dict, aqmopt.Range])
def test_the_ends_of_a_range_are_read_like_its_key(make):
    span = make(min="100%", max="200%")
    for key in (LEVELS[0], COUNTS[1], "policy.renovation.keep[1]", AMOUNTS[-1]):
        with pytest.raises(InputError, match=r"min: .* takes no percentage"):
            read(key, span)
    with pytest.raises(InputError, match="takes no percentage"):
        aqmopt.Dropping(limit=span)
    assert read("policy.dropping.max_p", make(min="1%", max="50%")) == {"min": 0.01, "max": 0.5}


@pytest.mark.parametrize("key", [*COUNTS, *LEVELS, "link.buffer", "link.packet_size"])
def test_a_point_in_a_count_is_asked_about(tmp_path, key):
    question = r"thousands or decimals\? Write 2000 or 2\."
    with pytest.raises(InputError, match=question):
        read(key, "2.000")
    for suffix in (".toml", ".json"):
        with pytest.raises(InputError, match=question):
            with_bare(tmp_path, changed(key, "HERE"), "2.000", suffix)
    with pytest.raises(InputError, match=question):
        with_bare(tmp_path, changed(key, 1) | {"sweep": {key: ["HERE"]}}, "2.000")


@pytest.mark.parametrize(
    "key",
    ["link.load", "queue.service.mean", "policy.renovation.keep[1]", "policy.dropping.min_th"],
)
def test_three_decimals_that_can_be_no_count_give_the_same_document(tmp_path, key):
    config = changed(key, "HERE")
    if "queue" in config:
        config["queue"]["capacity"] = 999
    padded, short = (with_bare(tmp_path, config, each).document for each in ("1.000", "1.0"))
    assert json.dumps(padded) == json.dumps(short)
    assert type(look_up(padded, key)) is float


def test_a_power_of_two_with_a_point_is_asked_about_where_it_fits(tmp_path):
    config = changed("baseline.dropping.limit", "HERE")
    with pytest.raises(InputError, match=r"thousands or decimals\? Write 1024 or"):
        with_bare(tmp_path, config, "1.024")
    config["queue"]["capacity"] = 999
    assert with_bare(tmp_path, config, "1.024").document["baseline"]["dropping"]["limit"] == 1.024


def test_a_mean_packet_size_keeps_its_decimals(tmp_path):
    experiment = with_bare(tmp_path, changed("link.packet_size", "HERE"), "576.500")
    assert experiment.document["link"]["packet_size"] == 576.5


def bound(text):
    return parse_target(text, seconds=True).bound


@pytest.mark.parametrize(
    ("reader", "text", "thousands", "decimals"),
    [
        (units.parse_buffer, "1.000 packets", "1000", "1"),
        (units.parse_buffer, "1.024 KiB", "1024", "1.0240"),
        (units.parse_buffer, "150.500 B", "150500", "150.5"),
        (units.parse_size, "1.500 B", "1500", "1.5"),
        (units.parse_size, 1.514, "1514", "1.5140"),
        (units.parse_bit_rate, "10.000 kbit/s", "10000", "10"),
        (units.parse_bit_rate, "2.048k", "2048", "2.0480"),
        (units.parse_bit_rate, "2.500 Mbit/s", "2500", "2.5"),
        (units.parse_level, "1.024", "1024", "1.0240"),
        (bound, "mean_queue_length <= 1.000", "1000", "1"),
        (bound, "mean_queue_length <= 1.500 packets", "1500", "1.5"),
        (bound, "throughput >= 8.333 pps", "8333", "8.3330"),
    ],
)
def test_the_question_gives_a_clear_spelling_of_each_reading(reader, text, thousands, decimals):
    with pytest.raises(InputError, match=f"Write {thousands} or {decimals}.$"):
        reader(text)


@pytest.mark.parametrize(
    ("reader", "text", "value"),
    [
        (units.parse_bit_rate, "1.544 Mbit/s", 1_544_000),
        (units.parse_bit_rate, "155.520 Mbit/s", 155_520_000),
        (units.parse_bit_rate, "2.500 Gbit/s", 2.5e9),
        (units.parse_bit_rate, "2.0480k", 2048),
        (units.parse_bit_rate, "10\u202f000 kbit/s", 1e7),
        (units.parse_size, "340.333 B", 340.333),
        (units.parse_size, "1.500 kB", 1500),
        (units.parse_level, "12.375", 12.375),
        (units.parse_level, "0.500", 0.5),
        (units.parse_level, "2k packets", 2000),
        (units.parse_number, "1.234,5", 1234.5),
        (units.parse_buffer, "2.500 ms", (0.0025, "seconds")),
        (units.parse_buffer, "2k packets", (2000, "packets")),
        (units.parse_buffer, "1M packets", (10**6, "packets")),
        (bound, "mean_queue_length <= 2.500", 2.5),
        (bound, "mean_queue_length <= 1.5k packets", 1500),
        (bound, "throughput >= 8.5 kpps", 8500),
    ],
)
def test_a_number_with_one_likely_meaning_is_read(reader, text, value):
    assert reader(text) == value


@pytest.mark.parametrize("text", ["1M", "1000k", "1M packets", "1.000.000", "1 000 000", "1.000e6"])
def test_a_count_may_have_a_prefix_or_groups(text):
    assert read("queue.capacity", text) == 10**6


@pytest.mark.parametrize(
    ("key", "text"),
    [
        *(("policy.dropping.max_th", text) for text in ("30k", "30 kB", "5 ms")),
        *(("queue.capacity", text) for text in ("2 kB", "1 00", "1.00.000", "1.2345k")),
        ("search.seed", "3 packets"),
    ],
)
def test_what_is_no_count_is_refused(key, text):
    with pytest.raises(InputError, match=text):
        read(key, text)


def test_the_number_of_packets_to_simulate_is_a_count(tmp_path):
    simulate = ("simulate", write_config(tmp_path, {"queue": SMALL_QUEUE}), "--json", "--packets")
    assert invoke(*simulate, "10k").document == invoke(*simulate, "10000").document
    assert "Write 10000 or 10." in invoke(*simulate, "10.000").err
