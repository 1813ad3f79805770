"""The standard candidates of a comparison."""

from typing import Literal, get_args

from experiments.text.documents import Document
from solvers.base.errors import InputError

StandardCandidate = Literal[
    "tail_drop", "red", "best_dropping", "renovation_1", "renovation_2", "adaptive_renovation"
]


def dropping_manner(policy: Document) -> Document:
    """Return the keys that say how dropping is decided, whatever its function."""
    dropping = policy.get("dropping", {})
    return {key: dropping[key] for key in ("applies_to", "decided") if key in dropping}


def standard_policy(kind: StandardCandidate, capacity: int | None, policy: Document) -> Document:
    """Return the table of a standard candidate, open over the whole buffer.

    It takes over the idle rule of `policy`, and how dropping is decided: these describe the
    system on which all candidates run.
    """
    if capacity is None:
        raise InputError(
            'a standard candidate is searched up to the capacity, which here is "inf". Give a '
            "finite capacity, or write [candidates.NAME] tables with ranges of your own."
        )
    levels = {"min": 0.0, "max": float(capacity)}
    chances = {"min": 0.0, "max": 1.0}
    how = dropping_manner(policy)
    red = {"kind": "red", "min_th": levels, "max_th": levels, "max_p": chances}
    tables: dict[str, Document] = {
        "tail_drop": {"dropping": {"kind": "tail_drop", "limit": levels} | how},
        "red": {"dropping": red | how},
        "best_dropping": {"dropping": {"kind": "table", "d": "free"} | how},
        "renovation_1": {"renovation": {"q": "free", "option": 1}},
        "renovation_2": {"renovation": {"q": "free", "option": 2}},
        "adaptive_renovation": {"renovation": {"keep": "free"}},
    }
    return tables[kind] | {key: value for key, value in policy.items() if key == "idle"}


def has_tuned_tail_drop(candidates: Document) -> bool:
    return any(
        table == "tail_drop"
        if isinstance(table, str)
        else "renovation" not in table and isinstance(table.get("dropping", {}).get("limit"), dict)
        for table in candidates.values()
    )


def candidates_to_compare(document: Document) -> Document:
    """Return the config's candidates with tuned tail drop among them, or else the standard six."""
    own: Document = document.get("candidates", {})
    if not own:
        return {kind: kind for kind in get_args(StandardCandidate)}
    if has_tuned_tail_drop(own) or document.get("queue", {}).get("capacity") == "inf":
        return own
    name = "tail_drop"
    while name in own:
        name = f"tuned_{name}"
    return own | {name: "tail_drop"}
