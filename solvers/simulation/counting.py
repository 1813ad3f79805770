"""Kernels that count delays and loss runs, for any event loop."""

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.base.compiled import inner_kernel
from solvers.simulation.records import Record

# A delay's bin is its exponent and the first ten bits of its mantissa.
BIN_SHIFT = 42
BIN_NUDGE = 1 + 2.0**-20  # Moves the edges off round numbers, where atoms tend to lie.
SAME_DELAY = 1e-9


@inner_kernel
def count_served(rules: Record, tally: Record, wait: float, service: float) -> float:
    """Count a packet that starts its service, and return its sojourn."""
    tally.served += 1
    tally.delayed += wait > 0
    tally.wait += wait
    tally.sojourn += wait + service
    tally.sojourn_square += (wait + service - rules.sojourn_shift) ** 2
    return wait + service


@inner_kernel
def count_delays(
    rules: Record, state: Record, wait: float, sojourn: float, delays: FloatArray, atoms: FloatArray
) -> None:
    """Count the sojourn in row 0, and in row 1 a wait above `least_wait`, which may be infinite."""
    _count_delay(rules, state, np.int64(0), sojourn, delays, atoms)
    if wait > rules.least_wait:
        _count_delay(rules, state, np.int64(1), wait, delays, atoms)


@inner_kernel
def _count_delay(
    rules: Record, state: Record, row: np.int64, delay: float, delays: FloatArray, atoms: FloatArray
) -> None:
    index = (np.float64(delay * BIN_NUDGE).view(np.int64) >> BIN_SHIFT) - rules.first_bin
    index = min(max(index, 0), delays.shape[1] - 1)
    delays[row, index] += 1
    state.low_bin, state.high_bin = min(state.low_bin, index), max(state.high_bin, index)
    # Boyer and Moore's majority vote finds a value that fills most of its bin.
    if atoms[row, index, 1] == 0:
        atoms[row, index, 0] = delay
    atoms[row, index, 1] += 1 if abs(atoms[row, index, 0] - delay) <= SAME_DELAY * delay else -1


@inner_kernel
def close_run(state: Record, tally: Record, runs: FloatArray) -> None:
    """Count the run of losses that has just ended, if there was one."""
    if state.run == 0:
        return
    runs[min(state.run, runs.size) - 1] += 1
    tally.runs += 1
    tally.run_length += state.run
    tally.run_length_square += float(state.run) ** 2
    state.longest_run = max(state.longest_run, state.run)
    state.run = 0
