"""Keep a search in Optuna's own storage, where optuna-dashboard opens it."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import optuna
from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock
from optuna.trial import FrozenTrial
from sqlalchemy.exc import SQLAlchemyError

from objectives.score import LARGEST
from optimizer.problem import Problem, SearchSettings
from optimizer.result import SearchResult
from optimizer.study import CONSTRAINT, announcements_muted, direction
from solvers.errors import InputError

DATABASE_SUFFIXES = (".db", ".sqlite", ".sqlite3")
JOURNAL_START = b'{"op_code"'


def check_storage(location: str) -> None:
    """Refuse a storage that cannot be used, before the search spends its time."""
    with _opened(location) as storage:
        storage.get_all_studies()


def save_study(
    location: str,
    name: str,
    sign: float,
    trials: Sequence[FrozenTrial],
    result: SearchResult,
) -> None:
    """Store Optuna's trials and, as a last one, the result. Those already there are skipped."""
    objective = sign * LARGEST if result.objective is None else result.objective
    reported = optuna.trial.create_trial(
        value=min(max(objective, -LARGEST), LARGEST),
        user_attrs={"policy": result.policy, "reported": True},
        constraints={CONSTRAINT: 0.0 if result.feasible else LARGEST},
    )
    with _opened(location) as storage, announcements_muted():
        study = optuna.create_study(
            storage=storage, study_name=name, direction=direction(sign), load_if_exists=True
        )
        study.add_trials([*trials, reported][len(study.trials) :])


def study_name(problem: Problem, settings: SearchSettings, starts: object) -> str:
    """Return a name that the same search always gets, and no other does."""
    search = repr((problem, replace(settings, storage=None), starts))
    return f"{settings.study_name}-{hashlib.sha256(search.encode()).hexdigest()[:8]}"


@contextmanager
def _opened(location: str) -> Iterator[BaseStorage]:
    try:
        if "://" in location or Path(location).suffix.lower() in DATABASE_SUFFIXES:
            database = RDBStorage(location if "://" in location else f"sqlite:///{location}")
            try:
                yield database
            finally:
                database.remove_session()
                database.engine.dispose()
        else:
            _require_journal(Path(location))
            yield JournalStorage(JournalFileBackend(location, JournalFileOpenLock(location)))
    except (OSError, ImportError, SQLAlchemyError, optuna.exceptions.StorageInternalError) as error:
        reason = str(error.__cause__ or error).splitlines()[0]
        raise InputError(
            f"cannot be used ({reason}). Give a file in a folder that you can write to, such as "
            '"study.log", or a database URL, such as "sqlite:///study.db".',
            "search.storage",
        ) from None


def _require_journal(path: Path) -> None:
    if path.exists():
        with path.open("rb") as file:
            if file.read(len(JOURNAL_START)) not in (b"", JOURNAL_START):
                raise InputError(
                    f"{str(path)!r} exists and is not an Optuna journal. Choose another name.",
                    "search.storage",
                )
