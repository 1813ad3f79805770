"""What every plugin is: a user's function under a name, whose failures are told in one way."""

import inspect
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.base.errors import PluginError
from solvers.base.registry import Registry
from solvers.model.plugins.digest import Digest, is_library_file


@dataclass(frozen=True, kw_only=True, eq=False)
class Plugin(ABC):
    """All that is needed to make the entry again in another process."""

    noun: ClassVar[str]
    group: ClassVar[str]  # Its key under "plugins" in result.json.
    registries: ClassVar[tuple[Registry[Any], ...]]  # Those that it may join.

    name: str
    function: Callable[..., Any]
    file: str = ""  # The name of the file that --plugin loaded it from, if any.

    @abstractmethod
    def entries(self, others: Mapping[str, Any]) -> Iterator[tuple[Registry[Any], object]]:
        """Yield its entry for each registry that it joins. `others` are its group's plugins."""

    @property
    @abstractmethod
    def facts(self) -> object:
        """What bears on its results, beside the function."""

    def digest(self) -> Digest:
        """Return the digest as of now, since a constant may be set after the decorator ran."""
        return Digest(self.function, self.facts)

    def call(self, /, *levels: FloatArray, **arguments: object) -> object:
        try:
            with np.errstate(all="ignore"):  # What matters of that shows in the result.
                return self.function(*levels, **arguments)
        except (Exception, SystemExit) as error:
            raise CallError(f"raised {described(error)}") from error

    def failure(self, arguments: Mapping[str, object], error: "CallError") -> PluginError:
        with np.printoptions(threshold=6, linewidth=1000):
            shown = ", ".join(f"{key} = {value}" for key, value in arguments.items())
        own = getattr(self.function, "__name__", self.name)
        alias = "" if own in (self.name, "<lambda>") else f" (the function {own})"
        return PluginError(f"the {self.noun} {self.name!r}{alias}, called with {shown}, {error}")


class CallError(Exception):
    """What went wrong in one call, as the end of a sentence. Its cause is the user's error."""


def described(error: BaseException) -> str:
    """Return an exception with the last line of the user's code that it passed, as a sentence."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if not (is_library_file(f.filename) or "<frozen" in f.filename)]
    place = f" at line {own[-1].lineno} of {own[-1].filename}" if own else ""
    text = str(error).strip().rstrip(".")
    return f"{type(error).__name__}{place}{f': {text:.500}' if text else ''}."


def signature_of(function: Callable[..., Any], owner: str) -> list[inspect.Parameter]:
    """Return the arguments of a function, or refuse one whose arguments have no names."""
    if isinstance(function, np.vectorize):  # It hides the signature of what it wraps.
        function = function.pyfunc
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise PluginError(f"{owner} must be a Python function, got {function!r:.80}.") from None
    for each in arguments:
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            raise PluginError(f"{owner} takes {each}. Name each of its arguments instead.")
    return arguments


def first_sentence(function: object) -> str:
    """Return the first line of a function's docstring, without its full stop."""
    text = inspect.getdoc(function) if hasattr(function, "__name__") else None
    return (text or "").partition("\n")[0].strip().removesuffix(".")


def real_array(value: object) -> FloatArray | None:
    """Return a copy in doubles, or None unless the value is real numbers. Masked ones are NaN."""
    try:
        array = np.asanyarray(value)
        is_real = array.dtype.kind in "biuf" or (
            array.dtype.kind == "O" and all(hasattr(each, "__float__") for each in array.flat)
        )
        return np.array(np.ma.filled(array.astype(np.float64), np.nan)) if is_real else None
    except (TypeError, ValueError, OverflowError):
        return None
