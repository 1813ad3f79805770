"""From a file, an example's name, a dict or typed objects to a checked Experiment."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from experiments.config import sweep
from experiments.config.candidates import candidates_to_compare, standard_policy
from experiments.config.effects import unexpected_effects
from experiments.config.experiment import FORMAT, FRONT_POINTS, Experiment
from experiments.config.file import find_config, read_config
from experiments.config.goal import GoalReader, matching_goal
from experiments.config.paths import (
    find_trace,
    is_stored_config,
    short_names,
    unicode_name,
    with_traces,
)
from experiments.config.queue_ranges import check_settings, searched_keys, typical_queue
from experiments.config.scenarios import read_scenarios, with_first_flows
from experiments.config.schema import Config, check_config
from experiments.config.templates import (
    normalise_sums,
    policy_key,
    require_clear_levels,
    require_fixed,
)
from experiments.config.values import folded, plain, shown
from experiments.text.documents import Document, inline
from experiments.text.questions import read_literally
from experiments.text.targets import parse_metric_names
from optimizer.problem.problem import SearchSettings
from optimizer.space.ranges import QUEUE, Template, is_fixed, template_of
from solvers.base.errors import InputError, LimitError, within
from solvers.model.build import (
    build_policy,
    build_queue,
    build_slotted_queue,
    build_transient,
)
from solvers.model.families.base import default_family
from solvers.model.metrics.base import METRICS, SLOTTED_METRICS, refuse_tcp_metrics

if TYPE_CHECKING:
    from experiments.links.build import Links

Source = str | os.PathLike[str] | Mapping[str, Any] | Config
SYSTEMS = ("queue", "link", "slotted_queue")
NOT_SLOTTED = ("policy", "candidates", "baseline", "scenarios", "transient")
MAX_FRONT_POINTS = 1000
SEARCH_IT = "Give a value, or use `aqmopt run` to search; it saves the result as policy.toml."


def load_experiment(
    source: Source,
    overrides: Mapping[str, object] | None = None,
    *,
    compare: bool = False,
    with_sweep: bool = True,
) -> Experiment:
    """Return the experiment that `source` describes, or refuse it with the key at fault.

    `overrides` maps dotted keys to values that replace the config's; None replaces nothing.
    `compare` fills in the candidates. Without `with_sweep` there is one system: [sweep] is set
    aside with a warning, and a range in [queue] is refused.
    """
    given = {key: value for key, value in (overrides or {}).items() if value is not None}
    if not isinstance(source, str | os.PathLike):
        return _load(source, given, _Reader("experiment", None, compare), with_sweep)
    path = find_config(source)
    reader = _Reader(path.stem, path.parent, compare)
    if not is_stored_config(path):
        return _load(read_config(path), given, reader, with_sweep)
    with read_literally() as warnings:
        experiment = _load(read_config(path), given, reader, with_sweep)
    return replace(experiment, warnings=(*warnings, *experiment.warnings))


def _load(entries: Any, given: Document, reader: "_Reader", with_sweep: bool) -> Experiment:
    if not isinstance(entries := plain(entries), dict):
        raise InputError(
            f"a config is a table of tables such as queue and policy, got {shown(entries)}. "
            "`aqmopt examples` shows some."
        )
    for key, value in given.items():
        sweep.assign(entries, key, plain(value))
    swept = [entries.pop(key) for key in list(entries) if folded(key) == "sweep"]
    if len(swept) > 1:
        raise InputError("is given twice, in two spellings. Keep one.", "sweep")
    has_sweep = bool(swept) and swept != [{}]
    if has_sweep and with_sweep:
        axes = sweep.read_axes(swept[0])
        for key in given:
            sweep.require_unswept(key, axes)
        return reader.sweep(entries, axes)
    experiment = reader.experiment(entries)
    if not with_sweep:
        require_fixed(experiment.queue_ranges, QUEUE, SEARCH_IT)
    warnings = ["[sweep] is set aside here; `aqmopt run` runs it."] if has_sweep else []
    return replace(experiment, warnings=(*experiment.warnings, *warnings))


@dataclass(frozen=True)
class _Reader:
    name: str
    folder: Path | None  # Of the config's file. Its paths are relative to that.
    compare: bool

    def sweep(self, base: Document, axes: dict[str, list[Any]]) -> Experiment:
        points = []
        for typed, entries in sweep.combinations(base, axes):
            try:
                point = self.experiment(entries)
            except InputError as error:
                place = f"This is the [sweep] point {inline(typed):.300}."
                raise type(error)(f"{error.reason} {place}", error.key) from None
            at = {key: sweep.look_up(point.document, key) for key in axes}
            warnings = (*point.warnings, *sweep.cancelled_rates(point.document, axes))
            points.append(replace(point, at=at, warnings=warnings))
        # The values as they were read, so that the config as run has whole paths.
        checked, stride = {}, len(points)
        for key, values in axes.items():
            stride //= len(values)
            checked[key] = [points[index * stride].at[key] for index in range(len(values))]
        shorten = short_names(path for point in points for path in point.trace_paths)
        return replace(
            points[0],
            document=points[0].document | {"sweep": checked},
            points=tuple(replace(point, at=with_traces(point.at, shorten)) for point in points),
            at={},
            warnings=tuple(dict.fromkeys(text for point in points for text in point.warnings)),
        )

    def experiment(self, entries: Document) -> Experiment:
        document = self._complete(check_config(entries), warnings := list[str]())
        warnings += normalise_sums(document)
        link = self._links.build(document["link"]) if "link" in document else None
        table = document.get(QUEUE, {})
        searched = tuple(searched_keys(template_of({QUEUE: table})))
        queue = link.queue if link else build_queue(typical_queue(table)) if table else None
        require_clear_levels(entries, queue)
        known = SLOTTED_METRICS if queue is None else METRICS
        goals = GoalReader(known, seconds=link is not None, searched=searched)
        goal, second_goal = goals.goals(document.get("goal", {}))
        search = dict(document["search"])
        names = document.get("output", {}).get("metrics", [])
        parse_names = partial(parse_metric_names, known=known, seconds=link is not None)
        experiment = Experiment(
            name=document["name"],
            document=document,
            queue=queue,
            queue_table=table,
            searched_queue=searched,
            link=link,
            policy=_policy(document.get(key := "policy" if queue else "slotted_queue", {}), key),
            candidates=_candidates(document, queue.capacity) if queue else {},
            baseline=_baseline(document),
            matched=goals.matched(document.get("goal", {})),
            goal=goal,
            second_goal=second_goal,
            front_points=_front_points(search.pop("points", FRONT_POINTS)),
            scenarios=read_scenarios(document, queue, link, goals) if queue else (),
            transient=build_transient(document["transient"]) if "transient" in document else None,
            search=within("search", lambda table: SearchSettings(**table), search),
            metrics=within("output.metrics", parse_names, names) or None,
            warnings=(*warnings, *(link.warnings if link else ())),
        )
        _check_whole(experiment)
        if link:  # It makes judges of its own.
            experiment = replace(experiment, link=replace(link, asked=experiment.asked))
        return replace(experiment, warnings=(*experiment.warnings, *unexpected_effects(experiment)))

    def _complete(self, document: Document, warnings: list[str]) -> Document:
        """Return the config with what is needed to run it again from anywhere."""
        _require_one_system(document)
        name = unicode_name(self.name).strip() or "experiment"
        document = {"format": FORMAT, "name": name, **with_first_flows(document)}
        defaults = SearchSettings()
        search = {"method": defaults.method, "seed": defaults.seed}
        document["search"] = search | document.get("search", {})
        document = with_traces(document, lambda file: find_trace(file, self.folder, warnings))
        if has_current := "current" in document.get("link", {}):
            if "baseline" in document:
                raise InputError("stands in place of [baseline]. Keep one.", "link.current")
            from experiments.config.flags import with_current

            document["link"] = with_current(document["link"], self.folder, warnings)
        if ("baseline" in document or has_current) and not document.get("goal"):
            document["goal"] = matching_goal(document.get("link", {}))
        if self.compare:
            if "slotted_queue" in document:
                raise InputError(
                    "has no policies to compare. Use `aqmopt run`, with ranges or a [sweep].",
                    "slotted_queue",
                )
            document["candidates"] = candidates_to_compare(document)
        return document

    @cached_property
    def _links(self) -> "Links":
        from experiments.links.build import Links

        return Links()


def _require_one_system(document: Document) -> None:
    given = [key for key in SYSTEMS if key in document]
    if not given:
        raise InputError(
            "is missing. A config needs a [queue], a [link] or a [slotted_queue]; "
            "`aqmopt examples` shows each.",
            "queue",
        )
    if len(given) > 1:
        raise InputError(f"stands in place of [{given[0]}]. Keep one of the two.", given[1])
    for key in NOT_SLOTTED if given == ["slotted_queue"] else ():
        if document.get(key):
            raise InputError("has no meaning with [slotted_queue]. Remove it.", key)


def _policy(table: Document, key: str) -> Template:
    template = within(key, template_of, table)
    if is_fixed(template):
        with policy_key(key):
            (build_slotted_queue if key == "slotted_queue" else build_policy)(template)
    return template


def _candidates(document: Document, capacity: int | None) -> dict[str, Template]:
    standard = partial(standard_policy, capacity=capacity, policy=document.get("policy", {}))
    candidates = {}
    for name, table in document.get("candidates", {}).items():
        key = f"candidates.{name}"
        written_out = within(key, standard, table) if isinstance(table, str) else table
        candidates[name] = _policy(written_out, key)
    return candidates


def _baseline(document: Document) -> Document | None:
    if "baseline" not in document:  # The setting in use is no policy, and needs no table.
        return {} if "current" in document.get("link", {}) else None
    policy = _policy(document["baseline"], "baseline")
    require_fixed(policy, "baseline", "Give the setting that is in use.")
    # On a link, an empty policy would mean "choose one".
    return dict(policy) or {"dropping": {"kind": default_family().name}}


def _front_points(points: int) -> int:
    if not 2 <= points <= MAX_FRONT_POINTS:
        kind = InputError if points < 2 else LimitError
        raise kind(f"must be from 2 to {MAX_FRONT_POINTS:,}, got {points}.", "search.points")
    return points


def _check_whole(experiment: Experiment) -> None:
    """Refuse the tables that are each right but do not fit together."""
    experiment.problem(experiment.policy)
    if experiment.matched and experiment.baseline is None:
        raise InputError(
            "refer to the baseline, but there is no [baseline]. Add the policy in use, "
            "written like [policy].",
            "goal.targets",
        )
    judge = experiment.judge
    if experiment.queue and not judge.reacts:
        refuse_tcp_metrics([*experiment.goal_metrics, *dict(experiment.matched)], "goal")
    if experiment.scenarios and not (judge.smooth or judge.reacts):
        raise InputError(
            "cannot be combined with a link's trace or device, which is judged on one traffic. "
            'Remove them, or try several under [sweep], as in "link.rate" = ["8M", "10M"].',
            "scenarios",
        )
    _check_disciplines(experiment)
    check_settings(experiment)


def _check_disciplines(experiment: Experiment) -> None:
    tables = {"policy": experiment.policy, "baseline": experiment.baseline or {}}
    tables |= {f"candidates.{name}": table for name, table in experiment.candidates.items()}
    keys = [f"{key}.discipline" for key, table in tables.items() if "discipline" in table]
    if experiment.link and experiment.link.qdiscs:
        if experiment.policy:
            raise InputError("says what to search, and so does [policy]. Keep one.", "link.qdisc")
        keys.append("link.qdisc")
    for key in keys:
        if experiment.link is None:
            raise InputError(
                "needs a [link], whose packets have sizes. In a [queue], tail drop is a limit, and "
                "head drop with a limit of N is renovation with keep = [0, 1, …, N].",
                key,
            )
        if (experiment.scenarios and not experiment.link.tcp) or experiment.second_goal:
            raise InputError(
                "is tuned to one goal on one traffic. Try several of either under [sweep].", key
            )
