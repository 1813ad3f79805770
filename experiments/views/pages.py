"""Put the sections in order. The console's page leaves out those that take further solving."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from experiments.results.cases import case_of, scenario_cases
from experiments.results.settings import Check, Export
from experiments.results.types import (
    Comparison,
    Outcome,
    Result,
    RunResult,
    Simulation,
    Solution,
    Sweep,
    TradeOff,
)
from experiments.results.wording import listed, searched_queue_text, traffic_text
from experiments.text.units import format_bit_rate
from experiments.traces.summary import TraceSummary
from experiments.views.charts.policies import (
    law_charts,
    policy_charts,
    search_charts,
    transient_charts,
)
from experiments.views.charts.results import front_chart, ranking_charts, sweep_charts
from experiments.views.content import Cell, Chart, Conclusion, Page, Section, metric_heading
from experiments.views.cross_check import check_section, estimate_cells
from experiments.views.details import detail_sections, policy_section, search_section
from experiments.views.link import (
    check_sections,
    export_sections,
    fit_section,
    link_sections,
    trace_sections,
)
from experiments.views.lists import list_sections
from experiments.views.model import assumptions_section, repeat_section, system_text
from experiments.views.runs import figures_section, points_section, targets_section
from experiments.views.selection import place_text, select
from experiments.views.sensitivity import sensitivity_section
from experiments.views.tables import filled_table, metrics_table, policies_table
from experiments.views.tcp import tcp_sections
from experiments.views.verdict import goal_lines, verdict, verdict_caveats


def report_page(result: Outcome) -> Page:
    selection = select(result)
    winner = selection.cases[0]
    name = "" if winner.scenario else winner.name
    sections = [targets_section(result), *link_sections(winner.run, name)]
    details = detail_sections(selection)
    if isinstance(result, RunResult):  # What the policy is comes before all that it does.
        sections.append(next(details))
    sections += [
        figures_section(result),
        points_section(result),
        *tcp_sections(selection),
        *details,
    ]
    caveats = []
    if not winner.judge.reacts:  # Under TCP there is no exact figure to check.
        check, sentence = check_section(selection.winner)
        sections, caveats = [*sections, check], [sentence]
    if (link := winner.experiment.link) and link.fit and not link.tcp:
        sections.append(fit_section(link.fit, link.fit.warnings))
    sections += [assumptions_section(result.experiment, selection.cases), repeat_section(result)]
    return _page(result, sections, *caveats)


def console_page(result: Outcome) -> Page:
    if isinstance(result, RunResult):
        figures = [*link_sections(result)]
        if result.scenarios or not figures:
            figures += [targets_section(result), figures_section(result)]
        sections = [policy_section(case := [case_of("", 0, result)]), *figures, *_lists(result)]
        if result.evaluations > 1:
            sections.append(search_section(case))
    else:
        sections = [_policies(result), figures_section(result), points_section(result)]
        sections += _lists(result)
    return _page(result, sections)


def solution_page(solution: Solution) -> Page:
    experiment, title = solution.experiment, "Exact metrics"
    if not experiment.judge.modelled_traffic:
        title += " of the model fitted to the trace; `aqmopt simulate` replays it"
    elif experiment.judge.rounds_settings:
        title += " of the policy alone; `aqmopt simulate` adds the device and its shaper"
    tables = metrics_table(
        "metrics", title, experiment, solution.scenarios or {"exact": solution.metrics}
    )
    return _fixed_page(solution, Section(title=title, tables=tables))


def simulation_page(simulation: Simulation) -> Page:
    experiment, metrics = simulation.experiment, simulation.metrics
    source = "simulated" if experiment.judge.modelled_traffic else "replayed"
    title = f"From {simulation.packets:,} {source} packets, seed {simulation.seed}"
    rows = [
        (metric_heading(name), *estimate_cells(simulation, name))
        for name, metric in experiment.known_metrics.among(metrics).items()
        if metric.scalar
    ]
    tables = filled_table("estimates", title, ("metric", "estimate", "95% interval"), rows)
    return _fixed_page(simulation, Section(title=title, tables=tables))


def trace_page(files: Sequence[str], trace: TraceSummary, notes: Sequence[str]) -> Page:
    sections = [*trace_sections(trace), fit_section(trace.fit, notes)]
    name = f"{files[0]} and {len(files) - 1} more" if files[1:] else files[0]
    return Page(name=name, system=trace.file_format, sections=sections)


def export_page(export: Export) -> Page:
    name, system = f"Export for {export.device.name}", system_text(export.experiment)
    return Page(name=name, system=system, sections=list(export_sections(export)))


def check_page(check: Check) -> Page:
    link = check.experiment.link
    assert link is not None
    system = f"A link of {format_bit_rate(link.rate)}, {traffic_text(link)}"
    page = Page(name="check", system=system, sections=list(check_sections(check)))
    if not check.checks:
        return page
    finding = "Every target is met." if check.feasible else "This setting misses a target."
    if not check.feasible and all(each.met or each.is_too_close for each in check.checks):
        finding = "A target is too close to tell, so it does not count as met. Try more --packets."
    doubts = [Cell(each.text, tone="bad") for each in check.experiment.findings if each.undermines]
    return replace(page, verdict=Conclusion(finding=finding), caveats=doubts)


def main_charts(result: Result) -> Sequence[Chart]:
    if isinstance(result, TradeOff):
        return [front_chart(result)]
    if isinstance(result, Sweep) and (charts := sweep_charts(result)[0]):
        return charts
    selection = select(result)
    cases, policies = selection.in_order, selection.policies
    charts = list(ranking_charts(result)) if isinstance(result, Comparison) else []
    charts += [chart for section in tcp_sections(selection) for chart in section.charts[:2]]
    charts += [*policy_charts(policies), *law_charts(cases), *transient_charts(cases)]
    if isinstance(result, RunResult) and result.evaluations > 1:
        charts += search_charts(policies)
    return charts or sensitivity_section(cases).charts


def _page(result: Result, sections: Iterable[Section], *caveats: Cell) -> Page:
    experiment = result.experiment
    system = (not experiment.points and searched_queue_text(experiment)) or system_text(experiment)
    page = Page(name=experiment.name, system=system, sections=list(filter(None, sections)))
    if not isinstance(result, Outcome):
        return page
    caveats = (*verdict_caveats(result), *caveats)
    return replace(page, goal=goal_lines(result), verdict=verdict(result), caveats=caveats)


def _fixed_page(result: Solution | Simulation, figures: Section) -> Page:
    known = result.experiment.known_metrics
    lists = [
        n for n, value in result.metrics.items() if isinstance(value, list) and not known[n].by_time
    ]
    if lists and not result.experiment.metrics:
        figures = replace(figures, notes=[f"With --json or --metrics NAME: {', '.join(lists)}."])
    return _page(
        result, [policy_section([case_of("", 0, result.runs()[0].run)]), figures, *_lists(result)]
    )


def _policies(result: Outcome) -> Section:
    """Return every policy that has more to it than its row, with what is proved of it."""
    runs = [
        case_of(place_text(each), 0, run)
        for each in result.runs(baselines=True)
        if (run := each.run).evaluations > 1 or not run.feasible or isinstance(result, Comparison)
    ]
    notes = [f"{c.name}: {line}" for c in runs if c.run.feasible for line in c.run.explanation]
    return Section(title="Policies", tables=policies_table(runs), notes=notes)


def _lists(result: Result) -> Iterator[Section]:
    placed = result.runs(baselines=True)
    cases = [case_of(place_text(each), 0, each.run) for each in placed]
    if isinstance(result, RunResult | Solution | Simulation):
        return list_sections(
            scenario_cases(placed[0].run, len(result.experiment.scenarios)) or cases
        )
    keys = [*placed[0].run.at, *(["candidate"] if result.experiment.candidates else [])]
    return list_sections(
        [each for each in cases if each.experiment.metrics], f", by {listed(keys or ['point'])}"
    )
