"""The two events of a port: an arrival meets the discipline, and the shaper lets a packet go.

A token bucket is kept as the time at which all that it has let go is paid for, which is when a
plain link of its rate would have sent it. The bucket lets a packet go so much earlier as its own
size allows. The link counts as busy, with one packet in service, until that time.
"""

import math
from typing import Any, NamedTuple

from solvers.base.arrays import FloatArray
from solvers.base.compiled import packet_kernel
from solvers.packets.hooks import dequeue, enqueue
from solvers.packets.loss_runs import note_arrival, note_lost, note_sent
from solvers.packets.pool import EARLY_DROP, NOTHING, OVERFLOW, REMOVAL, free_packet, refuse
from solvers.simulation.counting import count_delays, count_served
from solvers.simulation.records import Records, layout

# A bucket's `lead` is its size, as a time. A packet costs `peak_cost` times its work at the peak
# rate. A departure within `tie` after an arrival goes first. A shaper that `looks_ahead` takes the
# next packet from the discipline as soon as the last one has gone, as tbf does to learn its length.
SHAPER = layout(
    real="lead peak_lead peak_cost longest tie least_wait sojourn_shift level_shift",
    whole="first_bin",
    flags="lends peak_lends looks_ahead is_asked_on_time",
)
# The time is `epoch + clock`. `held` is a packet that has left the discipline and waits for tokens.
# `waiting` and `backlog`, in bytes, count it, and the queue from `head` to `tail` does not.
LINK = layout(
    real="epoch clock paid_at peak_paid_at released_at ask_at backlog bytes",
    whole="waiting present head tail held lost free used draws rest wakeups "
    "peak refused run longest_run low_bin high_bin",
    flags="busy in_busy_period has_just_sent needs_draws",
)
AWAKE, SLEEPING, SETTING_UP = range(3)  # The link's `rest`.


class PortRecords(NamedTuple):
    """All that a port is made of. The first four are arrays of one record."""

    shaper: Records
    link: Records
    rule: Records
    tally: Records
    table: Any
    pool: Records
    levels: FloatArray  # Rows: time and departures. Columns: the number present.
    delays: FloatArray
    atoms: FloatArray
    runs: FloatArray


@packet_kernel
def needs_driver(port: PortRecords) -> bool:
    """Whether the loop must return, to be given a larger pool or fresh random numbers."""
    link = port.link[0]
    return bool(link.waiting + 3 >= port.pool.size or link.needs_draws)


@packet_kernel
def release_time(port: PortRecords) -> float:
    """Return when `release` is due, unless a packet arrives first."""
    shaper, link = port.shaper[0], port.link[0]
    if shaper.is_asked_on_time:
        return float(link.ask_at)
    if shaper.looks_ahead and not link.held and (link.waiting or link.has_just_sent):
        return float(link.clock)
    if link.waiting == 0:
        return math.inf
    work = port.pool[link.held if link.held else link.head].work
    lead = shaper.lead if shaper.lends else max(shaper.lead - work, 0.0)
    cost = 0.0 if shaper.peak_lends else work * shaper.peak_cost
    peak_lead = max(shaper.peak_lead - cost, 0.0)
    due: float = max(link.paid_at - lead, link.peak_paid_at - peak_lead, link.clock)
    return due


@packet_kernel
def release(port: PortRecords, due: float) -> int:
    """Send a packet and return it, or return none. Its fields hold until the next arrival."""
    shaper, link, tally, pool = port.shaper[0], port.link[0], port.tally[0], port.pool
    if not link.held:
        link.held, link.has_just_sent = dequeue(port.rule[0], port.table, link, pool), False
        _count_losses(port)
        if not link.held:
            tally.wakeups += link.wakeups
            link.wakeups = 0
            notice_idle_link(port)
        if shaper.looks_ahead or not link.held:
            return NOTHING
    index: int = link.held
    packet, link.held, link.has_just_sent = pool[index], NOTHING, True
    wait = link.clock - packet.arrived
    sojourn = count_served(shaper, tally, wait, packet.work)
    count_delays(shaper, link, wait, sojourn, port.delays, port.atoms)
    tally.marked += packet.is_marked
    port.levels[1, link.waiting] += link.busy  # What the packet before it leaves behind.
    link.paid_at = max(link.paid_at, due) + packet.work
    if shaper.peak_cost > 0:
        link.peak_paid_at = max(link.peak_paid_at, due) + packet.work * shaper.peak_cost
    link.busy, link.in_busy_period, link.released_at = True, True, link.clock
    link.waiting -= 1
    link.backlog -= packet.size
    note_sent(link, tally, pool, port.runs, index)
    free_packet(link, pool, index)
    return index


@packet_kernel
def arrive(port: PortRecords, index: int, draw: float) -> None:
    """Offer a `new_packet` whose flow, work and size are set."""
    link, tally, pool = port.link[0], port.tally[0], port.pool
    packet = pool[index]
    packet.arrived, packet.is_marked = link.clock, False
    tally.offered += 1
    tally.offered_work += packet.work
    note_arrival(pool, index)
    if packet.size > port.shaper[0].longest:
        refuse(link, pool, index, OVERFLOW)
    else:
        enqueue(port.rule[0], port.table, link, pool, index, draw)
    _count_losses(port)
    link.present = link.waiting + link.busy
    link.peak = max(link.peak, link.present)


@packet_kernel
def notice_idle_link(port: PortRecords) -> None:
    """Count the end of a service that no other follows at once."""
    shaper, link = port.shaper[0], port.link[0]
    is_over = link.paid_at <= link.clock + shaper.tie
    if link.busy and is_over and (link.waiting == 0 or link.rest != AWAKE):
        link.busy, link.in_busy_period = False, link.waiting > 0
        port.tally[0].busy_periods += link.waiting == 0
        port.levels[1, link.waiting] += 1


@packet_kernel
def pass_time(port: PortRecords, end: float) -> None:
    link, tally = port.link[0], port.tally[0]
    step = end - link.clock
    working = min(max(link.paid_at - link.clock, 0.0), step)
    link.clock = end
    tally.time += step
    tally.waiting += step * link.waiting
    tally.work_time += working
    tally.busy_time += working
    tally.level += step * link.waiting + working
    offset = link.waiting - port.shaper[0].level_shift
    tally.level_square += working * (offset + 1) ** 2 + (step - working) * offset**2
    port.levels[0, link.waiting + 1] += working
    port.levels[0, link.waiting] += step - working
    if link.rest != AWAKE:
        tally.sleep_time += step * (link.rest == SLEEPING)
        tally.setup_time += step * (link.rest == SETTING_UP)
        tally.busy_time += step * link.in_busy_period


@packet_kernel
def _count_losses(port: PortRecords) -> None:
    link, tally, pool = port.link[0], port.tally[0], port.pool
    while link.lost:
        index = link.lost
        packet = pool[index]
        link.lost = packet.next
        tally.dropped += packet.reason == EARLY_DROP
        tally.overflowed += packet.reason == OVERFLOW
        tally.removed += packet.reason == REMOVAL
        tally.lost_work += packet.work
        note_lost(link, tally, pool, port.runs, index)
        free_packet(link, pool, index)
