"""A policy as one device's configuration, with the figures of the rounded settings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from experiments.devices.translate import CannotRunError
from experiments.links.tune_correct import stretched
from experiments.links.tune_judge import Bench, Judge
from experiments.links.tune_search import Tuner
from experiments.text.units import format_share, format_value
from objectives.goal import Goal, Target
from optimizer.problem.problem import SearchSettings
from solvers.model.build import build_policy
from solvers.model.metrics.base import Metrics
from solvers.model.policy import Policy

# Rounding may break a target that was met exactly. These factors on the thresholds are then tried.
STRETCHES = tuple(
    factor**sign
    for factor in (1.01, 1.02, 1.04, 1.07, 1.1, 1.15, 1.2, 1.3, 1.5, 2)
    for sign in (1, -1)
)


def device_document(
    bench: Bench, policy: Policy, seed: int, names: Sequence[str]
) -> dict[str, Any]:
    """Return the configuration of the bench's device, and how it does."""
    device, setting = bench.device, bench.setting(policy)
    assert device is not None
    assert setting is not None
    source = "replay" if bench.trace else "exact" if bench.exact_twin(policy) else "simulation"
    return {
        "name": device.name,
        "settings": setting.values,
        "config": "\n".join(setting.lines),
        "metrics": bench.summary(policy, seed, names),
        "metrics_from": source,
        "approximations": list(setting.approximations),
        "unverified": list(device.unverified),
    }


def keeping_targets(
    bench: Bench, table: dict[str, Any], targets: tuple[Target, ...], seed: int
) -> tuple[dict[str, Any], float]:
    """Return the least stretched policy that still meets the targets once rounded, and the factor.

    If there is none, return the policy as it is.
    """
    judge = Judge(bench, Goal(targets=targets), seed)
    for factor in (1.0, *STRETCHES) if targets else ():
        policy = table if factor == 1 else stretched(table, factor, bench.port.buffer + 1)
        metrics = judge.first_opinion(policy).metrics
        if metrics and judge.meets_targets(metrics):
            return policy, factor
    return table, 1.0


def refusal(
    error: CannotRunError, bench: Bench, policy: Policy | None, seed: int
) -> CannotRunError:
    """Return the error with the way out: for a fixed policy, the nearest that the device runs."""
    if policy is None:
        way_out = (
            'The nearest that it can run are dropping of kind "tail_drop" and "red". '
            "Search those, or leave out [policy] to try both."
        )
        return CannotRunError(f"{error.reason} {way_out}", "policy")
    names = ["loss_ratio", "mean_wait"]
    wanted = replace(bench, device=None).figures(policy, seed, names)
    target = Target(metric="loss_ratio", relation="<=", bound=_number(wanted["loss_ratio"]))
    goal = Goal(weights=(("mean_wait", 1.0),), targets=(target,))
    nearest = Tuner(Judge(bench, goal, seed), SearchSettings(seed=seed), None).scan_limits([])
    limit = nearest.policy["dropping"]["limit"]
    setting = bench.setting(plain := build_policy(nearest.policy))
    assert setting is not None
    source = "" if bench.trace or bench.exact_twin(plain) else " in a simulation"

    def summary(figures: Metrics) -> str:
        wait = format_value(_number(figures["mean_wait"]), "time", seconds=bench.port.in_seconds)
        return f"loses {format_share(_number(figures['loss_ratio']))} with a mean wait of {wait}"

    return CannotRunError(
        f"{error.reason} This policy {summary(wanted)}. The nearest that it can run is tail drop "
        f"with limit = {limit}, which {summary(nearest.metrics)}{source}:\n"
        + "\n".join(setting.lines),
        "policy",
    )


def _number(value: object) -> float:
    return value if isinstance(value, float) else 0.0
