import math
from contextlib import suppress
from fractions import Fraction

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from experiments.text import units
from experiments.text.targets import format_target, parse_target
from objectives.goal import Target
from solvers.base.errors import InputError
from solvers.model.metrics.base import METRICS

READERS = {
    "number": units.parse_number,
    "time": units.parse_time,
    "rate": units.parse_bit_rate,
    "size": units.parse_size,
    "buffer": units.parse_buffer,
}
RIGHT = {
    "number": {
        **{"1e-3": 0.001, "0.1%": 0.001, " 12 % ": 0.12, "0,001": 0.001, "2,5": 2.5, 7: 7.0},
        **{"1,000,000": 1e6, "1_000": 1000, "−3": -3, ".5": 0.5, "4\xa0%": 0.04},
    },
    "time": {"5 ms": 0.005, "5MS": 0.005, "250 µs": 25e-5, "250us": 25e-5, "2 min": 120, 0.5: 0.5},
    "rate": {
        **dict.fromkeys(("100M", "100m", "100 Mbps", "100mbit", "100 Mb/s", "0.1 Gbit/s"), 1e8),
        **{"1GbE": 1e9, "2.5GE": 2.5e9, "500k": 5e5, "12.5 MB/s": 1e8, "1e8 bps": 1e8},
        **{"1 Mibit/s": 2**20, "2,5 Mbit/s": 2.5e6, "10 megabits per second": 1e7},
    },
    "size": {"256KiB": 262144, "256 kB": 256e3, "1500 bytes": 1500, 64: 64, "8 kbit": 1000},
    "buffer": {
        **dict.fromkeys((200, 200.0, "200", "200p", "200 Packets"), (200, "packets")),
        **{"256KiB": (262144, "bytes"), "20 ms": (0.02, "seconds"), 0: (0, "packets")},
    },
}


@pytest.mark.parametrize(
    ("reader", "text", "value"),
    [(r, *case) for r, cases in RIGHT.items() for case in cases.items()],
)
def test_reads_what_engineers_type(reader, text, value):
    assert READERS[reader](text) == value


@pytest.mark.parametrize(
    ("reader", "text", "words"),
    [
        ("rate", 100, "has no unit"),
        ("rate", "100 MBps", "bits or in bytes"),
        ("rate", "100MB", "bits or in bytes"),
        ("rate", "-1M", "above 0"),
        ("rate", "5 ms", "not a bit rate"),
        ("rate", "1,500 kbit/s", "thousands or decimals"),
        ("size", "256kb", "bytes or in bits"),
        ("buffer", "2k", "packets, bytes or time"),
        ("buffer", 10.5, "whole packets"),
        ("time", "5 m", '"5 ms" or "5 min"'),
        ("number", math.nan, "finite"),
        ("number", "nan", "cannot read"),
        ("number", True, "cannot read"),
        ("number", "10²", "takes a number or a percentage"),
        ("number", "1e999", "too large"),
    ],
)
def test_asks_or_refuses(reader, text, words):
    with pytest.raises(InputError, match=words):
        READERS[reader](text)


PIECES = [*"0123456789.,_eE+-% /kKmMgGiİbBsµ", "bit", "ps", "byte", "nan", "inf", "999"]
typed = st.one_of(st.lists(st.sampled_from(PIECES), max_size=8).map("".join), st.text(max_size=8))


@given(st.one_of(typed, st.floats(), st.integers(), st.none(), st.lists(st.integers())))
def test_any_value_gives_a_finite_number_or_our_error(value):
    for read in READERS.values():
        with suppress(InputError):
            result = read(value)
            assert math.isfinite(result.amount if isinstance(result, units.Buffer) else result)


@given(
    st.integers(1, 10**9),
    st.integers(0, 6),
    st.sampled_from(["", " ", "\xa0"]),
    st.sampled_from(
        [
            *(("rate", "kbit/s", 10**3), ("rate", "G", 10**9), ("rate", "MB/s", 8 * 10**6)),
            *(("time", "us", Fraction(1, 10**6)), ("number", "%", Fraction(1, 100))),
            *(("size", "MiB", 2**20), ("size", "bits", Fraction(1, 8))),
        ]
    ),
)
def test_value_is_the_nearest_double_to_what_was_typed(digits, decimals, space, case):
    reader, unit, scale = case
    whole, fraction = divmod(digits, 10**decimals)
    text = f"{whole}.{fraction:0{decimals}d}{space}{unit}"
    assume(decimals != 3 or reader in ("time", "number"))  # The point may mark thousands.
    assert READERS[reader](text) == float(Fraction(digits, 10**decimals) * scale)


def test_shows_values_in_engineers_units():
    assert units.format_time(0.016748) == "16.75 ms"
    assert units.format_time(0.00099999) == "1 ms"
    assert units.format_bit_rate(2.5e6) == "2.5 Mbit/s"
    assert [units.format_size(size) for size in (1500, 256e3)] == ["1500 B", "256 kB"]
    assert [units.format_share(share) for share in (0.04, 6e-28)] == ["4%", "6e-28"]


@pytest.mark.parametrize(
    ("text", "metric", "relation", "bound"),
    [
        ("loss_ratio <= 12%", "loss_ratio", "<=", 0.12),
        ("Loss Ratio≤1e-3", "loss_ratio", "<=", 0.001),
        ("UTILIZATION ≥ 99 %", "utilization", ">=", 0.99),
        ("mean_wait < 5 ms", "mean_wait", "<=", 0.005),
        ("mean_wait <= 0.005", "mean_wait", "<=", 0.005),
        ("mean_time_to_overflow >= 100", "mean_time_to_overflow", ">=", 100),
        ("mean_queue_length = 10 packets", "mean_queue_length", "==", 10),
        ("throughput >= 500 pps", "throughput", ">=", 500),
    ],
)
def test_reads_targets(text, metric, relation, bound):
    assert parse_target(text, seconds=True) == Target(metric=metric, relation=relation, bound=bound)


@pytest.mark.parametrize(
    ("text", "seconds", "words"),
    [
        ("los_ratio <= 1%", False, "Did you mean 'loss_ratio'"),
        ("loss_ratio <= 4", False, "Did you mean 4%"),
        ("mean_wait <= 5", True, '"5 ms" or "5 s"'),
        ("mean_wait <= 5 ms", False, r"only a \[link\]"),
        ("mean_wait <= 5%", False, "not measured in '%'"),
        ("throughput >= 2 Mbit/s", True, "use utilization"),
        ("distribution <= 1", False, "is a list"),
        ("0 <= loss_ratio <= 1%", False, "on its own"),
        ("loss_ratio != 1%", False, "not a target"),
        ("loss_ratio <= -1", False, "never negative"),
    ],
)
def test_refuses_targets_with_a_way_out(text, seconds, words):
    with pytest.raises(InputError, match=words):
        parse_target(text, seconds=seconds)


@given(st.sampled_from(list(METRICS)), st.text("<>=≤ !", max_size=3), typed, st.booleans())
def test_any_target_is_read_or_refused_and_reads_back(metric, sign, bound, seconds):
    try:
        target = parse_target(metric + sign + bound, seconds=seconds)
    except InputError:
        return
    again = parse_target(format_target(target, seconds=seconds), seconds=seconds)
    assert (target.metric, again.relation) == (metric, target.relation)
    assert again.bound == pytest.approx(target.bound, rel=1e-3, abs=0)


@pytest.mark.parametrize("text", ["1,500", "1,500 packets"])
def test_a_comma_in_a_count_of_packets_marks_thousands(text):
    assert units.parse_buffer(text) == (1500, "packets")
