"""Kernels that count sojourns and loss runs, for any event loop."""

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.base.compiled import inner_kernel
from solvers.simulation.records import Record

# A sojourn's bin is its exponent and the first ten bits of its mantissa.
BIN_SHIFT = 42
BIN_NUDGE = 1 + 2.0**-20  # Moves the edges off round numbers, where atoms tend to lie.
SAME_SOJOURN = 1e-9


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
def count_sojourn(
    rules: Record, state: Record, sojourn: float, sojourns: FloatArray, atoms: FloatArray
) -> None:
    index = (np.float64(sojourn * BIN_NUDGE).view(np.int64) >> BIN_SHIFT) - rules.first_bin
    index = min(max(index, 0), sojourns.size - 1)
    sojourns[index] += 1
    state.low_bin, state.high_bin = min(state.low_bin, index), max(state.high_bin, index)
    # Boyer and Moore's majority vote finds a value that fills most of its bin.
    if atoms[index, 1] == 0:
        atoms[index, 0] = sojourn
    atoms[index, 1] += 1 if abs(atoms[index, 0] - sojourn) <= SAME_SOJOURN * sojourn else -1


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
