"""The page on RED and renovation says what the shipped study gives today."""

import re
import tomllib

import pytest

import aqmopt
from tests.support import ROOT

PAGE = ROOT / "docs" / "red-vs-renovation.md"


@pytest.mark.slow
@pytest.mark.parametrize(("traffic", "table"), [(0, 0), (1, 1), (0, 2)])
def test_a_row_of_each_table(traffic, table):
    config = tomllib.loads(aqmopt.examples()["load-study"].read_text("utf-8"))
    sweep = config.pop("sweep")
    config["queue"] |= {"arrivals": sweep["queue.arrivals"][traffic], "load": 1.1}
    config["goal"]["minimize"] = sweep["goal.minimize"][table]
    start = f"| {('Poisson', 'Bursty')[traffic]} | 1.1 |"
    row = [line for line in PAGE.read_text("utf-8").splitlines() if line.startswith(start)][table]
    printed = [float(re.search(r"[\d.]+", cell)[0]) for cell in row.split("|")[4:-1]]
    runs = aqmopt.run(config).candidates.values()
    assert all(run.feasible for run in runs)
    # The search's 0.1%, and the rounding to four digits.
    assert [run.objective for run in runs] == pytest.approx(printed, rel=1.5e-3)
