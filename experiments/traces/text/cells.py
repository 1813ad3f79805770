"""One cell of a text trace as a number or a clock time. Readers raise ValueError."""

import re
from collections.abc import Callable
from datetime import date
from decimal import Decimal

import numpy as np

from experiments.traces.text.dates import day_numbers, days_between
from solvers.base.arrays import FloatArray

DAY = 86400
EXACT_DIGITS = 15  # A double holds every whole number of this many.
EPOCH_DAY = date(1970, 1, 1).toordinal()
_NUMBERS = {
    decimal: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group}'’ \xa0\u202f]\d{{3}})+|\d+)(?:[{decimal}]\d*)?"
        rf"|[{decimal}]\d+)(?:[eE][+-]?\d{{1,3}})?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}
_CLOCK = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.]\w{1,3}(?:[-/.]\d{1,4})?|(?:\w{3},? )?[^\W\d]{3,9}\.? +\d\d?,? \d{4}"
    r"|\d\d? [^\W\d]{3,9} \d{4})(?:,? +|T))?"
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d):(?P<second>[0-6]\d)"
    r"(?:[.,](?P<fraction>\d+))?\s?(?P<half>[AaPp][Mm]\b)?\s?"
    r"(?P<zone>(?:[^\W\d][\w ]{0,40}?(?<!\d))?)(?P<offset>[+-]\d\d(?::?\d\d)?)?"
)


def plain_number(cell: str, decimal: str) -> str:
    """Return the number in `cell` with a decimal point and without thousands separators."""
    if not _NUMBERS[decimal].fullmatch(cell := cell.strip().replace("−", "-")):
        raise ValueError(cell)
    return re.sub(rf"[^\deE+{decimal}-]", "", cell).replace(",", ".")


def is_number(cell: str, decimals: str = ".,") -> bool:
    cell = cell.strip().replace("−", "-")
    return any(_NUMBERS[decimal].fullmatch(cell) for decimal in decimals)


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(cell.strip()) is not None


def number_reader(decimal: str, origin: int = 0) -> Callable[[str], float]:
    """Return a reader of numbers less `origin`, which is taken off before any digit is lost."""

    def exactly(cell: str) -> float:
        whole, _, fraction = cell.partition(".")
        if whole.isdecimal() and fraction.isdecimal() and len(whole) < 20:  # Twice as quick.
            return int(whole) - origin + float("." + fraction)
        try:
            return float(Decimal(cell) - origin)
        except ArithmeticError:
            raise ValueError(cell) from None

    convert: Callable[[str], float] = exactly if origin else float

    def read(cell: str) -> float:
        # Nearly every cell is plain, and the pattern would triple the time of a long file.
        try:
            if decimal == ".":
                return convert(cell)
            if "." not in cell:
                return convert(cell.replace(",", "."))
        except ValueError:
            pass
        return convert(plain_number(cell, decimal))

    return read


def aligned_numbers(cells: np.ndarray, origin: int) -> FloatArray | None:
    """Return the numbers less `origin`, or None unless their digits all line up with its own.

    Times since 1970 are written so, and this reads them several times as fast as one by one.
    """
    point, width = len(str(origin)), len(cells[0])
    if not point <= width <= point + 1 + EXACT_DIGITS or set(map(len, cells)) != {width}:
        return None
    codes = np.frombuffer("".join(cells).encode("ascii", "replace"), np.int8).reshape(-1, width)
    whole, mark, fraction = np.split(codes - ord("0"), [point, point + 1], axis=1)
    has_digits = all(((part >= 0) & (part <= 9)).all() for part in (whole, fraction))
    if not has_digits or (mark != ord(".") - ord("0")).any():
        return None
    whole -= np.array(list(str(origin)), np.int8)
    if whole[:, :-EXACT_DIGITS].any():
        return None
    return _value_of_digits(whole) + _value_of_digits(fraction) / float(10 ** fraction.shape[1])


def _value_of_digits(digits: np.ndarray) -> FloatArray:
    digits = digits[:, -EXACT_DIGITS:]
    return np.asarray(digits @ 10 ** np.arange(digits.shape[1], dtype=np.int64)[::-1], np.float64)


class ClockReader:
    """Reads the clock times of one file, with or without dates, as seconds from the first."""

    def __init__(self) -> None:
        self._first: re.Match[str] | None = None
        self.origin = 0  # The first whole second, from 1970 or else from midnight.
        self._date, self._day = "", 0
        self._latest = 0  # Whole seconds.
        self._shape: tuple[str, str] | None = None  # The text around the latest fraction.

    def __call__(self, cell: str) -> float:
        if self._shape is not None:  # Most packets share their second with the one before.
            before, after = self._shape
            digits = cell[len(before) : len(cell) - len(after)]
            if cell.startswith(before) and cell.endswith(after) and digits.isdecimal():
                return self._latest - self.origin + float("." + digits)
        if (match := _CLOCK.fullmatch(cell.strip())) is None:
            raise ValueError(cell)
        self._latest = self._whole_seconds(match)
        if self._first is None:
            self._first, self.origin = match, self._latest
        start, end = match.span("fraction")
        self._shape = (match.string[:start], match.string[end:]) if match["fraction"] else None
        return self._latest - self.origin + float("0." + (match["fraction"] or ""))

    def _whole_seconds(self, match: re.Match[str]) -> int:
        hour = int(match["hour"])
        if match["half"]:
            hour = hour % 12 + (12 if match["half"].lower() == "pm" else 0)
        seconds = 3600 * hour + 60 * int(match["minute"]) + int(match["second"])
        if offset := (match["offset"] or "").replace(":", ""):
            east = 3600 * int(offset[1:3]) + 60 * int(offset[3:] or 0)
            seconds -= east if offset[0] == "+" else -east
        written = match["date"] or ""
        if self._first is None:
            days = set(day_numbers(written).values())
            self._day = days.pop() - EPOCH_DAY if len(days) == 1 else 0
        elif match["zone"] != self._first["zone"]:  # A zone's name means nothing sure.
            raise ValueError(match.string)
        elif written or self._date:
            self._day += days_between(self._date, written)
        else:  # Without a date, the day is the one nearest to the packet before.
            self._day = round((self._latest - seconds) / DAY)
        self._date = written
        return seconds + self._day * DAY
