"""The model's traffic under a device's own RED: simulated, unless that is a plain limit."""

from collections.abc import Sequence

from optimizer.judges.base import JUDGES, TRIAL_PACKETS, Judge
from solvers.model.build import Table, build_policy
from solvers.model.families.base import limit_policy
from solvers.model.metrics.base import Estimate, Metrics


@JUDGES.add
class DeviceJudge(Judge):
    name, rank = "device", 2
    source = "the device's own rule"
    at_load_note = (
        "The figures are those of the device's own rule, simulated where it drops at random."
    )

    @property
    def applies(self) -> bool:
        return self.device is not None

    def simulate(self, table: Table, seed: int, packets: int = TRIAL_PACKETS) -> Estimate:
        from solvers.simulation.run import simulate

        return simulate(
            self.modelled,
            policy := build_policy(table),
            packets=packets,
            seed=seed,
            device=self.device(policy) if self.device else None,
            bytes_per_time=self.bytes_per_time,
        )

    def exact_twin(self, table: Table) -> Table | None:
        red = self.device and self.device(build_policy(table))
        is_plain = red and red.unit == "packets" and not red.levels
        return limit_policy(red.limit + 1) if red and is_plain else None

    def figures(self, table: Table, names: Sequence[str], seed: int) -> Metrics:
        twin = self.exact_twin(table)
        return (
            self.model.figures(twin, names, seed) if twin else super().figures(table, names, seed)
        )

    def all_figures(
        self, table: Table, names: Sequence[str], seed: int
    ) -> tuple[Metrics, dict[str, str]]:
        if twin := self.exact_twin(table):
            return self.model.all_figures(twin, names, seed)
        return super().all_figures(table, names, seed)
