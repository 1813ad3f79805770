"""The share of packets that is lost, and its three parts."""

from typing import Any

from solvers.model.metrics.base import METRICS, Metric, per_offered, ratio_of


def _add_part(name: str, count: str, meaning: str, **facts: Any) -> None:
    """Add the share of the packets that every engine counts under the name `count`."""
    facts.setdefault("shown_in", ("solve_many",))
    METRICS.add(Metric(
        name, "share", meaning, kind="loss", **facts,
        from_totals=lambda totals, _: totals.share(getattr(totals, count)),
        simulated=ratio_of(count, "offered", count, per_offered),
        linear=lambda rows, _: rows[count],
    ))  # fmt: skip


# fmt: off
_add_part("loss_ratio", "lost", "Share of offered packets never served", favours_limit=True,
          heading="loss", shown_in=("comparison", "link", "sensitivity", "solve_many"),
          possible=lambda queue: (max(1 - 1 / queue.load, 0.0), 1.0))
_add_part("early_drop_ratio", "dropped", "Share dropped by the dropping function")
_add_part("overflow_ratio", "overflowed", "Share that finds the buffer full",
          in_infinite_buffer=0.0)
_add_part("renovation_ratio", "removed", "Share removed by renovation")
