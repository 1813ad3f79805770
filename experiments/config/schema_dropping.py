"""The [dropping] table of a config, whose keys are those that the families declare."""

from collections.abc import Collection, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Self, get_args

from pydantic import (
    BeforeValidator,
    ConfigDict,
    GetJsonSchemaHandler,
    create_model,
    model_validator,
)

from experiments.config.schema_parameters import fields_of, json_schema_of, needed_keys, read_value
from experiments.config.values import CheckedTable, choice, folded, one_of, optional
from solvers.base.errors import InputError, within
from solvers.model.families.base import FAMILIES, MANNER_KEYS, AppliesTo, Decided, default_family
from solvers.model.plugins.family import Formula
from solvers.model.plugins.loaded import only_plugins

OWN_FAMILY_ADVICE = "A family of your own needs --plugin FILE.py, or @aqmopt.dropping_family."


def _kind(value: object) -> str:
    try:
        return choice(value, FAMILIES)
    except InputError as error:
        raise InputError(f"{error.reason} {OWN_FAMILY_ADVICE}") from None


class _DroppingRules(CheckedTable):
    """The built-in families' keys are fields. Users add theirs later, so those are extras."""

    model_config = ConfigDict(extra="allow")

    kind: Annotated[str, BeforeValidator(_kind)] | None = optional("The family of the function.")
    applies_to: Annotated[AppliesTo, one_of(*get_args(AppliesTo))] | None = optional(
        "Whether each packet (the default) or each batch gets one draw."
    )
    decided: Annotated[Decided, one_of(*get_args(Decided))] | None = optional(
        "Whether the number at_arrival (the default) or at_service_start sets the chance."
    )

    @classmethod
    def _keys_for(cls, entries: Mapping[str, Any]) -> Collection[str]:
        kind = next((value for key, value in entries.items() if folded(key) == "kind"), None)
        if kind is None:  # Any family's key then leads to the advice to name that family.
            declared = (key for each in FAMILIES.values() for key in each.parameters())
            return dict.fromkeys([*cls.model_fields, *declared])
        if issubclass(family := FAMILIES[within("kind", _kind, kind)], Formula):
            return ["kind", *family.parameters(), *MANNER_KEYS]
        return cls.model_fields

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        family, extras = FAMILIES.get(self.kind or "", default_family()), self.model_extra or {}
        declared = family.parameters()
        given = {key for key, value in (vars(self) | extras).items() if value is not None}
        foreign = given.difference(declared)
        for other in () if self.kind else FAMILIES.values():
            if foreign.intersection([*needed_keys(other), *(extras.keys() & other.parameters())]):
                raise InputError(f'is missing. With these keys, add kind = "{other.name}".', "kind")
        needed, setting = needed_keys(family), f'kind = "{family.name}"'
        if issubclass(family, Formula):
            if missing := [key for key in needed if key not in given]:
                raise InputError(f"is missing, and {setting} needs it. Add it.", missing[0])
            for key, value in extras.items():
                extras[key] = within(key, partial(read_value, declared[key]), value)
        else:
            allowed = [key for key in declared if key not in needed]
            self.require_keys(setting, needed, (*allowed, "kind", *MANNER_KEYS))
        return self

    def __iter__(self) -> Iterator[tuple[str, Any]]:  # type: ignore[override]
        """Keep the family's own order of keys, on which a stored folder's fingerprint rests."""
        own = FAMILIES.get(self.kind or "", default_family()).parameters()
        values = vars(self) | (self.model_extra or {})
        # A family may have been replaced since. Its old keys are then refused, not lost.
        given = [key for key, value in values.items() if value is not None]
        keys = dict.fromkeys(("kind", *own, *MANNER_KEYS, *given))
        return ((key, values.get(key)) for key in keys)

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: GetJsonSchemaHandler) -> Any:
        """Name the families that there are now, and add the keys of users' own."""
        schema = handler(core)
        table = handler.resolve_ref_schema(schema)
        keys, table["additionalProperties"] = table["properties"], False
        keys["kind"]["anyOf"][0]["enum"] = [*FAMILIES]
        keys["kind"]["description"] = f"One of {', '.join(FAMILIES)}. The first is the default."
        for family in (each for each in FAMILIES.values() if issubclass(each, Formula)):
            for key, each in family.parameters().items():
                entry = keys.setdefault(key, {"anyOf": [], "description": each.meaning})
                entry["anyOf"].append(json_schema_of(each))
        return schema


if TYPE_CHECKING:

    class Dropping(_DroppingRules):
        def __init__(self, **keys: Any) -> None: ...
        def __getattr__(self, key: str) -> Any: ...
else:
    with only_plugins(()):
        Dropping = create_model(
            "Dropping",
            __base__=_DroppingRules,
            __doc__="The chance that an arrival is dropped, by how many packets it finds.",
            **fields_of(FAMILIES),
        )
