"""Time the exact solver against LINE, and the simulator against Ciw, on M/D/1/K at load 1.1.

    python -m venv PEERS && PEERS/bin/pip install line-solver ciw
    python benchmarks/peers.py PEERS/bin/python

The peers run in their own environment, because their requirements differ from aqmopt's.
"""

import json
import subprocess
import sys
from functools import partial

import numpy as np
from timing import best_time, md1, one_core, print_table, shown

import aqmopt

LINE = """
import json, sys, time
from line_solver.api.qsys.mapg1k import qsys_mapg1k
times = []
for _ in range(3):
    start = time.perf_counter()
    found = qsys_mapg1k([[-1.1]], [[1.1]], {"type": "det", "d": 1.0}, int(sys.argv[1]))
    times.append(time.perf_counter() - start)
print(json.dumps([min(times), found["lossProbability"], found["meanQueueLength"]]))
"""
CIW = """
import json, sys, time
import ciw
network = ciw.create_network(
    arrival_distributions=[ciw.dists.Exponential(1.1)],
    service_distributions=[ciw.dists.Deterministic(1.0)],
    number_of_servers=[1],
    queue_capacities=[19],
)
ciw.seed(0)
simulation, start = ciw.Simulation(network), time.perf_counter()
simulation.simulate_until_max_customers(int(sys.argv[1]), method="Arrive")
seconds = time.perf_counter() - start
lost = sum(record.record_type == "rejection" for record in simulation.get_all_records())
print(json.dumps([seconds, lost / int(sys.argv[1])]))
"""
CIW_PACKETS, OUR_PACKETS = 200_000, 20_000_000


def in_peer(python: str, program: str, size: int) -> list[float]:
    done = subprocess.run([python, "-c", program, str(size)], check=True, capture_output=True)
    return json.loads(done.stdout.splitlines()[-1])


def main(python: str) -> None:
    rows, names = [], ["loss_ratio", "mean_in_system"]
    for capacity in (50, 200, 1000):
        theirs, *expected = in_peer(python, LINE, capacity)
        ours, result = best_time(partial(aqmopt.solve, md1(capacity), metrics=names))
        found = result.to_dict()["metrics"]
        np.testing.assert_allclose([found[name] for name in names], expected, rtol=1e-6)
        rows.append([capacity, shown(theirs), shown(ours), f"{theirs / ours:,.0f} ×"])
    print_table(["K", "LINE's `qsys_mapg1k`", "`aqmopt.solve`", "Ratio"], rows)

    theirs, their_loss = in_peer(python, CIW, CIW_PACKETS)
    ours, result = best_time(partial(aqmopt.simulate, md1(20), packets=OUR_PACKETS), repeats=2)
    document = result.to_dict()
    error = document["stderr"]["loss_ratio"] * (OUR_PACKETS / CIW_PACKETS) ** 0.5
    np.testing.assert_allclose(their_loss, document["metrics"]["loss_ratio"], atol=4 * error)
    theirs, ours = CIW_PACKETS / theirs, OUR_PACKETS / ours
    row = [f"{theirs:,.0f}", f"{ours:,.0f}", f"{ours / theirs:,.0f} ×"]
    print_table(["Ciw, packets a second", "`aqmopt.simulate`", "Ratio"], [row])


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with one_core():
        main(sys.argv[1])
