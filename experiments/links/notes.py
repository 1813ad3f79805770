"""What a network engineer should know about a tuned link, in plain sentences."""

from collections.abc import Iterator

import numpy as np

from experiments.links.tune_judge import Bench
from experiments.text.targets import format_target
from experiments.text.units import format_bit_rate, format_size, format_time, format_value
from objectives.goal import Goal, Target
from solvers.model.durations import Empirical
from solvers.model.metrics.base import METRICS, Metrics, Value

SENDERS = (
    "These figures assume senders that do not slow down. TCP does: it will often lose fewer "
    "packets than shown, but a short queue can leave the link idle and lower its throughput. With "
    "mostly TCP traffic, take this as a starting point and watch the link's utilization."
)
FEWEST_LOSSES = 10  # A loss ratio that rests on fewer packets is mostly chance.


def packet_time_lines(goal: Goal, bench: Bench) -> Iterator[str]:
    """Explain each limit on delay that is shorter than the time to send one packet."""
    bytes_per_time = bench.port.bytes_per_time
    for target in goal.targets:
        if METRICS[target.metric].kind not in ("wait", "sojourn") or target.relation == ">=":
            continue
        size = _telling_size(target.metric, bench)
        if target.bound >= (time := size / bytes_per_time):
            continue
        shown = format_target(target, seconds=True)
        consequence = (
            f"which is longer than {shown} allows, so the target leaves almost no queue"
            if METRICS[target.metric].kind == "wait"
            else f"which alone breaks {shown}. No buffer policy can shorten that"
        )
        yield (
            f"One packet of {format_size(round(size))} takes {format_time(time)} to transmit at "
            f"{format_bit_rate(8 * bytes_per_time)}, {consequence}. "
            "Raise the target or the rate, or send shorter packets."
        )


def _telling_size(metric: str, bench: Bench) -> float:
    """Return the packets' mean size or, for a quantile of the delay, that quantile of the sizes."""
    share, service = METRICS[metric].quantile, bench.queue.service
    if share and bench.trace:
        return float(np.quantile(bench.trace.lengths, share, method="inverted_cdf"))
    if share and isinstance(service, Empirical):  # A link lists its sizes in rising order.
        index = int(np.searchsorted(np.cumsum(service.weights), share))
        return service.values[index] * bench.port.bytes_per_time
    return bench.port.packet_size


def is_hopeless(target: Target, bench: Bench) -> bool:
    """Whether the time to send a packet proves that nothing meets this limit on delay."""
    if target.relation == ">=" or METRICS[target.metric].kind != "sojourn":
        return False
    if bench.trace is not None:  # A policy might happen to serve only the shortest packets.
        least = float(bench.trace.lengths.min()) / bench.port.bytes_per_time
        return target.bound < least
    return not METRICS[target.metric].quantile and target.bound < bench.port.packet_time


def reach_line(target: Target, value: Value, others: tuple[Target, ...], bench: Bench) -> str:
    number = value if isinstance(value, float) else None
    reached = format_value(number, METRICS[target.metric].unit, seconds=True)
    held = " and ".join(format_target(other, seconds=True) for other in others)
    condition = f"With {held}" if others else f"With a buffer of {bench.port.buffer:,} packets"
    where = f" on {bench.device.name}" if bench.device else ""
    return f"{condition}, the best {target.metric} that tail drop reaches{where} is {reached}."


def evidence_notes(goal: Goal, bench: Bench, halves: list[Metrics]) -> Iterator[str]:
    """Yield the reasons to doubt that the targets will hold on other days' traffic."""
    for name, metrics in zip(("first", "second"), halves, strict=False):
        for target in goal.targets:
            if isinstance(value := metrics[target.metric], float) and not target.is_met(value):
                yield (
                    f"The {name} half of the trace alone misses "
                    f"{format_target(target, seconds=True)}. If the target must hold in every "
                    "such period, tighten it, or tune on the busiest one."
                )
    if bench.trace:
        yield from rare_loss_notes(goal.targets, bench)


def rare_loss_notes(targets: tuple[Target, ...], bench: Bench) -> Iterator[str]:
    """Name each target on loss that the packets of one trial are too few to show."""
    source, way_out = (
        ("trace's", "Use a longer trace.")
        if bench.trace
        else ("simulation's", "Rely on the textbook policy's exact figure, and leave a margin.")
    )
    for target in targets:
        is_loss = METRICS[target.metric].kind == "loss"
        if is_loss and target.relation == "<=" and target.bound * bench.packets < FEWEST_LOSSES:
            yield (
                f"{format_target(target, seconds=True)} allows fewer than {FEWEST_LOSSES} of the "
                f"{source} {bench.packets:,} packets to be lost, too few to show that it holds in "
                f"general. {way_out}"
            )
