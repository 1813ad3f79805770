"""A registry: named entries, each declared by a file of one package."""

import difflib
import pkgutil
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from importlib import import_module
from typing import Any, Generic, TypeVar

from solvers.base.errors import InputError

Entry = TypeVar("Entry")
Added = TypeVar("Added")
WORD_LISTS = ("other_names", "suggested_for")
SLIP_LIKENESS = 0.75  # One wrong letter in four.


@dataclass(frozen=True, slots=True)
class Spelling:
    """How people learn of a pattern, and how they may type its names."""

    forms: Mapping[str, str]  # Each form, such as "wait_pX", with its meaning.
    # Gives the name that a text means, or None if it is not of this form. It may refuse the text.
    read: Callable[[str], str | None]


class Registry(Mapping[str, Entry], Generic[Entry]):
    """Entries by their `name`. The first look imports every file of `package`, and each adds its
    own. They are listed by the key `order`, and then as they were added.

    An entry may declare `other_names`, which `find` reads as its own, and `suggested_for`: words
    that may mean it or something else, for which `find` suggests it with its `meaning`.

    A pattern makes entries whose names hold a value, as sojourn_p99.9 does. Those are not listed.
    """

    def __init__(
        self, noun: str, package: str, order: Callable[[Entry], Any], advice: str = ""
    ) -> None:
        """`advice` is a sentence for whoever gives a name that is like no entry's."""
        self._noun, self._package, self._order, self._advice = noun, package, order, advice
        self._added: dict[str, Entry] = {}
        self._patterns: list[Callable[[str], Entry | None]] = []
        self._spellings: list[Spelling] = []

    def add(self, entry: Added) -> Added:
        """Add an entry and return it, so that this can decorate a class."""
        name = entry.name  # type: ignore[attr-defined]
        if name in self._added:
            raise TypeError(f"There is already a {self._noun} {name!r}. Give this one a new name.")
        self._added[name] = entry  # type: ignore[assignment]
        vars(self).pop("_entries", None)
        return entry

    def add_pattern(
        self, make: Callable[[str], Entry | None], spelling: Spelling | None = None
    ) -> None:
        """Add a function that gives the entry of a name, or None if the name is not of its form."""
        self._patterns.append(lru_cache(maxsize=1024)(make))
        self._spellings += [spelling] if spelling else []

    def forms(self) -> dict[str, str]:
        """Return the forms of the names that patterns make, each with its meaning."""
        spellings = self._spellings if self._entries else []  # The first look adds them.
        return dict(sorted(form for each in spellings for form in each.forms.items()))

    def among(self, names: Collection[str]) -> dict[str, Entry]:
        """Return the entries of these names in the registry's order, those of patterns too."""
        found = {name: self[name] for name in (*self, *names) if name in names and name in self}
        return dict(sorted(found.items(), key=lambda item: self._order(item[1])))

    def remove(self, name: str) -> None:
        del self._added[name]
        vars(self).pop("_entries", None)

    def find(self, name: str) -> Entry:
        """Return the one entry that `name` can mean, or refuse it and suggest those it may."""
        if name in self:
            return self[name]
        if (spelt := self._read(name)) is not None:
            return self[spelt]
        # An entry's own name comes first, so that a new entry takes no word from its users.
        meant = self._owners(name, is_same_name) or self._owners(name, is_same_name, "other_names")
        if len(meant) == 1:
            return self._entries[meant[0]]
        raise InputError(f"there is no {self._noun} {name!r}. {self._way_out(name)}")

    def knows(self, name: str) -> bool:
        """Whether `name` is an entry's, a word that one declares, or of a pattern's form."""
        try:
            is_entry = name in self or self._read(name) is not None
        except InputError:
            return True
        return is_entry or bool(self._owners(name, is_same_name, *WORD_LISTS))

    def explained(self, name: str) -> str:
        """Return an entry's name with its meaning, for a suggestion."""
        meaning = getattr(self[name], "meaning", "")
        return f"{name!r} ({meaning[0].lower()}{meaning[1:]})" if meaning else repr(name)

    def _read(self, name: str) -> str | None:
        try:
            return next(filter(None, (each.read(name) for each in self._spellings)), None)
        except InputError as error:
            raise InputError(f"there is no {self._noun} {name!r}. {error.reason}") from None

    def _owners(self, name: str, fits: Callable[[str, str], bool], *lists: str) -> list[str]:
        """Return the entries whose name fits `name`, or a word in one of their `lists` does."""

        def words(own: str) -> list[str]:
            return [own, *(word for key in lists for word in getattr(self[own], key, ()))]

        return [own for own in self if any(fits(name, word) for word in words(own))]

    def _way_out(self, name: str) -> str:
        if meant := self._owners(name, is_same_name, *WORD_LISTS):
            return f"Did you mean {' or '.join(map(self.explained, meant))}?"
        if meant := self._owners(name, is_slip) or self._owners(name, is_slip, *WORD_LISTS):
            return f"Did you mean {' or '.join(map(repr, meant))}?"
        return f"Choose from {', '.join([*self, *self.forms()])}. {self._advice}".rstrip()

    @cached_property
    def _entries(self) -> dict[str, Entry]:
        for module in pkgutil.iter_modules(import_module(self._package).__path__):
            import_module(f"{self._package}.{module.name}")
        return dict(sorted(self._added.items(), key=lambda item: self._order(item[1])))

    def __getitem__(self, name: str) -> Entry:
        if name in self._entries:
            return self._entries[name]
        for make in self._patterns if isinstance(name, str) else ():
            if (entry := make(name)) is not None:
                return entry
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


def suggestion(name: str, known: Collection[str]) -> str:
    """Return the way out of an unknown name: those that it is a slip for, or else all of them."""
    meant = " or ".join(repr(each) for each in known if is_slip(name, each))
    return f"Did you mean {meant}?" if meant else f"Choose from {', '.join(known)}."


def is_same_name(typed: str, name: str) -> bool:
    """Whether the two differ only in letter case, separators or the order of their words."""
    one, other = words_of(typed), words_of(name)
    return "".join(one) == "".join(other) or sorted(one) == sorted(other)


def is_slip(typed: str, name: str) -> bool:
    """Whether `typed` is `name` misspelt or cut short.

    The likeness of whole names would offer mean_wait for max_wait, and lognormal for normal.
    """
    one, other = words_of(typed), words_of(name)
    if len(start := "".join(one)) >= 3 and start.isalpha() and "".join(other).startswith(start):
        return True
    return is_same_name(typed, name) or (
        len(one) == len(other) and all(map(_is_misspelling, one, other))
    )


def _is_misspelling(typed: str, word: str) -> bool:
    if not word.isalpha() or abs(len(typed) - len(word)) > 1:
        return typed == word
    is_jumbled = sorted(typed) == sorted(word)
    return is_jumbled or difflib.SequenceMatcher(None, typed, word).ratio() >= SLIP_LIKENESS


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """Return the words, numbers and signs. A minus in front is a sign, and not a separator."""
    text = unicodedata.normalize("NFKC", name).strip().lower()
    return tuple(re.findall(r"\d+(?:\.\d+)?|[^\W\d_]+|^-|[^\w\s-]", text))
