"""Check a policy's exact figures against the simulator, which shares no mathematics with them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from experiments.analysis.evaluate import simulate_policy
from experiments.results.cases import Subject
from experiments.results.types import Simulation
from experiments.results.wording import CONFIDENCE_FACTOR, distinct, listed, metric_text
from experiments.views.content import (
    Cell,
    Row,
    Section,
    Tone,
    label,
    metric_cell,
    metric_heading,
    number,
)
from experiments.views.selection import short_at_text
from experiments.views.tables import filled_table, side_by_side_metrics
from solvers.base.errors import InputError, LimitError
from solvers.model.build import build_policy
from solvers.model.queue import Transient

Finding = Literal["agrees", "DISAGREES", "too rare to check", "inconclusive", "not checkable"]
PACKETS, SECOND_LOOK = 200_000, 2_000_000
ERRORS = 4.0  # Standard errors. Chance alone passes this about once in 4,000 figures.
SLACK = 1e-3  # Relative: a simulated quantile comes from a histogram.
VAGUE = 0.5  # An interval that is this wide, beside the value, confirms nothing.
UNSEEN_MARGIN = 1000  # Rare events come in bursts, so even hundreds that were due may be missed.
THRIFT = 1000  # A report may spend this part of what the simulator allows on side events.
RULE = (
    f"A figure agrees when it lies within {ERRORS:g} standard errors and {SLACK:.1%} of the exact "
    "one. It is inconclusive when the run is too short for its error to be trusted or to be of "
    "use. An infinite or undefined value is not checkable."
)
TONES: dict[Finding, Tone] = {"agrees": "good", "DISAGREES": "bad"}


@dataclass(frozen=True, slots=True)
class Check:
    sentence: str
    section: Section
    disagrees: bool = False


def judge(exact: float, estimate: float, error: float, *, doubted: bool, slack: float) -> Finding:
    """Say what an estimate shows. NaN is undefined, and `doubted` an error that may be too low."""
    if not math.isfinite(exact):
        return "DISAGREES" if math.isnan(exact) and math.isfinite(estimate) else "not checkable"
    if math.isnan(estimate):
        return "too rare to check"
    if estimate == 0 < exact:  # The error of a zero is a bound on what may have gone unseen.
        return "DISAGREES" if exact > UNSEEN_MARGIN * error else "too rare to check"
    if math.isnan(error):
        return "inconclusive"
    if abs(estimate - exact) > ERRORS * error + slack * abs(exact):
        return "inconclusive" if doubted else "DISAGREES"
    if exact and CONFIDENCE_FACTOR * error > VAGUE * abs(exact):
        return "inconclusive"
    return "agrees"


def check_against_simulator(subjects: Sequence[Subject]) -> Check:
    """Check one policy. There is a subject for each of its scenarios."""
    first, title = subjects[0], "Check against the simulator"
    wanted = distinct([*first.experiment.goal_metrics, *side_by_side_metrics([first.run])])
    names = [name for name in wanted if all(name in each.metrics for each in subjects)]
    try:
        if not names:
            raise InputError("the run asked for no single-number metric.")
        trials = [_trial(subject, names) for subject in subjects]
    except InputError as error:
        sentence = f"Not checked against the simulator: {error.reason}"
        return Check(sentence, Section(title=title, lines=[sentence]))
    rows: list[Row] = []
    findings: list[tuple[str, Finding]] = []
    for subject, (simulation, own) in zip(subjects, trials, strict=True):
        scenario = subject.name if subjects[1:] else ""
        for name, finding in own.items():
            findings.append((f"{label(name)} in {scenario}" if scenario else label(name), finding))
            rows.append([scenario, *_cells(subject, simulation, name, finding)])
    warnings = distinct(text for simulation, _ in trials for text in simulation.warnings)
    notes = [RULE, *(text for text in warnings if any(_doubts(text, name) for name in names))]
    if _is_modelled(first):
        notes.insert(0, "This checks the solver on its own model, without trace or device.")
    caption = f"Exact and simulated figures, with seed {first.experiment.search.seed}"
    headings = ("scenario", "metric", "finding", "exact", "simulated", "95% interval", "packets")
    tables = filled_table("simulator-check", caption, headings, rows)
    sentence = _sentence(_whose(subjects), findings)
    section = Section(title=title, lines=[sentence], tables=tables, notes=notes)
    return Check(sentence, section, any(finding == "DISAGREES" for _, finding in findings))


def _trial(subject: Subject, names: list[str]) -> tuple[Simulation, dict[str, Finding]]:
    """Simulate briefly, and at length where that leaves a doubt."""
    for packets in (PACKETS, SECOND_LOOK):
        simulation = _simulate(subject, names, packets)
        findings = _findings(subject, simulation, names)
        if not {"DISAGREES", "inconclusive"} & set(findings.values()):
            break
    return simulation, findings


def _cells(subject: Subject, simulation: Simulation, name: str, finding: Finding) -> Row:
    experiment, half = subject.experiment, CONFIDENCE_FACTOR * number(simulation.stderr.get(name))
    return [
        metric_heading(name),
        Cell(finding, tone=TONES.get(finding, "")),
        metric_cell(experiment, name, subject.metrics[name]),
        metric_cell(experiment, name, simulation.metrics.get(name), 5),
        Cell(f"± {metric_text(experiment, name, half, 2)}", half) if half >= 0 else "",
        Cell(f"{simulation.packets:,}", simulation.packets),
    ]


def _simulate(subject: Subject, names: list[str], packets: int) -> Simulation:
    from solvers.simulation.checks import require_affordable

    experiment, start = subject.experiment, None
    if "mean_time_to_overflow" in names:
        start = replace(experiment.transient or Transient(), times=None)
    try:
        if subject.queue:
            require_affordable(subject.queue, build_policy(subject.run.policy), THRIFT * PACKETS)
    except LimitError:
        raise LimitError(
            "its vacations, repairs or phase changes are too many to simulate for a report. "
            "`aqmopt simulate` takes the time."
        ) from None
    plain = replace(
        experiment, queue=subject.queue, link=None, scenarios=(), metrics=None, transient=start
    )
    return simulate_policy(plain, subject.run.policy, packets)


def _findings(subject: Subject, simulation: Simulation, names: list[str]) -> dict[str, Finding]:
    grid_error = subject.metrics.get("grid_error")
    return {
        name: judge(
            number(subject.metrics[name]),
            number(simulation.metrics.get(name)),
            number(simulation.stderr.get(name)),
            doubted=any(_doubts(warning, name) for warning in simulation.warnings),
            slack=SLACK + (grid_error if isinstance(grid_error, float) else 0.0),
        )
        for name in names
    }


def _is_modelled(subject: Subject) -> bool:
    """Whether the figures that count come from a trace or a device, and not from the solver."""
    return subject.run.judged_metrics is not subject.run.metrics


def _doubts(warning: str, name: str) -> bool:
    return re.search(rf"\b({name}|every metric|every error)\b", warning) is not None


def _whose(subjects: Sequence[Subject]) -> str:
    first = subjects[0]
    place = short_at_text(first.run.at)
    # In a sweep without candidates, the name is the place.
    is_named = first.name and not subjects[1:] and (first.experiment.candidates or not place)
    whose = f" of {first.name}" if is_named else ""
    return whose + f" at {place}" * bool(place) + " on the model" * _is_modelled(first)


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
