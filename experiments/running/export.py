"""Export a finished run: from a results folder to one device's configuration."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from experiments.config.experiment import Experiment
from experiments.config.load import load_experiment
from experiments.config.templates import require_fixed
from experiments.devices.base import ETHERNET_FRAME, Device, Port
from experiments.devices.translate import CannotRunError, checked_names, find_device
from experiments.links.device_export import device_document, keeping_targets, refusal
from experiments.links.link import DEFAULT_BUFFER, parse_link_rate
from experiments.links.notes import SENDERS, rare_loss_notes
from experiments.links.tune_judge import Bench
from experiments.results.stored import StoredRun, find_run
from experiments.traces.sizes import parse_packet_sizes
from solvers.base.errors import InputError, within
from solvers.model.build import Table, build_policy

DEFAULT_PACKET_SIZE = "1500 B"


def export_results(results: Path, choices: Table) -> dict[str, Any]:
    """Return the document of `aqmopt export`.

    `results` is a results folder, its result.json, or a config with a fixed policy. `choices` has
    `device`, and may have `candidate`, `interface`, `profile`, `rate` and `packet_size`.
    """
    device = find_device(choices["device"])
    checked_names(device, choices.get("interface"), choices.get("profile"))
    run = find_run(results, choices.get("candidate"))
    config = run.config if run else results
    try:
        experiment = load_experiment(config, with_sweep=False)
        if experiment.queue:
            require_fixed(
                experiment.policy, "policy", "Run it first, then export its results folder."
            )
    except InputError as error:
        raise type(error)(f"{config}: {error}") from None
    bench, notes = _bench(experiment, device, choices)
    seed, table = run.seed if run else experiment.search.seed, dict(experiment.policy)
    try:
        bench.setting(original := build_policy(table))
    except CannotRunError as error:
        raise refusal(error, bench, original, seed) from None
    targets = run.targets if run else experiment.goal.targets
    measured = bench.run(original, seed, 1000).metrics if targets else {}
    if unmeasured := [target.metric for target in targets if target.metric not in measured]:
        notes.append(f"{', '.join(unmeasured)} cannot be measured under a device's RED.")
    targets = tuple(target for target in targets if target.metric in measured)
    # A policy that was never fitted to a target is not moved towards it.
    kept = tuple(target for target in targets if run and target in run.met)
    table, factor = keeping_targets(bench, table, kept, seed)
    if factor != 1:
        notes.append(
            f"Translated as it was, the policy missed a target on {device.name}, so the "
            f"thresholds were moved by {factor - 1:+.0%}."
        )
    names = [target.metric for target in targets]
    document = device_document(bench, build_policy(table), seed, names)
    checks = [
        {"target": str(target), "value": (value := document["metrics"][target.metric])}
        | {"met": target.is_met(value)}
        for target in targets
    ]
    if document["metrics_from"] != "exact":
        notes += rare_loss_notes(targets, bench)
    if not (feasible := all(check["met"] for check in checks)):
        notes.append(
            "These settings miss a target, as did the run itself."
            if run and kept != targets
            else f"These settings miss a target. Tune for {device.name} itself, with --device."
        )
    return {
        "feasible": feasible,
        "policy": table,
        "targets": checks,
        "metrics": document["metrics"],
        "original": replace(bench, device=None).summary(original, seed, names),
        "device": document,
        "seconds": bench.port.in_seconds,
        "notes": [*notes, SENDERS],
        "warnings": _warnings(experiment, run),
    }


def _warnings(experiment: Experiment, run: StoredRun | None) -> list[str]:
    warnings = list(experiment.warnings)
    trace = experiment.link and experiment.link.trace
    if run and trace and run.trace not in (None, (trace.packets, trace.duration)):
        warnings.append(
            "The trace file has changed since the run. The figures are for the file as it is now, "
            "and the policy was tuned for another: run it again."
        )
    return warnings


def _bench(experiment: Experiment, device: Device, choices: Table) -> tuple[Bench, list[str]]:
    if experiment.queue is None:
        raise InputError("a slotted queue serves its newest demand first, and no device does.")
    link, queue = experiment.link, experiment.queue
    stored = (
        experiment.document["link"]
        if link and link.device and link.device.name == device.name
        else {}
    )
    interface, profile = checked_names(
        device, *(choices.get(key, stored.get(key)) for key in ("interface", "profile"))
    )
    notes = ["The figures are for the queue itself, not its scenarios."] * bool(
        experiment.scenarios
    )
    if link is not None:
        for key in ("rate", "packet_size"):
            if key in choices:
                raise InputError("is already set by the run's [link]. Leave it out.", key)
        port = replace(link.port, interface=interface, profile=profile)
        return Bench(queue=queue, port=port, trace=link.trace, device=device), notes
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
    return Bench(queue=queue, port=port, device=device), notes
