"""Keep a search in Optuna's own storage, where optuna-dashboard opens it."""

import hashlib
import json
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import optuna
from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock
from optuna.trial import FrozenTrial
from sqlalchemy.exc import SQLAlchemyError

from objectives.score import LARGEST_SCORE
from optimizer.problem.problem import Problem, SearchSettings
from optimizer.problem.result import SearchResult
from optimizer.stages.study import CONSTRAINT, announcements_muted, direction
from solvers.base.errors import InputError

DATABASE_SUFFIXES = (".db", ".sqlite", ".sqlite3")
DATABASE_ERRORS = (SQLAlchemyError, optuna.exceptions.StorageInternalError)
_LOCK = threading.Lock()  # Optuna sets up a database through Alembic, which has global state.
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
    objective = sign * LARGEST_SCORE if result.objective is None else result.objective
    reported = optuna.trial.create_trial(
        value=min(max(objective, -LARGEST_SCORE), LARGEST_SCORE),
        user_attrs={"policy": result.policy, "reported": True},
        constraints={CONSTRAINT: 0.0 if result.feasible else LARGEST_SCORE},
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
            with _LOCK:
                database = _database(location if "://" in location else f"sqlite:///{location}")
                try:
                    yield database
                finally:
                    database.remove_session()
                    database.engine.dispose()
        else:
            _require_journal(Path(location))
            yield JournalStorage(JournalFileBackend(location, JournalFileOpenLock(location)))
    except (OSError, json.JSONDecodeError, *DATABASE_ERRORS) as error:
        raise _unusable(error) from None


def _database(url: str, attempts: int = 4) -> RDBStorage:
    """Open the database. Workers that create its tables at once collide, so try again."""
    try:
        return RDBStorage(url)
    except (ImportError, ValueError) as error:  # No driver for it, or not a URL.
        raise _unusable(error) from None
    except (RuntimeError, *DATABASE_ERRORS) as error:
        if attempts == 1:
            raise _unusable(error) from None
    time.sleep(0.2)
    return _database(url, attempts - 1)


def _unusable(error: Exception) -> InputError:
    reason, *_ = str(error.__cause__ or error).split("\n")
    return InputError(
        f"cannot be used ({reason}). Give a file in a folder that you can write to, such as "
        '"study.log", or a database URL, such as "sqlite:///study.db".',
        "search.storage",
    )


def _require_journal(path: Path) -> None:
    if path.exists():
        with path.open("rb") as file:
            if file.read(len(JOURNAL_START)) not in (b"", JOURNAL_START):
                raise InputError(
                    f"{str(path)!r} exists and is not an Optuna journal. Choose another name.",
                    "search.storage",
                )
