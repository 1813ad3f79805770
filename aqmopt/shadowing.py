"""Keep a user's own `optimizer.py` or `solvers/` from standing in for our inner packages."""

import sys
import warnings
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path

INNER_PACKAGES = ("solvers", "objectives", "optimizer", "experiments")
ROOT = Path(__file__).parent.parent


def claim_inner_packages() -> None:
    """Import our inner packages, even where something earlier on the path has the same name.

    Python has one module for each name. So if the user's is already imported, refuse.
    """
    for name in INNER_PACKAGES:
        ours = PathFinder.find_spec(name, [str(ROOT)])
        imported = sys.modules.get(name)
        found = getattr(imported, "__spec__", None) if imported else find_spec(name)
        origin = found.origin if found else None
        if ours is None or ours.loader is None or _is_same(origin, ours.origin):
            continue
        theirs = origin or imported
        way_out = f"Rename yours, say to my_{name}."
        if imported:
            raise ImportError(
                f"aqmopt has a package named {name!r}, but {theirs} is already imported under "
                f"that name. {way_out}",
                name=name,
            )
        if theirs and not _is_same(origin, _script()):
            warnings.warn(
                f"`import {name}` now gives aqmopt's package of that name, not {theirs}. "
                f"Do you need both? {way_out}",
                stacklevel=4,
            )
        sys.modules[name] = module = module_from_spec(ours)
        ours.loader.exec_module(module)


def _script() -> str | None:
    return getattr(sys.modules.get("__main__"), "__file__", None)


def _is_same(first: str | None, second: str | None) -> bool:
    return bool(first and second and Path(first).resolve() == Path(second).resolve())
