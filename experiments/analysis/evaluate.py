"""Solve or simulate a fixed policy. The engines load on first use, since numba is slow to."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from experiments.config.experiment import Experiment
from experiments.config.load import Source, load_experiment
from experiments.config.templates import require_fixed
from experiments.config.values import whole
from experiments.results.types import Simulation, Solution
from optimizer.space.ranges import Template
from solvers.base.errors import InputError, UnstableQueueError, within
from solvers.model.build import build_policy
from solvers.model.limits import require_queue_size
from solvers.model.metrics.base import Metrics
from solvers.model.policy import Policy
from solvers.model.queue import Queue
from solvers.model.slotted import build_slotted_queue

DEFAULT_PACKETS = 1_000_000


def load_fixed(source: Source, overrides: Mapping[str, object]) -> Experiment:
    """Return the experiment for `solve` or `simulate`, which look at [policy] alone."""
    experiment = load_experiment(source, overrides, with_sweep=False)
    others = [key for key in ("candidates", "baseline") if experiment.document.get(key)]
    if not others or experiment.policy:
        return experiment
    warning = (
        "There is no [policy], so this is the plain buffer, which drops only when full. "
        f"`aqmopt run` looks at [{others[0]}]."
    )
    return replace(experiment, warnings=(*experiment.warnings, warning))


def solve_policy(experiment: Experiment, table: Template) -> Solution:
    """Return the exact metrics of a policy table, or of a slotted queue's, without ranges."""
    _require_fixed(experiment, table)
    asked = experiment.metrics and (*experiment.metrics, *experiment.goal_metrics)
    if experiment.queue is None:
        return _solve_slotted(experiment, table, asked)
    policy = build_policy(table)
    solved: dict[Queue, Metrics] = {}
    left_out: dict[str, str] = {}
    judged = [scenario.queue for scenario in experiment.scenarios] or [experiment.queue]
    for queue in dict.fromkeys([*judged, experiment.queue]):
        try:
            solved[queue], missing = _solve_queue(experiment, queue, policy, asked)
        except UnstableQueueError as error:
            if queue in judged:
                raise
            # The scenarios replace this traffic, so the policy need not cope with it.
            solved[queue], missing = {}, {"the metrics of [queue] itself": str(error)}
        left_out |= missing
    return Solution(
        experiment=experiment,
        metrics=solved[experiment.queue],
        scenarios={scenario.name: solved[scenario.queue] for scenario in experiment.scenarios},
        left_out=left_out,
    )


def _solve_slotted(
    experiment: Experiment, table: Template, asked: Sequence[str] | None
) -> Solution:
    from solvers.slotted.solve import solve_slotted, solve_slotted_available

    queue = build_slotted_queue(table)
    metrics, left_out = ({}, {}) if asked else solve_slotted_available(queue)
    if missing := [name for name in asked or experiment.goal_metrics if name not in metrics]:
        metrics |= solve_slotted(queue, missing)
    left_out = {name: why for name, why in left_out.items() if name not in metrics}
    return Solution(experiment=experiment, metrics=metrics, left_out=left_out)


def _solve_queue(
    experiment: Experiment, queue: Queue, policy: Policy, asked: Sequence[str] | None
) -> tuple[Metrics, dict[str, str]]:
    require_queue_size(queue)  # Before the engine takes its second to load.
    from solvers.exact.solve import solve, solve_available

    if asked:
        return solve(queue, policy, list(dict.fromkeys(asked)), experiment.transient), {}
    metrics, left_out = solve_available(queue, policy, experiment.transient)
    if costly := [name for name in experiment.goal_metrics if name not in metrics]:
        metrics |= solve(queue, policy, costly, experiment.transient)
    return metrics, {name: why for name, why in left_out.items() if name not in metrics}


def simulate_policy(experiment: Experiment, table: Template, packets: object) -> Simulation:
    """Return estimates for a fixed policy. A link's trace is replayed, once and in full."""
    _require_fixed(experiment, table)
    count = DEFAULT_PACKETS if packets is None else within("packets", whole, packets)
    seed, link, warnings = experiment.search.seed, experiment.link, []
    if experiment.scenarios:
        warnings.append("[[scenarios]] are set aside here: only the queue itself is simulated.")
    if link and (link.trace or link.device):
        from experiments.links.tune import simulate_link

        estimate = simulate_link(link, build_policy(table), packets=count, seed=seed)
        if link.trace and packets is not None:
            warnings.append("The number of packets has no effect: the whole trace is replayed.")
        if experiment.transient:
            warnings.append("[transient] has no effect with a trace or a device.")
    elif experiment.queue:
        from solvers.simulation.run import simulate

        queue, policy, transient = experiment.queue, build_policy(table), experiment.transient
        estimate = simulate(queue, policy, packets=count, seed=seed, transient=transient)
    else:
        from solvers.simulation.slotted import simulate_slotted

        estimate = simulate_slotted(build_slotted_queue(table), packets=count, seed=seed)
    simulation = Simulation(
        experiment=experiment,
        metrics=estimate.metrics,
        stderr=estimate.stderr,
        packets=estimate.packets,
        seed=seed,
        warnings=(*warnings, *estimate.warnings),
    )
    return _only(simulation, experiment.metrics) if experiment.metrics else simulation


def _only(simulation: Simulation, names: Sequence[str]) -> Simulation:
    if missing := [name for name in names if name not in simulation.metrics]:
        raise InputError(
            f"this simulation gives no {', '.join(missing)}. Leave that out, or add what it "
            "needs: [transient] for times to overflow and transients, queue.power for power.",
            "output.metrics",
        )
    return replace(
        simulation,
        metrics={name: simulation.metrics[name] for name in names},
        stderr={name: simulation.stderr.get(name) for name in names},
    )


def _require_fixed(experiment: Experiment, table: Template) -> None:
    way_out = "Give a value, or use `aqmopt run` to search; it saves the result as policy.toml."
    require_fixed(table, experiment.policy_key, way_out)
