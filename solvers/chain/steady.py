"""The steady state of any chain, by block elimination from the lowest level up.

Time grows as K · clock states · removal width · phases³, and memory as K · width · phases².
"""

from dataclasses import dataclass

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.chain.kernels import (
    FEW_NODES,
    Model,
    Sources,
    eliminate,
    elimination_size,
    occupy,
    substitute,
)
from solvers.chain.states import Chain
from solvers.model.limits import require_effort
from solvers.model.totals import Totals
from solvers.numerics.clock import CUTS, MOST_GUARD_SHARE
from solvers.numerics.count_law import NEGLIGIBLE


@dataclass(frozen=True, slots=True, eq=False)
class SteadyState:
    """Levels run from 0 to `top`, the highest that is reached. Counts are per unit time."""

    chain: Chain
    model: Model
    ends: FloatArray  # [level, role, phase]
    time: FloatArray  # [level, role]
    refused: FloatArray  # [level]
    admitted: FloatArray  # [level]
    totals: Totals

    @property
    def top(self) -> int:
        return len(self.ends) - 1

    @property
    def flow_size(self) -> int:
        traffic = self.model.traffic
        return self.model.clock.end.size * traffic.batch.size * len(traffic.event)

    def admitted_flows(self) -> FloatArray:
        """Return the rate of admissions by [level found, clock state, packets behind, phase]."""
        require_effort("following single packets", numbers=3 * self.top * self.flow_size, steps=0)
        return occupy(self.model, fresh_starts(self.chain, []), self.ends, True)[3][: self.top]


def solve_steady(chain: Chain) -> SteadyState:
    """Return the steady state that an empty queue tends to."""
    empty = fresh_starts(chain, [0])
    # A queue that admits nothing has no cycle: it stays for good where its start leads.
    start = empty if chain.traffic.drop[0] == 1 else fresh_starts(chain, [])
    for cut in CUTS:
        model = Model(chain.traffic, *chain.timed(cut), 0.0)
        require_elimination(model, "the steady state", sources=1, recorded=True)
        returns, _, top = eliminate(model, empty, chain.capacity + 1, False, True)
        ends = substitute(model, returns, top)[: top + 1]
        del returns
        ticks, _, (refused, admitted, guarded), _ = occupy(model, start, ends, False)
        if (guarded <= MOST_GUARD_SHARE * admitted + NEGLIGIBLE).all():
            break
    per_time = chain.tick_rate / ticks.sum()
    time, ends, refused = ticks.sum(axis=2) / ticks.sum(), ends * per_time, refused * per_time
    totals = sum_up(chain, time, ends.sum(axis=2), refused)
    return SteadyState(chain, model, ends, time, refused, admitted * per_time, totals)


def fresh_starts(chain: Chain, levels: list[int]) -> Sources:
    """Return one row for a fresh start at each of `levels`, in the stationary phase."""
    size = chain.capacity + 1
    roles, rows = np.zeros(size, np.int64), np.full(size, -1)
    mass = np.zeros((size, chain.phase_law.size))
    for row, level in enumerate(levels):
        roles[level], rows[level], mass[level] = chain.opening_role(level), row, chain.phase_law
    return Sources(roles, mass, rows, len(levels))


def require_elimination(model: Model, job: str, *, sources: int, recorded: bool) -> None:
    numbers, steps = elimination_size(model, sources)
    # With many nodes most steps are those of matrix products, which are far quicker.
    weight = min(FEW_NODES / (model.server.stop_at.size * len(model.traffic.event)), 1.0)
    require_effort(job, numbers=numbers if recorded else 0, steps=steps, weight=weight)


def sum_up(chain: Chain, time: FloatArray, ends: FloatArray, refused: FloatArray) -> Totals:
    """Return the totals of `time` and `ends`, both by [level, role]."""
    idle_roles, levels = chain.server.idle_roles, np.arange(len(time))
    served, by_role = ends[:, idle_roles:].sum(axis=1), time.sum(axis=0)
    away, holding = time[:, :idle_roles].sum(axis=1), time[:, idle_roles:].sum(axis=1)
    removal = chain.server.removal[: len(time)]
    flushing = levels[1 : removal.shape[1] + 1]
    spent = dict.fromkeys(("service", "idle", "sleep", "setup"), 0.0)
    busy = wakeups = 0.0
    for index, role in enumerate(chain.roles):
        spent[role.activity] += by_role[index]
        busy += by_role[index] * role.in_busy_period
        if role.activity == "sleep":
            wakeups += ends[role.repeat_below :, index].sum()
    sums = {
        "waiting": levels @ away + levels[:-1] @ holding[1:],
        "dropped": refused[: chain.capacity].sum(),
        "overflowed": refused[chain.capacity :].sum(),
        "removed": served @ (removal @ np.arange(removal.shape[1])),
        "emptied": served[flushing] @ removal[flushing, flushing - 1],
        "holding": spent.pop("service"),
        "busy": busy,
        "wakeups": wakeups,
        **spent,
    }
    return Totals(
        time=(away + holding)[:, None],
        served=served[:, None],
        **{name: np.array([total]) for name, total in sums.items()},  # type: ignore[arg-type]
    )
