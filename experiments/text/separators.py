"""Points, commas and spaces in a number. Each marks thousands in some countries."""

import re
from collections.abc import Iterable
from typing import Self

from experiments.text.questions import ask
from solvers.base.errors import InputError

ROUND_LEVELS = (10, 128)  # "1.500" and "1.024" look like counts of packets, and "12.375" does not.
_FIRST_GROUP = "[1-9][0-9]{0,2}"
_ONE_POINT = re.compile(rf"\s*\+?({_FIRST_GROUP}\.[0-9]{{3}})(?![0-9.,_]|[eE][+-]?[0-9])")


class PaddedFloat(float):
    """A file's number such as 2.500 or 1.024, whose digits suggest a point for thousands."""

    text: str

    def __new__(cls, text: str) -> Self:
        number = super().__new__(cls, text)
        number.text = text
        return number

    def __getnewargs__(self) -> tuple[str]:  # type: ignore[override]
        return (self.text,)


def read_float(text: str) -> float:
    """Return a float of TOML or JSON, with its spelling where a count must ask about that."""
    digits = text.replace(".", "")
    is_round = _ONE_POINT.fullmatch(text) and any(int(digits) % step == 0 for step in ROUND_LEVELS)
    return PaddedFloat(text) if is_round else float(text)


def typed_text(value: object) -> object:
    """Return a float as its text, which shows where its point was, and all else as it is."""
    if isinstance(value, PaddedFloat):
        return value.text
    return repr(value) if type(value) is float else value


def plain_digits(digits: str, text: str) -> str | None:
    """Return the digits without separators and with a decimal point, or None if they are none."""
    digits = re.sub(r"(?<=[0-9])_(?=[0-9])", "", digits)
    if re.fullmatch(rf"{_FIRST_GROUP},[0-9]{{3}}", digits):
        raise InputError(_question("comma", digits, text))
    if re.fullmatch(r"[0-9]+,[0-9]+|[0-9]+\.?[0-9]*|\.[0-9]+", digits):
        return digits.replace(",", ".")
    grouped = rf"{_FIRST_GROUP}([,. '’])[0-9]{{3}}(\1[0-9]{{3}})*((?!\1)[.,][0-9]+)?"
    if match := re.fullmatch(grouped, digits):
        return digits.replace(match[1], "").replace(",", ".")
    return None


def require_clear_point(value: object, steps: Iterable[int]) -> None:
    """Ask about a text such as "1.500 B", if without its point it is a multiple of a step."""
    if not isinstance(value, str) or not (match := _ONE_POINT.match(value)):
        return
    if any(int(match[1].replace(".", "")) % step == 0 for step in steps):
        ask(_question("point", match[1], value), f"{float(match[1]):g}")


def _question(mark: str, digits: str, text: str) -> str:
    whole, decimals = digits[:-4], digits[-3:]
    # Three decimals would only bring the question again.
    clear = f"{decimals}0" if decimals[-1] != "0" else decimals.rstrip("0")
    return (
        f"does the {mark} in {text!r} mark thousands or decimals? "
        f"Write {whole}{decimals} or {f'{whole}.{clear}' if clear else whole}."
    )
