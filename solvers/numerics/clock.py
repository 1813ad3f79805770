"""A period as a small automaton that advances at each tick of a Poisson clock.

Uniformization makes every arrival and phase change a tick at one rate θ. The state of a period
is its age in ticks, or a node of its geometric tail. From each state either the period ends or a
tick comes first, so a queue with any duration law becomes a Markov chain, exactly.

A clock leaves out the ages less likely than a *cut*, and puts in their place one memoryless
*guard* state that lasts at least as long. Rare levels are reached by rare long periods, so no cut
is safe in advance. But if the guard carries next to none of the flow up out of any level, the true
ages carry less still. A solve checks that, and is repeated with the next cut if it fails.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.model.completion import Period
from solvers.numerics.count_law import NEGLIGIBLE, CountLaw
from solvers.numerics.mixed_poisson import count_law

Weights = NDArray[Any]  # Real, or complex under a discount.
CUTS = (1e-40, 1e-80, 1e-160, NEGLIGIBLE)
MOST_GUARD_SHARE = 1e-14


class Clock(NamedTuple):
    """One entry per state, on the last axis: first the ages in order, then the tail's nodes."""

    feed: Weights  # Chance that the nearest earlier age ticks into this state.
    loop: Weights  # Chance of a tick back into this state; 0 for an age.
    end: Weights  # Chance that the period ends before the next tick.
    tick: Weights  # Chance that a tick comes first.
    guard: (
        Weights  # 1 for a state that stands in for the ages left out: see `solvers.numerics.cuts`.
    )


def memoryless(tick: Weights, end: Weights) -> Clock:
    return Clock(0 * tick, tick, end, tick, 0 * tick)


WAITING = memoryless(np.ones(1), np.zeros(1))  # Only the number of packets can end a wait.


@lru_cache(maxsize=256)
def period_clock(period: Period | None, rate: float, cut: float) -> Clock:
    """Return the clock of `period`, or of a wait, with a guard for ages less likely than `cut`."""
    if period is None:
        return WAITING
    whole = count_law(period, rate, cut)
    law = whole if whole.tail.size else whole.guarded(cut)
    ratios, stops = law.tail_ratios, 1 / (1 + law.tail_means)
    if law.head.size == 0:
        if law.tail.size == 1:
            return memoryless(ratios, stops)
        law = CountLaw(np.array([law.tail @ stops]), law.tail * ratios, law.tail_means)
    at_least = law.at_least()
    reached = np.where(at_least > 0, at_least, 1.0)[:-1]
    tick, ages = at_least[1:] / reached, np.zeros(reached.size)
    return Clock(
        feed=np.concatenate([[0.0], tick[:-1], law.tail / reached[-1]]),
        loop=np.concatenate([ages, ratios]),
        end=np.concatenate([law.head / reached, stops]),
        tick=np.concatenate([tick, ratios]),
        guard=np.concatenate([ages, np.full(ratios.size, float(whole.tail.size == 0))]),
    )


def joined(clocks: Sequence[Clock]) -> Clock:
    return Clock(*(np.concatenate(parts, axis=-1) for parts in zip(*clocks, strict=True)))
