"""Join the files of one capture on their common clock."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from experiments.text.units import format_time
from experiments.traces.records.packets import FilePackets, TraceReading
from experiments.traces.trace import TraceFinding
from solvers.base.errors import InputError

EPOCH_SECONDS = (6e8, 4e9)  # The years 1989 to 2096.
SLIGHT_OVERLAP = 0.1  # Of the shorter file. Packets near a change of file may be out of order.
LONG_PAUSE = 10  # Times the longest gap inside the files.


def joined_parts(parts: Sequence[tuple[str, FilePackets]], reading: TraceReading) -> FilePackets:
    """Return the packets of the named files as one, the files in the order of their times."""
    parts = [part for part in parts if part[1].count] or parts[:1]
    if len(parts) > 1:
        _require_alike(parts)
        origin = parts[0][1].origin
        parts = sorted(parts, key=lambda part: part[1].origin - origin + part[1].times.min())
        _look_at_joints(parts, reading)
    first, *others = (packets for _, packets in parts)
    first.extend(others)
    return first


def _require_alike(parts: Sequence[tuple[str, FilePackets]]) -> None:
    for (name, packets), (other_name, other) in pairwise(parts):
        both = f"{name} and {other_name}"
        if not (packets.has_clock and other.has_clock):
            raise InputError(
                f"{both} cannot be put on one clock, since gaps do not say when a file starts. "
                "Join them in their order with `cat`, or export times."
            )
        if packets.has_sizes != other.has_sizes or _is_dated(packets) != _is_dated(other):
            what = "dates" if packets.has_sizes == other.has_sizes else "lengths"
            raise InputError(
                f"{both} are not parts of one capture: only one has {what}. Give one of them."
            )


def _is_dated(packets: FilePackets) -> bool:
    return packets.origin > EPOCH_SECONDS[0]


def _look_at_joints(parts: Sequence[tuple[str, FilePackets]], reading: TraceReading) -> None:
    longest_gap = max(float(np.diff(packets.times).max(initial=0)) for _, packets in parts)
    overlaps = []
    for (name, packets), (next_name, following) in pairwise(parts):
        both = f"{name} and {next_name}"
        pause = following.origin - packets.origin + following.times.min() - packets.times.max()
        shorter = min(np.ptp(packets.times), np.ptp(following.times))
        if pause < -SLIGHT_OVERLAP * shorter:
            if np.array_equal(packets.times, following.times) and _is_dated(packets):
                raise InputError(f"{both} hold the same packets. Give each part once.")
            if not _is_dated(packets) and packets.file_format == "text":
                raise InputError(
                    f"the times of {both} overlap, as when each file counts from its own start. "
                    "Export them with frame.time_epoch, or join the captures with `mergecap` first."
                )
            overlaps.append(both)
        elif pause > max(LONG_PAUSE * longest_gap, SLIGHT_OVERLAP * shorter):
            reading.warnings.append(
                f"{format_time(pause)} pass between {both}, and count as a silence. If a file "
                "between them is missing, add it."
            )
    if overlaps:
        text = (
            f"{overlaps[0]} overlap in time, so they are not consecutive parts of one capture, "
            "and their packets are summed. That is right only if all of them are bound for this "
            "link, and none is in both. Otherwise give one."
        )
        reading.findings.append(TraceFinding("several_interfaces", text))
