"""What a network engineer should know about a tuned link, in plain sentences."""

from collections.abc import Iterator, Sequence

import numpy as np

from experiments.links.link import Link
from experiments.text.targets import format_target
from experiments.text.units import (
    format_bit_rate,
    format_count,
    format_share,
    format_size,
    format_time,
    format_value,
)
from objectives.goal import Goal, Target
from optimizer.judges.base import TRIAL_PACKETS
from solvers.model.build import Table
from solvers.model.durations import Empirical
from solvers.model.metrics.base import METRICS, Metrics
from solvers.model.port_queue import PortQueue

MORE_BYTES = 1.1  # A smaller factor is not worth a warning.
FEWEST_LOSSES = 10  # A loss ratio that rests on fewer packets is mostly chance.


def packet_time_lines(goal: Goal, link: Link) -> Iterator[str]:
    """Explain each limit on delay that is shorter than the time to send one packet."""
    bytes_per_time = link.port.bytes_per_time
    for target in goal.targets:
        if METRICS[target.metric].kind not in ("wait", "sojourn") or target.relation == ">=":
            continue
        size = _telling_size(target.metric, link)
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


def _telling_size(metric: str, link: Link) -> float:
    """Return the packets' mean size or, for a quantile of the sojourn, that of the sizes."""
    share = METRICS[metric].quantile if METRICS[metric].kind == "sojourn" else None
    service = link.queue.service
    if share and link.trace:
        return link.port.framing.size(np.quantile(link.trace.lengths, share, method="inverted_cdf"))
    if share and isinstance(service, Empirical):  # A link lists its sizes in rising order.
        index = int(np.searchsorted(np.cumsum(service.weights), share))
        return service.values[index] * link.port.bytes_per_time
    return link.port.packet_size


def is_hopeless(target: Target, link: Link) -> bool:
    """Whether the time to send a packet proves that nothing meets this limit on delay."""
    if target.relation == ">=" or METRICS[target.metric].kind != "sojourn":
        return False
    if link.trace is not None:  # A policy might happen to serve only the shortest packets.
        least = link.port.framing.size(link.trace.lengths.min()) / link.port.bytes_per_time
        return target.bound < least
    # A queue that counts bytes serves more of the short ones.
    is_alike = link.device is None or link.judge().packet_size is not None
    return is_alike and not METRICS[target.metric].quantile and target.bound < link.port.packet_time


def reach_line(target: Target, value: float, others: Sequence[Target], link: Link) -> str:
    reached = format_value(value, METRICS[target.metric].unit, seconds=True)
    held = " and ".join(format_target(other, seconds=True) for other in others)
    buffer = format_count(link.port.buffer, "packet")
    condition = f"With {held}" if others else f"With a buffer of {buffer}"
    where = f" on {link.device.name}" if link.device else ""
    return f"{condition}, the best {target.metric} that tail drop reaches{where} is {reached}."


def evidence_notes(goal: Goal, link: Link, halves: Sequence[Metrics]) -> Iterator[str]:
    """Yield the reasons to doubt that the targets will hold on other days' traffic."""
    for name, metrics in zip(("first", "second"), halves, strict=False):
        for target in goal.targets:
            if isinstance(value := metrics[target.metric], float) and not target.is_met(value):
                yield (
                    f"The {name} half of the trace alone misses "
                    f"{format_target(target, seconds=True)}. If the target must hold in every "
                    "such period, tighten it, or tune on the busiest one."
                )
    if link.trace:
        yield from rare_loss_notes(goal.targets, link)


def rare_loss_notes(targets: tuple[Target, ...], link: Link) -> Iterator[str]:
    """Name each target on loss that the packets of one trial are too few to show."""
    if link.tcp:  # The margin on a target covers this.
        return
    packets = link.judge().packets or TRIAL_PACKETS
    source, way_out = (
        ("trace's", "Use a longer trace.")
        if link.trace
        else ("simulation's", "Rely on the textbook policy's exact figure, and leave a margin.")
    )
    for target in targets:
        is_loss = METRICS[target.metric].kind == "loss"
        if is_loss and target.relation == "<=" and target.bound * packets < FEWEST_LOSSES:
            yield (
                f"{format_target(target, seconds=True)} allows fewer than {FEWEST_LOSSES} of the "
                f"{source} {packets:,} packets to be lost, too few to show that it holds in "
                f"general. {way_out}"
            )


def byte_loss_line(metrics: Metrics, tail_drop: Metrics | None, port: PortQueue | None) -> str:
    """Say so if a queue loses few packets by losing the long ones. `tail_drop` is its rival's."""
    packets, bytes_ = _losses(metrics)
    rival_packets, rival = _losses(tail_drop) if tail_drop else (packets, packets)
    if not (port and bytes_ > MORE_BYTES * packets):
        return ""
    loses_more = bytes_ > MORE_BYTES * rival
    is_more_skewed = bytes_ * rival_packets > MORE_BYTES * rival * packets
    if not ((tail_drop and loses_more) or (port.discipline.counts_bytes and is_more_skewed)):
        return ""
    beside = f", where tail drop loses {format_share(rival)}" if tail_drop and loses_more else ""
    return (
        f"This queue saves packets by losing more bytes: it loses {format_share(packets)} of the "
        f"packets but {format_share(bytes_)} of the bytes{beside}. If that matters, add a target "
        "on byte_loss_ratio."
    )


def _losses(metrics: Metrics) -> tuple[float, float]:
    packets, bytes_ = (metrics.get(name) for name in ("loss_ratio", "byte_loss_ratio"))
    return (packets, bytes_) if isinstance(packets, float) and isinstance(bytes_, float) else (0, 0)


def least_limit_notes(policy: Table, link: Link) -> Iterator[str]:
    """Say so if a limit in bytes was kept from going lower, for the sake of long packets."""
    least = link.port.least_bytes
    if policy.get("discipline", {}).get("limit") == least > link.port.longest_packet:
        yield (
            f"The limit in bytes stops at {least:,.0f} B, since a lower one may drop every jumbo "
            "frame or merged segment. To go lower, give the port's MTU, as in --mtu 1500."
        )
