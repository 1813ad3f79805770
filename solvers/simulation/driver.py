"""One simulated queue: it sets up the event loop's records, and keeps the loop supplied."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from solvers.base.arrays import FloatArray
from solvers.model.durations import Deterministic, Exponential
from solvers.model.policy import AdaptiveRenovation, Policy
from solvers.simulation import kernel as loop
from solvers.simulation import records
from solvers.simulation.recorder import Recorder
from solvers.simulation.traffic import Packets, draw

# A time limit of three services of 0.1 must allow three, however the sum rounds.
TIME_TOLERANCE = 1e-9
NO_LIMIT = np.iinfo(np.int64).max


class Run(Recorder):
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
        super().__init__(records.RULES, records.STATE, records.PACKET, mean_service, len(probes))
        self._renovation = set_policy_rules(self.rules, capacity, policy)
        self.rules["by_batch"] = policy.dropping.applies_to == "batch"
        shortcuts: dict[type, int] = {Exponential: loop.MEMORYLESS, Deterministic: loop.PERIODIC}
        shortcut = shortcuts.get(type(policy.idle.vacation), loop.NO_SHORTCUT)
        self.rules["vacation_shortcut"] = shortcut
        # A probe that coincides with a departure sees the system after it.
        self._probe_gaps = np.diff([0.0, *probes, math.inf]) * (1 + TIME_TOLERANCE)
        self.state["used"] = records.POOL_SIZE
        self._refill()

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
        state, left = self.state, packets
        while left:
            if state["cursor"] == self._chunk_size:
                self._load(next(self._source))
            first = int(state["cursor"])
            stop = min(first + left, self._chunk_size)
            loop.advance(
                self._records[0],
                self._records[1],
                tally,
                stop,
                *self._chunk,
                self._ring,
                self._drop,
                self._renovation,
                self._probe_gaps,
                self._levels,
                self._delays,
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
        """A sleeping server is woken."""
        self.rules["draining"], self.rules["threshold"] = True, 1
        never = np.array([math.inf])
        self._load(Packets(never, never, never, np.array([False])))
        self.offer(1, tally)
        self._close_last_run(tally)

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
        goes_on = packets.batch_goes_on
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
        self._ring, self.state["head"] = np.roll(self._ring, -self.state["head"]), 0
        super()._grow(size)
        self._drop = np.array(self._policy.dropping.table(size), dtype=np.float64)


def set_policy_rules(rules: records.Record, capacity: int | None, policy: Policy) -> FloatArray:
    """Write a policy into an event loop's record. Return `keep`, or the running sum of q."""
    idle, renovation = policy.idle, policy.renovation
    rules["capacity"] = capacity or NO_LIMIT
    rules["at_service_start"] = policy.dropping.decided == "at_service_start"
    rules["idle"], rules["threshold"] = getattr(loop, idle.kind.upper()), idle.threshold
    rules["gated"] = idle.visit.gated
    rules["max_packets"] = min(idle.visit.max_packets or NO_LIMIT, NO_LIMIT)
    rules["max_time"] = (idle.visit.max_time or math.inf) * (1 - TIME_TOLERANCE)
    if renovation is None:
        return np.zeros(1)
    if isinstance(renovation, AdaptiveRenovation):
        rules["renovation"] = loop.ADAPTIVE
        return np.array(renovation.keep, dtype=np.float64)
    options = {1: loop.KEEP_NEWEST, 2: loop.KEEP_ALL, "classic": loop.KEEP_NONE}
    rules["renovation"] = options[renovation.option]
    running = np.cumsum(renovation.q, dtype=np.float64)
    return np.asarray(running / running[-1])
