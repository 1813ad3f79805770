"""A trace replayed through the link, and through the device's shaper and queue if there is one."""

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
        assert self.trace is not None
        assert self.bytes_per_time is not None
        (times, lengths), rate = self.trace, self.bytes_per_time
        if port := self.port(policy := build_policy(table)):
            from solvers.packets.send import replay_port

            return replay_port(
                times,
                lengths,
                port,
                bytes_per_time=rate,
                seed=seed,
                framing=self.framing,
                flows=self.trace_flows,
                asked=self.asked,
            )
        from solvers.simulation.run import replay

        sizes, capacity = self.framing.sizes(lengths), self.modelled.capacity
        return replay(
            times,
            sizes,
            bytes_per_time=rate,
            capacity=capacity,
            policy=policy,
            seed=seed,
            asked=self.asked,
        )

    def is_noisy(self, table: Table) -> bool:
        if port := self.port(policy := build_policy(table)):
            return port.discipline.is_random
        dropping = policy.in_buffer(self.capacity).dropping
        shares = dropping.table(min(dropping.constant_from + 1, self.capacity))
        return bool((shares % 1).any()) or policy.renovation is not None or policy.idle != Idle()

    def at_load(self, factor: float) -> Self:
        return replace(self, trace=self.trace and (self.trace[0] / factor, self.trace[1]))
