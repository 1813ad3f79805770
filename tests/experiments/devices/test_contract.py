"""What must hold of every device. A new one is tested without a word added here."""

from dataclasses import replace

import pytest
from hypothesis import given

from experiments.devices.base import DEVICES
from experiments.devices.translate import express, find_device
from solvers.base.errors import CannotRunError, InputError
from solvers.exact.solve import solve
from solvers.model.arrivals import Arrivals
from solvers.model.durations import Deterministic
from solvers.model.families.tail_drop import TailDrop
from solvers.model.framing import Framing
from solvers.model.policy import Policy, Renovation
from solvers.model.port_queue import NO_BUCKET
from solvers.model.queue import Queue
from solvers.packets.send import simulate_port
from tests.experiments.devices.test_settings import PORT, PORTS, RAMPS, RED, setting


@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.parametrize("dropping", [RED, TailDrop(limit=21)], ids=["red", "tail"])
def test_the_device_acts_like_the_policy(name, dropping):
    """At this load the drop rate sets the queue, so a counter not allowed for is 20% off."""
    queue = Queue(capacity=61, arrivals=Arrivals.poisson(1400), service=Deterministic(mean=8e-4))
    names = ["loss_ratio", "mean_wait"]
    wanted = solve(queue, Policy(dropping=dropping), names)
    port = setting(name, dropping).queue
    # A bucket lets packets go early, which the policy knows nothing of.
    port = replace(port, bucket=NO_BUCKET)
    got = simulate_port(queue, port, packets=10**5, seed=0, bytes_per_time=1.25e6)
    assert {name: got.metrics[name] for name in names} == pytest.approx(wanted, rel=0.08, abs=0)


@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.parametrize("dropping", [RED, TailDrop(limit=21)], ids=["red", "tail"])
@pytest.mark.parametrize(
    "change",
    [{}, {"rate": None}, {"mtu": 9000, "framing": Framing.of(26, atm=True)}],
    ids=["plain", "no rate", "adsl"],
)
def test_parsing_the_lines_gives_the_setting_back(name, dropping, change):
    device, port = DEVICES[name](), replace(PORT, interface="wan7", **change)
    values = express(Policy(dropping=dropping), device, port).values
    text = "\n".join(device.render(values, port))
    assert "wan7" in text
    assert [other for other in DEVICES if DEVICES[other]().recognises(text)] == [name]
    parsed = device.parse(text, None)
    assert parsed.values == device.parse(parsed.excerpt, None).values == values


@pytest.mark.parametrize("name", DEVICES)
@given(RAMPS, PORTS)
def test_any_ramp_gets_a_setting_that_can_be_simulated(name, ramp, port):
    found = setting(name, ramp, port)
    assert DEVICES[name]().parse("\n".join(found.lines), None).values == found.values
    assert found.red.limit >= 1


@pytest.mark.parametrize("name", DEVICES)
def test_it_says_what_is_known_of_it_and_refuses_by_name(name):
    device = DEVICES[name]()
    assert all((device.known_from, device.unverified, device.limit.__doc__, device.ramp.__doc__))
    with pytest.raises(CannotRunError, match=f"{name} has no renovation"):
        express(Policy(renovation=Renovation(q=(0.5, 0.5))), device, PORT)


@pytest.mark.parametrize("name", DEVICES)
def test_no_other_device_claims_its_words(name):
    assert {find_device(word).name for word in (name, *DEVICES[name].other_names)} == {name}
    for system in DEVICES[name].not_for:
        with pytest.raises(InputError, match=f"does not take the lines .* nearest is '{name}'"):
            find_device(system)
