"""The [dropping] table of a config, whose keys are those that the families declare."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Self, get_args

from pydantic import create_model, model_validator

from experiments.config.schema_parameters import fields_of, needed_keys
from experiments.config.values import (
    CheckedTable,
    listed_choices,
    one_of,
    optional,
)
from solvers.base.errors import InputError
from solvers.model.families.base import FAMILIES, MANNER_KEYS, AppliesTo, Decided, default_family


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
            if given.difference(family.parameters()).intersection(needed_keys(other)):
                raise InputError(f'is missing. With these keys, add kind = "{other.name}".', "kind")
        needed = needed_keys(family)
        allowed = [key for key in family.parameters() if key not in needed]
        self.require_keys(f'kind = "{family.name}"', needed, (*allowed, "kind", *MANNER_KEYS))
        return self

    def __iter__(self) -> Iterator[tuple[str, Any]]:  # type: ignore[override]
        """Keep the family's own order of keys, on which a stored folder's fingerprint rests."""
        own = FAMILIES.get(self.kind or "", default_family()).parameters()
        return ((key, getattr(self, key)) for key in ("kind", *own, *MANNER_KEYS))


if TYPE_CHECKING:

    class Dropping(_DroppingRules):
        def __init__(self, **keys: Any) -> None: ...
        def __getattr__(self, key: str) -> Any: ...
else:
    Dropping = create_model(
        "Dropping",
        __base__=_DroppingRules,
        __doc__="The chance that an arrival is dropped, by the number of packets that it finds.",
        **fields_of(FAMILIES),
    )
