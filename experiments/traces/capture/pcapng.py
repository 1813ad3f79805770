"""The packets of a pcapng file, with its interfaces and its count of missed packets."""

import struct
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from experiments.traces.capture import walk
from experiments.traces.capture.frames import Frames
from experiments.traces.capture.magics import PCAPNG_MAGIC, PCAPNG_ORDERS
from experiments.traces.records.packets import FilePackets, TraceReading
from experiments.traces.source import LONGEST_PACKET
from solvers.base.arrays import FloatArray
from solvers.base.errors import InputError

NAME_OPTION, DESCRIPTION_OPTION, RESOLUTION_OPTION, OFFSET_OPTION = 2, 3, 9, 14
DROP_OPTIONS = (5, 7)  # Packets lost by the interface, and by the operating system.
UNKNOWN_COUNT = 2**63  # Some writers give all ones for a count that they do not have.


class _Clock(NamedTuple):
    """How one interface counts time."""

    per_second: int
    offset: int  # Seconds to add.


class _Section:
    """A section has its own byte order and its own interfaces."""

    def __init__(self, frames: Frames, order: str) -> None:
        self._frames, self.order = frames, order
        self._clocks: list[_Clock] = []
        self._in_statistics, self._between_packets = Counter[int](), Counter[int]()
        frames.start_section()

    @property
    def missed(self) -> Counter[int]:
        """The packets lost on each interface. A file may count the same ones in both ways."""
        return self._in_statistics | self._between_packets

    def take(self, data: NDArray[np.uint8], blocks: NDArray[np.void]) -> None:
        kinds = blocks["block_type"]
        if (kinds == walk.SIMPLE_PACKET_BLOCK).any():
            raise InputError(
                "holds simple packet blocks, which carry no time. Capture again with "
                "tcpdump or dumpcap."
            )
        for kind, read in (
            (walk.INTERFACE_BLOCK, self._take_interface),
            (walk.STATISTICS_BLOCK, self._take_statistics),
        ):
            for start, size in blocks[["start", "captured"]][kinds == kind].tolist():
                read(data[start : start + size].tobytes())
        is_packet = kinds == walk.PACKET_BLOCK
        if is_packet.any():
            self._take_packets(data, blocks if is_packet.all() else blocks[is_packet])

    def _take_interface(self, body: bytes) -> None:
        if len(body) < 8:
            raise self._frames.damaged("an interface has no link type")
        link_type, snap_length = struct.unpack_from(self.order + "H2xI", body)
        options, per_second, offset = self._options(body[8:]), 10**6, 0
        if len(value := options.get(RESOLUTION_OPTION, b"")) == 1:
            per_second = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
        if len(value := options.get(OFFSET_OPTION, b"")) == 8:
            (offset,) = struct.unpack(self.order + "q", value)
        self._clocks.append(_Clock(per_second, offset))
        name, description = (
            options.get(code, b"")[:200].decode(errors="replace").strip("\0 ")
            for code in (NAME_OPTION, DESCRIPTION_OPTION)
        )
        self._frames.add_interface(link_type, snap_length, name, description)

    def _take_statistics(self, body: bytes) -> None:
        (number,) = struct.unpack_from(self.order + "I", body.ljust(4))
        if number < len(self._clocks):
            options = self._options(body[12:])
            values = (options.get(code, b"") for code in DROP_OPTIONS)
            counts = [struct.unpack(self.order + "Q", each)[0] for each in values if len(each) == 8]
            # The counts run from the start of the capture, so a later block includes an earlier.
            total = sum(count for count in counts if count < UNKNOWN_COUNT)
            self._in_statistics |= Counter({self._frames.interfaces[number]: total})

    def _take_packets(self, data: NDArray[np.uint8], records: NDArray[np.void]) -> None:
        numbers, lengths = records["interface"], records["length"]
        is_bad = (numbers >= len(self._clocks)) | (lengths == 0) | (lengths > LONGEST_PACKET)
        if is_bad.any():
            first = int(is_bad.argmax())
            claim = f"it claims {lengths[first]} bytes on interface {numbers[first]}"
            raise self._frames.damaged(claim, first)
        times, ticks = np.empty(records.size), records["high"] << 32 | records["low"]
        for number in dict.fromkeys([int(numbers[0]), *np.unique(numbers).tolist()]):
            own = numbers == number
            times[own] = self._seconds(ticks[own], self._clocks[number])
            missed = int(records["missed"][own].sum())
            self._between_packets[self._frames.interfaces[number]] += missed
        self._frames.add(data, records, times)

    def _seconds(self, ticks: NDArray[np.int64], clock: _Clock) -> FloatArray:
        """Return seconds after the origin, which is taken off before any digit is lost."""
        first = int(ticks[0]) % 2**64 + clock.offset * clock.per_second
        if self._frames.origin is None:
            self._frames.origin = first // clock.per_second
        first -= self._frames.origin * clock.per_second
        seconds: FloatArray = (ticks - ticks[0] + float(first)) / float(clock.per_second)
        return seconds

    def _options(self, data: bytes) -> dict[int, bytes]:
        options, position = {}, 0
        while position + 4 <= len(data):
            code, size = struct.unpack_from(self.order + "HH", data, position)
            options[code] = data[position + 4 : position + 4 + size]
            position += 4 + size + -size % 4
        return options


def read_pcapng(chunks: Iterable[bytes], reading: TraceReading) -> FilePackets:
    frames, data, blocks = Frames(reading), np.empty(0, np.uint8), np.empty(0, walk.RECORD)
    section = _Section(frames, "<")
    for chunk in chunks:
        data = np.concatenate((data, np.frombuffer(chunk, np.uint8)))
        if blocks.size <= data.size // walk.SHORTEST_RECORD:
            blocks = np.empty(2 * data.size // walk.SHORTEST_RECORD, walk.RECORD)
        status = walk.NEW_SECTION
        while status == walk.NEW_SECTION and data.size >= walk.SHORTEST_RECORD:
            if data[:4].tobytes() == PCAPNG_MAGIC:
                if (order := PCAPNG_ORDERS.get(data[8:12].tobytes())) is None:
                    raise frames.damaged("a section has no byte-order mark")
                reading.missed += section.missed
                section = _Section(frames, order)
            count, position, status = walk.walk_pcapng(data, section.order == ">", blocks)
            section.take(data, blocks[:count])
            data = data[position:]
        if status == walk.BAD_LENGTH:
            (size,) = struct.unpack_from(section.order + "I", data.data, 4)
            raise frames.damaged(f"a block claims {size} bytes")
        if status == walk.LENGTHS_DISAGREE:
            raise frames.damaged("the two lengths of a block disagree")
    reading.missed += section.missed
    return frames.finish("pcapng", is_cut=data.size > 0)
