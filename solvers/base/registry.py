"""A registry: named entries, each declared by a file of one package."""

import difflib
import pkgutil
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cached_property
from importlib import import_module
from typing import Any, Generic, TypeVar

from solvers.base.errors import InputError

Entry = TypeVar("Entry")
Added = TypeVar("Added")


class Registry(Mapping[str, Entry], Generic[Entry]):
    """Entries by their `name`. The first look imports every file of `package`, and each adds its
    own. They are listed by the key `order`, and then as they were added."""

    def __init__(self, noun: str, package: str, order: Callable[[Entry], Any]) -> None:
        self._noun, self._package, self._order = noun, package, order
        self._added: dict[str, Entry] = {}

    def add(self, entry: Added) -> Added:
        """Add an entry and return it, so that this can decorate a class."""
        name = entry.name  # type: ignore[attr-defined]
        if name in self._added:
            raise TypeError(f"There is already a {self._noun} {name!r}. Give this one a new name.")
        self._added[name] = entry  # type: ignore[assignment]
        vars(self).pop("_entries", None)
        return entry

    def find(self, name: str) -> Entry:
        """Return the entry called `name`, or refuse it and suggest the nearest."""
        if name not in self._entries:
            raise InputError(f"there is no {self._noun} {name!r}. {suggestion(name, self, 0.5)}")
        return self._entries[name]

    @cached_property
    def _entries(self) -> dict[str, Entry]:
        for module in pkgutil.iter_modules(import_module(self._package).__path__):
            import_module(f"{self._package}.{module.name}")
        return dict(sorted(self._added.items(), key=lambda item: self._order(item[1])))

    def __getitem__(self, name: str) -> Entry:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


def suggestion(name: str, known: Collection[str], likeness: float = 0.6) -> str:
    """Return the way out of a misspelt name: the nearest that is known, or else all of them."""
    nearest = difflib.get_close_matches(name, known, n=1, cutoff=likeness)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from {', '.join(known)}."
