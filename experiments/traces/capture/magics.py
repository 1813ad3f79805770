"""The first bytes by which a capture is known."""

import struct

# Magic number: ticks per second, and the size of a record's header.
PCAP_KINDS = {0xA1B2C3D4: (10**6, 16), 0xA1B23C4D: (10**9, 16), 0xA1B2CD34: (10**6, 24)}
PCAP_MAGICS = {
    struct.pack(order + "I", magic): (order, *kind)
    for magic, kind in PCAP_KINDS.items()
    for order in "<>"
}
PCAPNG_MAGIC = b"\x0a\x0d\x0d\x0a"
PCAPNG_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}


def capture_format(start: bytes) -> str | None:
    """Return "pcap" or "pcapng" for a file that begins with `start`, or None."""
    if start[:4] in PCAP_MAGICS:
        return "pcap"
    return "pcapng" if start[:4] == PCAPNG_MAGIC and start[8:12] in PCAPNG_ORDERS else None
