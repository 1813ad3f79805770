"""A text trace as rows of cells: its encoding, its delimiter, and where its data starts."""

import codecs
import csv
import io
import itertools
import re
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from experiments.text.units import SECONDS
from experiments.traces.other_formats import binary_refusal
from experiments.traces.text.cells import is_clock, is_number
from solvers.base.errors import InputError, LimitError

LONGEST_LINE = 100_000
WHITESPACE = " "
DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)  # The first wins a tie.
MISSING_VALUE = re.compile(r"nan|n/?a|null|none|-?inf|\*ref\*|#(n/a|[a-z/0]+[!?])", re.IGNORECASE)
COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//|```")  # But not a spreadsheet's #DIV/0!.
CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
UNIT_WORDS = {*SECONDS, "b", "byte", "bytes", "bit", "bits", "-", ""}
# The delimiter inside a date: tshark leaves "Sep 16, 2004" unquoted, and a space precedes a clock.
_SPLIT_DATES = {
    ",": (re.compile(r"(?<=[A-Z][a-z]{2} [ \d]\d),(?= \d{4} )"), ""),
    WHITESPACE: (re.compile(r"(?<=\d{4}-\d\d-\d\d) (?=\d\d:)"), "T"),
}
# The packet list that tshark prints has no header, and spaces in its last column.
_TSHARK_ROW = re.compile(
    r" *\d+ +(\d{4}-\d\d-\d\d )?[\d:.,]+ +\S+ +(→|->|â†’|ÔåÆ|ΓåÆ) +\S+ +\S+ +\d+ "
)
TSHARK_HEADINGS = ["No.", "Time", "Source", "", "Destination", "Protocol", "Length", "Info"]
Cells = list[str]


@dataclass(frozen=True, slots=True, kw_only=True)
class Sheet:
    """What the first lines of a file show of its shape."""

    delimiter: str
    split_dates: bool
    titles: str  # All the text above the data.
    header: Cells  # As written; empty where there is none.
    headings: Cells  # One per column, with any units from a row below; "" where unknown.
    start: int  # Lines before the data.
    sample: list[Cells]  # The first rows of data that fill every column.


def decode_lines(chunks: Iterable[bytes]) -> Iterator[list[str]]:
    """Yield the lines in batches. The very last is empty if the file ends in a line break."""
    decoder, rest = None, ""
    for chunk in chunks:
        if decoder is None:
            characters = codecs.getincrementaldecoder(_encoding(chunk))(errors="replace")
            decoder = io.IncrementalNewlineDecoder(characters, translate=True)
        text = rest + decoder.decode(chunk)
        if 50 * len(CONTROL_CHARACTER.findall(text[:2000])) > len(text[:2000]):
            raise binary_refusal(chunk)
        *lines, rest = text.replace("\ufeff", "").split("\n")
        if max(map(len, [rest, *lines])) > LONGEST_LINE:
            raise LimitError(
                f"has a line of more than {LONGEST_LINE:,} characters, the limit. "
                "Write one packet on each line."
            )
        yield lines
    # A held-back carriage return ends the last line. DOS ends a file with Ctrl-Z.
    yield (rest + (decoder.decode(b"", final=True) if decoder else "")).rstrip("\x1a").split("\n")


def split_rows(lines: Iterable[str], delimiter: str, split_dates: bool) -> Iterator[Cells]:
    """Return one row per line. An open quote ends with its line, so it can swallow no packet."""
    if split_dates:
        pattern, joint = _SPLIT_DATES[delimiter]
        lines = (pattern.sub(joint, line) for line in lines)
    feed: list[str] = []
    # After each line comes a lone quote, which the parser asks for only if one is still open.
    reader = csv.reader(
        iter(lambda: feed.pop() if feed else '"', None), delimiter=delimiter, skipinitialspace=True
    )
    separator = None if delimiter == WHITESPACE else delimiter
    for line in lines:
        if '"' in line:
            feed.append(line if separator else line.replace("\t", " ").strip())
            yield next(reader)
        else:
            yield line.split(separator)


def is_filler(row: Cells) -> bool:
    """Whether the row is empty or a comment."""
    text = "".join(row).strip()
    return not text or COMMENT.match(text) is not None


def survey(lines: Sequence[str], decimal: str | None) -> Sheet:
    """Return the shape of a file that starts with `lines`."""
    is_tshark = (
        2 * sum(bool(_TSHARK_ROW.match(line)) for line in lines) >= sum(map(bool, lines)) > 0
    )
    delimiter = WHITESPACE if is_tshark else _delimiter(lines, decimal)
    split_dates = delimiter in _SPLIT_DATES and any(map(_SPLIT_DATES[delimiter][0].search, lines))
    rows = [[cell.strip() for cell in row] for row in split_rows(lines, delimiter, split_dates)]
    counts = [0 if is_filler(row) else _readable(row) for row in rows]
    if not any(counts):
        raise InputError(
            "holds no packets: no line has a time. A text trace has one packet per line, "
            "as a time or a gap and then a length in bytes."
        )
    data = [row for row, count in zip(rows, counts, strict=True) if count]
    width = statistics.mode(len(row) for row in reversed(data))
    # Optional fields, such as a port, leave some rows with fewer numbers than most.
    usual = min(statistics.mode(filter(None, reversed(counts))), 2)
    start = next(index for index, count in enumerate(counts) if count >= usual)
    above = [index for index in range(start) if any(rows[index])]
    while above and _is_damaged_data(rows[above[-1]], width):
        start = above.pop()
    header, headings = _headings([rows[index] for index in above], width)
    if is_tshark:
        start = next(index for index, line in enumerate(lines) if _TSHARK_ROW.match(line))
        header, headings, width = [], TSHARK_HEADINGS, len(TSHARK_HEADINGS)
    sample = [row for row in rows[start:] if len(row) >= width and not is_filler(row)]
    return Sheet(
        delimiter=delimiter,
        split_dates=split_dates,
        titles=" ".join(lines[:start]),
        header=header,
        headings=headings,
        start=start,
        sample=[row[:width] for row in sample if _readable(row)],
    )


def _encoding(start: bytes) -> str:
    for marks, encoding in BYTE_ORDER_MARKS:
        if start.startswith(marks):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1:2000:2]), ("utf-16-be", start[:2000:2])):
        if 0.8 * len(high_bytes) < high_bytes.count(0):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # Digits and delimiters are the same in every legacy code page.
    return "utf-8"


def _readable(row: Cells) -> int:
    return sum(is_number(cell) or is_clock(cell) for cell in row)


def _is_damaged_data(row: Cells, width: int) -> bool:
    """Whether a row just above the data is a packet with a bad cell, and no title to pass over."""
    if is_filler(row) or len(row) > width:
        return False
    if len(row) < width:
        return _readable(row) == len(row)
    return any(_readable([cell]) or MISSING_VALUE.fullmatch(cell) for cell in row)


def _delimiter(lines: Sequence[str], decimal: str | None) -> str:
    """Return the delimiter that uncovers the most numbers, on lines past any title."""
    filled = [line for line in lines if not is_filler([line])]
    tail = filled[len(filled) // 2 :][-50:]
    if _are_decimal_commas(filled, tail, decimal):
        return DELIMITERS[0]
    scores = {}
    for delimiter in DELIMITERS:
        rows = list(split_rows(tail, delimiter, delimiter in _SPLIT_DATES))
        if 2 * sum(len(row) > 1 for row in rows) > len(rows):
            scores[delimiter] = sum(map(_readable, rows))
    # Spaces also occur inside cells, so they delimit only where nothing else does as well.
    others = scores.keys() - {WHITESPACE}
    in_header = any(key in filled[0] and " " not in filled[0] for key in others - {"\t"})
    if in_header or any(scores[key] >= 2 * len(tail) for key in others):
        scores.pop(WHITESPACE, None)
    if all(is_clock(line.strip('" ')) for line in tail):
        return DELIMITERS[0]
    return max(scores, key=scores.__getitem__, default=DELIMITERS[0])


def _are_decimal_commas(lines: Sequence[str], tail: Sequence[str], decimal: str | None) -> bool:
    """Whether lines such as `0,00134` are one number each, and not a time and a length."""
    if not all(is_number(line, ",") and not re.search(r"[.\s]", line.strip()) for line in tail):
        return False
    if decimal is not None:
        return decimal == ","
    titles = list(itertools.takewhile(lambda line: not is_number(line, ","), lines))
    if titles and "," in titles[-1]:
        return False
    return bool(titles) or any(re.search(r",0\d|[eE]", line) for line in lines[len(titles) :])


def _headings(above: list[Cells], width: int) -> tuple[Cells, Cells]:
    """Return the header row as written, and a heading for each column."""
    units = [""] * width
    if len(above) > 1 and all(cell.strip("[]()").lower() in UNIT_WORDS for cell in above[-1]):
        units = (above.pop() + units)[:width]
    for header in reversed(above):
        if set("".join(header)) <= set("-=+_: "):  # A rule under the header.
            continue
        words = [header[0].lstrip("#%/ "), *header[1:]]
        if len(words) > width and not words[0]:
            words.pop(0)
        if len(words) > width:  # Spaces part "time (ms)" too.
            words = re.findall(r"[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])?", " ".join(words))
        if len(words) == width or (width == 1 and words):
            words = words if width > 1 else [" ".join(words)]
            return header, [
                f"{word} {unit}".strip() for word, unit in zip(words, units, strict=True)
            ]
        if len(words) < width and len(words) > 1 and not is_filler(header):
            return header, [""] * width
    return [], [""] * width
