"""What a user may say about a trace: which packets count, and what a text file leaves open."""

from collections.abc import Sequence
from dataclasses import dataclass

from experiments.text.units import SECONDS
from experiments.traces.addresses import parse_address
from solvers.base.errors import InputError, within

TEXT_KEYS = ("time_kind", "time_unit", "time_column", "length_column", "decimal")
LIST_KEYS = ("source", "destination", "capture_interface")


@dataclass(frozen=True, slots=True, kw_only=True)
class TraceOptions:
    """Each field is a key of `[link]` and, with hyphens, a flag. None leaves it to the file."""

    time_kind: str | None = None  # "times" or "gaps"
    time_unit: str | None = None  # "s", "ms", "us", "ns" or "days"
    time_column: str | int | None = None  # A heading, or a position counted from 1.
    length_column: str | int | None = None  # The same, or "none".
    decimal: str | None = None  # "." or ","
    # A packet counts if it has one of the values of each key that is given.
    source: Sequence[str] = ()
    destination: Sequence[str] = ()
    capture_interface: Sequence[str] = ()
    direction: str | None = None  # "in" or "out"
    mtu: int | None = None  # Bytes. Longer IP packets are split.

    def __post_init__(self) -> None:
        for key, choices, shown in (
            ("time_kind", ("times", "gaps"), '"times" or "gaps"'),
            ("time_unit", SECONDS, '"s", "ms", "us", "ns" or "days"'),
            ("decimal", (".", ","), '"." or ","'),
            ("direction", ("in", "out"), '"in" or "out"'),
        ):
            if (value := getattr(self, key)) is not None:
                if (choice := str(value).strip().lower()) not in choices:
                    raise InputError(f"must be {shown}, got {value!r}.", key)
                object.__setattr__(self, key, choice)
        for key in LIST_KEYS:
            given = getattr(self, key)
            texts = [str(one) for one in (given if isinstance(given, list | tuple) else [given])]
            if key != "capture_interface":
                texts = [part for text in texts for part in text.split(",")]
                for text in texts:
                    within(key, parse_address, text.strip())
            object.__setattr__(self, key, tuple(text.strip() for text in texts))

    @property
    def selection(self) -> str:
        """The flags that select packets, as they were given."""
        given = [(key, value) for key in LIST_KEYS for value in getattr(self, key)]
        if self.direction:
            given.append(("direction", self.direction))
        return " ".join(flag_text(key, value) for key, value in given)


def flag_text(key: str, value: str) -> str:
    return f"--{key.replace('_', '-')} {value}"


def say_with(key: str, *values: str) -> str:
    """Return the sentence that tells how to settle `key`, by flag and in a config."""
    flags = " or ".join(flag_text(key, value) for value in values)
    return f"Say which with {flags} ({key} under [link])."
