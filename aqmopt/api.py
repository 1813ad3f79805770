"""The functions of the Python API.

`config` is the path of a .toml or .json file, the name of a shipped example, a dict with the
same keys, or an `aqmopt.Config`. Bad input raises an `InputError`, whose `key` is the dotted
key at fault. Targets that are not met raise nothing: see the result's `feasible`.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

from experiments.analysis.evaluate import load_fixed, simulate_policy, solve_policy
from experiments.config.experiment import Experiment
from experiments.config.file import example_names, example_path
from experiments.config.load import Source, load_experiment
from experiments.config.values import plain
from experiments.results.folder import ResultsFolder
from experiments.results.types import Comparison, Outcome, Simulation, Solution, Sweep, TradeOff
from experiments.running.cluster import choose_cluster
from experiments.running.runner import check_runnable, run_experiment
from optimizer.problem.problem import Method
from solvers.base.interrupts import plain_interrupts

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from pandas import DataFrame

Folder = str | os.PathLike[str]


class AqmoptWarning(UserWarning):
    """Something that the command line would print as a warning."""


@plain_interrupts()
def run(
    config: Source,
    *,
    seed: int | None = None,
    method: Method | None = None,
    out: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Outcome:
    """Run the search, comparison, trade-off or sweep that `config` describes.

    `seed` and `method` replace those of [search]. With `out`, the results folder is written
    there, and an interrupted run resumes from it; without, nothing is written. `workers` starts
    a local Dask cluster, and `scheduler` joins the one at that address.
    """
    experiment = load_experiment(config, {"search.seed": seed, "search.method": method})
    return run_loaded(experiment, out, workers, scheduler)


@plain_interrupts()
def compare(
    config: Source,
    *,
    seed: int | None = None,
    method: Method | None = None,
    out: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Comparison | TradeOff | Sweep:
    """Like `run`, with tuned tail drop among the config's candidates, or else the standard six."""
    overrides = {"search.seed": seed, "search.method": method}
    result = run_loaded(load_experiment(config, overrides, compare=True), out, workers, scheduler)
    return cast(Comparison | TradeOff | Sweep, result)


@plain_interrupts()
def solve(config: Source, *, metrics: Sequence[str] | None = None) -> Solution:
    """Return the exact metrics of the config's fixed policy: all that apply, or those named."""
    experiment = load_fixed(config, {"output.metrics": metrics})
    warn_of(experiment.warnings)
    return solve_policy(experiment, experiment.policy)


@plain_interrupts()
def simulate(
    config: Source,
    *,
    packets: int | None = None,
    seed: int | None = None,
    metrics: Sequence[str] | None = None,
) -> Simulation:
    """Estimate the metrics from `packets` arrivals (a million), or replay the link's trace."""
    experiment = load_fixed(config, {"search.seed": seed, "output.metrics": metrics})
    simulation = simulate_policy(experiment, experiment.policy, packets)
    warn_of((*experiment.warnings, *simulation.warnings))
    return simulation


@plain_interrupts()
def solve_many(
    config: Source,
    *,
    d: ArrayLike | None = None,
    q: ArrayLike | None = None,
    keep: ArrayLike | None = None,
    metrics: Sequence[str] | None = None,
) -> DataFrame:
    """Solve one policy for each row of the 2-D arrays, and return a row of metrics for each.

    `d` replaces the dropping function of the config's policy, and `q` or `keep` its renovation.
    The default metrics are the loss ratios and the moments of the queue length. An undefined
    value is NaN or, for a metric that can be infinite, infinity.
    """
    from experiments.analysis import many

    experiment = many.load_queue(config)
    warn_of(experiment.warnings)
    given = {"d": d, "q": q, "keep": keep}
    tables = {key: table for key, table in given.items() if table is not None}
    return many.solve_many(experiment, tables, metrics)


def examples() -> dict[str, Path]:
    """Return the file of each shipped example, by its name."""
    return {name: example_path(name) for name in example_names()}


def run_loaded(
    experiment: Experiment, out: Folder | None, workers: int | None, scheduler: str | None
) -> Outcome:
    cluster = choose_cluster(plain(workers), scheduler)
    warn_of((*experiment.warnings, *check_runnable(experiment)), depth=5)
    if out is None:
        return run_experiment(experiment, cluster=cluster)
    with ResultsFolder(Path(out), experiment) as folder:
        result = run_experiment(experiment, folder, cluster)
    warn_of(folder.notes(), depth=5)
    return result


def warn_of(texts: Iterable[str], depth: int = 4) -> None:
    for text in texts:
        warnings.warn(text, AqmoptWarning, stacklevel=depth)
