"""A capture that was taken after the bottleneck, where the queue has already smoothed the bursts.

While its queue is not empty, a link sends at exactly its rate. So the speeds of short stretches of
such a capture pile up at that rate. And the traffic never gets ahead of the rate by more than a few
packets or, behind a shaper, by more than its token bucket. Both signs must be there.

A coarse clock blurs the first sign. A slightly slower link would then still fall far behind.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from experiments.text.units import format_bit_rate, format_share
from experiments.traces.trace import Trace, TraceFinding
from solvers.base.arrays import BoolArray, FloatArray, IntArray

STRETCH_PACKETS = (1, 4, 16, 64, 256)  # Longer ones see through the jitter of a clock.
FEWEST_STRETCHES, MOST_STRETCHES, MOST_FOLLOWED = 30, 100_000, 1_000_000
FEWEST_TICKS = 20  # In a stretch. With fewer, a coarse clock itself piles the speeds up.
# Bytes added to each frame, and the speeds to look at: a shaper of frames, which is often set
# below the link's rate, or ATM's cells; an Ethernet port; a shaper of IP packets.
OVERHEADS = {0: np.arange(0.845, 1.02, 0.0025), 24: np.ones(1), -14: np.ones(1)}
BAND, BELOW = 0.01, 0.04  # Around a speed, each way; from there down to the band beside it.
LEAST_SHARES = (0.03, 0.2)  # In the band: of single gaps, and of longer stretches.
SHARPNESS = 3  # The band holds so many times as much as the one beside it.
STEADY = (0.97, 0.93)  # The mean speed over the band's, in the same two cases.
FULL_LOADS, EVEN_GAPS_SPREAD = (0.975, 1.02), 0.1
EMPTY_BUCKET = 0.7  # Of the most that the traffic ever gets ahead.
SLOWER_SPEED, STEEPNESS = 0.85, 3.5  # A link so slow falls so many times as far behind.
LARGEST_BUCKET = 0.05  # Of the trace's duration.


def after_link(trace: Trace, rate: float) -> Iterator[TraceFinding]:
    """Yield a finding if the packets seem to have crossed a link of `rate` bit/s already."""
    times, sizes = trace.times, trace.lengths
    if trace.is_split:  # Only the records had times of their own.
        first = np.flatnonzero(np.diff(times, prepend=-1))
        times, sizes = times[first], np.add.reduceat(sizes, first)
    clock = times * (rate / 8)  # The bytes that the link could have sent.
    if share := _share_at_rate(clock, sizes):
        sign = f"{format_share(round(share, 2))} of the packets"
    elif _runs_along_rate(clock[:MOST_FOLLOWED], sizes[:MOST_FOLLOWED]):
        sign = "Long runs of packets"
    else:
        return
    yield TraceFinding(
        "after_link",
        f"{sign} are spaced at the link's {format_bit_rate(rate)} or just below, and the traffic "
        "never stays above it. The capture seems to have been taken after the bottleneck, whose "
        "queue has already smoothed the bursts and dropped its packets, or from senders that have "
        "slowed down to it. A buffer tuned on it is far too small, and will lose much more than "
        "shown. Capture where the traffic comes in, before the slow link or its shaper.",
    )


def _runs_along_rate(clock: FloatArray, sizes: FloatArray) -> bool:
    """Whether the link is never behind by more than the clock's tick, and a slower one far more.

    For traffic that is merely smooth, half of the spare capacity makes only twice the backlog.
    """
    tick = _tick(clock)
    if clock[-1] <= FEWEST_STRETCHES * (tick + sizes.max()):
        return False
    load = sizes.sum() / clock[-1]
    at_rate, slower = (
        np.quantile(_ahead(clock, sizes / speed), 0.999) * speed
        for speed in (1 + BAND, max(SLOWER_SPEED, (1 + load) / 2))
    )
    is_steep = FULL_LOADS[0] < load < FULL_LOADS[1] or slower > STEEPNESS * at_rate
    return bool(is_steep and at_rate <= 2 * sizes.max() + tick)


def _tick(clock: FloatArray) -> float:
    """Return the step of a clock whose shortest gaps are 0 or 1 step, or else 0."""
    gaps = np.diff(clock[:MOST_FOLLOWED])
    step = float(np.min(gaps, where=gaps > 0, initial=clock[-1] or 1))
    steps = np.round(gaps / step)
    is_on_grid = np.mean(np.abs(gaps / step - steps) < 0.01) > 0.99
    return step if is_on_grid and np.mean(steps == 1) < 0.95 else 0.0  # Else it is a packet's time.


def _share_at_rate(clock: FloatArray, sizes: FloatArray) -> float:
    """Return the share of stretches at the rate, or 0."""
    sent = np.cumsum(sizes)
    load = sent[-2] / clock[-1]
    gaps = np.diff(clock[:MOST_FOLLOWED])
    has_even_gaps = gaps.std() < EVEN_GAPS_SPREAD * gaps.mean()
    fewest, most = FEWEST_TICKS * _tick(clock) / sizes.mean(), (clock.size - 1) / FEWEST_STRETCHES
    for packets in (n for n in STRETCH_PACKETS if fewest <= n < most):
        count = clock.size - packets - 1
        first = np.linspace(1, count, min(count, MOST_STRETCHES)).astype(np.int64)
        room = clock[first + packets] - clock[first]
        least = max(LEAST_SHARES[packets > 1], FEWEST_STRETCHES / count)
        # A packet's time may be that of its end, or of its start.
        for shift, overhead in product((0, 1), OVERHEADS):
            carried = sent[first + packets - shift] - sent[first - shift] + packets * overhead
            paced = _piled_up(carried / np.maximum(room, 1e-9), OVERHEADS[overhead])
            if paced.mean() < least:
                continue
            speed = carried[paced].sum() / room[paced].sum()
            # A source that is paced just below the rate looks the same, unless its gaps follow
            # its lengths.
            is_steady = load + overhead * sizes.size / clock[-1] > STEADY[packets > 1] * speed
            follows_lengths = packets == 1 and carried[paced].std() > 0.1 * carried[paced].mean()
            is_source = has_even_gaps or (is_steady and not follows_lengths)
            if is_source and not FULL_LOADS[0] < load < FULL_LOADS[1]:
                continue
            work = (sizes[:MOST_FOLLOWED] + overhead) / speed
            if _has_ceiling(clock[:MOST_FOLLOWED], work, packets, first[paced] + packets):
                return float(paced.mean())
    return 0.0


def _piled_up(speeds: FloatArray, centres: FloatArray) -> BoolArray:
    """Return the speeds in the fullest band around one of `centres`, if that stands out."""
    ordered = np.sort(speeds)

    def inside(middle: FloatArray) -> IntArray:
        return np.searchsorted(ordered, middle + BAND) - np.searchsorted(ordered, middle - BAND)

    best = centres[[np.argmax(inside(centres))]]
    stands_out = inside(best) >= SHARPNESS * inside(best - BELOW)
    return np.asarray((np.abs(speeds - best) < BAND) & stands_out)


def _has_ceiling(clock: FloatArray, work: FloatArray, packets: int, paced: IntArray) -> bool:
    """Whether the traffic gets ahead of the rate only by the clock's jitter, or by one bucket."""
    slack = (2 + packets / 4) * work.max() + 2 * _tick(clock)
    if np.quantile(_ahead(clock, work / (1 + BAND)), 0.999) <= slack:
        return True
    if not (paced := paced[paced < clock.size]).size:
        return False
    # A shaper paces packets only when its bucket is empty, which is as far ahead as it ever gets.
    ahead = _ahead(clock, work)
    most = np.quantile(ahead, 0.999)
    is_empty = np.quantile(ahead[paced], 0.25) >= EMPTY_BUCKET * most
    return bool(is_empty and most < LARGEST_BUCKET * clock[-1])


def _ahead(clock: FloatArray, work: FloatArray) -> FloatArray:
    """Return the work that an endless queue would hold after each packet: Lindley's recursion."""
    ahead = np.cumsum(work) - clock
    return np.asarray(ahead - np.minimum.accumulate(ahead - work))
