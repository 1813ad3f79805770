"""Judge a policy by what it would really do: on the replayed trace, under the device's own RED."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from experiments.devices.base import Device, Port, Setting
from experiments.devices.translate import CannotRunError, express
from experiments.traces.read import Trace
from objectives.goal import Goal
from objectives.score import Scorer
from solvers.base.arrays import FloatArray
from solvers.base.errors import InputError, ModelError
from solvers.exact.solve import solve, solve_available
from solvers.model.build import build_policy
from solvers.model.families.base import limit_policy
from solvers.model.metrics.base import METRICS, Metrics, usual_metrics
from solvers.model.policy import Idle, Policy
from solvers.model.queue import Queue, Transient
from solvers.simulation.run import Estimate, replay, simulate

SIMULATED_PACKETS = 400_000
SECOND_OPINIONS = 3  # Further seeds on which a policy that drops at random must meet its targets.
SHOWN = usual_metrics(METRICS, "link")


@dataclass(frozen=True, slots=True, kw_only=True)
class Bench:
    """Where a policy is tried. With neither a trace nor a device, the exact model is the truth."""

    queue: Queue
    port: Port
    trace: Trace | None = None
    device: Device | None = None
    transient: Transient | None = None  # Only the exact model looks at it.

    @property
    def packets(self) -> int:
        """The number that one trial sends."""
        return self.trace.packets if self.trace else SIMULATED_PACKETS

    def setting(self, policy: Policy) -> Setting | None:
        return express(policy, self.device, self.port) if self.device else None

    def run(self, policy: Policy, seed: int, packets: int = SIMULATED_PACKETS) -> Estimate:
        """Replay the trace, or else simulate so many packets, under the device if there is one."""
        red = setting.red if (setting := self.setting(policy)) else None
        shared: dict[str, Any] = {"seed": seed, "device": red}
        shared["bytes_per_time"] = self.port.bytes_per_time
        if self.trace is None:
            return simulate(self.queue, policy, packets=packets, **shared)
        times, sizes = self.trace.times, self.trace.lengths
        return replay(times, sizes, capacity=self.queue.capacity, policy=policy, **shared)

    def exact_twin(self, policy: Policy) -> Policy | None:
        """Return the policy whose exact figures are the truth here, if there is one."""
        if self.trace is not None:
            return None
        if (setting := self.setting(policy)) is None:
            return policy
        is_plain = setting.red.unit == "packets" and not setting.red.levels
        return build_policy(limit_policy(setting.red.limit + 1)) if is_plain else None

    def modelled(self, policy: Policy, names: Sequence[str]) -> Metrics:
        return solve(self.queue, policy, names, self.transient)

    def figures(self, policy: Policy, seed: int, names: Sequence[str]) -> Metrics:
        """Return the metrics called `names` or, where packets are sent, all that they give."""
        if twin := self.exact_twin(policy):
            return self.modelled(twin, names)
        metrics = self.run(policy, seed).metrics
        if missing := [name for name in names if name not in metrics]:
            raise InputError(
                f"{missing[0]} cannot be measured on a trace or under a device's RED. "
                "Use another metric, such as loss_ratio.",
                "goal",
            )
        return metrics

    def summary(self, policy: Policy, seed: int, names: Sequence[str]) -> Metrics:
        """Return the metrics called `names`, and every other scalar that is cheap to get."""
        if (twin := self.exact_twin(policy)) is None:
            return scalars(self.figures(policy, seed, names))
        metrics, _ = solve_available(self.queue, twin, self.transient)
        costly = [name for name in names if name not in metrics]
        return scalars(metrics | self.modelled(twin, costly) if costly else metrics)

    def leaves_to_chance(self, policy: Policy) -> bool:
        """Whether another seed would give other figures."""
        if self.trace is None:
            return self.exact_twin(policy) is None
        if setting := self.setting(policy):
            return bool(setting.red.levels)
        shares = policy.dropping.table(min(policy.dropping.constant_from, self.port.buffer) + 1)
        return bool((shares % 1).any()) or policy.renovation is not None or policy.idle != Idle()


@dataclass(frozen=True, slots=True, order=True)
class Trial:
    """A judged policy. The lesser is the better: by how far it misses, then by cost."""

    violation: float
    cost: float
    policy: dict[str, Any] = field(compare=False)
    metrics: Metrics = field(compare=False)

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    def beats(self, other: "Trial", share: float) -> bool:
        """Whether this is better than `other` by more than `share`."""
        if self.feasible and other.feasible:
            return self.cost < other.cost - share * min(abs(other.cost), 1e300)
        return self.violation < (1 - share) * other.violation


class Judge:
    """Scores policies against one goal on one bench, and never runs the same one twice."""

    def __init__(self, bench: Bench, goal: Goal, seed: int) -> None:
        self.bench, self.goal, self.seed = bench, goal, seed
        self.scorer = Scorer(goal, [(1.0, ())])
        self.names = [name for _, name in self.scorer.columns]
        self._trials: dict[str, Trial] = {}
        self._doubts: dict[str, float] = {}

    @property
    def evaluations(self) -> int:
        return len(self._trials)

    def trial(self, table: dict[str, Any], rival: Trial | None = None) -> Trial:
        """Judge a policy table. One that seems to beat `rival` is checked for good luck."""
        key = json.dumps(table, sort_keys=True)
        if key not in self._trials:
            self._trials[key] = self.first_opinion(table)
        trial = self._trials[key]
        if trial.violation < math.inf and (rival is None or trial < rival):
            if key not in self._doubts:
                self._doubts[key] = self._doubt(build_policy(table), trial.feasible)
            return Trial(max(trial.violation, self._doubts[key]), trial.cost, table, trial.metrics)
        return trial

    def objective(self, metrics: Metrics) -> float | None:
        return self.scorer.objective(self._reading(metrics))

    def meets_targets(self, metrics: Metrics) -> bool:
        return self.scorer.meets_targets(self._reading(metrics))

    def _reading(self, metrics: Metrics) -> FloatArray:
        return np.array([metrics[name] for name in self.names], dtype=np.float64)

    def _score(self, metrics: Metrics) -> tuple[float, float]:
        scores = self.scorer.score(self._reading(metrics)[None])
        return float(scores.violation[0]), float(scores.cost[0])

    def first_opinion(self, table: dict[str, Any]) -> Trial:
        try:
            metrics = self.bench.figures(build_policy(table), self.seed, self.names)
        except (ModelError, CannotRunError):
            return Trial(math.inf, math.inf, table, {})
        return Trial(*self._score(metrics), table, scalars(metrics))

    def _doubt(self, policy: Policy, feasible: bool) -> float:
        """Return the worst violation under other seeds and, without a trace, on the model."""
        bench, opinions = self.bench, []
        if self.goal.targets and feasible and bench.leaves_to_chance(policy):
            seeds = range(self.seed + 1, self.seed + 1 + SECOND_OPINIONS)
            opinions += [bench.figures(policy, seed, self.names) for seed in seeds]
        # A simulation cannot see a loss of 1e-9; the model can.
        if bench.trace is None and bench.exact_twin(policy) != policy:
            opinions.append(bench.modelled(policy, self.names))
        return max((self._score(metrics)[0] for metrics in opinions), default=0.0)


def scalars(metrics: Metrics) -> Metrics:
    return {name: value for name, value in metrics.items() if METRICS[name].scalar}
