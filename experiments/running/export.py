"""Export a finished run: from a results folder to one device's configuration."""

from dataclasses import replace
from pathlib import Path

from experiments.config.experiment import Experiment
from experiments.config.load import load_experiment
from experiments.config.paths import find_trace
from experiments.config.templates import require_fixed
from experiments.devices.base import ETHERNET_FRAME, Device, Port
from experiments.devices.translate import checked_names, find_device
from experiments.links.device_export import device_result, keeping_targets, require_runnable
from experiments.links.link import DEFAULT_BUFFER, Link, parse_link_rate
from experiments.links.notes import rare_loss_notes
from experiments.links.results import POISSON, SENDERS
from experiments.results.heavy_loss import heavy_loss_line
from experiments.results.stored import StoredRun, find_run
from experiments.results.types import Export, TargetCheck
from experiments.traces.sizes import parse_packet_sizes
from solvers.base.errors import InputError, within
from solvers.model.build import Table, build_policy

DEFAULT_PACKET_SIZE = "1500 B"


def export_results(results: Path, choices: Table, candidate: str | None = None) -> Export:
    """Return a stored policy as a device's configuration.

    `results` is a results folder, its result.json, or a config with a fixed policy. `choices` has
    `device`, and may have `interface`, `profile`, `rate`, `packet_size` and `trace`.
    """
    device = find_device(choices["device"])
    checked_names(device, choices.get("interface"), choices.get("profile"))
    run = find_run(results, candidate)
    config = run.config if run else results
    try:
        experiment = load_experiment(config, _other_trace(choices), with_sweep=False)
        if experiment.queue:
            way_out = "Run it first, then export its results folder."
            require_fixed(experiment.policy, "policy", way_out)
    except InputError as error:
        raise type(error)(f"{config}: {error}") from None
    link, notes = _link(experiment, device, choices)
    seed, original = run.seed if run else experiment.search.seed, dict(experiment.policy)
    require_runnable(link, original, seed, is_fixed=True)
    targets = run.targets if run else experiment.goal.targets
    measured = link.judge().simulate(original, seed, 1000).metrics if targets else {}
    if unmeasured := [target.metric for target in targets if target.metric not in measured]:
        notes.append(f"{', '.join(unmeasured)} cannot be measured under a device's RED.")
    targets = tuple(target for target in targets if target.metric in measured)
    # A policy that was never fitted to a target is not moved towards it.
    kept = tuple(target for target in targets if run and target in run.met)
    table, factor = keeping_targets(link, original, kept, seed)
    if factor != 1:
        notes.append(
            f"Translated as it was, the policy missed a target on {device.name}, so the "
            f"thresholds were moved by {factor - 1:+.0%}."
        )
    names = [target.metric for target in targets]
    result = device_result(link, table, names, seed)
    checks = [TargetCheck(None, target, result.metrics[target.metric]) for target in targets]
    if result.metrics_from != "exact":
        notes += rare_loss_notes(targets, link)
    if not all(check.met for check in checks):
        notes.append(
            "These settings miss a target, as did the run itself."
            if run and kept != targets
            else f"These settings miss a target. Tune for {device.name} itself, with --device."
        )
    findings = {finding.code: finding.text for finding in experiment.findings}
    plain = replace(link, device=None).judge().figures({}, ["loss_ratio"], seed)["loss_ratio"]
    if heavy_loss := heavy_loss_line(result.metrics.get("loss_ratio"), plain, targets):
        notes.append(heavy_loss)
    notes += findings.values()
    if experiment.link and not link.trace:
        notes.append(POISSON)
    return Export(
        experiment=experiment,
        policy=table,
        device=result,
        checks=checks,
        original=replace(link, device=None).judge().summary(original, names, seed),
        notes=[*notes, SENDERS],
        warnings=_warnings(experiment, run),
        findings=[*findings],
    )


def _other_trace(choices: Table) -> dict[str, object]:
    if "trace" not in choices:
        return {}
    # These paths are relative to the working folder, and not to the config.
    return {"link.trace": [find_trace(name, None, []) for name in choices["trace"]]}


def _has_changed(experiment: Experiment, run: StoredRun) -> bool:
    if not (run.trace and experiment.link and (trace := experiment.link.trace)):
        return False
    return run.trace != (trace.packets, trace.duration, round(trace.lengths.sum()))


def _warnings(experiment: Experiment, run: StoredRun | None) -> list[str]:
    warnings = list(experiment.warnings)
    if run and _has_changed(experiment, run):
        warnings.append(
            "The trace file has changed since the run, or is now read more accurately. The figures "
            "are for its packets now, and the policy was tuned for others: run it again."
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
        port = replace(link.port, interface=interface, profile=profile)
        return replace(link, port=port, device=device), notes
    if queue.capacity is None:
        places = max(DEFAULT_BUFFER, build_policy(experiment.policy).dropping.constant_from)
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
        bytes_per_time=size / queue.service.mean,
        in_seconds=False,
        interface=interface,
        profile=profile,
    )
    return Link(queue=queue, port=port, device=device), notes
