"""The bytes of a trace file or pipe, decompressed as they are read and held to the size limits."""

import bz2
import gzip
import io
import lzma
import sys
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import lz4.frame

from experiments.text.units import format_size
from experiments.traces.trace import STANDARD_INPUT
from solvers.base.errors import InputError, LimitError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MOST_PACKETS = 50_000_000
LONGEST_PACKET = 2**20  # Bytes. Segmentation offload makes packets of up to 512 KiB.
MOST_BYTES = 64 * 10**9  # After decompression.
# Traces shrink less than a hundredfold. A file that opens by swelling more than this is refused.
PROBE_BYTES, MOST_EXPANSION = 100 * 10**6, 400
CHUNK_BYTES = 2**20
_ZSTD = partial(zstd.ZstdFile, options={zstd.DecompressionParameter.window_log_max: 31})  # --long
DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ\x00": lzma.LZMAFile,
    b"\x28\xb5\x2f\xfd": _ZSTD,
    b"\x50\x2a\x4d\x18": _ZSTD,  # pzstd starts with a frame that is to be skipped.
    b"\x04\x22\x4d\x18": lz4.frame.LZ4FrameFile,
}
DAMAGED_STREAM = (zlib.error, lzma.LZMAError, gzip.BadGzipFile, zstd.ZstdError, RuntimeError)
CUT_DOWN = "Cut out the busy part, say with `editcap -r IN OUT 1-10000000`."


class _Rewound(io.RawIOBase):
    """A stream with its start put back, since a pipe cannot seek."""

    def __init__(self, start: bytes, rest: Any) -> None:
        self._start, self._rest = io.BytesIO(start), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._start.readinto(buffer) or int(self._rest.readinto(buffer))


def read_chunks(path: Path, warnings: list[str]) -> Generator[bytes, None, None]:
    """Yield the file's contents in pieces, each but the last of CHUNK_BYTES bytes or more."""
    try:
        with _opened(path) as file:
            if file.isatty():
                raise InputError("is a terminal. Pipe a trace in, or give the path of a file.")
            start = file.read(PROBE_BYTES // MOST_EXPANSION)
            stream = io.BufferedReader(_Rewound(start, file))
            for magic, decompress in DECOMPRESSORS.items():
                if start.startswith(magic):
                    _refuse_extreme_expansion(decompress(io.BytesIO(start)))
                    stream = decompress(stream)
            yield from _gathered(stream, warnings)
    except DAMAGED_STREAM as error:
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


def _opened(path: Path) -> AbstractContextManager[Any]:
    if str(path) == STANDARD_INPUT:
        if (stream := getattr(sys.stdin, "buffer", None)) is None:
            raise InputError("there is no standard input here. Give the path of a file.")
        return nullcontext(stream)
    if path.is_dir() or not path.exists():
        problem = "is a folder" if path.exists() else "does not exist"
        raise InputError(f"{problem}. Give the path of a capture or a text trace.")
    _require_size(path.stat().st_size)
    return path.open("rb")


def _refuse_extreme_expansion(start: io.BufferedIOBase) -> None:
    """Decompress the start without keeping it, so that the refusal comes at once."""
    size = 0
    with suppress(EOFError):
        while piece := start.read1(CHUNK_BYTES):
            if (size := size + len(piece)) > PROBE_BYTES:
                raise LimitError(
                    f"expands more than {MOST_EXPANSION} times, the limit for a compressed file of "
                    f"over {format_size(PROBE_BYTES)}. If it is a trace, decompress it first."
                )


def _gathered(stream: io.BufferedIOBase, warnings: list[str]) -> Iterator[bytes]:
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
