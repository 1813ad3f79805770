"""Binary files that are not read, each refused by its name with a way to convert it."""

import struct

from solvers.base.errors import InputError

ERF_REFUSAL = (
    "holds Endace ERF records, which are not read. Convert an Ethernet capture with "
    "`editcap -F nsecpcap -T ether -C -4 -L IN OUT`, which also takes off the checksums."
)
PACKET_CAPTURE = "Capture the packets themselves, say with `tcpdump -s 128 -w OUT`"
FLOWS_WAY_OUT = (
    "They do not say when each packet came, and no conversion can restore that. "
    f"{PACKET_CAPTURE}, or give the mean rate with --load, which assumes Poisson traffic."
)
_SPREADSHEET = (
    "which is not read. Save it as CSV with all the decimals of its times shown, or run "
    "`soffice --headless --convert-to csv IN`."
)
_CAPTURE = "which is not read. Convert it with `editcap -F pcapng IN OUT`."
# What a file starts with, what else its first piece holds, and what it then is.
_SIGNATURES = (
    (b"PK\x03\x04", b"xl/", f"is an Excel workbook (xlsx), {_SPREADSHEET}"),
    (b"PK\x03\x04", b"opendocument.spreadsheet", f"is a spreadsheet (ods), {_SPREADSHEET}"),
    (b"\xd0\xcf\x11\xe0", b"", f"is an Office file such as xls, {_SPREADSHEET}"),
    (b"PK\x03\x04", b"", "is a zip archive. Unpack it with `unzip IN`, and give what is inside."),
    (b"7z\xbc\xaf", b"", "is a 7-Zip archive. Unpack it with `7z x IN`, and give what is inside."),
    (b"Rar!\x1a", b"", "is a RAR archive. Unpack it with `unrar x IN`, and give what is inside."),
    (b"\x02\x21\x4c\x18", b"", "is in lz4's legacy format. Unpack it with `lz4 -d IN OUT`."),
    (b"\x1f\x9d", b"", "was packed by compress (.Z). Unpack it with `gzip -dc IN > OUT`."),
    (b"snoop\0\0\0", b"", f"is a snoop capture, {_CAPTURE}"),
    (b"GMBU\0", b"", f"is a Network Monitor capture, {_CAPTURE}"),
    (b"\x7fver", b"", f"is an OmniPeek capture, {_CAPTURE}"),
    (b"\x0c\xa5", b"", f"holds nfdump's flow records, not packets. {FLOWS_WAY_OUT}"),
    (b"PAR1\x15", b"", "is a Parquet table. Save its times and lengths as CSV."),
)
_ERF_HEADER = struct.Struct(">8xBxH4x")  # The record's type and its length.
_ERF_TYPES, _ERF_RECORDS_TRIED = range(1, 49), 3


def binary_refusal(start: bytes) -> InputError:
    """Return the error for a file that begins with `start`, and is no capture and no text."""
    for magic, mark, refusal in _SIGNATURES:
        if start.startswith(magic) and mark in start:
            return InputError(refusal)
    if start[257:262] == b"ustar":
        return InputError("is a tar archive. Unpack it with `tar -xf IN`, and give what is inside.")
    if _is_erf(start):
        return InputError(ERF_REFUSAL)
    return InputError(
        "is neither pcap, pcapng nor text. Save a spreadsheet as CSV, unpack an archive, "
        "or convert another kind of capture with `editcap -F pcapng IN OUT`."
    )


def _is_erf(start: bytes) -> bool:
    """ERF has no magic number, but its records chain, and their times share their top bytes."""
    position = 0
    for _ in range(_ERF_RECORDS_TRIED):
        if position + _ERF_HEADER.size > len(start):
            return position == len(start) > 0
        kind, size = _ERF_HEADER.unpack_from(start, position)
        is_soon_after = start[position + 7] == start[7]
        if kind & 0x7F not in _ERF_TYPES or size <= _ERF_HEADER.size or not is_soon_after:
            return False
        position += size
    return True
