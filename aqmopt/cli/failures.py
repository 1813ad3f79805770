"""Tell the user's trouble from our own faults, and choose the exit status for each."""

import errno
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from aqmopt.cli.streams import tell

BAD_INPUT, TARGETS_MISSED, INTERRUPTED = 2, 3, 130
_NO_SPACE = "Free some space, and repeat the command."
_NO_RIGHT = "Check the permissions, or choose another place."
WAYS_OUT = {
    errno.ENOSPC: _NO_SPACE,
    errno.EDQUOT: _NO_SPACE,
    errno.EFBIG: "Raise the limit on the size of a file, or choose another disk.",
    errno.EIO: "Check the disk, and repeat the command.",
    errno.EACCES: _NO_RIGHT,
    errno.EPERM: _NO_RIGHT,
    errno.EROFS: _NO_RIGHT,
    errno.EMFILE: "Raise the limit on open files, or use fewer workers.",
}


@contextmanager
def ending_cleanly() -> Iterator[None]:
    """Exit with one line for what the user can mend. Our own faults keep their traceback."""
    from solvers.base.errors import AqmoptError
    from solvers.base.interrupts import plain_interrupts

    try:
        with plain_interrupts():
            yield
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except AqmoptError as error:
        reason = str(error)
    except MemoryError:
        reason = "out of memory. Lower the capacity, or ask for fewer metrics with --metrics."
    except OSError as error:
        if error.errno not in WAYS_OUT and not error.filename:
            raise
        place = f" ({error.filename})" if error.filename else ""
        reason = f"{error.strerror}{place}. {WAYS_OUT.get(error.errno or 0, 'Check that path.')}"
    else:
        return
    tell(f"Error: {reason}")
    sys.exit(BAD_INPUT)


@contextmanager
def naming(config: str, overrides: Mapping[str, object], *options: str) -> Iterator[None]:
    """Put the config's name before the key of an error, unless an option is at fault.

    `overrides` has the config's keys that options replace, and `options` the other options.
    """
    from solvers.base.errors import InputError

    try:
        yield
    except InputError as error:
        if error.key in options or overrides.get(error.key) is not None:
            raise InputError(error.reason, f"--{error.key.rpartition('.')[2]}") from None
        raise InputError(f"{config}: {error}") from None
