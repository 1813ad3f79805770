"""Charts of single policies: what they are, the laws that they give, and how they were found."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from experiments.results.cases import Case
from experiments.results.wording import as_number, spread, unit_name, value_text
from experiments.views.charts.axes import goal_axis, is_wide, metric_axis, value_axis
from experiments.views.content import Axis, Chart, Guide, Series
from experiments.views.selection import MOST_CASES
from optimizer.problem.result import Improvement
from solvers.base.arrays import FloatArray, repeat_last, sum_from_end
from solvers.model.build import build_policy
from solvers.model.metrics.base import Unit
from solvers.model.policy import AdaptiveRenovation, Policy, Renovation

Curve = tuple[Sequence[float], Sequence[float]]
UNSEEN_TAIL = 1e-5  # A law is drawn until this much of it is left.
MARGIN = 3  # Levels that are drawn after a policy's last change.


def policy_of(case: Case) -> Policy:
    assert case.queue is not None
    return build_policy(case.run.policy).in_buffer(case.queue.capacity)


def policy_charts(cases: Sequence[Case]) -> Iterator[Chart]:
    policies = [(each, policy_of(each)) for each in cases if each.queue]
    levels = MARGIN + max((policy.dropping.constant_from for _, policy in policies), default=0)
    drops, draws, keeps = [], [], []
    for case, policy in policies:
        capacity = case.queue and case.queue.capacity
        drop = policy.dropping.table(min(levels, capacity or levels))
        if drop.any():
            drops.append(_series(case, (range(drop.size), drop.tolist())))
        if isinstance(policy.renovation, Renovation):
            used = {j: share for j, share in enumerate(policy.renovation.q) if share}
            draws.append(_series(case, (list(used), list(used.values()))))
        elif isinstance(policy.renovation, AdaptiveRenovation):
            keep = np.array(policy.renovation.keep)
            waiting = np.arange(min(capacity or keep.size + MARGIN, 100 * keep.size))
            kept = np.minimum(repeat_last(keep, waiting.size), waiting)
            keeps.append(_series(case, (waiting.tolist(), kept.tolist())))
    if drops:
        x = Axis("Number found by an arrival, n (packets)", whole=True)
        y = Axis("Chance of a drop, d[n] (%)", 100, from_zero=True)
        yield Chart(name="policy-dropping", title="Dropping function", x=x, y=y, series=drops)
    if draws:
        yield Chart(
            name="policy-renovation",
            title="Renovation after each service",
            x=Axis("Number to remove, j (packets)", whole=True),
            y=Axis("Chance, q[j] (%)", 100, from_zero=True),
            series=draws,
            joined="stems",
            note="Entries that are 0 are not drawn.",
        )
    if keeps:
        x = Axis("Number waiting after a service, i (packets)", whole=True)
        y = Axis("Number kept, keep[i] (packets)", from_zero=True)
        yield Chart(name="policy-keep", title="Adaptive renovation", x=x, y=y, series=keeps)


def law_charts(cases: Sequence[Case]) -> Iterator[Chart]:
    """Chart the distributions: the replay's where there is one, and else the exact ones."""
    experiment = cases[0].experiment
    count = unit_name(experiment, "packets")
    for metric, name, title, across, up, first in (
        ("distribution", "queue-length", "Queue length", "Number in the system", "time", 0),
        ("loss_run_distribution", "loss-runs", "Runs of losses", "Length of the run", "runs", 1),
        ("sojourn_distribution", "sojourn", "Sojourn", "Sojourn", "admitted demands", 0),
    ):
        laws = [(each, (each.run.replay or each.metrics).get(metric)) for each in cases]
        series = [_series(each, _law(law, first)) for each, law in laws if isinstance(law, list)]
        if series:
            x = Axis(f"{across} ({'slots' if name == 'sojourn' else count})", whole=True)
            # The body of a queue's law matters most, and the tail of the others.
            y = Axis(f"Share of {up} (%)", 100, from_zero=True)
            if metric != "distribution" and is_wide(_values(series)):
                y = Axis(f"Share of {up} (fraction)", log=True, floor=UNSEEN_TAIL / 10)
            title += " on the replay" if cases[0].run.replay else ""
            yield Chart(name=name, title=title, x=x, y=y, series=series)
    if series := _curves(cases, "admission_by_volume", lambda s: s.metrics.get("demand_volumes")):
        x, y = Axis("Volume (volume units)"), Axis("Chance of admission (%)", 100, from_zero=True)
        yield Chart(name="admission", title="Admission by volume", x=x, y=y, series=series)


def transient_charts(cases: Sequence[Case]) -> Iterator[Chart]:
    experiment = cases[0].experiment
    starts = "mean_time_to_overflow_from"
    if experiment.transient or starts in (experiment.metrics or ()):
        series = _curves(cases, starts, lambda s: range(len(_list(s, starts))))
        if np.isfinite(values := _values(series)).any():
            x = Axis("Number present at the start (packets)", whole=True)
            y = metric_axis(experiment, "mean_time_to_overflow", values)
            yield Chart(name="time-to-overflow", title="Time to overflow", x=x, y=y, series=series)
    over_time: tuple[tuple[str, str, str, str, Unit], ...] = (
        ("distribution_at", "mean", "Queue length over time", "mean number present", "packets"),
        ("no_overflow_by", "no-overflow", "No overflow yet", "chance", "share"),
        ("busy_period_exceeds", "busy-period", "A busy period still lasts", "chance", "share"),
    )
    for metric, name, title, up, unit in over_time:
        if series := _curves(cases, metric, lambda case: case.times):
            times = [time for each in series for time in each.x]
            x = value_axis(experiment, "time", "time", times, all(times) and is_wide(times, 100))
            # An inversion is good to an absolute error, so a finer axis would show its noise.
            y = value_axis(experiment, up, unit, (), log=False)
            y = replace(y, from_zero=True, reach=100 if unit == "share" else 1e-3)
            yield Chart(name=f"transient-{name}", title=title, x=x, y=y, series=series)
    if len(cases) == 1 and (laws := _list(cases[0], "distribution_at")):
        moments = spread(sorted(zip(cases[0].times, laws, strict=True)), MOST_CASES - 2)
        yield Chart(
            name="transient-law",
            title="Queue length at each time",
            x=Axis("Number in the system (packets)", whole=True),
            y=Axis("Chance (%)", 100, from_zero=True),
            series=[
                Series(f"t = {value_text(experiment, 'time', time)}", style, *_law(law, 0))
                for style, (time, law) in enumerate(moments)
            ],
        )


def search_charts(cases: Sequence[Case]) -> Iterator[Chart]:
    series = []
    for case in cases:
        if steps := _progress(case):
            curve = (
                [step.evaluations for step in steps],
                [as_number(step.objective) for step in steps],
            )
            missed = [not step.feasible for step in steps]
            series.append(replace(_series(case, curve), missed=missed))
    if not np.isfinite(values := _values(series)).any():
        return
    experiment, bound = cases[0].experiment, cases[0].run.bound
    goals = {(each.experiment.goal.weights, each.experiment.goal.maximize) for each in cases}
    if len(goals) == 1:
        counts = [count for each in series for count in each.x]
        yield Chart(
            name="search",
            title="Progress of the search",
            x=Axis(
                "Evaluations (policies tried)",
                log=is_wide(counts, 100),
                whole=True,
                from_zero=True,
            ),
            y=goal_axis(experiment, experiment.goal, values),
            series=series,
            guides=[] if cases[1:] or bound is None else [Guide("proved bound", "y", bound)],
            joined="steps",
            note="The best policy known so far. Meeting the targets comes before the objective.",
        )


def _progress(case: Case) -> list[Improvement]:
    """Return the improvements, and the end of each stage unless some ran on a model only."""
    run = case.run
    steps = [
        *run.history,
        *(replace(last, evaluations=run.evaluations) for last in run.history[-1:]),
    ]
    if not run.link:
        spent = accumulate(stage.evaluations for stage in run.stages)
        for count, stage in zip(spent, run.stages, strict=True):
            steps.append(Improvement(count, stage.objective, stage.feasible))
    return sorted(steps, key=lambda step: step.evaluations)


def _series(case: Case, curve: Curve) -> Series:
    return Series(case.name, case.style, *curve)


def _values(series: Sequence[Series]) -> FloatArray:
    return np.concatenate([[], *(each.y for each in series)])


def _list(case: Case, metric: str) -> list[Any]:
    return value if isinstance(value := case.metrics.get(metric), list) else []


def _law(law: list[Any], first: int) -> Curve:
    """Return a law up to its last visible entry, and without a long empty stretch before."""
    shares = np.array(law)
    below, above = np.cumsum(shares), sum_from_end(shares)
    end = min(int((above >= UNSEEN_TAIL).sum()) + 1, shares.size)
    start = int((below < UNSEEN_TAIL).sum())
    start = start if 100 < start < end else 0
    return range(first + start, first + end), shares[start:end].tolist()


def _curves(cases: Sequence[Case], metric: str, places: Callable[[Case], Any]) -> list[Series]:
    """Return a series for each case that has the list `metric`. A law counts by its mean."""
    series = []
    for case in cases:
        entries = _list(case, metric)
        if entries and (x := places(case)):
            y = [
                float(np.arange(len(e)) @ e) if isinstance(e, list) else as_number(e)
                for e in entries
            ]
            across, up = zip(*sorted(zip(x, y, strict=True)), strict=True)
            series.append(_series(case, (across, up)))
    return series
