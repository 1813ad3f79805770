"""A packet trace, and the one function that reads it from any supported file."""

import hashlib
import itertools
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from experiments.text.units import format_share, format_size, format_time
from experiments.traces.capture import capture_format, read_pcap, read_pcapng
from experiments.traces.options import TraceOptions
from experiments.traces.source import read_chunks
from experiments.traces.text.read import read_text
from solvers.base.arrays import FloatArray
from solvers.base.errors import InputError

FEW_PACKETS = 1000
JUMBO_FRAME = 9300  # Bytes. No Ethernet frame on a wire is longer.
COARSE_SHARE = 0.1  # Of packets that share their time with the one before.


@dataclass(frozen=True, kw_only=True, eq=False)
class Trace:
    times: FloatArray  # Seconds, rising from 0.
    sizes: FloatArray | None  # Original lengths in bytes, where the file has them.
    file_format: str = "text"
    warnings: tuple[str, ...] = ()

    @property
    def packets(self) -> int:
        return self.times.size

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @property
    def packet_rate(self) -> float:
        return (self.packets - 1) / self.duration

    @property
    def lengths(self) -> FloatArray:
        """The sizes, for a use that cannot do without them."""
        if self.sizes is None:
            raise InputError(
                'is needed, as the trace has no packet lengths. Give "imix" or, say, "1500 B".',
                "packet_size",
            )
        return self.sizes

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the packets, whatever file they came in."""
        digest = hashlib.sha256(self.times.data)
        digest.update(b"" if self.sizes is None else self.sizes.data)
        return digest.hexdigest()

    def halves(self) -> Iterator["Trace"]:
        """Yield each half of the packets as a trace of its own."""
        for half in (slice(self.packets // 2), slice(self.packets // 2, None)):
            times = self.times[half]
            yield replace(self, times=times - times[0], sizes=self.lengths[half])


def read_trace(path: Path, options: TraceOptions | None = None) -> Trace:
    """Return the trace in a pcap, pcapng or text file, which may be compressed.

    The kind of file is told from its contents, not its name. Errors start with the path.
    """
    try:
        return _read(path, options or TraceOptions())
    except InputError as error:
        raise type(error)(f"{path}: {error.reason}") from None


def _read(path: Path, options: TraceOptions) -> Trace:
    warnings: list[str] = []
    with closing(read_chunks(path, warnings)) as source:
        start = next(source)
        chunks = itertools.chain([start], source)
        file_format = capture_format(start) or "text"
        if file_format == "text":
            times, sizes = read_text(chunks, options, warnings)
        else:
            for option in fields(options):
                if getattr(options, option.name) is not None:
                    raise InputError(
                        f"is a {file_format} capture, and {option.name} is for text. Leave it out."
                    )
            times, sizes = (read_pcap if file_format == "pcap" else read_pcapng)(chunks, warnings)
    if times.size < 2:
        count = "one packet" if times.size else "no packets"
        raise InputError(" ".join([f"holds {count}, too few for a trace.", *warnings]))
    if backwards := np.count_nonzero(times[1:] < times[:-1]):
        warnings.append(f"Time runs backwards at {backwards:,} packets; they were sorted by time.")
        order = np.argsort(times, kind="stable")
        times, sizes = times[order], None if sizes is None else sizes[order]
    times -= times[0]
    if times[-1] < 1e-12:
        raise InputError(
            f"all its {times.size:,} packets have the same time, so it has no rate. "
            "Export it with the full precision of its clock."
        )
    warnings += _weaknesses(times, sizes)
    return Trace(times=times, sizes=sizes, file_format=file_format, warnings=tuple(warnings))


def _weaknesses(times: FloatArray, sizes: FloatArray | None) -> list[str]:
    """Name what makes the trace a poor picture of a link's traffic."""
    warnings = []
    if times.size < FEW_PACKETS:
        warnings.append(
            f"Only {times.size:,} packets: too few for a reliable fit or loss ratio. "
            "Capture 100,000 or more if you can."
        )
    gaps = np.diff(times)
    if (tied := 1 - np.count_nonzero(gaps) / gaps.size) > COARSE_SHARE:
        tick = float(np.min(gaps, where=gaps > 0, initial=np.inf))
        warnings.append(
            f"The clock is coarse: {format_share(tied)} of the gaps are zero, and the least other "
            f"is {format_time(tick)}. Packets of one tick count as arriving at once, which "
            "overstates loss and delay in buffers that drain in a few ticks."
        )
    if times.size >= FEW_PACKETS and gaps.max() > times[-1] / 2:
        warnings.append(
            f"One silence of {format_time(float(gaps.max()))} takes up most of the trace, so its "
            "mean rate is too low. The clock may have jumped, or two captures were joined."
        )
    if sizes is not None and (long := np.count_nonzero(sizes > JUMBO_FRAME)):
        warnings.append(
            f"{long:,} packets are longer than any Ethernet frame, up to "
            f"{format_size(float(sizes.max()))}. Offloading on the capturing host merges packets: "
            "turn off tso, gso and gro with ethtool, and capture again."
        )
    return warnings
