"""Check a policy's exact figures against the simulator, which shares no mathematics with them."""

import math
import re
from dataclasses import dataclass, replace
from typing import Literal

from experiments.evaluate import simulate_policy
from experiments.report_content import (
    Cell,
    Section,
    Table,
    Tone,
    distinct,
    label,
    metric_cell,
    metric_heading,
    number,
)
from experiments.report_subjects import Subject
from experiments.report_tables import side_by_side_metrics
from experiments.results import Simulation
from experiments.terminal import CONFIDENCE_FACTOR
from experiments.wording import listed, metric_text
from solvers.errors import InputError, LimitError
from solvers.queue import Transient
from solvers.tables import build_policy

Finding = Literal["agrees", "DISAGREES", "too rare to check", "inconclusive", "not checkable"]
PACKETS, SECOND_LOOK = 200_000, 2_000_000
ERRORS = 4.0  # Standard errors. Chance alone passes this about once in 4,000 figures.
SLACK = 1e-3  # Relative: a simulated quantile comes from a histogram.
VAGUE = 0.5  # An interval that is this wide, beside the value, confirms nothing.
UNSEEN_MARGIN = 1000  # Rare events come in bursts, so even hundreds that were due may be missed.
THRIFT = 1000  # A report may spend this part of what the simulator allows on side events.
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


def check_against_simulator(subject: Subject) -> Check:
    experiment, title = subject.experiment, "Check against the simulator"
    names = [
        name
        for name in distinct([*experiment.goal_metrics, *side_by_side_metrics([subject.run])])
        if name in subject.metrics
    ]
    try:
        if not names:
            raise InputError("the run asked for no single-number metric.")
        simulation = _simulate(subject, names, PACKETS)
        findings = _findings(subject, simulation, names)
        if {"DISAGREES", "inconclusive"} & set(findings.values()):
            simulation = _simulate(subject, names, SECOND_LOOK)
            findings = _findings(subject, simulation, names)
    except InputError as error:
        sentence = f"Not checked against the simulator: {error.reason}"
        return Check(sentence, Section(title=title, lines=[sentence]))
    rows = []
    for name, finding in findings.items():
        half = CONFIDENCE_FACTOR * number(simulation.stderr.get(name))
        rows.append(
            (
                metric_heading(name),
                Cell(finding, tone=TONES.get(finding, "")),
                metric_cell(experiment, name, subject.metrics[name]),
                metric_cell(experiment, name, simulation.metrics.get(name), 5),
                Cell(f"± {metric_text(experiment, name, half, 2)}", half) if half >= 0 else "",
            )
        )
    caption = f"{simulation.packets:,} simulated packets, seed {simulation.seed}"
    headings = ("metric", "finding", "exact", "simulated", "95% interval")
    sentence = _sentence(subject, findings)
    notes = [
        f"A figure agrees when it lies within {ERRORS:g} standard errors and {SLACK:.1%} of the "
        "exact one. It is inconclusive when the run is too short for its error to be trusted or "
        "to be of use. An infinite or undefined value is not checkable.",
        *(text for text in simulation.warnings if any(_doubts(text, name) for name in names)),
    ]
    if (link := experiment.link) and (link.trace or link.device):
        notes.insert(0, "This checks the solver on its own model, without trace or device.")
    table = Table("simulator-check", caption, headings, rows)
    section = Section(title=title, lines=[sentence], tables=[table], notes=notes)
    return Check(sentence, section, "DISAGREES" in findings.values())


def _simulate(subject: Subject, names: list[str], packets: int) -> Simulation:
    from solvers.simulator_checks import require_affordable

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


def _doubts(warning: str, name: str) -> bool:
    return re.search(rf"\b({name}|every metric|every error)\b", warning) is not None


def _sentence(subject: Subject, findings: dict[str, Finding]) -> str:
    def named(*kinds: Finding) -> list[str]:
        return [label(name) for name, finding in findings.items() if finding in kinds]

    whose = f" of {subject.name}" if subject.name else ""
    if wrong := named("DISAGREES"):
        return (
            f"The simulator disagrees with the exact {listed(wrong)}{whose}. One of the two is at "
            "fault, so do not rely on this result."
        )
    agreed, rare = len(named("agrees")), named("too rare to check")
    count = f"{agreed or 'none'} of the {len(findings)} figures"
    if agreed == len(findings):
        count = f"all {agreed} figures" if agreed > 1 else f"the {named('agrees')[0]}"
    clauses = [f"The simulator confirms {count}{whose}"]
    if rare:
        clauses.append(f"events are too rare to check the {listed(rare)}")
    if others := named("inconclusive", "not checkable"):
        clauses.append(f"it cannot tell on the {listed(others)}")
    return "; ".join(clauses) + "."
