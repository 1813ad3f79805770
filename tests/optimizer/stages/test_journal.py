"""A storage that a full disk, a power cut or a killed run has damaged."""

import json
import logging
import resource
from contextlib import contextmanager

import optuna
import pytest
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend

from optimizer.problem.result import SearchResult
from optimizer.stages import journal
from optimizer.stages.storage import check_storage, save_study
from solvers.base.errors import InputError

TRIALS = [optuna.trial.create_trial(value=value) for value in (3.0, 2.0)]
RESULT = SearchResult(policy={}, feasible=True, evaluations=1, objective=1.0)
OURS, THEIRS = [3.0, 2.0, 1.0], [7.0, 8.0]


def store(path):
    check_storage(str(path))
    save_study(str(path), "ours", 1.0, TRIALS, RESULT)


def as_optuna_opens(path):
    if path.suffix == ".db":
        return f"sqlite:///{path}"
    return JournalStorage(JournalFileBackend(str(path)))


def values(path):
    storage = as_optuna_opens(path)
    return {
        name: [trial.value for trial in optuna.load_study(study_name=name, storage=storage).trials]
        for name in optuna.get_all_study_names(storage)
    }


def write_theirs(path):
    study = optuna.create_study(storage=as_optuna_opens(path), study_name="theirs")
    study.add_trials([optuna.trial.create_trial(value=value) for value in THEIRS])
    return path


@pytest.fixture
def path(tmp_path):
    """A journal with a study of the user's own, written by Optuna."""
    return write_theirs(tmp_path / "study.log")


@contextmanager
def room_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("padding", [b"", bytes(5000), b"\n", bytes(9) + b"\n"], ids=len)
def test_a_journal_cut_anywhere_keeps_its_complete_records(path, padding):
    store(path)
    whole = path.read_bytes()
    ends = [index for index, byte in enumerate(whole) if byte == ord("\n")]
    for size in [*range(13), *(end + shift for end in ends for shift in (-40, -1, 0, 1, 4))]:
        path.write_bytes(whole[:size] + padding)
        store(path)
        complete = [end for end in ends if end <= size]
        assert path.read_bytes().startswith(whole[: max(complete, default=-1) + 1])
        theirs = {"theirs": THEIRS[: len(complete) - 1]} if complete else {}
        assert values(path) == {"ours": OURS} | theirs


@pytest.mark.parametrize("missing", [1, 30])
def test_a_record_appended_to_a_cut_line_is_kept(path, missing):
    *before, cut, last = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join([*before, cut[:-missing], last]))
    store(path)
    assert values(path) == {"theirs": THEIRS if missing == 1 else THEIRS[1:], "ours": OURS}


def test_a_line_cut_by_another_writer_meanwhile_is_not_appended_to(path):
    study = optuna.load_study(study_name="theirs", storage=JournalStorage(journal.Journal(path)))
    with path.open("ab") as file:
        file.write(b'{"op_code":4,"wor')
    study.add_trial(TRIALS[0])
    assert values(path) == {"theirs": [*THEIRS, 3.0]}


def test_a_half_written_study_is_completed_without_a_word(path, caplog, monkeypatch):
    store(path)
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-2]))
    monkeypatch.setattr(logging.getLogger("optuna"), "propagate", True)
    caplog.clear()
    with caplog.at_level(logging.INFO, "optuna"):
        store(path)
    assert caplog.messages == []
    assert values(path)["ours"] == OURS


@pytest.mark.parametrize("room", [0, 5, 300])
def test_a_full_disk_leaves_only_whole_records(path, room):
    with (
        pytest.raises(InputError, match="Make room"),
        room_for(path.stat().st_size + room),
    ):
        store(path)
    assert all(json.loads(line) for line in path.read_bytes().splitlines())
    assert list(path.parent.iterdir()) == [path]
    store(path)
    assert values(path) == {"theirs": THEIRS, "ours": OURS}


@pytest.mark.parametrize("kilobytes", [0, 10, 50, 100])
def test_a_database_that_a_full_disk_left_half_made_is_completed(tmp_path, kilobytes):
    with pytest.raises(InputError, match="Make room"), room_for(1024 * kilobytes):
        store(tmp_path / "study.db")
    store(tmp_path / "study.db")
    assert values(tmp_path / "study.db") == {"ours": OURS}


@pytest.mark.parametrize("is_link", [False, True])
def test_the_lock_of_a_killed_run_is_removed(path, monkeypatch, is_link):
    monkeypatch.setattr(journal, "STALE_LOCK_SECONDS", 0.05)
    lock = path.with_name("study.log.lock")
    lock.symlink_to("folder/study.log") if is_link else lock.touch()
    store(path)
    assert list(path.parent.iterdir()) == [path]
    assert values(path) == {"theirs": THEIRS, "ours": OURS}


@pytest.mark.parametrize("index", [0, 1])
@pytest.mark.parametrize(
    "damage",
    [
        lambda line: line[:40] + b"\n",
        lambda line: bytes(len(line)),
        lambda line: b"\xff\xfe\xfd\n",
        lambda line: b"17\n",
        lambda line: b'{"op_code":0}\n',
        lambda line: b'{"op_code":99}\n',
    ],
)
def test_damage_before_the_end_is_refused_untouched(path, index, damage):
    lines = path.read_bytes().splitlines(keepends=True)
    lines[index] = damage(lines[index])
    path.write_bytes(content := b"".join(lines) + b'{"op_co')
    with pytest.raises(InputError, match=r"search\.storage: .* is damaged.*move it away"):
        store(path)
    assert path.read_bytes() == content


@pytest.mark.parametrize("content", [b'{"name": 1}', b"\0\0\0\1", b'a note on {"op_code"'])
def test_another_file_is_not_taken_for_a_cut_journal(path, content):
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"search\.storage"):
        store(path)
    assert path.read_bytes() == content


@pytest.mark.parametrize("prefix", ["", "sqlite:///"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content[: len(content) // 2],
        lambda content: bytes(100) + content[100:],
        lambda content: content[:-8192] + b"\xff" * 8192,
    ],
)
def test_a_damaged_database_is_refused_untouched_before_the_search(tmp_path, prefix, damage):
    path = write_theirs(tmp_path / "study.db")
    path.write_bytes(content := damage(path.read_bytes()))
    with pytest.raises(InputError, match=r"search\.storage: .* is damaged.*move it away"):
        check_storage(f"{prefix}{path}")
    assert path.read_bytes() == content
