"""What the setting in use does to some traffic."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from experiments.analysis.evaluate import WHOLE_TRACE
from experiments.config.flags import check_config_of
from experiments.config.load import load_experiment
from experiments.config.values import whole_packets
from experiments.links.current import IN_USE
from experiments.links.link import Link
from experiments.links.notes import byte_loss_line, rare_loss_notes
from experiments.results.settings import Check
from experiments.results.types import TargetCheck
from experiments.text.documents import Document
from experiments.text.units import format_share
from optimizer.judges.base import TRIAL_PACKETS
from solvers.base.errors import InputError, within
from solvers.model.metrics.base import Metrics
from solvers.model.policy import Policy
from solvers.model.port_queue import PortQueue


def check_setting(
    setting: object, flags: Document, targets: Sequence[str], seed: int | None, packets: object
) -> Check:
    """Return the figures of a setting. `flags` are keys of a [link], and give the traffic."""
    config, warnings = check_config_of(setting, flags, targets)
    count = TRIAL_PACKETS if packets is None else within("packets", whole_packets, packets)
    experiment = load_experiment(config, {"search.seed": seed})
    if experiment.matched and targets:
        raise InputError("has no baseline here. Give a number as the bound.", "goal.targets")
    experiment = replace(experiment.of_baseline, baseline=None, matched=())
    link = experiment.link
    assert link is not None
    judge, seed, names = experiment.judge, experiment.search.seed, experiment.goal_metrics
    if packets is not None and not judge.modelled_traffic:
        warnings.append(WHOLE_TRACE)
    shown = [*experiment.usual_metrics("link"), *names]
    metrics = {} if judge.exact_twin({}) is None else judge.summary({}, (), seed)
    stderr: Metrics = dict.fromkeys(metrics, 0.0)
    sent = 0
    if unsolved := [name for name in shown if name not in metrics]:  # Some are costly to solve.
        found = (judge.estimate if packets is None else judge.simulate)({}, seed, count)
        metrics = judge.scalars(judge.completed({}, found.metrics | metrics, names))
        sent = found.packets
        stderr = {name: found.stderr.get(name) for name in metrics} | stderr
        warnings += [*judge.remarks({}), *found.warnings_on(unsolved)]
    port = link.port_queue(Policy())
    if link.port.burst is not None and round(link.port.burst) != round(port.bucket.size):
        warnings.append("--burst is set aside: the figures are for the setting's own shaper.")
    notes = [*_long_frames(link, port), byte_loss_line(metrics, None, port)]
    notes += rare_loss_notes(experiment.goal.targets, link) if "loss_ratio" in unsolved else ()
    return Check(
        experiment=experiment,
        setting=_described(link, port, experiment.warnings),
        metrics=metrics,
        stderr=stderr,
        metrics_from="replay" if not judge.modelled_traffic else "simulation" if sent else "exact",
        packets=sent,
        checks=[
            TargetCheck(None, each, metrics[each.metric], stderr[each.metric] if link.tcp else 0.0)
            for each in experiment.goal.targets
        ],
        warnings=[*experiment.warnings, *warnings],
        notes=[*filter(None, [*notes, *link.caveats])],
    )


def _described(link: Link, port: PortQueue, warnings: Sequence[str]) -> Document:
    assert link.current is not None
    parsed, rule = link.current.parsed, port.discipline.for_kernel()
    document: Document = {"device": link.current.device.name, "interface": parsed.interface}
    document |= {"rate": link.rate, "bucket": port.bucket.size} | parsed.values
    if weight := getattr(rule, "weight", None) if rule.is_random else None:
        document["weight"] = weight
    left_out = [text.removeprefix(IN_USE) for text in warnings if text.startswith(IN_USE)]
    return document | {"config": parsed.excerpt.rstrip(), "not_modelled": left_out}


def _long_frames(link: Link, port: PortQueue) -> Iterator[str]:
    longest = link.trace.lengths.max() if link.trace else link.judge().longest_frame
    if round(max(longest, link.tcp.frame if link.tcp else 0)) > port.longest:
        share = link.trace and f", {format_share((link.trace.lengths > port.longest).mean())} here"
        yield (
            f"The shaper drops every frame of more than {port.longest:,.0f} B{share or ''}. It "
            "would split merged segments instead: if a capture has those, give --mtu."
        )
