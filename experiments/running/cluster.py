"""Run tasks on a Dask cluster. A task carries all its data, so workers need none of our files."""

from __future__ import annotations

import logging
import signal
import tempfile
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING

from experiments.config.plugins import plugins_of
from experiments.running.sent_plugins import pack_plugins, with_sent_plugins
from experiments.running.tasks import Task, run_task
from experiments.text.versions import VERSION
from solvers.base.errors import InputError, LimitError
from solvers.model.plugins.loaded import loaded_plugins

if TYPE_CHECKING:
    from distributed import Client

MAX_WORKERS = 256
CONNECT_SECONDS = 10
KEPT_SAFE = "What was finished is saved in the results folder, if there is one."


@dataclass(frozen=True, slots=True)
class Cluster:
    """A number of local workers to start, or the address of a scheduler to join."""

    workers: int | None = None
    scheduler: str | None = None


def choose_cluster(workers: int | None, scheduler: str | None) -> Cluster | None:
    """Return the cluster that the options ask for, or None to work in this process."""
    if workers is not None and scheduler is not None:
        raise InputError("starts a local cluster, and scheduler joins one. Give one.", "workers")
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= MAX_WORKERS):
        kind = LimitError if isinstance(workers, int) and workers > 1 else InputError
        raise kind(f"must be a whole number from 1 to {MAX_WORKERS}, got {workers!r}.", "workers")
    if scheduler is None and workers in (None, 1):
        return None
    if find_spec("distributed") is None:
        raise InputError(
            "needs Dask, which comes with the `distributed` extra. "
            'Install it: pip install "dask[distributed]".',
            "workers" if workers else "scheduler",
        )
    return Cluster(workers, scheduler)


def run_on_cluster(
    tasks: dict[int, Task], cluster: Cluster, note: Callable[[str], None]
) -> Generator[tuple[int, bytes], None, None]:
    """Yield each task's index and record as it ends. Dask repeats those of a worker that dies."""
    from distributed import KilledWorker, as_completed
    from distributed.client import FutureCancelledError

    # All tasks get the same, so that they can share a worker.
    used = {each for task in tasks.values() for each in plugins_of(task.experiment)}
    plugins = pack_plugins([each for each in loaded_plugins() if each in used])
    with _connect(cluster, len(tasks)) as client:
        if not client.nthreads():
            note(f"Waiting for workers. Start some with: dask worker {cluster.scheduler}")
        with warnings.catch_warnings():  # A trace makes a task large, as it must be.
            warnings.filterwarnings("ignore", "Sending large graph")
            indices = {
                client.submit(_run_remotely, VERSION, task, plugins, pure=False): index
                for index, task in tasks.items()
            }
        try:
            for future in as_completed(indices, loop=client.loop):
                yield indices[future], future.result()
        except KilledWorker:
            raise InputError(
                "one task stopped every worker that tried it. They may lack memory, or aqmopt "
                f"{VERSION}; see their logs. {KEPT_SAFE}"
            ) from None
        except FutureCancelledError:
            raise InputError(
                f"the connection was lost. Start it again and repeat the command. {KEPT_SAFE}",
                "scheduler" if cluster.scheduler else "workers",
            ) from None


@contextmanager
def _connect(cluster: Cluster, tasks: int) -> Iterator[Client]:
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        # Dask logs tracebacks for the failures that are reported here in a sentence.
        for log in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        address = cluster.scheduler
        if cluster.workers:
            local = LocalCluster(
                n_workers=min(cluster.workers, tasks),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                local_directory=stack.enter_context(tempfile.TemporaryDirectory()),
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(local).scheduler_address
        try:
            if not (address and address.strip()):  # Dask would start a cluster of its own.
                raise ValueError("the address is empty")
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot reach {address!r}: {error}. Start one with `dask scheduler` and give "
                "the address that it prints, such as tcp://127.0.0.1:8786.",
                "scheduler",
            ) from None
        stack.enter_context(client)
        if cluster.workers:
            client.run(_ignore_interrupts)
        yield client


def _ignore_interrupts() -> None:
    """Ctrl-C reaches local workers too. They are left to be stopped in good order."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run_remotely(version: str, task: Task, plugins: tuple[bytes, ...]) -> bytes:
    if version != VERSION:
        raise InputError(f"a worker has aqmopt {VERSION}, not {version}. Install the same on all.")
    with with_sent_plugins(plugins):
        return run_task(task)
