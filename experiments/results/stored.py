"""Find the policy to export in a results folder, and what its run was asked and given."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from experiments.config.paths import POLICIES, POLICY, RESULT, read_result
from experiments.results.folder import TABLE
from experiments.results.policy_files import RowPlace, policy_files
from objectives.goal import Target
from solvers.base.errors import InputError
from solvers.model.build import Table
from solvers.model.metrics.settings import is_setting
from solvers.model.plugins.loaded import Digests

DAMAGE = (ValueError, TypeError, LookupError, AttributeError)


@dataclass(frozen=True, slots=True, kw_only=True)
class StoredRun:
    config: Path | Table  # With a fixed policy.
    policy: Table  # As the run found it. The user may have edited the config since.
    seed: int
    targets: tuple[Target, ...]  # On its one traffic, met or not.
    met: tuple[Target, ...]
    trace: tuple[int, float, int | None] | None  # Its packets, its duration and its bytes.
    tried: dict[str, Table]  # The policy of each kind of queue that `tune` tried, best first.
    plugins: Digests = field(default_factory=dict)  # Of the users' functions, as they were.


def find_run(results: Path, candidate: str | None) -> StoredRun | None:
    """Return the run that `results` names, or None for a config that is no run's.

    Only result.json is read, since a spreadsheet may have sorted or rewritten results.csv.
    """
    is_config = results.is_file() and results.name != RESULT
    if is_config and candidate is not None:
        raise InputError("needs a results folder, not one config. Leave it out.", "candidate")
    folder = results.parent if is_config or results.name == RESULT else results
    if is_row := is_config and folder.resolve().name == POLICIES:
        folder = folder.resolve().parent
    if is_config and not ((is_row or results.name == POLICY) and (folder / RESULT).is_file()):
        return None
    unreadable = InputError(
        f"{folder} holds no readable {RESULT}. Give the results folder of a finished run, or "
        "repeat that run to write the file again."
    )
    if not (document := read_result(folder)):
        raise unreadable
    try:
        if is_row:
            config, run = results, _rows(document).get(results.name)
        else:
            config, run = _chosen(folder, document, candidate)
        if run is None:
            return None
        plugins = {group: dict(each) for group, each in document.get("plugins", {}).items()}
        return replace(stored_run(config, run, int(document.get("seed", 0))), plugins=plugins)
    except InputError:
        raise
    except DAMAGE:
        raise unreadable from None


def no_candidate(name: str, known: Collection[str]) -> InputError:
    way_out = f"Choose from {', '.join(known)}." if known else "It is no comparison."
    return InputError(f"there is no candidate {name!r} here. {way_out}", "candidate")


def _compared(document: Table) -> Table:
    """Return the runs of a comparison. A run on a link lists kinds of queue under the same key."""
    return {} if "policy" in document else document.get("candidates", {})


def _chosen(folder: Path, document: Table, candidate: str | None) -> tuple[Path, Table]:
    candidates = _compared(document)
    known = document.get("candidates", {})
    if candidate is None or (candidate in known and not candidates):  # Or one of `tried`.
        config, run = folder / POLICY, candidates.get(document.get("best", ""), document)
    elif candidate in candidates:
        run = candidates[candidate]
        config = folder / POLICIES / next(f for f, row in _rows(document).items() if row is run)
    else:
        raise no_candidate(candidate, known)
    if "policy" not in run:
        raise InputError(
            f"{folder} has no single winning policy. Export one of the files in "
            f"{folder / POLICIES}; {TABLE} says which is which."
        )
    if run.get("error"):
        raise InputError(f"{candidate!r} has no policy: {run['error']}", "candidate")
    if not config.is_file():
        raise InputError(f"{config} is missing. Repeat the run to write it again.")
    return config, run


def _rows(document: Table) -> dict[str, Table]:
    """Return the runs by the names of their files in policies/."""
    places, runs = zip(*_runs(document), strict=True)
    return dict(zip(policy_files(places), runs, strict=True))


def _runs(document: Table) -> Iterator[tuple[RowPlace, Table]]:
    """Yield the runs of a stored document in the order in which their files were named."""
    # Fronts are stored point by point, and listed candidate by candidate.
    combinations: list[list[Table]] = []
    for part in document.get("points", [document]):
        if not part.get("at", {}).get("point"):
            combinations.append([])
        combinations[-1].append(part)
    for index, points in enumerate(combinations):
        number = index if points[0].get("at", {}).keys() - {"point"} else None
        for name in _compared(points[0]) or [""]:
            for point in points:
                if name in (runs := _compared(point) or {"": point}):
                    yield (number, name, point.get("at", {}).get("point")), runs[name]


def stored_run(config: Path | Table, run: Table, seed: int) -> StoredRun:
    checks = [check for check in run.get("targets", ()) if "scenario" not in check]
    checks = [check for check in checks if not is_setting(check["target"].split()[0])]
    trace = run.get("link", {}).get("trace")
    tried = run.get("candidates", {})
    # How far each is from the chosen one gives the order, whether the goal is a least or a most.
    distances = {n: abs((e["objective"] or 0) - (run["objective"] or 0)) for n, e in tried.items()}
    ranked = sorted(tried, key=lambda name: (not tried[name]["feasible"], distances[name]))
    return StoredRun(
        config=config,
        policy=dict(run["policy"]),
        seed=seed,
        targets=tuple(map(_target, checks)),
        met=tuple(_target(check) for check in checks if check["met"]),
        trace=trace and (int(trace["packets"]), float(trace["duration"]), trace["bytes"]),
        tried={name: dict(tried[name]["policy"]) for name in ranked},
    )


def _target(check: Table) -> Target:
    """Return the target of one of a document's checks, which has no units."""
    metric, relation, bound = check["target"].split()
    return Target(metric=metric, relation=relation, bound=float(bound))
