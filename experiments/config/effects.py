"""Warnings on keys that are valid, but do not do what a reader of the config would think."""

import math
from collections.abc import Iterator

from experiments.config.experiment import Experiment
from experiments.config.queue_ranges import queue_effects
from experiments.text.units import format_share
from objectives.goal import Target
from solvers.model.disciplines.base import discipline_of
from solvers.model.families.base import family_of

LAST_CLEAR_SHARE = 0.999999  # Nearer to 1, a target's tolerance is much of the distance.
EASED_BOUND = (
    "Under TCP, a bound that is the baseline's own figure is eased by 0.5%, or by six standard "
    "errors if that is more, since no simulation can show that two figures are equal."
)
NO_MARKS = (
    "The papers' policies drop and never mark, so ecn has no effect on them. To mark, use a "
    '[policy.discipline] such as kind = "red" with ecn = true.'
)


def unexpected_effects(experiment: Experiment) -> list[str]:
    on_link = dict.fromkeys(_on_link(experiment))
    near_one = dict.fromkeys(_bounds_near_one(experiment))
    return [*_unused_dropping(experiment), *queue_effects(experiment), *on_link, *near_one]


def _bounds_near_one(experiment: Experiment) -> Iterator[str]:
    own = (target for scenario in experiment.scenarios for target in scenario.targets)
    for target in (*experiment.goal.targets, *own):
        is_share = experiment.known_metrics[target.metric].unit == "share"
        if is_share and LAST_CLEAR_SHARE < target.bound < 1:
            gap, slack = 1 - target.bound, max(abs(end - target.bound) for end in _ends(target))
            yield (
                f"The bound on {target.metric} is only {gap:.3g} below 1, and a target counts as "
                f"met within {slack:.3g} of its bound. A result may so miss by "
                f"{format_share(slack / gap)} of that distance: check its figure."
            )


def _ends(target: Target) -> list[float]:
    return [end for end in target.interval if math.isfinite(end)]


def _on_link(experiment: Experiment) -> Iterator[str]:
    if (link := experiment.link) is None:
        return
    if link.tcp and experiment.matched:
        yield EASED_BOUND
    for table in filter(None, [experiment.policy, *experiment.candidates.values()]):
        if (discipline := discipline_of(table)) is None:
            if link.tcp and link.tcp.ecn and not link.device:
                yield NO_MARKS
        elif "buffer" in experiment.document["link"] and not _has_limit(table["discipline"]):
            yield (
                f"{discipline.name} has its own default limit, and link.buffer does not change "
                "that. Give the discipline a limit."
            )


def _has_limit(table: dict[str, object]) -> bool:
    return any(key.endswith("limit") for key in table)


def _unused_dropping(experiment: Experiment) -> list[str]:
    """Warn of a dropping function that starts where the buffer is already full."""
    capacity = experiment.queue and experiment.queue.capacity
    declared, dropping = (
        family_of(experiment.policy).parameters(),
        experiment.policy.get("dropping"),
    )
    starts = {key: dropping.get(key) for key, each in declared.items() if dropping and each.onset}
    return [
        f"policy.dropping.{key} is {start:g} and the capacity {capacity}, so nothing is ever "
        "dropped early. Both count packets."
        for key, start in starts.items()
        if capacity and isinstance(start, int | float) and start > capacity
    ]
