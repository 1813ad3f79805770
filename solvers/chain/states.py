"""A queue and a policy as one Markov chain on (level, server state, arrival phase).

The server plays one *role* at a time: closedown, sleep, vacation, setup, wait or service. Every
idle rule is a short list of roles, and every visit rule a quota that numbers the service roles.
The kernels know only roles, so the parts of the model combine without special cases.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from solvers.base.arrays import FloatArray, IntArray
from solvers.base.errors import LimitError, ModelError, UnsupportedError
from solvers.model.arrivals import Arrivals
from solvers.model.completion import Period, holding_time
from solvers.model.durations import Deterministic
from solvers.model.policy import EXHAUSTIVE, Idle, Policy
from solvers.model.queue import Queue
from solvers.numerics.clock import Clock, joined, period_clock

NEVER = 2**62  # A level that is never reached.
MAX_STAGES = 5_000


class Traffic(NamedTuple):
    """What one tick brings."""

    silent: FloatArray  # Phase moves without an arrival, staying put included.
    event: FloatArray  # Phase moves with an arrival event.
    batch: FloatArray  # batch[j − 1] is the chance of j packets.
    drop: FloatArray  # d[0], …, d[K]; the last is 1.
    whole: bool  # One draw drops a whole batch.


class Server(NamedTuple):
    """The roles, for the kernels. Idle roles come first; service role g has g services to follow.

    A *stage* is a role's run of clock states. A service role has one stage for each dropping
    probability that it can hold (`decided = "at_service_start"`); other roles have one.
    """

    idle_roles: int
    quotas: int  # Number of service roles.
    gated: bool  # The quota is the level at the start of the visit, and removals spend it too.
    next_role: IntArray  # [idle role, level] What starts when it ends; itself, if it repeats.
    quota_left: IntArray  # [service role, packets removed] Services still allowed after it.
    resumed: IntArray  # [quota left] What starts after a service. An empty system gets role 0.
    stop_at: IntArray  # A role ends at once from this level on.
    variant: IntArray  # By level: which of its stages a service role starts in.
    role_stage: IntArray  # First stage of each role, and the number of stages.
    stage_state: IntArray  # First clock state of each stage, and the number of states.
    stage_drop: FloatArray  # The probability that a stage holds, or −1 to follow the level.
    removal: FloatArray  # See `solvers.chain.removal`.


@dataclass(frozen=True, slots=True)
class Role:
    activity: Literal["service", "idle", "sleep", "setup"]  # Which power it draws.
    period: Period | None  # None waits for `stop_at`.
    stop_at: int = NEVER
    repeat_below: int = 0
    in_busy_period: bool = False

    @property
    def threshold(self) -> int:
        """The level below which the server cannot leave this role."""
        return self.stop_at if self.period is None else self.repeat_below


@dataclass(frozen=True, slots=True, eq=False)
class Chain:
    traffic: Traffic
    roles: tuple[Role, ...]
    server: Server  # Its `stage_state` is filled in by `with_clocks`.
    tick_rate: float  # θ
    phase_law: FloatArray

    @property
    def capacity(self) -> int:
        return self.traffic.drop.size - 1

    @property
    def periods(self) -> set[Period]:
        """The durations that the server goes through. A wait has none."""
        return {role.period for role in self.roles if role.period is not None}

    def has_moment(self, order: int) -> bool:
        """Whether every period has a finite moment of this order."""
        return all(period.moment(order) < math.inf for period in self.periods)

    def with_clocks(self, clocks: Sequence[Clock]) -> tuple[Server, Clock]:
        """Lay out one clock per role, copied for each of the role's stages."""
        copies = np.diff(self.server.role_stage).tolist()
        stages = [clock for clock, count in zip(clocks, copies, strict=True) for _ in range(count)]
        sizes = [0, *(clock.end.shape[-1] for clock in stages)]
        return self.server._replace(stage_state=np.cumsum(sizes)), joined(stages)

    def timed(self, cut: float) -> tuple[Server, Clock]:
        """Lay out the real clocks, each with a guard for the ages less likely than `cut`."""
        return self.with_clocks([period_clock(r.period, self.tick_rate, cut) for r in self.roles])

    def opening_role(self, level: int) -> int:
        """Return the role in which a fresh start at `level` begins."""
        return int(_opening_roles(self.server, np.array([level]))[0]) if level else 0


def build_chain(queue: Queue, policy: Policy, drop: FloatArray, removal: FloatArray) -> Chain:
    """Return the chain with the dropping table `drop`, whose length is the capacity."""
    idle, capacity = policy.idle, drop.size
    silent, event, tick_rate = _tick_matrices(queue.arrivals)
    whole = policy.dropping.applies_to == "batch"
    traffic = Traffic(silent, event, np.array(queue.arrivals.batch), np.append(drop, 1.0), whole)
    _require_reachable_threshold(idle, traffic)

    counted = idle.visit != EXHAUSTIVE
    idle_roles = _idle_roles(idle, in_busy_period=False)
    cycle = len(idle_roles)
    if counted:  # A second copy, so that time between visits can count toward the busy period.
        idle_roles += _idle_roles(idle, in_busy_period=True)
    quotas = capacity if idle.visit.gated else visit_quota(queue, idle)

    held, variant = np.array([-1.0]), np.zeros(capacity + 1, np.int64)
    if policy.dropping.decided == "at_service_start":
        held, variant = np.unique(traffic.drop, return_inverse=True)
    if quotas * held.size > MAX_STAGES:
        raise LimitError(
            f"{quotas:,} services per visit times {held.size:,} dropping probabilities held "
            f"through a service is past the limit of {MAX_STAGES:,}. Use `aqmopt simulate`.",
            "policy",
        )
    roles = (*idle_roles, *[Role("service", holding_time(queue), in_busy_period=True)] * quotas)
    quota = np.arange(len(roles))[:, None] - len(idle_roles)
    server = Server(
        idle_roles=len(idle_roles),
        quotas=quotas,
        gated=idle.visit.gated,
        next_role=np.empty((len(idle_roles), capacity + 1), np.int64),
        quota_left=np.maximum(quota - idle.visit.gated * np.arange(removal.shape[1]), 0),
        resumed=np.array(
            [cycle if counted else len(idle_roles), *range(len(idle_roles), len(roles) - 1)]
        ),
        stop_at=np.array([role.stop_at for role in roles]),
        variant=variant,
        role_stage=np.cumsum([0] + [1] * len(idle_roles) + [held.size] * quotas),
        stage_state=np.zeros(0, np.int64),
        stage_drop=np.array([-1.0] * len(idle_roles) + held.tolist() * quotas),
        removal=np.ascontiguousarray(removal),
    )
    for index, role in enumerate(idle_roles):
        last = (index + 1) % cycle == 0
        server.next_role[index] = (
            _opening_roles(server, np.arange(capacity + 1)) if last else index + 1
        )
        server.next_role[index, : role.repeat_below] = index
    return Chain(traffic, roles, server, tick_rate, np.array(queue.arrivals.phase_law))


def is_exhaustive(server: Server) -> bool:
    """Whether the server stays for as long as any packet waits."""
    return bool(server.resumed[0] == server.idle_roles)


def _opening_roles(server: Server, levels: IntArray) -> IntArray:
    """Return the service role that opens a visit at each of `levels`."""
    quota = np.maximum(levels, 1) if server.gated else np.full(levels.size, server.quotas)
    return quota + (server.idle_roles - 1)


@lru_cache(maxsize=64)
def _tick_matrices(arrivals: Arrivals) -> tuple[FloatArray, FloatArray, float]:
    silent, event = np.array(arrivals.d0, np.float64), np.array(arrivals.d1, np.float64)
    np.fill_diagonal(silent, 0)
    leaving = silent.sum(axis=1) + event.sum(axis=1)
    tick_rate = float(leaving.max())
    np.fill_diagonal(silent, tick_rate - leaving)
    return silent / tick_rate, event / tick_rate, tick_rate


def _idle_roles(idle: Idle, *, in_busy_period: bool) -> list[Role]:
    roles = []
    if idle.closedown is not None:
        roles.append(Role("setup", idle.closedown, in_busy_period=in_busy_period))
    if idle.kind == "n_policy":
        roles.append(Role("sleep", None, stop_at=idle.threshold))
    elif idle.vacation is not None:
        repeat_below = idle.threshold if idle.kind == "multiple_vacation" else 0
        roles.append(Role("sleep", idle.vacation, NEVER, repeat_below, in_busy_period))
    if idle.setup is not None:
        roles.append(Role("setup", idle.setup, in_busy_period=in_busy_period))
    if idle.kind in ("always_on", "single_vacation"):
        roles.append(Role("idle", None, stop_at=1))
    return roles


def visit_quota(queue: Queue, idle: Idle) -> int:
    """Return the most services in a limited visit, and 1 for any other."""
    visit, service = idle.visit, holding_time(queue)
    if visit.max_time is None:
        return visit.max_packets or 1
    if not isinstance(service, Deterministic):
        raise UnsupportedError(
            "max_time is solved exactly only for deterministic service without breakdowns. "
            "Use `aqmopt simulate`.",
            "policy.idle.visit",
        )
    # The margin keeps 0.3 / 0.1 at three services, whichever way the division rounds.
    return math.ceil(min(visit.max_time / service.mean * (1 - 1e-12), NEVER))


def _require_reachable_threshold(idle: Idle, traffic: Traffic) -> None:
    if idle.kind not in ("n_policy", "multiple_vacation"):
        return
    threshold, capacity, key = idle.threshold, traffic.drop.size - 1, "policy.idle.threshold"
    if threshold > capacity:
        raise ModelError(
            f"is {threshold}, above the capacity of {capacity}, so the server would never wake. "
            "Lower the threshold or raise the capacity.",
            key,
        )
    stuck = traffic.drop[:threshold] == 1
    if stuck.any() and traffic.whole and idle.visit == EXHAUSTIVE:  # Whole batches skip levels.
        reached = np.arange(threshold + traffic.batch.size) == 0
        for level in range(threshold):
            if reached[level]:
                reached[level + 1 + np.flatnonzero(traffic.batch)] = True
        stuck &= reached[:threshold]
    if stuck.any():
        raise ModelError(
            f"is {threshold}, but every arrival that finds {stuck.argmax()} packets is dropped, "
            "so the server would never wake. Lower the threshold, or drop less at that level.",
            key,
        )
