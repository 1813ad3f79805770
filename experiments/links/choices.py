"""The keys of a `[link]` that only some devices take, as fields of its port."""

from dataclasses import replace
from typing import Any

from experiments.devices.base import DEVICES, Device, Port
from experiments.text.units import (
    SECONDS,
    parse_bit_rate,
    parse_count,
    parse_size,
    parse_time,
    split_quantity,
)
from solvers.base.errors import InputError, within
from solvers.model.build import Table

DEVICE_CHOICES = ("burst", "port_speed", "cell_size", "egress_queue")
MOST_BURST = 2**30  # Bytes.


def require_taken(table: Table, devices: list[Device]) -> None:
    """Refuse a choice that none of these devices has."""
    for key in DEVICE_CHOICES:
        if key in table and not any(key in device.takes for device in devices):
            takers = " or ".join(name for name, each in DEVICES.items() if key in each.takes)
            raise InputError(f"has a meaning only with the device {takers}. Leave it out.", key)


def with_choices(port: Port, table: Table) -> Port:
    """Return the port with the table's choices, and no others."""
    readers: dict[str, Any] = {
        "burst": lambda value: _burst(value, port.rate),
        "port_speed": parse_bit_rate,
        "cell_size": lambda value: _whole(parse_size(value), value),
        "egress_queue": lambda value: _whole(parse_count(value, of_packets=False), value),
    }
    chosen: dict[str, Any] = {
        k: within(k, read, table[k]) if k in table else None for k, read in readers.items()
    }
    return replace(port, **chosen)


def _burst(value: object, rate: float | None) -> float:
    if str(value).strip().lower() in ("none", "0"):
        return 0.0
    if rate is None:
        raise InputError("is the bucket of a shaper, which needs a rate. Give one.")
    _, unit = split_quantity(value, '"3 kB", "1 ms" or "none"')
    size = parse_time(value) * rate / 8 if unit.lower() in SECONDS else parse_size(value)
    if not 1 <= size <= MOST_BURST:
        raise InputError(
            f'must come to 1 B or more and at most 1 GiB, or be "none", got {value!r}.'
        )
    return size


def _whole(number: float, value: object) -> int:
    if not number.is_integer():
        raise InputError(f"must be a whole number, got {value!r}.")
    return int(number)
