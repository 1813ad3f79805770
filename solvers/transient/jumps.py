"""The jumps that deterministic durations put in the law of n(t).

While every period so far has taken one of its point masses, services end at fixed times. At such
a time an inversion would return the midpoint of the jump and see no error, so the jumps are
computed here in the time domain and taken out before the inversion.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from solvers.base.arrays import ComplexArray, FloatArray
from solvers.chain.kernels import Model, Sources, occupy
from solvers.chain.states import Chain
from solvers.model.durations import Deterministic
from solvers.numerics.clock import CUTS, WAITING, period_clock
from solvers.numerics.laplace import atoms, same_time

FAINTEST = 1e-12  # Paths less likely than this are not followed.
MOST_PERIODS = 2_500
MOST_NUMBERS = 5_000_000


@dataclass(frozen=True, slots=True, eq=False)
class Jumps:
    times: FloatArray
    sizes: FloatArray  # [time, level]
    complete_until: float
    later_size: float  # Probability of the paths that may still jump after that.

    def transform(self, points: ComplexArray) -> ComplexArray:
        felt = np.searchsorted(self.times, 40 / points.real.min())  # Later ones are damped away.
        return np.asarray(
            np.exp(-np.outer(points, self.times[:felt])) @ self.sizes[:felt] / points[:, None]
        )

    def total_by(self, time: float) -> FloatArray:
        return np.asarray(self.sizes[self.times <= same_time(time)].sum(axis=0))

    def unresolved(self, time: float) -> float:
        """Return an estimate of the largest jump at `time` that is not listed."""
        if time < self.complete_until:
            return 0.0
        latest = float(np.abs(self.sizes[-100:]).max()) if self.times.size else 1.0
        return min(self.later_size, latest)


def find_jumps(chain: Chain, sources: Sources, horizon: float) -> Jumps:
    """Return the jumps up to `horizon`, or as many of the first as can be afforded."""
    levels, phases = sources.mass.shape
    first = np.zeros((len(chain.roles), levels, phases))
    first[sources.role, np.arange(levels)] = sources.mass
    due, pending = [0.0], {0.0: first}
    sizes: dict[float, FloatArray] = {}
    budget = min(MOST_PERIODS, MOST_NUMBERS // first.size)
    while due and due[0] <= horizon and budget > 0:
        starts = pending.pop(now := heapq.heappop(due))
        if chain.traffic.drop[0] == 1:
            starts[:, 0] = 0  # Nothing more can happen there.
        for index, role in enumerate(chain.roles):
            if role.period is None:  # A wait that is over at once keeps a path on fixed times.
                over = np.arange(min(role.stop_at, levels), levels)
                starts[chain.server.next_role[index, over], over] += starts[index, over]
            for value, chance in zip(*atoms(role.period), strict=True):
                if chance * starts[index].sum() < FAINTEST:
                    continue
                budget -= 1
                ends = chance * _ends_after(chain, index, starts[index], value)
                following = _routed(chain, index, ends)
                if (then := same_time(now + value)) not in pending:
                    heapq.heappush(due, then)
                pending[then] = pending.get(then, 0) + following
                sizes[then] = sizes.get(then, 0) + following.sum(axis=(0, 2)) - ends.sum(axis=1)
    times = sorted(sizes)
    return Jumps(
        np.array(times),
        np.array([sizes[time] for time in times]).reshape(-1, levels),
        due[0] if due and due[0] <= horizon else np.inf,
        sum(float(starts.sum()) for starts in pending.values()),
    )


def _ends_after(chain: Chain, role: int, starts: FloatArray, length: float) -> FloatArray:
    """Return where `starts` in `role` are, by level and phase, after a period of `length`."""
    clocks = [WAITING] * len(chain.roles)
    clocks[role] = period_clock(Deterministic(mean=length), chain.tick_rate, CUTS[0])
    model, levels = Model(chain.traffic, *chain.with_clocks(clocks), 0.0), len(starts)
    sources = Sources(np.full(levels, role), starts, np.zeros(levels, np.int64), 1)
    return occupy(model, sources, np.zeros((levels, len(clocks), starts.shape[1])), False)[1][
        :, role
    ]


def _routed(chain: Chain, role: int, ends: FloatArray) -> FloatArray:
    """Return the starts, by [role, level, phase], that follow the `ends` of `role`."""
    server, levels = chain.server, np.arange(len(ends))
    starts = np.zeros((len(chain.roles), *ends.shape))
    if role < server.idle_roles:
        starts[server.next_role[role], levels] = ends
        return starts
    for removed in range(min(server.removal.shape[1], levels.size - 1)):
        landed = (server.removal[:, removed, None] * ends)[removed + 1 :]
        starts[0, 0] += landed[0]
        starts[server.resumed[server.quota_left[role, removed]], 1 : len(landed)] += landed[1:]
    return starts
