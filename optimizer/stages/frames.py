"""The variables of one gradient descent: which coordinates move together, and how far."""

from dataclasses import dataclass

import numpy as np

from optimizer.space.lists import SearchedList
from optimizer.space.space import Space
from optimizer.stages.state import SearchState
from solvers.base.arrays import BoolArray, FloatArray, IntArray

NEW_SPIKES = 2  # In one descent.


@dataclass(frozen=True, slots=True)
class Frame:
    """Each variable shifts one run of coordinates from `origin`, by `low` to `high`."""

    origin: FloatArray
    owners: IntArray  # The variable of each coordinate; −1 for one that stays.
    gains: FloatArray  # The share of its variable's shift that each coordinate takes.
    low: FloatArray
    high: FloatArray

    def points(self, shifts: FloatArray) -> FloatArray:
        padded = np.concatenate([shifts, np.zeros((len(shifts), 1))], axis=1)
        return np.minimum(np.maximum(self.origin + self.gains * padded[:, self.owners], 0.0), 1.0)

    def moved(self, shifts: FloatArray) -> "Frame":
        origin = self.points(shifts[None])[0]
        return Frame(origin, self.owners, self.gains, self.low - shifts, self.high - shifts)

    def only(self, kept: BoolArray) -> "Frame":
        renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        owners = renumbered[self.owners]
        return Frame(self.origin, owners, self.gains, self.low[kept], self.high[kept])


@dataclass(frozen=True, slots=True)
class Freedom:
    """What the variables may cross. From a kink, one takes the cell above with chance `upward`."""

    jumps: bool = False
    kinks: bool = False
    upward: float = 0.5


ANYWHERE, ACROSS_KINKS = Freedom(jumps=True, kinks=True), Freedom(kinks=True)
IN_CELLS = (Freedom(upward=1.0), Freedom(upward=0.0), Freedom())


def frame_at(state: SearchState, point: FloatArray, freedom: Freedom) -> Frame:
    """Return the variables around `point`, with at most about the run's width for each list."""
    space, width, random = state.space, state.width, state.random
    low, high = np.zeros(space.size), np.ones(space.size)
    rises = random.random(space.size) < freedom.upward
    starts = np.ones(space.size, dtype=bool)
    for index, axis in enumerate(space.axes):
        if axis.whole:
            low[index] = high[index] = point[index]
        elif not (freedom.jumps if axis.jumps else freedom.kinks):
            low[index], high[index] = axis.cell(point[index], bool(rises[index]))
    held = np.zeros(space.size, dtype=bool)
    held[list(state.pinned)] = True
    for entries, span in space.lists:
        if not freedom.kinks:
            low[span], high[span] = entries.cells(point[span], rises[span])
        if np.count_nonzero(~held[span]) <= width:
            continue
        if entries.spiked and np.count_nonzero(point[span]) <= width // 2:
            held[span] = ~_beside_spikes(point[span], width, random)
        else:
            starts[span] = _cuts(entries, point[span], width, random)
    low[held] = high[held] = point[held]
    firsts = np.flatnonzero(starts)
    owners = np.cumsum(starts) - 1
    # A run moves in proportion to its room below, so that one step can clear a whole ramp.
    room = np.maximum(point - low, 0.0)
    most = np.maximum.reduceat(room, firsts)
    gains = np.divide(room, most[owners], out=np.ones(space.size), where=most[owners] > 0)
    with np.errstate(over="ignore"):
        above = np.divide(high - point, gains, out=np.ones(space.size), where=gains > 0)
    up = np.maximum(np.minimum.reduceat(above, firsts), 0.0)
    return Frame(point, owners, gains, -most, up).only(up + most > 1e-13)


def needless_spikes(space: Space, frame: Frame, cost: FloatArray, targets: FloatArray) -> BoolArray:
    """Mark the variables that would start a spike, but for the few where one pays most.

    SLSQP would raise every entry that gains a little, and then need many costly steps to gather
    the mass again. `cost` and `targets` are slopes, the latter a row for each target that binds.
    """
    needless = np.zeros(cost.size, dtype=bool)
    if not any(entries.spiked for entries, _ in space.lists):
        return needless
    inner = (frame.low < 0) & (frame.high > 0)
    multipliers = np.linalg.lstsq(targets[:, inner].T, cost[inner], rcond=1e-6)[0]
    reduced = cost - multipliers @ targets
    for entries, span in space.lists:
        own = np.unique(frame.owners[span])
        own = own[own >= 0]
        if entries.spiked and (empty := frame.low[own] == 0).any():
            slopes = np.where(empty, reduced[own], 0.0)
            beside = np.pad(slopes, 1)
            dips = np.flatnonzero((slopes < 0) & (slopes <= np.minimum(beside[:-2], beside[2:])))
            needless[own[empty]] = True
            needless[own[dips[np.argsort(slopes[dips])[:NEW_SPIKES]]]] = False
    return needless


def _cuts(
    entries: SearchedList, coordinates: FloatArray, width: int, random: np.random.Generator
) -> BoolArray:
    """Cut a long list into runs: single entries where it changes most, random runs elsewhere."""
    changes = entries.changes(entries.values(coordinates))
    busiest = np.argsort(-changes * random.uniform(0.2, 1, entries.size), kind="stable")
    busiest = busiest[: min(np.count_nonzero(changes), max(width // 6, 1))]
    cuts = np.zeros(entries.size, dtype=bool)
    cuts[0] = True
    cuts[np.clip(busiest[:, None] + np.arange(-1, 3), 0, entries.size - 1)] = True
    # Levels far above the last change are seldom reached, and get few of the other cuts.
    reach = np.flatnonzero(changes).max(initial=0) + 2 if changes.any() else entries.size
    weights = np.where(np.arange(entries.size) <= reach, 1.0, 0.05 * reach / entries.size) * ~cuts
    if (spare := width - np.count_nonzero(cuts)) > 0:
        cuts[random.choice(entries.size, spare, replace=False, p=weights / weights.sum())] = True
    return cuts


def _beside_spikes(coordinates: FloatArray, width: int, random: np.random.Generator) -> BoolArray:
    """Choose single entries: the spikes, their neighbours, and others evenly spread."""
    size, spikes = coordinates.size, np.flatnonzero(coordinates)
    chosen = np.zeros(size, dtype=bool)
    chosen[spikes] = True
    chosen[np.clip(spikes[spikes > 0, None] + [-1, 1], 0, size - 1)] = True
    spare = max(width - int(chosen.sum()), width // 4)
    reach = min(size, 3 * spikes.max(initial=0) + width)
    chosen[((np.arange(spare) + random.random()) * reach / spare).astype(np.int64)] = True
    return chosen
