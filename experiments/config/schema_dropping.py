"""The [dropping] table of a config, whose keys are those that the families declare."""

from collections.abc import Iterator
from functools import cache, reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args

from pydantic import PlainValidator, TypeAdapter, ValidationInfo, create_model, model_validator

from experiments.config.values import (
    CheckedTable,
    Flag,
    Number,
    Range,
    Searched,
    SearchedPackets,
    amount,
    level,
    list_or_word,
    listed_choices,
    number,
    one_of,
    optional,
    or_range,
)
from solvers.base.errors import InputError
from solvers.model.families.base import FAMILIES, MANNER_KEYS, AppliesTo, Decided, default_family
from solvers.model.parameters import Checked, Parameter


class _DroppingRules(CheckedTable):
    kind: Annotated[str, one_of(*FAMILIES), listed_choices(FAMILIES)] | None = optional(
        f"One of {', '.join(FAMILIES)}. The first is the default."
    )
    applies_to: Annotated[AppliesTo, one_of(*get_args(AppliesTo))] | None = optional(
        "Whether each packet (the default) or each batch gets one draw."
    )
    decided: Annotated[Decided, one_of(*get_args(Decided))] | None = optional(
        "Whether the number at_arrival (the default) or at_service_start sets the chance."
    )

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        family = FAMILIES.get(self.kind or "", default_family())
        given = {key for key, value in vars(self).items() if value is not None}
        for other in () if self.kind else FAMILIES.values():
            if given.difference(family.parameters()).intersection(_needed(other)):
                raise InputError(f'is missing. With these keys, add kind = "{other.name}".', "kind")
        needed = _needed(family)
        allowed = [key for key in family.parameters() if key not in needed]
        self.require_keys(f'kind = "{family.name}"', needed, (*allowed, "kind", *MANNER_KEYS))
        return self

    def __iter__(self) -> Iterator[tuple[str, Any]]:  # type: ignore[override]
        """Keep the family's own order of keys, on which a stored folder's fingerprint rests."""
        own = FAMILIES.get(self.kind or "", default_family()).parameters()
        return ((key, getattr(self, key)) for key in ("kind", *own, *MANNER_KEYS))


def _needed(family: type[Checked]) -> list[str]:
    return [key for key, each in family.parameters().items() if each.required]


def _type(declared: Parameter) -> Any:
    if declared.kind == "choice":
        return Annotated[Literal[declared.words], one_of(*declared.words)]
    read = {"chance": number, "level": level}.get(declared.kind, amount)
    if not declared.is_list:
        real = Annotated[Number | Range, or_range(read)]
        return {"count": SearchedPackets, "flag": Flag}.get(declared.kind, real)
    entries = list[Searched] | Literal[declared.words] if declared.words else list[Searched]
    return Annotated[entries, list_or_word(read, *declared.words)]


@cache
def _reader(declared: Parameter) -> TypeAdapter[Any]:
    return TypeAdapter(_type(declared))


def _field(key: str) -> tuple[Any, Any]:
    """Return the type and the default of a key. Families that share it read it their own way."""
    uses = {name: f.parameters()[key] for name, f in FAMILIES.items() if key in f.parameters()}
    first = next(iter(uses.values()))

    def read(value: object, seen: ValidationInfo) -> Any:
        declared = uses.get(seen.data.get("kind") or "", first)
        return None if value is None else _reader(declared).validate_python(value)

    types = reduce(or_, map(_type, uses.values())) | None
    reader = PlainValidator(read, json_schema_input_type=types)
    return Annotated[Any, reader], optional(first.meaning)


if TYPE_CHECKING:

    class Dropping(_DroppingRules):
        def __init__(self, **keys: Any) -> None: ...
        def __getattr__(self, key: str) -> Any: ...
else:
    Dropping = create_model(
        "Dropping",
        __base__=_DroppingRules,
        __doc__="The chance that an arrival is dropped, by the number of packets that it finds.",
        **{key: _field(key) for family in FAMILIES.values() for key in family.parameters()},
    )
