"""Times and lengths from a text trace, however it was saved.

Whatever the file leaves open is either asked, or settled by its values and said in a warning.
"""

import itertools
from array import array
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from experiments.trace_cells import ClockReader, is_clock, is_number, number_reader, plain_number
from experiments.trace_columns import Columns, choose_columns
from experiments.trace_options import TraceOptions, say_with
from experiments.trace_rows import Row, Sheet, decode_lines, is_filler, split_rows, survey
from experiments.trace_source import LONGEST_PACKET, require_packet_count
from experiments.units import SECONDS
from solvers.arrays import FloatArray
from solvers.errors import InputError

SAMPLE_LINES = 1000
LATEST = 1e20  # In any unit: nanoseconds since 1970 have 19 digits.
FEWEST_TO_JUDGE = 10  # Fewer gaps than this may all rise by chance.
EPOCH_SECONDS = (6e8, 4e9)  # The years 1989 to 2096.
NO_PACKET = ("#", "total", "sum", "average", "mean")
UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


def read_text(
    chunks: Iterable[bytes], options: TraceOptions, warnings: list[str]
) -> tuple[FloatArray, FloatArray | None]:
    """Return seconds from an arbitrary origin, and lengths in bytes if any, in file order."""
    lines = itertools.chain.from_iterable(decode_lines(chunks))
    head = list(itertools.islice(lines, SAMPLE_LINES))
    sheet = survey(head, options.decimal)
    columns = choose_columns(sheet, options)
    origin = 0 if columns.is_clock else _origin(sheet, columns)
    read_time = ClockReader() if columns.is_clock else number_reader(columns.decimal, origin)
    body = itertools.chain(head[sheet.start :], lines)
    rows = split_rows(body, sheet.delimiter, sheet.split_dates)
    values, lengths = _read_rows(rows, sheet, columns, read_time, warnings)
    if values.size < 2:
        raise InputError("holds one row of data or none. A trace needs two packets or more.")

    kind = options.time_kind or _kind(values, origin, columns)
    unit = columns.time_unit or _unit(values, origin)
    assumed = [] if options.time_kind or columns.time_kind else ["--time-kind"]
    # Wireshark's own export heads its seconds with a bare "Time".
    if not columns.time_unit and sheet.headings[:2] != ["No.", "Time"]:
        assumed.append("--time-unit")
    if assumed:
        warnings.append(
            f"Column {columns.time + 1} was read as {kind} in {UNIT_NAMES.get(unit, unit)}, which "
            f"the file does not state. If that is wrong, give {' or '.join(assumed)}."
        )
    if kind == "gaps":
        if columns.is_clock:
            raise InputError("holds clock times, not gaps. Leave out --time-kind.")
        values = _times_from_gaps(values + origin, sheet, columns)
    values *= float(SECONDS[unit])
    return values, None if columns.length is None else lengths


def _origin(sheet: Sheet, columns: Columns) -> int:
    """Return a whole number to take off times so large that a double would lose their digits."""
    cells = [row[columns.time] for row in sheet.sample]
    first = next((cell for cell in cells if is_number(cell, columns.decimal)), "0")
    value = float(plain_number(first, columns.decimal))
    return int(value) if EPOCH_SECONDS[0] < value < LATEST else 0


def _read_rows(
    rows: Iterator[Row],
    sheet: Sheet,
    columns: Columns,
    read_time: Callable[[str], float],
    warnings: list[str],
) -> tuple[FloatArray, FloatArray]:
    values, lengths = array("d"), array("d")
    read_length = number_reader(columns.decimal)
    time_at, length_at, scale = columns.time, columns.length, columns.bytes_per_unit
    width = len(sheet.headings)
    # Free text in the last column may hold delimiters. Elsewhere one more shifts the columns.
    ends_in_text = width - 1 not in (time_at, length_at)
    # A spreadsheet's totals have a sound time and length. Only their first cell gives them away.
    is_numbered = 0 not in (time_at, length_at) and all(
        row[0].isdecimal() for row in sheet.sample[:-1]
    )
    is_labelled = time_at > 0 and not is_numbered
    for line, row in enumerate(rows, start=sheet.start + 1):
        if not line % 2**16:
            require_packet_count(line - sheet.start)
        try:
            value = read_time(row[time_at])
            length = 1.0 if length_at is None else read_length(row[length_at]) * scale
            is_sound = (
                abs(value) < LATEST
                and _is_length(length)
                and (len(row) <= width or ends_in_text or is_filler(row[width:]))
                and not (is_numbered and not row[0].strip().isdecimal())
                and not (is_labelled and row[0].lower().startswith(NO_PACKET))
            )
        except (ValueError, IndexError):
            is_sound = False
        if is_sound:
            values.append(value)
            lengths.append(length)
        elif not is_filler(row) and [cell.strip() for cell in row] != sheet.header:
            # No line break follows a line that was cut off.
            if next(rows, None) is not None or len(row) > width:
                raise _unreadable(line, row, columns, read_time, width)
            warnings.append(f"The last line, {line:,}, is cut off or no packet; it was left out.")
    return np.frombuffer(values), np.frombuffer(lengths)


def _is_length(length: float) -> bool:
    return 0 < length <= LONGEST_PACKET and length.is_integer()


def _unreadable(
    line: int, row: Row, columns: Columns, read_time: Callable[[str], float], width: int
) -> InputError:
    def cell(column: int) -> str:
        return row[column].strip()[:60] if column < len(row) else ""

    def holds(column: int, read: Callable[[str], float], is_sound: Callable[[float], bool]) -> bool:
        try:
            return is_sound(read(cell(column)))
        except ValueError:
            return False

    if not holds(columns.time, read_time, lambda value: abs(value) < LATEST):
        problem = f"{cell(columns.time)!r} in column {columns.time + 1} is not a time"
        if is_clock(cell(columns.time)):
            problem += " in the zone of the first, with the same date or one like 2024-02-01"
    elif columns.length is not None and not holds(
        columns.length,
        number_reader(columns.decimal),
        lambda n: _is_length(n * columns.bytes_per_unit),
    ):
        problem = (
            f"{cell(columns.length)!r} in column {columns.length + 1} is not a packet length, "
            f"which is a whole number of bytes from 1 to {LONGEST_PACKET:,}"
        )
    elif len(row) > width:
        problem = f"there are {len(row)} columns, where the other lines have {width}"
    else:
        problem = f"it starts with {cell(0)!r}, so it is not a packet like the others"
    return InputError(f"line {line:,}: {problem}. Correct or remove that line.")


def _kind(values: FloatArray, origin: int, columns: Columns) -> str:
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


def _unit(values: FloatArray, origin: int) -> str:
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
    return "s"


def _times_from_gaps(gaps: FloatArray, sheet: Sheet, columns: Columns) -> FloatArray:
    if (gaps < 0).any() and not _is_delta(sheet, columns):
        row = int(np.argmax(gaps < 0))
        raise InputError(
            f"gap {row + 1:,} is {gaps[row]:g}, and a gap cannot be negative. Correct it, or give "
            "--time-kind times if these are times."
        )
    # A bare list of n gaps parts n + 1 packets. A row with a length, or of Wireshark's deltas,
    # is itself a packet, with the gap before it.
    if columns.length is None and not (_is_delta(sheet, columns) and gaps[0] == 0):
        gaps = np.concatenate(([0.0], gaps))
    return np.cumsum(gaps, out=gaps)


def _is_delta(sheet: Sheet, columns: Columns) -> bool:
    return "delta" in sheet.headings[columns.time].lower()
