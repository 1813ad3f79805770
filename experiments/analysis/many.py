"""Solve many policies that differ only in one table: the fast path behind `solve_many`."""

import json
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pandas import DataFrame, Index

from experiments.config.candidates import dropping_manner
from experiments.config.experiment import Experiment
from experiments.config.load import Source, load_experiment
from experiments.config.templates import require_fixed
from experiments.config.values import folded, plain
from experiments.text.targets import parse_metric, split_names
from solvers.base.arrays import FloatArray
from solvers.base.errors import InputError, within
from solvers.exact.batch import solve_batch
from solvers.model.build import build_policy
from solvers.model.metrics.base import METRICS, refuse_tcp_metrics, usual_metrics
from solvers.model.metrics.settings import is_setting

GIVE_A_VALUE = "Give a value; only the arrays vary from row to row."
USUAL = tuple(usual_metrics(METRICS, "solve_many"))


def load_queue(source: Source) -> Experiment:
    """Return the experiment. A loop that passes the same dict each time has it checked once."""
    entries = plain(source)
    if isinstance(entries, dict) and "link" not in map(folded, entries):  # A trace may change.
        return _load_text(json.dumps(entries))
    return load_experiment(source, with_sweep=False)


@lru_cache(maxsize=16)
def _load_text(text: str) -> Experiment:
    return load_experiment(json.loads(text), with_sweep=False)


def solve_many(
    experiment: Experiment, tables: dict[str, ArrayLike], metrics: Sequence[str] | None
) -> DataFrame:
    """Return a row of scalar metrics for each row of the arrays `d`, `q` or `keep` in `tables`."""
    if experiment.queue is None:
        raise InputError("has no dropping or renovation to vary. Use a [queue].", "slotted_queue")
    require_fixed(experiment.queue_ranges, "queue", GIVE_A_VALUE)
    experiment.judge.require_solver()
    if "discipline" in experiment.policy:
        raise InputError("has no table to vary. Remove it, or use [sweep].", "policy.discipline")
    if not tables:
        raise InputError("there is nothing to solve. Give d, q or keep, with a row per policy.")
    arrays = {key: _as_rows(key, table) for key, table in tables.items()}
    wanted = (metrics,) if isinstance(metrics, str) else tuple(() if metrics is None else metrics)
    names = _names(wanted, seconds=experiment.link is not None)
    rest = _other_parts(dict(experiment.policy), arrays)
    require_fixed(rest, "policy", GIVE_A_VALUE)
    policy = build_policy(rest)
    if not any(map(len, arrays.values())):
        return DataFrame(np.empty((0, len(names))), columns=names)
    start = experiment.transient
    solved = solve_batch(
        experiment.queue, policy, names, transient=start, undefined=np.nan, **arrays
    )
    values = np.array([solved[name] for name in names])
    for column, name in zip(values, names, strict=True):
        if not (METRICS[name].unbounded or METRICS[name].formula):  # Then +inf is undefined.
            column[np.isinf(column)] = np.nan
    return DataFrame(values.T, columns=_columns(names).copy(), copy=False)


def _names(wanted: tuple[str, ...], *, seconds: bool) -> tuple[str, ...]:
    if not wanted:
        return USUAL
    typed = (name for text in wanted for name in split_names(str(text), ","))
    read = partial(parse_metric, seconds=seconds)
    names = tuple(dict.fromkeys(within("metrics", read, name).name for name in typed))
    refuse_tcp_metrics(names, "metrics")
    for name in filter(is_setting, names):
        raise InputError(
            f"{name} is a number of the config, not a figure. Leave it out.", "metrics"
        )
    return names


@lru_cache(maxsize=16)
def _columns(names: tuple[str, ...]) -> Index:
    """An index costs pandas as much as 20 solves."""
    return Index(names)


def _other_parts(policy: dict[str, Any], arrays: dict[str, FloatArray]) -> dict[str, Any]:
    """Return the policy with a neutral table in each place that an array fills."""
    if "d" in arrays:
        policy["dropping"] = dropping_manner(policy)
    if "q" in arrays:
        policy["renovation"] = {"q": [1.0], "option": policy.get("renovation", {}).get("option", 1)}
    if "keep" in arrays:
        policy["renovation"] = {"keep": [0.0]}
    return policy


def _as_rows(key: str, table: ArrayLike) -> FloatArray:
    """Return the table as a 2-D array of doubles. The solver checks the entries."""
    try:
        array = np.asarray(table)
        if array.dtype.kind not in "biufO":
            raise ValueError(f"its entries are of type {array.dtype}")
        rows = np.ascontiguousarray(array, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"must hold real numbers in rows of one length: {error}", key) from None
    if rows.ndim != 2 or rows.shape[1] == 0:
        raise InputError(
            f"must be 2-D, with a row for each policy, got the shape {array.shape}. "
            f"For a single policy, pass [{key}].",
            key,
        )
    return rows
