"""Kernels that step from record to record in a piece of a capture.

The layouts are those of the IETF drafts draft-ietf-opsawg-pcap and draft-ietf-opsawg-pcapng.
Each kernel fills `records`, and returns their number, where it stopped, and why.
"""

import numpy as np
from numpy.typing import NDArray

from solvers.base.compiled import kernel

RECORD = np.dtype(
    [
        ("block_type", np.int64),
        ("start", np.int64),  # Of the frame or, for a block that is no packet, of its body.
        ("captured", np.int64),  # The bytes from there on.
        ("length", np.int64),
        ("high", np.int64),  # The two words of the time.
        ("low", np.int64),
        ("interface", np.int64),
        ("direction", np.int64),
        ("missed", np.int64),  # Packets that the capture lost just before this one.
    ]
)
SECTION_BLOCK, INTERFACE_BLOCK, STATISTICS_BLOCK = 0x0A0D0D0A, 1, 5
OLD_PACKET_BLOCK, SIMPLE_PACKET_BLOCK, PACKET_BLOCK = 2, 3, 6
FLAGS_OPTION, DROP_COUNT_OPTION = 2, 4
SHORTEST_RECORD, LONGEST_BLOCK = 12, 2**27
NEEDS_MORE, NEW_SECTION, BAD_LENGTH, LENGTHS_DISAGREE = range(4)
Bytes = NDArray[np.uint8]


@kernel
def _unsigned(data: Bytes, position: int, size: int, is_big_endian: bool) -> int:
    value = 0
    for step in range(size):
        value = value << 8 | data[position + (step if is_big_endian else size - 1 - step)]
    return value


@kernel
def walk_pcap(
    data: Bytes, is_big_endian: bool, header: int, longest: int, records: NDArray[np.void]
) -> tuple[int, int, int]:
    count = position = 0
    while position + header <= data.size:
        captured = _unsigned(data, position + 8, 4, is_big_endian)
        length = _unsigned(data, position + 12, 4, is_big_endian)
        if captured > longest or not 0 < length <= longest:
            return count, position, BAD_LENGTH
        if position + header + captured > data.size:
            break
        record = records[count]
        record["high"] = _unsigned(data, position, 4, is_big_endian)
        record["low"] = _unsigned(data, position + 4, 4, is_big_endian)
        record["start"], record["captured"], record["length"] = position + header, captured, length
        record["interface"] = record["direction"] = record["missed"] = 0
        count, position = count + 1, position + header + captured
    return count, position, NEEDS_MORE


@kernel
def walk_pcapng(
    data: Bytes, is_big_endian: bool, records: NDArray[np.void]
) -> tuple[int, int, int]:
    """It stops before a section that is not at the start, since its byte order may differ."""
    count = position = 0
    while position + SHORTEST_RECORD <= data.size:
        block_type = _unsigned(data, position, 4, is_big_endian)
        if block_type == SECTION_BLOCK and position:
            return count, position, NEW_SECTION
        size = _unsigned(data, position + 4, 4, is_big_endian)
        is_packet = block_type in (PACKET_BLOCK, OLD_PACKET_BLOCK)
        if size % 4 or not (32 if is_packet else SHORTEST_RECORD) <= size <= LONGEST_BLOCK:
            return count, position, BAD_LENGTH
        end = position + size
        if end > data.size:
            break
        if _unsigned(data, end - 4, 4, is_big_endian) != size:
            return count, position, LENGTHS_DISAGREE
        record = records[count]
        record["block_type"] = PACKET_BLOCK if is_packet else block_type
        record["start"], record["captured"] = position + 8, size - SHORTEST_RECORD
        if is_packet:
            width = 4 if block_type == PACKET_BLOCK else 2
            record["interface"] = _unsigned(data, position + 8, width, is_big_endian)
            record["high"] = _unsigned(data, position + 12, 4, is_big_endian)
            record["low"] = _unsigned(data, position + 16, 4, is_big_endian)
            captured = min(_unsigned(data, position + 20, 4, is_big_endian), size - 32)
            record["start"], record["captured"] = position + 28, captured
            record["length"] = _unsigned(data, position + 24, 4, is_big_endian)
            record["direction"] = record["missed"] = 0
            option = position + 28 + (captured + 3) // 4 * 4
            while option + 4 <= end - 4:
                code = _unsigned(data, option, 2, is_big_endian)
                width = _unsigned(data, option + 2, 2, is_big_endian)
                if option + 4 + width > end - 4:
                    break
                if code == FLAGS_OPTION and width == 4:
                    record["direction"] = (_unsigned(data, option + 4, 4, is_big_endian) & 3) % 3
                elif code == DROP_COUNT_OPTION and width == 8:
                    low_word = option + (8 if is_big_endian else 4)
                    record["missed"] = _unsigned(data, low_word, 4, is_big_endian)
                option += 4 + (width + 3) // 4 * 4
        count, position = count + 1, end
    return count, position, NEEDS_MORE
