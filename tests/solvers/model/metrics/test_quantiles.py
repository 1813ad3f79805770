"""Any quantile of the wait or the sojourn: its names, and every engine against closed forms."""

import numpy as np
import pytest

import aqmopt
from experiments.text.targets import parse_metric_names, parse_target
from solvers.model.metrics.base import METRICS, SLOTTED_METRICS, Estimate
from tests.support import mm1
from tests.support.commands import invoke, write_config

pytestmark = pytest.mark.filterwarnings("ignore::aqmopt.AqmoptWarning")
PERCENTS = ("0.01", "10", "50", "95", "99.9", "99.999")
NAMES = [f"{kind}_p{percent}" for kind in ("wait", "sojourn") for percent in PERCENTS]
LINK = {"rate": "12M", "packet_size": "1500 B", "buffer": 20}  # A packet takes 1 ms.
TCP = {"rate": "12M", "flows": 4, "rtt": "20ms", "buffer": 40}


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("sojourn_p99.9", ["sojourn_p99.90", "p99.9 sojourn", "Sojourn-P099.9", "sojourn_p99_9"]),
        ("wait_p95", ["wait p95", "95th percentile wait", "95% queueing delay", "wait_p95.0"]),
        ("wait_p50", ["median wait", "median of the waiting time"]),
        ("sojourn_p1", ["1st percentile response time", "sojourn_p01"]),
    ],
)
def test_a_quantile_has_one_name(name, words):
    assert {METRICS.find(word).name for word in words} == {name}
    assert parse_metric_names([", ".join(words), f"{name} loss"], METRICS) == (name, "loss_ratio")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((f"wait_p{each}", "lies from p0.0001 to") for each in (0, 100, 150, -5, 99.99999)),
        ("sojourn_p999", r"Did you mean 'sojourn_p99\.9'\?"),
        ("p9999 wait", r"Did you mean 'wait_p99\.99'\?"),
        ("wait_p", "wait_pX"),
    ],
)
def test_what_is_no_percentile_is_refused(text, message):
    with pytest.raises(aqmopt.InputError, match=message):
        METRICS.find(text)


def test_a_bound_has_its_unit_on_a_link():
    assert parse_target("p99.9 wait <= 5 ms", seconds=True).bound == 0.005


def test_a_warning_on_one_quantile_does_not_bear_on_another():
    run = Estimate(metrics={}, stderr={}, packets=1, warnings=("Doubt sojourn_p99.9.",))
    assert not run.warnings_on(["sojourn_p99", "sojourn_p9"])
    assert run.warnings_on(["sojourn_p99.9"])


@pytest.mark.parametrize(("capacity", "rate"), [(1, 0.5), (20, 0.9), (60, 1.2), ("inf", 0.8)])
def test_the_solver_gives_the_erlang_mixtures(capacity, rate):
    right = {name: mm1.quantile(capacity, rate, name) for name in NAMES}
    config = mm1.config(capacity, rate)
    assert aqmopt.solve(config, metrics=NAMES).metrics == pytest.approx(right, rel=1e-5, abs=0)


def test_a_batch_gives_them_for_each_row():
    tables = [[0, 0, 0, 1], [0, 0, 0, 0]]
    frame = aqmopt.solve_many(mm1.config(8, 0.7), d=tables, metrics=["p90 wait, sojourn_p10"])
    for name in ("wait_p90", "sojourn_p10"):
        right = [mm1.quantile(capacity, 0.7, name) for capacity in (3, 8)]
        assert list(frame[name]) == pytest.approx(right, rel=1e-6, abs=0)


@pytest.mark.parametrize(("capacity", "rate"), [(20, 0.9), ("inf", 0.7)])
def test_intervals_hold_the_true_quantiles(capacity, rate):
    names = ["wait_p50", "wait_p95", "sojourn_p10", "sojourn_p99.9", "sojourn_p99.998"]
    config = mm1.config(capacity, rate)
    runs = [aqmopt.simulate(config, packets=100_000, seed=s, metrics=names) for s in range(40)]
    for name in names:
        right = mm1.quantile(capacity, rate, name)
        assert sum(abs(r.metrics[name] - right) <= 1.96 * r.stderr[name] for r in runs) >= 34
    assert max(run.stderr["wait_p50"] / run.metrics["wait_p50"] for run in runs) < 0.06
    assert all(run.warnings_on(["sojourn_p99.998"]) for run in runs)


def test_a_quantile_beyond_the_run_has_no_error():
    run = aqmopt.simulate(mm1.config(20, 0.9), packets=20_000, metrics=["wait_p99.999"])
    assert run.stderr == {"wait_p99.999": None}
    assert run.warnings_on(["wait_p99.999"])


def test_a_wait_within_the_atom_is_exactly_zero():
    names = ["wait_p0.001", "wait_p45", "wait_p55"]  # Half of the packets find the server idle.
    run = aqmopt.simulate(mm1.config("inf", 0.5), packets=100_000, metrics=names)
    assert [(run.metrics[name], run.stderr[name]) for name in names[:2]] == [(0, 0), (0, 0)]
    assert run.metrics["wait_p55"] > 0
    assert not run.warnings_on(names)


@pytest.mark.parametrize(
    "config",
    [
        mm1.config(20, 0.9, transient={"times": [5]}),
        {"link": LINK | {"load": "90%"}, "policy": {"discipline": {"kind": "codel"}}},
        {"link": TCP},
    ],
    ids=["queue", "port", "tcp"],
)
def test_asking_for_waits_changes_no_other_figure(config):
    plain = aqmopt.simulate(config, packets=30_000)
    more = aqmopt.simulate(config, packets=30_000, metrics=[*plain.metrics, "wait_p90"])
    assert "wait_p90" not in plain.metrics
    assert {name: more.metrics[name] for name in plain.metrics} == plain.metrics
    assert {name: more.stderr[name] for name in plain.stderr} == plain.stderr


@pytest.mark.parametrize("policy", [{}, {"discipline": {"kind": "pfifo", "limit": 5000}}])
def test_a_replay_gives_the_quantiles_of_lindleys_recursion(policy, tmp_path):
    gaps = np.random.default_rng(0).integers(1, 2800, 4000)  # In microseconds.
    rows = "".join(f"{time / 1e6:.6f},1500\n" for time in gaps.cumsum())
    (path := tmp_path / "trace.csv").write_text(f"time,size\n{rows}")
    waits = [0]
    for gap in gaps[1:]:
        waits.append(max(waits[-1] + 1000 - gap, 0))
    config = {"link": {"rate": "12M", "buffer": 5000, "trace": str(path)}, "policy": policy}
    shares = {"wait_p20": 0.2, "wait_p75": 0.75, "wait_p99.9": 0.999}
    right = {n: np.quantile(waits, s, method="inverted_cdf") / 1e6 for n, s in shares.items()}
    found = aqmopt.simulate(config, metrics=list(shares)).metrics
    assert right["wait_p20"] == 0
    assert found == pytest.approx(right, rel=1e-3, abs=0)


@pytest.mark.parametrize("kind", ["pfifo", "pfifo_head_drop"])
def test_a_discipline_is_solved_as_it_is_simulated(kind):
    config = {"link": LINK | {"load": "110%"}, "policy": {"discipline": {"kind": kind, "limit": 8}}}
    names = ["wait_p10", "wait_p90", "sojourn_p99.9"]
    exact, run = aqmopt.solve(config, metrics=names), aqmopt.simulate(config, metrics=names)
    for name in names:
        assert abs(exact.metrics[name] - run.metrics[name]) < 4 * run.stderr[name] < 1e-3


def test_under_tcp_the_wait_is_the_sojourn_less_one_packet(tmp_path):
    (setting := tmp_path / "setting").write_text("tc qdisc add dev eth0 root codel")
    flags = ("--rate", "12M", "--flows", 4, "--rtt", "20ms", "--packets", 50_000, "--json")
    targets = ("--target", "wait_p90 <= 50 ms", "--target", "sojourn_p90 <= 51 ms")
    found = invoke("check", setting, *flags, *targets).document
    assert found["feasible"]
    assert found["stderr"]["wait_p90"] is not None
    difference = found["metrics"]["sojourn_p90"] - found["metrics"]["wait_p90"]
    assert difference == pytest.approx(1e-3, rel=0.03, abs=0)


def test_tuning_finds_the_longest_limit_that_meets_the_target():
    config = mm1.config(30, 0.9, goal={"minimize": "loss_ratio", "targets": ["wait_p99.9 <= 20"]})
    config["policy"] = {"dropping": {"limit": {"min": 1, "max": 30}}}
    longest = max(k for k in range(1, 31) if mm1.quantile(k, 0.9, "wait_p99.9") <= 20)
    assert longest <= aqmopt.run(config).policy["dropping"]["limit"] < longest + 1


def test_a_router_is_tuned_to_a_quantile_of_the_wait():
    link = {"rate": "12M", "load": "95%", "packet_size": "1500 B", "buffer": 40}
    found = aqmopt.tune(
        **link, device="linux", qdisc="pfifo", targets=["wait_p95 <= 10 ms"]
    ).to_dict()
    assert found["feasible"]
    assert 0.008 < found["device"]["metrics"]["wait_p95"] <= 0.01


def test_the_slotted_queue_has_those_of_the_sojourn():
    demands = [{"length": n, "volume": 1, "probability": 0.5} for n in (1, 3)]
    table = {"waiting_places": 3, "volume_limit": 9, "arrival_probabilities": [0.4]}
    config = {"slotted_queue": table | {"demands": demands}}
    shares = {"sojourn_p10": 0.1, "sojourn_p80": 0.8, "sojourn_p99.9": 0.999}
    law = aqmopt.solve(config).metrics["sojourn_distribution"]
    right = {name: np.cumsum(law).searchsorted(share) for name, share in shares.items()}
    assert aqmopt.solve(config, metrics=list(shares)).metrics == right
    run = aqmopt.simulate(config, packets=300_000, metrics=list(shares))
    assert all(abs(run.metrics[name] - right[name]) <= 4 * run.stderr[name] for name in shares)
    with pytest.raises(aqmopt.InputError, match="Did you mean 'sojourn_p90'"):
        SLOTTED_METRICS.find("wait_p90")


@pytest.mark.parametrize("command", ["solve", "simulate"])
def test_the_terminal_shows_it(command, tmp_path):
    path = write_config(tmp_path, mm1.config(5, 0.5))
    assert "\n  wait_p97.5 " in invoke(command, path, "--metrics", "wait_p97.50").out
