"""The numbered lines of a configuration, and the numbers that stand in them."""

import re
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from itertools import accumulate

from experiments.devices.base import line_error
from solvers.base.errors import InputError

_SUFFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
_MOST_NAMES, _LONGEST_WORD = 10, 64


@dataclass(frozen=True, slots=True)
class ConfigLine:
    number: int
    text: str

    def error(self, reason: str) -> InputError:
        return line_error(self.number, self.text, reason)

    def whole(self, word: str, what: str, span: tuple[int, int], *, scaled: bool = False) -> int:
        """Return the whole number in `word`. One that is `scaled` may be written as 2.5m."""
        pattern = r"([0-9]{1,20}(?:\.[0-9]{1,9})?)([kmg]?)" if scaled else r"(-?[0-9]{1,20})()"
        if found := re.fullmatch(pattern, word.lower()):
            value = Decimal(found[1]) * _SUFFIXES[found[2]]
            if value == int(value) and span[0] <= value <= span[1]:
                return int(value)
        raise self.error(
            f"{what} must be a whole number from {span[0]:,} to {span[1]:,}, "
            f"got {word[:_LONGEST_WORD]!r}. Write one in that range."
        )


class ConfigText:
    """A text with plain line ends, whose lines are numbered as an editor numbers them."""

    def __init__(self, text: str) -> None:
        self.text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        # Not splitlines, which also breaks at form feeds.
        self.lines = [ConfigLine(*each) for each in enumerate(self.text.split("\n"), start=1)]
        self._ends = list(accumulate(len(line.text) + 1 for line in self.lines))

    def line_at(self, position: int) -> ConfigLine:
        return self.lines[bisect_right(self._ends, position)]

    def lacks(self, reason: str) -> InputError:
        """Return the error for something that no line says. It points to the end of the text."""
        return self.line_at(len(self.text.rstrip())).error(reason)


def few_names(names: Iterable[str]) -> str:
    """Return the names for a sentence, or the first few of very many."""
    listed = [name[:_LONGEST_WORD] for name in dict.fromkeys(names)]
    more = f" and {len(listed) - _MOST_NAMES:,} more" if listed[_MOST_NAMES:] else ""
    return ", ".join(listed[:_MOST_NAMES]) + more
