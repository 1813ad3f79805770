"""The model's traffic through a device: simulated, unless it is a plain queue with no bucket."""

import math
from collections.abc import Sequence
from dataclasses import replace

from optimizer.judges.base import FEW_LOSSES, JUDGES, TRIAL_PACKETS, Judge
from solvers.model.build import Table, build_policy
from solvers.model.durations import Deterministic, Empirical
from solvers.model.families.base import limit_policy
from solvers.model.metrics.base import METRICS, Estimate, Metrics
from solvers.model.port_queue import PortQueue

BOUND_NOTE = (
    "Losses are too rare for a simulation to count, so the loss shown is the exact one without "
    "the shaper's bucket. The bucket can only lower it."
)


@JUDGES.add
class DeviceJudge(Judge):
    name, needs, rank = "device", ("device",), 2
    source = "the device's own rule"
    at_load_note = "The figures are those of the device's own rule, simulated unless it is plain."

    def exact_twin(self, table: Table) -> Table | None:
        return self._without_bucket(table) if self._port(table).is_plain_link else None

    def simulate(self, table: Table, seed: int, packets: int = TRIAL_PACKETS) -> Estimate:
        found = super().simulate(table, seed, packets)
        if not (bounds := self._rare_losses(table, packets)):
            return found
        metrics, stderr = found.metrics | bounds, found.stderr | dict.fromkeys(bounds)
        return replace(
            found, metrics=metrics, stderr=stderr, warnings=(BOUND_NOTE, *found.warnings)
        )

    def remarks(self, table: Table) -> tuple[str, ...]:
        return (BOUND_NOTE,) if self._rare_losses(table, TRIAL_PACKETS) else ()

    def unmeasured(self, table: Table, names: Sequence[str]) -> Metrics:
        twin = self._without_bucket(table)
        return super().unmeasured(table, names) if twin is None else self.solve(twin, names)[0]

    def summary(self, table: Table, names: Sequence[str], seed: int) -> Metrics:
        figures, twin = super().summary(table, names, seed), self._without_bucket(table)
        if twin is None or self._port(table).is_plain_link:
            return figures
        return self.scalars(self.solve(twin, (), cheap_too=True)[0]) | figures

    def _port(self, table: Table) -> PortQueue:
        assert self.device is not None
        return self.device(build_policy(table))

    def _without_bucket(self, table: Table) -> Table | None:
        """Return the policy that the exact solvers have for the port, were its buckets empty."""
        port, service = self._port(table), self.bare_service or self.modelled.service
        counts_frames = not (self.framing if port.counting is None else port.counting)
        fifo = port.discipline.as_fifo(self.packet_size if counts_frames else None)
        times = service.values if isinstance(service, Empirical) else [service.mean]
        longest = max(times) if isinstance(service, Empirical | Deterministic) else math.inf
        passes_all = longest * (self.bytes_per_time or 1) <= port.longest
        is_link = port.bucket.speed == 1 and port.framing in (None, self.framing)
        if not (fifo and passes_all and is_link):
            return None
        if "discipline" in table or fifo.drops_oldest or fifo.places >= self.capacity:
            return {"discipline": port.discipline}
        return limit_policy(fifo.places + 1)

    def _rare_losses(self, table: Table, packets: int) -> Metrics:
        """Return bounds on the figures of loss, if so many packets are too few to measure them."""
        if self._port(table).is_plain_link or (twin := self._without_bucket(table)) is None:
            return {}
        loss = self.solve(twin, ["loss_ratio"])[0]["loss_ratio"]
        if not isinstance(loss, float) or loss * packets >= FEW_LOSSES:
            return {}
        whole = [name for name, metric in METRICS.items() if metric.with_loss > 0]
        return dict.fromkeys([*whole, "overflow_ratio"], loss)
