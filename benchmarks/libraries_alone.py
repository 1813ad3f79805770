"""Compare aqmopt's search with pyswarms alone and Optuna alone on the reference problems.

    python benchmarks/libraries_alone.py [--seeds N] [NAME ...]

Alone, each library searches the raw box of the parameters, with a penalty on missed targets. All
use the same solver. A cell gives the worst gap to the best known objective among the seeds that
met the targets, how many did, and the mean CPU time.
"""

import argparse
import contextlib
import json
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import optuna
from timing import one_core

from experiments.config.load import load_experiment
from optimizer.problem.problem import Method, QueueProblem, SearchSettings
from optimizer.readers.batches import build_reader
from optimizer.search import search
from optimizer.stages.swarm import CONSTRICTION
from solvers.base.arrays import FloatArray

CASES = Path(__file__).resolve().parents[1] / "tests" / "data" / "optima.json"
PENALTY = 1e3  # Per unit of relative miss.
PARTICLES, STEPS, TRIALS = 64, 500, 200
Searcher = Callable[[QueueProblem, int], float | None]  # The objective, if the targets are met.


class RawBox:
    """The penalised cost over the unit cube. It remembers the best point that met the targets."""

    def __init__(self, problem: QueueProblem) -> None:
        self.reader = build_reader(problem, 0, problem.capacity or 0)
        self.size = self.reader.space.size
        self.best: float | None = None

    def __call__(self, points: FloatArray) -> FloatArray:
        readings, valid = self.reader.read(points)
        found = self.reader.scorer.score(points, readings, valid)
        for cost in (each.cost for each in found if each.feasible):
            self.best = cost if self.best is None else min(self.best, cost)
        misses = np.maximum(-self.reader.scorer.margins(readings), 0).sum(axis=1)
        penalised = [each.cost for each in found] + PENALTY * misses
        costs: FloatArray = np.nan_to_num(penalised, nan=1e12, posinf=1e12)
        return costs


def with_aqmopt(method: Method, problem: QueueProblem, seed: int) -> float | None:
    result = search(problem, SearchSettings(method=method, seed=seed))
    return result.objective if result.feasible else None


def with_pyswarms(problem: QueueProblem, seed: int) -> float | None:
    from pyswarms.single import GlobalBestPSO  # Importing it writes report.log.

    box = RawBox(problem)
    np.random.seed(seed)  # noqa: NPY002 (pyswarms has no other seed)
    bounds = np.zeros(box.size), np.ones(box.size)
    swarm = GlobalBestPSO(PARTICLES, box.size, CONSTRICTION, bounds, bh_strategy="intermediate")
    swarm.optimize(box, STEPS, verbose=False)
    return box.best


def with_optuna(problem: QueueProblem, seed: int) -> float | None:
    box = RawBox(problem)

    def cost(trial: optuna.Trial) -> float:
        point = [trial.suggest_float(f"u{index}", 0, 1) for index in range(box.size)]
        return float(box(np.array([point]))[0])

    optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed)).optimize(cost, TRIALS)
    return box.best


SEARCHERS: dict[str, Searcher] = {
    "`auto`": partial(with_aqmopt, "auto"),
    "`pso`": partial(with_aqmopt, "pso"),
    "`optuna`": partial(with_aqmopt, "optuna"),
    "pyswarms alone": with_pyswarms,
    "Optuna alone": with_optuna,
}


def cell(searcher: Searcher, problem: QueueProblem, best_known: float, seeds: int) -> str:
    start = time.process_time()
    found = [value for seed in range(seeds) if (value := searcher(problem, seed)) is not None]
    seconds = (time.process_time() - start) / seeds
    gap = f"{round(max(found) / best_known - 1, 5) + 0.0:.3%}" if found else "none"
    return f"{gap}, {len(found)}/{seeds}, {seconds:.1f} s"


def main() -> None:
    cases = {case["name"]: case for case in json.loads(CASES.read_text("utf-8"))}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(cases)}")
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    print(f"| Problem | {' | '.join(SEARCHERS)} |\n|---|{'---|' * len(SEARCHERS)}")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for number, name in enumerate(arguments.names or cases):
            experiment = load_experiment(cases[name]["config"])
            problem = experiment.problem(experiment.policy)
            assert isinstance(problem, QueueProblem)
            if number == 0:  # Imports and compilation are not the search's time.
                with_aqmopt("pso", problem, 0)
            best_known = cases[name]["best_known"]
            cells = [
                cell(each, problem, best_known, arguments.seeds) for each in SEARCHERS.values()
            ]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    with one_core():
        main()
