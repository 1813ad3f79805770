"""Write a result into its folder."""

from collections.abc import Iterator
from pathlib import Path

from experiments.config.experiment import FORMAT
from experiments.results.folder import CONFIG, POLICIES, POLICY, RESULT, TABLE, ResultsFolder
from experiments.results.types import ONLY_CANDIDATE, Comparison, Outcome, RunResult
from experiments.text.documents import Document, json_text, toml_text
from experiments.text.user_text import csv_text, file_name
from experiments.text.versions import versions

# The tables that `solve` reads, beside the policy.
SOLVED_TABLES = ("format", "queue", "link", "scenarios", "transient", "output")


def save_result(result: Outcome, folder: ResultsFolder) -> None:
    experiment = result.experiment
    stamp = {
        "format": FORMAT,
        "seed": experiment.search.seed,
        "versions": versions(),
        "fingerprint": folder.fingerprint,
    }
    with folder.staging() as stage:
        rows = result.rows()
        if not isinstance(result, RunResult):
            for row, file in zip(rows, _write_policies(result, stage), strict=True):
                row["policy_file"] = file
        if winner := _winner(result):
            _write(stage / POLICY, toml_text(policy_config(winner)))
        _write(stage / CONFIG, toml_text(experiment.document))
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
    return kept | {run.experiment.policy_key: run.policy}


def _winner(result: Outcome) -> RunResult | None:
    if isinstance(result, Comparison) and result.best is not None:
        return result.candidates[result.best]
    return result if isinstance(result, RunResult) else None


def _write_policies(result: Outcome, stage: Path) -> Iterator[str | None]:
    """Write the policy of each row, and yield where it is."""
    taken: set[str] = set()
    for each in result.runs():
        parts = each.combination, file_name(each.candidate or ONLY_CANDIDATE), each.point
        run, name = each.run, "-".join(str(part) for part in parts if part is not None)
        while name.casefold() in taken:  # Two names may differ only in what a file's cannot.
            name = f"{name}_{len(taken)}"
        taken.add(name.casefold())
        file = None if run.error else f"{POLICIES}/{name}.toml"
        if file:
            _write(stage / file, toml_text(policy_config(run)))
        yield file


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8", newline="")
