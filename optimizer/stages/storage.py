"""Keep a search in Optuna's own storage, where optuna-dashboard opens it."""

import errno
import hashlib
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import optuna
from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.trial import FrozenTrial
from sqlalchemy import make_url
from sqlalchemy.exc import SQLAlchemyError

from objectives.score import LARGEST_SCORE
from optimizer.problem.problem import Problem, SearchSettings
from optimizer.problem.result import SearchResult
from optimizer.stages.journal import Journal
from optimizer.stages.study import CONSTRAINT, announcements_muted, direction
from solvers.base.errors import InputError
from solvers.model.families.base import family_of
from solvers.model.plugins.base import Plugin
from solvers.model.plugins.loaded import digests_of, plugins_behind

DATABASE_SUFFIXES = (".db", ".sqlite", ".sqlite3")
DATABASE_ERRORS = (SQLAlchemyError, optuna.exceptions.StorageInternalError)
_LOCK = threading.Lock()  # Optuna sets up a database through Alembic, which has global state.
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_storage(location: str) -> None:
    """Refuse a storage that cannot be used, before the search spends its time."""
    with _opened(location, thorough=True) as storage:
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
    if plugins := digests_of(_plugins(problem)):
        search += repr(plugins)
    return f"{settings.study_name}-{hashlib.sha256(search.encode()).hexdigest()[:8]}"


def _plugins(problem: Problem) -> list[Plugin]:
    goal = problem.goal
    targets = sum((each.targets for each in problem.scenarios), goal.targets)
    metrics = [name for name, _ in goal.weights + (goal.cap.weights if goal.cap else ())]
    metrics += [target.metric for target in targets]
    return plugins_behind([family_of(problem.template).name], metrics)


@contextmanager
def _opened(location: str, *, thorough: bool = False) -> Iterator[BaseStorage]:
    try:
        if "://" in location or Path(location).suffix.lower() in DATABASE_SUFFIXES:
            url = location if "://" in location else f"sqlite:///{location}"
            with _LOCK:
                if thorough:
                    _require_intact_sqlite(url)
                database = _database(url)
                try:
                    yield database
                finally:
                    database.remove_session()
                    database.engine.dispose()
        else:
            yield _journal_storage(Journal(Path(location)))
    except (OSError, *DATABASE_ERRORS) as error:
        raise _unusable(error) from None


def _journal_storage(journal: Journal) -> JournalStorage:
    try:
        storage = JournalStorage(journal)
    except InputError:
        raise
    except (AssertionError, AttributeError, LookupError, TypeError, ValueError):
        raise journal.damage() from None  # A record is valid JSON, but Optuna cannot replay it.
    journal.mend()
    return storage


def _require_intact_sqlite(url: str) -> None:
    """Optuna would meet a damaged page only after the search, and after writing to the file."""
    if not url.startswith("sqlite") or not Path(file := make_url(url).database or "").is_file():
        return
    try:
        with closing(sqlite3.connect(file)) as connection:
            is_intact = connection.execute("PRAGMA integrity_check(1)").fetchone() == ("ok",)
    except sqlite3.OperationalError:  # Locked or unreadable, which opening it will report.
        return
    except (sqlite3.DatabaseError, UnicodeDecodeError):
        is_intact = False
    if not is_intact:
        raise InputError(
            f"{file!r} is damaged or is not an SQLite database, and was left as it is. Restore it "
            "from a copy, choose another name, or move it away to start a new one.",
            "search.storage",
        )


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
    cause = getattr(error.__cause__ or error, "orig", error.__cause__ or error)
    if getattr(error, "errno", None) in NO_ROOM or getattr(cause, "sqlite_errorname", "") in (
        "SQLITE_FULL",
        "SQLITE_IOERR_WRITE",
    ):
        return InputError(
            f"cannot be written ({reason}). Make room for the file, and repeat the command.",
            "search.storage",
        )
    return InputError(
        f"cannot be used ({reason}). Give a file in a folder that you can write to, such as "
        '"study.log", or a database URL, such as "sqlite:///study.db".',
        "search.storage",
    )
