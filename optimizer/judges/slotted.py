"""The exact solver of the slotted queue, whose table stands in place of a policy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from optimizer.judges.base import JUDGES, TRIAL_PACKETS, Judge
from solvers.base.errors import InputError
from solvers.model.build import Table, build_slotted_queue
from solvers.model.metrics.base import SLOTTED_METRICS, Estimate, Solved
from solvers.model.slotted import SlottedQueue


@JUDGES.add
@dataclass(frozen=True, kw_only=True, eq=False)
class SlottedJudge(Judge):
    load_factor: float = 1.0

    name, rank = "slotted model", 4
    known, smooth = SLOTTED_METRICS, True
    at_load_note = "Every arrival probability is scaled."

    def seconds(self, table: Table) -> float:
        volumes = min(table["volume_limit"], 1000)
        if any(isinstance(demand["volume"], dict) for demand in table["demands"]):
            volumes = table.get("volume_steps", 1000)
        return float(1e-3 + 2e-6 * (table["waiting_places"] + 1) * volumes * len(table["demands"]))

    def solve(self, table: Table, names: Sequence[str], *, cheap_too: bool = False) -> Solved:
        from solvers.slotted.solve import solve_slotted, solve_slotted_available

        queue = self._built(table)
        if cheap_too:
            return solve_slotted_available(queue, names)
        return solve_slotted(queue, names), {}

    def simulate(self, table: Table, seed: int, packets: int = TRIAL_PACKETS) -> Estimate:
        from solvers.simulation.slotted import simulate_slotted

        return simulate_slotted(self._built(table), packets=packets, seed=seed, asked=self.asked)

    def at_load(self, factor: float) -> Self:
        return replace(self, load_factor=factor)

    def _built(self, table: Table) -> SlottedQueue:
        chances = [self.load_factor * chance for chance in table["arrival_probabilities"]]
        if self.load_factor > 1 and max(chances) > 1:
            raise InputError("the chance of an arrival in a slot would pass 1.")
        return build_slotted_queue({**table, "arrival_probabilities": chances})
