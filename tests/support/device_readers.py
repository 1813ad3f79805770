"""A port, and the checks that every device's reader must pass."""

import re
from dataclasses import replace

import pytest
from hypothesis import strategies as st

from experiments.devices.base import DEVICES, Port
from solvers.base.errors import InputError
from solvers.model.disciplines.device_red import DeviceRed
from solvers.model.families.base import Ramp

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
