"""Gather what a network engineer needs to know of a policy on a link."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace

from experiments.links import notes
from experiments.links.device_export import device_result
from experiments.links.link import Link
from experiments.links.results import LinkResult, LinkSummary, TriedQueue
from experiments.traces.summary import summarise_trace
from objectives.goal import Goal
from optimizer.judges.base import Judge
from optimizer.problem.problem import QueueProblem
from optimizer.problem.result import SearchResult
from solvers.model.build import build_policy
from solvers.model.disciplines.device_red import DeviceRed
from solvers.model.families.base import limit_of
from solvers.model.metrics.settings import is_setting


def link_result(
    link: Link,
    problem: QueueProblem,
    found: SearchResult,
    tried: Mapping[str, SearchResult],
    seed: int,
) -> LinkResult:
    """`tried` has the best of each kind of queue, simplest first."""
    judged = dict.fromkeys(name for each in found.scenario_metrics.values() for name in each)
    names, trace = [name for name in judged if not is_setting(name)], link.trace
    parts = (replace(link, trace=h) for h in trace.halves()) if trace and not link.tcp else ()
    halves = tuple(part.judge().summary(found.policy, names, seed) for part in parts)
    candidates = {
        name: tried_queue(link, problem, each, names, seed) for name, each in tried.items()
    }
    best = next((name for name in tried if tried[name].policy == found.policy), "")
    own = candidates[best] if best else tried_queue(link, problem, found, names, seed)
    plain = next(
        (e.metrics for e in candidates.values() if limit_of(e.policy) and e is not own), None
    )
    port = link.judge().port(build_policy(found.policy))
    return LinkResult(
        link=LinkSummary(
            rate=link.rate,
            buffer=link.port.buffer,
            load=link.queue.load if not link.tcp or link.tcp.beside_traffic else 0.0,
            packet_size=link.port.packet_size,
            tcp=asdict(link.tcp) if link.tcp else None,
            trace=summarise_trace(trace, link.fit, link.port.framing)
            if trace and link.fit
            else None,
        ),
        untuned=_untuned(link, problem, found).summary({}, names, seed),
        halves=halves,
        device=own.device,
        candidates=candidates,
        best=best,
        byte_loss_warning=notes.byte_loss_line(own.metrics, plain, port),
        notes=(
            *notes.evidence_notes(problem.goal, link, halves if found.feasible else ()),
            *dict.fromkeys(
                line
                for each in tried.values()
                for line in notes.least_limit_notes(each.policy, link)
            ),
            *_near_misses(problem.goal, candidates, own),
            link.caveats[-1],
        ),
    )


def _untuned(link: Link, problem: QueueProblem, found: SearchResult) -> Judge:
    """Return the judge of the plain buffer, behind the same shaper: a bucket is no gain."""
    port = link.port_queue(build_policy(found.policy)) if link.device else None
    if port is None or port.is_plain_link:
        return replace(link, device=None).judge(problem.transient)
    plain = replace(port, discipline=DeviceRed(unit="packets", limit=link.port.buffer))
    return replace(link.judge(problem.transient), device=lambda policy: plain)


def tried_queue(
    link: Link, problem: QueueProblem, found: SearchResult, names: Sequence[str], seed: int
) -> TriedQueue:
    """Return a search's policy with its figures on the link, those called `names` among them."""
    policy, start = found.policy, problem.transient
    device = device_result(link, policy, names, seed, start) if link.device else None
    return TriedQueue(
        feasible=found.feasible,
        objective=found.objective,
        policy=policy,
        metrics=device.metrics if device else link.judge(start).summary(policy, names, seed),
        device=device,
        stderr=link.judge(start).margin_errors(policy, seed),
    )


def _near_misses(
    goal: Goal, candidates: Mapping[str, TriedQueue], own: TriedQueue
) -> Iterator[str]:
    better = [
        name
        for name, each in candidates.items()
        if each.feasible and goal.weights and each.objective is not None and own.objective
        if goal.sign * (own.objective - each.objective) / abs(own.objective) > 1e-6
    ]
    if better:
        verb = "look" if better[1:] else "looks"
        yield f"{', '.join(better)} {verb} better, but by too little to be chosen."
