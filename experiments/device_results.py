"""Export a finished run: from a results folder to one device's configuration."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from experiments.config import load_experiment
from experiments.device_export import device_document, keeping_targets, refusal
from experiments.device_model import ETHERNET_FRAME, Device, Port
from experiments.devices import CannotRunError, checked_names, find_device
from experiments.experiment import Experiment
from experiments.folder import POLICIES, POLICY, RESULT
from experiments.link import DEFAULT_BUFFER, parse_link_rate
from experiments.link_sizes import parse_packet_sizes
from experiments.templates import require_fixed
from experiments.tune_judge import Bench
from experiments.tune_notes import SENDERS
from experiments.user_text import file_name
from objectives.goal import Target
from solvers.errors import InputError
from solvers.tables import Table, build_policy, within

DEFAULT_PACKET_SIZE = "1500 B"


def export_results(results: Path, choices: Table) -> dict[str, Any]:
    """Return the document of `aqmopt export`.

    `results` is a results folder, its result.json, or a config with a fixed policy. `choices` has
    `device`, and may have `candidate`, `interface`, `profile`, `rate` and `packet_size`.
    """
    device = find_device(choices["device"])
    checked_names(device, choices.get("interface"), choices.get("profile"))
    config, run = _find_run(results, choices.get("candidate"))
    try:
        experiment = load_experiment(config, with_sweep=False)
        if experiment.queue:
            require_fixed(
                experiment.policy, "policy", "Run it first, then export its results folder."
            )
    except InputError as error:
        raise type(error)(f"{config}: {error}") from None
    bench, notes = _bench(experiment, device, choices)
    seed, table = run.get("seed", experiment.search.seed), dict(experiment.policy)
    try:
        bench.setting(original := build_policy(table))
    except CannotRunError as error:
        raise refusal(error, bench, original, seed) from None
    targets = _targets(run)
    if unmeasured := [
        t for t in targets if t.metric not in bench.run(original, seed, 1000).metrics
    ]:
        notes.append(f"{unmeasured[0].metric} cannot be measured under a device's RED.")
    targets = tuple(target for target in targets if target not in unmeasured)
    table, factor = keeping_targets(bench, table, targets, seed)
    if factor != 1:
        notes.append(
            f"Rounded as they were, the settings missed a target on {device.name}, so the "
            f"thresholds were moved by {factor - 1:+.0%}."
        )
    names = [target.metric for target in targets]
    document = device_document(bench, build_policy(table), seed, names)
    checks = [
        {"target": str(target), "value": (value := document["metrics"][target.metric])}
        | {"met": target.is_met(value)}
        for target in targets
    ]
    if not (feasible := all(check["met"] for check in checks)):
        notes.append(f"These settings miss a target. Tune for {device.name} itself, with --device.")
    return {
        "feasible": feasible,
        "policy": table,
        "targets": checks,
        "metrics": document["metrics"],
        "original": replace(bench, device=None).summary(original, seed, names),
        "device": document,
        "seconds": bench.port.in_seconds,
        "notes": [*notes, SENDERS],
        "warnings": list(experiment.warnings),
    }


def _find_run(results: Path, candidate: str | None) -> tuple[Path, dict[str, Any]]:
    """Return the config of the policy to export, and its part of result.json if there is one."""
    folder = results.parent if results.name == RESULT else results
    if results.is_file() and results.name != RESULT:
        if candidate is not None:
            raise InputError("needs a results folder, not one config. Leave it out.", "candidate")
        return results, {}
    try:
        document = dict(json.loads((folder / RESULT).read_bytes()))
        names = list(document.get("candidates", ()))
        chosen = document.get("best") if candidate is None else candidate
        run = document["candidates"][chosen] if chosen in names else document
    except (OSError, ValueError, TypeError, RecursionError):
        raise InputError(
            f"{results} holds no readable {RESULT}. Give the results folder of a finished run."
        ) from None
    if candidate is not None and candidate not in names:
        raise InputError(
            f"there is no candidate {candidate!r} here. "
            + (f"Choose from {', '.join(names)}." if names else "This run is no comparison."),
            "candidate",
        )
    config = folder / (POLICY if candidate is None else f"{POLICIES}/{file_name(candidate)}.toml")
    if not config.is_file():
        raise InputError(
            f"{folder} has no single winning policy. Export one of the files in "
            f"{folder / POLICIES}; results.csv says which is which."
        )
    return config, run | {"seed": document.get("seed", 0)}


def _targets(run: Table) -> tuple[Target, ...]:
    """Return the targets that the run met on its one traffic. They are stored without units."""
    try:
        met = [
            c["target"].split() for c in run.get("targets", ()) if c["met"] and "scenario" not in c
        ]
        return tuple(
            Target(metric=metric, relation=relation, bound=float(bound))
            for metric, relation, bound in met
        )
    except (ValueError, TypeError, LookupError, AttributeError):
        raise InputError(f"{RESULT} is damaged in its targets. Run the experiment again.") from None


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
