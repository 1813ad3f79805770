"""Searched lists (d, q and keep) as coordinates from 0 to 1, and the shapes that seed them.

Nearly all of the raw box drops far too much, and the optima sit on its faces. So each list has
a *shape*: a few parameters that span the policies which theory suggests. A shape parameter has
a dead zone at one end, which gives the simpler policies a fair share of the samples.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from optimizer.space.axes import FINE_LEVELS, snapped
from solvers.base.arrays import BoolArray, FloatArray, IntArray, repeat_last
from solvers.model.build import Path


@dataclass(frozen=True, slots=True)
class SearchedList(ABC):
    """Methods take and return a row per policy, unless they say otherwise."""

    path: Path
    size: int
    symbol: ClassVar[str]  # Under which the solvers take it.
    shape_names: ClassVar[tuple[str, ...]]
    kinked: ClassVar[bool] = False  # Whether the metrics have kinks inside the box.
    spiked: ClassVar[bool] = False  # Whether the best lists are 0 in all but a few entries.

    @abstractmethod
    def values(self, coordinates: FloatArray) -> FloatArray:
        """Return the entries of the list."""

    @abstractmethod
    def coordinates(self, values: FloatArray) -> FloatArray:
        """Return coordinates that give these entries, or the nearest valid ones."""

    @abstractmethod
    def shaped(self, parameters: FloatArray) -> FloatArray:
        """Return the entries for shape parameters from 0 to 1."""

    @abstractmethod
    def plainest(self, level: int) -> FloatArray:
        """Return the plainest list of one policy that keeps the queue at about this length."""

    def cells(self, coordinates: FloatArray, upward: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Return the box around one policy within which the metrics are smooth."""
        return np.zeros(self.size), np.ones(self.size)

    def changes(self, values: FloatArray) -> FloatArray:
        """Return how much happens at each entry of one policy."""
        return np.abs(np.diff(values, prepend=0.0))

    def shortened(self, values: FloatArray, length: int) -> Iterator[FloatArray]:
        """Yield simpler lists that treat the levels below `length` as this one does."""
        yield values[np.minimum(self._levels, length - 1)]

    def late_start(self, values: FloatArray, start: int) -> FloatArray:
        """Return one policy's list, changed to do nothing below the level `start`."""
        return np.where(self._levels < start, 0.0, values)

    def written(self, values: FloatArray) -> list[float]:
        """Return one policy's list as a config has it, without the entries that are implied."""
        steps = np.flatnonzero(np.diff(values))
        return [float(value) for value in values[: steps[-1] + 2 if steps.size else 1]]

    def read(self, written: Sequence[float]) -> FloatArray:
        """Return one policy's list in full, from a config's."""
        return repeat_last(np.array(written, dtype=np.float64), self.size)

    @property
    def _levels(self) -> IntArray:
        return np.arange(self.size)

    def _level(self, parameter: FloatArray, top: float) -> FloatArray:
        return FINE_LEVELS * np.expm1(parameter * math.log1p(top / FINE_LEVELS))


@dataclass(frozen=True, slots=True)
class MonotoneTable(SearchedList):
    """1 − d[n] = Π (1 − u[j]) over j ≤ n, so that every point of the box is monotone.

    The shape is a tail-drop limit with a RED curve or a step below it.
    """

    symbol = "d"
    shape_names: ClassVar[tuple[str, ...]] = ("limit", "ramp_start", "ramp_height", "ramp_bend")

    def values(self, coordinates: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            values: FloatArray = 0.0 - np.expm1(np.cumsum(np.log1p(-coordinates), axis=-1))
        return values

    def coordinates(self, values: FloatArray) -> FloatArray:
        rising = np.maximum.accumulate(np.clip(values, 0, 1), axis=-1)
        before = np.concatenate([np.zeros_like(rising[..., :1]), rising[..., :-1]], axis=-1)
        hazards = np.ones_like(rising)  # Behind a closed level, all are closed.
        np.divide(rising - before, 1 - before, out=hazards, where=before < 1)
        return hazards

    def shaped(self, parameters: FloatArray) -> FloatArray:
        limit, start, height, bend = parameters.T[:4, :, None]
        limit = self._level(1 - _beyond(1 - limit, 0.1), self.size)
        start = limit * _beyond(start, 0.1) - 1
        ramp = np.clip((self._levels - start) / (limit - start + 1e-9), 0, 1)
        curve = _beyond(height, 0.25) ** 2 * ramp ** (0.01 + 4 * _beyond(bend, 0.2) ** 2)
        table: FloatArray = np.maximum(curve, np.clip(self._levels + 1 - limit, 0, 1))
        return table

    def plainest(self, level: int) -> FloatArray:
        return (self._levels >= level).astype(np.float64)


@dataclass(frozen=True, slots=True)
class FreeTable(MonotoneTable):
    """d[n] itself. The shape adds a band of any height to the monotone one."""

    shape_names = (*MonotoneTable.shape_names, "band_start", "band_width", "band_height")

    def values(self, coordinates: FloatArray) -> FloatArray:
        return coordinates

    def coordinates(self, values: FloatArray) -> FloatArray:
        return np.clip(values, 0, 1)

    def shaped(self, parameters: FloatArray) -> FloatArray:
        start, width, height = parameters.T[4:, :, None]
        start = np.floor(self._level(start, self.size))
        width = np.ceil(self._level(_beyond(width, 0.6) ** 2, self.size))
        band = (start <= self._levels) & (self._levels < start + width)
        return np.where(band, _beyond(height, 0.2), MonotoneTable.shaped(self, parameters))


@dataclass(frozen=True, slots=True)
class RemovalLaw(SearchedList):
    """q[j] = u[j]/Σ u. The shape is a mass at 0 and up to three spikes."""

    symbol, spiked = "q", True
    shape_names = ("none", "at_1", "mass_1", "at_2", "mass_2", "at_3", "mass_3")

    def values(self, coordinates: FloatArray) -> FloatArray:
        weights = coordinates.copy()
        weights[..., 0] += ~weights.any(axis=-1)
        law: FloatArray = weights / weights.sum(axis=-1, keepdims=True)
        return law

    def coordinates(self, values: FloatArray) -> FloatArray:
        return self.values(np.maximum(values, 0))

    def shaped(self, parameters: FloatArray) -> FloatArray:
        weights = np.zeros((len(parameters), self.size))
        weights[:, 0] = 1 - _beyond(parameters[:, 0], 0.5)
        for spike, dead_zone in enumerate((0.02, 0.4, 0.6)):
            at, mass = parameters.T[1 + 2 * spike : 3 + 2 * spike, :, None]
            place = 1 + self._level(at, max(self.size - 2, 0))
            tent = np.maximum(1 - np.abs(self._levels - place), 0)
            weights += tent * 2e-3 * np.expm1(7 * _beyond(mass, dead_zone))
        return self.values(weights)

    def plainest(self, level: int) -> FloatArray:
        share = 1 / (1 + level**2)  # TCP's window goes as 1 / √loss.
        return self.read([1 - share, share])

    def changes(self, values: FloatArray) -> FloatArray:
        return values

    def shortened(self, values: FloatArray, length: int) -> Iterator[FloatArray]:
        # A draw beyond every queue that occurs acts as none (option 2), or as any other such draw.
        for heir in (0, length - 1):
            law = np.where(self._levels < length, values, 0.0)
            law[heir] += values[length:].sum()
            yield law

    def late_start(self, values: FloatArray, start: int) -> FloatArray:
        law = np.where(self._levels < start, 0.0, values)
        law[0] += values[:start].sum()
        return law

    def written(self, values: FloatArray) -> list[float]:
        return [float(value) for value in values[: np.flatnonzero(values)[-1] + 1]]

    def read(self, written: Sequence[float]) -> FloatArray:
        return np.append(written, np.zeros(self.size))[: self.size]


@dataclass(frozen=True, slots=True)
class KeepRule(SearchedList):
    """keep[i] = i · u[i]. The shape keeps all up to a trigger, and cuts back to a line beyond."""

    symbol = "keep"
    shape_names = ("kept", "trigger", "slope")
    kinked = True

    def values(self, coordinates: FloatArray) -> FloatArray:
        return snapped(coordinates * self._levels)

    def coordinates(self, values: FloatArray) -> FloatArray:
        return np.clip(values / np.maximum(self._levels, 1), 0, 1)

    def shaped(self, parameters: FloatArray) -> FloatArray:
        kept, trigger, slope = parameters.T[:, :, None]
        kept = self._level(kept, self.size)
        trigger = kept + self._level(_beyond(trigger, 0.4), self.size)
        line = kept + _beyond(slope, 0.6) * (self._levels - kept)
        return np.where(self._levels <= trigger, self._levels, line)

    def plainest(self, level: int) -> FloatArray:
        return np.minimum(self._levels, level).astype(np.float64)

    def cells(self, coordinates: FloatArray, upward: BoolArray) -> tuple[FloatArray, FloatArray]:
        keep = self.values(coordinates)
        rises = (upward & (keep < self._levels)) | (keep == 0)
        floor = np.where(rises, np.floor(keep), np.ceil(keep) - 1)
        return self.coordinates(floor), self.coordinates(floor + 1)

    def changes(self, values: FloatArray) -> FloatArray:
        return np.abs(np.diff(np.diff(values, prepend=-1.0), prepend=1.0))

    def late_start(self, values: FloatArray, start: int) -> FloatArray:
        return np.where(self._levels < start, self._levels, values)


def searched_list(path: Path, kind: str, size: int) -> SearchedList:
    """Return the list for the word `kind`, "free" or "monotone", found at `path`."""
    if path[0] == "dropping":
        return MonotoneTable(path, size) if kind == "monotone" else FreeTable(path, size)
    return RemovalLaw(path, size) if path[-1] == "q" else KeepRule(path, size)


def _beyond(parameter: FloatArray, dead_zone: float) -> FloatArray:
    """Return 0 within the dead zone, and a line up to 1 after it."""
    return np.maximum(parameter - dead_zone, 0) / (1 - dead_zone)
