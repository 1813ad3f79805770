"""Tune a link, or judge the setting that it has."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from experiments.links import notes
from experiments.links.device_export import require_runnable
from experiments.links.kinds import queue_kinds
from experiments.links.link import Link
from experiments.links.results import LinkResult
from experiments.links.summary import link_result
from experiments.text.targets import format_metric
from optimizer.problem.problem import Problem, QueueProblem, SearchSettings
from optimizer.problem.result import Progress, SearchResult
from optimizer.proofs.clash import reach
from optimizer.search import search
from optimizer.space.ranges import Range, is_fixed
from optimizer.two_level import TwoLevelSearch
from solvers.base.errors import CannotRunError
from solvers.model.families.base import limit_policy
from solvers.model.metrics.base import METRICS
from solvers.model.policy import Policy
from solvers.model.port_queue import PortQueue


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
        if link.device and not problem.template:
            judge = replace(judge, device=partial(_as_its_own_kind, link))
        tuner = TwoLevelSearch(problem, judge, settings, progress)
        found = tuner.best_policy(queue_kinds(link.qdiscs, link.device, link.port))
        tried = {name: tuner.result(best) for name, best in tuner.tried.items() if best.valid}
        if not (found.feasible or problem.template or link.qdiscs):
            lines = list(_clashes(link, problem, settings, found))
        if left_out := tuner.left_out:
            metric = format_metric(METRICS[next(iter(left_out.values()))], seconds=True)
            lines.append(f"Left out {', '.join(left_out)}, where {metric} cannot be measured.")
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


def _as_its_own_kind(link: Link, policy: Policy) -> PortQueue:
    """Refuse a ramp so narrow that it is printed as a limit, so that RED's candidate is RED."""
    port = link.port_queue(policy)
    if policy.dropping.ramp() and not port.discipline.is_random:
        raise CannotRunError("this buffer is too short for RED. Give a longer one.", "link.buffer")
    return port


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
