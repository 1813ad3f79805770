"""What every device is given and what it returns.

Levels count waiting packets, without the one being sent, as devices do.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from solvers.base.registry import Registry
from solvers.model.device_red import DeviceRed
from solvers.model.families.base import Ramp

ETHERNET_FRAME = 1514.0  # Bytes, as a capture counts the longest.
HALF_WEIGHT_NOTE = "RED acts on an average of weight 1/2, the fastest that the device has."
NOT_LOADED = (
    "This configuration was never loaded on real hardware. Try it on a spare port first.",
    "The figures take it that drops are independent, and that the packet being sent is not "
    "counted in the queue.",
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Port:
    """The output port to configure."""

    rate: float | None  # Bits per second. None where a queue has no physical units.
    buffer: int  # Waiting places.
    packet_size: float  # Mean, in bytes.
    queued_size: float  # The same for packets that queue. Bursts tend to be of long packets.
    longest_packet: float = ETHERNET_FRAME
    bytes_per_time: float  # In the queue's own unit of time.
    in_seconds: bool = True  # Whether that unit is the second.
    interface: str
    profile: str

    @property
    def packet_time(self) -> float:
        return self.packet_size / self.bytes_per_time

    @property
    def buffer_bytes(self) -> int:
        return round(max(self.buffer * self.packet_size, self.longest_packet))


@dataclass(frozen=True, slots=True)
class Setting:
    """One configuration of a device, rounded as the device needs it."""

    red: DeviceRed  # How it behaves.
    values: dict[str, Any]  # The device's own parameters, by their own names.
    approximations: tuple[str, ...] = ()

    def noting(self, approximation: str) -> "Setting":
        return replace(self, approximations=(approximation, *self.approximations))


class Device(ABC):
    """A device is a subclass. The manual shows what the docstrings of `limit` and `ramp` say."""

    name: str
    other_names: tuple[str, ...] = ()  # Systems and tools that take its lines as they are.
    not_for: ClassVar[Mapping[str, str]] = {}  # Related systems that do not, each with the reason.
    known_from: str  # Where its behaviour was learnt, and how that is tested.
    default_interface: str
    interface_pattern = r"[A-Za-z][A-Za-z0-9_./:-]{0,63}"
    takes_gentle = False
    most_limit: float = math.inf  # Waiting packets.
    most_threshold: float = math.inf  # The same, for RED.
    unverified: tuple[str, ...]

    @abstractmethod
    def limit(self, places: int, port: Port) -> Setting:
        """Return the nearest to tail drop with so many waiting places, 1 or more."""

    @abstractmethod
    def ramp(self, ramp: Ramp, port: Port) -> Setting:
        """Return the RED setting that comes nearest to dropping those shares."""

    @abstractmethod
    def render(self, values: dict[str, Any], port: Port) -> Iterator[str]:
        """Yield the lines to paste, for the values of a setting."""

    def curve(self, levels: list[float], shares: list[float], port: Port) -> Setting | None:
        """Return the setting for any rising curve, or None if the device takes none."""
        return None


DEVICES: Registry[type[Device]] = Registry("device", __package__, order=lambda device: device.name)


def clamp(value: float, low: int, high: float) -> int:
    """Return the whole number from `low` to `high` that is nearest to `value`."""
    return round(max(low, min(value, high)))


def bytes_note(port: Port) -> str:
    return (
        f"Thresholds are in bytes, at {port.queued_size:.0f} B a queued packet, so the queue "
        "holds more short packets and fewer long ones than the policy says."
    )


def c_name(profile: str) -> str:
    """Return a C name. The suffix keeps it from being a keyword."""
    return profile.replace("-", "_") + "_queue"
