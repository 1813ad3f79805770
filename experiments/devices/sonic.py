"""SONiC: a `WRED_PROFILE` and its `QUEUE`, for config_db.json."""

import json
import math
from collections.abc import Iterator
from typing import Any

from experiments.devices.base import DEVICES, NOT_LOADED, Device, Port, Setting, bytes_note, clamp
from solvers.model.device_red import DeviceRed
from solvers.model.families.base import Ramp


@DEVICES.add
class Sonic(Device):
    name = "sonic"
    known_from = "The YANG model and SAI header"
    default_interface = "Ethernet0"
    unverified = (
        *NOT_LOADED,
        "The chip's cells may not be of 256 B, and each packet takes up whole cells. The profile "
        "covers green packets on queue 0, and does not shape the port.",
    )
    CELL = 256  # Bytes.

    def limit(self, places: int, port: Port) -> Setting:
        """A band of one cell."""
        low = places - self.CELL / port.queued_size
        setting = self.ramp(Ramp(low=low, high=places, peak=1), port)
        note = "A WRED band of one cell stands for the limit."
        return setting.noting(note)

    def ramp(self, ramp: Ramp, port: Port) -> Setting:
        """`WRED_PROFILE`: cells of 256 B, whole percents."""
        # A threshold of 0 would mean the whole buffer, and a band under one cell would vanish.
        cells = port.queued_size / self.CELL
        low = self.CELL * clamp(ramp.low * cells, 1, math.inf)
        high = self.CELL * clamp(ramp.high * cells, low // self.CELL + 1, math.inf)
        percent = clamp(100 * ramp.peak, 1, 100)
        values: dict[str, object] = {
            "wred_green_enable": "true",
            "green_min_threshold": str(low),
            "green_max_threshold": str(high),
            "green_drop_probability": str(percent),
            "ecn": "ecn_none",
        }
        red = DeviceRed(
            unit="bytes",
            limit=port.buffer_bytes,
            levels=(low, high),
            probabilities=(0, percent / 100),
        )
        rounding = "Thresholds are rounded to cells of 256 B, and max_p to a whole percent."
        return Setting(red, values, (bytes_note(port), rounding))

    def render(self, values: dict[str, Any], port: Port) -> Iterator[str]:
        config = {
            "WRED_PROFILE": {port.profile: values},
            "QUEUE": {f"{port.interface}|0": {"wred_profile": port.profile}},
        }
        yield from json.dumps(config, indent=2).splitlines()
