"""Read and show numbers as engineers type them: `0.1%`, `5 ms`, `100M`, `1GbE`, `256KiB`.

A reader returns the value in seconds, bits per second or bytes, or raises an InputError.
Where a text has two likely meanings, the error asks which one was meant.
"""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Literal, NamedTuple

from experiments.text.separators import ROUND_LEVELS, plain_digits, require_clear_point, typed_text
from solvers.base.errors import InputError
from solvers.model.metrics.base import Unit

LONGEST_TEXT = 100
NEARLY_ALL = 0.999  # Above this share, what counts is its distance from 1.
LONGEST_IP_PACKET = 2**16  # Bytes.
SECONDS = {
    name: Decimal(seconds)
    for seconds, names in (
        ("1e-9", "ns nsec nanosecond nanoseconds"),
        ("1e-6", "us µs μs usec µsec μsec microsecond microseconds"),
        ("1e-3", "ms msec msecs millisecond milliseconds"),
        ("1", "s sec secs second seconds"),
        ("60", "min mins minute minutes"),
        ("3600", "h hr hour hours"),
        ("86400", "day days"),
    )
    for name in names.split()
}
PACKET_WORDS = ("p", "pkt", "pkts", "packet", "packets", "places")
PERCENT_WORDS = ("%", "percent")

_QUANTITY = re.compile(
    r"(?P<sign>[+-]?)(?P<digits>[0-9.,](?:[0-9.,_]|[ '’](?=[0-9]))*)"
    r"(?P<exponent>[eE][+-]?[0-9]{1,3})?"
    r" ?(?P<unit>[^0-9.,+_-]*)"
)
_GROUPED_PACKETS = re.compile(rf"[1-9][0-9]{{0,2}},[0-9]{{3}} ?({'|'.join(PACKET_WORDS)})?")
_PREFIX = r"(?P<prefix>[kmgt]i?|kilo|mega|giga|tera|) ?"
_DATA = r"(?P<data>bits?|bytes?|octets?|b|)"
_SIZE_UNIT = re.compile(_PREFIX + _DATA, re.IGNORECASE | re.ASCII)
_RATE_UNIT = re.compile(
    _PREFIX + _DATA + r"(?P<per>ps| ?/ ?s(?:ec|econd)?| per second|)", re.IGNORECASE | re.ASCII
)
_PACKET_UNIT = re.compile(
    rf"{_PREFIX}(?P<word>{'|'.join(PACKET_WORDS)}|)", re.IGNORECASE | re.ASCII
)
# "1.544 Mbit/s" and "2.500 Gbit/s" are usual decimals, but "2.500 Mbit/s" may well be 2.5 Gbit/s.
_DOUBTED_STEP = {"": 1, "k": 1, "m": 100, "g": 1000, "t": 1000}


class Buffer(NamedTuple):
    """The size of a buffer, in the unit in which it was given."""

    amount: float
    unit: Literal["packets", "bytes", "seconds"]


def split_quantity(value: object, example: str) -> tuple[Decimal, str]:
    """Return the number and the unit of `value`. Decimals keep `0.1%` equal to `0.001`."""
    if isinstance(value, int) and value.bit_length() > 1023:
        raise InputError(f"is too large. Write a number such as {example}.")
    if isinstance(value, Real) and not isinstance(value, bool):
        if not math.isfinite(value):
            raise InputError(f"must be a finite number, got {value}. Write, say, {example}.")
        return Decimal(repr(float(value))), ""
    text = " ".join(value.replace("−", "-").split()) if isinstance(value, str) else ""
    match = _QUANTITY.fullmatch(text) if len(text) <= LONGEST_TEXT else None
    if match is None or (digits := plain_digits(match["digits"], text)) is None:
        raise InputError(f"cannot read {_shown(value)} as a number. Write, say, {example}.")
    return Decimal(match["sign"] + digits + (match["exponent"] or "")), match["unit"]


def parse_number(value: object) -> float:
    """Return a plain number or a percentage: `12`, `"1e-3"`, `"0.1%"`."""
    number, unit = split_quantity(value, '0.001, "1e-3" or "0.1%"')
    if unit.lower() not in ("", *PERCENT_WORDS):
        raise InputError(
            f'takes a number or a percentage, got {value!r}. Write, say, 0.001 or "0.1%".'
        )
    return _finite(number / 100 if unit else number, value)


def parse_amount(value: object) -> float:
    """Return a number that is no share of anything, such as a mean, a rate or a power."""
    number, unit = split_quantity(value, '0.5 or "1e-3"')
    if unit.lower() in PERCENT_WORDS:
        raise InputError(
            f"is not a share or a probability, so it takes no percentage, got {value!r}. "
            "Write the amount itself, as a plain number."
        )
    if unit:
        raise InputError(f"takes a number without a unit, got {value!r}. Leave out {unit!r}.")
    return _finite(number, value)


def parse_count(value: object, *, of_packets: bool) -> float:
    """Return a count: `"1e6"`, `"10k"`, `"1M packets"`. The caller checks that it is whole."""
    number, unit = split_quantity(value, '200 or "10k"')
    match = _PACKET_UNIT.fullmatch(unit)
    if match is None or (match["word"] and not of_packets):
        raise _not_a_count(value, unit, "counts packets" if of_packets else "is a whole number")
    require_clear_point(typed_text(value), [_doubted_step(match["prefix"])])
    return _finite(number * _multiplier(match["prefix"]), value)


def parse_level(value: object, doubted_steps: Sequence[int] = ROUND_LEVELS) -> float:
    """Return a number of packets that need not be whole: `12.5`, `"2k packets"`."""
    number, unit = split_quantity(value, '12.5 or "2k packets"')
    match = _PACKET_UNIT.fullmatch(unit)
    if match is None or (match["prefix"] and not match["word"]):  # To tc, "30k" is bytes.
        raise _not_a_count(value, unit, "counts packets")
    require_clear_point(value, doubted_steps)
    return _finite(number * _multiplier(match["prefix"]), value)


def is_packet_unit(unit: str) -> bool:
    """Whether `unit` names packets, with or without a prefix such as k."""
    match = _PACKET_UNIT.fullmatch(unit)
    return bool(match and match["word"])


def parse_time(value: object) -> float:
    """Return seconds. A number without a unit is in seconds."""
    number, unit = split_quantity(value, '"5 ms"')
    if unit.lower() == "m":
        raise InputError(f'is {value!r} "{number} ms" or "{number} min"? Write one of those.')
    if unit and unit.lower() not in SECONDS:
        raise InputError(f"{value!r} is not a time. Use ns, us, ms, s, min or h.")
    return _finite(number * SECONDS[unit.lower() or "s"], value)


def parse_bit_rate(value: object) -> float:
    """Return bits per second. `100M`, `100 Mbps` and `100mbit` are bits; `100 MB/s` is bytes."""
    number, unit = split_quantity(value, '"100 Mbit/s"')
    if not unit:
        likely = "bit/s" if number > 10**5 else "Mbit/s"
        raise InputError(
            f"{value!r} has no unit. Is it bit/s, kbit/s or Mbit/s? "
            f'Write, say, "{number.normalize():f} {likely}".'
        )
    ethernet = {"gbe": "G", "ge": "G", "gige": "G", "gig": "G", "mbe": "M", "tbe": "T"}
    match = _RATE_UNIT.fullmatch(ethernet.get(unit.lower(), unit))
    if match is None or (match["per"] and not match["data"]):
        raise InputError(
            f'{value!r} is not a bit rate. Write, say, "100 Mbit/s", "100M" or "1GbE".'
        )
    # A capital B means bytes, but in "MBps" or "MBPS" it is as often a slip for bits.
    if match["data"] == "B" and not match["per"].strip().startswith("/"):
        prefix = match["prefix"]
        raise InputError(
            f"is {value!r} in bits or in bytes? "
            f'Write "{number} {prefix}bit/s" for bits, or "{number} {prefix}B/s" for bytes.'
        )
    require_clear_point(value, [_doubted_step(match["prefix"])])
    bits = 8 if _means_bytes(match["data"]) else 1
    return _positive(number * _multiplier(match["prefix"]) * bits, value)


def parse_size(value: object) -> float:
    """Return bytes. `kB` is 1,000 and `KiB` is 1,024; a number without a unit is in bytes."""
    number, unit = split_quantity(value, '"1500 B"')
    if (match := _SIZE_UNIT.fullmatch(unit)) is None:
        raise InputError(f'{value!r} is not a size. Write, say, "1500 B", "256 kB" or "256 KiB".')
    prefix, data = match["prefix"], match["data"]
    if data == "b" or (prefix and not data):
        raise InputError(
            f"is {value!r} in bytes or in bits? "
            f'Write "{number} {prefix}B" for bytes, or "{number} {prefix}bit" for bits.'
        )
    if not prefix and number * 1000 <= LONGEST_IP_PACKET:  # "340.333 B" can only be a mean size.
        require_clear_point(typed_text(value), [1])
    in_bits = bool(data) and not _means_bytes(data)
    return _positive(number * _multiplier(prefix) / (8 if in_bits else 1), value)


def parse_buffer(value: object) -> Buffer:
    """Return a buffer given as waiting places (`200`), bytes (`"256 kB"`) or time (`"20 ms"`)."""
    examples = '200 (packets), "256 kB" or "20 ms"'
    # Packets come whole, so a comma in their count can only mark thousands.
    if isinstance(value, str) and (count := _GROUPED_PACKETS.fullmatch(value.strip())):
        value = count[0].replace(",", "")
    number, unit = split_quantity(value, examples)
    if not unit or is_packet_unit(unit):
        number = Decimal(parse_count(value, of_packets=True))
        if number < 0 or number != number.to_integral_value():
            raise InputError(
                f"counts whole packets, 0 or more, got {value!r}. Write, say, {examples}."
            )
        return Buffer(_finite(number, value), "packets")
    if unit.lower() in SECONDS:
        return Buffer(_positive(number * SECONDS[unit.lower()], value), "seconds")
    if (match := _SIZE_UNIT.fullmatch(unit)) is None or not match["data"]:
        raise InputError(f"is {value!r} in packets, bytes or time? Write, say, {examples}.")
    size = parse_size(value)
    require_clear_point(value, [_doubted_step(match["prefix"])])
    return Buffer(size, "bytes")


def format_number(value: float) -> str:
    """Show four significant digits, or all the whole ones of a number up to 1e15."""
    return f"{value:,.0f}" if 9999.5 <= abs(value) < 1e15 else f"{value:.4g}"


def format_count(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def format_percent(share: float, digits: int) -> str:
    """Show so many digits, or else enough for three of the share's distance below 1."""
    if not NEARLY_ALL < share < 1:
        return f"{100 * share:.{digits}g}%"
    exact = Decimal(repr(float(share)))
    places = max(digits, 2 - (1 - exact).adjusted())
    return f"{(100 * round(exact, places)).normalize():f}%"


def format_share(share: float) -> str:
    if NEARLY_ALL < share < 1:
        return format_percent(share, 4)
    return f"{format_number(100 * share)}%" if share == 0 or abs(share) >= 1e-6 else f"{share:.3g}"


def format_time(seconds: float) -> str:
    if seconds == 0:
        return "0 s"
    return _scaled(seconds, ((1e-9, "ns"), (1e-6, "µs"), (1e-3, "ms"), (1, "s")))


def format_bit_rate(rate: float) -> str:
    steps = ((1, "bit/s"), (1e3, "kbit/s"), (1e6, "Mbit/s"), (1e9, "Gbit/s"), (1e12, "Tbit/s"))
    return _scaled(rate, steps)


def format_size(size: float) -> str:
    return _scaled(size, ((1, "B"), (1e3, "kB"), (1e6, "MB"), (1e9, "GB")), stay_below=10)


def format_value(value: float | None, unit: Unit, *, seconds: bool) -> str:
    """Show a scalar metric of the given unit. `seconds` says that times are in seconds."""
    if value is None:
        return "undefined"
    if math.isinf(value):
        return "infinite"
    if unit == "share":
        return format_share(value)
    if seconds and unit == "time":
        return format_time(value)
    return format_number(value) + ("/s" if seconds and unit == "rate" else "")


def _doubted_step(prefix: str) -> int:
    return _DOUBTED_STEP[prefix[:1].lower()]


def _not_a_count(value: object, unit: str, rule: str) -> InputError:
    if unit.lower() in PERCENT_WORDS:
        return InputError(
            f"{rule}, so it takes no percentage, got {value!r}. Write the number itself: "
            "20% of a buffer of 50 is 10."
        )
    return InputError(f"{rule}, got {value!r}. Write a plain number, such as 200.")


def _means_bytes(data: str) -> bool:
    return data == "B" or data.lower().startswith(("byte", "octet"))


def _multiplier(prefix: str) -> int:
    power = "kmgt".index(prefix[0].lower()) + 1 if prefix else 0
    return int((1024 if len(prefix) == 2 else 1000) ** power)


def _finite(number: Decimal, value: object) -> float:
    if math.isinf(result := float(number)):
        raise InputError(f"{value!r} is too large. The most is 1e308.")
    return result


def _positive(number: Decimal, value: object) -> float:
    if (result := _finite(number, value)) <= 0:
        raise InputError(f"must be above 0, got {value!r}.")
    return result


def _shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= LONGEST_TEXT else text[:LONGEST_TEXT] + "…"


def _scaled(value: float, steps: tuple[tuple[float, str], ...], stay_below: float = 1) -> str:
    """Show `value` in the largest unit of which it holds `stay_below` or more."""
    rounded = abs(float(f"{value:.4g}"))
    fitting = [step for step in steps if rounded >= step[0] * stay_below]
    scale, name = fitting[-1] if fitting else steps[0]
    return f"{format_number(value / scale)} {name}"
