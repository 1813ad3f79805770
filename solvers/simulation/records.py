"""The records that the simulator's event loop works on.

Their layout is part of the loop's signature, so an edit here does reach numba's cache.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Record = Any  # One element of a structured array. Kernels read its fields as attributes.
Records = NDArray[np.void]

POOL_SIZE = 4096


def layout(*, real: str, whole: str = "", flags: str = "", extra: Any = ()) -> np.dtype[np.void]:
    groups = ((real, "f8"), (whole, "i8"), (flags, "?"))
    fields = [(name, kind) for names, kind in groups for name in names.split()]
    return np.dtype([*fields, *extra], align=True)


# What never changes during a run. Arrivals within `tie` of a server event come after it.
RULES = layout(
    real="max_time tie least_wait sojourn_shift level_shift",
    whole="capacity renovation idle threshold max_packets vacation_shortcut first_bin",
    flags="by_batch at_service_start gated draining stop_when_full probes_follow_busy_periods",
)

# Timers count down and `clock` restarts with an empty system, so that rounding does not grow.
STATE = layout(
    real="clock elapsed since_arrival until_server until_probe filled_after visit_time "
    "work_share held_drop",
    whole="mode present head peak cursor probe refused run visit_packets gate low_bin high_bin "
    "longest_run",
    flags="in_batch batch_dropped in_visit busy starved",
    extra=[("used", "i8", 4), ("pools", "f8", (4, POOL_SIZE))],
)

# A packet in the system, and the number of arrivals refused just before it.
PACKET = layout(real="arrived work completion", whole="refused_before")

# Sums over one part of a run. The squares are taken around the shifts in RULES.
TALLY = layout(
    real="time offered dropped overflowed removed served delayed wait sojourn sojourn_square "
    "level level_square waiting work_time sleep_time setup_time wakeups busy_time busy_periods "
    "runs run_length run_length_square offered_work lost_work marked"
)
