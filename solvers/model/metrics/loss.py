"""The share of packets that is lost, its three parts, and the share of bytes."""

from typing import Any

from solvers.model.metrics.base import METRICS, Metric, averaged, per_offered, ratio_of
from solvers.model.queue import Queue

# A router's counter of drops holds every loss, but the model's drops are the early ones alone.
_DROP_WORDS = (
    *("drop", "drops", "drop rate", "drop ratio", "drop probability", "discards", "discard rate"),
    *("packet drop", "packet drops", "packet drop rate", "packet drop ratio", "dropped packets"),
)


def _possible_loss(queue: Queue) -> tuple[float, float]:
    return max(1 - 1 / queue.load, 0.0), 1.0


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
          with_loss=1,
          other_names=(*averaged("loss", "packet loss"), "losses", "packet losses", "loss rate",
                       "packet loss rate", "packet loss ratio", "loss probability",
                       "packet loss probability", "plr"),
          suggested_for=(*_DROP_WORDS, "lost packets", "blocking", "blocking probability"),
          heading="loss", shown_in=("comparison", "link", "sensitivity", "solve_many"),
          possible=_possible_loss)
_add_part("early_drop_ratio", "dropped", "Share dropped by the dropping function",
          other_names=("early drop rate",), suggested_for=(*_DROP_WORDS, "early drops"))
_add_part("overflow_ratio", "overflowed", "Share that finds the buffer full",
          other_names=("overflow rate",), in_infinite_buffer=0.0,
          suggested_for=("overflow", "overflows", "overflow probability", "tail drops",
                         "blocking", "blocking probability"))
_add_part("renovation_ratio", "removed", "Share removed by renovation")
# In the papers' models a loss does not depend on the packet's own length.
METRICS.add(Metric(
    "byte_loss_ratio", "share", "Share of offered bytes never served", kind="loss",
    favours_limit=True, with_loss=1, heading="byte\nloss", shown_in=("link",),
    other_names=("byte loss", "byte loss rate", "bytes lost", "lost bytes"),
    from_totals=lambda totals, _: totals.share(totals.lost),
    simulated=ratio_of("lost_work", "offered_work", "lost", per_offered),
    linear=lambda rows, _: rows["lost"],
    possible=_possible_loss,
))
