"""Find the policy to export in a results folder, and what its run was asked and given."""

import csv
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from experiments.results.folder import POLICIES, POLICY, RESULT, TABLE
from objectives.goal import Target
from solvers.base.errors import InputError
from solvers.model.build import Table

DAMAGE = (OSError, ValueError, TypeError, LookupError, AttributeError, RecursionError, csv.Error)


@dataclass(frozen=True, slots=True, kw_only=True)
class StoredRun:
    config: Path  # With a fixed policy.
    seed: int
    targets: tuple[Target, ...]  # On its one traffic, met or not.
    met: tuple[Target, ...]
    trace: tuple[int, float] | None  # Its packets and its duration.


def find_run(results: Path, candidate: str | None) -> StoredRun | None:
    """Return the run that `results` names, or None for a config that lies outside any folder."""
    is_config = results.is_file() and results.name != RESULT
    if is_config and candidate is not None:
        raise InputError("needs a results folder, not one config. Leave it out.", "candidate")
    folder = results.parent if is_config or results.name == RESULT else results
    if is_row := is_config and folder.resolve().name == POLICIES:
        folder = folder.resolve().parent
    if is_config and not ((is_row or results.name == POLICY) and (folder / RESULT).is_file()):
        return None
    try:
        document = dict(json.loads((folder / RESULT).read_bytes()))
        if is_row:
            config, run = results, _rows(folder, document).get(results.name)
        else:
            config, run = _chosen(folder, document, candidate)
        return None if run is None else _stored(config, run, int(document.get("seed", 0)))
    except InputError:
        raise
    except DAMAGE:
        raise InputError(
            f"{folder} holds no readable {RESULT} and {TABLE}. "
            "Give the results folder of a finished run."
        ) from None


def _chosen(folder: Path, document: Table, candidate: str | None) -> tuple[Path, Table]:
    candidates = document.get("candidates", {})
    if candidate is None:
        config, run = folder / POLICY, candidates.get(document.get("best"), document)
    elif candidate in candidates:
        run = candidates[candidate]
        # Two names may share the stem of a file, so only the table tells which is whose.
        file = next((file for file, row in _rows(folder, document).items() if row is run), "")
        config = folder / POLICIES / file
    else:
        raise InputError(
            f"there is no candidate {candidate!r} here. "
            + (f"Choose from {', '.join(candidates)}." if candidates else "It is no comparison."),
            "candidate",
        )
    if not config.is_file():
        raise InputError(
            f"{folder} has no single winning policy. Export one of the files in "
            f"{folder / POLICIES}; {TABLE} says which is which."
        )
    return config, run


def _rows(folder: Path, document: Table) -> dict[str, Table]:
    """Return the runs by the names of their files in policies/."""
    with (folder / TABLE).open(encoding="utf-8-sig", newline="") as table:
        files = [row.get("policy_file") for row in csv.DictReader(table)]
    return {Path(file).name: run for file, run in zip(files, _runs(document), strict=True) if file}


def _runs(document: Table) -> Iterator[Table]:
    """Yield the runs of a stored document in the order of the table's rows."""
    # Fronts are stored point by point, and listed candidate by candidate.
    combinations: list[list[Table]] = []
    for part in document.get("points", [document]):
        if not part.get("at", {}).get("point"):
            combinations.append([])
        combinations[-1].append(part.get("candidates", {"": part}))
    for points in combinations:
        yield from (point[name] for name in points[0] for point in points if name in point)


def _stored(config: Path, run: Table, seed: int) -> StoredRun:
    checks = [check for check in run.get("targets", ()) if "scenario" not in check]
    trace = run.get("link", {}).get("trace")
    return StoredRun(
        config=config,
        seed=seed,
        targets=tuple(map(_target, checks)),
        met=tuple(_target(check) for check in checks if check["met"]),
        trace=trace and (int(trace["packets"]), float(trace["duration"])),
    )


def _target(check: Table) -> Target:
    """Return the target of one of a document's checks, which has no units."""
    metric, relation, bound = check["target"].split()
    return Target(metric=metric, relation=relation, bound=float(bound))
