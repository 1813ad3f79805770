"""A mistake exits 2 with the file, the key, the value and the way out, and writes nothing."""

import copy
import math

import pytest

from experiments.config.sweep import assign
from tests.support.commands import SMALL_QUEUE, invoke, write_config

RED = {"kind": "red", "min_th": 1, "max_th": 4, "max_p": 0.1}
GOAL = {"goal.minimize": "mean_queue_length"}
N_POLICY = {"policy.idle.kind": "n_policy"}
# The changes to a good config; then the key, the value and the way out that the error must give.
# fmt: off
MISTAKES = [
    ({"queue.capacty": 7}, "queue.capacty", "7", "Did you mean 'capacity'?"),
    ({"polcy": {}}, "polcy", "{}", "Did you mean 'policy'?"),
    ({"dropping": {"limit": 3}}, "dropping", "limit = 3", "It belongs under policy."),
    ({"search.minimize": "mean_wait"}, "search.minimize", "mean_wait", "It belongs under goal."),
    ({"queue.goal": {}}, "queue.goal", "{}", "It belongs at the top level."),
    ({"workers": 4}, "workers", "4", "Choose from"),
    ({"goal.minimize": "mean_queue_lenght"}, "goal.minimize", "lenght", "'mean_queue_length'?"),
    ({"goal.targets": ["los_ratio <= 1%"]}, "goal.targets", "los_ratio", "'loss_ratio'?"),
    ({"goal.targets": ["loss_ratio 1%"]}, "goal.targets", "loss_ratio 1%", "<=, >= or =="),
    ({"goal.targets": ["loss_ratio <= baseline"]}, "goal.targets", "baseline", "Add the policy"),
    ({"goal.minimize": "distribution"}, "goal.minimize", "distribution", "Choose from"),
    (GOAL | {"goal.maximize": "throughput"}, "goal", "both", "Keep one"),
    ({"goal.minimize": ["mean_wait"] * 2}, "goal.minimize", "mean_wait", "two different"),
    ({"queue.arrivals.rate": math.nan}, "queue.arrivals.rate", "nan", "finite"),
    ({"queue.arrivals.rate": -1.5}, "queue.arrivals.rate", "-1.5", "above 0"),
    ({"queue.arrivals.rate": True}, "queue.arrivals.rate", "True", "Write, say"),
    ({"transient.initial": {"min": 1, "max": 2}}, "transient.initial", "min = 1", "[sweep]"),
    ({"queue.arrivals": 0.5}, "queue.arrivals", "0.5", "keys are rate"),
    ({"queue.arrivals": {"rates": [1, 2]}}, "queue.arrivals.switching", "missing", "generator"),
    ({"queue.arrivals": {"rates": [1, 2], "switching": [[-1, 2], [1, -1]]}},
     "queue.arrivals.switching", "sums to 1", "Set its diagonal"),
    ({"queue.capacity": 2.5}, "queue.capacity", "2.5", "Round it"),
    ({"queue.capacity": 0}, "queue.capacity", "0", "1 or more"),
    ({"queue.capacity": 10**12}, "queue.capacity", "1,000,000,000,000", ""),
    ({"queue.capacity": "inf", "queue.load": 1.25}, "queue", "1.25", "load"),
    ({"queue.service.dist": "exponental"}, "queue.service.dist", "exponental", "'exponential'?"),
    ({"queue.service.rate": 2}, "queue.service.rate", "mean", "Keep one"),
    ({"queue.service.cv": 2}, "queue.service.cv", "2", "Remove it"),
    ({"queue.service": {"dist": "pareto", "mean": 1, "shape": 0.9}},
     "queue.service.shape", "0.9", "such as 1.5"),
    ({"queue.service": {"dist": "erlang", "mean": 1, "shape": 2.5}},
     "queue.service.shape", "2.5", "gamma"),
    ({"policy.renovation.q": [0.5, 0.4]}, "policy.renovation.q", "0.9", "divide"),
    ({"policy.renovation.q": [0.5, 0.49]}, "policy.renovation.q", "0.99", "divide"),
    ({"policy.renovation.q": [1, "x"]}, "policy.renovation.q", "entry 2", "Write, say"),
    ({"policy.renovation": {"q": [1], "option": 3}}, "policy.renovation.option", "3", "classic"),
    ({"policy.dropping": RED | {"min_th": 4.5}}, "policy.dropping.min_th", "4.5", "Lower min_th"),
    ({"policy.dropping": RED | {"max_p": 10}}, "policy.dropping.max_p", "10", '"5%"'),
    ({"policy.dropping.min_th": 1}, "policy.dropping.kind", "missing", 'kind = "red"'),
    (N_POLICY | {"policy.idle.threshold": 6}, "policy.idle.threshold", "6", "ower"),
    (N_POLICY | {"policy.idle.threshold": 4, "policy.dropping.limit": 2},
     "policy.idle.threshold", "4", "ower"),
    (GOAL | {"policy.dropping.limit": {"min": 4, "max": 2}}, "policy.dropping.limit", "4", "Swap"),
    (GOAL | {"policy.dropping.limit": {"min": 0, "max": 2, "log": True}},
     "policy.dropping.limit", "0", "Raise min"),
    (GOAL | {"policy.dropping": RED | {"max_p": {"min": 0, "max": 20}}},
     "policy.dropping.max_p.max", "20", "from 0 to 1"),
    (GOAL | {"policy.dropping": RED | {"min_th": {"min": 4.5, "max": 5}}},
     "policy.dropping.min_th", "4", "Lower min_th"),
    (GOAL | {"policy.dropping.limit": [1, 4]}, "policy.dropping.limit", "[1, 4]", "min ="),
    ({"policy.dropping.limit": {"min": 1, "max": 4}}, "goal", "missing", "minimize ="),
    (GOAL | {"candidates.Mine.dropping": RED | {"min_th": 9}},
     "candidates.Mine.dropping.min_th", "9", "Lower min_th"),
    (GOAL | {"candidates.mine": "renovation"}, "candidates.mine", "renovation", "Did you mean"),
    ({"baseline.renovation.q": "free"}, "baseline.renovation.q", "free", "in use"),
    ({"scenarios": [{}, {"arrivals": {"rate": -2}}]}, "scenarios[1].arrivals.rate", "-2", "above"),
    ({"scenarios": [{"name": "day"}] * 2}, "scenarios", "day", "of its own"),
    ({"sweep": {"queue.capacity": 4}}, "sweep.queue.capacity", "4", "list of values"),
    ({"sweep": {"queue.capacty": [4]}}, "queue.capacty", "4", "'capacity'?"),
    ({"sweep": {"queue.load": [1, -3]}}, "queue.load", "-3", "[sweep] point"),
    ({"sweep": {"queue.capacity.x": [1]}}, "sweep.queue.capacity.x", "5", "a table"),
    ({"sweep": {"$schema": ["a"]}}, "sweep.$schema", "", "Remove it"),
    ({"sweep": {"queue.load": [1], "queue": {"load": [2]}}}, "sweep.queue.load", "", "only one"),
    ({"search.method": "anneal"}, "search.method", "anneal", "pso"),
    ({"search.seed": -1}, "search.seed", "-1", "0 or more"),
    ({"transient": {"initial": 9, "times": [1]}}, "transient.initial", "9", ""),
    ({"output.metrics": ["los_ratio"]}, "output.metrics", "los_ratio", "'loss_ratio'?"),
    ({"link.rate": "1G"}, "link", "[queue]", "Keep one"),
    ({"format": 2, "novelty": 1}, "format", "2", "upgrade"),
]
# fmt: on


@pytest.mark.parametrize(
    ("changes", "key", "value", "way_out"), MISTAKES, ids=[m[1] for m in MISTAKES]
)
def test_a_mistake_is_explained(tmp_path, changes, key, value, way_out):
    config = {"queue": copy.deepcopy(SMALL_QUEUE)}
    for changed, entry in changes.items():
        assign(config, changed, entry)
    path = write_config(tmp_path, config)
    status, out, err = invoke("run", path, "--json", "--out", tmp_path / "results" / "here")
    assert (status, out) == (2, "")
    assert err.startswith(f"Error: {path}: {key}")
    explanation = err.removeprefix(f"Error: {path}: {key}")
    assert value in explanation
    assert way_out in explanation
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("absent.toml", None, "there is no file"),
        ("empty.json", b"", "the file is empty"),
        ("comment.toml", b"# Later.", "needs a [queue]"),
        ("pasted.toml", b"```toml\n[queue]\n```", "backticks"),
        ("comment.json", b"{\n// Mine.\n}", "JSON has no comments"),
        ("japanese.json", '{"name": "表"}'.encode("cp932"), "Save the file as UTF-8"),
        ("capture.pcap", b"\xd4\xc3\xb2\xa1\x02\0\x04\0", "not a text file"),
        ("capture.toml", b"\x1f\x8b\x08\0\0\0", "not a text file"),
        ("config.yaml", b"queue:\n  capacity: 3\n", "neither TOML nor JSON"),
        ("list.json", b"[1, 2]", "a config is a table"),
        ("twice.json", b'{"queue": 1, "queue": 2}', "given twice"),
        ("comma.json", b'{"queue": {},\n}', "comma"),
        ("digits.json", b'{"queue": ' + b"9" * 5000 + b"}", "thousands of digits"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_missing_or_of_another_kind(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    status, _, err = invoke("solve", tmp_path / name)
    assert status == 2
    assert name in err
    assert cause in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("solve", "."), "this is a folder"),
        (("solve", "x" * 5000), "no such file"),
        (("run", "red-vs-renovaton"), "Did you mean 'red-vs-renovation'?"),
        (("examples", "../../pyproject"), "there is no example"),
        (("solve", "n-policy"), "policy.idle.threshold: is the range 1.0 to 39.0"),
        (("solve", "fixed-red", "--metrics", "los_ratio"), "Error: --metrics: there is no"),
        (("simulate", "fixed-red", "--packets", "many"), "--packets: cannot read 'many'"),
        (("simulate", "fixed-red", "--packets", "0"), "--packets"),
        (("run", "n-policy", "--method", "anneal"), "Error: --method: cannot be"),
        (("run", "n-policy", "--seed", "-1"), "Error: --seed: must be"),
        (("run", "n-policy", "--seed", "one"), "--seed"),
        (("run", "n-policy", "--workers", "0"), "--workers"),
        (("run", "n-policy", "--workers", "2", "--scheduler", "x"), "Give one"),
        (("compare", "slotted-queue"), "no policies to compare"),
        (("compare", "zhernovyi-tables-1-2"), "Give a finite capacity"),
    ],
    ids=lambda value: " ".join(value)[:40] if isinstance(value, tuple) else "",
)
def test_a_mistake_on_the_command_line(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    status, out, err = invoke(*arguments)
    assert (status, out) == (2, "")
    assert cause in err
    assert not list(tmp_path.iterdir())
