"""The [discipline] table of a config, whose keys are those that the disciplines declare."""

from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, create_model, model_validator

from experiments.config.schema_parameters import fields_of, needed_keys
from experiments.config.values import CheckedTable, listed_choices, required
from solvers.model.disciplines.base import DISCIPLINES

_KIND = BeforeValidator(lambda value: DISCIPLINES.find(str(value)).name)


class _DisciplineRules(CheckedTable):
    kind: Annotated[str, _KIND, listed_choices(DISCIPLINES)] = required(
        f"One of {', '.join(DISCIPLINES)}."
    )

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        needed = needed_keys(discipline := DISCIPLINES[self.kind])
        allowed = [key for key in discipline.parameters() if key not in needed]
        self.require_keys(f'kind = "{self.kind}"', needed, (*allowed, "kind"))
        return self


if TYPE_CHECKING:

    class Discipline(_DisciplineRules):
        def __init__(self, **keys: Any) -> None: ...
        def __getattr__(self, key: str) -> Any: ...
else:
    Discipline = create_model(
        "Discipline",
        __base__=_DisciplineRules,
        __doc__="A queue discipline of a link, with the names that tc gives it and its keys.",
        **fields_of(DISCIPLINES),
    )
