"""The model's traffic under a device's own RED: simulated, unless that is a plain limit."""

from optimizer.judges.base import JUDGES, Judge
from solvers.model.build import Table, build_policy
from solvers.model.families.base import limit_policy


@JUDGES.add
class DeviceJudge(Judge):
    name, needs, rank = "device", ("device",), 2
    source = "the device's own rule"
    at_load_note = (
        "The figures are those of the device's own rule, simulated where it drops at random."
    )

    def exact_twin(self, table: Table) -> Table | None:
        red = self.device and self.device(build_policy(table))
        is_plain = red and red.unit == "packets" and not red.levels
        return limit_policy(red.limit + 1) if red and is_plain else None
