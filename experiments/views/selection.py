"""Choose the policies that a report looks at closely, so that its work stays bounded."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from experiments.results.cases import Subject
from experiments.results.types import Comparison, Outcome, PointResult, RunResult, TradeOff
from experiments.results.wording import distinct, settings_text
from experiments.views.content import spread

MOST_SUBJECTS = 8  # One for each colour.
BASELINE = "(baseline)"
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


def select(result: Outcome) -> Selection:
    if isinstance(result, RunResult):
        return _of_run(result)
    if isinstance(result, Comparison):
        return _among(result, result.candidates, first=result.best)
    if isinstance(result, TradeOff):
        middles = {name: front[len(front) // 2] for name, front in result.fronts.items()}
        chosen = _among(result, middles)
        return replace(chosen, note=f"This is the middle point of each front. {chosen.note}")
    if runs := [each for each in result.points if isinstance(each, RunResult) and not each.error]:
        shown = spread(runs, MOST_SUBJECTS)
        subjects = [_subject(_point_name(run, shown), i, run) for i, run in enumerate(shown)]
        note = f"These are {len(shown)} of the {len(result.points):,} points, evenly spaced."
        notes = [note] * (len(shown) < len(runs)) + [AS_GIVEN] * bool(result.experiment.scenarios)
        return Selection(subjects, " ".join(notes))
    solved = [point for point in result.points if any(not run.error for _, run in runs_of(point))]
    point = solved[(len(solved) - 1) // 2]
    chosen = select(point)
    return replace(chosen, note=f"This is one point of the sweep: {at_text(point)}. {chosen.note}")


def runs_of(point: PointResult) -> list[tuple[str, RunResult]]:
    """Return every run of a point under its candidate's name, the baseline last."""
    runs = [("", point)] if isinstance(point, RunResult) else []
    if isinstance(point, Comparison):
        runs = list(point.candidates.items())
    elif isinstance(point, TradeOff):
        runs = [(name, run) for name, front in point.fronts.items() for run in front]
    return runs + ([(BASELINE, point.baseline)] if point.baseline else [])


def swept_text(value: object) -> str:
    return value if isinstance(value, str) else settings_text(value)


def at_text(point: PointResult) -> str:
    return ", ".join(f"{key} = {swept_text(value)}" for key, value in point.at.items())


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


def _subject(name: str, style: int, run: RunResult) -> Subject:
    queue, targets = run.experiment.queue, run.experiment.goal.targets
    return Subject(
        name=name, style=style, run=run, queue=queue, metrics=run.metrics, targets=targets
    )


def _of_run(run: RunResult) -> Selection:
    baseline = run.baseline if run.baseline and not run.baseline.error else None
    if run.error and baseline:
        return Selection([_subject(BASELINE, 0, baseline)])
    if not run.scenarios:
        own = _subject("this policy" if baseline else "", 0, run)
        return Selection([own, _subject(BASELINE, 1, baseline)] if baseline else [own])
    scenarios = run.experiment.scenarios
    subjects = [
        replace(
            _subject(scenario.name, style, run),
            queue=scenario.queue,
            metrics=run.scenarios[scenario.name],
            targets=run.experiment.goal.targets + scenario.targets,
        )
        for style, scenario in enumerate(spread(scenarios, MOST_SUBJECTS))
    ]
    note = f"These are {len(subjects)} of the {len(scenarios):,} scenarios."
    return Selection(subjects, note if len(subjects) < len(scenarios) else "")


def _among(
    result: Comparison | TradeOff, candidates: dict[str, RunResult], first: str | None = None
) -> Selection:
    runs = [*candidates.items(), *([(BASELINE, result.baseline)] if result.baseline else [])]
    solved = [(style, name, run) for style, (name, run) in enumerate(runs) if not run.error]
    solved.sort(key=lambda entry: (entry[1] != first, not entry[2].feasible))
    subjects = [_subject(name, style, run) for style, name, run in solved[:MOST_SUBJECTS]]
    notes = []
    if len(runs) > MOST_SUBJECTS:
        subjects = [replace(subject, style=style) for style, subject in enumerate(subjects)]
        notes.append(f"These are {len(subjects)} of the {len(runs):,} policies.")
    if result.experiment.scenarios:
        notes.append(AS_GIVEN)
    return Selection(subjects, " ".join(notes))
