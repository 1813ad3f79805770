"""What can be proved about a problem before any policy is tried."""

import math
from dataclasses import dataclass, field

from objectives.goal import INEQUALITY_TOLERANCE, Scenario, Target
from optimizer.problem.problem import Problem, QueueProblem, is_always_on
from optimizer.space.ranges import CAPACITY, QUEUE, Range, is_fixed, searched_parts
from solvers.base.arrays import FloatArray
from solvers.bounds.duality import Bound, Limit, Terms, least_cost, possible_values
from solvers.bounds.programs import dropping_program, renovation_program
from solvers.model.build import number_at
from solvers.model.families.base import default_family, family_of, limit_of
from solvers.model.metrics.settings import is_setting, setting_path


@dataclass(frozen=True, slots=True)
class Proof:
    least_cost: float = -math.inf  # No policy that meets the targets costs less.
    covers: str = ""  # The policies of which a linear program speaks.
    optima: list[FloatArray] = field(default_factory=list)  # Its d or keep, for each scenario.
    impossible: list[str] = field(default_factory=list)  # Why no policy meets the targets.


def prove(problem: Problem) -> Proof:
    """Bound each scenario by itself: a policy that serves them all can do no better."""
    if not isinstance(problem, QueueProblem):
        targets = problem.goal.targets
        return Proof(impossible=_contradictions(targets, "") + _out_of_range(problem, targets, ""))
    if QUEUE in problem.template and is_fixed(problem.template[QUEUE]):
        problem = problem.on_queue(problem.template[QUEUE])
    # What holds on one queue says nothing of the others. Conservation holds at every capacity.
    varied = {path for path, _ in searched_parts(problem.template) if path[0] == QUEUE}
    impossible, optima, covers, least = [], [], "", 0.0
    total = sum(scenario.weight for scenario in problem.scenarios)
    for scenario in problem.scenarios:
        place = in_scenario(problem, scenario.name)
        targets = problem.goal.targets + scenario.targets
        reasons = _contradictions(targets, place) + _out_of_range(problem, targets, place)
        if varied <= {CAPACITY}:
            reasons += _against_conservation(scenario, targets, place)
        kind, bound = ("", Bound(-math.inf)) if varied else _bound(problem, scenario)
        covers = covers or kind
        if bound.least == math.inf and not reasons:
            reasons = [f"A linear program proves that no {kind} meets the targets{place}."]
        impossible += reasons
        if bound.entries is not None:
            optima.append(bound.entries)
        if scenario.weight:
            least += scenario.weight / total * bound.least
    return Proof(-math.inf if impossible else least, covers, optima, impossible)


def in_scenario(problem: Problem, name: str) -> str:
    """Return the words that place a target in its scenario, where there is more than one."""
    return f" in scenario {name!r}" if len(problem.weights) > 1 else ""


def _bound(problem: QueueProblem, scenario: Scenario) -> tuple[str, Bound]:
    template, goal = problem.template, problem.goal
    program, kind = None, ""
    if is_always_on(template) and any(searched_parts(template)):
        dropping = template.get("dropping", {})
        if "renovation" not in template:
            if dropping.get("decided", "at_arrival") == "at_arrival":
                program, kind = dropping_program(scenario.queue), "dropping table"
        elif family_of(template) is default_family() and limit_of(template) is None:
            program, kind = renovation_program(scenario.queue), "renovation rule, adaptive or not,"
    if program is None:
        return "", Bound(-math.inf)
    rules: list[tuple[Terms, Target]] = [
        ([(target.metric, 1.0)], target) for target in goal.targets + scenario.targets
    ]
    if goal.cap and len(problem.scenarios) == 1:
        rules.append((goal.cap.weights, goal.cap.target))
    cost = [(metric, goal.sign * weight) for metric, weight in goal.weights if weight]
    bound = least_cost(program, cost, [Limit(terms, *rule.interval) for terms, rule in rules])
    if bound.entries is not None and rules:
        # The bound has to allow for the targets' tolerance. The policy should not need it.
        strict = least_cost(program, cost, [Limit(terms, *_inside(rule)) for terms, rule in rules])
        if strict.entries is not None:
            bound = Bound(bound.least, strict.entries)
    return kind, bound


def _inside(target: Target) -> tuple[float, float]:
    least, greatest = target.interval
    room = 0.0 if target.relation == "==" else INEQUALITY_TOLERANCE * abs(target.bound)
    return (
        least if math.isinf(least) else target.bound + room,
        greatest if math.isinf(greatest) else target.bound - room,
    )


def _contradictions(targets: tuple[Target, ...], place: str) -> list[str]:
    return [
        f"The targets {first} and {second} contradict each other{place}."
        for first in targets
        for second in targets
        if first.metric == second.metric and first.interval[1] < second.interval[0]
    ]


def _out_of_range(problem: Problem, targets: tuple[Target, ...], place: str) -> list[str]:
    """Return the targets on settings that no value of the config can meet."""
    reasons, ranges = [], dict(searched_parts(problem.template))
    for target in (each for each in targets if is_setting(each.metric)):
        if isinstance(bounds := ranges.get(path := setting_path(target.metric)), Range):
            low, high, given = bounds.low, bounds.high, f"from {bounds.low:g} to {bounds.high:g}"
        elif (value := number_at(problem.template, path)) is not None:
            low, high, given = value, value, f"{value:g}"
        else:
            continue
        if target.interval[1] < low or target.interval[0] > high:
            reasons.append(f"Nothing meets {target}{place}: the config has it {given}.")
    return reasons


def _against_conservation(scenario: Scenario, targets: tuple[Target, ...], place: str) -> list[str]:
    reasons = []
    for target in (each for each in targets if not is_setting(each.metric)):
        least, greatest = possible_values(scenario.queue, target.metric)
        if target.interval[1] < least:
            limit = f"below {least:.6g}"
            if target.metric == "loss_ratio" and least > 0:
                limit = f"below 1 − 1/load = {least:.6g}"
        elif target.interval[0] > greatest:
            limit = f"above {greatest:.6g}"
        else:
            continue
        reasons.append(
            f"No policy meets {target}{place}: at a load of {scenario.queue.load:.6g}, "
            f"{target.metric} is never {limit}."
        )
    return reasons
