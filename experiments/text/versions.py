"""The versions on which a result depends."""

import platform
from importlib import metadata

VERSION = "0.2.0"
LIBRARIES = ("numpy", "scipy", "numba", "pyswarms", "optuna", "pandas")


def versions() -> dict[str, str]:
    own = {"aqmopt": VERSION, "python": platform.python_version()}
    return own | {library: metadata.version(library) for library in LIBRARIES}
