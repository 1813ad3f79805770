"""The total volumes that the slotted queue can hold, and how a demand moves between them.

Sums of discrete volumes are kept exactly. Once a continuous volume is among them, the total
lies on a grid, and a mass between two nodes is split between them so as to keep its mean.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse, special

from solvers.base.arrays import FloatArray, IntArray
from solvers.base.errors import LimitError
from solvers.model import durations as laws
from solvers.model.slotted import VOLUME_TOLERANCE, Demand, SlottedQueue

Moves = FloatArray | sparse.csr_array  # From each total (rows) to each total (columns).
Mixture = Iterable[tuple[Demand, float]]  # Demands, each with a weight.
Continuous = (
    laws.Exponential
    | laws.Gamma
    | laws.Pareto
    | laws.Lognormal
    | laws.Uniform
    | laws.Hyperexponential
)

MAX_CELLS = 10_000_000  # Of any one table: levels, or discrete volumes, by totals.
MAX_GRID_TOTALS = 4_200
MAX_WORK = 5e9  # Levels × moves between totals.
SMALL = 64  # Up to this many totals, dense tables are faster.


class VolumeSpace:
    """`totals` lists the exact sums from 0 upwards, then any nodes of the grid."""

    def __init__(self, queue: SlottedQueue, steps: int) -> None:
        self.limit = float(queue.volume_limit)
        atoms, continuous = _parts((demand, 1.0) for demand in queue.demands)
        self.atoms = np.array(sorted(atoms), dtype=np.float64)
        self._sums = _exact_sums(self.atoms, self.limit, queue.capacity)
        size = self._sums.size + (steps + 1 if continuous else 0)
        moves = size * (size if continuous else min(self.atoms.size, size))
        too_fine = bool(continuous) and size > MAX_GRID_TOTALS
        if too_fine or queue.capacity * size > MAX_CELLS or queue.capacity * moves > MAX_WORK:
            raise _too_many(size, queue.capacity)
        self.grid = np.linspace(0, self.limit, steps + 1) if continuous else np.zeros(0)
        self.totals = np.concatenate([self._sums, self.grid])

    def refusal(self, mixture: Mixture) -> FloatArray:
        """Return the weight of the demands that do not fit on top of each total."""
        atoms, continuous = _parts(mixture)
        refused = np.array(list(atoms.values())) @ (1 - self.fit(np.array(list(atoms))))
        for law, weight in continuous.items():
            refused += weight * _tails(law, np.maximum(self.limit - self.totals, 0))[1]
        return np.asarray(refused)

    def fit(self, volumes: FloatArray) -> FloatArray:
        """Return whether each volume (rows) fits on top of each total; on the grid, how often."""
        fits = volumes[:, None] + self._sums <= self.limit * (1 + VOLUME_TOLERANCE)
        if not self.grid.size:
            return fits.astype(np.float64)
        half = self.grid[1] / 2
        low, high = np.maximum(self.grid - half, 0), np.minimum(self.grid + half, self.limit)
        return np.hstack(
            [fits, np.clip((self.limit - volumes[:, None] - low) / (high - low), 0, 1)]
        )

    def moves(self, mixture: Mixture) -> Moves:
        """Return the weight of the demands that take each total to each other."""
        atoms, continuous = _parts(mixture)
        size, first = self.totals.size, self._sums.size
        rows, columns, weights = self._atom_moves(atoms)
        thin = size > MAX_GRID_TOTALS or (size > SMALL and rows.size < size * size / 20)
        if thin and not continuous:
            return sparse.csr_array((weights, (rows, columns)), shape=(size, size))
        table = np.zeros((size, size))
        np.add.at(table, (rows, columns), weights)
        for law, weight in continuous.items():
            down, up = (weight * part for part in self._split(law))
            table[:first, first:-1] += down
            table[:first, first + 1 :] += up
            # From a node the cells look as they do from 0, but fewer of them fit.
            for node in range(first, size - 1):
                table[node, node:-1] += down[0, : size - 1 - node]
                table[node, node + 1 :] += up[0, : size - 1 - node]
        return table

    def _atom_moves(self, atoms: dict[float, float]) -> tuple[IntArray, IntArray, FloatArray]:
        volumes = np.array(list(atoms))
        admitted = np.array(list(atoms.values()))[:, None] * self.fit(volumes)
        atom, rows = np.nonzero(admitted)
        weights, reached = admitted[atom, rows], self.totals[rows] + volumes[atom]
        exact = rows < self._sums.size
        columns = _find(self._sums, reached[exact])
        listed = columns >= 0  # A sum is not listed if it takes more demands than there are places.
        parts = [(rows[exact][listed], columns[listed], weights[exact][listed])]
        if self.grid.size:
            position = np.minimum(reached[~exact], self.limit) / self.grid[1]
            node = np.minimum(position.astype(np.int64), self.grid.size - 2)
            up = np.minimum(position - node, 1)
            for offset, share in ((0, 1 - up), (1, up)):
                parts.append(
                    (rows[~exact], self._sums.size + node + offset, weights[~exact] * share)
                )
        rows, columns, weights = map(np.concatenate, zip(*parts, strict=True))
        return rows, columns, weights

    def _split(self, law: Continuous) -> tuple[FloatArray, FloatArray]:
        """From each exact sum, return the mass that each cell gives its lower and upper node."""
        edges = self.grid - self._sums[:, None]
        below, above, mean_below, mean_above = _tails(law, np.maximum(edges, 0))
        # Differences are taken in the nearer tail, where they keep their relative accuracy.
        left = below[:, 1:] < 0.5
        mass = np.maximum(np.where(left, np.diff(below), -np.diff(above)), 0)
        moment = np.where(left, np.diff(mean_below), -np.diff(mean_above))
        up = np.clip((moment - edges[:, :-1] * mass) / self.grid[1], 0, mass)
        return mass - up, up


def _parts(mixture: Mixture) -> tuple[dict[float, float], dict[Continuous, float]]:
    """Return the weight of each discrete volume and of each continuous law."""
    atoms: dict[float, float] = {}
    continuous: dict[Continuous, float] = {}
    for demand, weight in mixture:
        volume = demand.volume
        if isinstance(volume, Continuous):
            continuous[volume] = continuous.get(volume, 0.0) + weight
            continue
        if isinstance(volume, laws.Empirical):
            points = list(zip(volume.values, volume.weights, strict=True))
        else:
            points = [(volume.mean if isinstance(volume, laws.Deterministic) else volume, 1.0)]
        for value, share in points:
            atoms[float(value)] = atoms.get(float(value), 0.0) + weight * share
    return atoms, continuous


def _exact_sums(atoms: FloatArray, limit: float, capacity: int) -> FloatArray:
    """Return the sums of up to `capacity` volumes that fit, in rising order."""
    sums = newest = np.zeros(1)
    for _ in range(capacity):
        reached = np.sort((newest[:, None] + atoms).ravel())
        reached = reached[reached <= limit * (1 + VOLUME_TOLERANCE)]
        distinct = np.diff(reached, prepend=-np.inf) > VOLUME_TOLERANCE * reached
        newest = reached[distinct & (_find(sums, reached) < 0)]
        if not newest.size:
            break
        sums = np.insert(sums, sums.searchsorted(newest), newest)
        if sums.size * max(capacity, atoms.size) > MAX_CELLS:
            raise _too_many(sums.size, capacity)
    return sums


def _find(sums: FloatArray, values: FloatArray) -> IntArray:
    """Return the place of each value among the sorted `sums`, or −1."""
    place = np.minimum(sums.searchsorted(values * (1 - 2 * VOLUME_TOLERANCE)), sums.size - 1)
    return np.where(np.abs(sums[place] - values) <= 2 * VOLUME_TOLERANCE * values, place, -1)


def _too_many(totals: int, capacity: int) -> LimitError:
    return LimitError(
        f"{capacity - 1:,} waiting places with {totals:,} or more different total volumes is past "
        "the exact solver's limit. Round the volumes to a coarser unit, lower volume_steps or "
        "waiting_places, or simulate.",
        "slotted_queue",
    )


def _tails(law: Continuous, x: FloatArray) -> FloatArray:
    """Return P(y ≤ x), P(y > x), E[y; y ≤ x] and E[y; y > x]."""
    match law:
        case laws.Hyperexponential():
            stages = [_tails(laws.Exponential(mean=mean), x) for mean in law.means]
            return np.tensordot(law.weights, stages, axes=1)
        case laws.Uniform():
            inside = np.clip(x, law.low, law.high)
            below, above = (
                part / (law.high - law.low) for part in (inside - law.low, law.high - inside)
            )
            return np.array(
                [below, above, below * (law.low + inside) / 2, above * (law.high + inside) / 2]
            )
        case laws.Pareto():
            logarithm = np.log(law.minimum / np.maximum(x, law.minimum))
            powers = (law.shape * logarithm, (law.shape - 1) * logarithm)
            plain, biased = ((-np.expm1(power), np.exp(power)) for power in powers)
        case laws.Lognormal():
            with np.errstate(divide="ignore"):
                score = (np.log(x) - law.log_mean) / law.log_std
            plain, biased = (
                (special.ndtr(z), special.ndtr(-z)) for z in (score, score - law.log_std)
            )
        case _:
            shape = law.shape if isinstance(law, laws.Gamma) else 1.0
            scaled = x * shape / law.mean
            plain, biased = (
                (special.gammainc(a, scaled), special.gammaincc(a, scaled))
                for a in (shape, shape + 1)
            )
    return np.array([*plain, law.mean * biased[0], law.mean * biased[1]])
