"""The results folder, whose files `docs/experiments.md` lists.

Every file is first written inside .progress/ and then renamed, so none is ever seen half done.
"""

import hashlib
import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Self

from experiments.config.experiment import Experiment
from experiments.config.paths import CONFIG, POLICIES, POLICY, RESULT, read_result, with_traces
from experiments.config.plugins import plugins_of
from experiments.results.own_files import OwnFiles
from experiments.text.documents import Document
from experiments.text.user_text import file_name
from solvers.base.errors import InputError
from solvers.model.plugins.loaded import Digests, digests_of

TABLE, REPORT, FIGURES, TABLES = "results.csv", "report.html", "figures", "tables"
PROGRESS = ".progress"
OWN_NAMES = (RESULT, TABLE, CONFIG, POLICY, POLICIES, REPORT, FIGURES, TABLES)
_FINGERPRINT = re.compile("[0-9a-f]{20}")
DEFAULT_PARENT = Path("results")


class FolderTakenError(InputError):
    """The folder holds files that this experiment did not write."""

    def __init__(self, reason: str, key: str = "out") -> None:
        super().__init__(reason, key)


class ResultsFolder:
    """A folder that one experiment has claimed. Only that experiment ever writes to it.

    As a context, it gives the claim up if the run ends with nothing saved, so that the folder
    is still free for the corrected config.
    """

    def __init__(self, path: Path, experiment: Experiment) -> None:
        self.path = path
        self.plugins = digests_of(plugins_of(experiment))
        try:
            # Release 0.1.0 put its version into the fingerprint, and its folders keep theirs.
            first = _digest(experiment, experiment.document, self.plugins, "0.1.0")
            self.fingerprint = first if first in self._owners() else fingerprint(experiment)
            self._progress = path / PROGRESS / self.fingerprint
            self._refuse_if_taken()
            lineage = (self._progress, *self._progress.parents)
            self._created = [folder for folder in lineage if not folder.exists()]
            self._progress.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self._progress).close()  # Fail now, not after the search.
            self._files = OwnFiles(path)
        except OSError as error:
            raise InputError(
                f"cannot write to {path}: {error.strerror}. Choose another folder.", "out"
            ) from None
        try:  # Of two experiments that start at once, the later sees the other's claim.
            self._refuse_if_taken()
        except FolderTakenError:
            self._remove_if_empty()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is not None:
            self._remove_if_empty()

    @classmethod
    def default(cls, experiment: Experiment) -> "ResultsFolder":
        """Return results/NAME or, if something else lies there, NAME-2, NAME-3 and so on."""
        name = file_name(experiment.name)
        numbers = count(2)
        path = DEFAULT_PARENT / name
        while True:
            try:
                return cls(path, experiment)
            except FolderTakenError:
                path = DEFAULT_PARENT / f"{name}-{next(numbers)}"

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """Yield an empty folder whose files take their places in this one when all are written."""
        with self._scratch() as name:
            yield Path(name)
            self._files.take(Path(name))

    def notes(self) -> Iterator[str]:
        """Say which of the user's files were in the way, and what was done about it."""
        return self._files.notes()

    def save_progress(self, index: int, content: bytes) -> None:
        with self._scratch() as name:
            (file := Path(name) / "record").write_bytes(content)
            file.replace(self.progress_file(index))

    def progress_file(self, index: int) -> Path:
        return self._progress / f"{index}.json"

    def _scratch(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix="staging-", dir=self._progress)

    def _remove_if_empty(self) -> None:
        with suppress(OSError):
            for folder in self._created:
                folder.rmdir()

    def _refuse_if_taken(self) -> None:
        way_out = "Nothing was changed. Choose another folder, or move this one away."
        if self.path.exists() and not self.path.is_dir():
            raise FolderTakenError(f"{self.path} is a file, not a folder. Choose another name.")
        owners = self._owners()
        if owners - {self.fingerprint}:
            raise FolderTakenError(
                f"{self.path} holds a different experiment: its config or seed differs, or the "
                f"packets that are read from its trace do, or a plugin's function does. {way_out}"
            )
        taken = [name for name in OWN_NAMES if (self.path / name).exists()]
        if taken and not owners:
            raise FolderTakenError(
                f"{self.path} already holds {', '.join(taken)}, which this experiment did not "
                f"write. {way_out}"
            )

    def _owners(self) -> set[str]:
        """Return the fingerprints of the experiments that have written here."""
        try:
            result = read_result(self.path)
        except InputError as error:
            raise FolderTakenError(error.reason) from None
        folders = (path.name for path in (self.path / PROGRESS).glob("*") if path.is_dir())
        if owners := set(filter(_FINGERPRINT.fullmatch, folders)):
            return owners
        # A copy of a folder often lacks its hidden part.
        return {str(result["fingerprint"])} if "fingerprint" in result else set()


def fingerprint(experiment: Experiment) -> str:
    """Return a digest of what the experiment asks. A trace counts by its contents alone."""
    config = with_traces(experiment.document, lambda name: "")
    return _digest(experiment, config, digests_of(plugins_of(experiment)))


def _digest(experiment: Experiment, config: Document, plugins: Digests, *prefix: str) -> str:
    document = {key: value for key, value in config.items() if key != "name"}
    links = [point.link for point in experiment.points or [experiment]]
    traces = [link.trace.digest for link in links if link and link.trace]
    if traces:
        document["link"] = document.get("link", {}) | {"trace": traces}
    if plugins:
        document["plugins"] = plugins
    content = json.dumps([*prefix, sorted(document.items())])
    return hashlib.sha256(content.encode()).hexdigest()[:20]
