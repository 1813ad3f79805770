"""Runs of consecutive losses, in order of arrival, under dropping and renovation.

Between a served packet and the next served one lie the J packets removed when it leaves, and
the arrivals refused while at most J admitted packets stood behind it. `docs/loss-runs.md` derives
this. A *tally* is a short vector on which one more loss acts linearly: it can hold the law of the
number lost, or its binomial moments.
"""

import math

import numpy as np

from solvers.base.arrays import FloatArray, sum_from_end
from solvers.chain.delay import follow, followers_that_matter
from solvers.chain.kernels import count_refusals
from solvers.chain.steady import SteadyState
from solvers.model.limits import require_effort

LISTED_RUN_TAIL = 1e-12  # The distribution is listed until less than this is left,
MAX_LISTED = 4_096  # or up to this length,
LISTING_STEPS = 4e9  # or for as long as this many steps allow.


class LossRuns:
    """The runs of one steady state in which something is lost and something is served."""

    def __init__(self, state: SteadyState, *, mean_only: bool) -> None:
        self._state, self._admitted = state, state.admitted_flows()
        removal = state.model.server.removal[: state.top + 1]
        # Any removal begins a run, so the mean needs only the packets that leave with J = 0.
        depth = 1 if mean_only else min(removal.shape[1], state.top)
        self._untallied = float(state.totals.served[:, 0] @ removal[:, depth:].sum(axis=1))
        changing = np.flatnonzero((removal[:-1, :depth] != removal[1:, :depth]).any(axis=1))
        followers = max(followers_that_matter(state), depth, changing.max(initial=0))
        payoffs = np.ascontiguousarray(removal[1 : followers + 2, :depth].T)
        seen_at = np.where(payoffs.any(axis=1), np.arange(1, depth + 1), followers + 1)
        self._fates = follow(state, payoffs, seen_at, moments=False)

    def rate(self) -> float:
        """Return the number of runs per unit time."""
        return float(self._tally(np.array([0.0, 1.0]))[1]) + self._untallied

    def std(self) -> float:
        if not self._state.chain.has_moment(2):
            return math.inf
        _, mean, pairs = self._tally(np.ones(3)) / self.rate()
        return math.sqrt(max(2 * pairs - mean * (mean - 1), 0.0))

    def distribution(self) -> FloatArray:
        """Return the probabilities of runs of length 1, 2, …"""
        longest = int(min(MAX_LISTED, max(32, LISTING_STEPS / self._steps_per_part())))
        length = 32
        while True:
            counts = self._tally(np.arange(length + 2.0) // (length + 1))[1:]
            law = counts / counts.sum()
            if law[-1] < LISTED_RUN_TAIL or length >= longest:
                return np.asarray(law[:-1][sum_from_end(law)[:-1] >= LISTED_RUN_TAIL])
            # The tail falls about geometrically, and its last entries say how far to go.
            ending = math.log1p(law[-5:-1].sum() / law[-1]) / 4 or math.inf
            further = 1.2 * math.log(law[-1] / LISTED_RUN_TAIL) / ending
            length = math.ceil(min(longest, length + max(further, length / 2)))

    def _steps_per_part(self) -> float:
        state, phases = self._state, len(self._state.model.traffic.event)
        return 8.0 * state.top * len(self._fates) * state.flow_size * phases

    def _tally(self, lasting: FloatArray) -> FloatArray:
        """Return the summed tally of the losses after each served packet, per unit time."""
        model, parts = self._state.model, lasting.size
        phases, depth = len(model.traffic.event), len(self._fates)
        starts = (model.server.removal.shape[1] + 1.0) * depth * model.server.stop_at.size * phases
        require_effort(
            "the loss runs",
            numbers=parts * max(starts, self._state.flow_size),
            steps=parts * self._steps_per_part(),
        )
        marks, nobody = _batch_marks(lasting, model.traffic.batch), np.zeros((parts, phases))
        frozen, cleared = count_refusals(model, self._admitted, nobody, self._fates, lasting, marks)
        emptied = np.ascontiguousarray(_with_removed(lasting, cleared))
        on_empty, _ = count_refusals(
            model, self._admitted[:0], emptied, self._fates[:0], lasting, marks
        )
        return np.asarray(_with_removed(lasting, frozen[:-1, :, None])[:, 0] + on_empty[0])


def _with_removed(lasting: FloatArray, tallies: FloatArray) -> FloatArray:
    """Return the sum over J of tallies[J, part, :], each with J more losses."""
    total = np.zeros(tallies.shape[1:])
    for tally in tallies[::-1]:
        total, before = lasting[:, None] * total + tally, total
        total[1:] += before[:-1]
    return total


def _batch_marks(lasting: FloatArray, batch: FloatArray) -> FloatArray:
    """Return marks[c, k]: how much of part c goes to part c + k when a whole batch is lost."""
    steps = min(batch.size, lasting.size) + 1
    landing = np.append(lasting, np.zeros(steps))[np.arange(lasting.size)[:, None] + range(steps)]
    spread, marks = np.zeros(landing.shape), np.zeros(landing.shape)
    spread[:, 0] = 1
    for share in batch:
        spread, before = landing * spread, spread
        spread[:, 1:] += before[:, :-1]
        marks += share * spread
    return marks
