"""Read a target as people type it: `loss_ratio <= 12%`, `Mean wait ≤ 5 ms`."""

import re
from collections.abc import Iterable
from functools import partial

from experiments.text import units
from objectives.goal import Relation, Target
from solvers.base.errors import InputError, within
from solvers.base.registry import Registry
from solvers.model.metrics.base import METRICS, Metric

# No search can tell < from <=, since a target is met to within 1e-9 of its bound.
RELATIONS: dict[str, Relation] = {
    **dict.fromkeys(("<=", "≤", "⩽", "≦", "<"), "<="),
    **dict.fromkeys((">=", "≥", "⩾", "≧", ">"), ">="),
    **dict.fromkeys(("==", "="), "=="),
}
PER_SECOND = ("pps", "/s", "packets/s", "pkt/s", "pkts/s")
QUEUEING = ("queue", "wait", "sojourn", "jitter")  # Kinds of metric.
_SIGNS = re.compile(f"([{''.join(RELATIONS)}!]+)")


def parse_metric(name: str, known: Registry[Metric] = METRICS) -> Metric:
    """Return the scalar metric called `name`, in any letter case, or suggest the nearest."""
    metric = known.find(re.sub(r"[\s-]+", "_", name.strip().lower()))
    if not metric.scalar:
        scalars = ", ".join(other.name for other in known.values() if other.scalar)
        raise InputError(f"{metric.name} is a list, not one number. Choose from {scalars}.")
    return metric


def parse_target(text: str, known: Registry[Metric] = METRICS, *, seconds: bool) -> Target:
    """Return the target that `text` states. `seconds` says that times have units, as on a link."""
    parts = _SIGNS.split(text)
    if len(parts) != 3 or parts[1] not in RELATIONS:
        raise InputError(
            f"{text!r} is not a target. Write one metric, then <=, >= or ==, then a number, "
            'as in "loss_ratio <= 1%". Give each target on its own.'
        )
    name, sign, written = parts
    try:
        metric = parse_metric(name, known)
        bound = _bound(written.strip(), metric, seconds)
    except InputError as error:
        raise InputError(f"in {text!r}: {error.reason}") from None
    return Target(metric=metric.name, relation=RELATIONS[sign], bound=bound)


def default_objective(texts: Iterable[str]) -> str:
    """Return what to minimise on a link that has only these targets.

    That is the delay, unless every target already limits the queue: the least delay would then
    come from dropping whatever cannot be sent at once.
    """
    targets = [within("target", partial(parse_target, seconds=True), text) for text in texts]
    limits_queue = (t.relation == "<=" and METRICS[t.metric].kind in QUEUEING for t in targets)
    return "loss_ratio" if all(limits_queue) else "mean_wait"


def format_target(target: Target, known: Registry[Metric] = METRICS, *, seconds: bool) -> str:
    bound = units.format_value(target.bound, known[target.metric].unit, seconds=seconds)
    return f"{target.metric} {target.relation} {bound}"


def _bound(written: str, metric: Metric, seconds: bool) -> float:
    number, unit = units.split_quantity(written, "0.01 or 1%")
    if number < 0:
        raise InputError(f"{metric.name} is never negative. Give a bound of 0 or more.")
    if metric.unit == "share":
        if (share := units.parse_number(written)) > 1:
            way_out = "Give a smaller bound." if unit else f"Did you mean {number}%?"
            raise InputError(f"{metric.name} is a share, from 0 to 1 or 0% to 100%. {way_out}")
        return share
    if metric.unit == "time" and seconds:
        # Times on a link are in seconds, but who writes a delay of 5 seldom means 5 s.
        if not unit and number >= 1 and metric.computation != "overflow_time":
            raise InputError(f'is that "{number} ms" or "{number} s"? Write the unit.')
        return units.parse_time(written)
    if metric.unit == "time" and unit.lower() in units.SECONDS:
        raise InputError(
            f"only a [link] has times in seconds. Leave out {unit!r} and use the time unit of "
            "the queue's own rates and means, or describe the system as a [link]."
        )
    allowed = {
        "packets": units.PACKET_WORDS,
        "slots": ("slot", "slots"),
        "rate": PER_SECOND if seconds else (),
    }
    if unit and unit.lower() not in allowed.get(metric.unit, ()):
        way_out = (
            " For a share of the link's rate, use utilization." if metric.unit == "rate" else ""
        )
        raise InputError(
            f"{metric.name} ({metric.meaning.lower()}) is not measured in {unit!r}. "
            f"Give a plain number.{way_out}"
        )
    return units.parse_number(str(number))
