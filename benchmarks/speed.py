"""Time `solve_many` against SciPy's expm and a dense solve, and time the commands.

    python benchmarks/speed.py

The queue is M/D/1/K at load 1.1. The run fails if the answers differ or a ratio misses its aim.
"""

import os
import subprocess
import sys
from functools import partial

import numpy as np
from scipy.linalg import expm
from timing import best_time, md1, one_core, print_table, shown

import aqmopt
from solvers.base.arrays import FloatArray
from solvers.model.families.red import Red

LOAD, POLICIES, BASELINE_POLICIES = 1.1, 4096, 16
CASES = (("d", 50, 80), ("d", 200, 250), ("q", 50, 15))  # With the ratio that each must reach.


def dense_solve(capacity: int, key: str, table: FloatArray) -> tuple[float, float]:
    """Return the loss ratio and the mean number in the system, from the chain at service starts."""
    drop = table if key == "d" else np.zeros(capacity)
    rates = LOAD * (1 - drop)
    ends = expm(np.diag(np.append(-rates[1:], 0)) + np.diag(rates[1:], 1))  # Levels 1 to K.
    if key == "q":  # Option 1: a draw that is too large leaves the newest packet.
        gaps = np.subtract.outer(np.arange(capacity), np.arange(capacity))
        renovation = np.where(gaps >= 0, table[gaps], 0)
        renovation[:, :2] = 0
        renovation[1:, 1], renovation[0, 0] = 1 - renovation[1:].sum(axis=1), 1
        left = ends @ renovation
    else:
        left = ends
    moves = np.column_stack([left[:, 0] + left[:, 1], left[:, 2:], np.zeros(capacity)])
    system = moves.T - np.eye(capacity)
    system[-1] = 1
    starts = np.linalg.solve(system, np.arange(capacity) == capacity - 1)
    rises = np.cumsum(starts - starts @ ends)[:-1]
    time = np.append(starts @ left[:, 0], rises) / np.where(rates > 0, rates, np.inf)
    time[np.append(rates, 0).argmin() :] = 0
    time = np.append(time, 0)
    time[np.append(rates, 0).argmin()] = 1 - time[1:].sum()
    return 1 - 1 / (LOAD * time.sum()), time @ np.arange(capacity + 1) / time.sum()


def policies(key: str, capacity: int, count: int) -> FloatArray:
    """Return RED curves that stay open up to the capacity, or renovation laws with full support."""
    random = np.random.default_rng(0)
    if key == "q":
        return random.dirichlet(np.append(10.0 * capacity, np.ones(capacity - 1)), count)
    low, peak = random.uniform(0, capacity / 2, count), random.uniform(0.05, 0.9, count)
    settings = zip(low, peak, strict=True)
    return Red.tables([Red(min_th=a, max_th=capacity, max_p=p) for a, p in settings], capacity)


def against_baseline() -> bool:
    rows, met = [], True
    for key, capacity, aim in CASES:
        tables = policies(key, capacity, POLICIES)
        ours, frame = best_time(partial(aqmopt.solve_many, md1(capacity), **{key: tables}))
        few = tables[:BASELINE_POLICIES]
        dense, expected = best_time(
            lambda few=few, key=key, size=capacity: [dense_solve(size, key, row) for row in few]
        )
        found = frame[["loss_ratio", "mean_in_system"]][:BASELINE_POLICIES]
        np.testing.assert_allclose(found, expected, rtol=1e-8)
        ours, dense = ours / POLICIES, dense / BASELINE_POLICIES
        name = f"{'Dropping' if key == 'd' else 'Renovation'}, K = {capacity}"
        rows.append([name, shown(dense), shown(ours), f"{dense / ours:,.0f} ×", f"{aim} ×"])
        met &= dense / ours >= aim
    print_table(["Per policy", "expm and dense solve", "`solve_many`", "Ratio", "Aim"], rows)
    return met


def on_every_core() -> None:
    work = partial(aqmopt.solve_many, md1(200), d=policies("d", 200, 8 * POLICIES))
    with one_core():
        alone = best_time(work)[0]
    cores = len(os.sched_getaffinity(0))
    print(f"A large batch on {cores} cores: {alone / best_time(work)[0]:.2f} × one core.\n")


def inversions() -> None:
    """Kempa and Marjasz's timing example: the chance of no overflow by one time, at K = 15."""
    vacation = {"dist": "exponential", "rate": 6e5}
    config = md1(15, 2.5e5) | {
        "policy": {"idle": {"kind": "multiple_vacation", "vacation": vacation}}
    }
    config["queue"]["service"] = {"dist": "exponential", "rate": 3e5}
    times, rows = np.linspace(2e-5, 2e-3, 100).tolist(), []
    for inversion in ("abate_choudhury_whitt", "gaver_stehfest"):
        config["transient"] = {"initial": 7, "times": times, "inversion": inversion}
        names = ["no_overflow_by", "inversion_error"]
        seconds, result = best_time(partial(aqmopt.solve, config, metrics=names))
        error = max(result.to_dict()["metrics"]["inversion_error"])
        rows.append([f"`{inversion}`", shown(seconds / len(times)), f"{error:.0e}"])
    print_table(["Inversion", "Per time", "Largest error estimate"], rows)


def commands() -> None:
    rows = []
    for arguments in (["--help"], ["solve", "fixed-red"]):
        run = partial(subprocess.run, [sys.executable, "-m", "aqmopt", *arguments], check=True)
        seconds = best_time(partial(run, stdout=subprocess.DEVNULL))[0]
        rows.append([f"`aqmopt {' '.join(arguments)}`", shown(seconds)])
    print_table(["Command", "Time, warm"], rows)


def main() -> None:
    with one_core():
        met = against_baseline()
        inversions()
        commands()
    on_every_core()
    sys.exit(0 if met else "A ratio missed its aim.")


if __name__ == "__main__":
    main()
