"""What a number of a policy is. Configs, checks, the search and devices all go by this."""

from dataclasses import MISSING, dataclass, field
from typing import Any, Literal

from solvers.base import checks

ParameterKind = Literal[
    "level",  # A real number of packets. The metrics have a kink at each whole one.
    "count",  # A whole number of packets.
    "chance",  # A probability.
    "chances",  # A list of probabilities.
    "number",  # Any other number above 0.
    "flag",  # True or false. It is never searched.
]


@dataclass(frozen=True, slots=True)
class Parameter:
    kind: ParameterKind
    meaning: str = ""
    default: object = ...  # Without one, it must be given.
    at_most: str = ""  # The parameter beside it that it may not exceed.
    gap: float = 0.0  # The share of that one by which it must stay below.
    jumps: bool = False  # At each whole value the metrics jump, and do not only bend.
    capped: bool = False  # No value above the capacity differs from one at it.
    onset: bool = False  # Nothing is dropped below this level.
    words: tuple[str, ...] = ()  # In place of the list d itself, these ask for a search of it.

    @property
    def required(self) -> bool:
        return self.default is ...

    def check(self, key: str, value: Any) -> None:
        match self.kind:
            case "level":
                checks.require_nonnegative(key, value)
            case "count":
                checks.require_whole(key, value, 0)
            case "chance":
                checks.require_probabilities(key, value)
            case "chances":
                checks.require_entries(key, value)
                checks.require_probabilities(key, *value)
            case "number":
                checks.require_positive(key, value)


def parameter(kind: ParameterKind, meaning: str, **facts: Any) -> Any:
    """Return the field of a dataclass that is such a Parameter. `facts` are its other fields."""
    declared = Parameter(kind, meaning, **facts)
    return field(default=facts.get("default", MISSING), metadata={"parameter": declared})
