"""Any quantile of a delay as a metric: its one name, and the ways in which people type it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from solvers.base.errors import InputError
from solvers.base.registry import Registry, Spelling, is_same_name, is_slip, words_of
from solvers.model.metrics.base import Metric, MetricKind, Unit

# Percents. Further out, the error of the exact solvers' inversion would be as large as the tail.
LOWEST, HIGHEST = Decimal("0.0001"), Decimal("99.9999")
DELAY_WORDS = {
    "sojourn": ("sojourn", "sojourn time", "response time", "time in system"),
    "wait": (
        *("wait", "wait time", "waiting time", "queueing delay", "queuing delay", "queue delay"),
        *("queueing time", "queuing time", "queueing latency", "queuing latency"),
    ),
}
# Some count the packet's own service in these, and some do not.
UNCLEAR_WORDS = ("delay", "latency", "packet delay", "packet latency")
_RANK_WORDS = {"p", "%", "ile", "percentile", "st", "nd", "rd", "th"}


@dataclass(frozen=True, slots=True)
class Quantiles:
    """The quantiles of the `kinds` of delay that the metrics in `known` have."""

    known: Registry[Metric]
    kinds: Sequence[MetricKind]
    unit: Unit

    def add_pattern(self) -> None:
        forms = {
            f"{kind}_pX": f"Any percentile of the {kind}, as in {kind}_p90 or {kind}_p99.9"
            for kind in self.kinds
        }
        self.known.add_pattern(self._named, Spelling(forms, self._read))

    def listed(self, percent: int, **facts: Any) -> Metric:
        """Return a quantile of the sojourn that is given without being asked for."""
        words = ("tail delay", "tail latency") if percent > 50 else ()
        return self._metric("sojourn", Decimal(percent), suggested_for=words, **facts)

    def _metric(self, kind: MetricKind, percent: Decimal, **facts: Any) -> Metric:
        rank = _ordinal(_digits(percent))
        meaning = f"Median {kind}" if percent == 50 else f"{rank} percentile of the {kind}"
        facts |= {"quantile": float(percent / 100), "label": meaning.lower().replace("the ", "")}
        name = f"{kind}_p{_digits(percent)}"
        return Metric(name, self.unit, meaning, "delay_quantiles", kind=kind, **facts)

    def _named(self, name: str) -> Metric | None:
        match = re.fullmatch(r"([a-z]+)_p([0-9]+(?:\.[0-9]+)?)", name)
        kind = next((kind for kind in self.kinds if match and match[1] == kind), None)
        if not (match and kind and LOWEST <= (percent := Decimal(match[2])) <= HIGHEST):
            return None
        metric = self._metric(kind, percent, heading=f"p{match[2]}\n{kind}")
        return metric if metric.name == name else None

    def _read(self, text: str) -> str | None:
        # A Python argument can hold no point, so wait_p99_9 stands for wait_p99.9.
        pointed = re.sub(r"(?i)median", " p50 ", re.sub(r"(?<=\d)_(?=\d)", ".", text))
        words = [word for word in words_of(pointed) if word not in ("of", "the")]
        numbers = [word for word in words if word[0].isdecimal()]
        if len(numbers) != 1 or not _RANK_WORDS.intersection(words):
            return None
        quantity = " ".join(word for word in words if word not in (*_RANK_WORDS, *numbers))
        clear = [kind for kind in self.kinds if _fits(quantity, DELAY_WORDS[kind], is_same_name)]
        meant = clear or [k for k in self.kinds if _fits(quantity, DELAY_WORDS[k], is_slip)]
        others = [*UNCLEAR_WORDS, *(word for each in DELAY_WORDS.values() for word in each)]
        if not (
            meant := meant or [*self.kinds] * (not quantity or _fits(quantity, others, is_slip))
        ):
            return None
        digits = "0" if re.search(r"(?i)p-\d", text) else numbers[0]
        names = [f"{kind}_p{_checked(digits, meant[0])}" for kind in meant]
        if clear:
            return names[0]
        raise InputError(f"Did you mean {' or '.join(map(self.known.explained, names))}?")


def _fits(quantity: str, words: Sequence[str], is_like: Any) -> bool:
    return any(is_like(quantity, word) for word in words)


def _checked(digits: str, kind: str) -> str:
    """Return a percent as a name has it, or refuse one that is no percentile."""
    if LOWEST <= (percent := Decimal(digits)) <= HIGHEST:
        return _digits(percent)
    if re.fullmatch(r"9\d{2,5}", digits):  # As monitoring systems write it.
        meant = _digits(Decimal(f"{digits[:2]}.{digits[2:]}"))
        raise InputError(f"Did you mean '{kind}_p{meant}'?")
    raise InputError(
        f"A percentile lies from p{LOWEST} to p{HIGHEST}, as in {kind}_p50 or {kind}_p99.9."
    )


def _digits(percent: Decimal) -> str:
    return f"{Decimal(f'{float(percent):.12g}'):f}"


def _ordinal(digits: str) -> str:
    is_regular = "." in digits or digits[-2:-1] == "1"
    return digits + (
        "th" if is_regular else {"1": "st", "2": "nd", "3": "rd"}.get(digits[-1], "th")
    )
