"""Tune a link: search on the fitted model, then correct until the targets hold on the replay."""

from dataclasses import dataclass, replace
from typing import Any

from experiments.devices.translate import BeyondRangeError, CannotRunError
from experiments.links.device_export import device_document, refusal
from experiments.links.link import Link
from experiments.links.notes import (
    SENDERS,
    evidence_notes,
    is_hopeless,
    packet_time_lines,
    reach_line,
)
from experiments.links.trace_summary import trace_document
from experiments.links.tune_judge import Bench, Judge, scalars
from experiments.links.tune_search import Progress, Tuner
from objectives.goal import Goal
from optimizer.problem.problem import QueueProblem, SearchSettings
from optimizer.problem.result import SearchResult
from optimizer.proofs.proof import prove
from optimizer.search import search
from optimizer.space.ranges import Range, Template, fill, searched_parts
from solvers.base.errors import ModelError
from solvers.model.build import build_policy
from solvers.model.metrics.base import Metrics
from solvers.model.policy import Policy
from solvers.simulation.run import Estimate

SAMPLE_LISTS = {"d": [0.0, 0.1, 0.1, 0.5], "q": [1.0], "keep": [1.0]}


@dataclass(frozen=True, slots=True, kw_only=True)
class LinkResult:
    search: SearchResult  # With a trace, `feasible`, `objective` and `verdict` refer to the replay.
    # Keys for the run's document: "link", "untuned" and "notes"; with a trace, "replay" and
    # "halves"; with a device, "device". `tune_text.show_link` prints them.
    document: dict[str, Any]


def tune_link(
    link: Link, problem: QueueProblem, settings: SearchSettings, progress: Progress | None = None
) -> LinkResult:
    """Return the best policy for the link, in place of `search(problem, settings, progress)`.

    An empty template (no `[policy]`) tries tail drop and RED. `problem` has one scenario,
    on `link.queue`, unless the link has neither a trace nor a device.
    """
    bench = replace(_bench(link), transient=problem.transient)
    judge = Judge(bench, problem.goal, settings.seed)
    has_scenarios = [(each.queue, each.targets) for each in problem.scenarios] != [(link.queue, ())]
    if link.trace or link.device or not (problem.template or has_scenarios):
        found = _corrected(judge, problem, settings, progress)
    else:
        limits = {"kind": "tail_drop", "limit": Range(1, link.buffer + 1, whole=True)}
        template = problem.template or {"dropping": limits}
        found = search(replace(problem, template=template), settings, progress)
    found = _explained(found, judge)
    if has_scenarios:  # Figures for the link's own load would answer a question that nobody asked.
        return LinkResult(search=found, document={})
    return LinkResult(search=found, document=_document(link, judge, found))


def simulate_link(link: Link, policy: Policy, *, packets: int, seed: int) -> Estimate:
    """Replay the link's trace, or simulate its traffic, under the device's RED if it has one."""
    bench = _bench(link)
    try:
        return bench.run(policy, seed, packets)
    except CannotRunError as error:
        raise refusal(error, bench, policy, seed) from None


def _bench(link: Link) -> Bench:
    return Bench(queue=link.queue, port=link.port, trace=link.trace, device=link.device)


def _corrected(
    judge: Judge, problem: QueueProblem, settings: SearchSettings, progress: Progress | None
) -> SearchResult:
    bench = judge.bench
    _require_expressible(bench, problem.template, settings.seed)
    tuner = Tuner(judge, settings, progress)
    best = tuner.tune(problem.template) if problem.template else tuner.choose()
    policy = build_policy(best.policy)
    metrics: Any = best.metrics or bench.figures(policy, settings.seed, judge.names)  # Or raise.
    feasible = judge.meets_targets(metrics)
    if bench.trace is None:  # The run's metrics are then the model's, which must agree.
        metrics = bench.modelled(policy, judge.names)
        feasible &= judge.meets_targets(metrics)
    proofs: list[str] = []
    if not feasible and bench.exact_twin(policy):
        proofs = prove(problem).impossible
    where = "on the replay" if bench.trace else f"on {bench.device.name}" if bench.device else ""
    missed = f"No setting that was tried meets the targets {where}".strip() + "."
    return SearchResult(
        policy=best.policy,
        objective=judge.objective(metrics),
        feasible=feasible,
        scenario_metrics={problem.scenarios[0].name: {name: metrics[name] for name in judge.names}},
        evaluations=tuner.evaluations,
        stages=tuple(tuner.stages),
        history=tuple(tuner.history),
        verdict="met" if feasible else "proved_impossible" if proofs else "not_found",
        explanation=()
        if feasible
        else (*(proofs or [missed]), *_clashes(judge, settings, problem)),
    )


def _clashes(judge: Judge, settings: SearchSettings, problem: QueueProblem) -> list[str]:
    """Say what tail drop can reach on each target while the others hold."""
    lines, goal = [], judge.goal
    for target in () if problem.template else goal.targets:
        others = tuple(other for other in goal.targets if other != target)
        relaxed = Goal(
            weights=((target.metric, 1.0),), maximize=target.relation == ">=", targets=others
        )
        best = Tuner(Judge(judge.bench, relaxed, settings.seed), settings, None).scan_limits([])
        value = best.metrics.get(target.metric)
        # A simulation can seem to meet a target on a loss that is too rare for it to see.
        is_short = isinstance(value, float) and not target.is_met(value)
        if best.feasible and is_short and target.relation != "==":
            lines.append(reach_line(target, value, others, judge.bench))
    return lines


def _require_expressible(bench: Bench, template: Template, seed: int) -> None:
    """Refuse a template whose typical policy the device cannot run."""
    parts = dict(searched_parts(template))
    values = {
        path: _typical(path[-1], part) if isinstance(part, Range) else SAMPLE_LISTS[str(path[-1])]
        for path, part in parts.items()
    }
    try:
        policy = build_policy(fill(template, values))
    except ModelError:  # The search deals with ranges whose typical values do not fit together.
        if parts:
            return
        raise
    try:
        bench.setting(policy)
    except CannotRunError as error:
        if (parts or not template) and isinstance(error, BeyondRangeError):
            return  # The search keeps to the device's range.
        raise refusal(error, bench, None if parts else policy, seed) from None


def _typical(key: str | int, part: Range) -> float:
    value = {"min_th": part.low, "max_th": part.high}.get(str(key), (part.low + part.high) / 2)
    return round(value) if part.whole else value


def _explained(found: SearchResult, judge: Judge) -> SearchResult:
    """Add that a target is shorter than one packet, which holds the result back."""
    bench, goal = judge.bench, judge.goal
    found = replace(found, explanation=(*packet_time_lines(goal, bench), *found.explanation))
    if not found.feasible and any(is_hopeless(target, bench) for target in goal.targets):
        return replace(found, verdict="proved_impossible")
    return found


def _document(link: Link, judge: Judge, found: SearchResult) -> dict[str, Any]:
    bench, seed, policy = judge.bench, judge.seed, build_policy(found.policy)
    summary: dict[str, Any] = {"rate": link.rate, "buffer": link.buffer, "load": link.queue.load}
    summary["packet_size"] = link.port.packet_size
    untuned = replace(bench, device=None).summary(Policy(), seed, judge.names)
    document: dict[str, Any] = {"link": summary, "untuned": untuned}
    halves: list[Metrics] = []
    if trace := link.trace:
        summary["trace"] = trace_document(trace, link.fit)
        document["replay"] = bench.run(policy, seed).metrics
        middle = trace.packets // 2
        parts = trace.part(0, middle), trace.part(middle, trace.packets)
        halves = [scalars(replace(bench, trace=part).run(policy, seed).metrics) for part in parts]
        document["halves"] = halves
    if link.device:
        document["device"] = device_document(bench, policy, seed, judge.names)
    notes = evidence_notes(judge.goal, bench, halves if found.feasible else [])
    return document | {"notes": [*notes, SENDERS]}
