"""ns-3 and DPDK, and the checks of a reader that the other devices' tests share."""

import re
import time
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments.devices.base import DEVICES, Port
from solvers.base.errors import InputError
from solvers.model.disciplines.device_red import DeviceRed
from solvers.model.families.base import Ramp
from solvers.model.port_queue import PortQueue

NS3, DPDK = DEVICES["ns3"](), DEVICES["dpdk"]()
PORT = Port(
    rate=1e7,
    buffer=60,
    packet_size=1000,
    queued_size=1000,
    bytes_per_time=1.25e6,
    interface="wan7",
    profile="p",
)
RAMP = Ramp(low=10, high=30, peak=0.2)
SHAPES = st.integers(1, 1000) | st.builds(
    lambda low, width, peak, gentle: Ramp(low=low, high=low + width, peak=peak, gentle=gentle),
    st.floats(-1, 500),
    st.floats(0, 500),
    st.floats(0, 1),
    st.booleans(),
)
PORTS = st.builds(
    lambda rate, buffer, size: replace(PORT, rate=rate, buffer=buffer, queued_size=size),
    st.none() | st.floats(1e4, 1e11),
    st.integers(1, 10_000),
    st.floats(40, 9000),
)
JUNK = ["", "0", "-1", "1e999", "9" * 5000, "٣", "nan", "x", "\0", "no", "null", *'{}[]();,"\n|#!']
EDITS = st.lists(
    st.tuples(st.integers(0, 10**6), st.sampled_from(JUNK) | st.integers(0, 10**6)),
    min_size=1,
    max_size=3,
)
SECRET = "hunter2"


def setting_of(device, shape, port):
    return device.limit(shape, port) if isinstance(shape, int) else device.ramp(shape, port)


def text_of(device, shape, port=PORT):
    return "\n".join(device.render(setting_of(device, shape, port).values, port))


def read(device, text, interface=None):
    """Parse, and check what must hold of every text that parses."""
    parsed = device.parse(text, interface)
    assert replace(device.parse(parsed.excerpt, parsed.interface), excerpt="") == replace(
        parsed, excerpt=""
    )
    assert device.recognises(parsed.excerpt)
    assert isinstance(device.behaviour(parsed.values, PORT).discipline, DeviceRed)
    return parsed


def assert_round_trip(device, values, port, before, after):
    text = "\n".join(device.render(values, port))
    longer = f"{before}\n{text}\n{after}"
    for form in text, f"{text}\n{text}", "\ufeff" + text.replace("\n", "\r\n"), longer:
        parsed = read(device, form)
        assert (parsed.values, parsed.interface) == (values, port.interface)
        assert SECRET not in parsed.excerpt
        assert [name for name in DEVICES if DEVICES[name]().recognises(form)] == [device.name]
    return parsed


def assert_read_or_refused(device, text, interface, edits):
    """Replace some words by junk or by other words of the text."""
    words = re.findall(r"[\w-]+|\s+|.", text)
    for place, new in edits:
        words[place % len(words)] = words[new % len(words)] if isinstance(new, int) else new
    mutated, refusal = "".join(words), None
    try:
        device.parse(mutated, interface)
    except InputError as error:
        refusal = str(error)
    if refusal is None:
        read(device, mutated, interface)
    elif "--interface" not in refusal:
        assert 1 <= int(re.match(r"line (\d+), ", refusal)[1]) <= mutated.count("\n") + 1


def assert_refused(device, text, old, new, words, interface=None, at=None):
    """The error must name the line that was changed, or the one that holds `at`."""
    assert old in text
    changed = text.replace(old, new, 1)
    number = changed.count("\n", 0, changed.index(at) if at else text.index(old)) + 1
    with pytest.raises(InputError, match=f"^line {number}, .*{words}"):
        device.parse(changed, interface)


PROGRAM = f"""#include "ns3/core-module.h"
// Config::SetDefault("ns3::RedQueueDisc::MinTh", DoubleValue(99));
int main() {{
  const char* address = "scheme://{SECRET}";
  Config::SetDefault ("ns3::TcpSocket::SegmentSize", UintegerValue (size));
  Config::SetDefault ("ns3::RedQueueDisc::MaxSize",
                      QueueSizeValue (QueueSize ("100p")));
  Config::SetDefault ("ns3::RedQueueDisc::MinTh", DoubleValue (8));
  TrafficControlHelper access, red;
  access.SetRootQueueDisc ("ns3::PfifoFastQueueDisc");
  red.SetRootQueueDisc ("ns3::RedQueueDisc", "MaxTh", DoubleValue (24),
                        "LinkBandwidth", StringValue ("5Mbps"));
  stack.Install (nodes);
  access.Install (edge);
  QueueDiscContainer discs = red.Install (bottleneck.Get (0));
  Config::SetDefault ("ns3::RedQueueDisc::MinTh", DoubleValue (1));
}}"""
STRUCTS = f"""static const char *key = "{SECRET}";
/* struct rte_red_params old = {{1, 2, 3, 4}}; */
struct rte_red_params wan = {{
    .max_th = 0x40,  // 64
    .min_th = 040,
    .maxp_inv = 10u,
    .wq_log2 = 9,
}};
static struct rte_red_params lan = {{1, 2, 3, 4}};
int use(const struct rte_red_params *params);"""


@pytest.mark.parametrize("device", [NS3, DPDK], ids=["ns3", "dpdk"])
@given(SHAPES, PORTS)
def test_the_lines_parse_back(device, shape, port):
    values = setting_of(device, shape, port).values
    before = f'#include <x.h>\nchar *key = "{SECRET}"; /* a; b */\nint main() {{'
    parsed = assert_round_trip(device, values, port, before, "stack.Install(nodes);\n}")
    assert parsed.rate == (round(port.rate) if "LinkBandwidth" in values else None)


def test_what_our_own_settings_do():
    # The counters: 2/LInterm = 0.2, and 2p/(2 + p) = 0.2 at p = 1/4.5, which rounds to 1/4.
    ours = DeviceRed(
        unit="packets", limit=60, levels=(10, 30), probabilities=(0, 0.1), spacing="ns3"
    )
    assert NS3.behaviour(NS3.ramp(RAMP, PORT).values, PORT) == PortQueue(discipline=ours)
    fifo = DeviceRed(unit="packets", limit=20)
    assert NS3.behaviour(NS3.limit(20, PORT).values, PORT) == PortQueue(discipline=fifo)
    ours = replace(
        ours, probabilities=(0, 0.25), weight=0.5, spacing="dpdk", idle_packet_time=2**22 / 1.25e6
    )
    assert DPDK.behaviour(DPDK.ramp(RAMP, PORT).values, PORT) == PortQueue(discipline=ours)


def test_ns3_fills_in_its_own_defaults():
    """The defaults are those that ns-3.37 gives for RedQueueDisc::GetTypeId()."""
    parsed = read(NS3, PROGRAM)
    assert (parsed.interface, parsed.rate) == ("bottleneck.Get(0)", 5e6)
    assert SECRET not in parsed.excerpt
    assert "QW = 0.002, Gentle = true, Wait = true" in " ".join(parsed.not_modelled)
    assert NS3.behaviour(parsed.values, PORT).discipline == DeviceRed(
        unit="packets",
        limit=100,
        levels=(8, 24, 48),
        probabilities=(0, 1 / 50, 1),
        weight=0.002,
        spacing="ns3_wait",
        idle_packet_time=500 * 8 / 5e6,
    )


@pytest.mark.parametrize(
    ("attribute", "unit", "limit"),
    [
        ("", "packets", 1000),
        (', "MaxSize", StringValue("64KiB")', "bytes", 65_536),
        (', "MaxSize", QueueSizeValue(QueueSize(QueueSizeUnit::PACKETS, 7))', "packets", 7),
    ],
)
def test_ns3_sizes(attribute, unit, limit):
    parsed = read(NS3, f'h.SetRootQueueDisc("ns3::FifoQueueDisc"{attribute}); h.Install(d);')
    assert NS3.behaviour(parsed.values, PORT).discipline == DeviceRed(unit=unit, limit=limit)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("DoubleValue (8)", "DoubleValue (minTh)", "not as a variable"),
        ("DoubleValue (8)", "DoubleValue (8 * 2)", "not as a variable"),
        ("DoubleValue (8)", "DoubleValue (25)", "at least MinTh"),
        ('"100p"', '"0p"', "a size such as"),
        ('"5Mbps"', '"5 furlongs"', "a rate such as"),
        ('MinTh", DoubleValue (8)', 'QW", DoubleValue (-1)', "QW is read only"),
        ('MinTh", DoubleValue (8)', 'ARED", BooleanValue (true)', "ARED is not modelled"),
        ('MinTh", DoubleValue (8)', 'MinT", DoubleValue (8)', "no such attribute"),
        ("UintegerValue (size));", "UintegerValue (size))", "has no end"),
        ('"ns3::RedQueueDisc", "MaxTh"', '"ns3::PieQueueDisc", "MaxTh"', "not modelled"),
        ("stack.Install (nodes)", 'disc->SetAttribute ("QW", DoubleValue (1))', "not followed"),
    ],
)
def test_ns3_refuses(old, new, words):
    assert_refused(NS3, PROGRAM, old, new, words, "bottleneck.Get(0)")


def test_dpdk_reads_c_as_a_compiler_does():
    parsed = read(DPDK, STRUCTS, "wan")
    assert parsed.values == {"min_th": 32, "max_th": 64, "maxp_inv": 10, "wq_log2": 9}
    assert DPDK.behaviour(parsed.values, PORT).discipline.weight == 1 / 512
    assert [*read(DPDK, STRUCTS, "lan").values.values()] == [1, 2, 3, 4]
    assert read(DPDK, STRUCTS.replace(".min_th = 040,", ""), "wan").values["min_th"] == 0
    with pytest.raises(InputError, match="several ports: wan, lan"):
        DPDK.parse(STRUCTS, None)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0x40", "1024", "from 1 to 1,023"),  # The limits are those of rte_red.h.
        ("10u", "256", "from 1 to 255"),
        ("= 9", "= 13", "from 1 to 12"),
        ("040", "64", "below max_th"),
        ("10u", "MAXP", "plain whole number"),
        (".maxp_inv", ".max_p", "no such field"),
        ("wan =", "wan[3] =", "no array"),
        ("int use", "wan.min_th = 5; int use", "later change"),
    ],
)
def test_dpdk_refuses(old, new, words):
    assert_refused(DPDK, STRUCTS, old, new, words, "wan")


@settings(max_examples=300)
@given(EDITS)
def test_damaged_programs_are_read_or_refused(edits):
    assert_read_or_refused(NS3, PROGRAM, None, edits)
    assert_read_or_refused(DPDK, STRUCTS, "wan", edits)


READERS = ["cisco", "juniper", "sonic", "ns3", "dpdk"]


@pytest.mark.parametrize("name", READERS)
def test_linux_lines_are_not_theirs(name):
    assert not DEVICES[name]().recognises(
        "tc qdisc replace dev eth0 root handle 1: tbf rate 10mbit burst 3000 limit 60000\n"
        "qdisc red 10: parent 1:1 limit 60000b min 10000b max 30000b\n"
        " backlog 0b 0p requeues 0"
    )


@pytest.mark.parametrize("name", READERS)
def test_long_texts_take_no_quadratic_time(name):
    device, start = DEVICES[name](), time.process_time()
    own = text_of(device, RAMP)
    pieces = [" ", "a", "\n ", "/*", '"\\', "{", "[", "a.Install(", "rte_red_params a ", f"{own}\n"]
    for piece in pieces:
        text = piece * (200_000 // len(piece))
        device.recognises(text)
        try:
            device.parse(text, None)
        except InputError:
            assert piece != pieces[-1]
    assert time.process_time() - start < 10  # It is under 2 s, and would be minutes.
