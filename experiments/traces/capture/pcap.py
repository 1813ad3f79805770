"""The packets of a pcap file, or of several that `cat` has joined."""

import struct
from collections.abc import Iterable

import numpy as np

from experiments.traces.capture.frames import Frames
from experiments.traces.capture.magics import PCAP_MAGICS
from experiments.traces.capture.walk import NEEDS_MORE, RECORD, SHORTEST_RECORD, walk_pcap
from experiments.traces.records.packets import FilePackets, TraceReading
from experiments.traces.source import LONGEST_PACKET

PCAP_FILE_HEADER = 24


def read_pcap(chunks: Iterable[bytes], reading: TraceReading) -> FilePackets:
    frames, data, records = Frames(reading), np.empty(0, np.uint8), np.empty(0, RECORD)
    for chunk in chunks:
        data = np.concatenate((data, np.frombuffer(chunk, np.uint8)))
        if records.size <= data.size // SHORTEST_RECORD:
            records = np.empty(2 * data.size // SHORTEST_RECORD, RECORD)
        while True:
            if (magic := data[:4].tobytes()) in PCAP_MAGICS:
                if data.size < PCAP_FILE_HEADER:
                    break
                order, per_second, header = PCAP_MAGICS[magic]
                snap_length, link_type = struct.unpack_from(order + "II", data.data, 16)
                frames.start_section()
                frames.add_interface(link_type & 0xFFFF, snap_length)
                data = data[PCAP_FILE_HEADER:]
            count, position, status = walk_pcap(data, order == ">", header, LONGEST_PACKET, records)
            if count:
                seconds, ticks = records["high"][:count], records["low"][:count]
                if frames.origin is None:
                    frames.origin = int(seconds[0])
                frames.add(data, records[:count], seconds - frames.origin + ticks / per_second)
            data = data[position:]
            if status == NEEDS_MORE:
                break
            if data[:4].tobytes() not in PCAP_MAGICS:  # A file's header reads as a bad record.
                captured, length = struct.unpack_from(order + "II", data.data, 8)
                raise frames.damaged(f"a record claims {captured} of {length} bytes")
    return frames.finish("pcap", is_cut=data.size > 0)
