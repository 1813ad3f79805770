"""The section that sets a policy's exact figures beside the simulator's."""

from collections.abc import Sequence

from experiments.analysis.cross_check import ERRORS, SLACK, Finding, cross_check
from experiments.results.cases import Case, side_by_side_metrics
from experiments.results.types import Simulation
from experiments.results.wording import CONFIDENCE_FACTOR, as_number, distinct, listed, metric_text
from experiments.views.content import Cell, Row, Section, Tone, label, metric_cell, metric_heading
from experiments.views.selection import short_at_text
from experiments.views.tables import filled_table
from solvers.base.errors import InputError

RULE = (
    f"A figure agrees when it lies within {ERRORS:g} standard errors and {SLACK:.1%} of the exact "
    "one. It is inconclusive when the run is too short for its error to be trusted or to be of "
    "use. An infinite or undefined value is not checkable."
)
TONES: dict[Finding, Tone] = {"agrees": "good", "DISAGREES": "bad"}


def check_section(cases: Sequence[Case]) -> tuple[Section, Cell]:
    """Check one policy in each of its scenarios, and sum that up in a sentence."""
    first, title = cases[0], "Check against the simulator"
    wanted = distinct([*first.experiment.goal_metrics, *side_by_side_metrics([first.run])])
    names = [name for name in wanted if all(name in each.metrics for each in cases)]
    try:
        if not names:
            raise InputError("the run asked for no single-number metric.")
        trials = [cross_check(case, names) for case in cases]
    except InputError as error:
        sentence = f"Not checked against the simulator: {error.reason}"
        return Section(title=title, lines=[sentence]), Cell(sentence)
    rows: list[Row] = []
    findings: list[tuple[str, Finding]] = []
    for case, trial in zip(cases, trials, strict=True):
        scenario = case.name if cases[1:] else ""
        for name, finding in trial.findings.items():
            findings.append((f"{label(name)} in {scenario}" if scenario else label(name), finding))
            exact = metric_cell(case.experiment, name, case.metrics[name])
            shown = (
                scenario,
                metric_heading(name),
                Cell(finding, tone=TONES.get(finding, "")),
                exact,
            )
            packets = Cell(f"{trial.simulation.packets:,}", trial.simulation.packets)
            rows.append([*shown, *estimate_cells(trial.simulation, name), packets])
    notes = [RULE, *distinct(text for trial in trials for text in trial.warnings)]
    if not first.experiment.judge.smooth:
        notes.insert(0, "This checks the solver on its own model, without trace or device.")
    caption = f"Exact and simulated figures, with seed {first.experiment.search.seed}"
    headings = ("scenario", "metric", "finding", "exact", "simulated", "95% interval", "packets")
    tables = filled_table("simulator-check", caption, headings, rows)
    sentence = _sentence(_whose(cases), findings)
    section = Section(title=title, lines=[sentence], tables=tables, notes=notes)
    disagrees = any(finding == "DISAGREES" for _, finding in findings)
    return section, Cell(sentence, tone="bad" if disagrees else "")


def estimate_cells(simulation: Simulation, name: str) -> Row:
    """Return a simulated figure, and half of its 95% interval."""
    experiment, half = (
        simulation.experiment,
        CONFIDENCE_FACTOR * as_number(simulation.stderr.get(name)),
    )
    interval = Cell(f"± {metric_text(experiment, name, half, 2)}", half) if half >= 0 else ""
    return metric_cell(experiment, name, simulation.metrics.get(name), 5), interval


def _whose(cases: Sequence[Case]) -> str:
    first = cases[0]
    place = short_at_text(first.run.at)
    # In a sweep without candidates, the name is the place.
    is_named = first.name and not cases[1:] and (first.experiment.candidates or not place)
    whose = f" of {first.name}" if is_named else ""
    whose += f" at {place}" if place else ""
    return whose if first.experiment.judge.smooth else f"{whose} on the model"


def _sentence(whose: str, findings: Sequence[tuple[str, Finding]]) -> str:
    def named(*kinds: Finding) -> list[str]:
        return [name for name, finding in findings if finding in kinds]

    if wrong := named("DISAGREES"):
        return (
            f"The simulator disagrees with the exact {listed(wrong)}{whose}. One of the two is at "
            "fault, so do not rely on this result."
        )
    agreed, rare = len(named("agrees")), named("too rare to check")
    count = f"{agreed or 'none'} of the {len(findings)} figures"
    if agreed == len(findings):
        count = f"all {agreed} figures" if agreed > 2 else f"the {listed(named('agrees'))}"
    clauses = [f"The simulator confirms {count}{whose}"]
    if rare:
        clauses.append(f"events are too rare to check the {listed(rare)}")
    if others := named("inconclusive", "not checkable"):
        clauses.append(f"it cannot tell on the {listed(others)}")
    return "; ".join(clauses) + "."
