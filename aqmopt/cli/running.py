"""Run an experiment from the command line: warnings, the progress bar, output and exit status."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Column
from typer import Exit

from aqmopt.cli.failures import INTERRUPTED, TARGETS_MISSED
from aqmopt.cli.streams import tell, warn, write_result
from experiments.config.experiment import Experiment
from experiments.results.folder import REPORT, ResultsFolder
from experiments.running.cluster import Cluster
from experiments.running.runner import check_runnable, run_experiment
from experiments.text.user_text import printable
from experiments.views.pages import console_page
from solvers.base.interrupts import plain_interrupts


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Yield a function that draws a bar on standard error, if that is a terminal."""
    bar = Progress(
        BarColumn(bar_width=20),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1)),
        console=Console(stderr=True),
        transient=True,
        expand=True,
        redirect_stdout=False,
    )
    task = bar.add_task("", total=1)
    with bar if sys.stderr and sys.stderr.isatty() else nullcontext():
        yield lambda text, share: bar.update(task, description=printable(text), completed=share)


def run_and_show(
    experiment: Experiment, *, out: Path | None, as_json: bool, cluster: Cluster | None = None
) -> None:
    """Run the experiment into `out`, or else results/NAME, and print the result."""
    # Without a home to write to, it would complain at length of a cache that it can do without.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    warn(*experiment.warnings, *check_runnable(experiment))
    folder = ResultsFolder.default(experiment) if out is None else ResultsFolder(out, experiment)
    try:
        with plain_interrupts(), folder, progress_bar() as progress:
            result = run_experiment(experiment, folder, cluster, tell, progress)
    except KeyboardInterrupt:
        tell(f"Interrupted. The same command resumes from what is saved in {folder.path}.")
        raise Exit(INTERRUPTED) from None
    warn(*folder.notes())
    tell(f"Results are in {folder.path}; open {folder.path / REPORT} for the report.")
    write_result(result, console_page, as_json=as_json)
    if not result.feasible:
        raise Exit(TARGETS_MISSED)
