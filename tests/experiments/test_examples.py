"""The shipped examples reach the figures of the papers and the known optima."""

import re

import pytest

import aqmopt
from experiments.config.file import example_summary
from tests.support.commands import invoke, skip_report
from tests.support.reference import load_cases

PUBLISHED = {case["name"]: case for case in load_cases("published")}
OPTIMA = {case["name"]: case["best_known"] for case in load_cases("optima")}


@pytest.mark.parametrize(("name", "path"), aqmopt.examples().items(), ids=list(aqmopt.examples()))
def test_an_example_is_plain_text_that_opens_with_a_sentence(name, path):
    assert path.read_text("utf-8").isascii()  # So that `examples NAME > file` works anywhere.
    assert re.fullmatch(r"[A-Z].{20,100}\.", example_summary(name))


@pytest.mark.parametrize(("table", "columns"), [(1, 2), (2, 3), (3, 3)])
def test_kempa_and_marjasz(table, columns):
    points = aqmopt.run(f"kempa-marjasz-table-{table}").points
    assert len(points) == columns
    for column, point in enumerate(points, start=1):
        case = PUBLISHED[f"kempa-marjasz-table-{table}-column-{column}"]
        ((name, printed),) = case["printed"].items()
        assert point.metrics[name] == pytest.approx(printed, rel=case["rtol"], abs=case["atol"])


def test_a_papers_table_is_printed_as_one(tmp_path, monkeypatch):
    skip_report(monkeypatch)
    text = invoke("run", "kempa-marjasz-table-2", "--out", tmp_path).out
    assert re.search(r"\n +0 +0\.188577 +1\.14968 +5\.1784\n", text)
    assert "mean_time_to_overflow_from[14]" in (tmp_path / "results.csv").read_text()


def test_zhernovyi_tables_1_and_2():
    metrics, case = aqmopt.solve("zhernovyi-tables-1-2").metrics, PUBLISHED["zhernovyi-tables-1-2"]
    for name, printed in case["printed"].items():
        reached = metrics[name][: len(printed)] if isinstance(printed, list) else metrics[name]
        assert reached == pytest.approx(printed, rel=0, abs=case["atol"][name])
    assert {name: metrics[name] for name in case["exact"]} == pytest.approx(case["exact"], rel=1e-7)


def test_zhernovyi_tables_3_and_4():
    reached = {}
    for point in aqmopt.run("zhernovyi-table-3").points + aqmopt.run("zhernovyi-table-4").points:
        step = point.policy["dropping"]
        when = step["decided"].rpartition("_")[2]
        name = f"zhernovyi-h{step['threshold']}-beta{round(1 - step['p'], 9):g}-{when}"
        reached[name] = point.metrics["mean_queue_length"]
    assert reached.keys() == {name for name in PUBLISHED if name.startswith("zhernovyi-h")}
    for name, length in reached.items():
        case = PUBLISHED[name]
        assert length == pytest.approx(case["exact"]["mean_queue_length"], rel=1e-7)
        assert length == pytest.approx(case["printed"]["mean_queue_length"], rel=case["rtol"])


@pytest.mark.parametrize(
    ("example", "problem"),
    [
        ("n-policy", "n-policy-power"),
        pytest.param("vacation-rate", "vacation-rate-power", marks=pytest.mark.slow),
        pytest.param("dropping-table", "md1-short-loss-runs", marks=pytest.mark.slow),
        pytest.param("three-loads", "three-loads", marks=pytest.mark.slow),
    ],
)
def test_an_example_reaches_the_known_optimum(example, problem):
    result = aqmopt.run(example)
    assert result.feasible
    assert result.objective <= OPTIMA[problem] * 1.001


@pytest.mark.slow
def test_red_against_renovation():
    comparison = aqmopt.run("red-vs-renovation")
    assert comparison.winners == ("tail_drop", "red")
    for option in (1, 2):
        reached = comparison.candidates[f"renovation_{option}"].objective
        assert reached == pytest.approx(OPTIMA[f"md1-renovation-{option}"], rel=1e-3)


@pytest.mark.slow
def test_the_vacation_rate_lands_on_the_time_to_overflow():
    result = aqmopt.run("time-to-overflow")
    assert result.metrics["mean_time_to_overflow"] == pytest.approx(1, rel=1e-4)
    # Kempa and Marjasz's Table 2 has 0.19 at the first of these rates, and 1.15 at the second.
    assert 100e3 < result.policy["idle"]["vacation"]["rate"] < 150e3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Too few events")  # Losses are rare here; power is not.
def test_the_sensor_node_beats_a_grid_and_agrees_with_the_simulator():
    result = aqmopt.run("sensor-node")
    config = {"queue": result.experiment.document["queue"], "policy": result.policy}
    rates = [0.1 * 50 ** (step / 11) for step in range(12)]
    sweep = {"policy.idle.threshold": list(range(1, 16)), "policy.idle.vacation.rate": rates}
    output = {"metrics": ["mean_power", "loss_ratio", "mean_sojourn"]}
    grid = aqmopt.run(config | {"sweep": sweep, "output": output}).to_frame()
    allowed = grid.query("loss_ratio <= 1e-4 and mean_sojourn <= 2")
    assert result.feasible
    assert result.objective <= allowed["mean_power"].min() * (1 + 1e-9)
    estimate = aqmopt.simulate(config, packets=2_000_000, metrics=["mean_power"])
    assert (
        abs(estimate.metrics["mean_power"] - result.objective) < 4 * estimate.stderr["mean_power"]
    )


@pytest.mark.slow
def test_the_slotted_example_meets_its_target():
    assert aqmopt.run("slotted-queue").metrics["loss_ratio"] <= 0.05
