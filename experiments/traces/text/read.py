"""Times and lengths from a text trace, however it was saved.

Whatever the file leaves open is either asked, or settled by its values and said in a warning.
"""

import itertools
from collections.abc import Iterable

import numpy as np

from experiments.text.units import SECONDS
from experiments.traces.options import TraceOptions, say_with
from experiments.traces.text.cells import is_number, plain_number
from experiments.traces.text.columns import NO_COLUMN, Columns, choose_columns
from experiments.traces.text.packets import LATEST, PacketReader
from experiments.traces.text.rows import Sheet, decode_lines, survey
from solvers.base.arrays import FloatArray
from solvers.base.errors import InputError

SAMPLE_LINES = 1000
FEWEST_TO_JUDGE = 10  # Fewer gaps than this may all rise by chance.
EPOCH_SECONDS = (6e8, 4e9)  # The years 1989 to 2096.
UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


def read_text(
    chunks: Iterable[bytes], options: TraceOptions, warnings: list[str]
) -> tuple[FloatArray, FloatArray | None]:
    """Return seconds from an arbitrary origin, and lengths in bytes if any, in file order."""
    batches = decode_lines(chunks)
    head = list(itertools.islice(batches, 2))  # The last line of a short file comes on its own.
    sheet = survey(list(itertools.islice(itertools.chain(*head), SAMPLE_LINES)), options.decimal)
    columns = choose_columns(sheet, options)
    origin = 0 if columns.is_clock else _origin(sheet, columns)
    reader = PacketReader(sheet, columns, origin)
    values, lengths = reader.read(itertools.chain(head, batches), warnings)
    if values.size < 2:
        raise InputError("holds one row of data or none. A trace needs two packets or more.")

    kind = options.time_kind or _kind(values, origin, columns)
    unit = columns.time_unit or _unit(values, origin)
    assumed = [] if options.time_kind or columns.time_kind else ["--time-kind"]
    # Wireshark's own export heads its seconds with a bare "Time".
    if not columns.time_unit and sheet.headings[:2] != ["No.", "Time"]:
        assumed.append("--time-unit")
    if assumed:
        in_unit = f" in {UNIT_NAMES[unit]}" if "--time-unit" in assumed else ""
        warnings.append(
            f"Column {columns.time + 1} was read as {kind}{in_unit}, which the file does not "
            f"state. If that is wrong, give {' or '.join(assumed)}."
        )
    if columns.length is not None and columns.is_length_guessed:
        heading = f" ({text!r})" if (text := sheet.headings[columns.length][:30]) else ""
        warnings.append(
            f"Column {columns.length + 1}{heading} was read as whole "
            f"packets' lengths, of {lengths.mean():.0f} B on average, which the file does not "
            f"state. If that is wrong, give --length-column N, or {NO_COLUMN} with --packet-size."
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
