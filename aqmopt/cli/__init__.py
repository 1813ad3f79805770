"""The command line."""

import atexit
import gc
import warnings
from collections.abc import Sequence

COLLECT_AFTER = 300_000  # New objects between two runs of the garbage collector.


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the `aqmopt` command with `arguments`, or else with those of the process."""
    # Loading numba makes a great many objects, and no garbage. Searching them for some, as they
    # come and again at exit, would take a fifth of a short command's time.
    gc.set_threshold(COLLECT_AFTER)
    atexit.register(gc.freeze)
    from aqmopt.cli.app import app
    from aqmopt.cli.compiling import announcing_compilation
    from aqmopt.cli.failures import ending_cleanly
    from aqmopt.shadowing import claim_inner_packages

    with warnings.catch_warnings(action="ignore"):  # The command imports none of the user's code.
        claim_inner_packages()
    with ending_cleanly(), announcing_compilation():
        app(arguments, prog_name="aqmopt")
