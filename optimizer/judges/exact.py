"""The exact solvers, on the queue's own model."""

from collections.abc import Sequence

from optimizer.judges.base import JUDGES, TRIAL_PACKETS, Judge
from solvers.model.build import Table, build_policy
from solvers.model.limits import require_queue_size
from solvers.model.metrics.base import Estimate, Metrics


@JUDGES.add
class ExactJudge(Judge):
    name, rank = "exact model", 3
    smooth = takes_batches = True
    at_load_note = "The arrivals run slower or faster, bursts included, and the figures are exact."

    @property
    def applies(self) -> bool:
        return self.queue is not None

    def figures(self, table: Table, names: Sequence[str], seed: int) -> Metrics:
        policy = build_policy(table)
        require_queue_size(self.modelled)  # Before the engine takes its second to load.
        from solvers.exact.solve import solve

        return solve(self.modelled, policy, names, self.transient)

    def all_figures(
        self, table: Table, names: Sequence[str], seed: int
    ) -> tuple[Metrics, dict[str, str]]:
        policy = build_policy(table)
        require_queue_size(self.modelled)
        from solvers.exact.solve import solve_available

        return solve_available(self.modelled, policy, self.transient, names)

    def simulate(self, table: Table, seed: int, packets: int = TRIAL_PACKETS) -> Estimate:
        from solvers.simulation.run import simulate

        policy, start = build_policy(table), self.transient
        return simulate(self.modelled, policy, packets=packets, seed=seed, transient=start)
