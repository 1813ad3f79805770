"""One synthetic trace, saved in every way that people save it, must read the same."""

from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.traces import source as trace_source
from experiments.traces.options import TraceOptions
from experiments.traces.read import read_trace
from solvers.base.errors import InputError

RNG = np.random.default_rng(1)
GAPS = [0, *np.ceil(RNG.exponential(40_000, 39)).astype(int).tolist()]  # Microseconds.
TICKS = np.cumsum(GAPS).tolist()
SIZES = RNG.choice([60, 576, 1090, 1514], 40).tolist()
BEFORE_NEW_YEAR = datetime(2023, 12, 31, 23, 59, 59, 500_000)


def lines(pattern, header=""):
    rows = []
    for number, (ticks, gap, size) in enumerate(zip(TICKS, GAPS, SIZES, strict=True), start=1):
        time = f"{ticks / 1e6:.6f}"
        fields = {
            **{"n": number, "t": time, "comma": time.replace(".", ","), "gap": f"{gap / 1e6:.6f}"},
            **{"us": ticks, "ms": ticks / 1000, "size": size, "bits": 8 * size},
            "dotted": f"{size:,}".replace(",", "."),
            "epoch": f"{1_700_000_000 + ticks // 10**6}.{ticks % 10**6:06d}",
            "ns": 1_700_000_000 * 10**9 + 1000 * ticks,
            "clock": BEFORE_NEW_YEAR + timedelta(microseconds=ticks),
        }
        rows.append(pattern.format(**fields) + "\n")
    return (header and header + "\n") + "".join(rows)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "trace.txt"

    def read_text(text, encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding, errors="replace"))
        return read_trace(path, TraceOptions(**options))

    return read_text


def assert_is_the_trace(trace):
    np.testing.assert_allclose(trace.times, np.array(TICKS) / 1e6, rtol=0, atol=1e-12)
    assert trace.sizes.tolist() == SIZES


WIRESHARK = '"No.","Time","Source","Destination","Protocol","Length","Info"'
FORMS = {
    "   {t}  {size} ": "",
    "{t}, {size}": "",
    "{size}\t{t}": "",
    "{n},{t},{size}": "",
    "{comma} {size}": "",
    "{comma};{size}": "Zeit;Länge",
    "{comma};{dotted};": "Uplink, 2024;;\n;;\nTime;Length;",
    '"{comma}","{size}"': '"Time","Length"',
    '{t},"{size:,}"': "time,len",
    "{t}|{size}.0": "TIMESTAMP|Bytes",
    "{t} {size}": "# Captured on port 3\n# time length",
    "{ms} {size}": "time (ms) size (bytes)",
    "{ms},{size}": "time,length\nms,B",
    "{us};{size}": "Mikrosekunden;Bytes",
    "{ms}\t{size}": "time_millis\tlen",
    "{us}|{size}": "timeus|len",
    "{ms} ms {size} B": "",
    "{us},{bits}": "Time [µs],Length (bits)",
    "{gap},{size}": "frame.time_delta,frame.len",
    "{epoch}\t{size}": "",
    "{ns},{size}": "ts,len",
    "{size},54,{gap},{epoch}": "frame.len,frame.cap_len,frame.time_delta,frame.time_epoch",
    '"{n}","{t}","10.0.0.1","10.0.0.2","TCP","{size}","80 → 5; ""a"", 1 2 3"': WIRESHARK,
    '"{n}","{clock:%H:%M:%S,%f}","a","b","TCP","{size}","an open quote""': WIRESHARK,
    "{clock:%Y-%m-%d %H:%M:%S.%f} {size}": "time length",
    "{size},{clock:%Y-%m-%d %H:%M:%S.%f}": "length,time",
    "{clock:%Y-%m-%dT%H:%M:%S.%f}+01:00,{size}": "",
    "{clock:%d.%m.%Y %H:%M:%S,%f};{size}": "",
    "{clock:%I:%M:%S.%f %p},{size}": "",
    "{clock:%b} {clock.day:2d}, {clock:%Y %H:%M:%S.%f}000 UTC,{size}": "frame.time,frame.len",
    "{clock:%b} {clock.day:2d}, {clock:%Y %H:%M:%S.%f}000 CET\t{size}": "",
}


@pytest.mark.parametrize("pattern", FORMS)
def test_forms(read, pattern):
    assert_is_the_trace(read(lines(pattern, FORMS[pattern])))


@given(
    st.sampled_from(list(FORMS)),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n", " \n"]),
    st.sampled_from(["", "Link 7 on Monday\n", "\n\n"]),
    st.booleans(),
)
def test_any_form_in_any_encoding(read, pattern, encoding, ending, title, last_break):
    text = title + lines(pattern, FORMS[pattern])
    assert_is_the_trace(read((text if last_break else text[:-1]).replace("\n", ending), encoding))


def test_a_list_of_gaps_has_one_more_packet_and_says_how_it_was_read(read):
    gaps = "".join(lines("{gap}").splitlines(keepends=True)[1:])
    for text in (gaps, gaps.replace(".", ",")):
        trace = read(text)
        np.testing.assert_allclose(trace.times, np.array(TICKS) / 1e6, rtol=0, atol=1e-12)
        assert trace.sizes is None
        assert "read as gaps in seconds" in trace.warnings[0]
    assert not any("read as" in text for text in read("gap_s\n" + gaps).warnings)


@pytest.mark.parametrize(
    ("text", "question", "answer"),
    [
        (lines("{gap} {size}"), "--time-kind", {"time_kind": "gaps"}),
        (lines("{gap},{size}", "Time,Length"), "--time-kind", {"time_kind": "Gaps"}),
        (lines("{us},{size}", "time,length"), "--time-unit", {"time_unit": "us"}),
        (lines("{ms} {size}", "# All times in milliseconds"), "--time-unit", {"time_unit": "ms"}),
        (lines("{ms},{size}", "time (ticks),length"), "--time-unit", {"time_unit": "ms"}),
        (lines("{ms}\t{size}", "Время, мс\tДлина"), "--time-unit", {"time_unit": "ms"}),
        (lines("{t},{gap},{size}"), "--time-column", {"time_column": 1}),
        (lines("{t},80,{size}", "time,a,b"), "--length-column", {"length_column": "B"}),
        (lines("{t},{size}", "time,frame.cap_len"), "--length-column", {"length_column": "2"}),
    ],
    ids=range(9),
)
def test_asks_and_takes_the_answer(read, text, question, answer):
    with pytest.raises(InputError, match=question):
        read(text)
    assert_is_the_trace(read(text, **answer))


@pytest.mark.parametrize(
    "text", [lines("{t},6", "time_s,protocol"), lines("{clock:%H:%M:%S.%f} tcp {size}")]
)
def test_a_column_that_may_be_no_length_is_named_and_can_be_left_out(read, text):
    assert "--length-column" in read(text).warnings[0]
    assert read(text, length_column="None").sizes is None


def test_a_unit_in_each_cell_is_not_taken_for_seconds(read):
    assert read(lines("{ms} ms,{size} B")).duration == pytest.approx(TICKS[-1] / 1e6, rel=1e-12)


def test_seconds_and_their_fractions_in_two_columns_are_refused(read):
    rows = (f"{ticks // 10**6},{ticks % 10**6},60" for ticks in TICKS)
    with pytest.raises(InputError, match="two parts"):
        read("\n".join(["time,usec,len", *rows]))


def test_asks_whether_a_comma_marks_thousands(read):
    text = "time_ms;length\n1,250;60\n2,500;60\n"
    with pytest.raises(InputError, match="--decimal"):
        read(text)
    assert read(text, decimal=",").duration == 0.00125
    assert read(text, decimal=".").duration == 1.25


@pytest.mark.parametrize("line", [1, 20])
@pytest.mark.parametrize(
    "row", ["nan,60", "#DIV/0!,60", "about 1,60", "0.5", "0.5,-60", "0.5,60.5", "0,5,60"]
)
def test_a_bad_row_is_named_and_never_passed_over(read, row, line):
    rows = lines("{t},{size}", "time,length").splitlines()
    rows.insert(line, row)
    with pytest.raises(InputError, match=f"line {line + 1}:"):
        read("\n".join(rows))


def test_lines_are_counted_across_batches(read, monkeypatch):
    monkeypatch.setattr(trace_source, "CHUNK_BYTES", 200)
    text = lines("{t},{size}", "Uplink\ntime,length")
    assert_is_the_trace(read(text))
    for line in range(10, 43):
        rows = text.splitlines(keepends=True)
        rows[line - 1] = "0.5,none\n"
        with pytest.raises(InputError, match=f"line {line}:"):
            read("".join(rows))


def test_totals_are_not_a_packet(read):
    with pytest.raises(InputError, match="line 42: it starts with 'Total'"):
        read(lines("{n},{t},{size}", "No.,Time,Length") + "Total,31.5,30000\n")


def test_a_cut_last_line_is_named(read):
    trace = read(lines("{t},{size}", "time_s,length") + "9.12")
    assert_is_the_trace(trace)
    assert "cut off" in trace.warnings[0]


def test_shuffled_rows_under_a_header_are_sorted(read):
    rows = np.random.default_rng(2).permutation(lines("{t},{size}").splitlines())
    trace = read("\n".join(["time_s,length", *rows]))
    assert_is_the_trace(trace)
    assert "sorted" in trace.warnings[0]


PIECES = [
    *'0123456789.,;\t "#-e:',
    "\n",
    "\n",
    "0.5",
    "60",
    "time",
    "len",
    "nan",
    "12:00:01",
    "1e999",
]


@given(st.one_of(st.lists(st.sampled_from(PIECES), max_size=40).map("".join), st.text()))
def test_any_text_gives_a_sound_trace_or_our_error(read, text):
    with suppress(InputError):
        trace = read(text)
        assert trace.times[0] == 0 < trace.duration < np.inf
        assert (np.diff(trace.times) >= 0).all()
        assert trace.sizes is None or (trace.sizes >= 1).all()
