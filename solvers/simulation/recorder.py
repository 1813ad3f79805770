"""What every event loop keeps: its records, its ring of packets and its histograms."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.base.errors import LimitError
from solvers.model.metrics.base import Metric
from solvers.simulation import records
from solvers.simulation.counting import BIN_NUDGE, BIN_SHIFT

MAX_PRESENT = 4_000_000
MAX_LISTED_RUN = 1 << 16  # Longer loss runs count in the moments alone.
OCTAVES_BELOW, OCTAVES_ABOVE = 40, 56  # Of the delays' histograms, around the mean service time.
BINS_PER_OCTAVE = 1 << (52 - BIN_SHIFT)
BINS = (OCTAVES_BELOW + OCTAVES_ABOVE) * BINS_PER_OCTAVE
NO_WAIT = 1e-9  # Of the mean service time. A shorter wait is none.


@dataclass(frozen=True, slots=True)
class Histograms:
    """What one batch of a run counted, cut to the range that the run has used so far."""

    levels: FloatArray  # Rows: time, departures, each probe. Columns: the number present.
    runs: FloatArray
    low_bin: int
    delays: FloatArray  # Rows: sojourns, and perhaps the waits above 0. Columns: from `low_bin` on.


class Recorder(ABC):
    """The base of a simulated queue, which `summary.measure` can measure."""

    def __init__(
        self,
        rules: np.dtype[np.void],
        state: np.dtype[np.void],
        packet: np.dtype[np.void],
        mean_service: float,
        probes: int = 0,
    ) -> None:
        """The first three are the layouts of the loop's records."""
        self._records = np.zeros(1, rules), np.zeros(1, state)
        self.rules: records.Record = self._records[0][0]
        self.state: records.Record = self._records[1][0]
        middle = int(np.float64(mean_service).view(np.int64)) >> BIN_SHIFT
        self.rules["first_bin"] = max(middle - OCTAVES_BELOW * BINS_PER_OCTAVE, 0)
        self._ring: records.Records = np.zeros(0, packet)
        self._levels = np.zeros((2 + probes, 0))
        self._grow(256)
        self._runs = np.zeros(MAX_LISTED_RUN + 1)
        self._delays = np.zeros((1, BINS))
        self.atoms = np.zeros((1, BINS, 2))  # Each bin's leading value, and its lead.
        self.state["low_bin"], self.rules["least_wait"] = BINS, math.inf
        self._mean_service = mean_service
        self.quantiles: list[Metric] = []

    def count_quantiles(self, quantiles: list[Metric]) -> None:
        """Keep the histograms that these need. Call it before the first packet is offered."""
        self.quantiles = quantiles
        if any(metric.kind == "wait" for metric in quantiles):
            self._delays, self.atoms = np.zeros((2, BINS)), np.zeros((2, BINS, 2))
            self.rules["least_wait"] = max(NO_WAIT * self._mean_service, self.rules["tie"])

    @abstractmethod
    def offer(self, packets: int, tally: records.Records) -> int:
        """Offer `packets` more, or fewer if the job ends first, and return how many it took."""

    @abstractmethod
    def drain(self, tally: records.Records) -> None:
        """Serve what is left, and close the last loss run."""

    def take_histograms(self) -> Histograms:
        """Return the histograms, and clear them for the next batch."""
        low = int(self.state["low_bin"])
        used = (
            self._levels[:, : self.state["peak"] + 1],
            self._runs[: self.state["longest_run"]],
            self._delays[:, low : self.state["high_bin"] + 1],
        )
        levels, runs, delays = (view.copy() for view in used)
        for view in used:
            view.fill(0)
        return Histograms(levels, runs, low, delays)

    def forget(self, last: records.Records) -> None:
        """End the warm-up. Its `last` round tells around which values to sum the squares."""
        self.take_histograms()
        self.atoms.fill(0)
        self.state["peak"], self.state["longest_run"] = self.state["present"], 0
        self.rules["level_shift"] = round(last["level"][0] / (last["time"][0] or 1))
        self.rules["sojourn_shift"] = last["sojourn"][0] / (last["served"][0] or 1)

    def bin_edges(self, low: int, high: int) -> FloatArray:
        """Return the edges of the delays' bins `low`, …, `high`. The outermost bins are open."""
        bins = np.arange(low, high + 2)
        edges = ((bins + self.rules["first_bin"]) << BIN_SHIFT).view(np.float64)
        edges[bins == 0], edges[bins == BINS] = 0.0, math.inf
        return np.asarray(edges / BIN_NUDGE)

    def _close_last_run(self, tally: records.Records) -> None:
        if length := int(self.state["run"] + self.state["refused"]):
            self._runs[min(length, self._runs.size) - 1] += 1
            self.state["longest_run"] = max(self.state["longest_run"], length)
            for field, power in (("runs", 0), ("run_length", 1), ("run_length_square", 2)):
                tally[field] += float(length) ** power

    def _grow(self, size: int) -> None:
        if self._ring.size > MAX_PRESENT:
            raise LimitError(
                f"more than {MAX_PRESENT:,} packets are queued at once, which is the simulator's "
                "limit. Set a smaller capacity, or lower the load."
            )
        ring, levels = np.zeros(size, self._ring.dtype), np.zeros((len(self._levels), size))
        ring[: self._ring.size] = self._ring
        levels[:, : self._ring.size] = self._levels
        self._ring, self._levels = ring, levels


def new_tallies(count: int = 1) -> records.Records:
    return np.zeros(count, records.TALLY)
