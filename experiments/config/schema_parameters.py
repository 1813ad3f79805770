"""The keys of a config table whose `kind` names an entry of a registry, which declares them."""

from collections.abc import Mapping
from functools import cache, reduce
from operator import or_
from typing import Annotated, Any, Literal

from pydantic import PlainValidator, TypeAdapter, ValidationError, ValidationInfo

from experiments.config.values import (
    CheckedTable,
    Flag,
    Number,
    Range,
    Searched,
    SearchedBytes,
    SearchedPackets,
    SearchedTime,
    SearchedWhole,
    amount,
    level,
    list_or_word,
    number,
    one_of,
    optional,
    or_range,
)
from solvers.model.parameters import Checked, Parameter


def needed_keys(kind: type[Checked]) -> list[str]:
    return [key for key, each in kind.parameters().items() if each.required]


def fields_of(kinds: Mapping[str, type[Checked]]) -> dict[str, Any]:
    """Return the field of each key that any kind declares, for `create_model`."""
    return {key: _field(key, kinds) for kind in kinds.values() for key in kind.parameters()}


def read_value(declared: Parameter, value: object) -> Any:
    """Return a parameter's value or range in its one spelling, or refuse it."""
    try:
        return None if value is None else _reader(declared).validate_python(value)
    except ValidationError as errors:
        raise CheckedTable.explain(errors) from None


def json_schema_of(declared: Parameter) -> dict[str, Any]:
    """Return the JSON Schema of a parameter's value, with that of a range written out in it."""
    schema = _reader(declared).json_schema()
    if tables := schema.pop("$defs", None):
        schema["anyOf"] = [tables["Range"] if "$ref" in each else each for each in schema["anyOf"]]
    return schema


def _type(declared: Parameter) -> Any:
    if declared.kind == "choice":
        return Annotated[Literal[declared.words], one_of(*declared.words)]
    read = {"chance": number, "real": number, "level": level}.get(declared.kind, amount)
    if not declared.is_list:
        real = Annotated[Number | Range, or_range(read)]
        units = {"count": SearchedPackets, "size": SearchedBytes, "time": SearchedTime}
        units |= {"integer": SearchedWhole}
        return Flag if declared.kind == "flag" else units.get(declared.kind, real)
    entries = list[Searched] | Literal[declared.words] if declared.words else list[Searched]
    return Annotated[entries, list_or_word(read, *declared.words)]


@cache
def _reader(declared: Parameter) -> TypeAdapter[Any]:
    return TypeAdapter(_type(declared))


def _field(key: str, kinds: Mapping[str, type[Checked]]) -> tuple[Any, Any]:
    """Return the type and the default of a key. Kinds that share it read it their own way."""
    uses = {name: f.parameters()[key] for name, f in kinds.items() if key in f.parameters()}
    first = next(iter(uses.values()))

    def read(value: object, seen: ValidationInfo) -> Any:
        kind = kinds.get(seen.data.get("kind") or "")  # It may have been added since.
        return read_value(kind.parameters().get(key, first) if kind else first, value)

    types = reduce(or_, map(_type, uses.values())) | None
    reader = PlainValidator(read, json_schema_input_type=types)
    return Annotated[Any, reader], optional(first.meaning)
