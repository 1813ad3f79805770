"""Keep a user's names and paths as plain text in a terminal, a spreadsheet or a file name."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from numbers import Number

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
# Where the comma is the decimal mark, a spreadsheet splits lines at semicolons and so misses the
# quotes around our cells. Tabs need no rule, since `printable` spells them out.
INNER_FORMULA_START = re.compile(r"""([;\n](?:[^\S\n]|")*+|^\s*+"[\s"]*+)(?=[=+@-])""")
FILE_NAME_LENGTH = 60
# Windows gives these names to devices, whatever the extension.
DEVICE_NAMES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def printable(text: str) -> str:
    """Return `text` with every control character but the line break spelt out, as in \\x1b."""
    return "".join(
        ascii(character)[1:-1]
        if character != "\n" and unicodedata.category(character) in ("Cc", "Cf", "Cs", "Zl", "Zp")
        else character
        for character in text
    )


def file_name(text: str) -> str:
    """Return a name of letters, digits, _ and - that stays inside its folder on every system."""
    name = re.sub(r"[^\w-]+", "-", text)[:FILE_NAME_LENGTH].strip("-") or "unnamed"
    return f"{name}_" if DEVICE_NAMES.fullmatch(name) else name


def csv_text(rows: Sequence[Mapping[str, object]]) -> str:
    """Return the rows as CSV, under a header of all their keys. None is an empty cell.

    Text that a spreadsheet would run as a formula gets an apostrophe before it, also after a
    semicolon or a line break. Numbers keep their sign and all their digits.
    """
    columns = list(dict.fromkeys(column for row in rows for column in row))
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(_cells(columns))
    writer.writerows(_cells(row.get(column) for column in columns) for row in rows)
    return buffer.getvalue()


def _cells(values: Iterable[object]) -> list[object]:
    return [v if v is None or isinstance(v, Number) else _text_cell(str(v)) for v in values]


def _text_cell(text: str) -> str:
    is_formula = text.startswith(FORMULA_STARTS) or text.lstrip().startswith(FORMULA_STARTS)
    guarded = INNER_FORMULA_START.sub(r"\1'", printable(text))
    return f"'{guarded}" if is_formula else guarded
