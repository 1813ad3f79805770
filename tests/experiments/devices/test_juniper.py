"""Junos. In junos-conf-class-of-service.yang both lists are leaf-lists of 0 to 100."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments.devices.base import DEVICES
from solvers.base.errors import InputError
from solvers.model.families.base import Ramp
from solvers.model.framing import Framing
from solvers.model.port_queue import Bucket
from tests.support.device_readers import (
    EDITS,
    PORT,
    PORTS,
    RAMP,
    SECRET,
    SHAPES,
    assert_read_or_refused,
    assert_refused,
    assert_round_trip,
    read,
    setting_of,
    text_of,
)

JUNOS = DEVICES["juniper"]()
GIGABIT = replace(PORT, interface="ge-0/0/0")
CURLY = f"""user@router> show configuration
## Last commit: a while ago
system {{
    login {{
        message "no {{ entry; # here";
    }}
    secret "{SECRET}"; ## SECRET-DATA
}}
interfaces {{
    ge-0/0/0 {{
        speed 100m;
    }}
}}
class-of-service {{
    drop-profiles {{
        /* a "note
           of two lines */
        smooth {{
            interpolate {{
                fill-level [ 20 60 ];
                drop-probability [ 5 50 ];
            }}
        }}
        stairs {{
            fill-level 75 drop-probability 40;
            fill-level 25 drop-probability 10;
        }}
    }}
    traffic-control-profiles {{
        branch {{
            scheduler-map stepped;
            shaping-rate 5m burst-size 3k;
        }}
    }}
    interfaces {{
        ge-0/0/0 {{
            scheduler-map wan;
        }}
        xe-0/0/1 {{
            unit 7 {{
                output-traffic-control-profile branch;
            }}
        }}
        inactive: ge-0/0/2 {{
            scheduler-map wan;
        }}
    }}
    forwarding-classes {{
        class data queue-num 0;
    }}
    scheduler-maps {{
        wan {{
            forwarding-class best-effort scheduler bulk;
            forwarding-class voice scheduler fast;
        }}
        stepped {{
            forwarding-class data scheduler plain;
        }}
    }}
    schedulers {{
        bulk {{
            transmit-rate {{
                10m;
                exact;
            }}
            buffer-size temporal 4k;
            priority low;
            drop-profile-map loss-priority low protocol any drop-profile smooth;
            drop-profile-map loss-priority high protocol any drop-profile stairs;
        }}
        plain {{
            transmit-rate percent 50;
            buffer-size percent 50;
            drop-profile-map loss-priority any protocol any drop-profile stairs;
        }}
    }}
}}"""


def assert_is_profile(values):
    fills, shares = values["fill-level"], values["drop-probability"]
    assert 2 <= len(fills) == len(shares) <= 32
    for entries in fills, shares:
        assert entries == sorted(set(entries))
        assert all(type(each) is int and 0 <= each <= 100 for each in entries)
    assert shares[0] == 0


@given(SHAPES, PORTS, st.sampled_from(["ge-0/0/0", "xe-1/0/0:2", "ae0.100"]))
def test_the_lines_keep_the_models_rules_and_parse_back(shape, port, interface):
    port = replace(port, interface=interface)
    values = setting_of(JUNOS, shape, port).values
    assert_is_profile(values)
    before = f'set system secret "{SECRET}"\nset class-of-service schedulers other priority high'
    parsed = assert_round_trip(JUNOS, values, port, before, f"set snmp community {SECRET}\ncommit")
    queue = JUNOS.behaviour(values, port)
    assert (queue.is_plain_link, queue.counting) == (True, Framing())
    if port.rate:
        assert parsed.rate == round(port.rate)
        assert 1 <= values["temporal"] <= 200_000
        assert queue.discipline.limit >= 18_432


@given(st.lists(st.floats(0, 1), min_size=1, max_size=80).map(sorted), st.integers(-1, 99), PORTS)
def test_any_rising_curve_gets_strictly_rising_points(shares, start, port):
    levels = [start + n for n in range(len(shares) + 1)]
    assert_is_profile(JUNOS.curve(levels, [*shares, 1], port).values)


@pytest.mark.parametrize(
    "share",
    [lambda n: 0.8 * (n / 40) ** 2, lambda n: 0.3 * (n > 0), lambda n: n / 4000],
    ids=["square", "flat", "under 1%"],
)
def test_the_points_follow_the_curve(share):
    setting = JUNOS.curve([*range(10, 52)], [*map(share, range(41)), 1], GIGABIT)
    red = JUNOS.behaviour(setting.values, GIGABIT).discipline
    for n in range(2, 40):
        found = np.interp(1000 * (10 + n), red.levels, red.probabilities)
        assert found == pytest.approx(share(n), rel=0, abs=0.011)


@pytest.mark.parametrize(
    ("changes", "temporal"),
    [
        ({}, 243),  # 30,000 B / 0.99 take 242.4 µs at 1 Gbit/s.
        ({"interface": "fe-0/0/0"}, 2425),
        ({"interface": "xe-0/0/0"}, 25),
        ({"interface": "et-0/0/0"}, 3),
        ({"interface": "ae0", "rate": 3e8}, 243),
        ({"rate": 2e9}, 25),
        ({"port_speed": 1e7}, 24_243),
        ({"port_speed": 1e6, "rate": 1e6}, 200_000),
    ],
)
def test_the_buffer_is_a_time_at_the_interfaces_speed(changes, temporal):
    setting = JUNOS.ramp(RAMP, replace(GIGABIT, **changes))
    assert setting.values["temporal"] == temporal
    assert ("--port-speed" in " ".join(setting.approximations)) != ("port_speed" in changes)


def test_a_ramp_by_hand():
    values = JUNOS.ramp(RAMP, GIGABIT).values
    assert (values["fill-level"], values["drop-probability"]) == ([33, 99], [0, 20])
    red = JUNOS.behaviour(values, GIGABIT).discipline
    assert (red.limit, red.levels) == (243 * 125, (10_023.75, 30_071.25, 30_375))
    assert red.probabilities == (0, 0.2, 1)


@pytest.mark.parametrize("places", [1, 3, 4, 17, 18, 19, 49, 50, 54, 60])
def test_a_limit_holds_just_so_many_packets(places):
    red = JUNOS.behaviour(JUNOS.limit(places, GIGABIT).values, GIGABIT).discipline
    assert 1000 * (places - 1) <= red.levels[0] < 1000 * places <= red.limit
    assert red.levels[-1] <= 1000 * places or red.limit < 1000 * (places + 1)


def test_ports_that_cannot_be():
    for rate in 3199, 6.5e12:
        with pytest.raises(InputError, match=r"^rate: .*3.2 kbit/s to 6.4 Tbit/s"):
            JUNOS.check_port(replace(PORT, rate=rate))
    with pytest.raises(InputError, match=r"^port_speed: must be at least"):
        JUNOS.check_port(replace(PORT, port_speed=9e6))
    JUNOS.check_port(replace(PORT, port_speed=1e7))


def test_overhead_that_the_shaper_is_not_told_of_is_named():
    setting = JUNOS.limit(20, replace(PORT, framing=Framing.of(24)))
    assert "overhead-accounting" in " ".join(setting.approximations)


def test_set_merges_and_so_a_paste_deletes_first():
    other = Ramp(low=5, high=30, peak=0.5)
    text = f"{text_of(JUNOS, RAMP)}\n{text_of(JUNOS, other)}"
    assert read(JUNOS, text).values == JUNOS.ramp(other, PORT).values
    merged = "\n".join(line for line in text.splitlines() if not line.startswith("delete"))
    with pytest.raises(InputError, match=r"^line 8, .*16 follows 99"):
        JUNOS.parse(merged, None)


def test_later_commands_change_earlier_ones():
    commands = """
set class-of-service drop-profiles p interpolate fill-level 99 fill-level 100 drop-probability 70
delete class-of-service drop-profiles p interpolate fill-level 33
delete class-of-service drop-profiles p interpolate drop-probability 0
set class-of-service schedulers p transmit-rate 2.5m buffer-size temporal 500
deactivate class-of-service schedulers p buffer-size"""
    values = read(JUNOS, text_of(JUNOS, RAMP) + commands).values
    assert values == {"fill-level": [99, 100], "drop-probability": [20, 70], "rate": 2_500_000}


def test_curly_braces():
    parsed = read(JUNOS, CURLY, "ge-0/0/0")
    red = JUNOS.behaviour(parsed.values, GIGABIT).discipline
    assert (parsed.rate, red.limit) == (1e7, 50_000)  # 4 ms at 100 Mbit/s.
    assert (red.levels, red.probabilities) == ((0, 10_000, 30_000, 50_000), (0, 0.05, 0.5, 1))
    assert SECRET not in parsed.excerpt
    for words in "class voice", "low loss priority", "--port-speed":
        assert words in " ".join(parsed.not_modelled)
    inside = CURLY.partition("class-of-service {\n")[2].removesuffix("}")
    assert read(JUNOS, inside, "ge-0/0/0").values | {"speed": 10**8} == parsed.values
    with pytest.raises(InputError, match=r"several ports: ge-0/0/0, xe-0/0/1.7\. "):
        JUNOS.parse(CURLY, None)


def test_a_discrete_profile_is_a_staircase():
    parsed = read(JUNOS, CURLY, "xe-0/0/1.7")
    queue = JUNOS.behaviour(parsed.values, PORT)
    assert queue.discipline.levels == (15_000, 15_000, 45_000, 45_000, 60_000)
    assert queue.discipline.probabilities == (0, 0.1, 0.1, 0.4, 0.4)
    assert queue.bucket == Bucket(size=3000, speed=0.5)
    assert "--buffer" in " ".join(parsed.not_modelled)
    assert read(JUNOS, "\n".join(JUNOS.render(parsed.values, PORT))).values == parsed.values


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[ 20 60 ]", "[ 20 101 ]", "from 0 to 100"),
        ("[ 20 60 ]", "[ 60 20 ]", "must rise"),
        ("[ 5 50 ]", "[ 5 5 ]", "twice"),
        ("[ 5 50 ]", "[ 5 ]", "2 fill levels and 1 probabilities"),
        (" 10m;", " 3199;", "from 3,200"),
        (" 10m;", " percent 10;", "in bit/s"),
        ("exact;", "rate-limit;", "polices"),
        ("temporal 4k;", "temporal soon;", "whole number"),
        ("temporal 4k;", "temporal 4k", "semicolon"),
        ("buffer-size temporal", "bufer-size temporal", "no statement"),
        ("any drop-profile smooth", "any drop-profile gone", "nothing of this name"),
        ("low protocol any", "low protocol tcp", "protocol any"),
        ("scheduler bulk", "scheduler gone", "nothing of this name"),
        ("scheduler-map wan", "scheduler-map gone", "nothing of this name"),
        ("## Last commit:", "set groups g class-of-service schedulers", "inheritance"),
        ("## Last commit:", "rename class-of-service schedulers", "not followed"),
    ],
)
def test_it_refuses(old, new, words):
    assert_refused(JUNOS, CURLY, old, new, words, "ge-0/0/0")


def test_a_text_that_is_cut_short_is_refused():
    with pytest.raises(InputError, match=r"^line 14, .*never closed"):
        JUNOS.parse(CURLY[:-1], "ge-0/0/0")


@settings(max_examples=300)
@given(EDITS, st.sampled_from(["ge-0/0/0", "xe-0/0/1.7"]))
def test_a_damaged_text_is_read_or_refused(edits, interface):
    assert_read_or_refused(JUNOS, CURLY, interface, edits)
    assert_read_or_refused(JUNOS, text_of(JUNOS, RAMP), None, edits)
