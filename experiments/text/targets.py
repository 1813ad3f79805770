"""Read a target as people type it: `loss_ratio <= 12%`, `Mean wait ≤ 5 ms`."""

import re
from collections.abc import Iterable
from functools import partial

from experiments.text import units
from experiments.text.questions import ask
from experiments.text.separators import require_clear_point
from objectives.goal import Relation, Target
from solvers.base.errors import InputError, within
from solvers.base.registry import Registry, is_same_name
from solvers.model.metrics.base import AT_ONE_TIME, METRICS, Metric

# No search can tell < from <=, since a target is met to within 1e-9 of its bound.
RELATIONS: dict[str, Relation] = {
    **dict.fromkeys(("<=", "≤", "⩽", "≦", "<"), "<="),
    **dict.fromkeys((">=", "≥", "⩾", "≧", ">"), ">="),
    **dict.fromkeys(("==", "="), "=="),
}
PER_SECOND = ("pps", "/s", "packets/s", "pkt/s", "pkts/s")
RATE_PREFIXES = {"k": 10**3, "K": 10**3, "M": 10**6, "G": 10**9}
_SIGNS = re.compile(f"([{''.join(RELATIONS)}!]+)")


def find_metric(name: str, known: Registry[Metric] = METRICS, *, seconds: bool = False) -> Metric:
    """Return the metric called `name`. With `seconds`, a time in its name may have a unit."""
    match = AT_ONE_TIME.fullmatch(name := name.strip())
    if match and known.knows(name) and any(map(str.isdigit, match["time"])):
        try:
            number, unit = units.split_quantity(match["time"], "100")
            if not seconds:
                _refuse_seconds(unit)
            time = (units.parse_time if seconds else units.parse_amount)(match["time"])
        except InputError as error:
            raise InputError(f"the time of {name}: {error.reason}") from None
        name = f"{match['list']}({time if unit else number})"
    return known.find(name)


def parse_metric(name: str, known: Registry[Metric] = METRICS, *, seconds: bool = False) -> Metric:
    """Return the scalar metric called `name`, or refuse it and suggest those that it may mean."""
    metric = find_metric(name, known, seconds=seconds)
    if not metric.scalar:
        if known.knows(at_one_time := f"{metric.name}({'50 ms' if seconds else 100})"):
            raise InputError(f"{metric.name} is a list. For one number, write, say, {at_one_time}.")
        scalars = ", ".join(other.name for other in known.values() if other.scalar)
        raise InputError(f"{metric.name} is a list, not one number. Choose from {scalars}.")
    return metric


def split_names(text: str, separators: str) -> list[str]:
    """Split at the characters of this class of a regular expression, except inside brackets."""
    return re.split(rf"[{separators}](?![^()]*\))", text)


def parse_metric_names(
    texts: Iterable[str], known: Registry[Metric], *, seconds: bool = False
) -> tuple[str, ...]:
    """Return the metrics in texts such as "packet loss, mean_wait" or "loss_ratio mean_wait"."""
    names: list[str] = []
    for part in (part.strip() for text in texts for part in split_names(text, ",;")):
        words = [word for word in split_names(part, r"\s") if word]
        is_several = not known.knows(part) and (
            all(map(known.knows, words)) or any("_" in word for word in words)
        )
        names += words if is_several else [part]
    return tuple(dict.fromkeys(find_metric(name, known, seconds=seconds).name for name in names))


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
        metric = parse_metric(name, known, seconds=seconds)
        bound = _bound(written.strip(), metric, seconds)
        if metric.unit == "share":
            _require_clear_share(name, metric, RELATIONS[sign], written.strip())
    except InputError as error:
        raise InputError(f"in {text!r}: {error.reason}") from None
    return Target(metric=metric.name, relation=RELATIONS[sign], bound=bound)


def default_aim(texts: Iterable[str], *, under_tcp: bool = False) -> dict[str, str]:
    """Return what to minimize or maximize on a link that has only these targets.

    That is the loss, unless a target already bounds it: the least delay would otherwise come from
    dropping whatever cannot be sent at once. TCP pays for a short queue with an idle link instead.
    """
    targets = [within("target", partial(parse_target, seconds=True), text) for text in texts]
    if not under_tcp:
        return {"minimize": "mean_wait" if any(map(bounds_loss, targets)) else "loss_ratio"}
    limits_delay = any(METRICS[target.metric].kind not in ("loss", "other") for target in targets)
    keeps_busy = any(bounds_loss(t) and METRICS[t.metric].with_loss < 0 for t in targets)
    if keeps_busy or (any(map(bounds_loss, targets)) and not limits_delay):
        return {"minimize": "mean_wait"}
    return {"maximize": "utilization"}


def bounds_loss(target: Target) -> bool:
    """Whether the target limits the loss, or asks for so much to be served."""
    sign = METRICS[target.metric].with_loss
    return bool(sign) and target.relation != (">=" if sign > 0 else "<=")


def format_target(target: Target, known: Registry[Metric] = METRICS, *, seconds: bool) -> str:
    bound = units.format_value(target.bound, known[target.metric].unit, seconds=seconds)
    return f"{format_metric(known[target.metric], seconds=seconds)} {target.relation} {bound}"


def format_metric(metric: Metric, *, seconds: bool) -> str:
    """Return the metric's name, in which a time on a link has its unit."""
    if seconds and metric.at_time is not None:
        time = units.format_time(metric.at_time)
        if units.parse_time(time) == metric.at_time:
            return f"{metric.over_time}({time})"
    return metric.name


def _refuse_seconds(unit: str) -> None:
    if unit.lower() in units.SECONDS:
        raise InputError(
            f"only a [link] has times in seconds. Leave out {unit!r} and use the time unit of "
            "the queue's own rates and means, or describe the system as a [link]."
        )


def _require_clear_share(name: str, metric: Metric, relation: Relation, written: str) -> None:
    """Refuse a bound without a percent sign that may well be meant to have one."""
    number, unit = units.split_quantity(written, "0.01 or 1%")
    if unit:
        return
    is_one = number == 1 and not (metric.usually_high and relation != "<=")
    # A ratio is a fraction, but who writes "packet loss < 0.5" is used to percents.
    is_informal = metric.kind == "loss" and not is_same_name(name, metric.name)
    if is_one or (is_informal and number * 10 >= 1):
        typed, percent = f"{float(number):g}", f"{float(100 * number):g}"
        ask(
            f"{metric.name} is a share, so {typed} is {percent}%. Did you mean {typed}%? "
            f"Write {typed}% or {percent}%.",
            f"{percent}%",
        )


def _bound(written: str, metric: Metric, seconds: bool) -> float:
    number, unit = units.split_quantity(written, "0.01 or 1%")
    if number < 0 and metric.computation not in ("derived", "setting"):
        raise InputError(f"{metric.name} is never negative. Give a bound of 0 or more.")
    if metric.unit == "share":
        if (share := units.parse_number(written)) > 1:
            way_out = "Give a smaller bound." if unit else f"Did you mean {number}%?"
            raise InputError(f"{metric.name} is a share, from 0 to 1 or 0% to 100%. {way_out}")
        return share
    if metric.formula and metric.unit == "number" and unit.lower() in units.PERCENT_WORDS:
        return units.parse_number(written)  # Its author may not have said that it is a share.
    if metric.unit == "time" and seconds:
        # Times on a link are in seconds, but who writes a delay of 5 seldom means 5 s.
        if not unit and number >= 1 and metric.computation != "overflow_time":
            raise InputError(f'is that "{number} ms" or "{number} s"? Write the unit.')
        return units.parse_time(written)
    if metric.unit == "time":
        _refuse_seconds(unit)
    # A bound is always text and seldom whole, so only round figures are doubted.
    if metric.unit == "packets" and (not unit or units.is_packet_unit(unit)):
        return units.parse_level(written, [100 if unit else 1000])
    if metric.unit == "rate" and seconds:
        if unit[:1] in RATE_PREFIXES and unit[1:].strip().lower() in PER_SECOND:
            require_clear_point(written, [1000])
            return units.parse_amount(str(number * RATE_PREFIXES[unit[0]]))
        if not unit or unit.lower() in PER_SECOND:
            require_clear_point(written, [100 if unit in ("", "/s") else 1])
    if metric.unit == "slots":
        require_clear_point(written, [1000])
    allowed = {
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
