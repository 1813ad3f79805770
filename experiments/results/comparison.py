"""Rank tuned candidates, and say in one sentence how they stand."""

import math
from collections.abc import Mapping

from experiments.config.experiment import Experiment
from experiments.results.types import Comparison, RunResult
from experiments.results.wording import aim_text, listed, objective_text

# A search comes within 0.1% of the optimum, so a smaller difference says nothing of the policies.
TIE = 1e-3
SAME = 1e-6  # Within this, the order of the config decides which is named first.


def compare_runs(
    experiment: Experiment, candidates: dict[str, RunResult], baseline: RunResult | None = None
) -> Comparison:
    objectives = {
        name: run.objective
        for name, run in candidates.items()
        if run.feasible and run.objective is not None
    }
    ranking = sorted(objectives, key=objectives.__getitem__, reverse=experiment.goal.sign < 0)
    near = [
        name
        for tolerance in (SAME, TIE)
        for name, objective in objectives.items()
        if _is_close(experiment, objective, objectives[ranking[0]], tolerance)
    ]
    sign = experiment.goal.sign  # Simulated figures also tie within their errors.
    near += [
        n for n in ranking if not candidates[ranking[0]].is_clearly_better(candidates[n], sign)
    ]
    winners = tuple(dict.fromkeys(near))
    beaten = {name: objectives[name] for name in ranking if name not in winners}
    clauses = [
        _lead(experiment, candidates, winners, baseline),
        _runner_up(experiment, objectives[winners[0]], beaten) if beaten else "",
        *_failures(candidates, with_misses=any(run.feasible for run in candidates.values())),
    ]
    return Comparison(
        experiment=experiment,
        candidates=candidates,
        winners=winners,
        conclusion="; ".join(filter(None, clauses)) + ".",
        baseline=baseline,
    )


def _is_close(experiment: Experiment, first: float, second: float, tolerance: float) -> bool:
    # A margin is already relative, to the bound of its target.
    floor = 0.0 if experiment.goal.weights else tolerance
    return math.isclose(first, second, rel_tol=tolerance, abs_tol=floor)


def _lead(
    experiment: Experiment,
    candidates: Mapping[str, RunResult],
    winners: tuple[str, ...],
    baseline: RunResult | None,
) -> str:
    if not experiment.goal_names:
        return "There is no goal, so the candidates are not ranked"
    if not any(run.feasible for run in candidates.values()):
        if all(run.verdict == "proved_impossible" for run in candidates.values()):
            return "No candidate can meet the targets, and that is proved for each"
        return "No candidate was found that meets the targets"
    if not winners:
        return "The objective is undefined for every candidate that meets the targets"
    verb = "tie for" if len(winners) > 1 else "has"
    best = objective_text(experiment, candidates[winners[0]].objective)
    lead = f"{listed(winners)} {verb} {aim_text(experiment.goal)}, {best}"
    if baseline is None or baseline.error:
        return lead
    return f"{lead}, against {objective_text(experiment, baseline.objective)} for the baseline"


def _runner_up(experiment: Experiment, best: float, beaten: Mapping[str, float]) -> str:
    value = next(iter(beaten.values()))
    names = [name for name, other in beaten.items() if _is_close(experiment, other, value, TIE)]
    clause = f"next {'are' if len(names) > 1 else 'is'} {listed(names)}"
    clause += f" at {objective_text(experiment, value)}"
    if not experiment.goal.weights or min(best, value) <= 0 or math.isinf(best + value):
        return clause
    if (ratio := value / best) >= 3:
        return f"{clause}, {ratio:.3g} times as much"
    return f"{clause}, {100 * abs(ratio - 1):.3g}% {'more' if ratio > 1 else 'less'}"


def _failures(candidates: Mapping[str, RunResult], *, with_misses: bool) -> list[str]:
    missed = [name for name, run in candidates.items() if not run.feasible and not run.error]
    unsolved = [name for name, run in candidates.items() if run.error]
    clauses = [f"{listed(unsolved)} could not be solved"] if unsolved else []
    if missed and with_misses:
        clauses.insert(0, f"{listed(missed)} {'miss' if len(missed) > 1 else 'misses'} a target")
    return clauses
