"""Put a run's files into its folder, without replacing any that the user has changed or made.

The folder keeps a checksum of each file as it was written.
"""

import hashlib
import json
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path

from experiments.config.experiment import FORMAT
from experiments.config.paths import RESULT, read_result
from experiments.text.documents import json_text

CHECKSUMS, EARLIER = ".checksums.json", "earlier"
MOST_NAMED = 5


class OwnFiles:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        stored = _read_checksums(folder / CHECKSUMS)
        # Without checksums, as in a folder of release 0.1.0, any file may be ours or the user's.
        self._is_unknown = stored is None and (folder / RESULT).exists()
        self._checksums = stored or {}
        self._earlier = next(_unused(folder / EARLIER))
        self._kept: list[str] = []
        self._moved: list[str] = []

    def take(self, stage: Path) -> None:
        """Move the files under `stage` to the same places in the folder."""
        names = [path.relative_to(stage).as_posix() for path in stage.rglob("*") if path.is_file()]
        places, before = {}, dict(self._checksums)
        for name in sorted(names, key=lambda name: (name == RESULT, name)):  # It vouches for all.
            checksum = _checksum(stage / name)
            places[name] = place = self._place(name, checksum)
            self._checksums[place] = [checksum]
        # Until the files have moved, either version of each is ours.
        self._save({n: [*sums, *before.get(n, ())] for n, sums in self._checksums.items()}, stage)
        for name, place in places.items():
            (self._folder / place).parent.mkdir(parents=True, exist_ok=True)
            (stage / name).replace(self._folder / place)
        self._save(self._checksums, stage)

    def notes(self) -> Iterator[str]:
        """Say what was done with the files that were not as this folder's runs had left them."""
        if self._kept:
            yield (
                f"You have changed or made {_named(self._kept)}, so nothing there was replaced. "
                "This run's own version lies beside each, with .new in its name."
            )
        if self._moved:
            yield (
                f"This run replaced {_named(self._moved)}, and cannot tell whether you had changed "
                f"anything there. What was there is now in {self._earlier}."
            )

    def _place(self, name: str, checksum: str) -> str:
        path = self._folder / name
        if self._is_replaceable(name, checksum):
            return name
        if self._is_unknown or (name == RESULT and not read_result(self._folder)):
            (self._earlier / name).parent.mkdir(parents=True, exist_ok=True)
            path.replace(self._earlier / name)
            self._moved.append(name)
            return name
        self._kept.append(name)
        marks = (f".new{'' if number == 1 else number}{path.suffix}" for number in count(1))
        beside = (Path(name).with_suffix(mark).as_posix() for mark in marks)
        return next(other for other in beside if self._is_replaceable(other, checksum))

    def _is_replaceable(self, name: str, checksum: str) -> bool:
        path = self._folder / name
        if path.is_symlink() or not path.is_file():
            return not (path.is_symlink() or path.exists())
        is_ours = _checksum(path) in (checksum, *self._checksums.get(name, ()))
        return is_ours or not path.read_bytes().strip(b"\0")  # As a power cut leaves a file.

    def _save(self, checksums: dict[str, list[str]], stage: Path) -> None:
        (stage / CHECKSUMS).write_text(json_text({"format": FORMAT, "sha256": checksums}), "utf-8")
        (stage / CHECKSUMS).replace(self._folder / CHECKSUMS)


def _read_checksums(path: Path) -> dict[str, list[str]] | None:
    try:
        return {name: [*sums] for name, sums in json.loads(path.read_bytes())["sha256"].items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _unused(path: Path) -> Iterator[Path]:
    paths = (path if n == 1 else path.with_name(f"{path.name}-{n}") for n in count(1))
    return (each for each in paths if not each.exists())


def _named(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMED:,} more" if names[MOST_NAMED:] else ""
    return ", ".join(names[:MOST_NAMED]) + more
