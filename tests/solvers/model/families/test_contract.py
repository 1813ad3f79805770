"""What must hold of every dropping family. A new one is tested without a word added here."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest

import aqmopt
from solvers.model.build import build_policy
from solvers.model.families.base import FAMILIES
from solvers.model.families.red import Red

QUEUE = {"capacity": 8, "arrivals": {"rate": 1.0}, "service": {"dist": "exponential", "mean": 1.0}}
every_family = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)


def samples(family, levels=(1, 2.5, 4, 7), chances=(0.1, 0.6, 1.0)):
    """Yield the valid [dropping] tables of a grid over the family's parameters."""
    values = {"level": levels, "count": sorted({int(x) for x in levels}), "chance": chances}
    values |= {"number": (1.0, 2.5), "amount": (0.0, 1.5), "flag": (False, True)}
    declared = family.parameters()
    axes = [
        [[0, 0, a, b] for a in chances for b in chances]
        if each.is_list
        else values.get(each.kind, each.words)
        for each in declared.values()
    ]
    for row in itertools.product(*axes):
        table = dict(zip(declared, row, strict=True))
        if all(table[key] <= table[each.at_most] for key, each in declared.items() if each.at_most):
            yield {"kind": family.name} | table


def built(table):
    return build_policy({"dropping": table}).dropping


def by_flow_balance(drop):
    """Return the loss ratio and the mean number present in M/M/1/8 at load 1."""
    law = np.cumprod([1, *(1 - drop)])
    law /= law.sum()
    return law[0], law @ np.arange(law.size)


@every_family
def test_a_table_holds_chances_and_settles_where_it_says(family):
    for curve in map(built, samples(family)):
        table = curve.table(40)
        assert ((table >= 0) & (table <= 1)).all()
        assert table[:5].tolist() == curve.table(5).tolist()
        assert len(set(table[curve.constant_from :])) == 1


@every_family
def test_a_batch_equals_its_single_tables(family):
    fixed = [key for key, each in family.parameters().items() if each.kind in ("flag", "choice")]
    batches = {}
    for table in samples(family):
        batches.setdefault(tuple(table[key] for key in fixed), []).append(built(table))
    for curves in batches.values():
        assert family.tables(curves, 20).tolist() == [curve.table(20).tolist() for curve in curves]


@every_family
def test_a_ramp_is_the_table_and_a_stretch_lengthens_it(family):
    for table in samples(family):
        curve, longer = built(table), built(family.stretched(table, 2.5, 40))
        assert longer.constant_from > curve.constant_from
        if (ramp := curve.ramp()) and ramp.low < ramp.high:
            ends = [ramp.low, ramp.high, 2 * ramp.high if ramp.gentle else ramp.high]
            line = np.interp(np.arange(20), ends, [0, ramp.peak, 1])
            assert curve.table(20) == pytest.approx(line)


@every_family
def test_exact_and_simulated_figures_follow_the_table(family):
    tables = list(samples(family))
    config = {"queue": QUEUE, "policy": {"dropping": (table := tables[len(tables) // 2])}}
    names, expected = ["loss_ratio", "mean_in_system"], by_flow_balance(built(table).table(8))
    assert list(aqmopt.solve(config, metrics=names).metrics.values()) == pytest.approx(expected)
    simulated = aqmopt.simulate(config, metrics=names, packets=200_000).metrics
    assert list(simulated.values()) == pytest.approx(expected, rel=0.03)


@every_family
def test_the_search_beats_a_grid(family):
    grid = samples(family, np.linspace(0, 8, 17).tolist(), np.linspace(0, 1, 6).tolist())
    figures = [by_flow_balance(built(table).table(8)) for table in grid]
    dropping = family.with_ranges({"min": 0, "max": 8}, {"min": 0, "max": 1})
    goal = {"minimize": "mean_in_system", "targets": ["loss_ratio <= 22%"]}
    config = {"queue": QUEUE, "policy": {"dropping": dropping}, "goal": goal}
    found = aqmopt.run(config | {"search": {"effort": 0.3}, "output": {"metrics": "loss_ratio"}})
    loss, length = by_flow_balance(built(found.policy["dropping"]).table(8))
    assert loss <= 0.22 * (1 + 1e-8)
    assert found.objective == pytest.approx(length)
    assert length <= min(length for loss, length in figures if loss <= 0.22) * (1 + 1e-9)


def test_a_subclass_with_its_own_curve_is_not_taken_for_its_parent():
    @dataclass(frozen=True, kw_only=True)
    class Rooted(Red):
        def table(self, size):
            return np.sqrt(super().table(size))

    settings = {"min_th": 1, "max_th": 5, "max_p": 1.0}
    with pytest.raises(TypeError, match="constant_from"):
        Rooted(**settings)

    class Whole(Rooted):
        constant_from = Red.constant_from

    curve = Whole(**settings)
    assert Whole.tables([curve], 4)[0] == pytest.approx([0, 0, 0.5, 0.5**0.5])
    assert (curve.ramp(), Whole.tried_by_tune, Whole.compared_as) == (None, False, "")
    with pytest.raises(TypeError, match="already a dropping family 'red'"):
        FAMILIES.add(Whole)
