"""What a network engineer should know about a tuned link, in plain sentences."""

from collections.abc import Iterator

from experiments.targets import SOJOURNS, format_target
from experiments.tune_judge import Bench, Metrics
from experiments.units import format_bit_rate, format_size, format_time, format_value
from objectives.goal import Goal, Target
from solvers.metrics import METRICS, Value

SENDERS = (
    "These figures assume senders that do not slow down. TCP does: it will often lose fewer "
    "packets than shown, but a short queue can leave the link idle and lower its throughput. With "
    "mostly TCP traffic, take this as a starting point and watch the link's utilization."
)
FEWEST_LOSSES = 10  # A loss ratio that rests on fewer packets is mostly chance.


def below_one_packet(goal: Goal, bench: Bench) -> list[Target]:
    """Return the limits on delay that are shorter than the time to send a long packet."""
    longest = bench.port.longest_packet / bench.port.bytes_per_time
    return [
        target
        for target in goal.targets
        if target.metric in (*SOJOURNS, "mean_wait")
        and target.relation != ">="
        and target.bound < longest
    ]


def packet_time_lines(targets: list[Target], bench: Bench) -> Iterator[str]:
    port = bench.port
    for target in targets:
        size = port.packet_size if target.bound < port.packet_time else port.longest_packet
        consequence = (
            "A packet that queues behind it waits too long, so the target leaves almost no queue."
            if target.metric == "mean_wait"
            else "No buffer policy can shorten that."
        )
        time, rate = size / port.bytes_per_time, 8 * port.bytes_per_time
        yield (
            f"One packet of {format_size(round(size))} takes {format_time(time)} to transmit at "
            f"{format_bit_rate(rate)}, which alone breaks "
            f"{format_target(target, seconds=True)}. {consequence} "
            "Raise the target or the rate, or send shorter packets."
        )


def is_hopeless(target: Target, bench: Bench) -> bool:
    """Whether the time to send a packet proves that nothing meets this limit on delay."""
    if bench.trace is not None:  # A policy might happen to serve only the shortest packets.
        least = float(bench.trace.lengths.min()) / bench.port.bytes_per_time
        return target.metric in SOJOURNS and target.bound < least
    return target.metric == "mean_sojourn" and target.bound < bench.port.packet_time


def reach_line(target: Target, value: Value, others: tuple[Target, ...], bench: Bench) -> str:
    number = value if isinstance(value, float) else None
    reached = format_value(number, METRICS[target.metric].unit, seconds=True)
    held = " and ".join(format_target(other, seconds=True) for other in others)
    condition = f"With {held}" if others else f"With a buffer of {bench.port.buffer:,} packets"
    return f"{condition}, the best {target.metric} that tail drop reaches is {reached}."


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
    for target in goal.targets if bench.trace else ():
        is_loss = METRICS[target.metric].unit == "share" and target.metric.endswith("_ratio")
        if is_loss and target.relation == "<=" and target.bound * bench.packets < FEWEST_LOSSES:
            yield (
                f"{format_target(target, seconds=True)} allows fewer than {FEWEST_LOSSES} of the "
                f"trace's {bench.packets:,} packets to be lost, too few to show that it holds in "
                "general. Use a longer trace."
            )
