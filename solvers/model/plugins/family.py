"""A user's formula as a dropping family.

The formula is always given the levels of the whole buffer, since it may use their number. So it
has a table only once `in_buffer` has told it the capacity.
"""

import inspect
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from types import EllipsisType, NoneType, UnionType
from typing import Annotated, Any, ClassVar, Self, Union, get_args, get_origin

import numpy as np

from solvers.base.arrays import FloatArray, repeat_last
from solvers.base.errors import LimitError, PluginError, UnsupportedError
from solvers.base.registry import Registry
from solvers.model.families.base import FAMILIES, MANNER_KEYS, Dropping, Values
from solvers.model.parameters import Parameter, ParameterKind
from solvers.model.plugins.base import CallError, Plugin, real_array, signature_of

ROUNDING_EXCESS = 1e-12  # By which arithmetic may carry a probability past 0 or 1.
MOST_FORMULA_LEVELS = 10**7
RESERVED_KEYS = ("kind", *MANNER_KEYS)
KINDS_BY_TYPE: dict[Any, ParameterKind] = {bool: "flag", Integral: "integer", Real: "real"}
WHOLE_NUMBER_ADVICE = (
    " n holds floats, and so does each parameter that is not declared as `int`. To index with n, "
    "write n.astype(int)."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class FamilyPlugin(Plugin):
    noun, group, registries = "dropping family", "families", (FAMILIES,)

    parameters: dict[str, Parameter]  # By their keys in a config, which are in lower case.
    arguments: dict[str, str]  # The function's own name for each of those keys.

    @classmethod
    def of(cls, name: str, function: Callable[..., Any]) -> Self:
        """Read the parameters from the function's signature."""
        kind = re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", name).strip().lower())
        owner = f"the {cls.noun} {name!r}"
        if not re.fullmatch(r"\w+", kind):
            raise PluginError(f"{owner} needs a name of letters, digits and _. Rename it.")
        signature = signature_of(function, owner)
        if not signature or signature[0].kind == inspect.Parameter.KEYWORD_ONLY:
            raise PluginError(f"{owner} must take the array n first, as in f(n, *, slope: float).")
        parameters, arguments = {}, dict[str, str]()
        for each in signature[1:]:
            key = each.name.lower()
            if key in RESERVED_KEYS or key.startswith("_") or each.kind == each.POSITIONAL_ONLY:
                raise PluginError(
                    f"{owner} cannot have the parameter {each.name!r}. Each is a keyword, does "
                    f"not start with _, and is none of {', '.join(RESERVED_KEYS)}, which every "
                    "family has. Rename it."
                )
            if key in arguments:
                raise PluginError(
                    f"{owner} has both {arguments[key]} and {each.name}, but a config's keys have "
                    "no letter case. Rename one."
                )
            parameters[key], arguments[key] = _declared(each, function, owner), each.name
        return cls(name=kind, function=function, parameters=parameters, arguments=arguments)

    def entries(self, others: Mapping[str, Any]) -> Iterator[tuple[Registry[Any], object]]:
        facts = {"name": self.name, "label": self.name, "plugin": self}
        yield FAMILIES, type(self.name, (Formula,), facts)

    @property
    def facts(self) -> object:
        return {key: each.kind for key, each in self.parameters.items()}

    def table(self, capacity: int, values: Values) -> FloatArray:
        """Return d[0], …, d[capacity − 1], or raise a PluginError."""
        arguments = {self.arguments[key]: value for key, value in values.items()}
        try:
            # Whole numbers would overflow silently in 2**n, and truncate in zeros_like(n).
            return _probabilities(self.call(np.arange(float(capacity)), **arguments), capacity)
        except CallError as error:
            cause = error.__cause__
            if isinstance(cause, IndexError | TypeError) and "integer" in str(cause):
                error.args = (f"{error}{WHOLE_NUMBER_ADVICE}",)
            raise self.failure({"n": f"0 … {capacity - 1}"} | arguments, error) from cause


@dataclass(frozen=True, kw_only=True, init=False)
class Formula(Dropping):
    """The parameters are no fields, so that they may have any name, such as `table`."""

    plugin: ClassVar[FamilyPlugin]

    _values: tuple[tuple[str, Any], ...] = ()
    _capacity: int | None = None

    def __init__(self, /, **keys: Any) -> None:
        for key in (*MANNER_KEYS, "_capacity"):
            object.__setattr__(self, key, keys.pop(key, getattr(Formula, key)))
        given, declared = dict(keys.pop("_values", ())) | keys, self.parameters()
        values = {key: each.default for key, each in declared.items() if not each.required} | given
        if values.keys() != declared.keys():
            raise PluginError(
                f"the dropping family {self.name!r} now takes {', '.join(declared) or 'nothing'}, "
                f"got {', '.join(given) or 'nothing'}. Give those."
            )
        object.__setattr__(self, "_values", tuple((key, values[key]) for key in declared))
        for key, value in given.items():
            if value is not None:
                declared[key].check(key, value)

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:  # type: ignore[override]
        return cls.plugin.parameters

    def in_buffer(self, capacity: int | None) -> Self:
        if capacity is None:
            raise UnsupportedError(
                f"the dropping family {self.name!r} is a formula of the whole array 0 … K − 1, "
                'which has no end with capacity = "inf". Give a finite capacity.',
                "queue.capacity",
            )
        if capacity > MOST_FORMULA_LEVELS:
            raise LimitError(
                f"must be at most {MOST_FORMULA_LEVELS:,} with the dropping family {self.name!r}, "
                f"got {capacity:,}. Lower it.",
                "queue.capacity",
            )
        return self if capacity == self._capacity else replace(self, _capacity=capacity)

    def table(self, size: int) -> FloatArray:
        return np.array(repeat_last(self._whole_table, size))

    @property
    def constant_from(self) -> int:
        changes = np.flatnonzero(np.diff(self._whole_table))
        return int(changes[-1]) + 1 if changes.size else 0

    @cached_property
    def _whole_table(self) -> FloatArray:
        if self._capacity is None:
            raise RuntimeError(f"The table of {self.name} was asked for before `in_buffer`.")
        return self.plugin.table(self._capacity, dict(self._values))


def _declared(argument: inspect.Parameter, function: object, owner: str) -> Parameter:
    """Return what an argument is. One without an annotation is real, unless it is a flag."""
    default = ... if argument.default is argument.empty else argument.default
    annotation = _bare_type(argument.annotation, function)
    if annotation is argument.empty:
        annotation = bool if isinstance(default, bool) else float
    kinds = KINDS_BY_TYPE.items() if isinstance(annotation, type) else ()
    kind = next((kind for base, kind in kinds if issubclass(annotation, base)), None)
    if kind is None or not isinstance(default, Real | NoneType | EllipsisType):
        raise PluginError(
            f"{owner} has the parameter `{argument!s:.80}`, but each must be a float, an int or "
            "a bool. Keep anything else outside the signature, as a constant."
        )
    meaning = {"flag": "True or false", "integer": "A whole number", "real": "A real number"}[kind]
    return Parameter(kind, f"{meaning}, for {owner}.", default)


def _bare_type(annotation: Any, function: object) -> Any:
    """Return the type inside quotes, `Annotated` or `| None`. A choice with float is float."""
    if isinstance(annotation, str):
        scope = getattr(inspect.unwrap(function), "__globals__", {})  # type: ignore[arg-type]
        with suppress(Exception):  # It is then refused as no type.
            annotation = eval(annotation, scope)  # As `typing.get_type_hints` does.
    if get_origin(annotation) is Annotated:
        return _bare_type(get_args(annotation)[0], function)
    if get_origin(annotation) in (Union, UnionType):
        types = set(get_args(annotation)) - {NoneType}
        return float if types == {int, float} else types.pop() if len(types) == 1 else annotation
    return annotation


def _probabilities(returned: object, capacity: int) -> FloatArray:
    wanted = "Return a probability from 0 to 1 for each entry of n"
    if (table := real_array(returned)) is None:
        raise CallError(f"returned {returned!r:.80}, which is not real numbers. {wanted}.")
    if table.shape != (capacity,):
        advice = "" if table.ndim else ", as np.full(len(n), p) does"
        raise CallError(f"returned the shape {table.shape}, not ({capacity},). {wanted}{advice}.")
    is_valid = (table >= -ROUNDING_EXCESS) & (table <= 1 + ROUNDING_EXCESS)
    if not is_valid.all():
        level = int(is_valid.argmin())
        if np.isnan(table[level]):
            raise CallError(f"returned NaN at n = {level}. {wanted}, or narrow the ranges.")
        raise CallError(f"returned {table[level]} at n = {level}. {wanted}: see np.clip.")
    return np.clip(table, 0, 1) + 0.0  # The sum turns −0 into 0.
