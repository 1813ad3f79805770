"""Config files as people save and type them, their limits, and the JSON Schema."""

import codecs
import copy
import json
import tomllib
from contextlib import suppress

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import aqmopt
from experiments.config import file as config_file
from experiments.config.load import load_experiment
from experiments.config.schema import json_schema
from experiments.config.sweep import MAX_POINTS, assign
from experiments.results.folder import fingerprint
from experiments.text.documents import leaves, toml_text
from objectives.goal import Target
from optimizer.space.ranges import Range
from solvers.base.errors import InputError, LimitError
from solvers.model.durations import Erlang
from tests.support.commands import SMALL_QUEUE, invoke
from tests.support.reference import load_cases

CLEAN = """\
# Débit de la file
[queue]
capacity = 10
arrivals = { rate = 0.5 }
service = { dist = "erlang", shape = 2, mean = 1.0 }
[policy.dropping]
kind = "red"
min_th = 2
max_th = 8
max_p = 0.001
[goal]
minimize = "mean_queue_length"
targets = ["loss_ratio <= 0.001"]
"""
CLEAN_JSON = json.dumps(tomllib.loads(CLEAN), indent=1)


def assert_is_clean(path):
    experiment = load_experiment(path)
    assert experiment.queue.capacity == 10
    assert experiment.queue.service == Erlang(mean=1.0, shape=2)
    assert experiment.queue.load == 0.5
    red = {"kind": "red", "min_th": 2, "max_th": 8, "max_p": 0.001}
    assert experiment.policy == {"dropping": red}
    assert experiment.goal.weights == (("mean_queue_length", 1.0),)
    assert experiment.goal.targets == (Target(metric="loss_ratio", relation="<=", bound=0.001),)


@pytest.mark.parametrize(
    ("suffix", "text"), [(".toml", CLEAN), (".json", CLEAN_JSON)], ids=["toml", "json"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "utf-16-le"),
        (b"", "cp1252"),
    ],
)
def test_encodings_and_line_ends(tmp_path, suffix, text, line_end, mark, encoding):
    path = tmp_path / f"saved{suffix}"
    path.write_bytes(mark + text.replace("\n", line_end).encode(encoding))
    assert_is_clean(path)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("[queue]", "[Queue]"),
        ("capacity = 10", "CAPACITY = 10.0"),
        ("capacity = 10", 'capacity = "1e1"'),
        ("shape = 2", "shape = 2.0"),
        ('"erlang"', '"Erlang"'),
        ('"red"', '" RED "'),
        ('"red"', '"ｒｅｄ"'),
        ("min_th", "Min-Th"),
        ("max_p = 0.001", "max_p = 1e-3"),
        ("max_p = 0.001", 'max_p = "0.1%"'),
        ("rate = 0.5", 'rate = "0,5"'),
        ('"mean_queue_length"', '"Mean Queue Length"'),
        ('["loss_ratio <= 0.001"]', '"Loss_Ratio ≤ 0.1 %"'),
        ("[queue]", "format = 1\n[queue]"),
    ],
)
def test_spellings(tmp_path, clean, typed):
    assert clean in CLEAN
    (path := tmp_path / "TYPED.TOML").write_text(CLEAN.replace(clean, typed), encoding="utf-8")
    assert_is_clean(path)


@pytest.mark.parametrize(
    ("clean", "typed", "hint"),
    [
        ("max_p = 0.001", "max_p = 0.1%", "percentage in quotes"),
        ("max_p = 0.001", "max_p = 0,001", "decimals with a point"),
        ("max_p = 0.001", "max_p = .001", "a digit on each side"),
        ('kind = "red"', "kind = red", "double quotes"),
        ('kind = "red"', "kind = “red”", "straight quotes"),
        ("min_th = 2", "min_th\xa0= 2", "special space"),
        ("min_th = 2", "gentle = True", "lower case"),
        ("min_th = 2", 'trace = "C:\\Users\\x.pcap"', "write / in place"),
    ],
)
def test_a_syntax_error_quotes_its_line_and_names_the_cause(tmp_path, clean, typed, hint):
    (path := tmp_path / "typed.toml").write_text(CLEAN.replace(clean, typed), encoding="utf-8")
    with pytest.raises(InputError, match=r"line \d+") as refusal:
        load_experiment(path)
    assert typed in str(refusal.value)
    assert hint in str(refusal.value)


def test_a_name_in_a_legacy_code_page_is_not_guessed(tmp_path):
    (path := tmp_path / "old.toml").write_bytes(('name = "été"\n' + CLEAN).encode("cp1252"))
    with pytest.raises(InputError, match="Save the file as UTF-8"):
        load_experiment(path)


@pytest.mark.parametrize("typed", [[0.3333] * 3, [0.333] * 3, [0.1667] * 6, [0.0333] * 30])
def test_probabilities_that_miss_one_by_rounding_are_normalised_with_a_warning(typed):
    queue = SMALL_QUEUE | {"arrivals": {"rate": 0.1, "batch": typed}}
    experiment = load_experiment({"queue": queue, "policy": {"renovation": {"q": typed}}})
    assert experiment.policy["renovation"]["q"] == pytest.approx([1 / len(typed)] * len(typed))
    keys = [warning.split()[0] for warning in experiment.warnings]
    assert keys == ["queue.arrivals.batch", "policy.renovation.q"]
    assert not load_experiment(experiment.document).warnings


def test_dropping_that_starts_beyond_the_capacity_gets_a_warning():
    step = {"kind": "step", "threshold": 3000, "p": 0.5}
    (warning,) = load_experiment({"queue": SMALL_QUEUE, "policy": {"dropping": step}}).warnings
    assert "threshold is 3000 and the capacity 5" in warning


def test_whole_or_real_follows_from_the_parameter():
    span = {"min": 1, "max": 4.0}
    vacation = {"dist": "erlang", "mean": span, "shape": span}
    idle = {"kind": "multiple_vacation", "threshold": span, "vacation": vacation}
    idle |= {"setup": vacation | {"dist": "gamma"}, "visit": {"max_packets": span}}
    policy = {"dropping": {"limit": span}, "idle": idle}
    ranges = dict(leaves(load_experiment({"queue": SMALL_QUEUE, "policy": policy}).policy))
    whole = {key for key, value in ranges.items() if isinstance(value, Range) and value.whole}
    assert whole == {"idle.threshold", "idle.vacation.shape", "idle.visit.max_packets"}


def test_load_scales_any_traffic():
    bursty = {"rates": [1, 4], "switching": [[-1, 1], [2, -2]], "batch": [0.5, 0.5]}  # 3 a unit.
    queue = SMALL_QUEUE | {"arrivals": bursty, "load": 1.5}
    experiment = load_experiment({"queue": queue, "scenarios": [{}, {"load": 0.75}]})
    assert np.diag(experiment.queue.arrivals.d1) == pytest.approx([0.5, 2])
    assert [each.queue.load for each in experiment.scenarios] == pytest.approx([1.5, 0.75])


def test_a_sweep_reaches_into_lists_and_may_supply_a_missing_key():
    queue = {key: value for key, value in SMALL_QUEUE.items() if key != "capacity"}
    sweep = {"Queue": {"capacity": [3.0, "inf"]}, "scenarios[0].load": ["50%", 0.7]}
    experiment = load_experiment({"queue": queue, "scenarios": [{}], "sweep": sweep})
    reached = [(point.queue.capacity, point.scenarios[0].queue.load) for point in experiment.points]
    assert reached == [(3, 0.5), (3, 0.7), (None, 0.5), (None, 0.7)]
    assert experiment.points[0].at == {"Queue.capacity": 3, "scenarios[0].load": 0.5}
    assert load_experiment(experiment.document).document == experiment.document


def test_an_option_is_never_overwritten_by_the_sweep():
    config = {"queue": SMALL_QUEUE, "sweep": {"Search.Seed": [1, 2]}}
    with pytest.raises(InputError, match=r"search\.seed: is also set by 'Search\.Seed'"):
        load_experiment(config, {"search.seed": 5})
    assert len(load_experiment(config, {"search.seed": None, "search.method": "pso"}).points) == 2


@pytest.mark.parametrize(
    ("load", "scenario", "holder", "warning"),
    [
        (None, None, "queue", None),
        (0.5, None, "queue", "changes nothing, since queue.load"),
        (None, {"weight": 2}, "queue", None),
        (None, {"load": 0.7}, "queue", "changes no scenario"),
        (None, {"load": 0.7}, "scenarios[0]", "changes nothing, since scenarios.0.load"),
        (0.5, {"weight": 2}, "scenarios[0]", None),
    ],
)
def test_a_swept_rate_that_has_no_effect_is_warned_of(load, scenario, holder, warning):
    config = {"queue": SMALL_QUEUE | {"load": load}, "scenarios": scenario and [scenario]}
    experiment = load_experiment(config | {"sweep": {f"{holder}.arrivals.rate": [1, 2]}})
    loads = {(point.scenarios or [point])[0].queue.load for point in experiment.points}
    assert len(loads) == (1 if warning else 2)
    assert [warning in text for text in experiment.warnings] == ([True] if warning else [])


def test_sweep_size_is_limited():
    sweep = {"queue.capacity": list(range(1, 102)), "queue.load": [0.5] * (MAX_POINTS // 100)}
    with pytest.raises(LimitError, match="10,100 combinations"):
        load_experiment({"queue": SMALL_QUEUE, "sweep": sweep})
    policy = {"dropping": {"kind": "table", "d": [0.125] * 10_000}}
    sweep = {"queue.load": [0.5] * MAX_POINTS}
    with pytest.raises(LimitError, match="256 MiB"):
        load_experiment({"queue": SMALL_QUEUE, "policy": policy, "sweep": sweep})


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("deep.json", '{"queue":' + "[" * 100_000 + "]" * 100_000 + "}"),
        ("deep.json", '{"queue":' + "[" * 30 + "]" * 30 + "}"),
        ("deep.toml", "queue = " + "[" * 100_000 + "]" * 100_000),
        ("deep.toml", "a." * 100_000 + "a = 1"),
    ],
    ids=["json", "json-shallower", "toml", "toml-key"],
)
def test_nesting_is_limited(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(LimitError, match="nest"):
        load_experiment(tmp_path / name)


def test_file_size_is_limited(tmp_path):
    (path := tmp_path / "large.toml").write_text("#" * config_file.MAX_BYTES + "\n" + CLEAN[30:])
    with pytest.raises(LimitError, match="32 MiB"):
        load_experiment(path)


def test_the_printed_schema_is_a_json_schema():
    jsonschema.Draft202012Validator.check_schema(invoke("schema").document)


def reference_configs():
    names = ("steady", "transient", "slotted", "published", "optima")
    return [case["config"] for name in names for case in load_cases(name)]


def example_configs():
    return [tomllib.loads(path.read_text("utf-8")) for path in aqmopt.examples().values()]


def test_the_json_schema_accepts_every_reference_config_and_example():
    validator = jsonschema.Draft202012Validator(invoke("schema").document)
    for config in reference_configs() + example_configs():
        validator.validate(config)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("queue.capacty", 3),
        ("queue.capacity", 2.5),
        ("queue.service.dist", "normal"),
        ("scenarios", [{"service": {"dist": "exponential", "mean": {"min": 1, "max": 2}}}]),
        ("policy.dropping.kind", "blue"),
        ("policy.renovation.q", "any"),
        ("search.method", "anneal"),
        ("link", {"rate": "1G"}),
    ],
)
def test_the_json_schema_and_the_reader_refuse_alike(key, value):
    config = {"queue": copy.deepcopy(SMALL_QUEUE)}
    assign(config, key, value)
    assert not jsonschema.Draft202012Validator(invoke("schema").document).is_valid(config)
    with pytest.raises(InputError):
        load_experiment(config)


def test_the_config_as_run_reads_back_the_same():
    candidates = {"é\x7f\n": {"dropping": {"limit": 0.1}}, "b.c": "red", "a": {}}
    sweep = {"queue.arrivals": [{"rate": 1, "batch": [1 / 64] * 64}], "queue.capacity": [2, "3"]}
    mixed = load_experiment({"queue": SMALL_QUEUE, "candidates": candidates, "sweep": sweep})
    assert fingerprint(load_experiment(tomllib.loads(toml_text(mixed.document)))) == fingerprint(
        mixed
    )
    for config in reference_configs():
        first = load_experiment(config)
        assert load_experiment(tomllib.loads(toml_text(first.document))) == first


SAMPLES = [
    config for config in reference_configs()[::4] + example_configs() if "link" not in config
]
WORDS = sorted({word for part in json_schema()["$defs"].values() for word in part["properties"]})
WORDS += ["free", "inf", "red", "erlang", "n_policy", "loss_ratio", "loss_ratio <= baseline", "1%"]
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.sampled_from(WORDS),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=3)
    ),
    max_leaves=5,
)


def _places(value):
    keys = (
        value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    )
    for key in keys:
        yield value, key
        yield from _places(value[key])


@settings(max_examples=300)
@given(st.integers(0, len(SAMPLES) - 1), st.data())
def test_a_damaged_config_is_read_or_refused_with_our_own_error(index, data):
    config = copy.deepcopy(SAMPLES[index])
    places = list(_places(config))
    holder, key = places[data.draw(st.integers(0, len(places) - 1))]
    if isinstance(holder, dict) and data.draw(st.booleans()):
        key = data.draw(st.sampled_from([*WORDS, *aqmopt.Config.model_fields]))
    holder[key] = data.draw(VALUES)
    with suppress(InputError):
        document = load_experiment(config).document
        json.dumps(document, allow_nan=False)
        again = tomllib.loads(toml_text(document))
        assert again == document


@settings(max_examples=200)
@given(
    st.sampled_from([CLEAN, CLEAN_JSON]),
    st.integers(0, 300),
    st.integers(0, 9),
    st.binary(max_size=6),
)
def test_a_damaged_file_is_read_or_refused_with_our_own_error(
    tmp_path_factory, text, at, cut, noise
):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(text.encode()[:at] + noise + text.encode()[at + cut :])
    with suppress(InputError):
        assert load_experiment(path).queue.load > 0


@given(
    st.integers(1, 10**6), st.integers(0, 10**4), st.sampled_from(["{}e-4", "{}e-2%", " {}E-02 % "])
)
def test_typed_numbers_keep_their_value(capacity, ten_thousandths, spelling):
    dropping = {"kind": "step", "threshold": 1.0, "p": spelling.format(ten_thousandths)}
    queue = SMALL_QUEUE | {"capacity": float(capacity)}
    experiment = load_experiment({"queue": queue, "policy": {"dropping": dropping}})
    assert experiment.queue.capacity == capacity
    assert experiment.policy["dropping"]["p"] == ten_thousandths / 10_000


YAML = "# A queue\nqueue:\n  capacity: 10\ngoal:\n  targets:\n    - loss_ratio <= 1%\n"


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        *((name, YAML, "like YAML") for name in ("a.yaml", "a.toml", "a.json", "a.txt", "a")),
        ("a.YML", "{queue: {capacity: 10}}", "like YAML"),
        ("a.conf", '---\n"queue": {}', "like YAML"),
        ("a.toml", '<?xml version="1.0"?>\n<queue capacity="10"/>', "like XML"),
        ("a.ini", "[link]\nrate = 100M", "like INI"),
        ("a.cfg", '; A link\n[link]\nrate = "100M"', "like INI"),
        ("a.toml", "[link]\nrate = 100M", "double quotes"),
        ("a.toml", 'name: "x"\n' + CLEAN, "TOML has key = value"),
    ],
)
def test_another_language_is_named_and_a_slip_in_toml_is_not(tmp_path, name, text, words):
    (path := tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=words):
        load_experiment(path)


def test_json_is_read_under_any_extension(tmp_path):
    (path := tmp_path / "saved.yaml").write_text(CLEAN_JSON)
    assert_is_clean(path)
