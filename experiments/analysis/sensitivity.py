"""How a policy does, unchanged, from half to one and a half times the load it was tuned for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from experiments.results.cases import Case
from experiments.results.wording import distinct
from solvers.base.errors import InputError, UnstableQueueError
from solvers.model.metrics.base import Metrics, usual_metrics

# The number of steps falls with the size of a solve, never with the clock, so that the same run
# always gives the same report. A size is roughly a number of states, or of packets to send.
STEPS = ((500_000, 10), (5_000_000, 4))
FEWEST_STEPS = 2


@dataclass(frozen=True, slots=True)
class Reading:
    factor: float  # On the design load.
    metrics: Metrics  # Those that could be had.
    met: bool  # Every target is known to hold.
    refusal: str = ""  # Why some are missing.


def sensitivity_metrics(cases: Sequence[Case]) -> list[str]:
    """Return those of the goal and the targets, then the usual ones unless they are costly."""
    experiment = cases[0].experiment
    known = experiment.known_metrics
    usual = [
        name
        for name in (*usual_metrics(known, "sensitivity"), *(experiment.metrics or ()))
        if known[name].scalar
        and (
            (experiment.queue and known[name].computation == "steady_state")
            or any(name in case.run.judged_metrics for case in cases)
        )
    ]
    return distinct([*(name for each in cases for name in each.experiment.goal_metrics), *usual])


def sensitivity(case: Case, names: Sequence[str]) -> list[Reading]:
    """Return a reading at each load. The arrivals run faster or slower, bursts included."""
    names = [name for name in names if name not in case.run.left_out]
    size = _size(case)
    steps = next((steps for limit, steps in STEPS if size <= limit), FEWEST_STEPS)
    return [_reading(case, (steps / 2 + step) / steps, names) for step in range(steps + 1)]


def _size(case: Case) -> float:
    queue, policy = case.queue, case.run.policy
    if packets := case.experiment.judge.packets:
        return packets
    if queue is None:
        volumes = case.metrics.get("total_volumes")
        steps = len(volumes) if isinstance(volumes, list) else policy.get("volume_steps", 1000)
        return float((policy["waiting_places"] + 1) * steps**2)
    law = case.metrics.get("distribution")
    levels = queue.capacity or (len(law) if isinstance(law, list) else 1000)
    return 10 * levels * queue.arrivals.phases**2 * (levels if policy.get("renovation") else 1)


def _reading(case: Case, factor: float, names: Sequence[str]) -> Reading:
    judge = case.judge.at_load(factor)
    figures = partial(judge.figures, case.run.policy, seed=(seed := case.experiment.search.seed))
    metrics: Metrics = {}
    refusal = ""
    try:
        metrics = figures(names)
    except UnstableQueueError:
        refusal = "the queue grows without bound."
    except InputError:  # One metric that is refused need not cost the others.
        for name in names:
            try:
                metrics |= figures([name])
            except InputError as error:
                refusal = error.reason
    judged = metrics | case.run.settings
    met = bool(metrics) and judge.meets(case.targets, case.run.policy, judged, seed)
    return Reading(factor, {name: metrics[name] for name in names if name in metrics}, met, refusal)
