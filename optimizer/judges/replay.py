"""A trace replayed through the link, under the device's own RED if there is a device."""

from dataclasses import replace
from typing import Self

from optimizer.judges.base import JUDGES, TRIAL_PACKETS, Judge
from solvers.model.build import Table, build_policy
from solvers.model.metrics.base import Estimate
from solvers.model.policy import Idle


@JUDGES.add
class ReplayJudge(Judge):
    name, needs, rank = "replay", ("trace",), 1
    modelled_traffic, source = False, "the replayed trace"
    at_load_note = "The trace is replayed slower or faster."

    @property
    def packets(self) -> int:
        return self.trace[0].size if self.trace else 0

    def simulate(self, table: Table, seed: int, packets: int = TRIAL_PACKETS) -> Estimate:
        from solvers.simulation.run import replay

        assert self.trace is not None
        assert self.bytes_per_time is not None
        return replay(
            *self.trace,
            bytes_per_time=self.bytes_per_time,
            capacity=self.modelled.capacity,
            policy=(policy := build_policy(table)),
            seed=seed,
            device=self.device(policy) if self.device else None,
        )

    def is_noisy(self, table: Table) -> bool:
        policy = build_policy(table)
        if self.device:
            return bool(self.device(policy).levels)
        shares = policy.dropping.table(min(policy.dropping.constant_from + 1, self.capacity))
        return bool((shares % 1).any()) or policy.renovation is not None or policy.idle != Idle()

    def at_load(self, factor: float) -> Self:
        return replace(self, trace=self.trace and (self.trace[0] / factor, self.trace[1]))
