"""Scalar metrics of many policies on one queue, given as rows of arrays."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from solvers.base.arrays import FloatArray, repeat_last
from solvers.base.checks import SUM_TOLERANCE
from solvers.base.errors import InputError, ModelError
from solvers.base.threads import in_threads, usable_cores
from solvers.chain.removal import adaptive_removals, policy_removals, random_removals
from solvers.exact.infinite import any_solution
from solvers.model.families.base import Tabulated
from solvers.model.limits import require_queue_size
from solvers.model.metrics.base import METRICS, RUN_COMPUTATIONS, basic_metrics
from solvers.model.metrics.derived import derive
from solvers.model.policy import AdaptiveRenovation, Option, Policy, Renovation
from solvers.model.queue import Queue, Transient
from solvers.model.totals import Totals
from solvers.vector.lanes import LANES
from solvers.vector.solve import fast_metrics, vector_totals

Rows = dict[str, FloatArray]  # Any of d, q and keep.
BLOCK_NUMBERS = 32_768  # Table entries in one block of policies, so that it stays in cache.


def solve_batch(
    queue: Queue,
    policy: Policy,
    metrics: Sequence[str],
    *,
    d: FloatArray | None = None,
    q: FloatArray | None = None,
    keep: FloatArray | None = None,
    transient: Transient | None = None,
    undefined: float = np.inf,
) -> dict[str, FloatArray]:
    """Return `metrics` for each row of `d`, `q` or `keep`, which replace that part of `policy`.

    An undefined or infinite value is +inf, but a derived metric that is undefined is `undefined`.
    Large batches use every core.
    """
    for name in metrics:
        if not METRICS.find(name).scalar:
            raise InputError(f"{name} is a list, and a batch gives only scalars. Use `solve`.")
    require_queue_size(queue)
    policy = policy.in_buffer(queue.capacity)
    rows = {key: part for key, part in (("d", d), ("q", q), ("keep", keep)) if part is not None}
    count = _checked_count(rows)
    capacity = queue.capacity or 1
    if q is None and keep is None:
        width = policy_removals(policy.renovation, capacity).slots.shape[1]
    else:
        width = capacity if q is None else min(q.shape[1], capacity)
    derived = [name for name in metrics if METRICS[name].formula]
    basic, inputs = basic_metrics(metrics), basic_metrics(derived)
    fast = fast_metrics(queue, policy, basic, width=width)
    slow = [name for name in basic if name not in fast]

    def solve_block(block: slice) -> dict[str, FloatArray]:
        parts, size = {key: part[block] for key, part in rows.items()}, len(range(count)[block])
        values: dict[str, FloatArray] = {}
        by_row: dict[str, list[Any]] = {name: [] for name in slow}
        if fast:
            totals = _totals_together(queue, policy, parts, fast)
            values = {name: _column(name, totals, queue) for name in fast}
            by_row |= {
                name: _defined(name, values[name], totals) for name in fast if name in inputs
            }
        for row in range(size if slow else 0):
            solution = any_solution(
                queue, _one_policy(policy, parts, row), slow, transient or Transient()
            )
            for name in slow:
                by_row[name].append(solution.value(name))
        values |= {name: _filled(by_row[name], np.inf) for name in slow if name in metrics}
        if derived:
            each_row = [{name: by_row[name][row] for name in inputs} for row in range(size)]
            for name in derived:
                values[name] = _filled([derive(name, each) for each in each_row], undefined)
        return {name: values[name] for name in metrics}

    numbers = capacity * (1 if keep is None else 1 + width // 8)  # Of one policy.
    size = LANES * (4 if slow else max(BLOCK_NUMBERS // numbers // LANES, 1))
    solved = _over_cores(solve_block, [slice(row, row + size) for row in range(0, count, size)])
    return {name: np.concatenate([block[name] for block in solved]) for name in metrics}


def _option(policy: Policy) -> Option:
    return policy.renovation.option if isinstance(policy.renovation, Renovation) else 1


def _totals_together(queue: Queue, policy: Policy, rows: Rows, metrics: Sequence[str]) -> Totals:
    capacity = queue.capacity
    assert capacity is not None
    if "q" in rows:
        removals = random_removals(rows["q"], _option(policy), capacity)
    elif "keep" in rows:
        removals = adaptive_removals(rows["keep"], capacity)
    else:
        removals = policy_removals(policy.renovation, capacity)
    drop = (
        repeat_last(rows["d"], capacity) if "d" in rows else policy.dropping.table(capacity)[None]
    )
    return vector_totals(queue, drop, removals, metrics)


def _column(name: str, totals: Totals, queue: Queue) -> FloatArray:
    """Return a metric of each policy: a number, or a law over every level of the buffer."""
    metric = METRICS[name]
    if metric.from_totals:
        return metric.from_totals(totals, queue)
    assert metric.law_from_totals is not None
    law = metric.law_from_totals(totals).T
    return np.pad(law, ((0, 0), (0, (queue.capacity or 0) + 1 - law.shape[1])))


def _defined(name: str, column: FloatArray, totals: Totals) -> list[Any]:
    """Return the column's entries, with None where a single solve has that."""
    metric, is_defined = METRICS[name], np.ones(len(column), dtype=np.bool_)
    if metric.needs_service:
        is_defined &= totals.all_served > 0
    if metric.computation in RUN_COMPUTATIONS:
        is_defined &= totals.share(totals.lost) > 0
    return [entry if known else None for entry, known in zip(column, is_defined, strict=True)]


def _filled(values: Sequence[Any], undefined: float) -> FloatArray:
    return np.array([undefined if value is None else value for value in values], dtype=np.float64)


def _one_policy(policy: Policy, rows: Rows, row: int) -> Policy:
    parts = {key: tuple(part[row].tolist()) for key, part in rows.items()}
    if "d" in parts:
        old = policy.dropping
        dropping = Tabulated(d=parts["d"], applies_to=old.applies_to, decided=old.decided)
        policy = replace(policy, dropping=dropping)
    if "q" in parts:
        return replace(policy, renovation=Renovation(q=parts["q"], option=_option(policy)))
    if "keep" in parts:
        return replace(policy, renovation=AdaptiveRenovation(keep=parts["keep"]))
    return policy


def _checked_count(rows: Rows) -> int:
    """Return the number of policies, or refuse arrays that do not hold policies."""
    if "q" in rows and "keep" in rows:
        raise ModelError("q and keep are two kinds of renovation. Give one of them.")
    shapes = {key: part.shape for key, part in rows.items()}
    counts = {shape[0] if len(shape) == 2 and shape[1] else 0 for shape in shapes.values()} or {1}
    if len(counts) > 1 or 0 in counts:
        raise ModelError(f"Need 2-D arrays with one row per policy, got the shapes {shapes}.")
    for key, part in rows.items():
        most = np.finfo(float).max if key == "keep" else 1.0
        if not (part.min() >= 0 and part.max() <= most):
            row, column = np.argwhere(~((part >= 0) & (part <= most)))[0]
            rule = "be finite and 0 or more" if key == "keep" else "lie from 0 to 1"
            raise ModelError(f"entries must {rule}, but row {row} has {part[row, column]}.", key)
    if "q" in rows and (wrong := np.abs((sums := rows["q"].sum(axis=1)) - 1) > SUM_TOLERANCE).any():
        raise ModelError(
            f"must sum to 1, but row {wrong.argmax()} sums to {sums[wrong][0]:.10g}.", "q"
        )
    return counts.pop()


def _over_cores(
    work: Callable[[slice], dict[str, FloatArray]], blocks: list[slice]
) -> list[dict[str, FloatArray]]:
    """The kernels release the interpreter lock, so threads run them side by side."""
    cores = usable_cores()
    if len(blocks) < 4 or cores == 1:
        return list(map(work, blocks))
    return in_threads([partial(work, block) for block in blocks], cores)
