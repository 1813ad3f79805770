"""Size limits of the exact solvers, checked before anything large is allocated."""

from solvers.base.errors import LimitError
from solvers.base.metering import count_steps
from solvers.model.queue import Queue

MAX_CAPACITY = 2_000_000
MAX_PHASES = 64
MAX_BATCH = 1_000
MAX_NUMBERS = 400_000_000  # In one working array: 3.2 GB.
MAX_STEPS = 4e11  # Multiplications in one pass: a few minutes.


def require_queue_size(queue: Queue) -> None:
    for key, what, size, limit in (
        ("capacity", "a capacity", queue.capacity or 0, MAX_CAPACITY),
        ("arrivals", "a number of phases", queue.arrivals.phases, MAX_PHASES),
        ("arrivals.batch", "a largest batch", len(queue.arrivals.batch), MAX_BATCH),
    ):
        if size > limit:
            way_out = ', "inf"' if key == "capacity" else ""
            raise LimitError(
                f"{what} of {size:,} is past the exact solver's limit of {limit:,}. "
                f"Use a smaller one{way_out}, or `aqmopt simulate`.",
                f"queue.{key}",
            )


def require_effort(job: str, *, numbers: float, steps: float, weight: float = 1.0) -> None:
    """Refuse a job whose largest array or whose running time would be too large.

    Otherwise count it toward a search's budget, each step as `weight` steps of a kernel.
    """
    if numbers > MAX_NUMBERS:
        need = f"{numbers * 8e-9:,.1f} GB, past the limit of {MAX_NUMBERS * 8e-9:.1f} GB"
    elif steps > MAX_STEPS:
        need = f"{steps:.1e} steps, past the limit of {MAX_STEPS:.0e}"
    else:
        count_steps(weight * steps)
        return
    raise LimitError(
        f"{job} would take {need}. Lower the capacity or the number of arrival phases, "
        "or use `aqmopt simulate`.",
        "queue.capacity",
    )
