"""Records that are longer than a frame, because offloading has merged segments."""

from collections.abc import Iterator

import numpy as np

from experiments.text.units import format_size
from experiments.traces.records.packets import FilePackets
from experiments.traces.records.segments import USUAL_HEADERS, USUAL_MTU, longer_than
from experiments.traces.trace import TraceFinding
from solvers.base.arrays import IntArray

JUMBO_FRAME = 9300  # Bytes. No Ethernet frame on a wire is longer.
# Of TCP and QUIC, under an MTU of up to 1,500; and TCP's least, with timestamps and without.
SEGMENT_SIZES = np.array([524, 536, *range(1180, 1473)])
COMMON_SEGMENT_SIZES = (1428, 1440, 1448, 1460)
LIKELY_HEADERS = (USUAL_HEADERS, 54, 86, 74, 42)  # Where a text trace does not show them.
MULTIPLES_SHARE, SECOND_SHARE = 0.3, 0.02
SLIGHT_BYTES = 0.01
MOST_SAMPLED = 20_000


def long_records(packets: FilePackets) -> Iterator[TraceFinding | str]:
    """Yield a finding if the long records are merged, or a remark if they may be jumbo frames."""
    if not (long := longer_than(packets, USUAL_MTU)).size:
        return
    sizes = packets.sizes[long]
    opening = f"{long.size:,} records are longer than an MTU of 1,500 allows"
    opening += f", up to {format_size(float(sizes.max()))}."
    if sizes.max() > JUMBO_FRAME or _are_multiples(packets, long):
        yield TraceFinding(
            "merged_segments",
            f"{opening} Offloading on the capturing host has merged segments, so a buffer seems "
            "to hold far more than it does. Split them with --mtu 1500, or turn off tso, gso and "
            "gro with ethtool and capture again.",
            undermines=bool(sizes.sum() >= SLIGHT_BYTES * packets.sizes.sum()),
        )
    else:
        yield (
            f"{opening} They are taken as jumbo frames. Give the port's MTU with --mtu, and any "
            "that offloading has merged are split to it."
        )


def _are_multiples(packets: FilePackets, long: IntArray) -> bool:
    """Merged records carry whole numbers of one segment size. Jumbo frames do not."""
    step = 1 + long.size // MOST_SAMPLED
    full = np.flatnonzero(packets.sizes > SEGMENT_SIZES[0])[::step]
    for headers in [None] if packets.all_headers[long].any() else LIKELY_HEADERS:
        of_long, of_full = (
            (packets.sizes[each] - (headers or packets.all_headers[each])).astype(np.int64)
            for each in (long[::step], full)
        )
        payloads, counts = np.unique(of_long, return_counts=True)
        shares = (payloads % SEGMENT_SIZES[:, None] == 0) @ counts / of_long.size
        for segment in SEGMENT_SIZES[shares >= MULTIPLES_SHARE]:
            # One length alone proves little: a jumbo frame's 8,960 B are also 7 × 1,280.
            often = np.unique(of_full[of_full % segment == 0], return_counts=True)[1]
            has_second = np.count_nonzero(often >= SECOND_SHARE * of_long.size) > 1
            if has_second or segment in COMMON_SEGMENT_SIZES:
                return True
    return False
