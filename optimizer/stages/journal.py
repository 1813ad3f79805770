"""Optuna's journal file, read and written so that a full disk or a killed run does no harm.

The format and the lock file are Optuna's own: one JSON record to a line, and only ever appended.
So a write that was cut short can damage only the end. That is mended. Damage further up is not,
because records refer to studies and trials by counting those before them.
"""

import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from optuna.storages.journal import BaseJournalBackend

from solvers.base.errors import InputError

RECORD_START = b'{"op_code"'
PADDING = b"\0\r\n "  # After a power cut, a file can be longer than what reached the disk.
STALE_LOCK_SECONDS = 3.0  # A writer holds the lock for one record.


class Journal(BaseJournalBackend):
    def __init__(self, path: Path) -> None:
        self._path = path
        self._records: list[dict[str, Any]] = []
        self._intact_bytes = 0
        if not path.exists():
            path.touch()
        with path.open("rb") as file:
            start = file.read(1 << 16)
        if RECORD_START not in start and not RECORD_START.startswith(start.rstrip(PADDING)):
            raise InputError(
                f"{str(path)!r} exists and is not an Optuna journal. Choose another name.",
                "search.storage",
            )

    def read_logs(self, log_number_from: int) -> list[dict[str, Any]]:
        self._read()
        return self._records[log_number_from:]

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        lines = "".join(json.dumps(log, separators=(",", ":")) + "\n" for log in logs)
        with _locked(self._path):
            self._mend_end()  # Another writer may have been killed since the file was opened.
            try:
                with self._path.open("ab") as file:
                    file.write(lines.encode())
                    file.flush()
                    os.fsync(file.fileno())
            except OSError:
                with suppress(OSError):  # Optuna itself would append to the cut line.
                    self._mend_end()
                raise

    def mend(self) -> None:
        """Drop a cut record and padding from the end, and keep every complete record."""
        if self._read() is not None:
            with _locked(self._path):  # It may only be a record that another writer has begun.
                self._mend_end()

    def damage(self, line: int | None = None) -> InputError:
        """Return the error for a record that cannot be read, on `line` if that is known."""
        place, way_out = "", ""
        if line is not None:
            place, way_out = f" at line {line:,}", ", keep only the lines before that one"
        return InputError(
            f"the journal {str(self._path)!r} is damaged{place}, and was left as it is. Restore it "
            f"from a copy{way_out}, or move it away to start a new one.",
            "search.storage",
        )

    def _read(self) -> bytes | None:
        """Take in the new records. If something else follows them, return what to put there."""
        with self._path.open("rb") as file:
            file.seek(self._intact_bytes)
            for line in file:
                if not line.endswith(b"\n") or (record := _record(line)) is None:
                    return self._rescued(line + file.read())
                self._records.append(record)
                self._intact_bytes += len(line)
        return None

    def _rescued(self, end: bytes) -> bytes:
        """Return the complete records in a damaged last line, each on a line of its own."""
        line = end.rstrip(PADDING)
        is_record = line.startswith((RECORD_START, b"\0")) or RECORD_START.startswith(line)
        # Zeros before a record may stand where other records were.
        follows_zeros = RECORD_START in line.partition(b"\0")[2]
        is_alone = not self._records and not line.startswith(RECORD_START[:1]) and line
        if b"\n" in line or follows_zeros or is_alone or (b"\n" in end and not is_record):
            raise self.damage(len(self._records) + 1)
        return b"".join(record + b"\n" for record in _complete_records(line))

    def _mend_end(self) -> None:
        if (rescued := self._read()) is not None:
            with self._path.open("r+b") as file:
                file.seek(self._intact_bytes)
                file.write(rescued)
                file.truncate()
                os.fsync(file.fileno())


def _record(line: bytes) -> dict[str, Any] | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) and "op_code" in record else None


def _complete_records(line: bytes) -> Iterator[bytes]:
    """A record may lack only its newline, or have been appended to a cut one."""
    text, end = line.decode("latin-1"), 0  # One letter to a byte.
    while (start := line.find(RECORD_START, end)) >= 0:
        try:
            end = json.JSONDecoder().raw_decode(text, start)[1]
        except (ValueError, RecursionError):
            end = start + 1
        else:
            yield line[start:end]


@contextmanager
def _locked(journal: Path) -> Iterator[None]:
    """Hold Optuna's lock file. Its own class waits 30 s on a stale one, and for ever on a link."""
    lock = journal.with_name(f"{journal.name}.lock")
    holder, since = None, time.monotonic()
    while True:
        with suppress(FileExistsError):
            lock.touch(exist_ok=False)
            break
        with suppress(FileNotFoundError):
            status = lock.lstat()
            # Watch the lock, and do not trust its date: a file server has its own clock.
            if holder != (seen := (status.st_ino, status.st_mtime_ns)):
                holder, since = seen, time.monotonic()
            elif time.monotonic() - since > STALE_LOCK_SECONDS:
                lock.unlink()
        time.sleep(0.005)
    try:
        yield
    finally:
        lock.unlink(missing_ok=True)
