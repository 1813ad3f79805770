"""What each number of a model is. Checks, configs, the search and devices all go by this."""

from dataclasses import MISSING, dataclass, field, fields
from functools import cache
from typing import Any, Literal

from solvers.base import checks
from solvers.base.errors import ModelError

ParameterKind = Literal[
    "level",  # A real number of packets. The metrics have a kink at each whole one.
    "count",  # A whole number.
    "size",  # A whole number of bytes.
    "chance",  # A probability.
    "time",  # Seconds.
    "number",  # Any number above 0.
    "amount",  # Any number, 0 or more.
    "real",  # Any finite number. Nothing is known of what it does.
    "integer",  # The same, but whole.
    "flag",  # True or false.
    "choice",  # One of `words`.
]
TIMES = (1e-6, 60.0)  # tc counts in microseconds.


@dataclass(frozen=True, slots=True)
class Parameter:
    kind: ParameterKind
    meaning: str = ""
    default: object = ...  # Without one, it must be given.
    is_list: bool = False
    least: int = 0  # Of a count or a size.
    span: tuple[float, float] | None = None  # Of a number, where the solvers need one.
    at_most: str = ""  # The parameter beside it that it may not exceed.
    gap: float = 0.0  # The share of that one by which a search stays below it.
    jumps: bool = False  # At each whole value the metrics jump, and do not only bend.
    capped: bool = False  # No value above the capacity differs from one at it.
    onset: bool = False  # Nothing is dropped below this level.
    words: tuple[Any, ...] = ()  # The choices or, for the list d itself, the ways to search it.

    @property
    def required(self) -> bool:
        return self.default is ...

    @property
    def whole(self) -> bool:
        return self.kind in ("count", "size", "integer")

    def check_end(self, key: str, value: float) -> None:
        """Check one end of a range in which the parameter is searched."""
        if self.kind == "chance":
            checks.require_probabilities(key, value)
        elif self.kind in ("real", "integer"):
            checks.require_within(key, value, -checks.LARGEST, checks.LARGEST)
        else:
            checks.require_nonnegative(key, value)

    def check(self, key: str, value: Any) -> None:
        if self.is_list:
            checks.require_entries(key, value)
        values = value if self.is_list else (value,)
        match self.kind:
            case "level" | "amount":
                checks.require_nonnegative(key, *values)
            case "chance":
                checks.require_probabilities(key, *values)
            case "count" | "size":
                checks.require_whole(key, value, self.least)
            case "number" if not self.span:
                checks.require_positive(key, *values)
            case "real" | "integer":
                checks.require_finite(key, value)
            case "time":
                checks.require_within(key, value, *TIMES)
            case "choice":
                checks.require_choice(key, value, self.words)
        if self.span:
            checks.require_within(key, value, *self.span)


def parameter(kind: ParameterKind, meaning: str = "", **facts: Any) -> Any:
    """Return the field of a dataclass that is such a Parameter. `facts` are its other fields."""
    declared = Parameter(kind, meaning, **facts)
    return field(default=facts.get("default", MISSING), metadata={"parameter": declared})


class Checked:
    """The base of a frozen dataclass that checks each of its fields that `parameter` made."""

    __slots__ = ()

    @classmethod
    @cache
    def parameters(cls) -> dict[str, Parameter]:
        own = fields(cls)  # type: ignore[arg-type]
        return {each.name: each.metadata["parameter"] for each in own if each.metadata}

    def __post_init__(self) -> None:
        declared = self.parameters().items()
        for key, each in declared:
            if (value := getattr(self, key)) is not None:
                each.check(key, value)
        self._check()
        for key, each in declared:
            if each.at_most and getattr(self, key) > (top := getattr(self, each.at_most)):
                raise ModelError(
                    f"must not be above {each.at_most} = {top}, got {getattr(self, key)}. "
                    f"Lower {key} or raise {each.at_most}.",
                    key,
                )

    def _check(self) -> None:
        """Raise a ModelError if the fields break any further rule."""
