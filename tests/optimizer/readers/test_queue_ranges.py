"""A space whose queue has ranges: each point is read on its own queue."""

import numpy as np
import pytest

from optimizer.proofs.proof import prove
from optimizer.readers.batches import build_reader
from optimizer.space.ranges import policy_part
from solvers.exact.solve import solve
from solvers.model.build import build_policy, build_queue
from tests.support.search_cases import (
    EXPONENTIAL,
    FREE,
    KEEP,
    between,
    pose,
    queue,
    red,
    tail_drop,
)

SERVICE = {"dist": "erlang", "mean": between(0.5, 1.5), "shape": between(1, 4)}
BATCHES = {"rate": between(0.2, 0.6), "batch": [between(0.1, 0.9), 0.1, between(0, 0.8)]}
POLICIES = {
    "none": {},
    "limit": tail_drop(40),
    "red": red(20),
    "table": FREE,
    "table at the start of a service": {
        "dropping": FREE["dropping"] | {"decided": "at_service_start"}
    },
    "keep": KEEP,
    "q 1": {"renovation": {"q": "free", "option": 1}},
    "q 2": {"renovation": {"q": "free", "option": 2}},
    "q classic": {"renovation": {"q": "free", "option": "classic"}},
    "threshold": {"idle": {"kind": "n_policy", "threshold": between(1, 20)}},
}


@pytest.mark.parametrize("policy", POLICIES)
def test_the_table_of_a_point_has_the_figures_that_were_read(policy):
    system = queue(between(1, 12), BATCHES, SERVICE)
    aim = {"queue.capacity": 1, "queue.service.mean": 1, "loss_ratio": 1, "mean_in_system": 1}
    reader = build_reader(pose(system, POLICIES[policy], minimize=aim), 0, 12)
    space = reader.space
    points = 0.9 * np.random.default_rng(1).random((12, space.size)) ** 2
    readings, valid = reader.read(points)
    assert valid.all()
    assert reader.wanted == [["loss_ratio", "mean_in_system"]]
    for point, reading in zip(points, readings, strict=True):
        table = space.table(point)
        own, chosen = table["queue"], policy_part(table)
        metrics = solve(build_queue(own), build_policy(chosen), reader.wanted[0])
        expected = [own["capacity"], own["service"]["mean"], *metrics.values()]
        assert reading == pytest.approx(expected, rel=1e-9, abs=0)
        assert reader.read(space.point(table)[None])[0][0] == pytest.approx(reading, rel=1e-9)
        for part in chosen.values():
            assert all(len(part.get(key, ())) <= own["capacity"] for key in ("d", "q", "keep"))
            assert all(part.get(k, 0) <= own["capacity"] for k in ("limit", "threshold", "min_th"))


def test_a_point_is_charged_by_its_own_capacity():
    problem = pose(queue(between(2, 200), 0.9), KEEP, minimize="mean_in_system")
    costs = []
    for coordinate in (0.0, 1.0):
        reader = build_reader(problem, 0, 200)
        reader.read(np.full((1, reader.space.size), coordinate))
        costs.append(reader.work)
    assert 5 * costs[0] < costs[1]


def test_nothing_is_proved_of_a_range_from_one_of_its_queues():
    # In the middle of this range the load is 2, and half the packets must be lost.
    slow = queue(between(1, 10), 1.0, EXPONENTIAL | {"mean": between(0.1, 3.9)})
    proof = prove(pose(slow, FREE, "loss_ratio <= 1%", minimize="mean_in_system"))
    assert (proof.impossible, proof.least_cost) == ([], -np.inf)
    # The largest buffer turns few away, but a smaller one does.
    sized = pose(queue(between(1, 30), 0.5), FREE, "overflow_ratio >= 20%", minimize="loss_ratio")
    assert (prove(sized).impossible, prove(sized).least_cost) == ([], -np.inf)


def test_conservation_holds_at_every_capacity():
    problem = pose(queue(between(1, 10), 2.0), {}, "loss_ratio <= 1%", minimize="queue.capacity")
    assert "1 − 1/load = 0.5" in prove(problem).impossible[0]


def test_a_target_outside_its_range_is_impossible():
    problem = pose(queue(between(5, 10), 0.5), {}, "queue.capacity <= 4", minimize="loss_ratio")
    assert "from 5 to 10" in prove(problem).impossible[0]
