"""Read the setting that a port has now, from a file, a pipe or its own lines."""

import os
import re
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from experiments.devices.base import DEVICES, Device, ParsedSetting, line_error
from experiments.text.encodings import decoded
from experiments.traces.trace import STANDARD_INPUT
from solvers.base.errors import InputError, LimitError

MOST_SETTING_BYTES = 8 * 2**20
IN_USE = "The setting in use: "  # Before a warning on what its figures leave out.
_TERMINAL_CODES = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_TYPOGRAPHY = str.maketrans("\u00a0\u202f\t\f“”‘’", "    \"\"''")


@dataclass(frozen=True, slots=True)
class CurrentSetting:
    device: Device
    parsed: ParsedSetting


def setting_text(source: str, folder: Path | None = None) -> tuple[str, str]:
    """Return the name and the text of a setting: a file in `folder`, `-`, or the lines alone."""
    if "\n" in source:
        return "the setting", source
    path = (folder or Path()) / os.path.expanduser(source)  # noqa: PTH111
    with suppress(OSError, ValueError):
        if not path.exists() and _devices_of(source):
            return "the setting", f"{source}\n"
    name = "standard input" if source == STANDARD_INPUT else source
    try:
        with sys.stdin.buffer if source == STANDARD_INPUT else path.open("rb") as file:
            content = file.read(MOST_SETTING_BYTES + 1)
    except (OSError, ValueError) as error:
        if _devices_of(source):  # Too long for a file's name.
            return "the setting", f"{source}\n"
        reason = getattr(error, "strerror", error)
        raise InputError(f"{name:.200}: cannot be read: {reason}. Check the path.") from None
    if (text := decoded(content[:MOST_SETTING_BYTES])) is None:
        raise InputError(f"{name}: is not text. Give the setting here, and a capture with --trace.")
    if len(content) > MOST_SETTING_BYTES:
        raise LimitError(
            f"{name}: is above the limit of {MOST_SETTING_BYTES >> 20} MiB for a setting. Keep "
            "only the part on queues."
        )
    return name, f"{text}\n"


def read_setting(name: str, text: str, interface: str | None) -> CurrentSetting:
    """Return what the setting says of the named port, or of its only one."""
    text = _TERMINAL_CODES.sub("", text.replace("\r\n", "\n")).translate(_TYPOGRAPHY)
    text = text.encode(errors="replace").decode()
    try:
        device = _only_device(text)
        return CurrentSetting(device, device.parse(text, interface))
    except InputError as error:
        raise type(error)(f"{name}: {error.reason}") from None


def _devices_of(text: str) -> list[Device]:
    return [device for kind in DEVICES.values() if (device := kind()).recognises(text)]


def _only_device(text: str) -> Device:
    if len(devices := _devices_of(text)) == 1:
        return devices[0]
    if devices:
        names = " and ".join(device.name for device in devices)
        raise InputError(f"holds configuration for {names}. Give that of one device.")
    wanted = (
        "Give tc commands, the output of `tc -d qdisc show`, or queueing configuration for one of "
        f"{', '.join(DEVICES)}."
    )
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and line.lstrip()[0] not in "#!":
            raise line_error(number, line, f"neither this nor a later line sets a queue. {wanted}")
    raise InputError(f"is empty, or has only comments. {wanted}")
