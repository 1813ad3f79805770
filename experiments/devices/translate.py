"""The devices by name, and a policy as the setting of one of them.

We only print configuration. Names that go into it are checked, so none can carry a command.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from experiments.devices.base import (
    DEVICES,
    BeyondRangeError,
    Device,
    Port,
    RedChoices,
    Setting,
    clamp,
)
from solvers.base.errors import CannotRunError, InputError, within
from solvers.base.registry import is_same_name
from solvers.model.disciplines.base import DISCIPLINES, Discipline
from solvers.model.disciplines.device_red import DeviceRed, Marking
from solvers.model.families.base import Dropping, Ramp
from solvers.model.policy import AdaptiveRenovation, Idle, Policy

DEFAULT_PROFILE = "aqmopt"
PROFILE_PATTERN = r"[A-Za-z][A-Za-z0-9_-]{0,31}"
ROUNDING_SLACK = 1e-6  # A drop probability this near to 0 or 1 is taken as that.


def find_device(name: str) -> Device:
    """Return the device called `name`, or the one whose lines a system of that name takes."""
    for device in () if DEVICES.knows(name) else DEVICES.values():
        for system, reason in device.not_for.items():
            if is_same_name(name, system):
                raise InputError(
                    f"{name!r} does not take the lines of any device here: {reason}. The nearest "
                    f"is {device.name!r}, whose values you would have to carry over yourself.",
                    "device",
                )
    return within("device", DEVICES.find, name)()


def checked_names(device: Device, interface: str | None, profile: str | None) -> tuple[str, str]:
    """Return the names of the interface and the profile, or the device's defaults."""
    interface = device.default_interface if interface is None else interface
    profile = DEFAULT_PROFILE if profile is None else profile
    for key, name, pattern, example in (
        ("interface", interface, device.interface_pattern, device.default_interface),
        ("profile", profile, PROFILE_PATTERN, DEFAULT_PROFILE),
    ):
        if not re.fullmatch(pattern, name):
            raise InputError(
                f"{name!r} cannot be written into {device.name} configuration. Give one short "
                f"word such as {example!r}, matching {pattern}.",
                key,
            )
    return interface, profile


def express(policy: Policy, device: Device, port: Port) -> Setting:
    """Return the device's setting for `policy`, rounded, or raise CannotRunError."""
    if port.buffer < 1:
        raise InputError(f"{device.name} needs a buffer of at least one waiting packet, got 0.")
    policy = policy.in_buffer(port.buffer + 1)
    if discipline := policy.discipline or head_drop_of(policy, device):
        return _discipline(discipline, device, port)
    dropping = policy.dropping
    renovation = "renovation but head drop" if head_drop(device) else "renovation"
    for has_it, feature in (
        (policy.renovation is not None, renovation),
        (policy.idle != Idle(), "sleep, vacation or closedown"),
        (dropping.applies_to != "packet", "dropping of whole batches"),
        (dropping.decided != "at_arrival", "dropping that is decided at the start of a service"),
    ):
        if has_it:
            raise CannotRunError(f"{device.name} has no {feature}.")
    # The policy counts the packet in service and a device does not, so levels are one lower.
    shares = _reachable_shares(dropping, port.buffer + 1)
    if not any(shares[:-1]):
        return _limit(len(shares) - sum(shares) - 1, device, port)
    if ramp := dropping.ramp():
        if ramp.gentle and not device.takes_gentle:
            raise CannotRunError(f"{device.name} has no gentle RED.")
        ramp = _inside(replace(ramp, low=ramp.low - 1, high=ramp.high - 1), port.buffer)
        _require_in_range(ramp.high, device.most_threshold, device)
        return _noting_marks(device.ramp(ramp, port), device, port)
    if (np.diff(shares) < -ROUNDING_SLACK).any():
        raise CannotRunError(
            f"{device.name} has no drop probability that falls as the queue grows."
        )
    start = max(int(np.flatnonzero(shares)[0]) - 1, 0)
    levels = [level - 1.0 for level in range(start, len(shares) + 1)]
    if (setting := device.curve(levels, [*shares[start:], 1.0], port)) is None:
        raise CannotRunError(f"{device.name} has no drop curve but RED's straight ramp.")
    return _noting_marks(setting, device, port)


def head_drop(device: Device) -> type[Discipline] | None:
    """Return the device's discipline that drops the oldest packet, if it has one."""
    return next((e for e in DISCIPLINES.values() if e.drops_oldest and device.has(e)), None)


def head_drop_of(policy: Policy, device: Device) -> Discipline | None:
    """Return the device's discipline that serves the same packets as a renovation policy."""
    renovation, discipline = policy.renovation, head_drop(device)
    is_alone = policy.idle == Idle() and not policy.dropping.table(1).any()
    if discipline and isinstance(renovation, AdaptiveRenovation) and is_alone:
        places = renovation.kept_at_most()
        if places and policy.dropping.constant_from == 0:
            return discipline(**discipline.near_limit(places, 0))
    return None


def _discipline(discipline: Discipline, device: Device, port: Port) -> Setting:
    if device.has(type(discipline)):
        return device.discipline(discipline, port)
    if (fifo := discipline.as_fifo(None)) and not fifo.drops_oldest:
        return _limit(fifo.places, device, replace(port, buffer=max(port.buffer, fifo.places)))
    if isinstance(red := discipline.for_kernel(), DeviceRed) and red.spacing == "linux":
        return _linux_red(red, device, port)
    raise CannotRunError(f"{device.name} has no {discipline.name} as tc has it.")


def _linux_red(red: DeviceRed, device: Device, port: Port) -> Setting:
    """Return the device's own RED with the thresholds, the weight and the marks of Linux's."""
    low, high = (level / port.queued_size for level in red.levels)
    places = clamp(red.limit / port.queued_size, 1, math.inf)
    if low >= places:
        return _limit(places, device, replace(port, buffer=max(port.buffer, places)))
    nominal = red.probabilities[-1] if low < high else 1.0
    peak = 2 * nominal / (1 + nominal)
    ramp = _inside(Ramp(low=low, high=high, peak=peak), places)
    _require_in_range(ramp.high, device.most_threshold, device)
    choices = RedChoices(marks=red.marks, exponent=round(-math.log2(red.weight)), limit=places)
    setting = device.red(ramp, choices, port)
    found = _rule(setting, device, port)
    notes = [*_other_marks(red.marks, found.marks, device)]
    if not found.counts_bytes:
        notes.append(f"Bytes became packets, at {port.queued_size:.0f} B each.")
    if low < high:
        notes.append(
            f"Linux's drop counter turns probability {nominal:.3g} into a share of "
            f"{peak:.3g} at max, and that share is kept."
        )
    if found.weight != red.weight:
        own = "the queue itself" if found.weight == 1 else f"one of 1/{1 / found.weight:.0f}"
        notes.append(
            f"These lines cannot set an average of weight 1/{1 / red.weight:.0f}, so RED is taken "
            f"to act on {own}."
        )
    room = found.limit / (port.queued_size if found.counts_bytes else 1)
    if not math.isclose(room, places, rel_tol=0.05):
        notes.append(f"The queue holds {room:,.0f} packets, where the limit asks for {places:,}.")
    return replace(setting, approximations=(*notes, *setting.approximations))


def _rule(setting: Setting, device: Device, port: Port) -> DeviceRed:
    rule = device.behaviour(setting.values, port).discipline.for_kernel()
    assert isinstance(rule, DeviceRed)
    return rule


def _noting_marks(setting: Setting, device: Device, port: Port) -> Setting:
    notes = _other_marks("always", _rule(setting, device, port).marks, device) if port.ecn else ()
    return replace(setting, approximations=(*notes, *setting.approximations))


def _other_marks(wanted: Marking, found: Marking, device: Device) -> Iterator[str]:
    if found != wanted:
        yield {
            "never": f"{device.name}'s RED has no ECN, so it drops where it should mark.",
            "ramp": f"{device.name} marks only between the thresholds, and drops above them. So "
            "keep them well apart: a step marks next to nothing.",
            "always": f"{device.name} marks above the upper threshold too, and drops when full.",
        }[found]


def _reachable_shares(dropping: Dropping, capacity: int) -> list[float]:
    """Return d[n] for each n at which a packet may be admitted."""
    table = dropping.table(capacity)
    closed = np.flatnonzero(table > 1 - ROUNDING_SLACK)
    shares: list[float] = np.where(table < ROUNDING_SLACK, 0, table)[
        : min(closed, default=capacity)
    ].tolist()
    return shares


def _require_in_range(level: float, most: float, device: Device) -> None:
    if round(level) > most:
        raise BeyondRangeError(
            f"{device.name} takes thresholds of up to {most:,.0f} waiting packets, "
            f"not {level:,.0f}."
        )


def _limit(wanted: float, device: Device, port: Port) -> Setting:
    _require_in_range(places := clamp(wanted, 1, port.buffer), device.most_limit, device)
    setting = device.limit(places, port)
    if abs(places - wanted) < ROUNDING_SLACK:
        return setting
    note = f"A limit is a whole number, 1 or more: {wanted:.4g} waiting packets became {places}."
    return setting.noting(note)


def _inside(ramp: Ramp, buffer: int) -> Ramp:
    """Return the part of a ramp that lies inside the buffer."""
    if ramp.high <= buffer:
        return ramp
    peak = ramp.peak * (buffer - ramp.low) / (ramp.high - ramp.low)
    return Ramp(low=ramp.low, high=buffer, peak=peak)
