"""One simulated queue: it sets up the event loop's records, and keeps the loop supplied."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from solvers.base.arrays import FloatArray
from solvers.base.errors import LimitError
from solvers.model.device_red import DeviceRed
from solvers.model.durations import Deterministic, Exponential
from solvers.model.policy import AdaptiveRenovation, Policy
from solvers.simulation import kernel as loop
from solvers.simulation import records
from solvers.simulation.traffic import Packets, draw

MAX_PRESENT = 4_000_000
MAX_LISTED_RUN = 1 << 16  # Longer loss runs count in the moments alone.
OCTAVES_BELOW, OCTAVES_ABOVE = 40, 56  # Of the sojourn histogram, around the mean service time.
BINS_PER_OCTAVE = 1 << (52 - loop.BIN_SHIFT)
# A time limit of three services of 0.1 must allow three, however the sum rounds.
TIME_TOLERANCE = 1e-9
NO_LIMIT = np.iinfo(np.int64).max


@dataclass(frozen=True, slots=True)
class Histograms:
    """What one batch of a run counted, cut to the range that the run has used so far."""

    levels: FloatArray  # Rows: time, departures, each probe. Columns: the number present.
    runs: FloatArray
    low_bin: int
    sojourns: FloatArray  # From `low_bin` on.


class Run:
    """A queue under a policy. Call `start`, then `offer` packets to it."""

    def __init__(
        self,
        capacity: int | None,
        policy: Policy,
        random: Generator,
        mean_service: float,
        probes: Sequence[float] = (),
    ) -> None:
        """`probes` are the rising times at which the number present is noted."""
        self._policy = policy
        self._drop_random, self._random = random.spawn(2)
        self._records = (
            np.zeros(1, records.RULES),
            np.zeros(1, records.STATE),
            np.zeros(1, records.DEVICE),
        )
        self.rules: records.Record = self._records[0][0]
        self.state: records.Record = self._records[1][0]
        self._set_rules(capacity, mean_service)
        self._renovation = self._set_renovation()
        self._curve = np.zeros((2, 0))
        # A probe that coincides with a departure sees the system after it.
        self._probe_gaps = np.diff([0.0, *probes, math.inf]) * (1 + TIME_TOLERANCE)
        self._ring: records.Records = np.zeros(0, records.PACKET)
        self._levels = np.zeros((2 + len(probes), 0))
        self._grow(256)
        self._runs = np.zeros(MAX_LISTED_RUN + 1)
        self._sojourns = np.zeros((OCTAVES_BELOW + OCTAVES_ABOVE) * BINS_PER_OCTAVE)
        self.atoms = np.zeros((self._sojourns.size, 2))  # Each bin's leading value, and its lead.
        self.state["low_bin"] = self._sojourns.size
        self.state["used"] = records.POOL_SIZE
        self._refill()

    def fit(self, device: DeviceRed, bytes_per_time: float, mean_service: float) -> None:
        """Let `device` decide on arrivals, in place of the dropping function and the capacity."""
        record, in_bytes = self._records[2][0], device.unit == "bytes"
        record["fitted"], record["in_bytes"] = True, in_bytes
        record["limit"], record["weight"] = device.limit, device.weight
        record["spacing"] = getattr(loop, device.spacing.upper())
        record["idle_packet_time"] = device.idle_packet_time or math.inf
        record["bytes_per_time"] = bytes_per_time
        mean_size = (device.idle_packet_time or mean_service) * bytes_per_time
        record["mean_size"] = round(mean_size, 6) if in_bytes else 1.0
        self._curve = np.array([device.levels, device.probabilities], dtype=np.float64)

    def start(self, source: Iterator[Packets], completions: FloatArray | None = None) -> None:
        """Begin a fresh service with packets of these `completions`, or else the idle rule."""
        state, closedown = self.state, self._policy.idle.closedown
        present = 0 if completions is None else completions.size
        self._source, self._chunk_size = source, 0
        for field in ("clock", "elapsed", "since_arrival", "head", "cursor", "probe", "present"):
            state[field] = 0
        state["in_batch"] = state["in_visit"] = state["busy"] = False
        if present >= self._ring.size - 1:
            self._grow(1 << (present + 1).bit_length())
        self._ring["completion"][:present] = completions if present else 0
        state["present"], state["peak"] = present, max(state["peak"], present)
        state["filled_after"] = 0.0 if present == self.rules["capacity"] else math.inf
        follow = self.rules["probes_follow_busy_periods"]
        state["until_probe"] = math.inf if follow else self._probe_gaps[0]
        if present:
            state["mode"], state["until_server"] = loop.READY, math.inf
        else:
            state["mode"] = loop.CLOSEDOWN
            state["until_server"] = draw(closedown, self._random, 1)[0] if closedown else 0.0

    def offer(self, packets: int, tally: records.Records) -> int:
        """Offer `packets` more, or fewer if the job ends first, and return how many it took."""
        state, left = self.state, packets
        while left:
            if state["cursor"] == self._chunk_size:
                self._load(next(self._source))
            first = int(state["cursor"])
            stop = min(first + left, self._chunk_size)
            loop.advance(
                self._records[0],
                self._records[1],
                self._records[2],
                tally,
                stop,
                *self._chunk,
                self._ring,
                self._drop,
                self._renovation,
                self._curve,
                self._probe_gaps,
                self._levels,
                self._sojourns,
                self.atoms,
                self._runs,
            )
            left -= int(state["cursor"]) - first
            if state["starved"]:
                self._refill()
            if state["present"] >= self._ring.size - 1:
                self._grow(2 * self._ring.size)
            if self._is_done():
                break
        return packets - left

    def drain(self, tally: records.Records) -> None:
        """Serve what is left, waking the server if need be, and close the last loss run."""
        self.rules["draining"], self.rules["threshold"] = True, 1
        never = np.array([math.inf])
        self._load(Packets(never, never, never, np.array([False])))
        self.offer(1, tally)
        if length := int(self.state["run"] + self.state["refused"]):
            self._runs[min(length, self._runs.size) - 1] += 1
            self.state["longest_run"] = max(self.state["longest_run"], length)
            for field, power in (("runs", 0), ("run_length", 1), ("run_length_square", 2)):
                tally[field] += float(length) ** power

    def take_histograms(self) -> Histograms:
        """Return the histograms, and clear them for the next batch."""
        low = int(self.state["low_bin"])
        used = (
            self._levels[:, : self.state["peak"] + 1],
            self._runs[: self.state["longest_run"]],
            self._sojourns[low : self.state["high_bin"] + 1],
        )
        levels, runs, sojourns = (view.copy() for view in used)
        for view in used:
            view.fill(0)
        return Histograms(levels, runs, low, sojourns)

    def forget(self, last: records.Records) -> None:
        """End the warm-up. Its `last` round tells around which values to sum the squares."""
        self.take_histograms()
        self.atoms.fill(0)
        self.state["peak"], self.state["longest_run"] = self.state["present"], 0
        self.rules["level_shift"] = round(last["level"][0] / (last["time"][0] or 1))
        self.rules["sojourn_shift"] = last["sojourn"][0] / (last["served"][0] or 1)

    def bin_edges(self, low: int, high: int) -> FloatArray:
        """Return the edges of the sojourn bins `low`, …, `high`. The outermost bins are open."""
        bins = np.arange(low, high + 2)
        edges = ((bins + self.rules["first_bin"]) << loop.BIN_SHIFT).view(np.float64)
        edges[bins == 0], edges[bins == self._sojourns.size] = 0.0, math.inf
        return np.asarray(edges / loop.BIN_NUDGE)

    def _is_done(self) -> bool:
        rules, state = self.rules, self.state
        if rules["draining"]:
            return bool(state["present"] == 0)
        if rules["stop_when_full"]:
            return bool(state["filled_after"] < math.inf)
        probed = 0 < state["probe"] == self._probe_gaps.size - 1
        return bool(probed and not rules["probes_follow_busy_periods"])

    def _load(self, packets: Packets) -> None:
        self._chunk_size, self.state["cursor"] = packets.gaps.size, 0
        # Each packet has its own draw, so that policies run from one seed meet the same ones.
        uniforms = self._drop_random.random(self._chunk_size)
        # A device sees no batches: each packet meets the link as the one before left it.
        goes_on = packets.batch_goes_on & ~self._records[2]["fitted"]
        self._chunk = (packets.gaps, packets.works, packets.completions, uniforms, goes_on)

    def _refill(self) -> None:
        idle, pools, used = self._policy.idle, self.state["pools"], self.state["used"]
        laws = {
            loop.VACATION: idle.vacation,
            loop.SETUP: idle.setup,
            loop.CLOSEDOWN: idle.closedown,
        }
        for pool in np.flatnonzero(used > records.POOL_SIZE // 2).tolist():
            if pool == loop.SERVING:
                pools[pool] = self._random.random(records.POOL_SIZE)
            elif (law := laws[pool]) is not None:
                pools[pool] = draw(law, self._random, records.POOL_SIZE)
            used[pool] = 0
        self.state["starved"] = False

    def _grow(self, size: int) -> None:
        if self._ring.size > MAX_PRESENT:
            raise LimitError(
                f"more than {MAX_PRESENT:,} packets are queued at once, which is the simulator's "
                "limit. Set a smaller capacity, or lower the load."
            )
        ring, levels = np.zeros(size, records.PACKET), np.zeros((len(self._levels), size))
        ring[: self._ring.size] = np.roll(self._ring, -self.state["head"])
        levels[:, : self._ring.size] = self._levels
        self._ring, self._levels, self.state["head"] = ring, levels, 0
        self._drop = np.array(self._policy.dropping.table(size), dtype=np.float64)

    def _set_rules(self, capacity: int | None, mean_service: float) -> None:
        rules, dropping, idle = self.rules, self._policy.dropping, self._policy.idle
        rules["capacity"] = capacity or NO_LIMIT
        rules["by_batch"] = dropping.applies_to == "batch"
        rules["at_service_start"] = dropping.decided == "at_service_start"
        rules["idle"], rules["threshold"] = getattr(loop, idle.kind.upper()), idle.threshold
        rules["gated"] = idle.visit.gated
        rules["max_packets"] = min(idle.visit.max_packets or NO_LIMIT, NO_LIMIT)
        rules["max_time"] = (idle.visit.max_time or math.inf) * (1 - TIME_TOLERANCE)
        shortcuts: dict[type, int] = {Exponential: loop.MEMORYLESS, Deterministic: loop.PERIODIC}
        rules["vacation_shortcut"] = shortcuts.get(type(idle.vacation), loop.NO_SHORTCUT)
        middle = int(np.float64(mean_service).view(np.int64)) >> loop.BIN_SHIFT
        rules["first_bin"] = max(middle - OCTAVES_BELOW * BINS_PER_OCTAVE, 0)

    def _set_renovation(self) -> FloatArray:
        renovation = self._policy.renovation
        if renovation is None:
            return np.zeros(1)
        if isinstance(renovation, AdaptiveRenovation):
            self.rules["renovation"] = loop.ADAPTIVE
            return np.array(renovation.keep, dtype=np.float64)
        options = {1: loop.KEEP_NEWEST, 2: loop.KEEP_ALL, "classic": loop.KEEP_NONE}
        self.rules["renovation"] = options[renovation.option]
        running = np.cumsum(renovation.q, dtype=np.float64)
        return np.asarray(running / running[-1])


def new_tallies(count: int = 1) -> records.Records:
    return np.zeros(count, records.TALLY)
