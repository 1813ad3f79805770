"""A digest changes with what a function computes, and with nothing else."""

import os
import subprocess
import sys
import weakref

import pytest

from solvers.model.plugins.digest import Digest
from tests.support import ROOT

SOURCE = '''
import dataclasses, enum, functools, math, re, sys, threading, types
import numpy as np
from numpy import exp
from scipy import special, stats

SCALE = 11
TABLE = np.arange(5000.0) + 12
WORDS = {"left", "right", "word13"}
PATTERN = re.compile("a14")
UNUSED = 99
helpers = sys.modules["own_helpers"] = types.ModuleType("own_helpers")
helpers.SHIFT, helpers.UNUSED, helpers.LATE = 15, 98, 25

@functools.cache
def recursive(k):
    return 16 if k == 0 else recursive(k - 1)

class Mode(enum.Enum):
    SOFT = 26

@dataclasses.dataclass
class Shape:
    width: float = 1.0

    @property
    def half(self):
        return self.width / 17

    @staticmethod
    def bent(x):
        return x**18

SHAPE = Shape(width=19)
LAW = stats.norm(28)
PART = functools.partial(pow, 24)
EACH = np.vectorize(lambda x: x + 27)
UFUNC = np.frompyfunc(lambda x: x + 31, 1, 1)
KEYS = {32: 0}.keys()
LOCK = threading.Lock()

class Unsent:
    def __reduce__(self):
        raise TypeError

UNSENT = Unsent()
UNSENT.level = 33

def make(enclosed):
    def curve(n, *, a=21):
        """A docstring."""
        from own_helpers import LATE
        print(file=sys.stderr)
        inner = [each * SCALE + 22 for each in n]  # A comment.
        used = TABLE, WORDS, PATTERN, helpers.SHIFT, recursive(3), SHAPE.half, PART, Mode.SOFT
        used += UFUNC, KEYS, LOCK, UNSENT, special.erfc
        return math.sin(enclosed) + exp(a) + EACH(n) + LATE + LAW.cdf(n), inner, used
    return curve

curve = make(23)
'''


def digest(source):
    scope = {"__name__": __name__}
    exec(source, scope)
    try:
        return Digest(scope["curve"], None).text
    finally:
        del sys.modules["own_helpers"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((str(number), f"{number}1") for number in (*range(11, 20), *range(21, 29), 31, 32, 33)),
        ("math.sin", "math.cos"),
        ("import exp", "import expm1 as exp"),
        ("each * SCALE", "each / SCALE"),
        ("SCALE = 11", "SCALE = 11.0"),
    ],
)
def test_whatever_the_function_uses_counts(old, new):
    assert SOURCE.count(old) == 1
    assert digest(SOURCE.replace(old, new)) != digest(SOURCE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("A comment", "Another"),
        ("A docstring", "Another"),
        ("UNUSED = 99", "\n\nUNUSED = 0"),
        ("98", "0"),
        ("curve = make(23)", "curve = make(23); recursive(9); EACH(1.0)"),
    ],
)
def test_nothing_else_counts(old, new):
    assert SOURCE.count(old) == 1
    assert digest(SOURCE.replace(old, new)) == digest(SOURCE)


def test_what_cannot_be_looked_into_never_passes_for_another():
    def through(hidden):
        return Digest(lambda n: hidden()(n), None).text

    first, second = weakref.ref(digest), weakref.ref(through)
    assert through(first) == through(first) != through(second)


def test_every_process_gets_the_same_digest():
    program = f"from {__name__} import *; print(digest(SOURCE))"
    for seed in ("1", "2"):
        settings = os.environ | {"PYTHONHASHSEED": seed}
        printed = subprocess.check_output([sys.executable, "-c", program], env=settings, cwd=ROOT)
        assert printed.decode().strip() == digest(SOURCE)
