"""The stationary law of the slotted queue: (7) and (8) of Cascone et al., summed over stacks.

A base is a number i of demands with a total volume t. What happens on top of a base depends on
nothing else. Each unfinished slot of the base's top demand is an opening: with probability a_i
an arrival attempts to join, and when that one leaves the next attempts with probability a_{i+1}.
So the flow of attempts passes up the levels, with no subtraction and no equation to solve.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers.base.arrays import BoolArray, FloatArray
from solvers.base.errors import AccuracyError, LimitError
from solvers.model.slotted import Demand, SlottedQueue
from solvers.slotted.volumes import MAX_CELLS, Moves, VolumeSpace

NO_WAY_OUT = 1e-250  # A chance this small of a way out is none.
LONGEST_STAY = 1e140  # Mean times are cut off here, so that their squares stay finite.


class Stack:
    """The moves of one queue. Tables have a row for each level and a column for each total."""

    def __init__(self, queue: SlottedQueue, steps: int) -> None:
        self.queue, self.space = queue, VolumeSpace(queue, steps)
        self.arrival = queue.arrival_table()
        total = sum(demand.probability for demand in queue.demands)
        self.mixture = [(d, d.probability / total) for d in queue.demands if d.probability]
        self.refusal = self.space.refusal(self.mixture)
        self.holding = self.space.moves((d, share * d.length) for d, share in self.mixture)
        self.opening = self.space.moves((d, share * (d.length - 1)) for d, share in self.mixture)
        # The chance that an attempt is the last before the base's own top demand resumes.
        self.last = 1 - self.arrival[1:, None] + self.arrival[1:, None] * self.refusal
        self.attempts_per_opening = self.arrival[:-1, None] / np.maximum(self.last, NO_WAY_OUT)

    @cached_property
    def by_length(self) -> dict[int, Moves]:
        """The moves of the demands of each length, in rising order of length."""
        groups: dict[int, list[tuple[Demand, float]]] = defaultdict(list)
        for demand, share in self.mixture:
            groups[demand.length].append((demand, share))
        if len(groups) * self.holding.size > 10 * MAX_CELLS:
            raise LimitError(
                f"{len(groups):,} lengths on {self.refusal.size:,} total volumes is past the "
                "limit for the law of the sojourn. Use fewer of either, or simulate.",
                "slotted_queue.demands",
            )
        return {length: self.space.moves(groups[length]) for length in sorted(groups)}

    @cached_property
    def mean_times(self) -> tuple[FloatArray, FloatArray]:
        """The mean slots that one attempt takes on each base, and that one opening takes."""
        attempt, opening = np.zeros((2, self.arrival.size, self.refusal.size))
        own = self.holding.sum(axis=1)
        with np.errstate(over="ignore"):
            for level in reversed(range(self.queue.capacity)):
                attempt[level] = own + self.opening @ opening[level + 1]
                opening[level] = np.minimum(
                    self.attempts_per_opening[level] * attempt[level], LONGEST_STAY
                )
        return attempt[:-1], opening


@dataclass(frozen=True, slots=True)
class Flow:
    joint: FloatArray  # P(number, total volume)
    attempts: FloatArray  # Arrivals per slot that find a free place on each base.
    crowded_out: float  # Arrivals per slot that find no place.
    buried: float  # Mean number of demands that never get the server again.


def stationary_flow(stack: Stack) -> Flow:
    """Return the long-run law of a queue that starts empty."""
    joint, attempts = np.zeros((stack.arrival.size, stack.refusal.size)), np.zeros_like(stack.last)
    if stack.arrival[0] == 0:
        joint[0, 0] = 1
        return Flow(joint, attempts, 0.0, 0.0)
    ends = _final_bases(stack)
    if ends is None:
        joint[0, 0], attempts[0, 0] = stack.last[0, 0], stack.arrival[0]
    else:
        time = stack.mean_times[0]
        require_short(time[ends > 0])
        np.divide(ends, time, out=attempts, where=ends > 0)

    # Row i of `attempts` and row i + 1 of `joint` are in units of 2^exponents[i + 1].
    exponents, openings = np.zeros(stack.arrival.size, dtype=np.int64), np.zeros(joint.shape[1])
    for level, row in enumerate(attempts):
        row += openings * stack.attempts_per_opening[level]
        shift = int(np.frexp(row.max())[1]) if ends is None else 0
        exponents[level + 1] = exponents[level] + shift
        np.ldexp(row, -shift, out=row)
        joint[level + 1], openings = row @ stack.holding, row @ stack.opening
    exponents -= exponents[joint.any(axis=1)].max()
    joint, attempts = np.ldexp(joint, exponents[:, None]), np.ldexp(attempts, exponents[1:, None])
    crowded_out = float(np.ldexp(openings.sum() * stack.arrival[-1], exponents[-1]))
    buried = 0.0 if ends is None else float(ends.sum(axis=1) @ np.arange(len(ends)))
    total = float(joint.sum())
    return Flow(joint / total, attempts / total, crowded_out / total, buried)


def require_short(times: FloatArray, longest: float = LONGEST_STAY) -> None:
    if not (times < longest).all():
        raise AccuracyError(
            f"some demands stay for more than {LONGEST_STAY:.0e} slots, too long to compute with. "
            "Lower the arrival probabilities or the number of places.",
            "slotted_queue",
        )


def _final_bases(stack: Stack) -> FloatArray | None:
    """Return the chance of ending on each base, or None if the queue keeps emptying.

    Where a_{i+1} is 1 and every demand fits, the attempts on a base never stop. The queue
    settles on the first such base from which it cannot climb to another.
    """
    endless: BoolArray = stack.last <= NO_WAY_OUT
    if not endless[1:].any():
        return None
    endless[0, 0] = True  # The empty system, too, has attempts for ever.
    sinks = np.zeros((stack.arrival.size, stack.refusal.size))  # P(an opening never ends)
    repeats, final = np.zeros_like(stack.last), np.zeros_like(endless)
    for level in reversed(range(len(endless))):
        stuck = sum(
            moves @ _any_of(sinks[level + 1], length - 1)
            for length, moves in stack.by_length.items()
        )
        final[level] = endless[level] & (stuck <= NO_WAY_OUT)
        stop = np.where(endless[level], stuck, stack.last[level] + stack.arrival[level + 1] * stuck)
        # Only attempts that can lead to a final base are followed; the rest may be countless.
        repeats[level] = np.where(stuck > NO_WAY_OUT, 1 / np.maximum(stop, NO_WAY_OUT), 0)
        sinks[level] = stack.arrival[level] * np.minimum(final[level] + stuck * repeats[level], 1)
    if final[0, 0]:
        return None

    ends, entries = np.zeros_like(stack.last), np.eye(1, stack.refusal.size)[0]
    for level, sink in enumerate(sinks[1:]):
        ends[level] = entries * final[level]
        attempts, entries = entries * repeats[level], np.zeros_like(entries)
        for length, moves in stack.by_length.items():
            # A demand has its openings one after another, until one of them never ends.
            openings = np.full_like(sink, length - 1)
            np.divide(_any_of(sink, length - 1), sink, out=openings, where=sink > 0)
            entries += stack.arrival[level + 1] * openings * (attempts @ moves)
    return ends / float(ends.sum())


def _any_of(chance: FloatArray, tries: int) -> FloatArray:
    """Return 1 − (1 − chance)^tries."""
    with np.errstate(divide="ignore"):
        return -np.expm1(tries * np.log1p(-chance)) if tries else np.zeros_like(chance)
