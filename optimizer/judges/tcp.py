"""TCP flows through the link's queue, simulated packet by packet, with any other traffic."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Self

from optimizer.judges.base import JUDGES, SEARCH_SEEDS, TRIAL_PACKETS, Judge
from solvers.base.arrays import FloatArray
from solvers.base.errors import InputError, UnsupportedError
from solvers.model.build import Table, build_policy
from solvers.model.metrics.base import Estimate, Metrics
from solvers.model.policy_queue import PolicyQueue
from solvers.model.port_queue import PortQueue
from solvers.model.tcp import MOST_FLOWS, RunLength, TcpFlows, require_few_tcp_events

if TYPE_CHECKING:
    from solvers.packets.send_tcp import TcpLink

BRIEF_RUN = RunLength(30_000, 600_000, repeats=2, most_warm_up=1_500_000)
LONG_RUN = RunLength(250_000, 4_000_000, repeats=8, most_warm_up=4_000_000)
REPORTED_RUNS, SEED_STEP = 4, 2**64
QUEUE_SAMPLES = 600


@JUDGES.add
class TcpJudge(Judge):
    name, needs, rank = "TCP simulation", ("tcp",), 0
    reacts, source, load_name = True, "a simulation of the TCP flows", "number of flows"
    at_load_note = "The round trips and any other traffic stay too."

    @property
    def packets(self) -> int:
        return REPORTED_RUNS * LONG_RUN.least

    def simulate(self, table: Table, seed: int, packets: int = TRIAL_PACKETS) -> Estimate:
        require_few_tcp_events(packets)
        if not self._port(table).discipline.hashes_flows or packets < REPORTED_RUNS:
            return self._run(table, seed, RunLength(packets, packets))
        share = -(-packets // REPORTED_RUNS)  # One run could not show how much the hash matters.
        return self._pooled(table, seed, RunLength(share, share))

    def trial(self, table: Table, seed: int, *, brief: bool = False) -> Estimate:
        length = self._covering_trace(BRIEF_RUN if brief else LONG_RUN)
        return self._run(table, seed + SEARCH_SEEDS, length)

    def estimate(self, table: Table, seed: int, packets: int = TRIAL_PACKETS) -> Estimate:
        """The flows set the number of packets."""
        link = self.tcp, self.queue, self.bytes_per_time, self.framing, self.trace is None
        listed = {name for name, metric in self.known.items() if not metric.formula}
        key = self._port(table), seed, frozenset(self.asked) - listed, *link
        if key not in self.kept:
            self.kept[key] = self._pooled(table, seed, self._covering_trace(LONG_RUN))
        return self.kept[key]

    def queue_over_time(self, table: Table, seed: int) -> tuple[FloatArray, FloatArray]:
        from solvers.packets.send_tcp import queue_over_time

        length = replace(LONG_RUN, least=1)
        return queue_over_time(self._link(), self._port(table), length, seed, QUEUE_SAMPLES)

    def unmeasured(self, table: Table, names: Sequence[str]) -> Metrics:
        raise InputError(
            f"{names[0]} cannot be measured under TCP. Use another metric, such as mean_wait.",
            "goal",
        )

    def require_solver(self) -> None:
        raise UnsupportedError(
            "TCP flows have no exact solution, since they react to the queue. `aqmopt simulate` "
            "gives their figures.",
            "link.flows",
        )

    def can_solve(self, table: Table) -> bool:
        return False

    def without_trace_or_device(self) -> Judge:
        """No model stands beside this judge."""
        return self

    def at_load(self, factor: float) -> Self:
        flows = min(max(round(self._flows.flows * factor), 1), MOST_FLOWS)
        return replace(self, tcp=replace(self._flows, flows=flows))

    @property
    def _flows(self) -> TcpFlows:
        assert self.tcp is not None
        return self.tcp

    def _port(self, table: Table) -> PortQueue:
        if port := self.port(policy := build_policy(table)):
            return port
        from solvers.simulation.checks import highest_level

        # This refuses a server that never wakes.
        highest_level(self.capacity, policy.in_buffer(self.capacity), (1.0,))
        return PortQueue(discipline=PolicyQueue(policy=policy, capacity=self.capacity))

    def _link(self) -> "TcpLink":
        from solvers.packets.send import drawn_frames
        from solvers.packets.send_tcp import TcpLink, repeated_trace

        rate = self.bytes_per_time
        assert rate is not None
        link = TcpLink(tcp=self._flows, bytes_per_time=rate, framing=self.framing)
        if self.trace:
            return replace(link, others=partial(repeated_trace, *self.trace, self.trace_flows))
        drawn = partial(drawn_frames, self.modelled, self.bare_service, rate)
        return replace(link, others=drawn) if self._flows.beside_traffic else link

    def _trace_packets(self) -> int:
        """Return about how many packets the port is offered while the trace plays once."""
        if not self.trace:
            return 0
        times, lengths = self.trace
        spare = (times[-1] - times[0]) * (self.bytes_per_time or 0) - lengths.sum()
        return times.size + round(max(spare, 0) / self._flows.frame)

    def _covering_trace(self, length: RunLength) -> RunLength:
        return replace(length, least=max(length.least, min(self._trace_packets(), length.most)))

    def _pooled(self, table: Table, seed: int, length: RunLength) -> Estimate:
        from solvers.simulation.pooling import pooled

        length = replace(length, fewest_cuts=length.fewest_cuts / REPORTED_RUNS)
        seeds = (seed + SEED_STEP * run for run in range(REPORTED_RUNS))
        return pooled([self._run(table, each, length) for each in seeds], self.asked)

    def _run(self, table: Table, seed: int, length: RunLength) -> Estimate:
        from solvers.packets.send_tcp import simulate_tcp

        found = simulate_tcp(self._link(), self._port(table), length, seed, self.asked)
        if found.packets >= (whole := self._trace_packets()):
            return found
        partial_trace = (
            f"A run plays about {found.packets / whole:.0%} of the trace, from a moment chosen at "
            "random, so every metric may depend on the seed more than its error says."
        )
        return replace(found, warnings=(partial_trace, *found.warnings))
