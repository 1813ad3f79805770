"""Export a finished run: from a results folder to one device's configuration."""

from dataclasses import replace
from pathlib import Path

from experiments.config.experiment import Experiment
from experiments.config.load import load_experiment
from experiments.config.templates import require_fixed
from experiments.devices.base import ETHERNET_FRAME, Device, Port
from experiments.devices.translate import checked_names, find_device
from experiments.links.device_export import device_result, keeping_targets, require_runnable
from experiments.links.link import DEFAULT_BUFFER, Link, parse_link_rate
from experiments.links.notes import rare_loss_notes
from experiments.links.results import SENDERS
from experiments.results.stored import StoredRun, find_run
from experiments.results.types import Export, TargetCheck
from experiments.traces.sizes import parse_packet_sizes
from solvers.base.errors import InputError, within
from solvers.model.build import Table, build_policy

DEFAULT_PACKET_SIZE = "1500 B"


def export_results(results: Path, choices: Table, candidate: str | None = None) -> Export:
    """Return a stored policy as a device's configuration.

    `results` is a results folder, its result.json, or a config with a fixed policy. `choices` has
    `device`, and may have `interface`, `profile`, `rate` and `packet_size`.
    """
    device = find_device(choices["device"])
    checked_names(device, choices.get("interface"), choices.get("profile"))
    run = find_run(results, candidate)
    config = run.config if run else results
    try:
        experiment = load_experiment(config, with_sweep=False)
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
    return Export(
        experiment=experiment,
        policy=table,
        device=result,
        checks=checks,
        original=replace(link, device=None).judge().summary(original, names, seed),
        notes=[*notes, SENDERS],
        warnings=_warnings(experiment, run),
    )


def _warnings(experiment: Experiment, run: StoredRun | None) -> list[str]:
    warnings = list(experiment.warnings)
    trace = experiment.link and experiment.link.trace
    if run and trace and run.trace not in (None, (trace.packets, trace.duration)):
        warnings.append(
            "The trace file has changed since the run. The figures are for the file as it is now, "
            "and the policy was tuned for another: run it again."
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
