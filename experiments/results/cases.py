"""One policy under one traffic: what a report analyses and draws."""

from collections.abc import Sequence
from dataclasses import dataclass

from experiments.config.experiment import Experiment
from experiments.results.types import RunResult
from objectives.goal import Target
from solvers.model.metrics.base import Metrics
from solvers.model.queue import Queue


@dataclass(frozen=True, slots=True, kw_only=True)
class Subject:
    """One policy under one traffic: a curve in each chart."""

    name: str  # Empty for a policy that stands alone.
    style: int
    run: RunResult
    queue: Queue | None  # None for a slotted queue.
    metrics: Metrics  # Exact, on `queue`.
    targets: tuple[Target, ...]

    @property
    def experiment(self) -> Experiment:
        return self.run.experiment

    @property
    def times(self) -> Sequence[float]:
        transient = self.experiment.transient
        return (transient and transient.times) or ()
