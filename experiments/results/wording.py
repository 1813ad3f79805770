"""Numbers, goals and lists of names as they read in a sentence or a table."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any, TypeVar

from experiments.config.experiment import Experiment
from experiments.text.documents import dotted, inline
from experiments.text.targets import format_metric
from experiments.text.units import format_count, format_percent, format_time, format_value
from objectives.goal import Goal, Target
from optimizer.space.ranges import Range, searched_parts
from solvers.model.disciplines.base import DISCIPLINES
from solvers.model.families.base import FAMILIES
from solvers.model.metrics.base import Unit
from solvers.model.metrics.settings import is_setting

if TYPE_CHECKING:
    from experiments.links.link import Link

Item = TypeVar("Item")
DIGITS = 6
ALL_DIGITS = 17  # With these, any number reads back as it is.
UNITS = {
    "share": "fraction",
    "packets": "packets",
    "time": "time units",
    "rate": "per time unit",
    "power": "power units",
    "volume": "volume units",
    "slots": "slots",
}
SLOTTED_UNITS = UNITS | {"packets": "demands", "rate": "per slot"}
LINK_UNITS = UNITS | {"time": "s", "rate": "per second"}
CONFIDENCE_FACTOR = 1.96  # Standard errors in half of a 95% interval.
LONGEST_LIST = 12  # A policy's list with more entries is shortened; policy.toml has all.


def value_text(
    experiment: Experiment, unit: Unit, value: float | None, digits: int = DIGITS
) -> str:
    """Show a link's figures in engineers' units, and an exact model's to more digits."""
    if experiment.link or value is None or math.isinf(value):
        return format_value(value, unit, seconds=experiment.link is not None)
    if unit == "share" and (value == 0 or abs(value) >= 1e-4):
        return format_percent(value, digits)
    return f"{value:.{digits}g}"


def metric_text(experiment: Experiment, metric: str, value: object, digits: int = DIGITS) -> str:
    number = value if isinstance(value, float | int) else None
    if number is not None and is_setting(metric) and _may_jump(metric):
        return settings_text(number)
    return value_text(experiment, experiment.known_metrics[metric].unit, number, digits)


def target_text(experiment: Experiment, target: Target) -> str:
    name = format_metric(experiment.known_metrics[target.metric], seconds=bool(experiment.link))
    return f"{name} {bound_text(experiment, target)}"


def bound_text(experiment: Experiment, target: Target) -> str:
    return f"{target.relation} {metric_text(experiment, target.metric, target.bound)}"


def sole_metric(goal: Goal) -> str | None:
    """Return the metric that is the whole objective, if there is one."""
    return goal.weights[0][0] if len(goal.weights) == 1 and goal.weights[0][1] == 1 else None


def objective_name(goal: Goal) -> str:
    if not goal.weights:
        return "margin on the targets"
    terms = (name if weight == 1 else f"{weight:g} × {name}" for name, weight in goal.weights)
    return " + ".join(terms).replace("+ -", "- ")


def objective_text(experiment: Experiment, value: float | None) -> str:
    if metric := sole_metric(experiment.goal):
        return metric_text(experiment, metric, value)
    return value_text(experiment, "number" if experiment.goal.weights else "share", value)


def aim_text(goal: Goal) -> str:
    return f"the {'greatest' if goal.sign < 0 else 'least'} {objective_name(goal)}"


def left_out_lines(left_out: Mapping[str, str]) -> list[str]:
    """Return a line for each reason why metrics are missing."""
    names: dict[str, list[str]] = {}
    for name, reason in left_out.items():
        names.setdefault(reason, []).append(name)
    return [f"Left out {listed(group)}: {reason}" for reason, group in names.items()]


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def settings_text(value: object, *, braces: bool = False) -> str:
    """Return a part of a policy on one line, as a config spells it, with long lists cut short.

    No number is rounded onto or past a whole one at which the metrics may jump.
    """
    if isinstance(value, Mapping) and value:
        # The others get as many digits, since a narrow ramp rests on the gap between its ends.
        digits = _digits_for([value[key] for key in value if _may_jump(key)])
        text = ", ".join(f"{key} = {_entry_text(value[key], digits)}" for key in value)
        return f"{{ {text} }}" if braces else text
    if isinstance(value, float):  # Without its key, it may be any parameter.
        return inline(value, _digits_for([value]))
    if not isinstance(value, list) or len(value) <= LONGEST_LIST:
        return inline(value, DIGITS)
    parts = []
    for entry, same in groupby(inline(entry, DIGITS) for entry in value):
        count = len(list(same))
        parts += [f"{entry} ({count} times)"] if count > 2 else [entry] * count
    if len(parts) > 4 * LONGEST_LIST:
        parts[LONGEST_LIST:] = [f"… {len(value):,} entries in all"]
    return f"[{', '.join(parts)}]"


def _entry_text(value: object, digits: int) -> str:
    return inline(value, digits) if isinstance(value, float) else settings_text(value, braces=True)


def _may_jump(key: str) -> bool:
    """Whether a parameter of this name jumps at whole values, or is a plugin's and so may."""
    declared = (each.parameters().get(key.rpartition(".")[2]) for each in FAMILIES.values())
    return any(each and (each.jumps or each.kind == "real") for each in declared)


def _digits_for(values: Sequence[object]) -> int:
    """Return the fewest digits that keep each number between the same two whole ones."""
    numbers = [each for each in values if isinstance(each, float) and math.isfinite(each)]

    def keeps(number: float, digits: int) -> bool:
        shown = float(inline(number, digits))
        return (math.floor(shown), math.ceil(shown)) == (math.floor(number), math.ceil(number))

    return next(d for d in range(DIGITS, ALL_DIGITS + 1) if all(keeps(n, d) for n in numbers))


def part_text(part: str, table: Mapping[str, Any]) -> str:
    """Return a part of a policy on one line. A discipline's times get their units."""
    if part != "discipline":
        return settings_text(table)
    declared = DISCIPLINES[table["kind"]].parameters()
    times = {key for key in table if key in declared and declared[key].kind == "time"}
    return settings_text({key: format_time(v) if key in times else v for key, v in table.items()})


def traffic_text(link: "Link") -> str:
    """Say what a link carries, to follow "A link of 10 Mbit/s,"."""
    if (tcp := link.tcp) is None:
        return f"loaded to {link.queue.load:.1%}"
    flows = format_count(tcp.flows, f"{tcp.algorithm} flow")
    times = " to ".join(distinct(map(format_time, tcp.round_trips[[0, -1]].tolist())))
    other = "a repeated trace" if link.trace else "one Poisson flow"
    beside = f", beside {other} of load {link.queue.load:.1%}" if tcp.beside_traffic else ""
    return f"carrying {flows}{' with ECN' if tcp.ecn else ''} at a round trip of {times}{beside}"


def searched_queue_text(experiment: Experiment) -> str:
    """Say what a queue with ranges is, before any run has chosen their values."""
    ranges = searched_parts(experiment.queue_ranges)
    spans = [f"{dotted(p)} from {r.low:g} to {r.high:g}" for p, r in ranges if isinstance(r, Range)]
    return f"One server, with its {listed(spans)}" if spans else ""


def distinct(items: Iterable[Item]) -> list[Item]:
    return list(dict.fromkeys(items))


def unit_name(experiment: Experiment, unit: Unit) -> str:
    names = LINK_UNITS if experiment.link else UNITS if experiment.queue else SLOTTED_UNITS
    return names.get(unit, "")


def as_number(value: object) -> float:
    """Return a metric's value, or NaN where it is missing or undefined."""
    return float(value) if isinstance(value, float | int) else math.nan


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """Return at most so many of the items, evenly spaced from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[step * (len(items) - 1) // (most - 1)] for step in range(most)]


def is_numeric(value: object) -> bool:
    return isinstance(value, float | int) and not isinstance(value, bool)
