"""The exact engine against figures from a dense solver, a separate simulator and the papers."""

import numpy as np
import pytest

from solvers.exact.solve import solve_available
from tests.support.engine_cases import exact, models
from tests.support.reference import each_case, load_cases


@each_case("steady")
def test_steady_state(case):
    found, left_out = solve_available(*models(case["config"]))
    assert not left_out
    for name, expected in case["exact"].items():
        floor = 1e-6 if name.startswith("std") and expected == 0 else 1e-250
        assert found[name] == pytest.approx(expected, rel=case["rtol"], abs=floor), name
    for name, figure in case.get("simulated", {}).items():
        allowed = 5 * figure["stderr"] + 0.002 * figure["mean"]
        assert found[name] == pytest.approx(figure["mean"], rel=0, abs=allowed), name


@each_case("transient")
def test_transient(case):
    found = exact(case["config"], *case["exact"], "inversion_error")
    mean = case["exact"]["mean_time_to_overflow"]
    assert found["mean_time_to_overflow"] == pytest.approx(mean, rel=case["rtol"], abs=0)
    assert max(found["inversion_error"]) < case["atol"]
    for name in ("distribution_at", "no_overflow_by"):
        np.testing.assert_allclose(found[name], case["exact"][name], rtol=0, atol=case["atol"])


@pytest.mark.parametrize("inversion", ["abate_choudhury_whitt", "gaver_stehfest"])
def test_each_inversion_stays_within_its_own_error_estimate(inversion):
    for case in load_cases("transient"):
        transient = case["config"]["transient"] | {"inversion": inversion}
        for name in ("distribution_at", "no_overflow_by"):
            found = exact(case["config"] | {"transient": transient}, name, "inversion_error")
            errors = np.abs(np.subtract(found[name], case["exact"][name]))
            assert (found["inversion_error"] >= errors.T).all(), (case["name"], name)
            assert max(found["inversion_error"]) < 0.02


@each_case("published")
def test_published_figures(case):
    found = exact(case["config"], *case["printed"], *case.get("exact", {}))
    for name, printed in case["printed"].items():
        atol = case["atol"][name] if isinstance(case["atol"], dict) else case["atol"]
        shown = found[name][: len(printed)] if isinstance(printed, list) else found[name]
        np.testing.assert_allclose(shown, printed, rtol=case["rtol"], atol=atol)
    for name, expected in case.get("exact", {}).items():
        assert found[name] == pytest.approx(expected, rel=1e-7, abs=0)
