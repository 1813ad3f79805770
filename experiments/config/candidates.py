"""The standard candidates of a comparison."""

from experiments.text.documents import Document
from solvers.base.errors import InputError
from solvers.model.families.base import FAMILIES, MANNER_KEYS, default_family, limit_of

COMPARED_FAMILIES = {
    family.compared_as: family for family in FAMILIES.values() if family.compared_as
}
COMPARED_RENOVATIONS = {
    "renovation_1": {"q": "free", "option": 1},
    "renovation_2": {"q": "free", "option": 2},
    "adaptive_renovation": {"keep": "free"},
}
STANDARD_CANDIDATES = (*COMPARED_FAMILIES, *COMPARED_RENOVATIONS)


def dropping_manner(policy: Document) -> Document:
    """Return the keys that say how dropping is decided, whatever its function."""
    dropping = policy.get("dropping", {})
    return {key: dropping[key] for key in MANNER_KEYS if key in dropping}


def standard_policy(kind: str, capacity: int | None, policy: Document) -> Document:
    """Return the table of a standard candidate, open over the whole buffer.

    It takes over the idle rule of `policy`, and how dropping is decided: these describe the
    system on which all candidates run.
    """
    if capacity is None:
        raise InputError(
            'a standard candidate is searched up to the capacity, which here is "inf". Give a '
            "finite capacity, or write [candidates.NAME] tables with ranges of your own."
        )
    idle = {key: value for key, value in policy.items() if key == "idle"}
    if kind in COMPARED_RENOVATIONS:
        return {"renovation": COMPARED_RENOVATIONS[kind]} | idle
    levels, chances = {"min": 0.0, "max": float(capacity)}, {"min": 0.0, "max": 1.0}
    dropping = COMPARED_FAMILIES[kind].with_ranges(levels, chances)
    return {"dropping": dropping | dropping_manner(policy)} | idle


def has_tuned_tail_drop(candidates: Document) -> bool:
    return any(
        table == default_family().compared_as
        if isinstance(table, str)
        else "renovation" not in table and isinstance(limit_of(table), dict)
        for table in candidates.values()
    )


def candidates_to_compare(document: Document) -> Document:
    """Return the config's candidates with tuned tail drop among them, or else the standard ones."""
    own: Document = document.get("candidates", {})
    if not own:
        return {kind: kind for kind in STANDARD_CANDIDATES}
    if has_tuned_tail_drop(own) or document.get("queue", {}).get("capacity") == "inf":
        return own
    name = kind = default_family().compared_as
    while name in own:
        name = f"tuned_{name}"
    return own | {name: kind}
