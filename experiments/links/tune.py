"""Tune a link, and gather what a network engineer needs to know of the result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from experiments.links import notes
from experiments.links.device_export import device_result, require_runnable
from experiments.links.kinds import queue_kinds
from experiments.links.link import Link
from experiments.links.results import SENDERS, LinkResult, LinkSummary, TriedQueue
from experiments.traces.summary import summarise_trace
from objectives.goal import Goal
from optimizer.problem.problem import Problem, QueueProblem, SearchSettings
from optimizer.problem.result import Progress, SearchResult
from optimizer.proofs.clash import reach
from optimizer.search import search
from optimizer.space.ranges import Range, is_fixed
from optimizer.two_level import TwoLevelSearch
from solvers.model.build import build_policy
from solvers.model.families.base import limit_of, limit_policy


def tune_link(
    link: Link, problem: QueueProblem, settings: SearchSettings, progress: Progress | None = None
) -> tuple[SearchResult, LinkResult | None]:
    """Return the best policy for the link, in place of `search(problem, settings, progress)`.

    An empty template (no `[policy]`) tries several families. Only an exact judge takes scenarios.
    """
    judge, goal, lines = link.judge(problem.transient), problem.goal, list[str]()
    has_scenarios = [(each.queue, each.targets) for each in problem.scenarios] != [(link.queue, ())]
    tried: dict[str, SearchResult] = {}
    if (
        judge.smooth
        and "discipline" not in problem.template
        and (problem.template or has_scenarios)
    ):
        template = problem.template or limit_policy(Range(1, judge.capacity, whole=True))
        found = search(replace(problem, template=template), settings, progress)
    else:
        fixed = bool(problem.template) and is_fixed(problem.template)
        require_runnable(link, problem.template, settings.seed, is_fixed=fixed)
        tuner = TwoLevelSearch(problem, judge, settings, progress)
        found = tuner.best_policy(queue_kinds(link.qdiscs, link.device, link.port))
        tried = {name: tuner.result(best) for name, best in tuner.tried.items() if best.valid}
        if not (found.feasible or problem.template or link.qdiscs):
            lines = list(_clashes(link, problem, settings, found))
    found = replace(
        found, explanation=(*notes.packet_time_lines(goal, link), *found.explanation, *lines)
    )
    if not found.feasible and any(notes.is_hopeless(target, link) for target in goal.targets):
        found = replace(found, verdict="proved_impossible")
    # With scenarios, figures for the link's own load would answer a question that nobody asked.
    return found, None if has_scenarios else link_result(link, problem, found, tried, settings.seed)


def judge_current(
    link: Link, problem: QueueProblem, settings: SearchSettings, progress: Progress | None = None
) -> tuple[SearchResult, LinkResult | None]:
    """Return the figures of the setting that the link runs, as `tune_link` gives a policy's."""
    fixed = replace(problem, template=limit_policy(link.port.buffer + 1))  # It has no effect.
    tuner = TwoLevelSearch(fixed, link.judge(problem.transient), settings, progress)
    found = tuner.fixed_policy()
    found = replace(
        found, policy={}, evaluations=1, verdict="met" if found.feasible else "not_found"
    )
    return found, link_result(link, problem, found, {}, settings.seed)


def _clashes(
    link: Link, problem: QueueProblem, settings: SearchSettings, nearest: SearchResult
) -> Iterator[str]:
    """Say what tail drop can reach on each target while the others hold."""

    def solve(relaxed: Problem) -> SearchResult:
        assert isinstance(relaxed, QueueProblem)
        return TwoLevelSearch(relaxed, link.judge(problem.transient), settings).best_limit()

    for target in (each for each in problem.goal.targets if each.relation != "=="):
        others = [other for other in problem.goal.targets if other != target]
        value = reach(problem, (0, target), [(0, other) for other in others], nearest, solve)
        # A simulation can seem to meet a target on a loss that is too rare for it to see.
        if value is not None and not target.is_met(value):
            yield notes.reach_line(target, value, others, link)


def link_result(
    link: Link,
    problem: QueueProblem,
    found: SearchResult,
    tried: Mapping[str, SearchResult],
    seed: int,
) -> LinkResult:
    """`tried` has the best of each kind of queue, simplest first."""
    (names,), trace = map(list, found.scenario_metrics.values()), link.trace
    parts = (replace(link, trace=half) for half in trace.halves()) if trace else ()
    halves = tuple(part.judge().summary(found.policy, names, seed) for part in parts)
    candidates = {name: _tried(link, problem, each, names, seed) for name, each in tried.items()}
    best = next((name for name in tried if tried[name].policy == found.policy), "")
    own = candidates[best] if best else _tried(link, problem, found, names, seed)
    plain = next(
        (e.metrics for e in candidates.values() if limit_of(e.policy) and e is not own), None
    )
    port = link.judge().port(build_policy(found.policy))
    return LinkResult(
        link=LinkSummary(
            rate=link.rate,
            buffer=link.port.buffer,
            load=link.queue.load,
            packet_size=link.port.packet_size,
            trace=summarise_trace(trace, link.fit, link.port.framing)
            if trace and link.fit
            else None,
        ),
        untuned=replace(link, device=None).judge(problem.transient).summary({}, names, seed),
        halves=halves,
        device=own.device,
        candidates=candidates,
        best=best,
        byte_loss_warning=notes.byte_loss_line(own.metrics, plain, port),
        notes=(
            *notes.evidence_notes(problem.goal, link, halves if found.feasible else ()),
            *(
                line
                for each in tried.values()
                for line in notes.least_limit_notes(each.policy, link)
            ),
            *_near_misses(problem.goal, candidates, own),
            SENDERS,
        ),
    )


def _tried(
    link: Link, problem: QueueProblem, found: SearchResult, names: Sequence[str], seed: int
) -> TriedQueue:
    policy, start = found.policy, problem.transient
    device = device_result(link, policy, names, seed, start) if link.device else None
    return TriedQueue(
        feasible=found.feasible,
        objective=found.objective,
        policy=policy,
        metrics=device.metrics if device else link.judge(start).summary(policy, names, seed),
        device=device,
    )


def _near_misses(
    goal: Goal, candidates: Mapping[str, TriedQueue], own: TriedQueue
) -> Iterator[str]:
    for name, each in candidates.items():
        if each.feasible and goal.weights and each.objective is not None and own.objective:
            gain = goal.sign * (own.objective - each.objective) / abs(own.objective)
            if gain > 1e-6:
                yield (
                    f"{name} looks better, but by no more than chance may give, so the plainer "
                    "queue is kept."
                )
