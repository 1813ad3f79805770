"""Solve or simulate a fixed policy. The engines load on first use, since numba is slow to."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from experiments.config.experiment import Experiment
from experiments.config.load import SEARCH_IT, Source, load_experiment
from experiments.config.paths import storing_release
from experiments.config.templates import require_fixed
from experiments.config.values import whole_packets
from experiments.results.types import Simulation, Solution
from optimizer.space.ranges import Template
from solvers.base.errors import InputError, UnstableQueueError, within
from solvers.model.metrics.base import Metrics
from solvers.model.queue import Queue

NO_SHAPER_YET = (
    "aqmopt 0.1.0 stored this config, so it keeps its meaning: the device has no shaper. "
    "`aqmopt export` gives today's lines and their figures."
)
WHOLE_TRACE = "The number of packets has no effect: the whole trace is replayed."
DEFAULT_PACKETS = 1_000_000


def load_fixed(source: Source, overrides: Mapping[str, object]) -> Experiment:
    """Return the experiment for `solve` or `simulate`, which look at [policy] alone."""
    experiment = load_experiment(source, overrides, with_sweep=False)
    if (link := experiment.link) and link.device and _is_of_first_release(source):
        experiment = replace(
            experiment,
            link=replace(link, port=replace(link.port, burst=link.port.burst or 0.0)),
            warnings=(*experiment.warnings, NO_SHAPER_YET),
        )
    others = [key for key in ("candidates", "baseline") if experiment.document.get(key)]
    if not others or experiment.policy:
        return experiment
    warning = (
        "There is no [policy], so this is the plain buffer, which drops only when full. "
        f"`aqmopt run` looks at [{others[0]}]."
    )
    return replace(experiment, warnings=(*experiment.warnings, warning))


def _is_of_first_release(source: Source) -> bool:
    is_file = isinstance(source, str | os.PathLike)
    return is_file and storing_release(Path(source)) == "0.1.0"  # type: ignore[arg-type]


def solve_policy(experiment: Experiment, table: Template) -> Solution:
    """Return the exact metrics of a policy table, or of a slotted queue's, without ranges."""
    (model := experiment.judge).require_solver()
    require_fixed(table, experiment.policy_key, SEARCH_IT)
    names = list(dict.fromkeys((*(experiment.metrics or ()), *experiment.goal_metrics)))
    solved: dict[Queue | None, Metrics] = {}
    left_out: dict[str, str] = {}
    judged: list[Queue | None] = [each.queue for each in experiment.scenarios] or [model.queue]
    for queue in dict.fromkeys([*judged, model.queue]):
        try:
            judge = replace(model, queue=queue)
            solved[queue], missing = judge.solve(table, names, cheap_too=not experiment.metrics)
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


def simulate_policy(experiment: Experiment, table: Template, packets: object) -> Simulation:
    """Return estimates for a fixed policy. A link's trace is replayed, once and in full."""
    require_fixed(table, experiment.policy_key, SEARCH_IT)
    count = None if packets is None else within("packets", whole_packets, packets)
    judge, seed, warnings = experiment.judge, experiment.search.seed, []
    if experiment.scenarios:
        warnings.append("[[scenarios]] are set aside here: only the queue itself is simulated.")
    if packets is not None and not judge.modelled_traffic:
        warnings.append(WHOLE_TRACE)
    if experiment.transient and (not judge.smooth or "discipline" in table):
        warnings.append(
            "[transient] has no effect with a trace, a device or a discipline, or under TCP."
        )
    _require_runnable(experiment, table)
    if count is None:
        estimate = judge.estimate(table, seed, DEFAULT_PACKETS)
    else:
        estimate = judge.simulate(table, seed, count)
    estimate = replace(estimate, warnings=(*warnings, *estimate.warnings))
    simulation = Simulation(experiment=experiment, seed=seed, **vars(estimate))
    return _only(simulation, experiment.metrics) if experiment.metrics else simulation


def judged_figures(experiment: Experiment, table: Template, names: Sequence[str]) -> Metrics:
    """Return the figures by which a search would judge a fixed policy."""
    _require_runnable(experiment, table)
    return experiment.judge.figures(table, names, experiment.search.seed)


def _require_runnable(experiment: Experiment, table: Template) -> None:
    if experiment.link and experiment.link.device:
        from experiments.links.device_export import require_runnable

        require_runnable(experiment.link, table, experiment.search.seed, is_fixed=True)


def _only(simulation: Simulation, names: Sequence[str]) -> Simulation:
    if missing := [name for name in names if name not in simulation.metrics]:
        for reason in (text for text in simulation.warnings_on(missing) if "left out" in text):
            raise InputError(reason, "output.metrics")
        raise InputError(
            f"this simulation gives no {', '.join(missing)}. Leave that out, or add what it "
            "needs: [transient] for times to overflow and transients, queue.power for power, and "
            "link.flows for marks and fairness.",
            "output.metrics",
        )
    return replace(
        simulation,
        metrics={name: simulation.metrics[name] for name in names},
        stderr={name: simulation.stderr.get(name) for name in names},
    )
