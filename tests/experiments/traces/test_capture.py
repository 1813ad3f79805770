import bz2
import gzip
import lzma
import shutil
import subprocess
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.traces import source as trace_source
from experiments.traces.options import TraceOptions
from experiments.traces.read import read_trace
from solvers.base.errors import InputError, LimitError
from tests.support.synthetic_traces import pcap_bytes, pcapng_block, pcapng_bytes, real_trace

EPOCH = 1_700_000_000
THREE = [(EPOCH, 999_999, 1514), (EPOCH + 1, 0, 60), (EPOCH + 1, 7, 700)]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("captures") / "trace"

    def read_bytes(data, options=None):
        path.write_bytes(data)
        return read_trace(path, options)

    return read_bytes


# The counts are those of capinfos.
@pytest.mark.parametrize(
    ("name", "packets", "seconds", "total", "warning"),
    [
        ("bellcore.txt", 100_001, 252.081096, 46_417_808, "read as times in seconds"),
        ("bellcore-gaps.txt", 5_001, 12.125004, None, "read as gaps in seconds"),
        ("big-endian.pcap", 2_550, 38.349719, 1_967_074, None),
        ("coarse-clock.pcap.gz", 26_690, 32.26, 25_996_287, "clock is coarse"),
        ("small.pcapng", 100, 0.027767, 30_960, "too few"),
        ("nanoseconds.pcap", 10, 0.000804603, 2_198, "too few"),
    ],
)
def test_real_traces(name, packets, seconds, total, warning):
    trace = read_trace(real_trace(name))
    assert (trace.packets, None if trace.sizes is None else trace.sizes.sum()) == (packets, total)
    assert trace.duration == pytest.approx(seconds, rel=0, abs=1e-10)
    assert [warning in text for text in trace.warnings] == ([True] if warning else [])


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        "-T fields -e frame.time_epoch -e frame.len",
        "-T fields -E header=y -E separator=, -e frame.time -e frame.cap_len -e frame.len",
        "-T fields -E header=y -E separator=; -E quote=d -e frame.len -e frame.time_delta",
        "-t ad -T fields -E header=y -e frame.number -e _ws.col.Time -e _ws.col.Length",
        "-F pcapng -w -",
    ],
)
def test_what_tshark_writes_gives_the_same_packets(read, arguments):
    if shutil.which("tshark") is None:
        pytest.skip("tshark is not installed")
    path = real_trace("big-endian.pcap")
    command = ["tshark", "-r", path, *arguments.split()]
    converted = read(subprocess.run(command, capture_output=True, check=True).stdout)
    original = read_trace(path)
    np.testing.assert_allclose(converted.times, original.times, rtol=0, atol=1e-10)
    np.testing.assert_array_equal(converted.sizes, original.sizes)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_pcap_gives_original_lengths(read, order, compress):
    trace = read(compress(pcap_bytes(THREE, order)))
    assert trace.times == pytest.approx([0, 1e-6, 8e-6], rel=0, abs=1e-15)
    assert trace.sizes.tolist() == [1514, 60, 700]


def test_nanoseconds_survive_an_epoch_time(read):
    pcap = pcap_bytes([(EPOCH, 5, 64), (EPOCH, 12, 64)], nanoseconds=True)
    ticks = EPOCH * 10**9
    pcapng = pcapng_bytes([(0, ticks + 5, 64), (0, ticks + 12, 64)], clocks=[(9, 0)])
    assert [read(data).duration for data in (pcap, pcapng)] == pytest.approx([7e-9] * 2, abs=1e-20)


def test_pcapng_follows_each_interfaces_clock_and_each_sections_byte_order(read):
    first = pcapng_bytes([(0, 10_000_000, 100), (1, 512, 200)], "<", [(6, 0), (0x8A, 10)])
    second = pcapng_bytes([(0, 12_000, 300)], ">", [(3, 0)])
    trace = read(first + pcapng_block(5, bytes(12)) + second)
    assert (trace.times.tolist(), trace.sizes.tolist()) == ([0, 0.5, 2], [100, 200, 300])
    assert "several interfaces" in trace.warnings[0]


def test_records_that_straddle_chunks(read, monkeypatch):
    monkeypatch.setattr(trace_source, "CHUNK_BYTES", 101)
    pcap = pcap_bytes([(EPOCH + n, 0, 60 + n) for n in range(300)])
    pcapng = pcapng_bytes([(0, n * 10**6, 60 + n) for n in range(300)])
    for trace in map(read, (pcap, pcapng)):
        assert trace.times.tolist() == (trace.sizes - 60).tolist() == list(range(300))


def test_backward_times_are_sorted_with_their_lengths(read):
    trace = read(pcap_bytes(THREE[::-1]))
    assert trace.sizes.tolist() == [1514, 60, 700]
    assert "sorted" in trace.warnings[0]


@pytest.mark.parametrize("cut", [1, 25, 35])
def test_a_cut_last_record_is_named_and_left_out(read, cut):
    pcapng = pcapng_bytes([(0, 1, 1514), (0, 2, 60), (0, 3, 700)])
    for data in (pcap_bytes(THREE), pcapng):
        trace = read(data[:-cut])
        assert trace.sizes.tolist() == [1514, 60]
        assert "cut off" in trace.warnings[0]


def test_a_cut_gzip_keeps_the_packets_before_the_cut(read):
    data = gzip.compress(pcap_bytes([(EPOCH + n, 0, 60) for n in range(1000)]), compresslevel=0)
    trace = read(data[: len(data) // 2])
    assert 495 <= trace.packets <= 500
    assert "compressed file is cut off" in trace.warnings[0]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "no packets"),
        (pcap_bytes([]), "no packets"),
        (pcap_bytes(THREE[:1]), "one packet"),
        (pcap_bytes(THREE[:1] * 5), "the same time"),
        (pcap_bytes(THREE) + b"\xff" * 40, "damaged at packet 4"),
        (pcapng_bytes([(3, 1, 60)]), "interface 3"),
        (pcapng_bytes([]) + pcapng_block(3, bytes(8)), "carry no time"),
        (b"PK\x03\x04" + bytes(50), "zip archive"),
        (b"\x7fELF" + bytes(50), "neither pcap, pcapng nor text"),
        (b"\x1f\x8b" + b"x" * 50, "damaged compressed file"),
    ],
    ids=range(10),
)
def test_unusable_files_are_named(read, data, words):
    with pytest.raises(InputError, match=words):
        read(data)


def test_missing_file_folder_and_text_options(read, tmp_path):
    with pytest.raises(InputError, match=r"absent\.pcap: does not exist"):
        read_trace(tmp_path / "absent.pcap")
    with pytest.raises(InputError, match="is a folder"):
        read_trace(tmp_path)
    with pytest.raises(InputError, match="time_unit is for text"):
        read(pcap_bytes(THREE), TraceOptions(time_unit="ms"))


def test_limits(read, monkeypatch):
    with pytest.raises(LimitError, match="expands more than"):
        read(gzip.compress(b"\n" * 10**6) * 200)
    with pytest.raises(LimitError, match="line of more than"):
        read(b"1" * 200_000)
    data = pcap_bytes(THREE * 100)
    monkeypatch.setattr(trace_source, "MOST_PACKETS", 299)
    with pytest.raises(LimitError, match="299 packets"):
        read(data)
    monkeypatch.setattr(trace_source, "MOST_BYTES", len(data) - 1)
    with pytest.raises(LimitError, match="uncompressed"):
        read(gzip.compress(data))


@given(
    st.booleans(), st.dictionaries(st.integers(0, 130), st.integers(0, 255)), st.integers(0, 250)
)
def test_any_damage_gives_a_sound_trace_or_our_error(read, is_pcap, changes, size):
    data = bytearray(
        pcap_bytes(THREE) if is_pcap else pcapng_bytes([(0, n, 60) for n in (1, 2, 3)])
    )
    for position, byte in changes.items():
        data[position] = byte
    with suppress(InputError):
        trace = read(data[:size])
        assert trace.times[0] == 0 < trace.duration < np.inf
        assert (np.diff(trace.times) >= 0).all()
