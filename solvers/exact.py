"""The exact solvers' front door: metrics of one policy, or of a batch of them."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from solvers.arrays import FloatArray
from solvers.checks import SUM_TOLERANCE
from solvers.dropping import repeat_last
from solvers.errors import AccuracyError, InputError, LimitError, ModelError, UnsupportedError
from solvers.limits import require_queue_size
from solvers.metrics import METRICS, Value, find_metric
from solvers.policy import Policy, Renovation
from solvers.queue import Queue, Transient
from solvers.removal import adaptive_removal, random_removal, removal_table
from solvers.solution import Solution
from solvers.swarm import FORMULAS, swarm_metrics, swarm_totals

FROM_EMPTY = Transient()
ALWAYS_COMPLETE = 60  # Up to this level `solve_available` leaves out nothing for its cost.
BLOCK_NUMBERS = 200_000  # Table entries in one block of a batch, so that it stays in cache.


def solve(
    queue: Queue, policy: Policy, metrics: Sequence[str], transient: Transient | None = None
) -> dict[str, Value]:
    """Return the named metrics. None is an undefined value, and `math.inf` an infinite one."""
    names = [find_metric(name).name for name in metrics]
    solution = _solution(queue, policy, names, transient)
    return {name: solution.value(name) for name in names}


def solve_available(
    queue: Queue, policy: Policy, transient: Transient | None = None
) -> tuple[dict[str, Value], dict[str, str]]:
    """Return every metric that applies, and for each one left out the reason why."""
    timed = transient is not None and transient.times is not None
    names = [
        name
        for name, metric in METRICS.items()
        if (timed or metric.method != "transient")
        and (queue.power is not None or name != "mean_power")
        and (queue.capacity is not None or "overflow" not in name or name == "overflow_ratio")
    ]
    solution = _solution(queue, policy, names, transient)
    values: dict[str, Value] = {}
    left_out: dict[str, str] = {}
    for name in names:
        method = METRICS[name].method
        if method in ("steady_state", "transient"):
            values[name] = solution.value(name)
        elif _is_costly(name, solution):
            left_out[name] = "costly at this size, so computed only when asked for by name"
        else:
            try:
                values[name] = solution.value(name)
            except (UnsupportedError, LimitError, AccuracyError) as error:
                left_out[name] = error.reason
    return values, left_out


def solve_batch(
    queue: Queue,
    policy: Policy,
    metrics: Sequence[str],
    *,
    d: FloatArray | None = None,
    q: FloatArray | None = None,
    keep: FloatArray | None = None,
    transient: Transient | None = None,
) -> dict[str, FloatArray]:
    """Return scalar metrics for each row of `d`, `q` or `keep`, which replace that part of
    `policy`. An undefined or infinite value is +inf. Large batches use every core."""
    for name in metrics:
        if not find_metric(name).scalar:
            raise InputError(f"{name} is a list, and a batch gives only scalars. Use `solve`.")
    require_queue_size(queue)
    count = _checked_rows(d, q, keep)
    option = policy.renovation.option if isinstance(policy.renovation, Renovation) else 1
    renovating = q is not None or keep is not None or policy.renovation is not None
    fast = [name for name in metrics if name in swarm_metrics(queue, policy, renovating=renovating)]
    if queue.power is None and "mean_power" in fast:
        fast.remove("mean_power")  # The general path explains what is missing.
    slow = [name for name in metrics if name not in fast]

    def solve_rows(rows: slice) -> dict[str, FloatArray]:
        size, values = len(range(count)[rows]), {}
        if queue.capacity is None:
            from solvers.infinite import row_solutions

            parts = (None if part is None else part[rows] for part in (d, q, keep))
            solutions = row_solutions(queue, policy, *parts, slow, transient or FROM_EMPTY)
        else:
            capacity = queue.capacity
            drop = policy.dropping.table(capacity) if d is None else repeat_last(d[rows], capacity)
            drop = np.broadcast_to(drop, (size, capacity))
            if q is not None:
                removal = random_removal(q[rows], option, capacity)
            elif keep is not None:
                removal = adaptive_removal(keep[rows], capacity)
            else:
                removal = removal_table(policy.renovation, capacity)[..., None]
            if fast:
                totals = swarm_totals(queue, drop, removal, fast)
                values = {name: FORMULAS[name](totals, queue) for name in fast}
            solutions = (
                Solution(queue, policy, drop[row], _narrowed(removal, row), slow, transient or FROM_EMPTY)
                for row in range(size if slow else 0)
            )
        table = [[_or_infinite(each.value(name)) for name in slow] for each in solutions]
        return values | dict(zip(slow, np.array(table).T if slow else (), strict=True))

    width = 1 if not renovating else (queue.capacity or 1) if q is None else q.shape[1]
    block = max(1, min(BLOCK_NUMBERS // ((queue.capacity or 1) * width), 64 if slow else 2048))
    block = max(block, min(32, 4_000_000 // ((queue.capacity or 1) * width)))
    solved = _over_cores(solve_rows, [slice(row, row + block) for row in range(0, count, block)])
    return {name: np.concatenate([part[name] for part in solved]) for name in metrics}


def _solution(
    queue: Queue, policy: Policy, metrics: Sequence[str], transient: Transient | None
) -> Solution:
    require_queue_size(queue)
    if queue.capacity is None:
        from solvers.infinite import InfiniteSolution

        return InfiniteSolution(queue, policy, metrics, transient or FROM_EMPTY)
    removal = removal_table(policy.renovation, queue.capacity)
    drop = policy.dropping.table(queue.capacity)
    return Solution(queue, policy, drop, removal, metrics, transient or FROM_EMPTY)


def _is_costly(name: str, solution: Solution) -> bool:
    method, phases = METRICS[name].method, solution.queue.arrivals.phases
    levels = solution.drop.size if method == "overflow_time" else solution.top
    if levels <= ALWAYS_COMPLETE:
        return False
    cheap = method in ("mean_delay", "mean_loss_run") or name == "mean_time_to_overflow"
    if solution.renovating:
        return not cheap or levels * phases > 300
    if method == "mean_delay":
        return False
    return levels * phases > (200_000 if cheap else 300)


def _narrowed(removal: FloatArray, row: int) -> FloatArray:
    """Return one policy's table, without the columns that only other policies use."""
    table = removal[..., min(row, removal.shape[2] - 1)]
    return table[:, : np.flatnonzero(table.any(axis=0))[-1] + 1]


def _or_infinite(value: Value) -> float:
    return value if isinstance(value, float) else np.inf


def _checked_rows(d: FloatArray | None, q: FloatArray | None, keep: FloatArray | None) -> int:
    given = {key: rows for key, rows in (("d", d), ("q", q), ("keep", keep)) if rows is not None}
    if q is not None and keep is not None:
        raise ModelError("q and keep are two kinds of renovation. Give one of them.")
    shapes = {key: rows.shape for key, rows in given.items()}
    if any(len(shape) != 2 or 0 in shape for shape in shapes.values()) or (
        len({shape[0] for shape in shapes.values()}) > 1
    ):
        raise ModelError(f"Need 2-D arrays with one row per policy, got the shapes {shapes}.")
    for key, rows in given.items():
        most = np.finfo(float).max if key == "keep" else 1.0
        if not (rows.min() >= 0 and rows.max() <= most):
            row, column = np.argwhere(~((rows >= 0) & (rows <= most)))[0]
            rule = "be finite and 0 or more" if key == "keep" else "lie from 0 to 1"
            raise ModelError(f"entries must {rule}, but row {row} has {rows[row, column]}.", key)
    if q is not None and (wrong := np.abs(q.sum(axis=1) - 1) > SUM_TOLERANCE).any():
        row = wrong.argmax()
        raise ModelError(f"must sum to 1, but row {row} sums to {q[row].sum():.10g}.", "q")
    return next(iter(shapes.values()), (1,))[0]


def _over_cores(
    work: Callable[[slice], dict[str, FloatArray]], blocks: list[slice]
) -> list[dict[str, FloatArray]]:
    """The kernels release the interpreter lock, so threads run them side by side."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if len(blocks) < 4 or (cores or 1) == 1:
        return list(map(work, blocks))
    pool = ThreadPoolExecutor(cores)
    try:
        return list(pool.map(work, blocks))
    finally:
        pool.shutdown(cancel_futures=True)
