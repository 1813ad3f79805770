"""Choose the policies that a report looks at closely, so that its work stays bounded."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from experiments.results.cases import Case, case_of, scenario_cases
from experiments.results.types import (
    BASELINE,
    Comparison,
    PlacedRun,
    Result,
    RunResult,
    Sweep,
    TradeOff,
)
from experiments.results.wording import distinct, settings_text, spread

MOST_CASES = 8  # One for each colour.
AS_GIVEN = "Here the traffic is the queue's own and the targets the goal's, not the scenarios'."


@dataclass(frozen=True, slots=True)
class Selection:
    cases: Sequence[Case]  # All solved, and the winner first.
    note: str = ""  # Which they are, where they are not all.

    @property
    def in_order(self) -> list[Case]:
        return sorted(self.cases, key=lambda case: case.style)

    @property
    def policies(self) -> list[Case]:
        """One case for each policy, since scenarios share theirs."""
        first, *others = self.in_order
        is_shared = others and others[0].run is first.run
        return [replace(first, name="")] if is_shared else [first, *others]

    @property
    def winner(self) -> list[Case]:
        """The first policy, in each of its scenarios."""
        return [case for case in self.cases if case.run is self.cases[0].run]


def select(result: Result) -> Selection:
    if isinstance(result, Comparison | TradeOff):
        return _among(result)
    if not isinstance(result, Sweep):
        return _of_run(result.runs()[0].run)
    if runs := [each for each in result.points if isinstance(each, RunResult) and not each.error]:
        shown = spread(runs, MOST_CASES)
        cases = [case_of(_point_name(run, shown), i, run) for i, run in enumerate(shown)]
        notes = [AS_GIVEN] if result.experiment.scenarios else []
        if len(shown) < len(runs):
            notes.insert(
                0, f"These are {len(shown)} of the {len(result.points):,} points, evenly spaced."
            )
        return Selection(cases, " ".join(notes))
    solved = distinct(
        each.combination or 0 for each in result.runs(baselines=True) if not each.run.error
    )
    point = result.points[solved[(len(solved) - 1) // 2]]
    chosen = select(point)
    return replace(chosen, note=f"This is one point of the sweep: {at_text(point)}. {chosen.note}")


def swept_text(value: object) -> str:
    return value if isinstance(value, str) else settings_text(value)


def at_text(point: Result) -> str:
    return ", ".join(f"{key} = {swept_text(value)}" for key, value in point.at.items())


def place_text(placed: PlacedRun) -> str:
    """Name a run by its swept values, its candidate and its point on a front."""
    name = placed.candidate if placed.run.experiment.candidates or placed.is_baseline else ""
    point = "" if placed.point is None else f"point {placed.point}"
    return ", ".join(filter(None, (at_text(placed.run), name, point)))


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
    cases, scenarios = scenario_cases(run, MOST_CASES), run.scenarios
    note = f"These are {len(cases)} of the {len(scenarios):,} scenarios."
    return Selection(cases, note if len(cases) < len(scenarios) else "")


def _among(result: Comparison | TradeOff) -> Selection:
    runs, notes = result.runs(baselines=True), []
    if isinstance(result, TradeOff):
        middles = {name: len(front) // 2 for name, front in result.fronts.items()}
        runs = [each for each in runs if each.point == middles.get(each.candidate)]
        notes.append("This is the middle point of each front.")
    first = result.best if isinstance(result, Comparison) else None
    solved = [
        case_of(each.candidate, i, each.run) for i, each in enumerate(runs) if not each.run.error
    ]
    cases = sorted(solved, key=lambda each: (each.name != first, not each.run.feasible))
    if len(runs) > MOST_CASES:
        cases = [replace(each, style=i) for i, each in enumerate(cases[:MOST_CASES])]
        notes.append(f"These are {len(cases)} of the {len(runs):,} policies.")
    if result.experiment.scenarios:
        notes.append(AS_GIVEN)
    return Selection(cases, " ".join(notes))
