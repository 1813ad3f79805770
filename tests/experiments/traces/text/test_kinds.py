"""Text that looks like a list of packets: its addresses, its dates, and what is no such list."""

from datetime import timedelta

import numpy as np
import pytest

from experiments.traces import source as trace_source
from solvers.base.errors import InputError
from tests.experiments.traces.text.test_read import (
    BEFORE_NEW_YEAR,
    SIZES,
    TICKS,
    assert_is_the_trace,
    lines,
)
from tests.support.captures import codes


def both_ways(pattern, header, here, there):
    """Each packet of the trace is followed by a short reply."""
    sent = lines(pattern.replace("A", here).replace("B", there)).splitlines()
    replies = lines(pattern.replace("A", there).replace("B", here).replace("{size}", "66"))
    rows = (row for pair in zip(sent, replies.splitlines(), strict=True) for row in pair)
    return "\n".join([header, *rows]) + "\n"


@pytest.mark.parametrize(
    ("pattern", "header", "here", "there", "source"),
    [
        ("{t},A,B,{size}", "time_s,ip.src,ip.dst,frame.len", "10.0.0.1", "10.0.1.2", "10.0.0.0/24"),
        ("{t};B;A;{size}", "time_s;dst_ip;Source Address;len", "fd00::1", "fd00::2", "FD00:0::1"),
        ("{t} A B {size}", "time_s src dst len", "10.0.0.1:80", "10.0.0.2:5000", "10.0.0.1"),
        ("{t},A,B,{size}", "time_s,eth.src,eth.dst,len", "02:00:00:00:00:01", "02:00:00:00:00:02",
         "0200.0000.0001"),
        ("{t},A,B,{size}", "Time,Source,Destination,Length", "laptop.lan", "nas.lan", "laptop.lan"),
        ("{t},A,B,{size}", "time_s,from,to,length", "1", "2", "1"),
        ("{t},A,B,{size}", "time_s,Quelle,Ziel,len", "10.0.0.1", "10.0.0.2", "10.0.0.1"),
        ("{t},B,A,{size}", "time_s,Ziel,src,len", "10.0.0.1", "10.0.0.2", "10.0.0.1"),
        ("{t}\tA,B\t{size}", "time_s\tip.addr\tlen", "10.0.0.1", "10.0.0.2", "10.0.0.1"),
        ("{t} A B {size}", "", "02:00:00:00:00:01", "02:00:00:00:00:02", "02:00:00:00:00:01"),
        ("{t}\tA\tB\t{size}", "", "10.0.0.1", "10.0.0.2", "10.0.0.1"),
        ("{t},,,A,B,{size}", "time_s,ip.src,ip.dst,ipv6.src,ipv6.dst,len", "::7", "::8", "::7"),
        ("{n:4} {t} A → B UDP {size} 53 → 54", "", "10.0.0.1", "10.0.0.2", "10.0.0.1"),
    ],
)  # fmt: skip
def test_addresses_are_listed_and_selected(read_files, pattern, header, here, there, source):
    trace = read_files(text := both_ways(pattern, header, here, there))
    assert codes(trace) == ["two_directions"]
    assert sorted(part.bytes for part in trace.directions) == [66 * 40, sum(SIZES)]
    assert_is_the_trace(read_files(text, source=source))
    assert read_files(text, destination=source).sizes.tolist() == [66] * 40


@pytest.mark.parametrize(
    ("heading", "here", "there", "code", "options"),
    [
        ("frame.interface_name", "lan", "wan", "several_interfaces", {"capture_interface": "lan"}),
        ("frame.interface_id", "0", "1", "several_interfaces", {"capture_interface": 0}),
        ("direction", "c2s", "s2c", "two_directions", {"direction": "out"}),
        ("sll.pkttype", "0", "4", "two_directions", {"direction": "in"}),
        ("direction", "tx", "rx", "two_directions", {"direction": "out"}),
    ],
)
def test_interfaces_and_directions_are_selected(read_files, heading, here, there, code, options):
    text = both_ways("{t},A,{size}", f"time_s,{heading},frame.len", here, there)
    assert codes(read_files(text)) == [code]
    assert_is_the_trace(read_files(text, **options))


def test_a_selection_needs_its_column(read_files):
    with pytest.raises(InputError, match="shows no addresses"):
        read_files(lines("{t},{size}"), source="10.0.0.1")


@pytest.mark.parametrize(
    ("pattern", "header", "empty"),
    [
        ("{t},{size}", "time_s,length", "9.5,"),
        ("{t},{size}", "time_s,length", "9.5,NA"),
        ("{t}\t{size}", "time_s\tlength", "9.5\t"),
        ("{t} {size}", "time_s length", "9.5"),
        ("{gap},{size}", "gap_s,length", "0.0,"),
    ],
)
def test_a_row_without_a_length_is_left_out_and_counted(read_files, pattern, header, empty):
    rows = lines(pattern, header).splitlines()
    trace = read_files("\n".join([*rows[:9], empty, *rows[9:], ""]))
    assert_is_the_trace(trace)
    assert "without a length were left out: 1, or 2.439%" in trace.remarks[0]
    assert codes(read_files("\n".join([*rows, *[empty] * 9, ""]))) == ["lost_lengths"]


def test_the_gap_of_a_row_without_a_length_still_passes(read_files):
    assert read_files("gap_s,len\n0,60\n1,\n2,60\n4,60\n").times.tolist() == [0, 3, 7]


@pytest.mark.parametrize(
    ("heading", "step", "found"),
    [
        ("frame.time_delta", 3, ["filtered_gaps"]),
        ("Delta time", 2, ["filtered_gaps"]),
        ("frame.time_delta", 1, []),
        ("frame.time_delta_displayed", 3, []),
    ],
)
def test_gaps_under_a_filter(read_files, heading, step, found):
    rows = (f"{1 + n * step}.0,0.00{1 + n % 7},{size}\n" for n, size in enumerate(SIZES))
    assert codes(read_files(f"No.,{heading},Length\n" + "".join(rows))) == found


@pytest.mark.parametrize(
    "date",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d-%m-%y",
        "%y/%m/%d",
        "%d-%b-%Y",
        "%d %B %Y",
        "%B %d, %Y",
        "%d.%m.%y",
    ],
)
@pytest.mark.parametrize("days", [0, 1, 32, 60, 64])
def test_dates_across_midnight(read_files, date, days):
    start = BEFORE_NEW_YEAR + timedelta(days)
    clocks = ((start + timedelta(microseconds=n)).strftime(f"{date} %H:%M:%S.%f") for n in TICKS)
    assert_is_the_trace(read_files("".join(map("{};{}\n".format, clocks, SIZES))))


def test_dates_that_jump_by_an_unknown_time_are_refused(read_files):
    with pytest.raises(InputError, match=r"line 2.*2024-02-01"):
        read_files("04/03/2024 23:59:58.5,60\n06/03/2024 00:00:01.5,60\n")


@pytest.mark.parametrize("day", [45_355.6, 739_315.2, 0.52])
def test_days_of_a_spreadsheet_are_asked_about(read_files, day):
    rows = (f"{day + n / 86_400e6:.13f},{size}\n" for n, size in zip(TICKS, SIZES, strict=True))
    text = "Time,Length\n" + "".join(rows)
    with pytest.raises(InputError, match="--time-unit days"):
        read_files(text)
    np.testing.assert_allclose(read_files(text, time_unit="days").times * 1e6, TICKS, atol=20)


def test_a_column_of_dates_must_agree_with_the_clock(read_files):
    text = "Date,Time,Length\n2024-03-04,23:59:58.5,60\n2024-03-05,00:00:01.5,60\n"
    assert read_files(text).duration == 3
    with pytest.raises(InputError, match="Join the date and the time"):
        read_files(text.replace("00:00:01", "23:59:59"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (lines("{t},{size}", "time (10 ms),length"), "multiple of a unit"),
        (lines("{t},{size}", "time [x1e-3 s],length"), "multiple of a unit"),
        (lines("Tue Dec 31 {clock:%H:%M:%S.%f} 2024;{size}", "Time;Length"), "no column holds"),
        ("".join(f"{0.4 + n / 7e5:.13f},60\n" for n in range(0, 9999, 99)), "--time-unit days"),
    ],
    ids=range(4),
)
def test_times_that_would_be_misread_are_refused(read_files, text, words):
    with pytest.raises(InputError, match=words):
        read_files(text)


def test_two_exports_in_one_file_are_doubted(read_files):
    assert "count from their own start" in read_files(lines("{t},{size}") * 2).remarks[1]


def test_seconds_since_midnight_are_not_days(read_files):
    text = "".join(f"{45_355 + n / 5e6:.6f},60\n" for n in TICKS)
    assert read_files(text).duration == pytest.approx(TICKS[-1] / 5e6, abs=1e-6)


@pytest.mark.parametrize(
    "heading",
    ["size (kB)", "size_kB", "sizeKB", "len [KiB]", "Length (kbit)", "MB", "kBytes", "size in Mb",
     "size (kilobytes)", "size (1000 B)", "length (words)", "size (K)"],
)  # fmt: skip
def test_lengths_in_larger_units_are_refused(read_files, heading):
    with pytest.raises(InputError, match="not in bytes or bits"):
        read_files(lines("{t},{size}", f"time_s,{heading}"))


@pytest.mark.parametrize("heading", ["sizeBytes", "pktLen", "Length (on wire)", "size (B)"])
def test_lengths_in_bytes_are_not(read_files, heading):
    assert_is_the_trace(read_files(lines("{t},{size}", f"time_s,{heading}")))


@pytest.mark.parametrize("chunk", [97, 2**20])
@pytest.mark.parametrize("cell", ['"a\nb"', '"a,\n\n""b""\r\nc"', '"\n"'])
def test_quoted_line_breaks(read_files, monkeypatch, cell, chunk):
    monkeypatch.setattr(trace_source, "CHUNK_BYTES", chunk)
    monkeypatch.setattr(trace_source, "PROBE_BYTES", 400 * chunk)
    assert_is_the_trace(read_files(lines(f"{{t}},{cell},{{size}}", '"time\n(s)",note,length')))


def test_stray_quotes_swallow_no_packet_in_silence(read_files):
    assert_is_the_trace(read_files(lines('{t},{size},"open', "time_s,length,note")))
    text = 'time_s,len,note\n0.1,60,"a\n0.2,60,b\n0.3,60,5"\n0.4,60,c\n'
    assert "look like packets" in read_files(text).remarks[0]


def evenly(values, header="time,bytes", step=0.1):
    return header + "\n" + "".join(f"{n * step:.3f},{value}\n" for n, value in enumerate(values))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (lines("{t},{size},{bits}", "ts,ipkt,ibyt"), "counts packets"),
        (lines("{t},{size},{bits}", "time,packetDeltaCount,octetDeltaCount"), "counts packets"),
        (lines("{t},{size},{bits}", "Timestamp,Tot Fwd Pkts,Length"), "counts packets"),
        (lines("{t},{size}", "Interval start,All Packets"), "counts packets"),
        (lines("{t},0.5,a,b,{size}", "start,duration,src,dst,bytes"), "flow records"),
        ("time,Pakete,bytes\n0.1,3,900\n0.3,1,60\n0.9,2,700\n", "counts packets"),
        ("time,k,bytes\n0.1,30,29000\n0.3,1,60\n0.9,2,1700\n", "counts packets"),
        (evenly([66, 132, 66, 1514, 66], "Interval start,Bytes"), "headings of a counter"),
        (lines("{t},{n}000"), "only ever rise"),
        ("".join(f"{n + n % 3 / 9:.3f},{n * 7919 % 90_000 + 99}\n" for n in range(40)), "totals"),
        (lines("{t},push,{size}\n{t},pop,{size}", "time,event,size"), '== "push"'),
        (lines("IP a.5 > b.6: UDP, length {size}"), "tcpdump"),
        ('[\n  {\n    "_index": "packets-2024-03-04",\n', "dissection"),
        (lines("{t},{size}", "time,bytes/s"), "totals over intervals"),
        (evenly([0, 120, 1300, 60, 0, 800]), "totals over intervals"),
        (evenly([3000, 4500, 1500, 6000, 3000, 1500], ""), "totals over intervals"),
        (evenly(range(10**7, 10**8, 10**7), step=60), "totals over intervals"),
        (lines("{t},enqueue,{size}\n{t},dequeue,{size}", "time,event,size"), '== "enqueue"'),
        (lines("s {t} _0_ AGT --- {n} cbr {size}\nr {t} _1_ AGT --- {n} cbr {size}"), "events"),
        (lines("+ {t} 0 1 tcp {size} ------- 1\n+ {t} 1 2 tcp {size} ------- 1"), "ns-2"),
        (lines("{epoch} eth0  Out IP a.5 > b.6: UDP, length {size}"), "tcpdump"),
        (lines("{clock:%H:%M:%S.%f} IP a > b: tcp {size}"), "tcpdump"),
        ("[ ID] Interval           Transfer     Bitrate\n[  5] 0.00-1.00 sec 1 MBytes", "iperf"),
        (
            "Date first seen          Duration Proto\n2024-03-04 10:00:00.100 0.5 TCP",
            "flow records",
        ),
    ],
    ids=range(24),
)
def test_flows_counters_and_events_are_refused(read_files, text, words):
    with pytest.raises(InputError, match=words):
        read_files(text)


@pytest.mark.parametrize(
    "text",
    [
        lines("{n},{t},{size}", "packets,time,length"),
        lines("{t},1,{size}", "time,packets,bytes"),
        lines("{n},{t},{size}", "n,time,length"),
        lines("{t},{size},{bits}", "time,length,queued_packets"),
        lines("{t},{size},enqueue", "time,length,event"),
    ],
    ids=range(5),
)
def test_packet_lists_with_such_columns_are_read(read_files, text):
    assert_is_the_trace(read_files(text))


def test_paced_packets_are_read_and_doubted_only_if_their_lengths_vary_freely(read_files):
    for sizes in ([214] * 40, SIZES, [9014, 9014, 66, 1514] * 10):
        assert not any("evenly" in text for text in read_files(evenly(sizes)).warnings)
    assert any("evenly" in text for text in read_files(evenly(range(100, 1000, 31))).warnings)
