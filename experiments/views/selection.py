"""Choose the policies that a report looks at closely, so that its work stays bounded."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from experiments.results.cases import Subject, case_of, scenario_cases
from experiments.results.types import (
    BASELINE,
    Comparison,
    PlacedRun,
    Result,
    RunResult,
    Sweep,
    TradeOff,
)
from experiments.results.wording import distinct, settings_text
from experiments.views.content import spread

MOST_SUBJECTS = 8  # One for each colour.
AS_GIVEN = "Here the traffic is the queue's own and the targets the goal's, not the scenarios'."


@dataclass(frozen=True, slots=True)
class Selection:
    subjects: Sequence[Subject]  # All solved, and the winner first.
    note: str = ""  # Which they are, where they are not all.

    @property
    def in_order(self) -> list[Subject]:
        return sorted(self.subjects, key=lambda subject: subject.style)

    @property
    def policies(self) -> list[Subject]:
        """One subject for each policy, since scenarios share theirs."""
        first, *others = self.in_order
        is_shared = others and others[0].run is first.run
        return [replace(first, name="")] if is_shared else [first, *others]

    @property
    def winner(self) -> list[Subject]:
        """The first policy, in each of its scenarios."""
        return [subject for subject in self.subjects if subject.run is self.subjects[0].run]


def select(result: Result) -> Selection:
    if isinstance(result, Comparison):
        return _among(result, result.candidates, first=result.best)
    if isinstance(result, TradeOff):
        middles = {name: front[len(front) // 2] for name, front in result.fronts.items()}
        chosen = _among(result, middles)
        return replace(chosen, note=f"This is the middle point of each front. {chosen.note}")
    if not isinstance(result, Sweep):
        return _of_run(result.runs()[0].run)
    if runs := [each for each in result.points if isinstance(each, RunResult) and not each.error]:
        shown = spread(runs, MOST_SUBJECTS)
        subjects = [case_of(_point_name(run, shown), i, run) for i, run in enumerate(shown)]
        note = f"These are {len(shown)} of the {len(result.points):,} points, evenly spaced."
        notes = [note] * (len(shown) < len(runs)) + [AS_GIVEN] * bool(result.experiment.scenarios)
        return Selection(subjects, " ".join(notes))
    solved = [
        point
        for point in result.points
        if any(not each.run.error for each in point.runs(baselines=True))
    ]
    point = solved[(len(solved) - 1) // 2]
    chosen = select(point)
    return replace(chosen, note=f"This is one point of the sweep: {at_text(point)}. {chosen.note}")


def swept_text(value: object) -> str:
    return value if isinstance(value, str) else settings_text(value)


def at_text(point: Result) -> str:
    return ", ".join(f"{key} = {swept_text(value)}" for key, value in point.at.items())


def place_text(placed: PlacedRun) -> str:
    """Name a run by its swept values, its candidate and its point on a front."""
    is_named = placed.run.experiment.candidates or placed.is_baseline
    point = "" if placed.point is None else f"point {placed.point}"
    return ", ".join(
        filter(None, (at_text(placed.run), placed.candidate if is_named else "", point))
    )


def short_at_text(at: dict[str, object]) -> str:
    """Name swept values for a legend or a title: by the end of each key, where that is clear."""
    ends = [key.rpartition(".")[2] for key in at]
    return ", ".join(
        swept_text(value)
        if isinstance(value, dict)
        else f"{end if ends.count(end) == 1 else key} = {swept_text(value)}"
        for end, (key, value) in zip(ends, at.items(), strict=True)
    )


def _point_name(run: RunResult, runs: Sequence[RunResult]) -> str:
    varied = [key for key in run.at if len(distinct(swept_text(r.at[key]) for r in runs)) > 1]
    return short_at_text({key: run.at[key] for key in varied or run.at})


def _of_run(run: RunResult) -> Selection:
    baseline = run.baseline if run.baseline and not run.baseline.error else None
    if run.error and baseline:
        return Selection([case_of(BASELINE, 0, baseline)])
    if not run.scenarios:
        own = case_of("this policy" if baseline else "", 0, run)
        return Selection([own, case_of(BASELINE, 1, baseline)] if baseline else [own])
    scenarios = scenario_cases(run)
    subjects = [replace(each, style=i) for i, each in enumerate(spread(scenarios, MOST_SUBJECTS))]
    note = f"These are {len(subjects)} of the {len(scenarios):,} scenarios."
    return Selection(subjects, note if len(subjects) < len(scenarios) else "")


def _among(
    result: Comparison | TradeOff, candidates: dict[str, RunResult], first: str | None = None
) -> Selection:
    runs = [*candidates.items(), *([(BASELINE, result.baseline)] if result.baseline else [])]
    solved = [(style, name, run) for style, (name, run) in enumerate(runs) if not run.error]
    solved.sort(key=lambda entry: (entry[1] != first, not entry[2].feasible))
    subjects = [case_of(name, style, run) for style, name, run in solved[:MOST_SUBJECTS]]
    notes = []
    if len(runs) > MOST_SUBJECTS:
        subjects = [replace(subject, style=style) for style, subject in enumerate(subjects)]
        notes.append(f"These are {len(subjects)} of the {len(runs):,} policies.")
    if result.experiment.scenarios:
        notes.append(AS_GIVEN)
    return Selection(subjects, " ".join(notes))
