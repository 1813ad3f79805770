"""On a device the limit is the buffer, for `tune`, `export` and `check` alike."""

import math

import pytest

import aqmopt
from solvers.base.errors import InputError

LINK = {"rate": "500k", "load": "90%", "packet_size": "1500 B"}
# With one place, the queue fills at the first arrival during a service.
GAP = 0.024 / 0.9
TIME_TO_FILL_ONE_PLACE = GAP + GAP / (1 - math.exp(-0.9))
TIME = "mean_time_to_overflow"


def limited(limit, **tables):
    return {"policy": {"dropping": {"kind": "tail_drop", "limit": limit}}} | tables


@pytest.mark.parametrize("device", ["linux", "cisco"])
def test_tune_export_and_check_agree(device):
    targets = [f"{TIME} >= 10 ms", "no_overflow_by(50 ms) >= 10%"]
    tuned = aqmopt.tune(**LINK, buffer=8, device=device, targets=targets, minimize="mean_wait")
    exported = aqmopt.export(tuned, device=device)
    checked = aqmopt.check(exported.device.config, **LINK, targets=targets)
    found = tuned.link.device.metrics, exported.device.metrics, checked.metrics
    assert [each[TIME] for each in found] == pytest.approx([TIME_TO_FILL_ONE_PLACE] * 3)
    chances = [each["no_overflow_by(0.05)"] for each in found]
    assert chances == pytest.approx([chances[0]] * 3)
    assert len(exported.checks) == 2
    assert "red" not in tuned.link.candidates


@pytest.mark.parametrize("target", ["loss_ratio <= 50%", "loss_ratio <= 1e-4"])
def test_a_lower_limit_is_no_way_to_avoid_overflow(target):
    link = LINK | {"load": "20%", "buffer": 8, "device": "linux"}
    tuned = aqmopt.tune(**link, targets=[target], maximize=TIME)
    assert tuned.policy["dropping"]["limit"] == 9
    assert tuned.objective == pytest.approx(tuned.link.device.metrics[TIME])


@pytest.mark.parametrize(("initial", "expected"), [(1, TIME_TO_FILL_ONE_PLACE - GAP), (6, 0)])
def test_an_export_counts_from_the_runs_start_and_tells_of_a_miss(initial, expected):
    goal = {"targets": [f"{TIME} >= 1 h"]}
    config = limited(2, link=LINK | {"buffer": 8}, goal=goal, transient={"initial": initial})
    exported = aqmopt.export(aqmopt.run(config), device="linux")
    assert not exported.feasible
    assert exported.device.metrics[TIME] == pytest.approx(expected)


def test_a_refusal_names_the_queue():
    with pytest.raises(InputError, match="cannot be measured under fq_codel, which is no plain"):
        aqmopt.check("tc qdisc add dev eth0 root fq_codel", **LINK, targets=[f"{TIME} >= 1 s"])
    with pytest.raises(InputError, match="cannot be measured under red"):
        aqmopt.tune(**LINK, buffer=50, device="linux", qdisc="red", targets=[f"{TIME} >= 1 s"])
