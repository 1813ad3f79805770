"""A judge gives the figures of a policy on some traffic. It loads its engine on first use."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Literal, Self

from solvers.base.arrays import FloatArray
from solvers.base.errors import InputError
from solvers.base.registry import Registry
from solvers.model.build import Table
from solvers.model.device_red import DeviceRed
from solvers.model.metrics.base import METRICS, Estimate, Metric, Metrics
from solvers.model.policy import Policy
from solvers.model.queue import Queue, Transient

TRIAL_PACKETS = 400_000  # In one simulated trial of a policy.
FURTHER_SEEDS = 3  # On which a policy that drops at random must also meet its targets.
PACKET_SECONDS = 1.25e-7  # The nominal time to simulate one packet.


@dataclass(frozen=True, kw_only=True, eq=False)
class Judge(ABC):
    """The fields are the conditions of a trial. A judge is a subclass that `applies` to some.

    A policy is given as its plain table. What is left as it is here suits a judge that sends
    packets through the simulator.
    """

    queue: Queue | None  # The model of the traffic. A slotted queue's is in its table.
    transient: Transient | None = None
    bytes_per_time: float | None = None
    trace: tuple[FloatArray, FloatArray] | None = None  # The time and the size of each packet.
    device: Callable[[Policy], DeviceRed] | None = None  # How a device would run a policy.

    name: ClassVar[str]  # As in "on the replay".
    rank: ClassVar[int] = 0  # Of the judges that apply, the one of the least rank is chosen.
    known: ClassVar[Registry[Metric]] = METRICS
    smooth: ClassVar[bool] = False  # Its figures are exact, so a search may follow gradients.
    takes_batches: ClassVar[bool] = False  # `solve_batch` gives the same figures.
    modelled_traffic: ClassVar[bool] = True  # The traffic is that of `queue`.
    source: ClassVar[str] = ""  # As in "the figures are those of …", unless they are the model's.
    at_load_note: ClassVar[str]  # A sentence on what `at_load` does.

    @property
    @abstractmethod
    def applies(self) -> bool:
        """Whether this judge takes account of the conditions."""

    @abstractmethod
    def simulate(self, table: Table, seed: int, packets: int = TRIAL_PACKETS) -> Estimate:
        """Send packets through the queue: so many, unless the traffic sets their number."""

    @property
    def modelled(self) -> Queue:
        assert self.queue is not None
        return self.queue

    @property
    def capacity(self) -> int:
        """Of a link's queue, which is finite."""
        return self.modelled.capacity or 0

    @property
    def packets(self) -> int:
        """The number that one trial sends."""
        return 0 if self.smooth else TRIAL_PACKETS

    @property
    def rounds_settings(self) -> bool:
        return self.device is not None

    @property
    def model(self) -> "Judge":
        """The exact judge of the same queue."""
        return choose_judge(queue=self.queue, transient=self.transient)

    @property
    def scoring(self) -> "Judge":
        """The judge whose figures give a run its objective: the exact one wherever it holds."""
        return self.model if self.modelled_traffic else self

    def changed(self, **changes: Any) -> "Judge":
        return choose_judge(**{f.name: getattr(self, f.name) for f in fields(Judge)} | changes)

    def seconds(self, table: Table) -> float:
        """Return the nominal time of one trial of a policy like `table`."""
        return PACKET_SECONDS * (self.packets or TRIAL_PACKETS)

    def figures(self, table: Table, names: Sequence[str], seed: int) -> Metrics:
        """Return the metrics called `names`, and any others that come at no cost."""
        metrics = self.simulate(table, seed).metrics
        if missing := [name for name in names if name not in metrics]:
            raise InputError(
                f"{missing[0]} cannot be measured on a trace or under a device's RED. "
                "Use another metric, such as loss_ratio.",
                "goal",
            )
        return metrics

    def all_figures(
        self, table: Table, names: Sequence[str], seed: int
    ) -> tuple[Metrics, dict[str, str]]:
        """Return those and every other metric that is cheap, and why the rest are left out."""
        return self.figures(table, names, seed), {}

    def summary(self, table: Table, names: Sequence[str], seed: int) -> Metrics:
        return self.scalars(self.all_figures(table, names, seed)[0])

    def scalars(self, metrics: Metrics) -> Metrics:
        return {name: value for name, value in metrics.items() if self.known[name].scalar}

    def exact_twin(self, table: Table) -> Table | None:
        """Return the policy whose figures on the model are this judge's, if there is one."""
        return table if self.smooth else None

    def method(self, table: Table) -> Literal["exact", "simulation", "replay"]:
        """Say how the policy's figures are found."""
        return (
            "exact"
            if self.exact_twin(table) is not None
            else "simulation"
            if self.modelled_traffic
            else "replay"
        )

    def is_noisy(self, table: Table) -> bool:
        """Whether another seed would give other figures."""
        return self.exact_twin(table) is None

    def confirmations(self, table: Table, names: Sequence[str], seed: int) -> Iterator[Metrics]:
        """Yield further figures of a policy that seems to meet its targets. They must too."""
        for further in range(FURTHER_SEEDS if self.is_noisy(table) else 0):
            yield self.figures(table, names, seed + 1 + further)

    def at_load(self, factor: float) -> Self:
        """Return the judge of the same traffic, running `factor` times as fast."""
        queue = self.modelled
        return replace(self, queue=replace(queue, arrivals=queue.arrivals.scaled(factor)))


JUDGES: Registry[type[Judge]] = Registry("judge", __package__, order=lambda judge: judge.rank)


def choose_judge(**conditions: Any) -> Judge:
    """Return the judge for these fields of a Judge."""
    return next(judge for kind in JUDGES.values() if (judge := kind(**conditions)).applies)
