"""Where a config's trace files are, even after its results folder has been moved or copied.

A stored config names a trace by its whole path, so that it works from anywhere. The folder's
result.json adds where the file lay as seen from the folder, and a mark of its contents.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path, PureWindowsPath
from typing import Any

from experiments.config.experiment import FORMAT
from experiments.text.documents import Document
from experiments.traces.trace import STANDARD_INPUT
from solvers.base.errors import InputError

RESULT, CONFIG, POLICY, POLICIES = "result.json", "config.toml", "policy.toml", "policies"
TRACE_FILES = "trace_files"  # A key of result.json.
MOST_PARENTS = 4  # Of a results folder, where a trace that is not in its place is looked for.


def find_trace(name: str, folder: Path | None, warnings: list[str]) -> str:
    """Return the whole path of a trace that a config in `folder` names. None is no file's."""
    if name == STANDARD_INPUT:
        return name
    path = (folder or Path()) / os.path.expanduser(name)  # noqa: PTH111
    results = folder and results_folder_of(folder)
    if results is None or not (Path(name).is_absolute() or PureWindowsPath(name).is_absolute()):
        return str(path.absolute())
    place = read_result(results).get(TRACE_FILES, {})
    relative, mark = None, None
    with suppress(LookupError, TypeError):
        relative, mark = results / place[_key(name)]["path"], place[_key(name)]["mark"]
    known = [each for each in (relative, path) if each and _mark(each) is not None]
    if found := [each for each in known if _mark(each) == mark] or known[::-1]:
        return str(path) if found[0] is path else os.path.normpath(found[0])
    for guess in _guesses(name, results):
        if _mark(guess) is not None and mark in (None, _mark(guess)):
            warnings.append(
                f"The trace {guess.name} is no longer where it was for the run. A file of that "
                "name near the results folder is read in its place."
            )
            return str(guess)
    raise InputError(
        f"{name} does not exist, and no such file lies near the results folder. Put it beside "
        "that folder, or name it here; `aqmopt export` also takes --trace FILE.",
        "link.trace",
    )


def trace_place(path: Path, contents: Path, results: Path) -> tuple[str, Document]:
    """Return result.json's entry for a trace file, whose bytes are now in `contents`."""
    relative = path.name
    with suppress(ValueError):  # On Windows, no path leads from one drive to another.
        relative = os.path.relpath(path.parent.resolve() / path.name, results.resolve())
    return _key(str(path)), {"path": Path(relative).as_posix(), "mark": _mark(contents)}


def with_traces(config: Document, rename: Callable[[str], str]) -> Document:
    """Return a config with another name for each of its trace files, swept ones too."""

    def renamed(value: Any, key: str, is_trace: bool) -> Any:
        is_trace = is_trace or key.lower().rpartition(".")[2].partition("[")[0] == "trace"
        if isinstance(value, dict):
            return {inner: renamed(entry, inner, False) for inner, entry in value.items()}
        if isinstance(value, list):
            return [renamed(entry, "", is_trace) for entry in value]
        return rename(value) if is_trace and isinstance(value, str) else value

    return {
        key: renamed(value, key, False) if key.lower().startswith(("link", "sweep")) else value
        for key, value in config.items()
    }


def short_names(paths: Iterable[Path]) -> Callable[[str], str]:
    """Return a function that names each of these files without the folders that all share."""
    levels = zip(*{path.parent.parts for path in paths}, strict=False)
    shared = len([*takewhile(lambda names: len(set(names)) == 1, levels)])
    return lambda name: unicode_name(Path(*Path(name).parts[shared:]).as_posix())


def unicode_name(name: str) -> str:
    """Return a file's name as text, even if the file system's bytes are not UTF-8."""
    return name.encode(errors="replace").decode()


def results_folder_of(folder: Path) -> Path | None:
    """Return the results folder that a config in `folder` belongs to, if any."""
    whole = folder.resolve()
    whole = whole.parent if whole.name == POLICIES else whole
    return whole if (whole / RESULT).is_file() else None


def is_stored_config(path: Path) -> bool:
    """Whether the config is one that a run has put into its results folder."""
    has_own_name = path.name in (CONFIG, POLICY) or path.parent.resolve().name == POLICIES
    return has_own_name and results_folder_of(path.parent) is not None


def storing_release(path: Path) -> str | None:
    """Return the version of aqmopt that put this config into its results folder, if one did."""
    results = results_folder_of(path.parent) if is_stored_config(path) else None
    versions = read_result(results).get("versions") if results else None
    return versions.get("aqmopt") if isinstance(versions, dict) else None


def read_result(results: Path) -> Document:
    """Return a folder's result.json, or nothing if it is missing or damaged."""
    try:
        document = json.loads((results / RESULT).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    if not isinstance(document, dict):
        return {}
    require_known_format(document, results / RESULT)
    return document


def require_known_format(document: Document, path: Path) -> None:
    if (number := document.get("format", FORMAT)) not in range(1, FORMAT + 1):
        raise InputError(
            f"{path} has format {number!r:.20}, but this aqmopt reads format {FORMAT}. A newer "
            "aqmopt wrote it: upgrade, or use another folder. Nothing was changed."
        )


def _guesses(name: str, results: Path) -> Iterator[Path]:
    parts = PureWindowsPath(name).parts[1:]  # It splits at both kinds of slash.
    for length in range(min(len(parts), MOST_PARENTS), 0, -1):
        for base in (results, *results.parents[:MOST_PARENTS]):
            yield base.joinpath(*parts[-length:])


def _key(name: str) -> str:
    """Stand for a whole path, without showing it."""
    return hashlib.sha256(unicode_name(name).encode()).hexdigest()[:12]


def _mark(path: Path) -> str | None:
    """Return a file's size and a digest of its start, or None if there is no such file."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return f"{path.stat().st_size}-{hashlib.sha256(file.read(2**16)).hexdigest()[:12]}"
    except (OSError, ValueError):
        return None
