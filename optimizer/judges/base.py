"""A judge gives the figures of a policy on some traffic. It loads its engine on first use."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

from objectives.goal import Scenario, Target
from solvers.base.arrays import FloatArray, FlowNumbers
from solvers.base.errors import InputError
from solvers.base.registry import Registry
from solvers.model.build import Table, build_policy
from solvers.model.durations import Deterministic, Duration, Empirical
from solvers.model.framing import FULL_FRAME, NO_FRAMING, Framing
from solvers.model.limits import require_queue_size
from solvers.model.metrics.base import METRICS, Estimate, Metric, Metrics, Solved, basic_metrics
from solvers.model.metrics.derived import derive
from solvers.model.metrics.settings import is_setting
from solvers.model.policy import Policy
from solvers.model.port_queue import PortQueue
from solvers.model.queue import Queue, Transient
from solvers.model.tcp import TcpFlows

TRIAL_PACKETS = 400_000  # In one simulated trial of a policy.
FEW_LOSSES = 100  # A simulated loss ratio that rests on fewer is off by a third, or more.
FURTHER_SEEDS = 3  # On which a policy that drops at random must also meet its targets.
SEARCH_SEEDS = 2**70  # Added to a seed, this gives one that no user can.
PACKET_SECONDS = 1.25e-7  # The nominal time to simulate one packet.
OVER_TIME = ("overflow_time", "overflow_chance")


@dataclass(frozen=True, kw_only=True, eq=False)
class Judge:
    """The fields are the conditions of a trial. A judge is a subclass that `needs` some.

    A policy is given as its plain table. `figures` are the judge's own, and `solve` gives those
    of the model of the traffic.
    """

    queue: Queue | None  # The model of the traffic. A slotted queue's is in its table.
    transient: Transient | None = None
    bytes_per_time: float | None = None
    framing: Framing = NO_FRAMING  # What a link adds to each frame. `queue` includes it.
    bare_service: Duration | None = None  # The queue's service times without the framing.
    trace: tuple[FloatArray, FloatArray] | None = None  # Each packet's time, and its bare length.
    trace_flows: FlowNumbers | None = None
    full_frame: float = FULL_FRAME  # The port's MTU, with Ethernet's header.
    device: Callable[[Policy], PortQueue] | None = None  # How a device would run a policy.
    tcp: TcpFlows | None = None
    asked: tuple[str, ...] = ()  # What a simulation must give if it can, unlisted metrics too.
    kept: dict[Hashable, Estimate] = field(default_factory=dict)  # Costly figures, to use again.

    name: ClassVar[str]  # As in "on the replay".
    needs: ClassVar[tuple[str, ...]] = ()  # Of the judges that have what they need,
    rank: ClassVar[int] = 0  # the one of the least rank is chosen.
    known: ClassVar[Registry[Metric]] = METRICS
    smooth: ClassVar[bool] = False  # Its figures are exact, so a search may follow gradients.
    modelled_traffic: ClassVar[bool] = True  # The traffic is that of `queue`.
    # The traffic reacts to the queue. No model then helps, and every figure is noisy.
    reacts: ClassVar[bool] = False
    load_name: ClassVar[str] = "load"  # What `at_load` changes.
    source: ClassVar[str] = ""  # As in "the figures are those of …", unless they are the model's.
    at_load_note: ClassVar[str]  # A sentence on what `at_load` does.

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
    def frame_times(self) -> Duration:
        """The law of the time that the model's frames take, without any framing."""
        return self.bare_service or self.modelled.service

    @property
    def longest_frame(self) -> float:
        """The length of the model's longest frame. It is infinite unless their sizes are listed."""
        service = self.frame_times
        times = service.values if isinstance(service, Empirical) else [service.mean]
        longest = max(times) if isinstance(service, Empirical | Deterministic) else math.inf
        return longest * (self.bytes_per_time or 1)

    @property
    def packet_size(self) -> float | None:
        """The length of each frame of the model, if all are alike."""
        service = self.frame_times
        is_alike = self.bytes_per_time and isinstance(service, Deterministic)
        return round(service.mean * (self.bytes_per_time or 0), 6) if is_alike else None

    def port(self, policy: Policy) -> PortQueue | None:
        """Return the port that runs the policy, unless the papers' model does."""
        if self.device:
            return replace(self.device(policy), full_frame=self.full_frame)
        if not (discipline := policy.discipline):
            return None
        return PortQueue(discipline=discipline, counting=NO_FRAMING, full_frame=self.full_frame)

    def tells_sizes_apart(self, table: Table) -> bool:
        """Whether a packet's fate may depend on its length, as it never does in the model."""
        port = self.port(build_policy(table))
        return bool(port and port.discipline.tells_sizes_apart) and self.packet_size is None

    def seconds(self, table: Table) -> float:
        """Return the nominal time of one trial of a policy like `table`."""
        return PACKET_SECONDS * (self.packets or TRIAL_PACKETS)

    def simulate(self, table: Table, seed: int, packets: int = TRIAL_PACKETS) -> Estimate:
        """Send packets through the queue: so many, unless the traffic sets their number."""
        if (port := self.port(policy := build_policy(table))) is None:
            from solvers.simulation.run import simulate

            return simulate(
                self.modelled,
                policy,
                packets=packets,
                seed=seed,
                transient=self.transient,
                asked=self.asked,
            )
        from solvers.packets.send import simulate_port

        assert self.bytes_per_time is not None
        return simulate_port(
            self.modelled,
            port,
            bytes_per_time=self.bytes_per_time,
            packets=packets,
            seed=seed,
            framing=self.framing,
            bare_service=self.bare_service,
            asked=self.asked,
        )

    def trial(self, table: Table, seed: int, *, brief: bool = False) -> Estimate:
        """Return a search's estimate. No seed gives the same run as it does in `estimate`."""
        return self.simulate(table, seed + SEARCH_SEEDS, TRIAL_PACKETS // (10 if brief else 1))

    def estimate(self, table: Table, seed: int, packets: int = TRIAL_PACKETS) -> Estimate:
        """Return the simulation whose figures are reported: of so many packets, as a rule."""
        return self.simulate(table, seed, packets)

    def margin_errors(self, table: Table, seed: int) -> Metrics:
        """Return the standard errors of the figures, if a target needs a margin for them."""
        return self.scalars(self.estimate(table, seed).stderr) if self.reacts else {}

    def meets(self, targets: Sequence[Target], table: Table, figures: Metrics, seed: int) -> bool:
        """Whether a policy's figures meet every target, with any margin that their errors need."""
        errors = self.asking(each.metric for each in targets).margin_errors(table, seed)
        return all(
            each.is_met(figures.get(each.metric), errors.get(each.metric, 0.0)) for each in targets
        )

    def queue_over_time(self, table: Table, seed: int) -> tuple[FloatArray, FloatArray] | None:
        """Return some moments and the packets that wait at each, if the queue moves in cycles."""
        return None

    def figures(self, table: Table, names: Sequence[str], seed: int) -> Metrics:
        """Return the metrics called `names`, and any others that come at no cost."""
        if (twin := self.exact_twin(table)) is not None:
            return self.solve(twin, names)[0]
        return self.completed(table, self.asking(names).estimate(table, seed).metrics, names)

    def asking(self, names: Iterable[str]) -> Self:
        """Return the judge whose simulations give these metrics too."""
        more = [name for name in names if not is_setting(name)]
        return replace(self, asked=tuple(dict.fromkeys([*self.asked, *more])))

    def completed(self, table: Table, metrics: Metrics, names: Sequence[str]) -> Metrics:
        """Return simulated `metrics` with those of `names` that they lack, or refuse those."""
        names = [name for name in names if name not in metrics]
        if missing := [name for name in basic_metrics(names, self.known) if name not in metrics]:
            metrics = metrics | self.unmeasured(table, missing)
        return metrics | {name: derive(name, metrics, self.known) for name in names}

    def unmeasured(self, table: Table, names: Sequence[str]) -> Metrics:
        """Return metrics that no simulation of this judge gives, or refuse them."""
        raise InputError(
            f"{names[0]} cannot be measured {self._obstacle(table)}. "
            "Use another metric, such as loss_ratio.",
            "goal",
        )

    def _obstacle(self, table: Table) -> str:
        """Say what keeps the exact solvers from the policy's figures."""
        if not self.modelled_traffic:
            return "on a trace"
        port = self.port(build_policy(table))
        name = getattr(port and port.discipline, "name", "this device's queue")
        return f"under {name}, which is no plain limit on the number of packets"

    def out_of_reach(self, table: Table, names: Sequence[str]) -> list[str]:
        """Return at once the metrics over time, behind `names`, that `unmeasured` would refuse."""
        timed = over_time(names)
        return timed if timed and not self._has_times(table) else []

    def _has_times(self, table: Table) -> bool:
        return self.modelled_traffic and self.can_solve(table)

    def remarks(self, table: Table) -> tuple[str, ...]:
        """Return what a reader of the policy's figures must know of them."""
        return ()

    def require_solver(self) -> None:
        """Refuse traffic that no exact solver has."""

    def solve(self, table: Table, names: Sequence[str], *, cheap_too: bool = False) -> Solved:
        """Return the model's exact metrics, and why any that `cheap_too` asks for are left out."""
        self.require_solver()
        policy, queue, start = build_policy(table), self.modelled, self.transient
        require_queue_size(queue)  # Before the engine takes its second to load.
        from solvers.exact.solve import solve, solve_available

        if cheap_too:
            return solve_available(queue, policy, start, names, self.packet_size, self.asked)
        return solve(queue, policy, names, start, self.packet_size), {}

    def summary(self, table: Table, names: Sequence[str], seed: int) -> Metrics:
        """Return the metrics called `names`, and every other scalar that is cheap to get."""
        if (twin := self.exact_twin(table)) is None:
            return self.scalars(self.figures(table, names, seed))
        return self.scalars(self.solve(twin, names, cheap_too=True)[0])

    def scalars(self, metrics: Metrics) -> Metrics:
        return {name: value for name, value in metrics.items() if self.known[name].scalar}

    def exact_twin(self, table: Table) -> Table | None:
        """Return the policy whose figures on the model are this judge's, if there is one."""
        return table if self.smooth and self.can_solve(table) else None

    def can_solve(self, table: Table) -> bool:
        """Whether the exact solvers have such a policy, on the model of the traffic."""
        discipline = build_policy(table).discipline if "discipline" in table else None
        return discipline is None or discipline.as_fifo(self.packet_size) is not None

    def without_trace_or_device(self) -> "Judge":
        """Return the judge of the model of the traffic, on a link with no shaper."""
        return choose_judge(**vars(self) | {"trace": None, "device": None})

    def method(self, table: Table) -> str:
        """Say how the policy's figures are found."""
        measured = "simulation" if self.modelled_traffic else "replay"
        return measured if self.exact_twin(table) is None else "exact"

    def is_noisy(self, table: Table) -> bool:
        """Whether another seed would give other figures."""
        return self.exact_twin(table) is None

    def in_scenario(self, scenario: Scenario) -> Self:
        return replace(self, queue=scenario.queue, tcp=scenario.tcp)

    def at_load(self, factor: float) -> Self:
        """Return the judge of the same traffic, running `factor` times as fast."""
        queue = self.modelled
        return replace(self, queue=replace(queue, arrivals=queue.arrivals.scaled(factor)))


JUDGES: Registry[type[Judge]] = Registry("judge", __package__, order=lambda judge: judge.rank)


def over_time(names: Sequence[str]) -> list[str]:
    """Return the metrics behind `names` that no simulation of a port gives."""
    return [name for name in basic_metrics(names) if METRICS[name].computation in OVER_TIME]


def choose_judge(**conditions: Any) -> Judge:
    """Return the judge for these fields of a Judge."""
    given = {key for key, value in conditions.items() if value is not None}
    return next(kind for kind in JUDGES.values() if given.issuperset(kind.needs))(**conditions)
