"""Write a result into its folder."""

from pathlib import Path

from experiments.config.experiment import FORMAT
from experiments.config.paths import CONFIG, POLICIES, POLICY, RESULT, TRACE_FILES
from experiments.results.folder import TABLE, ResultsFolder
from experiments.results.policy_files import policy_files
from experiments.results.types import Comparison, Outcome, RunResult
from experiments.running.stored_traces import StoredTraces
from experiments.text.documents import Document, json_text
from experiments.text.user_text import csv_text
from experiments.text.versions import versions

# The tables that `solve` reads, beside the policy.
SOLVED_TABLES = ("format", "queue", "link", "scenarios", "transient", "output")


def save_result(result: Outcome, folder: ResultsFolder) -> None:
    experiment = result.experiment
    with folder.staging() as stage:
        stored = StoredTraces(experiment, stage, folder.path)
        stamp = {
            "format": FORMAT,
            "seed": experiment.search.seed,
            "versions": versions(),
            "fingerprint": folder.fingerprint,
        }
        if folder.plugins:
            stamp["plugins"] = folder.plugins
        if stored.places:
            stamp[TRACE_FILES] = stored.places
        rows = result.rows()
        if not isinstance(result, RunResult):
            places = ((each.combination, each.candidate, each.point) for each in result.runs())
            for row, each, name in zip(rows, result.runs(), policy_files(places), strict=True):
                row["policy_file"] = None if each.run.error else f"{POLICIES}/{name}"
                if not each.run.error:
                    _write(stage / POLICIES / name, stored.toml(policy_config(each.run)))
        if winner := _winner(result):
            _write(stage / POLICY, stored.toml(policy_config(winner)))
        _write(stage / CONFIG, stored.toml(experiment.document))
        _write(stage / TABLE, csv_text(rows))
        _write(stage / RESULT, json_text(result.to_dict() | stamp))


def save_report(result: Outcome, folder: ResultsFolder) -> None:
    from experiments.render.html import write_report

    with folder.staging() as stage:
        write_report(result, stage)


def policy_config(run: RunResult) -> Document:
    """Return a config from which `solve` gives the run's metrics."""
    document = run.experiment.document
    kept = {key: document[key] for key in SOLVED_TABLES if key in document}
    if run.queue:  # With the values that were found.
        kept["queue"] = run.queue
    if "link" in kept:  # The search is over.
        kept["link"] = {key: value for key, value in kept["link"].items() if key != "qdisc"}
    return kept | {run.experiment.policy_key: run.policy}


def _winner(result: Outcome) -> RunResult | None:
    if isinstance(result, Comparison) and result.best is not None:
        return result.candidates[result.best]
    return result if isinstance(result, RunResult) else None


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8", newline="")
