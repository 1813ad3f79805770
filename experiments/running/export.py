"""Export a finished run: from a results folder to one device's configuration."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import cast

from experiments.config.experiment import Experiment
from experiments.config.load import load_experiment
from experiments.config.paths import find_trace
from experiments.config.templates import require_fixed
from experiments.devices.base import ETHERNET_FRAME, Device, Port, unseen_packet
from experiments.devices.translate import checked_names, find_device, head_drop_of
from experiments.links.build import DEFAULT_BUFFER, parse_link_rate
from experiments.links.choices import DEVICE_CHOICES, require_taken, with_choices
from experiments.links.device_export import (
    admitting_long_frames,
    device_result,
    keeping_targets,
    require_runnable,
)
from experiments.links.link import Link
from experiments.links.notes import rare_loss_notes
from experiments.links.results import SENDERS
from experiments.results.heavy_loss import heavy_loss_line
from experiments.results.settings import Export
from experiments.results.stored import StoredRun, find_run, no_candidate, stored_run
from experiments.results.types import Comparison, RunResult, TargetCheck
from experiments.running.saving import policy_config
from experiments.traces.sizes import parse_packet_sizes
from objectives.goal import Target
from solvers.base.errors import CannotRunError, InputError, within
from solvers.model.build import Table, build_policy
from solvers.model.families.base import family_of
from solvers.model.metrics.base import METRICS, basic_metrics
from solvers.model.plugins.loaded import digests_of, plugins_behind

DEFAULT_PACKET_SIZE = "1500 B"
LINK_FACTS = ("mtu", "overhead")  # They may be told of a link after its run.
EXPORT_FLAGS = (
    "interface",
    "profile",
    "rate",
    "packet_size",
    "trace",
    *LINK_FACTS,
    *DEVICE_CHOICES,
)


def export_results(
    results: Path | RunResult | Comparison, choices: Table, candidate: str | None = None
) -> Export:
    """Return a stored policy as a device's configuration.

    `results` is a results folder, its result.json, a config with a fixed policy, or a result.
    `choices` has `device`, and any of EXPORT_FLAGS.
    """
    device = find_device(choices["device"])
    checked_names(device, choices.get("interface"), choices.get("profile"))
    require_taken(choices, [device])
    run = find_run(results, candidate) if isinstance(results, Path) else _run_of(results, candidate)
    config = run.config if run else cast(Path, results)
    facts = {f"link.{key}": choices[key] for key in LINK_FACTS if key in choices}
    try:
        experiment = load_experiment(config, _other_trace(choices), with_sweep=False)
        if experiment.link and facts:
            experiment = load_experiment(config, _other_trace(choices) | facts, with_sweep=False)
        if experiment.queue:
            way_out = "Run it first, then export its results folder."
            require_fixed(experiment.policy, "policy", way_out)
    except InputError as error:
        raise type(error)(
            f"{config}: {error}" if isinstance(config, Path) else str(error)
        ) from None
    link, notes = _link(experiment, device, choices)
    seed, original = run.seed if run else experiment.search.seed, dict(experiment.policy)
    if run and (name := _kind_to_export(run, link, original, candidate)):
        original = dict(run.tried[name])
        if candidate is None:
            notes.append(
                f"{device.name} lacks the queue that won, so this is the next best: {name}."
            )
    if head_drop_of(build_policy(original).in_buffer(link.queue.capacity), device):
        notes.append(
            "Head drop serves the same packets as this renovation does in a buffer that never "
            "fills. Its queue is shorter, as it drops them sooner."
        )
    require_runnable(link, original, seed, is_fixed=True)
    targets = run.targets if run else experiment.goal.targets
    unmeasured, transient = _unmeasured(link, original, targets, seed), experiment.transient
    notes += [f"{reason} Its target is not checked." for reason in unmeasured.values()]
    targets = tuple(target for target in targets if target.metric not in unmeasured)
    # A policy that was never fitted to a target is not moved towards it.
    kept = tuple(target for target in targets if run and target in run.met)
    start = admitting_long_frames(original, link) if run and run.tried else original
    if start != original:
        notes.append(f"The limit was raised to {link.port.least_bytes:,.0f} B, to admit any frame.")
    table, factor = keeping_targets(link, start, kept, seed, transient)
    if factor != 1:
        notes.append(
            f"Translated as it was, the policy missed a target on {device.name}, so the "
            f"thresholds were moved by {factor - 1:+.0%}."
        )
    names = [target.metric for target in targets]
    result = device_result(link, table, names, seed, transient)
    errors = link.judge().asking(names).margin_errors(table, seed)
    checks = [
        TargetCheck(None, each, result.metrics[each.metric], errors.get(each.metric, 0.0))
        for each in targets
    ]
    if result.metrics_from != "exact":
        notes += rare_loss_notes(targets, link)
    if not all(check.met for check in checks):
        notes.append(
            "These settings miss a target, as did the run itself."
            if run and kept != targets
            else f"These settings miss a target. Tune for {device.name} itself, with --device."
        )
    findings = {finding.code: finding.text for finding in experiment.findings}
    no_device = replace(link, device=None).judge(transient)
    plain = no_device.figures({}, ["loss_ratio"], seed)["loss_ratio"]
    loss = result.metrics.get("loss_ratio")
    if heavy_loss := heavy_loss_line(loss, plain, targets, under_tcp=link.tcp is not None):
        notes.append(heavy_loss)
    notes += findings.values()
    notes += link.caveats if experiment.link else [SENDERS]
    return Export(
        experiment=experiment,
        policy=table,
        device=result,
        checks=checks,
        original=no_device.summary(original, [*names, "mean_wait"], seed),
        notes=notes,
        warnings=_warnings(experiment, run),
        findings=[*findings],
    )


def _unmeasured(link: Link, policy: Table, targets: Sequence[Target], seed: int) -> dict[str, str]:
    """Return the targets' metrics that the link's judge cannot give, each with the reason."""
    names = [METRICS.find(each.metric).name for each in targets]  # A plugin may not be loaded.
    # So short a run must not reach a user's formula.
    judge = replace(link.judge(), asked=tuple(basic_metrics(names)))
    seen = judge.simulate(policy, seed, 1000).metrics if names else {}
    reasons = {}
    for name in names:
        try:
            if missing := [each for each in basic_metrics([name]) if each not in seen]:
                judge.unmeasured(policy, missing)
        except InputError as error:
            reasons[name] = error.reason.partition(". ")[0].removesuffix(".") + "."
    return reasons


def _run_of(result: RunResult | Comparison, candidate: str | None) -> StoredRun:
    if isinstance(result, RunResult) and candidate is not None:
        if candidate not in (tried := result.link.candidates if result.link else {}):
            raise no_candidate(candidate, tried)
    elif isinstance(result, Comparison):
        if (name := candidate or result.best) not in result.candidates:
            raise no_candidate(candidate or "best", result.candidates)
        result = result.candidates[name]
    if not isinstance(result, RunResult) or result.error:
        raise InputError("this result has no single policy. Export one of its runs.")
    return stored_run(policy_config(result), result.to_dict(), result.experiment.search.seed)


def _kind_to_export(run: StoredRun, link: Link, policy: Table, asked: str | None) -> str | None:
    """Return which of the kinds that `tune` tried stands in for the policy, if any does."""
    if asked is not None:
        return asked if asked in run.tried else None
    choices = [(None, policy), *(run.tried.items() if policy == run.policy else ())]
    for name, each in choices:
        with suppress(CannotRunError):
            link.setting(build_policy(each))
            return name
    return None


def _other_trace(choices: Table) -> dict[str, object]:
    if "trace" not in choices:
        return {}
    # These paths are relative to the working folder, and not to the config.
    return {"link.trace": [find_trace(name, None, []) for name in choices["trace"]]}


def _has_changed(experiment: Experiment, run: StoredRun) -> bool:
    if not (run.trace and experiment.link and (trace := experiment.link.trace)):
        return False
    return run.trace != (trace.packets, trace.duration, round(trace.lengths.sum()))


def _changed_plugins(experiment: Experiment, run: StoredRun) -> list[str]:
    names = [target.metric for target in run.targets]
    now = digests_of(plugins_behind([family_of(experiment.policy).name], names))
    return [
        name
        for group, digests in now.items()
        for name, digest in digests.items()
        if run.plugins.get(group, {}).get(name, digest) != digest
    ]


def _warnings(experiment: Experiment, run: StoredRun | None) -> list[str]:
    warnings = list(experiment.warnings)
    if run and _has_changed(experiment, run):
        warnings.append(
            "The trace file has changed since the run, or is now read more accurately. The figures "
            "are for its packets now, and the policy was tuned for others: run it again."
        )
    if run and (changed := _changed_plugins(experiment, run)):
        warnings.append(
            f"The function of {', '.join(changed)} has changed since the run. These settings are "
            "for the function as it is now, with values that were tuned for another: run it again."
        )
    if run and build_policy(run.policy) != build_policy(experiment.policy):
        warnings.append(
            f"{run.config} has been edited since the run. These settings are for the policy "
            "that it holds now, not for the one that the run found."
        )
    return warnings


def _link(experiment: Experiment, device: Device, choices: Table) -> tuple[Link, list[str]]:
    """Return the run's link with this device, or a link that stands for its queue."""
    if experiment.queue is None:
        raise InputError("a slotted queue serves its newest demand first, and no device does.")
    link, queue = experiment.link, experiment.queue
    is_same = link and link.device and link.device.name == device.name
    names = (experiment.document["link"] if is_same else {}) | dict(choices)
    interface, profile = checked_names(device, names.get("interface"), names.get("profile"))
    notes = []
    if experiment.scenarios:
        notes.append("The figures are for the queue itself, not its scenarios.")
    if link is not None:
        for key in ("rate", "packet_size"):
            if key in choices:
                raise InputError("is already set by the run's [link]. Leave it out.", key)
        port = with_choices(replace(link.port, interface=interface, profile=profile), names)
        device.check_port(port)
        return replace(link, port=port, device=device), notes
    for key in LINK_FACTS:
        if key in choices:
            raise InputError("needs a run with a [link], whose packets have real sizes.", key)
    if queue.capacity is None:
        dropping = build_policy(experiment.policy).in_buffer(None).dropping
        places = max(DEFAULT_BUFFER, dropping.constant_from)
        queue = replace(queue, capacity=places + 1)
        notes.append(f"No device has an infinite buffer, so this one holds {places:,} packets.")
    size = within(
        "packet_size", parse_packet_sizes, choices.get("packet_size", DEFAULT_PACKET_SIZE)
    ).mean
    if "packet_size" not in choices:
        notes.append(
            f"The run has no units, so a packet is {DEFAULT_PACKET_SIZE}: see --packet-size."
        )
    port = Port(
        rate=within("rate", parse_link_rate, choices["rate"]) if "rate" in choices else None,
        buffer=(queue.capacity or 1) - 1,
        packet_size=size,
        queued_size=size,
        longest_packet=max(size, ETHERNET_FRAME),
        least_bytes=max(size, unseen_packet(None)),
        bytes_per_time=size / queue.service.mean,
        in_seconds=False,
        interface=interface,
        profile=profile,
    )
    device.check_port(port := with_choices(port, choices))
    return Link(queue=queue, port=port, device=device), notes
