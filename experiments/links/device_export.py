"""A policy as one device's configuration, with the figures of the rounded settings."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from experiments.devices.base import BeyondRangeError
from experiments.devices.translate import head_drop
from experiments.links.kinds import discipline_template
from experiments.links.link import Link
from experiments.links.results import DeviceResult
from experiments.text.documents import Document
from experiments.text.units import format_share, format_value
from objectives.goal import Goal, Scenario, Target
from optimizer.problem.problem import QueueProblem, SearchSettings
from optimizer.space.ranges import Template, typical_table
from optimizer.stages.stretch import stretched
from optimizer.two_level import TwoLevelSearch
from solvers.base.errors import CannotRunError, ModelError
from solvers.model.build import Table, build_policy
from solvers.model.disciplines.base import DISCIPLINES, discipline_of
from solvers.model.families.base import FAMILIES, Dropping, default_family, limit_of
from solvers.model.queue import Transient

TUNE_FOR_IT = "`aqmopt tune` with --device finds the best queue that it has."
# Rounding may break a target that was met exactly. These factors on the thresholds are then tried.
STRETCHES = tuple(
    factor**sign
    for factor in (1.01, 1.02, 1.04, 1.07, 1.1, 1.15, 1.2, 1.3, 1.5, 2)
    for sign in (1, -1)
)


def device_result(
    link: Link, table: Table, names: Sequence[str], seed: int, transient: Transient | None = None
) -> DeviceResult:
    """Return the configuration of the link's device, and how it does."""
    assert link.device is not None
    judge, setting = link.judge(transient), link.setting(build_policy(table))
    return DeviceResult(
        name=link.device.name,
        settings=setting.values,
        config=link.config(setting),
        metrics=judge.summary(table, names, seed),
        metrics_from=judge.method(table),
        approximations=(*setting.approximations, *judge.remarks(table)),
        unverified=link.device.unverified,
    )


def admitting_long_frames(table: Document, link: Link) -> Document:
    """Return the policy with any limit in bytes raised to the least that is safe on the port."""
    discipline = build_policy(table).discipline
    least = round(min(link.port.least_bytes, link.port.most_bytes))
    limit = discipline.parameters().get("limit") if discipline else None
    if limit and limit.kind == "size" and table["discipline"].get("limit", limit.default) < least:
        return {"discipline": table["discipline"] | {"limit": least}}
    return table


def keeping_targets(
    link: Link,
    table: Document,
    targets: Sequence[Target],
    seed: int,
    transient: Transient | None = None,
) -> tuple[Document, float]:
    """Return the least stretched policy that still meets the targets once rounded, and the factor.

    If there is none, return the policy as it is.
    """
    judge, names = link.judge(transient), [target.metric for target in targets]
    for factor in (1.0, *STRETCHES) if targets else ():
        policy = table if factor == 1 else stretched(_with_times(table), factor, judge.capacity)
        with suppress(ModelError, CannotRunError):  # A stretch may leave a parameter's range.
            if factor < 1 and admitting_long_frames(policy, link) != policy:
                continue
            if judge.out_of_reach(policy, names):
                continue
            if judge.meets(targets, policy, judge.figures(policy, names, seed), seed):
                return policy, factor
    return table, 1.0


def _with_times(table: Document) -> Document:
    """Return the policy with the times that it leaves to their defaults, so that they can move."""
    if (discipline := discipline_of(table)) is None:
        return table
    declared = discipline.parameters().items()
    times = {key: each.default for key, each in declared if each.kind == "time" and each.default}
    given = table["discipline"]
    return {"discipline": given | {key: time for key, time in times.items() if key not in given}}


def require_runnable(link: Link, template: Template, seed: int, *, is_fixed: bool) -> None:
    """Refuse a policy that the link's device cannot run, or a template whose typical one."""
    if link.device is None:
        return
    try:
        link.setting(build_policy(typical_table(template)))
    except ModelError:  # The search deals with ranges whose typical values do not fit together.
        if is_fixed:
            raise
    except CannotRunError as error:
        if is_fixed:
            way_out = TUNE_FOR_IT if link.tcp else _nearest(link, template, seed)
            raise CannotRunError(f"{error.reason} {way_out}", "policy") from None
        if isinstance(error, BeyondRangeError):  # The search keeps to the device's range.
            return
        ramps = [name for name, family in FAMILIES.items() if family.ramp is not Dropping.ramp]
        kinds = " and ".join(f'"{name}"' for name in (default_family().name, *ramps))
        own = ", ".join(name for name, each in DISCIPLINES.items() if link.device.has(each))
        kinds += f", and a [policy.discipline] of kind {own}" if own else ""
        raise CannotRunError(
            f"{error.reason} The nearest that it can run are dropping of kind {kinds}. "
            "Search those, or leave out [policy] to have one chosen.",
            "policy",
        ) from None


def _nearest(link: Link, table: Table, seed: int) -> str:
    """Describe the setting with the least wait that loses no more than the policy.

    That is head drop for renovation, where the device has it, and else tail drop.
    """
    assert link.device is not None
    judge = link.judge()
    wanted: Any = (
        replace(link, device=None).judge().figures(table, ["loss_ratio", "mean_wait"], seed)
    )
    target = Target(metric="loss_ratio", relation="<=", bound=wanted["loss_ratio"])
    goal = Goal(weights=(("mean_wait", 1.0),), targets=(target,))
    problem = QueueProblem({}, (Scenario(name="link", queue=link.queue),), goal)
    tuner = TwoLevelSearch(problem, judge, SearchSettings(seed=seed))
    if "renovation" in table and (discipline := head_drop(link.device)):
        nearest = tuner.best_policy({discipline.name: discipline_template(discipline, link.port)})
        name = f"head drop with limit = {nearest.policy['discipline']['limit']}"
    else:
        nearest = tuner.best_limit()
        name = f"tail drop with limit = {limit_of(nearest.policy)}"
    figures = judge.figures(nearest.policy, ["loss_ratio", "mean_wait"], seed)
    source = " in a simulation" if judge.method(nearest.policy) == "simulation" else ""

    def summary(figures: Mapping[str, Any]) -> str:
        wait = format_value(figures["mean_wait"] or 0.0, "time", seconds=link.port.in_seconds)
        return f"loses {format_share(figures['loss_ratio'])} with a mean wait of {wait}"

    return (
        f"This policy {summary(wanted)}. The nearest that it can run is {name}, which "
        f"{summary(figures)}{source}:\n" + link.config(link.setting(build_policy(nearest.policy)))
    )
