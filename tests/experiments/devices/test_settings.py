import json
import re
from dataclasses import asdict, replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.devices.base import DEVICES
from experiments.devices.translate import checked_names, express
from solvers.base.errors import CannotRunError, InputError
from solvers.model.families.red import Red
from solvers.model.families.step import StepDropping
from solvers.model.families.table import TableDropping
from solvers.model.families.tail_drop import TailDrop
from solvers.model.policy import Idle, Policy, Renovation
from tests.support import device_readers

PORT = replace(device_readers.PORT, interface="eth0")
RED = Red(min_th=11, max_th=31, max_p=0.2)  # 10 and 30 waiting packets.
RAMPS = st.builds(
    lambda low, width, peak: Red(min_th=low, max_th=low + width, max_p=peak),
    st.floats(0, 512),
    st.floats(0, 512),
    st.floats(0, 1),
)
PORTS = st.builds(
    lambda rate, buffer, size: replace(PORT, rate=rate, buffer=buffer, queued_size=size),
    st.one_of(st.none(), st.floats(5e5, 1e11)),
    st.integers(1, 10_000),
    st.floats(40, 9000),
)


def setting(name, dropping, port=PORT):
    found = express(Policy(dropping=dropping), device := DEVICES[name](), port)
    queue, lines = device.behaviour(found.values, port), [*device.render(found.values, port)]
    return SimpleNamespace(**asdict(found), queue=queue, red=queue.discipline, lines=lines)


@pytest.mark.parametrize(
    ("name", "dropping", "text"),
    [
        ("linux", TailDrop(limit=21), "parent 1:1 handle 10: pfifo limit 20"),
        ("linux", TailDrop(), "pfifo limit 60"),
        ("linux", TableDropping(d=(0, 0, 0, 0.3, 1)), "pfifo limit 3"),
        ("linux", StepDropping(threshold=8, p=1), "pfifo limit 7"),
        ("linux", RED, "limit 60000 min 10000 max 30000 avpkt 1000 burst 10 probability 0.111 "),
        ("linux", replace(RED, max_p=1), "probability 0.999999"),
        ("ns3", RED, 'LInterm", DoubleValue(10.0)'),
        ("ns3", RED, 'Wait", BooleanValue(false)'),
        ("dpdk", RED, ".min_th = 10,\n    .max_th = 30,"),
        ("sonic", RED, '"green_min_threshold": "10240"'),  # A packet takes 4 cells of 256 B.
        ("cisco", RED, "random-detect precedence 7 10 30 5"),
        ("cisco", TailDrop(limit=21), "queue-limit 20 packets"),
        ("juniper", RED, "fill-level [ 33 99 ]"),
        ("juniper", RED, "buffer-size temporal 2425"),  # 30,000 B are 99%, at 100 Mbit/s.
    ],
)
def test_known_settings(name, dropping, text):
    assert text in "\n".join(setting(name, dropping).lines)


@given(RAMPS, PORTS)
def test_any_ramp_keeps_every_devices_rules(ramp, port):
    linux, dpdk, sonic, cisco, juniper = (
        setting(name, ramp, port) for name in ("linux", "dpdk", "sonic", "cisco", "juniper")
    )
    if (values := linux.values)["qdisc"] == "red":
        assert 0 < values["min"] == values["burst"] * values["avpkt"] < values["max"]
        assert 0 < values["probability"] < 1
    assert 0 <= dpdk.values["min_th"] < dpdk.values["max_th"] <= 1023
    assert 1 <= dpdk.values["maxp_inv"] <= 255
    profile = json.loads("\n".join(sonic.lines))["WRED_PROFILE"]["p"]
    low, high = (int(profile[f"green_{end}_threshold"]) for end in ("min", "max"))
    assert (profile["wred_green_enable"], low % 256, high % 256) == ("true", 0, 0)
    assert 0 < low < high
    if "min" in (values := cisco.values):
        assert 1 <= values["min"] < values["max"] <= values["queue-limit"]
    assert_is_drop_profile(juniper)


def assert_is_drop_profile(juniper):
    lists = re.findall(r"\[ (.*) \]", "\n".join(juniper.lines))
    fills, percents = ([int(entry) for entry in text.split()] for text in lists)
    assert 2 <= len(fills) == len(percents) <= 32
    assert fills == sorted(set(fills))
    assert percents == sorted(set(percents))
    assert (percents[0], fills[-1] <= 100, percents[-1] <= 100) == (0, True, True)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=80).map(sorted), PORTS)
def test_juniper_takes_any_rising_curve(d, port):
    assert_is_drop_profile(setting("juniper", TableDropping(d=tuple(d)), port))


@pytest.mark.parametrize(
    ("name", "dropping", "words"),
    [
        ("dpdk", TailDrop(limit=1025), "up to 1,023 waiting packets, not 1,024"),
        ("dpdk", Red(min_th=100, max_th=2001, max_p=0.1), "not 2,000"),
    ],
)
def test_a_threshold_beyond_the_devices_range_is_refused_and_not_cut(name, dropping, words):
    with pytest.raises(CannotRunError, match=words):
        setting(name, dropping, replace(PORT, buffer=5000))


def test_juniper_follows_a_curve():
    red = setting("juniper", replace(RED, exponent=2, max_p=0.8)).red
    for level, share in zip(red.levels[:-2], red.probabilities, strict=False):
        assert share == pytest.approx(0.8 * (max(level - 10_000, 0) / 20_000) ** 2, abs=0.02)
    levels = np.linspace(10_000, 29_000, 50)
    between = np.interp(levels, red.levels, red.probabilities)
    assert between == pytest.approx(0.8 * ((levels - 10_000) / 20_000) ** 2, abs=0.02)


def test_a_fractional_limit_is_rounded_and_says_so():
    assert (
        "11.4 waiting packets became 11" in setting("linux", TailDrop(limit=12.4)).approximations[0]
    )


@pytest.mark.parametrize(
    ("name", "policy", "words"),
    [
        ("juniper", Policy(renovation=Renovation(q=(0.5, 0.5))), "no renovation"),
        ("ns3", Policy(idle=Idle(kind="n_policy", threshold=3)), "no sleep"),
        ("linux", Policy(dropping=replace(RED, gentle=True)), "no gentle"),
        ("cisco", Policy(dropping=replace(RED, exponent=2)), "straight ramp"),
        ("sonic", Policy(dropping=StepDropping(threshold=5, p=0.3)), "straight ramp"),
        ("juniper", Policy(dropping=TableDropping(d=(0, 0.5, 0.1))), "falls"),
        ("dpdk", Policy(dropping=replace(RED, applies_to="batch")), "batches"),
    ],
)
def test_what_a_device_lacks_is_refused(name, policy, words):
    with pytest.raises(CannotRunError, match=words):
        express(policy, DEVICES[name](), PORT)


@pytest.mark.parametrize("device", [device() for device in DEVICES.values()], ids=DEVICES)
def test_names_cannot_carry_a_command(device):
    assert checked_names(device, None, None) == (device.default_interface, "aqmopt")
    for name in (
        "a;b",
        "a b",
        "a\n",
        "a\nb",
        "$(a)",
        "a`b`",
        'a"',
        "-a",
        "a|b",
        "a*/",
        "",
        "é",
        "a" * 99,
    ):
        for names in ((name, None), (None, name)):
            with pytest.raises(InputError, match="cannot be written"):
                checked_names(device, *names)
