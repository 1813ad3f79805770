"""Tune a link, and gather what a network engineer needs to know of the result."""

from collections.abc import Iterator
from dataclasses import replace

from experiments.links import notes
from experiments.links.device_export import device_result, require_runnable
from experiments.links.link import Link
from experiments.links.results import SENDERS, LinkResult, LinkSummary
from experiments.traces.summary import summarise_trace
from optimizer.problem.problem import Problem, QueueProblem, SearchSettings
from optimizer.problem.result import Progress, SearchResult
from optimizer.proofs.clash import reach
from optimizer.search import search
from optimizer.space.ranges import Range, is_fixed
from optimizer.two_level import TwoLevelSearch
from solvers.model.families.base import limit_policy


def tune_link(
    link: Link, problem: QueueProblem, settings: SearchSettings, progress: Progress | None = None
) -> tuple[SearchResult, LinkResult | None]:
    """Return the best policy for the link, in place of `search(problem, settings, progress)`.

    An empty template (no `[policy]`) tries several families. Only an exact judge takes scenarios.
    """
    judge, goal, lines = link.judge(problem.transient), problem.goal, list[str]()
    has_scenarios = [(each.queue, each.targets) for each in problem.scenarios] != [(link.queue, ())]
    if judge.smooth and (problem.template or has_scenarios):
        template = problem.template or limit_policy(Range(1, judge.capacity, whole=True))
        found = search(replace(problem, template=template), settings, progress)
    else:
        fixed = bool(problem.template) and is_fixed(problem.template)
        require_runnable(link, problem.template, settings.seed, is_fixed=fixed)
        found = TwoLevelSearch(problem, judge, settings, progress).best_policy()
        if not (found.feasible or problem.template):
            lines = list(_clashes(link, problem, settings, found))
    found = replace(
        found, explanation=(*notes.packet_time_lines(goal, link), *found.explanation, *lines)
    )
    if not found.feasible and any(notes.is_hopeless(target, link) for target in goal.targets):
        found = replace(found, verdict="proved_impossible")
    # With scenarios, figures for the link's own load would answer a question that nobody asked.
    return found, None if has_scenarios else _link_result(link, problem, found, settings.seed)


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


def _link_result(link: Link, problem: QueueProblem, found: SearchResult, seed: int) -> LinkResult:
    (names,), trace = map(list, found.scenario_metrics.values()), link.trace
    parts = (replace(link, trace=half) for half in trace.halves()) if trace else ()
    halves = tuple(part.judge().summary(found.policy, names, seed) for part in parts)
    device = None
    if link.device:
        device = device_result(link, found.policy, names, seed, problem.transient)
    return LinkResult(
        link=LinkSummary(
            rate=link.rate,
            buffer=link.port.buffer,
            load=link.queue.load,
            packet_size=link.port.packet_size,
            trace=summarise_trace(trace, link.fit) if trace and link.fit else None,
        ),
        untuned=replace(link, device=None).judge(problem.transient).summary({}, names, seed),
        halves=halves,
        device=device,
        notes=(
            *notes.evidence_notes(problem.goal, link, halves if found.feasible else ()),
            SENDERS,
        ),
    )
