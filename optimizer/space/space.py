"""A template as a unit cube: a coordinate for each range, then one for each entry of a list."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from optimizer.space.axes import RangeAxis
from optimizer.space.lists import SearchedList, searched_list
from optimizer.space.ranges import CAPACITY, QUEUE, Range, Template, fill, searched_parts
from solvers.base.arrays import FloatArray
from solvers.model.build import Path, number_at, parameter_at, value_at


class Space:
    """Every point of the cube keeps the rules that tie parameters together, where any can.

    `list_size` is the length of the searched lists. No limit or threshold above `capacity` differs
    from one at it, so their ranges end there, and at each point's own capacity where that is
    searched. Those that a goal has `named` do differ.
    """

    def __init__(
        self, template: Template, list_size: int, capacity: int | None, named: Collection[Path] = ()
    ) -> None:
        self.template = template
        parts = dict(searched_parts(template))
        ranges = {path: part for path, part in parts.items() if isinstance(part, Range)}
        declared = {path: parameter_at(template, path) for path in ranges if path not in named}
        if isinstance(own := template.get(QUEUE, {}).get("capacity"), int):
            capacity = own
        for path, each in declared.items():
            if capacity is not None and each.capped:
                ranges[path] = _narrowed(ranges[path], high=capacity)
        pairs = list(self._order(ranges))
        pairs += [(path, CAPACITY, 0.0) for path, e in declared.items() if e.capped or e.onset]
        axes = [
            RangeAxis.of(path, each, parameter_at(template, path)) for path, each in ranges.items()
        ]
        self._constants = {axis.path: _plain(axis, axis.low) for axis in axes}
        self.axes = [axis for axis in axes if axis.low < axis.high]
        self._index = {axis.path: index for index, axis in enumerate(self.axes)}
        # From the top down, so that in a chain of levels each is held under its final neighbour.
        self._ordered = [
            (self._index[below], self._index[above], gap)
            for below, above, gap in reversed(pairs)
            if below in self._index and above in self._index
        ]
        self._laws = list(self._find_laws())

        self.lists: list[tuple[SearchedList, slice]] = []
        self.size = len(self.axes)
        for path, part in parts.items():
            if isinstance(part, str):
                span = slice(self.size, self.size + list_size)
                self.lists.append((searched_list(path, part, list_size), span))
                self.size += list_size
        self.shape_names = [axis.name for axis in self.axes] + [
            f"{entries.path[-1]}.{name}"
            for entries, _ in self.lists
            for name in entries.shape_names
        ]

    @property
    def count(self) -> float:
        """The number of policies; infinite unless every range is whole."""
        if self.lists or not all(axis.whole for axis in self.axes):
            return math.inf
        return math.prod(axis.high - axis.low + 1 for axis in self.axes)

    def shaped(self, shapes: FloatArray) -> FloatArray:
        """Return the points for rows of parameters from 0 to 1, named by `shape_names`."""
        start = len(self.axes)
        columns = [shapes[:, :start]]
        for entries, _ in self.lists:
            stop = start + len(entries.shape_names)
            columns.append(entries.coordinates(entries.shaped(shapes[:, start:stop])))
            start = stop
        points = np.hstack(columns)
        for lower, upper, _ in self._ordered:  # Spread the lower one over the room that it has.
            ceilings = self.axes[upper].values(points[:, upper])
            points[:, lower] *= [self.axes[lower].coordinate(ceiling) for ceiling in ceilings]
        return points

    def numbers(self, points: FloatArray) -> FloatArray:
        """Return the value of each axis, a row per point."""
        numbers = np.empty((len(points), len(self.axes)))
        for index, axis in enumerate(self.axes):
            numbers[:, index] = axis.values(points[:, index])
        for lower, upper, gap in self._ordered:
            numbers[:, lower] = np.minimum(numbers[:, lower], numbers[:, upper] * (1 - gap))
            numbers[:, lower] = np.maximum(numbers[:, lower], self.axes[lower].low)
        for members, total in self._laws:
            numbers[:, members] = self._summing_to(total, members, numbers[:, members])
        return numbers

    def assignment(self, numbers: FloatArray) -> dict[Path, object]:
        """Return the value of every range for one row of `numbers`."""
        pairs = zip(self.axes, numbers.tolist(), strict=True)
        return self._constants | {axis.path: _plain(axis, value) for axis, value in pairs}

    def column(self, numbers: FloatArray, path: Path) -> FloatArray:
        """Return the number at `path` for each row of `numbers`; NaN if the template has none."""
        if path in self._index:
            return numbers[:, self._index[path]]
        value = self._constants.get(path, number_at(self.template, path))
        return np.full(len(numbers), value, dtype=np.float64)

    def table(self, point: FloatArray) -> dict[str, Any]:
        """Return the plain table of one point."""
        values = self.assignment(self.numbers(point[None])[0])
        for axis in self.axes:  # The way through the cube leaves 0.3 as 0.30000000000000004.
            if not axis.whole:
                rounded = float(f"{values[axis.path]:.14g}")
                values[axis.path] = min(max(rounded, axis.low), axis.high)
        capacity = values.get(CAPACITY, number_at(self.template, CAPACITY))
        for entries, span in self.lists:
            listed = entries.values(point[span])
            if isinstance(capacity, int) and 0 < capacity < entries.size:
                *_, listed = entries.shortened(listed, capacity)  # The same policy in this buffer.
            values[entries.path] = entries.written(listed)
        table: dict[str, Any] = fill(self.template, values)
        return table

    def point(self, table: Template) -> FloatArray:
        """Return the point of a plain table with the template's layout, or the nearest one."""
        numbers = [axis.coordinate(value_at(table, axis.path)) for axis in self.axes]
        lists = [each.coordinates(each.read(value_at(table, each.path))) for each, _ in self.lists]
        return np.concatenate([numbers, *lists])

    def with_number(self, point: FloatArray, index: int, value: float) -> FloatArray:
        """Return a copy of `point` in which the axis `index` has `value`."""
        moved = point.copy()
        moved[index] = self.axes[index].coordinate(value)
        return moved

    def with_list(self, point: FloatArray, index: int, values: FloatArray) -> FloatArray:
        """Return a copy of `point` in which the list `index` has `values`."""
        entries, span = self.lists[index]
        moved = point.copy()
        moved[span] = entries.coordinates(values)
        return moved

    def _order(self, ranges: dict[Path, Range]) -> Iterator[tuple[Path, Path, float]]:
        """Yield the pairs that must stay in order. Cut off what no partner allows from `ranges`."""
        for table in dict.fromkeys(path[:-1] for path in ranges if isinstance(path[-1], str)):
            for key, value in value_at(self.template, table).items():
                lower = parameter_at(self.template, below := (*table, key))
                if lower.at_most not in value_at(self.template, table):
                    continue
                above = (*table, lower.at_most)
                least = ranges[below].low if below in ranges else value
                most = ranges[above].high if above in ranges else value_at(self.template, above)
                if below in ranges:
                    ranges[below] = _narrowed(ranges[below], high=most * (1 - lower.gap))
                if above in ranges:
                    ranges[above] = _narrowed(ranges[above], low=least / (1 - lower.gap))
                yield below, above, lower.gap

    def _find_laws(self) -> Iterator[tuple[list[int], float]]:
        """Yield the axes that belong to one probability law, and what they must sum to."""
        plain = fill(self.template, self._constants)
        laws: list[list[Path]] = []
        if isinstance(q := plain.get("renovation", {}).get("q"), list):
            laws.append([("renovation", "q", index) for index in range(len(q))])
        if batch := plain.get(QUEUE, {}).get("arrivals", {}).get("batch"):
            laws.append([(QUEUE, "arrivals", "batch", index) for index in range(len(batch))])
        if demands := plain.get("demands"):
            laws.append([("demands", index, "probability") for index in range(len(demands))])
        for paths in laws:
            if members := [self._index[path] for path in paths if path in self._index]:
                fixed = math.fsum(
                    value_at(plain, path) for path in paths if path not in self._index
                )
                yield members, 1 - fixed

    def _summing_to(self, total: float, members: list[int], values: FloatArray) -> FloatArray:
        """Move each row toward the ends of its ranges until it sums to `total`."""
        lows, highs = np.array([(self.axes[i].low, self.axes[i].high) for i in members]).T
        short = total - values.sum(axis=1, keepdims=True)
        room = np.where(short > 0, highs, lows) - values
        reach = room.sum(axis=1, keepdims=True)
        share = np.divide(short, reach, out=np.zeros_like(short), where=reach != 0)
        moved: FloatArray = np.clip(values + share * room, lows, highs)
        return moved


def _plain(axis: RangeAxis, value: float) -> object:
    return int(value) if axis.whole else value


def _narrowed(bounds: Range, low: float = -math.inf, high: float = math.inf) -> Range:
    """Return the part of the range from `low` to `high` or, with none there, its nearest end."""
    first = math.ceil(bounds.low) if bounds.whole else bounds.low
    low = min(max(low, first), bounds.high)
    return replace(bounds, low=low, high=max(min(high, bounds.high), low))
