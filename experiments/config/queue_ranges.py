"""Ranges in [queue], and goals that name a number of the config by its dotted key."""

import math
from collections.abc import Iterator
from contextlib import suppress

from experiments.config.experiment import Experiment
from experiments.text.documents import Document, dotted
from optimizer.space.ranges import (
    CAPACITY,
    QUEUE,
    Range,
    Template,
    fill,
    searched_parts,
    template_of,
    typical_table,
)
from solvers.base.errors import InputError, ModelError
from solvers.model.build import Path, build_queue
from solvers.model.metrics.settings import is_setting

LARGEST_BUFFER = (
    "The bounds that refer to the baseline are its figures at the largest capacity of the range."
)


def searched_keys(template: Template, *table: str) -> list[str]:
    """Return the dotted key of each range of a template that stands in `table`."""
    parts = searched_parts(template, table)
    return [dotted(path) for path, part in parts if isinstance(part, Range)]


def typical_queue(table: Document) -> Document:
    """Return a [queue] table with the largest capacity, and a valid value for each other range."""
    template = template_of({QUEUE: table})
    ranges = {path: part for path, part in searched_parts(template) if isinstance(part, Range)}
    if not ranges:
        return table
    highs = {path: math.floor(e.high) if e.whole else e.high for path, e in ranges.items()}
    lows = {path: math.ceil(e.low) if e.whole else e.low for path, e in ranges.items()}
    largest: dict[Path, object] = {CAPACITY: highs[CAPACITY]} if CAPACITY in ranges else {}
    tables = typical_table(template), fill(template, highs), fill(template, lows)
    tried: list[Document] = [fill(each, largest)[QUEUE] for each in tables]
    if any("batch" in path for path in ranges):
        tried = list(map(_with_summed_batch, tried))
    for each in tried:
        with suppress(ModelError):
            build_queue(each)
            return each
    return tried[0]  # Its error tells what is wrong.


def _with_summed_batch(table: Document) -> Document:
    if total := sum(batch := table["arrivals"]["batch"]):
        table["arrivals"]["batch"] = [share / total for share in batch]
    return table


def check_settings(experiment: Experiment) -> None:
    """Refuse a dotted key where it has no meaning, or that is no number of the config."""
    for name in filter(is_setting, experiment.metrics or ()):
        raise InputError(
            f"{name} is no metric. A result always has the searched numbers: leave it out.",
            "output.metrics",
        )
    for name in filter(is_setting, dict(experiment.matched)):
        raise InputError(f"{name} cannot be matched. Give a number as its bound.", "goal.targets")
    others = [key for key in experiment.searched_queue if key != dotted(CAPACITY)]
    if experiment.matched and others:
        raise InputError(
            f"refer to the baseline, whose figures depend on {others[0]}, which is a range. "
            "Give numbers as the bounds; `aqmopt solve` has those of the system in use.",
            "goal.targets",
        )
    if experiment.goal_settings:
        _require_exact(experiment)
        _require_numbers(experiment)
        _require_effect(experiment)


def _require_exact(experiment: Experiment) -> None:
    tables = experiment.candidates.values() or [experiment.policy]
    if not experiment.judge.smooth or any("discipline" in table for table in tables):
        raise InputError(
            f"names {experiment.goal_settings[0]}, but with a trace, a device, a discipline or TCP "
            "flows a goal takes only metrics. List values to try under [sweep].",
            "goal",
        )


def _require_numbers(experiment: Experiment) -> None:
    tables = experiment.candidates.values() or [experiment.policy]
    searched = [*experiment.searched_queue]
    searched += [key for table in tables for key in searched_keys(table, experiment.policy_key)]
    for name in experiment.goal_settings:
        if not any(experiment.has_number(table, name) for table in tables):
            way_out = f"The searched ones are {', '.join(dict.fromkeys(searched))}."
            if name.startswith("link."):
                way_out = "A [link] takes no ranges: list values to try under [sweep]."
            elif not searched:
                way_out = "Nothing is searched yet: write { min = …, max = … } for a number."
            raise InputError(f"names {name}, which is no number of this config. {way_out}", "goal")


def _require_effect(experiment: Experiment) -> None:
    """Refuse an objective that a search would push to the end of its range, whatever the queue."""
    for key in (name for goal in experiment.goals for name, _ in goal.weights):
        if key in experiment.searched_queue and (unused := _why_unused(experiment, key)):
            raise InputError(f"has {key} as its objective, but that {unused}", "goal")


def _why_unused(experiment: Experiment, key: str) -> str:
    """Say why a number of [queue] has no effect and what to do, or nothing if it has one."""
    if key == "queue.arrivals.rate" and "load" in experiment.queue_table:
        return (
            "changes nothing, since queue.load scales the arrivals to that load. Search "
            "queue.load, or remove it."
        )
    is_rate = key in ("queue.arrivals.rate", "queue.load")
    parts = ["arrivals", "load"] if is_rate else [key.split(".")[1]]
    scenarios = experiment.document.get("scenarios", [])
    if scenarios and all(each.keys() & set(parts) for each in scenarios):
        own = " or ".join(parts)
        return (
            f"changes no scenario, since each sets its own {own}. Leave that out of a scenario, "
            "or list the scenarios' own values under [sweep]."
        )
    return ""


def queue_effects(experiment: Experiment) -> Iterator[str]:
    """Yield a warning for each range of [queue] that does not act as a reader would think."""
    tables = [experiment.queue_table, *experiment.document.get("scenarios", [])]
    has_load = any("load" in each for each in tables)
    for key in experiment.searched_queue:
        if unused := _why_unused(experiment, key):
            yield f"Searching {key} {unused}"
        elif key in ("queue.service.mean", "queue.service.rate") and has_load:
            yield (
                f"Where a load is given, the arrivals slow down with the server as {key} is "
                "searched. To keep the traffic as it is, give its rate and no load."
            )
    if experiment.searched_queue and experiment.matched:
        yield LARGEST_BUFFER
