"""A digest of what a function computes: its code, and the values and functions that it uses.

Comments, docstrings, line numbers and file names do not count. An installed library counts by
its name alone. What cannot be looked into gives a digest that no other process repeats.
"""

import copyreg
import dis
import gc
import hashlib
import inspect
import io
import os
import site
import sys
import sysconfig
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any
from uuid import uuid4

import numpy as np

PLAIN_TYPES = (type(None), type(...), bool, float, complex, str, bytes, range)
DEEPEST_VALUE = 80  # Objects inside one another. Python's stack would not hold many more.
# What Python notes in a class of its own accord. Some of it differs from one process to the next.
CLASS_NOTES = {
    *("__dict__", "__doc__", "__module__", "__weakref__", "__firstlineno__", "__slotnames__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "_abc_impl"),
    *("__dataclass_fields__", "__dataclass_params__", "_value2member_map_"),
}
# These cannot be pickled, and hold nothing that a function computes with.
STREAMS_AND_LOCKS = (io.IOBase, type(threading.Lock()), type(threading.RLock()))
THIS_PROCESS = uuid4().hex

_opaque: dict[int, object] = {}  # Holding each keeps its id from reuse.


class Digest:
    """`text` is the digest of `function` and `facts`. `modules` are the user's that it uses."""

    def __init__(self, function: Callable[..., object], facts: object) -> None:
        self.modules: set[str] = set()
        # A plugin may itself be part of an installed package.
        scope = getattr(inspect.unwrap(function), "__globals__", {})
        self._package = scope.get("__name__", "").partition(".")[0]
        self._open: list[int] = []
        self._done: dict[int, tuple[object, str]] = {}  # Holding each keeps its id from reuse.
        self.text = self._of((function, facts))[:16]

    def _of(self, value: object) -> str:
        if id(value) in self._open:
            return f"back {self._open[::-1].index(id(value))}"
        if id(value) not in self._done:
            self._open.append(id(value))
            parts = self._parts(value) if len(self._open) < DEEPEST_VALUE else [THIS_PROCESS]
            text = repr([type(value).__name__, *parts])
            self._open.pop()
            self._done[id(value)] = value, hashlib.sha256(text.encode()).hexdigest()
        return self._done[id(value)][1]

    def _parts(self, value: Any) -> list[str]:
        if type(value) in PLAIN_TYPES:
            return [repr(value)]
        if type(value) is int:  # Python refuses to write a very long one in decimal.
            return [hex(value)]
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), str(value.shape), hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, set | frozenset):
            return sorted(map(self._of, value))
        if isinstance(value, ModuleType):
            return [] if self._is_users(value.__name__) else [value.__name__]
        return [self._of(part) for part in self._contents(value)]

    def _contents(self, value: Any) -> Collection[object]:
        if type(value) in (tuple, list):
            return list(value)
        if type(value) in (dict, MappingProxyType):
            return list(value.items())
        if isinstance(value, CodeType):
            return _code_contents(value)
        if isinstance(value, FunctionType):
            return self._function_contents(value)
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if value is getattr(np.random.random, "__self__", None):  # Each of SciPy's laws holds it.
            return ["NumPy's shared generator"]
        if isinstance(value, np.vectorize):
            return value.pyfunc, value.otypes, value.excluded
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, cached_property):
            return [value.func]
        if isinstance(value, type):
            if not self._is_users(value.__module__):
                return value.__module__, value.__qualname__
            own = {key: each for key, each in vars(value).items() if key not in CLASS_NOTES}
            return value.__bases__, own
        if not self._is_users(type(value).__module__):
            with suppress(Exception):  # A cache or a compiler around a function has its own state.
                return [value.__wrapped__]
        with suppress(Exception):
            reducer = copyreg.dispatch_table.get(type(value))
            state = reducer(value) if reducer else value.__reduce_ex__(2)
            if isinstance(state, str):  # A mere name, as np.frompyfunc gives to any function.
                module = getattr(value, "__module__", None) or ""
                is_found = getattr(sys.modules.get(module), state, None) is value
                is_installed = is_found and not self._is_users(module)
                return [module, state] if is_installed else [type(value), state, *_held(value)]
            return [list(part) if isinstance(part, Iterator) else part for part in state]
        if isinstance(value, STREAMS_AND_LOCKS):
            return [type(value)]
        if held := _held(value):
            return [type(value), *held]
        _opaque[id(value)] = value  # It may be anything, so no earlier result stands for it.
        return [THIS_PROCESS, id(value)]

    def _function_contents(self, function: FunctionType) -> Collection[object]:
        code, enclosed = function.__code__, []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The variable has no value yet.
                enclosed.append(cell.cell_contents)
        if not self._is_users(function.__globals__.get("__name__", "")):
            return function.__module__, function.__qualname__, enclosed
        steps = list(_instructions(code))
        loaded = [each.argval for each in steps if each.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        used = {name: function.__globals__[name] for name in loaded if name in function.__globals__}
        defaults = function.__defaults__ or (), function.__kwdefaults__ or {}
        reached = [*used.values(), *enclosed, *defaults[0], *defaults[1].values()]
        reached += _imported(steps, function.__globals__.get("__package__"))
        words = dict.fromkeys(each.argval for each in steps if isinstance(each.argval, str))
        attributes = self._attributes(reached, words, set())
        own = {key: each for key, each in vars(function).items() if not key.startswith("__")}
        return *_code_contents(code), used, enclosed, defaults, own, [*attributes]

    def _attributes(
        self, values: Collection[object], words: Collection[str], seen: set[str]
    ) -> Iterator[Mapping[str, object]]:
        """Yield what the code may take from each of the user's modules, as in `helpers.ramp`."""
        for each in values:
            if isinstance(each, ModuleType) and self._is_users(name := each.__name__):
                taken = {word: vars(each)[word] for word in words if word in vars(each)}
                if name not in seen:
                    seen.add(name)
                    yield taken
                    yield from self._attributes(taken.values(), words, seen)

    def _is_users(self, name: str) -> bool:
        module, package = sys.modules.get(name), name.partition(".")[0]
        file = getattr(module, "__file__", None) or getattr(
            sys.modules.get(package), "__file__", ""
        )
        is_installed = package in sys.stdlib_module_names or (file and is_library_file(file))
        if is_installed and package not in (self._package, "__main__"):
            return False
        if module and (file or hasattr(module, "__path__")):
            self.modules.add(name)
        return True


@cache
def is_library_file(file: str) -> bool:
    """Whether the file is Python's, an installed library's or aqmopt's."""
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    ours = ("aqmopt", "experiments", "objectives", "optimizer", "solvers")
    folders += [str(Path(__file__).parents[3] / package) for package in ours]
    path = Path(os.path.realpath(file))
    return "site-packages" in path.parts or any(
        path.is_relative_to(os.path.realpath(folder)) for folder in folders
    )


def _held(value: object) -> list[object]:
    """Return what an object refers to, beside its type."""
    attributes = getattr(value, "__dict__", None)  # Python makes this dict only when it is asked.
    parts = [each for each in gc.get_referents(value) if each is not type(value)]
    return [each for each in parts if each is not None and (each is not attributes or attributes)]


def _code_contents(code: CodeType) -> Collection[object]:
    # By value and not by place, since a docstring moves the other constants.
    steps = [
        (each.opname, code.co_consts[each.arg or 0] if each.opcode in dis.hasconst else each.argval)
        for each in dis.get_instructions(code)
    ]
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return steps, arguments, code.co_exceptiontable


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield those of the code, and of the functions and comprehensions inside it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _imported(steps: list[dis.Instruction], package: str | None) -> Iterator[ModuleType]:
    """Yield the modules that a function imports when it is called."""
    steps = [each for each in steps if each.opname != "EXTENDED_ARG"]
    for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with suppress(Exception):  # The call itself will report it.
                name = resolve_name("." * level.argval + step.argval, package)
                __import__(name, fromlist=names.argval)
                yield import_module(name)
