"""One simulated port: it sets up the loop's records, and keeps the loop supplied with packets."""

import math
from collections.abc import Iterator
from importlib import import_module

import numpy as np
from numpy.random import Generator

from solvers.base.arrays import FloatArray, FlowNumbers
from solvers.base.threads import leave_if_stopped
from solvers.model.framing import Framing
from solvers.model.port_queue import PortQueue
from solvers.packets.hooks import DisciplineKernel, LinkFacts, oldest_first
from solvers.packets.loop import OfferedFrames, offer_packets
from solvers.packets.pool import POOLED_PACKET
from solvers.packets.port import LINK, SHAPER, PortRecords
from solvers.simulation.recorder import Recorder
from solvers.simulation.records import Records

# Gaps, lengths without the link's overhead, and the packets' flows if there are several.
FrameChunks = Iterator[tuple[FloatArray, FloatArray, FlowNumbers | None]]


class PortRun(Recorder):
    """A port that starts empty, with full buckets."""

    def __init__(
        self,
        port: PortQueue,
        frames: FrameChunks,
        random: Generator,
        *,
        bytes_per_time: float,
        framing: Framing,
        mean_size: float,
    ) -> None:
        """`bytes_per_time` and `framing` are the link's, and `mean_size` includes the overhead."""
        self._rate = bytes_per_time * port.bucket.speed
        super().__init__(SHAPER, LINK, POOLED_PACKET, mean_size / self._rate)
        self._source, (self._random, own_random) = frames, random.spawn(2)
        self._framing = framing if port.framing is None else port.framing
        self._counting = self._framing if port.counting is None else port.counting
        self._frames = self._framed(np.zeros(0), np.zeros(0), None)
        self._discipline = port.discipline.for_kernel()
        module = import_module(f"solvers.packets.disciplines.{self._discipline.kernel}")
        self._kernel: DisciplineKernel = module.KERNEL
        self._facts = LinkFacts(bytes_per_time, self._rate, mean_size, port.full_frame, own_random)
        self._rule = np.zeros(1, self._kernel.rule)
        self._table = self._kernel.set_up(self._rule[0], self._discipline, self._facts)
        self._set_shaper(port, bytes_per_time)
        self.state["draws"] = own_random.integers(2**62)

    def offer(self, packets: int, tally: Records) -> int:
        left = packets
        while left:
            if self._frames.gaps.size == 0:
                self._frames = self._framed(*next(self._source))
            taken = offer_packets(self._supplied(tally), self._frames.part(0, left))
            self._frames = self._frames.part(taken)
            left -= taken
        return packets

    def drain(self, tally: Records) -> None:
        never = self._framed(np.array([math.inf]), np.ones(1), None)
        while not offer_packets(self._supplied(tally), never):
            pass
        self.state["refused"] = self._ring[0]["lost_before"]
        self._close_last_run(tally)

    def _framed(
        self, gaps: FloatArray, lengths: FloatArray, flows: FlowNumbers | None
    ) -> OfferedFrames:
        works, sizes = self._framing.sizes(lengths) / self._rate, self._counting.sizes(lengths)
        numbers = np.zeros(gaps.size, np.int64) if flows is None else flows.astype(np.int64)
        return OfferedFrames(gaps, works, sizes, numbers, self._random.random(gaps.size))

    def _supplied(self, tally: Records) -> PortRecords:
        """Return the port's records, with whatever the loop has run short of."""
        leave_if_stopped()
        if self.state["waiting"] + 3 >= self._ring.size:
            self._grow(2 * self._ring.size)
        if self.state["needs_draws"] and self._kernel.refill:
            self._kernel.refill(self._rule[0], self._table, self._discipline, self._facts)
            self.state["needs_draws"] = False
        counts = self._levels, self._delays, self.atoms, self._runs
        return PortRecords(*self._records, self._rule, tally, self._table, self._ring, *counts)

    def _set_shaper(self, port: PortQueue, bytes_per_time: float) -> None:
        shaper, bucket = self.rules, port.bucket
        shaper["lead"], shaper["lends"] = bucket.size / self._rate, bucket.lends
        shaper["longest"] = port.longest
        if peak := port.peak:
            shaper["peak_lead"] = peak.size / (bytes_per_time * peak.speed)
            shaper["peak_cost"], shaper["peak_lends"] = bucket.speed / peak.speed, peak.lends
        asks_length = any(each.size and not each.lends for each in (bucket, peak) if each)
        shaper["looks_ahead"] = asks_length and self._kernel.dequeue is not oldest_first
        shaper["is_asked_on_time"] = self._kernel.refill is not None
