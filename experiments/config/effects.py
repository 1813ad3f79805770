"""Warnings on keys that are valid, but do not do what a reader of the config would think."""

from collections.abc import Iterator

from experiments.config.experiment import Experiment
from experiments.config.queue_ranges import queue_effects
from solvers.model.disciplines.base import discipline_of
from solvers.model.families.base import family_of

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
    return [*_unused_dropping(experiment), *queue_effects(experiment), *on_link]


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
