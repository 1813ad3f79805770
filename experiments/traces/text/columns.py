"""Which columns of a text trace hold the time and the length."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from experiments.text.units import SECONDS
from experiments.traces.options import TraceOptions, say_with
from experiments.traces.source import LONGEST_PACKET
from experiments.traces.text.cells import is_clock, is_number, plain_number
from experiments.traces.text.headings import (
    GAP_HEADINGS,
    LENGTH_HEADINGS,
    OTHER_HEADINGS,
    TIME_HEADINGS,
    bytes_per_unit,
    heading_name,
    heading_words,
    matches_any,
    missing_header,
    time_units_in,
)
from experiments.traces.text.rows import Sheet
from solvers.base.errors import InputError

NO_COLUMN = "none"  # As `length_column`: the file has no lengths.


@dataclass(frozen=True, slots=True, kw_only=True)
class Columns:
    time: int
    length: int | None
    is_clock: bool
    decimal: str
    time_kind: str | None  # As far as the heading tells.
    time_unit: str | None
    bytes_per_unit: float
    missing_header: int  # Bytes to add to each length.
    is_length_guessed: bool  # Neither named, nor headed as a length, nor all that a time has.


def choose_columns(sheet: Sheet, options: TraceOptions, labels: Collection[int]) -> Columns:
    """Return the columns that the options name, or else the headings, or else the values.

    The columns `labels` hold addresses and the like, even if those are numbers.
    """
    cells = [[cell for cell in column if cell] for column in zip(*sheet.sample, strict=True)]
    time = _named(sheet, options.time_column, "time_column")
    has_lengths = str(options.length_column or "").strip().lower() != NO_COLUMN
    length = _named(sheet, options.length_column, "length_column") if has_lengths else None
    usable = [index for index, column in enumerate(cells) if _mostly_readable(column)]
    usable = [index for index in usable if index not in labels]
    if time is None:
        others = [index for index in usable if index != length]
        time = _by_heading(sheet, others, TIME_HEADINGS + GAP_HEADINGS, "time_column")
    if length is None and has_lengths:
        others = [index for index in range(len(cells)) if index != time]
        length = _by_heading(sheet, others, LENGTH_HEADINGS, "length_column")
    if time is None:
        time = _time_by_values(sheet, cells, [index for index in usable if index != length])
    clock = bool(cells[time]) and is_clock(cells[time][0])
    decimal = options.decimal or _decimal_mark([] if clock else cells[time], sheet.delimiter)
    is_guessed = False
    if length is None and has_lengths:
        length = _length_by_values(sheet, cells, [index for index in usable if index != time])
        is_guessed = length is not None and (len(cells) > 2 or bool(sheet.headings[length]))
    _refuse_split_times(sheet, cells, time)
    if length == time:
        raise InputError(f"column {time + 1} cannot hold both times and lengths. Name another.")
    name = heading_name(sheet.headings[time])
    is_gap, is_time = (matches_any(patterns, name) for patterns in (GAP_HEADINGS, TIME_HEADINGS))
    heading = "" if length is None else sheet.headings[length]
    return Columns(
        time=time,
        length=length,
        is_clock=clock,
        decimal=decimal,
        time_kind="gaps" if is_gap else "times" if is_time or clock else None,
        time_unit=options.time_unit or ("s" if clock else _time_unit(sheet, cells, time)),
        bytes_per_unit=1.0 if length is None else bytes_per_unit(heading, sheet.titles),
        missing_header=missing_header(heading),
        is_length_guessed=is_guessed,
    )


def _listed(sheet: Sheet, columns: list[int]) -> str:
    return ", ".join(
        f"{index + 1} ({(sheet.headings[index] or sheet.sample[0][index])[:30]!r})"
        for index in columns[:12]
    )


def _named(sheet: Sheet, choice: str | int | None, key: str) -> int | None:
    if choice is None:
        return None
    names = [heading.lower() for heading in sheet.headings]
    positions = [str(index + 1) for index in range(len(names))]
    for labels in (positions, names):
        if (wanted := str(choice).strip().lower()) in labels:
            return labels.index(wanted)
    raise InputError(
        f"has no column {choice!r}, which {key} names. "
        f"Its columns are {_listed(sheet, list(range(len(names))))}."
    )


def _only(sheet: Sheet, columns: list[int], key: str) -> int | None:
    if len(columns) > 1:
        raise InputError(
            f"the {key.removesuffix('_column')} could be in any of the columns "
            f"{_listed(sheet, columns)}. {say_with(key, 'N')}"
        )
    return columns[0] if columns else None


def _by_heading(sheet: Sheet, among: list[int], patterns: tuple[str, ...], key: str) -> int | None:
    for pattern in patterns:
        if found := [i for i in among if re.fullmatch(pattern, heading_name(sheet.headings[i]))]:
            return _only(sheet, found, key)
    return None


def _mostly_readable(cells: list[str]) -> bool:
    return 2 * sum(is_number(cell) or is_clock(cell) for cell in cells) > len(cells)


def _whole_numbers(cells: list[str]) -> list[float] | None:
    """Return the column's numbers if, under either decimal mark, they could all be lengths."""
    numbers = [cell for cell in cells if is_number(cell)]
    for decimal in ".,":
        if numbers and all(is_number(cell, decimal) for cell in numbers):
            values = [float(plain_number(cell, decimal)) for cell in numbers]
            if all(value.is_integer() and 0 <= value <= LONGEST_PACKET for value in values):
                return values
    return None


def _counts_rows(cells: list[str]) -> bool:
    values = _whole_numbers(cells) or []
    return len(values) > 2 and values == [values[0] + step for step in range(len(values))]


def _time_by_values(sheet: Sheet, cells: list[list[str]], among: list[int]) -> int:
    """Prefer a column that cannot be lengths, then one that rises, and a row counter last."""
    plain = [index for index in among if not _counts_rows(cells[index])]
    wholes = {index: _whole_numbers(cells[index]) for index in plain}
    fractional = [index for index, values in wholes.items() if values is None]
    rising = [i for i, v in wholes.items() if v and v == sorted(v) and v[0] < v[-1]]
    candidates = fractional or rising or among
    if (time := _only(sheet, candidates, "time_column")) is None:
        raise InputError(f"no column holds times or gaps. {say_with('time_column', 'N')}")
    return time


def _length_by_values(sheet: Sheet, cells: list[list[str]], among: list[int]) -> int | None:
    if "cap len" in (names := " ".join(map(heading_name, sheet.headings))) or "caplen" in names:
        raise InputError(
            "has captured lengths, which may be cut short, but no original ones. Export "
            "frame.len too, or insist with --length-column N (length_column under [link])."
        )
    candidates = [
        index
        for index in among
        if not _counts_rows(cells[index])
        and not matches_any(
            (OTHER_HEADINGS, *TIME_HEADINGS, *GAP_HEADINGS), heading_name(sheet.headings[index])
        )
    ]
    # Beside the time alone, a column is the length even if damaged: its bad line is then named.
    if len(cells) > 2:
        candidates = [index for index in candidates if _whole_numbers(cells[index])]
    return _only(sheet, candidates, "length_column")


def _refuse_split_times(sheet: Sheet, cells: list[list[str]], time: int) -> None:
    """Whole seconds beside a column of their fractions would pass for a clock of one second."""
    if any("." in cell or "," in cell for cell in cells[time]):
        return
    for index in range(max(time - 1, 0), min(time + 2, len(cells))):
        is_fraction = re.fullmatch(
            r"((ts|tv|time) )?[un]secs?", " ".join(heading_words(sheet.headings[index]))
        )
        if is_fraction and index != time:
            raise InputError(
                f"has its times in two parts, in the columns {_listed(sheet, [time, index])}. "
                "Add them up in one column."
            )


def _decimal_mark(cells: list[str], delimiter: str) -> str:
    numbers = [cell for cell in cells if is_number(cell)]
    only_point, only_comma = (sum(not is_number(n, other) for n in numbers) for other in ",.")
    if only_point or only_comma:
        return "." if only_point >= only_comma else ","
    # Every number reads both ways. Files with semicolons come from lands of the decimal comma.
    for cell in numbers:
        if "," in cell or ("." in cell and delimiter == ";"):
            raise InputError(
                f"does the mark in {cell!r} set off decimals or thousands? "
                + say_with("decimal", ".", ",")
            )
    return "." if numbers or delimiter != ";" else ","


def _time_unit(sheet: Sheet, cells: list[list[str]], column: int) -> str | None:
    heading = sheet.headings[column]
    words = heading_words(heading)
    beside = {re.split(r"\W", cell)[0] for other in cells[column + 1 :][:1] for cell in other}
    if len(beside) == 1 and SECONDS.get(unit := beside.pop(), 1) < 1:  # A space parts "12.5 ms".
        return unit
    if scaled := re.search(r"[(\[] *([x×*] ?\d|(?!1 ?[^\W\deE]+[)\]])[\d.]).*", heading):
        raise InputError(
            f"has its times in a multiple of a unit, {scaled[0][:30]!r}. Convert them to seconds, "
            "or give --time-unit if they are in a plain unit after all."
        )
    if units := time_units_in(heading):
        # A code page that we took for another turns the µ of µs into any sign at all.
        if not re.search(r"[^\x00-\x7fµμ]s\b", heading):
            return units[-1]
    elif words[:2] == ["frame", "time"]:
        return "s"
    remark = re.search(r"[(\[].+|[,/] ?\w{1,4}$|[^\x00-\x7f]s\b", heading)
    other_units = [
        unit
        for unit in time_units_in(sheet.titles.replace(heading, "") if heading else sheet.titles)
        if SECONDS[unit] < 1 and unit not in time_units_in(" ".join(sheet.headings))
    ]
    if (remark and not {"utc", "epoch", "relative"} & set(words)) or other_units:
        mention = remark[0] if remark else other_units[0]
        raise InputError(
            f"mentions {mention[:30]!r} above its data, so in what unit are its times? "
            + say_with("time_unit", "s", "ms", "us", "ns")
        )
    return None
