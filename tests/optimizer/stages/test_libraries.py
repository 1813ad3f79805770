"""pyswarms and Optuna leave no trace in the caller's process, and studies can be stored."""

import os
import subprocess
import sys

import numpy as np
import optuna
import pytest
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend

from optimizer.problem.problem import SearchSettings
from optimizer.search import search
from solvers.base.errors import InputError
from tests.support import ROOT
from tests.support.search_cases import LENGTH, pose, queue, red

SEARCHES_IN_THREADS = """
import logging, random, sys, warnings
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from optimizer.problem.problem import SearchSettings
from optimizer.search import search
from tests.support.search_cases import LENGTH, MONOTONE, pose, queue

def state():
    root = logging.getLogger()
    legacy = np.random.get_state()
    return root.level, list(root.handlers), random.getstate(), legacy[1].tobytes(), legacy[2:]

def run(seed):
    problem = pose(queue(8, 1.1), MONOTONE, "burst_ratio <= 1.2", "loss_ratio <= 15%",
                   minimize=LENGTH)
    return search(problem, SearchSettings(seed=seed, effort=0.2))

logging.basicConfig(level=logging.INFO, stream=sys.stdout, format="%(message)s")
np.random.normal()  # Leaves a second normal number waiting in the state.
before = state()
sys.setswitchinterval(1e-4)
with ThreadPoolExecutor(3) as pool:
    together = list(pool.map(run, [1, 2, 1]))
assert {"swarm", "optuna"} <= {stage.name for stage in together[0].stages}
assert together[0] == together[2] == run(1) != together[1]
assert state() == before
assert logging.getLogger("optuna").level == logging.INFO
logging.info("still heard")
"""


def test_pyswarms_has_all_of_numpy_while_its_generator_is_replaced(monkeypatch):
    """Another thread may be anywhere in pyswarms at that moment."""
    seen = []
    problem = pose(queue(8, 1.1), red(8), "loss_ratio <= 15%", minimize=LENGTH)
    settings = SearchSettings(method="pso", effort=0.1)
    search(problem, settings)  # The search imports pyswarms in its own careful way.
    operators = sys.modules["pyswarms.backend.operators"]
    original = operators.compute_velocity

    def spy(*arguments, **keywords):
        seen.append((operators.np.repeat is np.repeat, operators.np.random is np.random))
        return original(*arguments, **keywords)

    monkeypatch.setattr(operators, "compute_velocity", spy)
    search(problem, settings)
    assert set(seen) == {(True, False)}


def test_searches_in_threads_repeat_and_leave_no_trace(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", SEARCHES_IN_THREADS],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "still heard\n", "")
    assert list(tmp_path.iterdir()) == []


def run(**settings):
    problem = pose(queue(8, 1.1), red(8), "loss_ratio <= 15%", minimize=LENGTH)
    return search(problem, SearchSettings(effort=0.2, **settings))


@pytest.mark.parametrize("name", ["study.log", "study.db"])
def test_a_stored_study_opens_and_is_not_repeated(tmp_path, name, capfd):
    path = str(tmp_path / name)
    result = run(storage=path)
    assert capfd.readouterr() == ("", "")
    storage = (
        f"sqlite:///{path}" if name == "study.db" else JournalStorage(JournalFileBackend(path))
    )
    study = optuna.load_study(study_name=None, storage=storage)
    count = len(study.trials)
    assert set(study.trials[0].params) == {f"dropping.{k}" for k in ("min_th", "max_th", "max_p")}
    assert study.trials[-1].user_attrs["policy"] == result.policy
    assert study.best_value == pytest.approx(result.objective, rel=1e-6)

    assert run(storage=path) == result == run()
    run(storage=path, method="pso")
    counts = [summary.n_trials for summary in optuna.get_all_study_summaries(storage)]
    assert counts == [count, 1]


@pytest.mark.parametrize("name", ["notes.txt", "notes.db", "missing/study.log", "missing/study.db"])
def test_a_storage_that_cannot_be_used_is_refused_untouched(tmp_path, name):
    notes = [tmp_path / "notes.txt", tmp_path / "notes.db"]
    for path in notes:
        path.write_text("my notes")
    with pytest.raises(InputError, match=r"search\.storage"):
        run(storage=str(tmp_path / name))
    assert [path.read_text() for path in notes] == ["my notes"] * 2
