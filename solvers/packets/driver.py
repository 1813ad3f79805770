"""One simulated port: it sets up the loop's records, and keeps the loop supplied with packets."""

import math
from collections.abc import Iterator
from importlib import import_module

import numpy as np
from numpy.random import Generator

from solvers.base.arrays import FloatArray
from solvers.model.framing import Framing
from solvers.model.port_queue import PortQueue
from solvers.packets import loop
from solvers.packets.verdicts import DisciplineKernel
from solvers.simulation.recorder import Recorder
from solvers.simulation.records import Records

FrameChunks = Iterator[
    tuple[FloatArray, FloatArray]
]  # Gaps, and lengths without the link's overhead.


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
        super().__init__(loop.SHAPER, loop.LINK, loop.WAITING_PACKET, mean_size / self._rate)
        self._frames, self._random = frames, random.spawn(1)[0]
        self._framing = framing if port.framing is None else port.framing
        self._counting = self._framing if port.counting is None else port.counting
        self._chunk = [np.zeros(0)]
        self._set_shaper(port, bytes_per_time)
        discipline = port.discipline.for_kernel()
        module = import_module(f"solvers.packets.disciplines.{discipline.kernel}")
        kernel: DisciplineKernel = module.KERNEL
        self._rule = np.zeros(1, kernel.rule)
        self._table = kernel.set_up(self._rule[0], discipline, bytes_per_time, mean_size)

    def offer(self, packets: int, tally: Records) -> int:
        left = packets
        while left:
            if self._chunk[0].size == 0:
                gaps, lengths = next(self._frames)
                works = self._framing.sizes(lengths) / self._rate
                # Each packet has its own draw, so that settings run from one seed meet the same.
                uniforms = self._random.random(gaps.size)
                self._chunk = [gaps, works, self._counting.sizes(lengths), uniforms]
            taken = self._advance([column[:left] for column in self._chunk], tally)
            self._chunk = [column[taken:] for column in self._chunk]
            left -= taken
        return packets

    def drain(self, tally: Records) -> None:
        self._advance([np.array([math.inf])] * 4, tally)
        self._close_last_run(tally)

    def _advance(self, chunk: list[FloatArray], tally: Records) -> int:
        if self.state["waiting"] + 3 >= self._ring.size:
            self._grow(2 * self._ring.size)
        gaps, works, sizes, uniforms = chunk
        return loop.offer_packets(
            *self._records,
            self._rule,
            self._table,
            tally,
            gaps,
            works,
            sizes,
            uniforms,
            self._ring,
            self._levels,
            self._sojourns,
            self.atoms,
            self._runs,
        )

    def _set_shaper(self, port: PortQueue, bytes_per_time: float) -> None:
        shaper, bucket = self.rules, port.bucket
        shaper["lead"], shaper["lends"] = bucket.size / self._rate, bucket.lends
        shaper["longest"] = port.longest
        if peak := port.peak:
            shaper["peak_lead"] = peak.size / (bytes_per_time * peak.speed)
            shaper["peak_cost"], shaper["peak_lends"] = bucket.speed / peak.speed, peak.lends
