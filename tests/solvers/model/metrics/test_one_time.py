"""A transient at one time, such as no_overflow_by(100), against matrix exponentials."""

import pytest

import aqmopt
from experiments.analysis.cross_check import cross_check
from experiments.results.cases import case_of
from experiments.text.targets import format_target, parse_metric_names, parse_target
from solvers.model.metrics.base import METRICS
from tests.support import mm1

pytestmark = pytest.mark.filterwarnings("ignore::aqmopt.AqmoptWarning")
LINK = {"rate": "12M", "packet_size": "1500 B", "buffer": 7, "load": "90%"}  # 1 ms a packet.


def test_a_time_has_one_spelling():
    texts = ["No overflow by (1e2), no_overflow_by(100.0) loss_ratio", "no_overflow_by( 100 )"]
    assert parse_metric_names(texts, METRICS) == ("no_overflow_by(100)", "loss_ratio")
    target = parse_target("no_overflow_by(50 ms) >= 99%", seconds=True)
    assert (target.metric, target.bound) == ("no_overflow_by(0.05)", 0.99)
    assert format_target(target, seconds=True) == "no_overflow_by(50 ms) >= 99%"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("no_overflow_by", r"write, say, no_overflow_by\(100\)"),
        ("busy_period_exceeds", r"write, say, busy_period_exceeds\(100\)"),
        ("no_overflow_by(5 ms)", r"only a \[link\] has times in seconds"),
        ("no_overflow_by(10, 20)", "cannot read"),
        *((f"no_overflow_by({each})", "takes one time") for each in ("", "t", "-1", "inf", "1e31")),
    ],
)
def test_what_is_not_one_time_is_refused(name, message):
    with pytest.raises(aqmopt.InputError, match=message):
        parse_target(f"{name} >= 0.99", seconds=False)


@pytest.mark.parametrize("transient", [None, {"initial": 5}, {"initial": 2, "times": [1, 7]}])
def test_every_engine_gives_the_matrix_exponential(transient):
    config = mm1.config(8, 0.9, **({"transient": transient} if transient else {}))
    initial = (transient or {}).get("initial", 0)
    right = {f"no_overflow_by({t})": mm1.no_overflow_by(8, 0.9, t, initial) for t in (0, 12.5, 60)}
    right["busy_period_exceeds(4)"] = mm1.busy_period_exceeds(8, 0.9, 4)
    names = list(right)
    assert aqmopt.solve(config, metrics=names).metrics == pytest.approx(right, rel=0, abs=1e-7)
    row = aqmopt.solve_many(config, d=[[0.0]], metrics=names).iloc[0].to_dict()
    assert row == pytest.approx(right, rel=0, abs=1e-7)
    run = aqmopt.simulate(config, packets=200_000, metrics=names)
    assert all(
        abs(run.metrics[name] - right[name]) <= 4 * run.stderr[name] < 0.06 for name in right
    )


def test_a_busy_period_of_an_infinite_buffer():
    (found,) = aqmopt.solve(
        mm1.config("inf", 0.7), metrics=["busy_period_exceeds(9)"]
    ).metrics.values()
    assert found == pytest.approx(mm1.busy_period_exceeds(100, 0.7, 9), rel=0, abs=1e-7)


@pytest.mark.parametrize(
    ("config", "chance"),
    [
        (mm1.config("inf", 0.5), 1),
        (mm1.config(8, 0.9, policy={"dropping": {"limit": 5}}), 1),
        (mm1.config(8, 0.9, transient={"initial": 8}), 0),
    ],
)
def test_what_the_model_settles_has_no_error(config, chance):
    names = ["no_overflow_by(1000000)"]
    run = aqmopt.simulate(config, packets=5000, metrics=names)
    assert (run.metrics, run.stderr) == ({names[0]: chance}, {names[0]: 0})
    assert aqmopt.solve(config, metrics=names).metrics == pytest.approx(run.metrics, abs=1e-7)


def test_a_time_too_far_to_replicate_says_how_many_packets_it_takes():
    with pytest.raises(aqmopt.InputError, match="takes 9,010,000 packets"):
        aqmopt.simulate(mm1.config(8, 0.9), packets=5000, metrics=["no_overflow_by(1e5)"])


def test_a_link_counts_in_seconds():
    service = {"dist": "deterministic", "mean": 1}
    queue = {"capacity": 8, "arrivals": {"rate": 0.9}, "service": service}
    in_packets = aqmopt.simulate({"queue": queue}, packets=400_000, metrics=["no_overflow_by(50)"])
    found = aqmopt.solve({"link": LINK}, metrics=["no_overflow_by(50 ms)"]).metrics
    difference = found["no_overflow_by(0.05)"] - in_packets.metrics["no_overflow_by(50)"]
    assert abs(difference) < 4 * in_packets.stderr["no_overflow_by(50)"]


def test_a_remote_overflow_is_neglected_only_where_its_mean_time_allows():
    """The time to a rare overflow is exponential. Fixed services take the bound's shortcut."""
    config = mm1.config(24, 0.5)
    config["queue"]["service"] = {"dist": "deterministic", "mean": 1}
    names = ["mean_time_to_overflow", "no_overflow_by(50)", "no_overflow_by(1e9)"]
    mean, soon, late = aqmopt.solve(config, metrics=names).metrics.values()
    assert (soon, late) == pytest.approx((1 - 50 / mean, 1 - 1e9 / mean), rel=0, abs=1e-7)
    assert late < 1 - 1e-5


def test_tcp_flows_cannot_measure_it():
    flows = {"rate": "12M", "flows": 3, "rtt": "20ms", "packets": 2000}
    with pytest.raises(aqmopt.InputError, match=r"no_overflow_by\(1\) cannot be measured"):
        aqmopt.check("tc qdisc add dev e root pfifo", targets=["no_overflow_by(1s)>=9%"], **flows)


def test_a_search_meets_it_from_the_initial_state_and_the_simulator_confirms_that():
    goal = {"minimize": "loss_ratio", "targets": ["no_overflow_by(20) >= 90%"]}
    policy = {"dropping": {"limit": {"min": 1, "max": 8}}}
    result = aqmopt.run(mm1.config(8, 0.9, goal=goal, policy=policy, transient={"initial": 6}))
    assert 7 < result.policy["dropping"]["limit"] < 8
    assert result.metrics["no_overflow_by(20)"] == pytest.approx(0.9, abs=1e-5)
    case = case_of("", 0, result)
    assert cross_check(case, ["no_overflow_by(20)"]).findings == {"no_overflow_by(20)": "agrees"}
