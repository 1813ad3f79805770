"""The goal of a result, and the verdict on it."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

from experiments.config.experiment import Experiment
from experiments.results.types import Comparison, Outcome, Result, RunResult, Sweep, TradeOff
from experiments.results.wording import (
    aim_text,
    distinct,
    listed,
    objective_name,
    objective_text,
    target_text,
)
from experiments.text.targets import bounds_loss
from experiments.text.units import format_count
from experiments.views.content import Cell, Conclusion, Tone
from experiments.views.selection import MOST_CASES, place_text
from experiments.views.tables import goal_cell

MOST_HEAVY = 3  # Runs whose heavy loss is told one by one.
VERDICTS = {
    "met": "Every target is met.",
    "proved_impossible": "It is proved that the targets cannot be met. The nearest is shown.",
    "not_found": "No policy that meets the targets was found. The nearest is shown.",
}


def verdict(result: Outcome) -> Conclusion:
    is_judged = bool(result.experiment.goal_names or result.experiment.matched)
    tone: Tone = ("good" if is_judged else "") if result.feasible else "bad"
    if tone == "good" and any(caveat.tone == "bad" for caveat in verdict_caveats(result)):
        tone = "strong"
    if isinstance(result, RunResult):
        finding, status = _run_finding(result), _status(result)
        return Conclusion(finding=finding, status=status, tone=tone, lines=result.explanation)
    if isinstance(result, TradeOff):
        found = [each.candidate for each in result.runs() if each.run.feasible]
        fronts = format_count(len({*found}), "Pareto front")
        finding = f"{format_count(len(found), 'tuned point')} on {fronts}."
        finding = finding if found else "No policy that meets the targets was found."
        return Conclusion(finding=finding, tone=tone, lines=list(_front_ends(result)))
    finding = result.conclusion if isinstance(result, Comparison) else _sweep_headline(result)
    return Conclusion(finding=finding, tone=tone)


def verdict_caveats(result: Outcome) -> Iterator[Cell]:
    """Yield what stands beside the verdict. The tone is bad where it may overturn that."""
    experiment = result.experiment
    undermining = [finding for finding in experiment.findings if finding.undermines]
    yield from (Cell(finding.text, tone="bad") for finding in undermining[:MOST_CASES])
    if isinstance(result, RunResult) and result.current_is_better:
        yield Cell(result.current_is_better, tone="bad")
    # Of a comparison, only the winners are recommended.
    heavy = [each for each in result.runs() if each.run.heavy_loss and each.best is not False]
    for each in sorted(heavy, key=lambda each: _is_loss_bounded(each.run))[:MOST_HEAVY]:
        text = ": ".join(filter(None, [place_text(each), each.run.heavy_loss]))
        yield Cell(text, tone="" if _is_loss_bounded(each.run) else "bad")
    if heavy[MOST_HEAVY:]:
        yield Cell(f"{len(heavy) - MOST_HEAVY:,} more lose far more than the untuned buffer too.")
    winners = [each.run.link for each in result.runs() if each.best is not False]
    yield from (
        Cell(e.byte_loss_warning) for e in winners[:MOST_HEAVY] if e and e.byte_loss_warning
    )
    links = [point.link for point in experiment.points or [experiment] if point.link]
    yield from map(Cell, distinct(text for link in links for text in link.caveats))


def _is_loss_bounded(run: RunResult) -> bool:
    return any(map(bounds_loss, run.experiment.goal.targets))


def goal_lines(result: Result) -> list[str]:
    lines = distinct(_goal_line(each.run.experiment) for each in result.runs())
    return ["The goal or a target varies with the point."] if lines[1:] else [*filter(None, lines)]


def _goal_line(experiment: Experiment) -> str:
    line = f"Goal: {' against '.join(map(aim_text, experiment.goals))}"
    if experiment.scenarios and experiment.goal.weights:
        line += f", in the weighted mean over {format_count(len(experiment.scenarios), 'scenario')}"
    targets = [target_text(experiment, target) for target in experiment.goal.targets]
    if any(scenario.targets for scenario in experiment.scenarios):
        targets.append("each scenario's targets")
    line += f", with {listed(targets)}" if targets else ""
    return line if experiment.goal_names else ""


def _run_finding(run: RunResult) -> str:
    experiment = run.experiment
    if not experiment.goal_names:
        return "A fixed policy, with no goal to judge it by."
    value = f"The {objective_name(experiment.goal)} is {_judged_objective(run)}"
    if run.baseline and not run.baseline.error:
        value += f"; the baseline has {_judged_objective(run.baseline)}"
    return f"{value}. {run.link.against_default if run.link else ''}".strip()


def _judged_objective(run: RunResult) -> str:
    """Under a device, `objective` may be the model's, while the targets go by the device's."""
    goal = run.experiment.goal
    is_on_device = run.link and run.link.device and goal.weights and run.objective is not None
    return objective_text(run.experiment, run.goal_value(goal) if is_on_device else run.objective)


def _status(run: RunResult) -> str:
    if not run.feasible and run.evaluations <= 1:
        return "This policy misses a target."
    if run.stderr and run.feasible and run.checks:
        if any("in doubt" in line for line in run.explanation):
            return "Every target is met in the simulation, but that is in doubt."
        return "Every target is met, with a margin for the simulation's error."
    if run.replay and run.feasible and run.checks:
        if any(finding.undermines for finding in run.experiment.findings):
            return "Every target is met on the replay, but this trace may mislead."
        return "Every target is met on the replay of the trace."
    return VERDICTS[run.verdict] if run.checks else ""


def _front_ends(result: TradeOff) -> Iterator[str]:
    experiment = result.experiment
    for name, front in islice(result.fronts.items(), MOST_CASES):
        if front[0].feasible:
            ends = (
                " with ".join(goal_cell(run, goal).text for goal in experiment.goals)
                for run in (front[0], front[-1])
            )
            whose = f" of {name}" if experiment.candidates else ""
            yield f"The front{whose} runs from {' to '.join(ends)}."


def _sweep_headline(sweep: Sweep) -> str:
    points, total = sweep.points, format_count(len(sweep.points), "point")
    reached = sum(point.feasible for point in points)
    share = f"{reached:,} of {total}"
    if not any(each.run.checks for each in sweep.runs()):
        headline = f"{share} could be solved." if reached < len(points) else f"Solved at {total}."
    else:
        headline = f"The targets are met at {share}."
    wins = Counter(each.candidate for each in sweep.runs() if each.best)
    if not wins:
        return headline
    most = max(wins.values())
    leaders = [name for name, count in wins.items() if count == most]
    verb = "win or tie" if leaders[1:] else "wins or ties"
    return f"{headline} {listed(leaders)} {verb} most often: at {most:,}."
