"""What a column of numbers means as times: their kind, their unit and their origin."""

import re
from contextlib import suppress

import numpy as np

from experiments.text.units import SECONDS
from experiments.traces.options import say_with
from experiments.traces.records.parts import EPOCH_SECONDS
from experiments.traces.text.cells import DAY, is_number, plain_number
from experiments.traces.text.columns import Columns
from experiments.traces.text.dates import days_between
from experiments.traces.text.packets import LATEST
from experiments.traces.text.rows import Cells, Sheet
from solvers.base.arrays import FloatArray
from solvers.base.errors import InputError

FEWEST_TO_JUDGE = 10  # Fewer gaps than this may all rise by chance.
UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
# The years 1970 to 2100, as days of Excel, of MATLAB and of the Julian period.
DAY_NUMBERS = ((25_568, 73_051), (719_528, 767_011), (2_440_587, 2_488_070))
LONGEST_DAYS = 31
_DATE = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])(\d\d?|[A-Za-z]{3})\2(\d\d){1,2}")
_TIME_OF_DAY = re.compile(r"[\d:.,]+( ?[AP]M)?", re.IGNORECASE)


def time_origin(sheet: Sheet, columns: Columns) -> int:
    """Return a whole number to take off times so large that a double would lose their digits."""
    cells = [row[columns.time] for row in sheet.sample]
    first = next((cell for cell in cells if is_number(cell, columns.decimal)), "0")
    value = float(plain_number(first, columns.decimal))
    return int(value) if EPOCH_SECONDS[0] < value < LATEST else 0


def guess_kind(values: FloatArray, origin: int, columns: Columns) -> str:
    """Tell times, which keep rising or falling, from gaps, which go up and down."""
    if columns.time_kind == "gaps":
        return "gaps"
    if origin or columns.is_clock:
        return "times"
    steps = np.diff(values)
    falling = float(np.mean(steps[steps != 0] < 0)) if steps.any() else 0.0
    lag = max(values.size // 4, 1)
    rising_over_lag = np.mean(values[lag:] > values[:-lag])
    has_trend = steps.any() and (falling < 0.1 or falling > 0.9 or rising_over_lag > 0.95)
    is_short = values.size < FEWEST_TO_JUDGE
    if columns.time_kind == "times":
        # Wireshark heads its column "Time" even when it shows gaps. Most gaps are far below the
        # longest, whereas shuffled times are spread evenly.
        if has_trend or is_short or np.median(values) >= 0.3 * values.max():
            return "times"
    elif columns.length is not None:
        if has_trend or (is_short and falling <= 0.5 and steps.any()):
            return "times"
    elif has_trend and not is_short:
        return "times"
    elif not has_trend and (not steps.any() or 0.25 <= falling <= 0.75):
        return "gaps"
    first = ", ".join(f"{value:.9g}" for value in values[:4])
    raise InputError(
        f"column {columns.time + 1} ({first}, …) could hold arrival times or the gaps between "
        f"them. {say_with('time_kind', 'times', 'gaps')}"
    )


def guess_unit(values: FloatArray, origin: int) -> str:
    """Return the unit in which the times are dates of our era, or seconds if they have decimals."""
    for unit in UNIT_NAMES:
        is_date = EPOCH_SECONDS[0] < origin * float(SECONDS[unit]) < EPOCH_SECONDS[1]
        # Whole numbers near 1e9 may also count from a start, in any small unit.
        if is_date and (unit != "s" or (values % 1).any()):
            return unit
    if origin or not (values % 1).any():
        raise InputError(
            f"its times, such as {values[1] + origin:.15g}, could be in any unit. "
            + say_with("time_unit", *UNIT_NAMES)
        )
    if _may_be_days(values):
        raise InputError(
            f"its times, such as {values[1]:.15g}, may be a spreadsheet's, which count days. "
            + say_with("time_unit", "days", "s")
        )
    return "s"


def _may_be_days(values: FloatArray) -> bool:
    """Whether the numbers are dates or times of day as a spreadsheet or MATLAB stores them."""
    first, span = float(values.min()), float(np.ptp(values))
    sample = values[:1000]
    in_microseconds = np.abs(sample * 1e6 - np.round(sample * 1e6)).max() < 1e-2
    in_nanoseconds = np.abs(sample * 1e9 - np.round(sample * 1e9)).max() < 5e-2
    if 0 < first < 1:
        return span < first / 100 or (span < min(first / 2, 1 - first) and not in_nanoseconds)
    if not any(low < first < high for low, high in DAY_NUMBERS):
        return False
    # Seconds since midnight are as large, but come in whole microseconds or last a while.
    if in_microseconds and span > 0.01 and np.mean(np.diff(sample) == 0) < 0.1:
        return False
    return span < 1 or (span < LONGEST_DAYS and not in_nanoseconds)


def require_dates_agree(sheet: Sheet, columns: Columns, last_row: Cells, seconds: float) -> None:
    """A column of dates is not read, so it must pass as many midnights as the clock has.

    `seconds` is the last row's time, from the midnight before the first row.
    """
    if not _TIME_OF_DAY.fullmatch(sheet.sample[0][columns.time]):
        return
    for index, (first, last) in enumerate(zip(sheet.sample[0], last_row, strict=False)):
        if _DATE.fullmatch(first) and _DATE.fullmatch(last := last.strip()) and first != last:
            with suppress(ValueError):
                if days_between(first, last) == seconds // DAY:
                    continue
            raise InputError(
                f"goes from {first} to {last} in column {index + 1}, which its clock times do "
                "not show. Join the date and the time in one column, or give one day's rows."
            )


def times_from_gaps(gaps: FloatArray, sheet: Sheet, columns: Columns) -> FloatArray:
    if (gaps < 0).any() and not is_delta(sheet, columns):
        row = int(np.argmax(gaps < 0))
        raise InputError(
            f"gap {row + 1:,} is {gaps[row]:g}, and a gap cannot be negative. Correct it, or give "
            "--time-kind times if these are times."
        )
    # A bare list of n gaps parts n + 1 packets. A row with a length, or of Wireshark's deltas,
    # is itself a packet, with the gap before it.
    if columns.length is None and not (is_delta(sheet, columns) and gaps[0] == 0):
        gaps = np.concatenate(([0.0], gaps))
    return np.cumsum(gaps, out=gaps)


def is_delta(sheet: Sheet, columns: Columns) -> bool:
    return "delta" in sheet.headings[columns.time].lower()
