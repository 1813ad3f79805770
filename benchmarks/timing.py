"""What the benchmarks share: one core, best-of-several timing and Markdown tables."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from threadpoolctl import threadpool_limits


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Keep this process, its children and its linear algebra on a single core (Linux)."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        with threadpool_limits(1):
            yield
    finally:
        os.sched_setaffinity(0, cores)


def best_time(work: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """Return the shortest time of `work` in seconds, after one call to warm up, and its result."""
    result, times = work(), []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times), result


def shown(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def md1(capacity: int, load: float = 1.1) -> dict[str, Any]:
    service = {"dist": "deterministic", "mean": 1.0}
    return {"queue": {"capacity": capacity, "arrivals": {"rate": load}, "service": service}}
