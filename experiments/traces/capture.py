"""Times and original lengths from pcap and pcapng captures.

Only record headers are read, so the link type and the snapshot length do not matter.
The layouts are those of the IETF drafts draft-ietf-opsawg-pcap and draft-ietf-opsawg-pcapng.
"""

import struct
from array import array
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from experiments.traces.source import LONGEST_PACKET, require_packet_count
from solvers.base.arrays import FloatArray
from solvers.base.errors import InputError

# Magic number: ticks per second, and the size of a record's header.
PCAP_KINDS = {0xA1B2C3D4: (10**6, 16), 0xA1B23C4D: (10**9, 16), 0xA1B2CD34: (10**6, 24)}
PCAP_MAGICS = {
    struct.pack(order + "I", magic): (order, *kind)
    for magic, kind in PCAP_KINDS.items()
    for order in "<>"
}
PCAP_FILE_HEADER = 24
PCAPNG_MAGIC = b"\x0a\x0d\x0d\x0a"
PCAPNG_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
SECTION, INTERFACE, OLD_PACKET, SIMPLE_PACKET, PACKET_BLOCK = 0x0A0D0D0A, 1, 2, 3, 6
RESOLUTION_OPTION, OFFSET_OPTION = 9, 14
LONGEST_BLOCK = 2**27


class _Clock(NamedTuple):
    """How one interface of a pcapng file counts time."""

    per_second: int
    offset: int  # Seconds to add.


def capture_format(start: bytes) -> str | None:
    """Return "pcap" or "pcapng" for a file that begins with `start`, or None."""
    if start[:4] in PCAP_MAGICS:
        return "pcap"
    return "pcapng" if start[:4] == PCAPNG_MAGIC and start[8:12] in PCAPNG_ORDERS else None


def read_pcap(chunks: Iterable[bytes], warnings: list[str]) -> tuple[FloatArray, FloatArray]:
    """Return seconds from an arbitrary origin, and lengths in bytes, in file order."""
    times, lengths = array("d"), array("d")
    data, position, origin = b"", PCAP_FILE_HEADER, None
    for chunk in chunks:
        if not data:
            order, per_second, header_size = PCAP_MAGICS[chunk[:4]]
            unpack = struct.Struct(order + "IIII").unpack_from
            data = chunk
        else:
            data, position = data[position:] + chunk, 0
        size = len(data)
        while position + header_size <= size:
            seconds, ticks, captured, length = unpack(data, position)
            if captured > LONGEST_PACKET or not 0 < length <= LONGEST_PACKET:
                raise _damaged(len(times), f"a record claims {captured} of {length} bytes")
            if (end := position + header_size + captured) > size:
                break
            if origin is None:
                origin = seconds  # Whole epoch times would not leave a double room for nanoseconds.
            times.append(seconds - origin + ticks / per_second)
            lengths.append(length)
            position = end
        require_packet_count(len(times))
    _name_cut_record(len(data) - position, len(times), warnings)
    return np.frombuffer(times), np.frombuffer(lengths)


def read_pcapng(chunks: Iterable[bytes], warnings: list[str]) -> tuple[FloatArray, FloatArray]:
    """Return seconds from an arbitrary origin, and lengths in bytes, in file order."""
    times, lengths = array("d"), array("d")
    data, position, origin = b"", 0, None
    order, clocks, used = "<", list[_Clock](), set[int]()
    block_header, packet_headers = _pcapng_layouts(order)
    for chunk in chunks:
        data, position = data[position:] + chunk, 0
        size = len(data)
        while position + 12 <= size:
            kind, block_size = block_header.unpack_from(data, position)
            if kind == SECTION:
                if (order := PCAPNG_ORDERS.get(data[position + 8 : position + 12], "")) == "":
                    raise _damaged(len(times), "a section has no byte-order mark")
                (block_header, packet_headers), clocks = _pcapng_layouts(order), []
                kind, block_size = block_header.unpack_from(data, position)
            header = packet_headers.get(kind)
            if block_size % 4 or not (32 if header else 12) <= block_size <= LONGEST_BLOCK:
                raise _damaged(len(times), f"a block claims {block_size} bytes")
            if (end := position + block_size) > size:
                break
            if data[end - 4 : end] != data[position + 4 : position + 8]:
                raise _damaged(len(times), "the two lengths of a block disagree")
            if header:
                interface, high, low, length = header.unpack_from(data, position)
                if interface >= len(clocks) or not 0 < length <= LONGEST_PACKET:
                    raise _damaged(len(times), f"it claims {length} bytes on interface {interface}")
                per_second, offset = clocks[interface]
                ticks = (high << 32 | low) + offset * per_second
                if origin is None:
                    origin = ticks // per_second
                times.append((ticks - origin * per_second) / per_second)
                lengths.append(length)
                used.add(interface)
            elif kind == INTERFACE:
                clocks.append(_clock(data[position + 16 : end - 4], order))
            elif kind == SIMPLE_PACKET:
                raise InputError(
                    "holds simple packet blocks, which carry no time. Capture again with "
                    "tcpdump or dumpcap."
                )
            position = end
        require_packet_count(len(times))
    _name_cut_record(len(data) - position, len(times), warnings)
    if len(used) > 1:
        warnings.append(
            f"The capture merges {len(used)} interfaces, and all are read as one link's traffic. "
            "To keep one, run `tshark -r IN -Y 'frame.interface_id == 0' -w OUT`."
        )
    return np.frombuffer(times), np.frombuffer(lengths)


def _pcapng_layouts(order: str) -> tuple[struct.Struct, dict[int, struct.Struct]]:
    """Return the layouts of a block's type and size, and of interface, time and length."""
    packets = {PACKET_BLOCK: "8xIII4xI", OLD_PACKET: "8xH2xII4xI"}
    return struct.Struct(order + "II"), {
        kind: struct.Struct(order + layout) for kind, layout in packets.items()
    }


def _clock(options: bytes, order: str) -> _Clock:
    per_second, offset, position = 10**6, 0, 0
    while position + 4 <= len(options):
        code, size = struct.unpack_from(order + "HH", options, position)
        value = options[position + 4 : position + 4 + size]
        if code == RESOLUTION_OPTION and len(value) == 1:
            per_second = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
        elif code == OFFSET_OPTION and len(value) == 8:
            (offset,) = struct.unpack(order + "q", value)
        position += 4 + size + -size % 4
    return _Clock(per_second, offset)


def _damaged(packets: int, symptom: str) -> InputError:
    way_out = "Copy it again, in binary mode"
    if packets:
        way_out += f", or keep the sound part with `editcap -r IN OUT 1-{packets}`"
    return InputError(f"is damaged at packet {packets + 1}: {symptom}. {way_out}.")


def _name_cut_record(left_over: int, packets: int, warnings: list[str]) -> None:
    if left_over:
        warnings.append(
            f"The last record is cut off and was left out; the {packets:,} before it were read."
        )
