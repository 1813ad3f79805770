"""Put a row back together whose quoted cell holds line breaks."""

import re
from collections.abc import Iterable, Iterator

from experiments.traces.text.cells import is_number

MOST_LINES_IN_CELL = 1000
# Up to a quote that opens a cell and is not closed; and up to one that closes a cell.
_OPENING = re.compile(r'(?:[^"]*+"[^"]*+")*+(?:[^"]*[,;\t| ])?"[^"]*')
_CLOSING = re.compile(r'(?:[^"]|"")*+(?:"(?:[,;\t| ].*)?)?')
_OTHER_BYTES = bytes(set(range(256)) - set(b'"\n'))
SWALLOWED = (
    "A quoted cell spans several lines, and some of those look like packets. They were read as "
    "its text. If they are packets, remove the stray quotes."
)


def with_whole_cells(batches: Iterable[list[str]], warnings: list[str]) -> Iterator[list[str]]:
    """Yield the lines, with such a row on its last one and its others empty, so that all keep
    their numbers. A quote that is not closed by the rules of CSV ends with its own line."""
    held: list[str] = []  # The lines of a row that is still open.
    for batch in batches:
        if not (held or _has_open_quote(batch)):
            yield batch
            continue
        lines: list[str] = []
        for line in batch:
            if held and (len(held) > MOST_LINES_IN_CELL or not _CLOSING.fullmatch(line)):
                lines += held
                held = []
            is_odd = line.count('"') & 1
            if held and is_odd:
                if SWALLOWED not in warnings and any(map(_looks_like_packet, [*held[1:], line])):
                    warnings.append(SWALLOWED)
                lines += [""] * len(held) + [" ".join([*held, line])]
                held = []
            elif held or (is_odd and _OPENING.fullmatch(line) and not line.startswith("#")):
                held.append(line)
            else:
                lines.append(line)
        yield lines
    if held:
        yield held


def _has_open_quote(lines: list[str]) -> bool:
    if '"' not in (text := "\n".join(lines)):
        return False
    marks = text.encode(errors="replace").translate(None, _OTHER_BYTES)
    return marks.count(b'"') != 2 * marks.count(b'""')


def _looks_like_packet(line: str) -> bool:
    return sum(map(is_number, re.split(r"[,;\t|]", line)[:10])) >= 2
