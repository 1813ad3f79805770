"""A `[link]` table, in a network engineer's units, as a queue whose times are in seconds.

Keys (only `rate` and one of `trace` and `load` are needed):

    rate           "100 Mbit/s", "100M", "1GbE"
    buffer         waiting places (default 1000), or "256 kB", or "20 ms"
    trace          path of a capture or a text trace, relative to the config file
    load           "90%" or 0.9 of the rate, or a bit rate: Poisson traffic, in place of a trace
    packet_size    "imix" (the default with `load`) or "1500 B"; a trace brings its own sizes
    device         one of DEVICE_NAMES: search only what it can run, and print its configuration
    interface      the port named in that configuration
    profile        the name of the profile or policy map in that configuration

and, for a text trace that leaves them open:

    time_kind      "times" or "gaps"
    time_unit      "s", "ms", "us" or "ns"
    time_column    a heading, or a position counted from 1
    length_column  the same, for the length in bytes
    decimal        "." or ","
"""

from dataclasses import dataclass
from pathlib import Path

from solvers.queue import Queue
from solvers.tables import Table


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Link:
    """Picklable, with its trace inside, so that a worker needs no file."""

    rate: float  # Bits per second.
    buffer: int  # Waiting places.
    queue: Queue
    queue_table: Table  # The same queue as a plain [queue] table.
    warnings: tuple[str, ...]  # For standard error.
    # Also: trace (None with `load`; .digest identifies its contents), fit, device.


def build_link(table: Table, folder: Path) -> Link:
    """Return the link of a `[link]` table whose paths are relative to `folder`.

    Values are as typed (text or numbers); this reads their units. Error keys start with `link`.
    """
    raise NotImplementedError
