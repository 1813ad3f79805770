"""Dask: real clusters on the loopback interface give the serial result."""

import json
import re
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

import aqmopt
from experiments.running import cluster
from tests.experiments.running.test_runner import SEARCHES, records, wait_for_a_record
from tests.support.commands import COMMAND, SMALL_QUEUE, invoke, launch, write_config

distributed = pytest.importorskip("distributed", reason="needs the distributed extra")


@contextmanager
def started(command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.kill()


def dask(*arguments, folder):
    """Start a Dask command in a folder of its own, so that no relative path reaches ours."""
    folder.mkdir()
    command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    return started(command, cwd=folder, stderr=subprocess.DEVNULL)


@contextmanager
def scheduler(folder):
    card = folder / "scheduler.json"
    with (
        dask("scheduler", "--port", 0, "--scheduler-file", card, folder=folder / "s") as process,
        distributed.Client(scheduler_file=str(card), timeout=60) as client,
    ):
        yield process, client


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_serial_result(tmp_path):
    out = tmp_path / "out"
    config = write_config(tmp_path, SEARCHES)
    with ExitStack() as stack:
        _, client = stack.enter_context(scheduler(tmp_path))
        address = client.scheduler.address
        options = ("--no-nanny", "--nthreads", 1, "--local-directory", ".")
        workers = {
            name: stack.enter_context(
                dask("worker", address, "--name", name, *options, folder=tmp_path / name)
            )
            for name in ("first", "second")
        }
        client.wait_for_workers(2, timeout=60)
        command = [*COMMAND, "run", config, "--json", "--out", out, "--scheduler", address]
        run = stack.enter_context(started(command, stdout=subprocess.PIPE))
        wait_for_a_record(out, run)
        config.unlink()
        names = {where: each["name"] for where, each in client.scheduler_info()["workers"].items()}
        busy = next(where for where, tasks in client.processing().items() if tasks)
        workers[names[busy]].kill()
        assert len(records(out)) < 6
        document = json.loads(run.communicate(timeout=300)[0])
        assert len(client.nthreads()) == 1
    assert document == aqmopt.run(SEARCHES).to_dict()


@pytest.mark.slow
def test_a_scheduler_that_dies_is_one_line_of_error(tmp_path):
    with scheduler(tmp_path) as (process, client):
        command = [*COMMAND, "run", "n-policy", "--scheduler", client.scheduler.address]
        with started(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as run:
            assert "Waiting for workers" in run.stderr.readline()
            while not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)):
                time.sleep(0.05)
            client.close()
            process.kill()
            assert re.fullmatch(
                "Error: --scheduler: the connection was lost.*\n", run.stderr.read()
            )
            assert run.wait() == 2


@pytest.mark.slow
def test_local_workers_give_the_serial_result_and_no_noise(tmp_path):
    config = {key: SEARCHES[key] for key in ("queue", "goal", "search")}
    path = write_config(tmp_path, config)
    finished = launch("compare", path, "--json", "--workers", 2, "--out", "out", cwd=tmp_path)
    assert finished.document == aqmopt.compare(config).to_dict()
    assert finished.err.startswith("Results are in out")
    assert len(finished.err.splitlines()) == 1
    assert sorted(Path(tmp_path).iterdir()) == [path, tmp_path / "out"]


@pytest.mark.slow
def test_a_mistake_found_on_a_worker_keeps_its_key():
    idle = {"kind": "n_policy", "threshold": 4}
    candidates = {"fine": {}, "asleep": {"idle": idle, "dropping": {"limit": 2}}}
    with pytest.raises(aqmopt.ModelError) as refusal:
        aqmopt.run({"queue": SMALL_QUEUE, "candidates": candidates}, workers=2)
    assert refusal.value.key == "candidates.asleep.idle.threshold"


@pytest.mark.parametrize("address", ["", "no-such-protocol://", "tcp://127.0.0.1:port"])
def test_an_address_that_is_none_is_refused(tmp_path, address):
    status, _, err = invoke("run", "n-policy", "--scheduler", address, "--out", tmp_path / "out")
    assert status == 2
    assert "--scheduler: cannot reach" in err
    assert not list(tmp_path.iterdir())


def test_without_dask_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setattr(cluster, "find_spec", lambda name: None)
    with pytest.raises(aqmopt.InputError, match=r"dask\[distributed\]"):
        aqmopt.run("n-policy", workers=2)
