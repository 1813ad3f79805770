"""Say so when numba starts to compile, since a silent minute looks like a hang."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from aqmopt.cli.streams import tell

NOTICE = "Compiling the solvers for this machine. On first use this can take a minute."
KERNELS = "solvers.base.compiled"  # Every kernel is made by this module.


class _ImportWatch:
    """A finder that finds nothing, but starts to listen once the kernels are being imported.

    Loading numba any sooner would slow `--help` and every refusal of bad input.
    """

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == KERNELS:
            _listen(self._stack)


@contextmanager
def announcing_compilation() -> Iterator[None]:
    with ExitStack() as stack:
        sys.meta_path.insert(0, watch := _ImportWatch(stack))
        stack.callback(sys.meta_path.remove, watch)
        yield


def _listen(stack: ExitStack) -> None:
    from numba.core import event

    announce_once = cache(lambda: tell(NOTICE))

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, event: object) -> None:
            announce_once()

        def on_end(self, event: object) -> None:
            pass

    # A kernel that is loaded from the cache on disk raises no such event.
    stack.enter_context(event.install_listener("numba:compile", Announcer()))
