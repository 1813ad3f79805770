"""The names of the files in policies/. They follow from a result alone, whatever its table says."""

from collections.abc import Iterable, Iterator

from experiments.results.types import ONLY_CANDIDATE
from experiments.text.user_text import file_name

RowPlace = tuple[int | None, str, int | None]  # Sweep point, candidate, point of a front.


def policy_files(places: Iterable[RowPlace]) -> Iterator[str]:
    """Yield a file's name for each row of a result."""
    taken: set[str] = set()
    for combination, candidate, point in places:
        parts = combination, file_name(candidate or ONLY_CANDIDATE), point
        name = "-".join(str(part) for part in parts if part is not None)
        while name.casefold() in taken:  # Two names may differ only in what a file's cannot.
            name = f"{name}_{len(taken)}"
        taken.add(name.casefold())
        yield f"{name}.toml"
