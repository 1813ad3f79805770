"""Call the command line, in this process or as a user does."""

import io
import json
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import pytest
import tomli_w

from aqmopt.cli import main
from aqmopt.cli.compiling import NOTICE

COMMAND = [sys.executable, "-m", "aqmopt"]
# M/M/1/5 at load 1/2, where the chance of n packets is 2^(5 − n)/63.
SMALL_QUEUE = {
    "capacity": 5,
    "arrivals": {"rate": 0.5},
    "service": {"dist": "exponential", "mean": 1.0},
}


class Finished(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def document(self):
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} in JSON"))


def invoke(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ending:
        main([str(argument) for argument in arguments])
    return Finished(ending.value.code, out.getvalue(), _without_notice(err.getvalue()))


def launch(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    return Finished(done.returncode, done.stdout, _without_notice(done.stderr))


def _without_notice(text):
    """Whether the solvers are compiled yet depends on which tests came before."""
    return text.replace(f"{NOTICE}\n", "")


def write_config(folder, config, name="config-file.toml"):
    path = Path(folder) / name
    path.write_text(tomli_w.dumps(config), encoding="utf-8")
    return path


def skip_report(monkeypatch):
    """Leave out report.html, which takes seconds to draw and has tests of its own."""
    monkeypatch.setattr("experiments.running.runner.save_report", lambda result, folder: None)


def small_queue(limit, load=0.5):
    """Return the loss ratio and the mean queue length of M/M/1 with a fractional limit."""
    weights = [1.0]
    for level in range(SMALL_QUEUE["capacity"]):
        weights.append(weights[-1] * load * min(max(limit - level, 0), 1))
    law = [weight / sum(weights) for weight in weights]
    waiting = sum((level - 1) * share for level, share in enumerate(law) if level)
    return 1 - (1 - law[0]) / load, waiting
