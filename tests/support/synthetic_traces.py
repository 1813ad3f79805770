"""Synthetic traces, writers for each kind of file, and the way to the real traces."""

import os
import struct
from pathlib import Path

import numpy as np
import pytest

from experiments.traces.read import Trace


def real_trace(name):
    """Return the path of a real trace, or skip where they are not at hand."""
    if not (folder := os.environ.get("AQMOPT_TRACES")):
        pytest.skip("AQMOPT_TRACES does not name a folder with the real traces")
    return Path(folder) / name


def trace_of(gaps, sizes):
    times = np.concatenate(([0.0], np.cumsum(gaps[1:])))
    return Trace(times=times, sizes=np.asarray(sizes, dtype=float))


def bursty_trace(packets=20_000, seed=0):
    """Heavy-tailed bursts of long packets over a background of short ones: about 7 Mbit/s."""
    rng = np.random.default_rng(seed)
    runs = np.ceil(8 * (1 + rng.pareto(1.6, packets))).astype(int)
    in_burst = np.repeat(np.arange(packets) % 2 == 0, runs)[:packets]
    gaps = rng.exponential(np.where(in_burst, 0.0005, 0.0013))
    is_long = rng.random(packets) < np.where(in_burst, 0.6, 0.35)
    return trace_of(np.round(gaps, 6), np.where(is_long, 1514, rng.integers(60, 200, packets)))


def write_text(path, trace):
    rows = (f"{time:.9f},{size:.0f}\n" for time, size in zip(trace.times, trace.sizes, strict=True))
    path.write_text("time_s,bytes\n" + "".join(rows))
    return path


def pcap_bytes(packets, order="<", nanoseconds=False):
    """`packets` holds (seconds, ticks, length). Each is cut to 20 bytes."""
    magic = 0xA1B23C4D if nanoseconds else 0xA1B2C3D4
    records = (
        struct.pack(order + "IIII", seconds, ticks, 20, length) + bytes(20)
        for seconds, ticks, length in packets
    )
    return struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 20, 1) + b"".join(records)


def pcapng_block(kind, body, order="<"):
    size = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + size + body + size


def pcapng_bytes(packets, order="<", clocks=((6, 0),)):
    """`packets` holds (interface, ticks, length); `clocks` holds (resolution code, offset)."""
    blocks = [(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))]
    for resolution, offset in clocks:
        options = struct.pack(order + "HHB3xHHqI", 9, 1, resolution, 14, 8, offset, 0)
        blocks.append((1, struct.pack(order + "HHI", 1, 0, 20) + options))
    for interface, ticks, length in packets:
        header = struct.pack(order + "5I", interface, ticks >> 32, ticks & 0xFFFFFFFF, 20, length)
        blocks.append((6, header + bytes(20)))
    return b"".join(pcapng_block(kind, body, order) for kind, body in blocks)


def tail_drop_replay(trace, rate, places):
    """Loss ratio and mean wait by Lindley's recursion: a route that shares no code with ours."""
    departures, oldest, waited = [], 0, 0.0
    for time, size in zip(trace.times.tolist(), trace.sizes.tolist(), strict=True):
        while oldest < len(departures) and departures[oldest] <= time:
            oldest += 1
        if len(departures) - oldest <= places:
            start = max(time, departures[-1]) if departures else time
            waited += start - time
            departures.append(start + 8 * size / rate)
    return 1 - len(departures) / trace.packets, waited / len(departures)
