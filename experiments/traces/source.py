"""The bytes of a trace file, decompressed as they are read and held to the size limits."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable, Generator, Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import BinaryIO

from experiments.text.units import format_size
from solvers.base.errors import InputError, LimitError

MOST_PACKETS = 50_000_000
LONGEST_PACKET = 2**20  # Bytes. Segmentation offload makes packets of up to 512 KiB.
MOST_BYTES = 64 * 10**9  # After decompression.
# Traces shrink less than a hundredfold. A file that opens by swelling more than this is refused.
PROBE_BYTES, MOST_EXPANSION = 100 * 10**6, 400
CHUNK_BYTES = 2**20
DECOMPRESSORS: dict[bytes, Callable[[BinaryIO], BufferedIOBase]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ\x00": lzma.LZMAFile,
}
CUT_DOWN = "Cut out the busy part, say with `editcap -r IN OUT 1-10000000`."


def read_chunks(path: Path, warnings: list[str]) -> Generator[bytes, None, None]:
    """Yield the file's contents in pieces, each but the last of CHUNK_BYTES bytes or more."""
    try:
        if not path.is_file():
            problem = "is not a regular file" if path.exists() else "does not exist"
            raise InputError(f"{problem}. Give the path of a capture or a text trace.")
        _require_size(path.stat().st_size)
        with path.open("rb") as file:
            start = file.peek()
            for magic, decompress in DECOMPRESSORS.items():
                if start.startswith(magic):
                    _refuse_extreme_expansion(file, decompress(file))
                    file.seek(0)
                    yield from _gathered(decompress(file), warnings)
                    return
            yield from _gathered(file, warnings)
    except (zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise InputError(f"is a damaged compressed file ({error}). Copy it again.") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}.") from None


def require_packet_count(count: int) -> None:
    if count > MOST_PACKETS:
        raise LimitError(f"holds more than {MOST_PACKETS:,} packets, the limit. {CUT_DOWN}")


def _require_size(size: int) -> None:
    if size > MOST_BYTES:
        raise LimitError(
            f"holds more than {format_size(MOST_BYTES)} uncompressed, the limit. {CUT_DOWN}"
        )


def _refuse_extreme_expansion(file: BinaryIO, stream: BufferedIOBase) -> None:
    """Decompress the start without keeping it, so that the refusal comes at once."""
    size = 0
    for chunk in _gathered(stream, []):
        if file.tell() * MOST_EXPANSION > PROBE_BYTES:
            return
        if (size := size + len(chunk)) > PROBE_BYTES:
            raise LimitError(
                f"expands more than {MOST_EXPANSION} times, the limit for a compressed file of "
                f"over {format_size(PROBE_BYTES)}. If it really is a trace, decompress it first."
            )


def _gathered(stream: BufferedIOBase, warnings: list[str]) -> Iterator[bytes]:
    # read1 hands over all that precedes a cut in a compressed file; read would lose it.
    chunk, size = bytearray(), 0
    try:
        while piece := stream.read1(CHUNK_BYTES):
            _require_size(size := size + len(piece))
            chunk += piece
            if len(chunk) >= CHUNK_BYTES:
                yield bytes(chunk)
                chunk.clear()
    except EOFError:
        warnings.append("The compressed file is cut off; the packets before the cut were read.")
    yield bytes(chunk)
