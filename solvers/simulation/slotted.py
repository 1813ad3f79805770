"""A slot-by-slot simulator of the slotted LIFO queue. It draws volumes exactly, with no grid."""

import math
from collections.abc import Collection

import numpy as np
from numpy.random import Generator

from solvers.base.arrays import FloatArray, IntArray
from solvers.base.compiled import kernel
from solvers.base.errors import LimitError
from solvers.model.durations import Duration
from solvers.model.metrics.base import SLOTTED_METRICS, UNSEEN, Estimate
from solvers.model.slotted import VOLUME_TOLERANCE, SlottedQueue
from solvers.simulation import statistics
from solvers.simulation.derived import add_derived
from solvers.simulation.quantiles import add_quantile, wanted_quantiles
from solvers.simulation.records import Records, layout
from solvers.simulation.traffic import CHUNK, draw

LISTED_SOJOURNS = 1 << 16
# `stay` leaves out the demands still on top, and `total` includes those below.
PLACE = layout(real="stay total", whole="left")
SLOT_TALLY = layout(
    real="slots working level level_square volume offered lost served sojourn sojourn_square "
    "emptied"
)


def simulate_slotted(
    queue: SlottedQueue, *, packets: int, seed: int, asked: Collection[str] = ()
) -> Estimate:
    """Estimate the scalar metrics and the two main laws from `packets` arriving demands."""
    statistics.check_run(packets, seed)
    run = _Run(queue, np.random.default_rng(seed))
    run.offer(statistics.warm_up_size(packets), np.zeros(1, SLOT_TALLY))
    run.take_histograms()
    tallies = np.zeros(statistics.PARTS, SLOT_TALLY)
    batches = [run.take_histograms() for _ in statistics.in_parts(packets, tallies, run.offer)]
    return _summarise(queue, tallies, batches, asked).estimate(int(tallies["offered"].sum()))


class _Run:
    def __init__(self, queue: SlottedQueue, random: Generator) -> None:
        self._queue, self._random, self._arrival = queue, random, queue.arrival_table()
        if 0 < (rarest := self._arrival[0]) < 1e-100:
            raise LimitError(
                f"starts with {rarest}, and the simulator needs 0 or at least 1e-100. "
                "Solve it exactly instead.",
                "slotted_queue.arrival_probabilities",
            )
        self._stack, self._present = np.zeros(queue.capacity + 1, PLACE), 0
        self._lengths = np.array([demand.length for demand in queue.demands], dtype=np.int64)
        self._chances = np.array([demand.probability for demand in queue.demands], np.float64)
        volumes = [demand.volume for demand in queue.demands]
        self._laws = {kind: law for kind, law in enumerate(volumes) if isinstance(law, Duration)}
        self._volumes = np.array([0 if isinstance(v, Duration) else v for v in volumes], np.float64)
        self._levels, self._sojourns = np.zeros(queue.capacity + 1), np.zeros(LISTED_SOJOURNS + 1)

    def offer(self, demands: int, tally: Records) -> None:
        if self._arrival[0] == 0:  # Nothing ever arrives, so one slot tells all.
            tally["slots"] += 1
            self._levels[0] += 1
            return
        for first in range(0, demands, CHUNK):
            count = min(CHUNK, demands - first)
            kinds = self._random.choice(self._chances.size, count, p=self._chances)
            volumes = self._volumes[kinds]
            for kind, law in self._laws.items():
                volumes[kinds == kind] = draw(law, self._random, int((kinds == kind).sum()))
            self._present = _advance(
                self._stack,
                self._present,
                self._arrival,
                self._queue.volume_limit * (1 + VOLUME_TOLERANCE),
                self._lengths[kinds],
                volumes,
                self._random.standard_exponential(count),
                tally,
                self._levels,
                self._sojourns,
            )

    def take_histograms(self) -> tuple[FloatArray, FloatArray]:
        taken = (
            self._levels.copy(),
            self._sojourns[: np.flatnonzero(self._sojourns).max(initial=0) + 1].copy(),
        )
        self._levels.fill(0)
        self._sojourns.fill(0)
        return taken


@kernel
def _advance(
    stack: Records,
    present: int,
    arrival: FloatArray,
    limit: float,
    lengths: IntArray,
    volumes: FloatArray,
    patience: FloatArray,
    tally_record: Records,
    levels: FloatArray,
    sojourns: FloatArray,
) -> int:
    """Offer each demand, and return how many are then present. Place 0 of `stack` is the floor.

    A demand arrives in the slot in which the hazards −log(1 − a) of the slots add up to its
    `patience`, a unit exponential. So a stretch without events takes one step.
    """
    tally = tally_record[0]
    for index in range(lengths.size):
        left, arrived = patience[index], False
        while not arrived:
            top, hazard = stack[present], -math.log1p(-arrival[present])
            due = max(np.ceil(left / hazard), 1.0) if hazard > 0 else math.inf
            slots = min(due, top.left) if present else due
            arrived = slots == due
            left -= 0.0 if arrived else slots * hazard
            levels[present] += slots
            tally.slots += slots
            tally.level += slots * present
            tally.level_square += slots * present**2
            tally.volume += slots * top.total
            if present:
                tally.working += slots
                top.stay += slots
                top.left -= int(slots)
                if top.left == 0:
                    present -= 1
                    stack[present].stay += top.stay
                    tally.served += 1
                    tally.emptied += present == 0
                    tally.sojourn += top.stay
                    tally.sojourn_square += top.stay**2
                    sojourns[int(min(top.stay, sojourns.size - 1))] += 1
        tally.offered += 1
        total = stack[present].total + volumes[index]
        if present == stack.size - 1 or total > limit:
            tally.lost += 1
        else:
            present += 1
            top = stack[present]
            top.left, top.stay, top.total = lengths[index], 0.0, total
    return present


def _summarise(
    queue: SlottedQueue,
    tallies: Records,
    batches: list[tuple[FloatArray, FloatArray]],
    asked: Collection[str],
) -> statistics.Findings:
    findings = statistics.Findings()
    parts = {name: tallies[name] for name in SLOT_TALLY.names or ()}
    findings.add_scalars(parts, SLOTTED_METRICS.values(), {})
    offered, served = (float(tallies[field].sum()) for field in ("offered", "served"))
    levels, sojourns = zip(*batches, strict=True)
    findings.add_law("distribution", levels, queue.capacity + 1, UNSEEN / offered if offered else 0)
    width = max(counts.size for counts in sojourns)
    findings.add_law("sojourn_distribution", sojourns, min(width, LISTED_SOJOURNS))
    counts = np.array([np.pad(row, (0, width - row.size)) for row in sojourns])
    for metric in wanted_quantiles(asked, SLOTTED_METRICS):
        if served:
            add_quantile(findings, metric, counts, lambda slots, _: (slots, 0.0))
        if findings.metrics.get(metric.name, LISTED_SOJOURNS) == LISTED_SOJOURNS:
            findings.put(metric.name, None, None)
    if width > LISTED_SOJOURNS:
        findings.warnings.append(
            f"Sojourns of {LISTED_SOJOURNS:,} slots or more are not in sojourn_distribution, "
            "and a quantile among them is left undefined."
        )
    if served and np.count_nonzero(tallies["emptied"]) < statistics.FEW_PARTS:
        findings.warnings.append(
            "The system seldom or never emptied, so the demands at the bottom hardly changed. "
            "The errors are understated, above all for mean_volume, mean_sojourn and std_sojourn. "
            "Prefer the exact solver."
        )
    add_derived(findings, asked, SLOTTED_METRICS)
    return findings
