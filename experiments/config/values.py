"""The building blocks of the config schema: tables, numbers, choices and lists, as typed."""

import datetime
import math
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache, partial
from numbers import Integral, Real
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationError,
    WithJsonSchema,
    model_validator,
)
from pydantic.alias_generators import to_snake

from experiments.config.file import MAX_DEPTH, require_decoded, too_deep
from experiments.text.documents import dotted, inline
from experiments.text.separators import PaddedFloat
from experiments.text.units import (
    parse_amount,
    parse_count,
    parse_level,
    parse_number,
    parse_size,
    parse_time,
    split_quantity,
)
from solvers.base.errors import InputError, within
from solvers.base.registry import suggestion

LARGEST_WHOLE = 2**63 - 1  # As in TOML.
UNNAMED_TABLES = ("Demand", "Duration", "Range", "Scenario")  # No key has one of these names.
ListEntry = TypeVar("ListEntry")


@lru_cache
def folded(name: str) -> str:
    """Return a key or a choice as the schema spells it: "Tail-Drop" is "tail_drop"."""
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", name).strip().lower())


def shown(value: object) -> str:
    text = inline(value[:20] if isinstance(value, list) else value)
    return text if len(text) <= 80 else f"{text[:80]}…"


def plain(value: Any, depth: int = 0) -> Any:
    """Return a copy made of dicts, lists and scalars. A key whose value is None is left out."""
    if depth > MAX_DEPTH:
        raise too_deep()
    if isinstance(value, str):
        require_decoded(value)
        return value
    if value is None or type(value) in (float, PaddedFloat, bool):
        return value
    if isinstance(value, Range):
        return plain(value.as_typed(), depth)
    if isinstance(value, BaseModel | Mapping):
        entries = value.items() if isinstance(value, Mapping) else iter(value)
        return {plain(str(key)): plain(one, depth + 1) for key, one in entries if one is not None}
    if isinstance(value, list | tuple | range):
        return [plain(entry, depth + 1) for entry in value]
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars, and pandas' series.
        return plain(value.tolist(), depth + 1)
    if isinstance(value, Integral):
        return int(value) if abs(int(value)) <= LARGEST_WHOLE else _rounded(int(value))
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, os.PathLike | datetime.date | datetime.time):
        return str(value)
    raise InputError(f"a config holds tables, lists, numbers and text, not {value!r:.80}.")


def _rounded(whole: int) -> float:
    return float(whole) if whole.bit_length() < 1024 else math.inf * (1 if whole > 0 else -1)


class CheckedTable(BaseModel):
    """A table of a config. Keys may come in any letter case, and a mistake is an InputError."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    def __init__(self, /, **entries: Any) -> None:
        # Pydantic calls this for inner tables too, so an error's key grows on the way out.
        try:
            super().__init__(**entries)
        except ValidationError as errors:
            raise self.explain(errors) from None

    @model_validator(mode="before")
    @classmethod
    def _fold_keys(cls, entries: Any) -> Any:
        if not isinstance(entries, Mapping):
            listed = ", ".join(cls.model_fields)
            raise InputError(f"must be a table, got {shown(entries)}. Its keys are {listed}.")
        table: dict[str, Any] = {}
        keys = cls._keys_for(entries)
        for typed, value in entries.items():
            if (key := folded(typed)) not in keys:
                way_out = cls._instead_of(key, keys)
                raise InputError(f"is not a key here (given {shown(value)}). {way_out}", typed)
            if key in table:
                raise InputError("is given twice, in two spellings. Keep one.", key)
            table[key] = value
        return table

    @classmethod
    def _keys_for(cls, entries: Mapping[str, Any]) -> Collection[str]:
        """Return the keys that a table with these entries, as typed, may have."""
        return cls.model_fields

    @classmethod
    def _instead_of(cls, key: str, keys: Collection[str]) -> str:
        """Name the one table that has `key`, easily misplaced in TOML, or else the nearest key."""
        owners = [table.__name__ for table in _tables(CheckedTable) if key in table.model_fields]
        if len(owners) != 1 or owners[0] in (*UNNAMED_TABLES, cls.__name__):
            return suggestion(key, keys)
        place = "at the top level" if owners == ["Config"] else f"under {to_snake(owners[0])}"
        return f"It belongs {place}. The keys here are {', '.join(keys)}."

    @classmethod
    def explain(cls, errors: ValidationError) -> InputError:
        first = errors.errors()[0]
        key = dotted(first["loc"])
        if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
            return cause.under(key) if key else cause
        if first["type"] == "missing":
            return InputError(f"is missing. Add it: {cls.describe(key)}", key)
        wanted = {"list_type": "a list, in [ ]", "dict_type": "a table", "string_type": "text"}
        return InputError(
            f"must be {wanted.get(first['type'], 'of another kind')}, got {shown(first['input'])}.",
            key,
        )

    @classmethod
    def describe(cls, key: str) -> str:
        description = cls.model_fields[key].description or ""
        return description[:1].lower() + description[1:]

    def require_keys(self, choice: str, needed: Collection[str], allowed: Collection[str]) -> None:
        """Check that the keys are those that `choice`, such as kind = "red", takes."""
        for key in type(self).model_fields:
            given = getattr(self, key) is not None
            if given and key not in needed and key not in allowed:
                raise InputError(
                    f"has no meaning with {choice} (given {shown(plain(getattr(self, key)))}). "
                    f"Remove it; the keys here are {', '.join([*needed, *allowed])}.",
                    key,
                )
        for key in needed:
            if getattr(self, key) is None:
                raise InputError(f"is missing, and {choice} needs it: {self.describe(key)}", key)


def _tables(base: type[CheckedTable]) -> list[type[CheckedTable]]:
    return [leaf for table in base.__subclasses__() for leaf in _tables(table)] or [base]


def optional(description: str) -> Any:
    return Field(default=None, description=description)


def required(description: str) -> Any:
    return Field(description=description)


def number(value: object) -> float:
    """Read a number that may be a percentage: a probability, a load, a weight or a ratio."""
    return _one_number(value, parse_number)


def amount(value: object) -> float:
    """Read a number in the config's own units, of which a percentage would mean nothing."""
    return _one_number(value, parse_amount)


def level(value: object) -> float:
    """Read a number of packets that need not be whole."""
    return _one_number(value, parse_level)


def seconds(value: object) -> float:
    """Read a time on a link. Who writes 5 there seldom means 5 s, unless a program wrote 5.0."""
    number, unit = split_quantity(value, '"5 ms"')
    if not unit and number >= 1 and type(value) is not float:
        raise InputError(
            f'is that "{float(number):g} ms" or "{float(number):g} s"? Write the unit.'
        )
    return _one_number(value, parse_time)


def _one_number(value: object, parse: Callable[[object], float]) -> float:
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, Mapping | BaseModel):
        raise InputError(
            f"must be one number, got {shown(plain(value))}. Only the numbers of [queue] and of "
            "a policy can be searched; to try several values here, list them under [sweep]."
        )
    return parse(value)


def _count(value: object, *, of_packets: bool = False) -> float:
    return _one_number(value, partial(parse_count, of_packets=of_packets))


def _packet_count(value: object) -> float:
    return _count(value, of_packets=True)


def whole_packets(value: object) -> int:
    return whole(value, of_packets=True)


def whole_bytes(value: object) -> int:
    return whole(value if type(value) is int else parse_size(value))


def whole(value: object, *, of_packets: bool = False) -> int:
    exact = value if type(value) is int else _count(value, of_packets=of_packets)
    if exact != int(exact):
        raise InputError(f"must be a whole number, got {shown(value)}. Round it.")
    if abs(exact) > LARGEST_WHOLE:
        raise InputError(f"is too large, at {shown(value)}. The most is {LARGEST_WHOLE:.1e}.")
    return int(exact)


def flag(value: object) -> bool:
    answers = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
    if (answer := answers.get(str(value).strip().lower())) is None:
        raise InputError(f"must be true or false, got {shown(value)}.")
    return answer


def choice(value: object, choices: Collection[str]) -> str:
    name = folded(value) if isinstance(value, str) else ""
    if name not in choices:
        raise InputError(f"cannot be {shown(value)}. {suggestion(name, choices)}")
    return name


def one_of(*choices: str) -> BeforeValidator:
    return BeforeValidator(lambda value: choice(value, choices))


def point_checked_by(parse: Callable[[object], object]) -> BeforeValidator:
    """Let `parse` ask about a file's number such as 1.000 now, since its spelling is not kept."""

    def check(value: object) -> object:
        if isinstance(value, PaddedFloat):
            parse(value)
        return value

    return BeforeValidator(check)


def listed_choices(names: Collection[str]) -> Any:
    """Name the choices in the JSON Schema, where they come from a registry."""
    return Field(json_schema_extra={"enum": [*names]})


def entries_of(value: object, read: Callable[[Any], ListEntry]) -> list[ListEntry]:
    """Read each entry of a list. An error's key is the entry's index."""
    if not isinstance(value := plain(value), list):
        raise InputError(f"must be a list, in [ ], got {shown(value)}.")
    entries = []
    for index, entry in enumerate(value):
        try:
            entries.append(read(entry))
        except InputError as error:
            raise InputError(f"entry {index + 1}: {error}") from None
    return entries


_NUMERIC_TEXT = {"pattern": r"^\s*[+-]?[0-9.]"}
_REAL = WithJsonSchema({"type": ["number", "string"]} | _NUMERIC_TEXT)
_INTEGER = WithJsonSchema({"type": ["integer", "string"]} | _NUMERIC_TEXT)
Number = Annotated[float, BeforeValidator(number), _REAL]
Amount = Annotated[float, BeforeValidator(amount), _REAL]
Whole = Annotated[int, BeforeValidator(whole), _INTEGER]
Flag = Annotated[bool, BeforeValidator(flag)]
Numbers = Annotated[list[Number], BeforeValidator(lambda value: entries_of(value, number))]
Amounts = Annotated[list[Amount], BeforeValidator(lambda value: entries_of(value, amount))]
AmountRows = Annotated[
    list[Amounts], BeforeValidator(lambda rows: entries_of(rows, lambda r: entries_of(r, amount)))
]
NumberReader = Callable[[object], float]


class Range(CheckedTable):
    """A number for the search to choose."""

    min: Number = required("The least value.")
    max: Number = required("The greatest value.")
    log: Flag | None = optional("Whether to search on a logarithmic scale.")
    _texts: dict[str, str] = PrivateAttr(default_factory=dict)

    def __init__(self, /, **entries: Any) -> None:
        super().__init__(**entries)
        texts = {folded(key): end for key, end in entries.items() if isinstance(end, str)}
        self._texts = {key: end for key, end in texts.items() if key != "log"}

    def as_typed(self) -> dict[str, Any]:
        """Return the keys with the ends as typed. Only the range's place says if "20%" is right."""
        return dict(self) | self._texts


def number_or_range(
    value: Any, read: NumberReader, read_end: NumberReader | None = None
) -> float | Range:
    if isinstance(value, list):
        raise InputError(
            f"takes one number, got {shown(value)}. To search a range, write "
            "{ min = …, max = … }; to try each value, list them under [sweep]."
        )
    if not isinstance(value, Mapping | Range):
        return read(value)
    entries = value.as_typed() if isinstance(value, Range) else dict(value)
    for key, end in entries.items():
        if folded(key) in ("min", "max"):
            entries[key] = within(folded(key), read_end or read, end)
    return Range(**entries)


def or_range(read: NumberReader, read_end: NumberReader | None = None) -> BeforeValidator:
    """Read a number, or a range whose ends are read alike or else by `read_end`."""
    return BeforeValidator(lambda value: number_or_range(value, read, read_end))


def list_or_word(read: NumberReader, *words: str) -> BeforeValidator:
    """Read a list of numbers and ranges, or one of `words`, such as "free"."""

    def read_list(value: object) -> object:
        if words and isinstance(value, str):
            return choice(value, words)
        return entries_of(value, partial(number_or_range, read=read))

    return BeforeValidator(read_list)


Searched = Annotated[Number | Range, or_range(number)]
SearchedAmount = Annotated[Number | Range, or_range(amount)]
SearchedWhole = Annotated[Whole | Range, or_range(whole, _count)]
SearchedPackets = Annotated[Whole | Range, or_range(whole_packets, _packet_count)]
SearchedBytes = Annotated[Whole | Range, or_range(whole_bytes)]
SearchedTime = Annotated[Number | Range, or_range(seconds)]
SearchedNumbers = Annotated[list[Searched], list_or_word(number)]
SearchedAmounts = Annotated[list[Searched], list_or_word(amount)]
