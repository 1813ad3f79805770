"""Show how the time and memory of one exact solve grow with the capacity.

    python benchmarks/scaling.py

Each size runs in a fresh process, so that the rise of its peak memory can be read.
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from timing import md1, one_core, print_table, shown

from solvers.exact.solve import solve
from solvers.model.build import build_policy, build_queue

METRICS = ["loss_ratio", "mean_queue_length", "utilization"]
SIZES = {
    "RED": (100, 1_000, 10_000, 100_000, 1_000_000),
    "RED, Pareto service": (100, 1_000, 10_000, 100_000),
    "RED, N-policy": (100, 1_000, 10_000, 100_000, 1_000_000),
    "RED, 8 phases": (200, 2_000, 20_000),
    "Renovation of any number": (250, 500, 1_000, 2_000),
}


def config(name: str, capacity: int) -> tuple[dict[str, Any], dict[str, Any]]:
    queue = md1(capacity)["queue"]
    red = {"kind": "red", "min_th": 0, "max_th": capacity, "max_p": 0.1}
    policy: dict[str, Any] = {"dropping": red}
    if "Pareto" in name:
        queue["service"] = {"dist": "pareto", "mean": 1.0, "shape": 2.5}
    if "N-policy" in name:
        policy["idle"] = {"kind": "n_policy", "threshold": 5}
    if "phases" in name:
        switching = 0.01 * (np.ones((8, 8)) - 8 * np.eye(8))
        queue["arrivals"] = {
            "rates": np.linspace(0.2, 2, 8).tolist(),
            "switching": switching.tolist(),
        }
    if "Renovation" in name:
        policy = {"renovation": {"q": [0.999, *[0.001 / (capacity - 1)] * (capacity - 1)]}}
    return queue, policy


def measure(name: str, capacity: int) -> tuple[float, float]:
    """Return seconds and added peak megabytes, after a small solve has loaded the kernels."""
    for size in (20, capacity):
        queue, policy = config(name, size)
        before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
        found = solve(build_queue(queue), build_policy(policy), METRICS)
    seconds = time.process_time() - start
    np.testing.assert_allclose(found["utilization"], 1.1 * (1 - found["loss_ratio"]), rtol=1e-9)
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def main() -> None:
    rows = []
    with one_core(), ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name, sizes in SIZES.items():
            for size in sizes:
                seconds, megabytes = pool.submit(measure, name, size).result()
                rows.append(
                    [
                        name,
                        f"{size:,}",
                        shown(seconds),
                        shown(seconds / size),
                        f"{megabytes:.0f} MB",
                    ]
                )
    print_table(["Model", "K", "Time", "Per level", "Added memory"], rows)


if __name__ == "__main__":
    main()
