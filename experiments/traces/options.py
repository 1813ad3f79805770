"""What a user may say about a text trace that leaves something open."""

from dataclasses import dataclass

from experiments.text.units import SECONDS
from solvers.base.errors import InputError


@dataclass(frozen=True, slots=True, kw_only=True)
class TraceOptions:
    """Each field is a key of `[link]` and, with hyphens, a flag. None leaves it to the file."""

    time_kind: str | None = None  # "times" or "gaps"
    time_unit: str | None = None  # "s", "ms", "us" or "ns"
    time_column: str | int | None = None  # A heading, or a position counted from 1.
    length_column: str | int | None = None  # The same, or "none".
    decimal: str | None = None  # "." or ","

    def __post_init__(self) -> None:
        for key, choices, shown in (
            ("time_kind", ("times", "gaps"), '"times" or "gaps"'),
            ("time_unit", SECONDS, '"s", "ms", "us" or "ns"'),
            ("decimal", (".", ","), '"." or ","'),
        ):
            if (value := getattr(self, key)) is not None:
                if (choice := str(value).strip().lower()) not in choices:
                    raise InputError(f"must be {shown}, got {value!r}.", key)
                object.__setattr__(self, key, choice)


def say_with(key: str, *values: str) -> str:
    """Return the sentence that tells how to settle `key`, by flag and in a config."""
    flags = " or ".join(f"--{key.replace('_', '-')} {value}" for value in values)
    return f"Say which with {flags} ({key} under [link])."
