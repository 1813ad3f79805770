"""The link's event loop: arrivals meet the discipline, and the shaper lets the oldest packet go.

A token bucket is kept as the time at which all that it has let go is paid for, which is when a
plain link of its rate would have sent it. The bucket lets a packet go so much earlier as its own
size allows. The link counts as busy, with one packet in service, until that time.
"""

import math

from solvers.base.arrays import FloatArray
from solvers.base.compiled import inner_kernel, kernel_across
from solvers.packets.verdicts import DROP_EARLY, DROP_OLDEST, OVERFLOW, enqueue
from solvers.simulation.counting import close_run, count_served, count_sojourn
from solvers.simulation.records import Record, Records, layout

# A bucket's `lead` is its size, as a time. A packet costs `peak_cost` times its work at the peak
# rate. A departure within `tie` after an arrival goes first.
SHAPER = layout(
    real="lead peak_lead peak_cost longest tie sojourn_shift level_shift",
    whole="first_bin",
    flags="lends peak_lends",
)
# `clock` restarts with an idle link, so that rounding does not grow. `backlog` is in bytes.
LINK = layout(
    real="clock paid_at peak_paid_at released_at backlog",
    whole="waiting present head peak refused run longest_run low_bin high_bin",
    flags="busy",
)
# A waiting packet, and the number of arrivals refused just before it.
WAITING_PACKET = layout(real="arrived work size", whole="refused_before")


@kernel_across("packets", "simulation")
def offer_packets(
    shaper_record: Records,
    link_record: Records,
    rule_record: Records,
    table: FloatArray,
    tally_record: Records,
    gaps: FloatArray,
    works: FloatArray,
    sizes: FloatArray,
    uniforms: FloatArray,
    ring: Records,
    levels: FloatArray,
    sojourns: FloatArray,
    atoms: FloatArray,
    runs: FloatArray,
) -> int:
    """Offer the packets until the ring is full, and return how many. An endless gap drains it."""
    shaper, link, rule, tally = shaper_record[0], link_record[0], rule_record[0], tally_record[0]
    mask = ring.size - 1
    for index in range(gaps.size):
        if link.waiting + 2 >= mask:
            return index
        arrival = link.clock + gaps[index]
        while link.waiting > 0:
            packet = ring[link.head]
            due = _release_time(shaper, link, packet.work)
            if due > arrival + shaper.tie:
                break
            _pass_time(shaper, link, tally, levels, min(due, arrival))
            sojourn = count_served(shaper, tally, link.clock - packet.arrived, packet.work)
            count_sojourn(shaper, link, sojourn, sojourns, atoms)
            levels[1, link.waiting] += link.busy  # What the packet before it leaves behind.
            _pay(shaper, link, packet.work, due)
            _take_oldest(link, packet, mask)
            close_run(link, tally, runs)
        is_last = arrival == math.inf
        _pass_time(
            shaper, link, tally, levels, max(link.paid_at, link.clock) if is_last else arrival
        )
        if link.busy and link.waiting == 0 and link.paid_at <= link.clock + shaper.tie:
            link.busy = False
            tally.busy_periods += 1
            levels[1, 0] += 1
        if is_last:
            break

        work, size = works[index], sizes[index]
        verdict = OVERFLOW
        if size <= shaper.longest:
            verdict = enqueue(rule, table, link, size, uniforms[index])
        if not link.busy and link.waiting == 0:
            link.peak_paid_at = max(link.peak_paid_at - link.clock, 0.0)
            link.clock = link.paid_at = 0.0
        tally.offered += 1
        tally.offered_work += work
        if verdict in (DROP_EARLY, OVERFLOW):
            tally.dropped += verdict == DROP_EARLY
            tally.overflowed += verdict == OVERFLOW
            tally.lost_work += work
            link.refused += 1
            continue
        if verdict == DROP_OLDEST:
            tally.overflowed += 1
            tally.lost_work += ring[link.head].work
            _take_oldest(link, ring[link.head], mask)
            link.run += 1
        packet = ring[(link.head + link.waiting) & mask]
        packet.arrived, packet.work, packet.size = link.clock, work, size
        packet.refused_before, link.refused = link.refused, 0
        link.waiting += 1
        link.backlog += size
        link.present = link.waiting + link.busy
        link.peak = max(link.peak, link.present)
    return gaps.size


@inner_kernel
def _release_time(shaper: Record, link: Record, work: float) -> float:
    lead = shaper.lead if shaper.lends else max(shaper.lead - work, 0.0)
    cost = 0.0 if shaper.peak_lends else work * shaper.peak_cost
    peak_lead = max(shaper.peak_lead - cost, 0.0)
    due: float = max(link.paid_at - lead, link.peak_paid_at - peak_lead, link.clock)
    return due


@inner_kernel
def _pay(shaper: Record, link: Record, work: float, released: float) -> None:
    link.paid_at = max(link.paid_at, released) + work
    if shaper.peak_cost > 0:
        link.peak_paid_at = max(link.peak_paid_at, released) + work * shaper.peak_cost
    link.busy, link.released_at = True, link.clock


@inner_kernel
def _take_oldest(link: Record, packet: Record, mask: int) -> None:
    link.head = (link.head + 1) & mask
    link.waiting -= 1
    link.backlog -= packet.size
    link.run += packet.refused_before


@inner_kernel
def _pass_time(shaper: Record, link: Record, tally: Record, levels: FloatArray, end: float) -> None:
    step = end - link.clock
    working = min(max(link.paid_at - link.clock, 0.0), step)
    link.clock = end
    tally.time += step
    tally.waiting += step * link.waiting
    tally.work_time += working
    tally.busy_time += working
    tally.level += step * link.waiting + working
    offset = link.waiting - shaper.level_shift
    tally.level_square += working * (offset + 1) ** 2 + (step - working) * offset**2
    levels[0, link.waiting + 1] += working
    levels[0, link.waiting] += step - working
