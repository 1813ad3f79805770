"""RED as devices run it: on an average of the waiting packets, with a drop counter."""

from dataclasses import dataclass
from typing import Literal

# How a device turns the curve's value p into drops: independently at p, or by its own counter.
Spacing = Literal["independent", "linux", "ns3", "ns3_wait", "dpdk"]


@dataclass(frozen=True, slots=True, kw_only=True)
class DeviceRed:
    """Rounded settings of one device's RED, for the simulator.

    The curve is 0 below `levels[0]`, linear between the points, and 1 from `levels[-1]` on.
    Classic RED has levels (min, max) and probabilities (0, max_p); gentle RED adds (2·max, 1).
    With no points the queue is plain tail drop at `limit`.
    """

    unit: Literal["packets", "bytes"]  # Of `levels` and `limit`. Neither counts the one in service.
    limit: float  # The most that may wait.
    levels: tuple[float, ...] = ()
    probabilities: tuple[float, ...] = ()
    weight: float = 1.0  # Of the newest sample in the average.
    spacing: Spacing = "independent"
    idle_packet_time: float | None = None  # While idle, the average decays once per this time.
