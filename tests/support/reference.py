"""Reference cases: configs with figures that come from outside the code under test."""

import json

import pytest

from tests.support import ROOT


def load_cases(name):
    return json.loads((ROOT / "tests" / "data" / f"{name}.json").read_text("utf-8"))


def each_case(name):
    """Parametrize a test over the cases of one file, as its argument `case`."""
    cases = load_cases(name)
    return pytest.mark.parametrize("case", cases, ids=[case.get("name") for case in cases])
