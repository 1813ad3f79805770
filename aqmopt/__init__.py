"""Choose a buffer policy with exact queueing solvers.

    result = aqmopt.run("red-vs-renovation", seed=1)
    result.to_dict(), result.to_frame(), result.plot()

The names in `__all__` are the whole public interface. They load on first use.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from aqmopt.shadowing import claim_inner_packages

if TYPE_CHECKING:
    from aqmopt.public import *  # noqa: F403
else:

    def _public():
        claim_inner_packages()
        return import_module("aqmopt.public")

    def __dir__():
        return _public().__all__

    def __getattr__(name):
        # `from aqmopt import cli` asks here first, and must not load everything.
        if name.isidentifier() and not find_spec(f"aqmopt.{name}"):
            public = _public()
            if name == "__all__" or name in public.__all__:
                globals()[name] = value = getattr(public, name)
                return value
        raise AttributeError(f"module 'aqmopt' has no attribute {name!r}")
