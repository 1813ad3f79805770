"""Derived metrics of a run, with errors that respect the correlation of their inputs.

The formula is applied again with each part of the run left out: the jackknife. What that misses
of an input's error, such as that of a loss never seen or of separate replications, is passed
through the formula one input at a time, and added up as if they all erred the same way.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.base.errors import AqmoptError
from solvers.base.registry import Registry
from solvers.model.metrics.base import METRICS, Metric, basic_metrics, mentions
from solvers.model.metrics.derived import derive, derived_names, with_derived
from solvers.simulation.statistics import (
    BATCHES,
    FEW_PARTS,
    PARTS,
    STUDENT,
    Findings,
    part_errors,
)

MOST_BLOCKS = 256  # A longer list is moved in blocks of entries.


def add_derived(
    findings: Findings, asked: Collection[str], known: Registry[Metric] = METRICS
) -> None:
    """Add each derived metric whose inputs the run has. It takes on their warnings."""
    values, left_out = with_derived((findings.metrics, {}), asked, known)
    warnings = list(findings.warnings)
    for name in derived_names(known):
        inputs = basic_metrics([name], known)
        if name in left_out:
            if name in asked or all(each in values for each in inputs):
                findings.warnings.append(f"{name} is left out: {left_out[name].rstrip('.')}.")
            continue
        value, error, is_rare = values[name], math.nan, False
        has_errors = all(findings.stderr[each] is not None for each in inputs)
        if isinstance(value, float) and math.isfinite(value) and has_errors:
            with np.errstate(all="ignore"):
                error, is_rare = _Propagation(findings, name, known).error()
        findings.put(name, value, error if math.isfinite(error) else None)
        has_list = not all(known[each].scalar for each in inputs)  # A law has no such warning.
        if is_rare or any(each in findings.rare for each in inputs):
            findings.rare.append(name)
        elif any(has_list or each in inputs for each in findings.correlated):
            findings.correlated.append(name)
        if warned := [each for each in inputs if any(mentions(text, [each]) for text in warnings)]:
            findings.warnings.append(f"The same bears on {name}, through {', '.join(warned)}.")


class _Propagation:
    """The error of one derived metric. It is NaN if the formula fails near its inputs' values."""

    def __init__(self, findings: Findings, name: str, known: Registry[Metric]) -> None:
        self._name, self._known = name, known
        inputs = basic_metrics([name], known)
        self._values, self._errors = (
            {each: np.array(figures[each], dtype=np.float64) for each in inputs}
            for figures in (findings.metrics, findings.stderr)
        )
        self._value = self._at({})
        own = {each: findings.influences[each]() for each in inputs if each in findings.influences}
        # Quantiles and laws are known only by batch.
        self._rows = min(map(len, own.values()), default=BATCHES)
        self._influences = {
            each: rows.reshape(self._rows, -1, *rows.shape[1:]).sum(axis=1)
            for each, rows in own.items()
        }

    def error(self) -> tuple[float, bool]:
        """Return the standard error, and whether it shows that few events of a law count."""
        moved = [self._value - self._at(self._without(row)) for row in range(self._rows)]
        jackknife = _error(np.array(moved), self._value)
        laws = [name for name, rows in self._influences.items() if rows.ndim > 1]
        missed = sum(sum(self._effects(name)) for name in self._values if name not in laws)
        if laws and jackknife <= 1e-12 * abs(self._value):  # It may rest on unseen entries alone.
            unseen = max(max(self._effects(name), default=0.0) for name in laws)
            return missed + unseen, unseen > 0
        is_rare = bool(laws) and jackknife**2 * FEW_PARTS > self._value**2
        return math.hypot(jackknife, missed), is_rare

    def _without(self, row: int) -> dict[str, FloatArray]:
        values = {}
        for name, rows in self._influences.items():
            value, fall = self._values[name], rows[row]
            fall = np.pad(fall, (0, value.size - fall.size)) if value.ndim else fall
            values[name] = np.maximum(value - fall, 0)
        return values

    def _effects(self, name: str) -> Iterator[float]:
        """Yield the effect of the error that the jackknife misses, in each entry of an input."""
        value, errors = self._values[name], self._errors[name].ravel()
        if (rows := self._influences.get(name)) is not None and rows.ndim == 1:
            errors = np.sqrt(np.maximum(errors**2 - _error(rows, float(value)) ** 2, 0))
        elif rows is not None:
            errors = errors * (value == 0)
        most = 1.0 if self._known[name].unit == "share" else math.inf
        for block in np.array_split(np.arange(value.size), min(value.size, MOST_BLOCKS) or 1):
            if errors[block].any():
                step = np.zeros(value.shape)
                step.flat[block] = errors[block]
                ends = (np.clip(value + sign * step, 0, most) for sign in (1, -1))
                up, down = (abs(self._at({name: end}) - self._value) for end in ends)
                yield float(np.fmax(up, down))

    def _at(self, moved: Mapping[str, Any]) -> float:
        with suppress(AqmoptError):
            return float(derive(self._name, {**self._values, **moved}, self._known))
        return math.nan


def _error(influence: FloatArray, value: float) -> float:
    if influence.size == PARTS:
        return float(part_errors(influence[None], np.array([value]))[0][0])
    return STUDENT * math.sqrt(BATCHES - 1) * float(influence.std())
