"""Ctrl-C in Python ends every computation with a KeyboardInterrupt, and leaves nothing running."""

import importlib
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import aqmopt
from solvers.base import compiled, threads
from solvers.base.interrupts import plain_interrupts
from solvers.chain import kernels
from solvers.numerics import mixed_poisson
from solvers.slotted import sojourn
from solvers.vector import kernel as vector
from tests.support.commands import SMALL_QUEUE, small_queue

ONE = {"dist": "deterministic", "mean": 1}
GATED = {"idle": {"kind": "multiple_vacation", "vacation": ONE, "visit": "gated"}}
# Minutes of work in one call of a kernel.
LONG = {"queue": {"capacity": 320, "arrivals": {"rate": 1}, "service": ONE}, "policy": GATED}
GOAL = {"goal": {"minimize": "mean_in_system"}}
CALLS = {
    "solve": lambda: aqmopt.solve(LONG, metrics=["loss_ratio"]),
    "run": lambda: aqmopt.run(LONG | GOAL),
    "compare": lambda: aqmopt.compare(LONG | GOAL | {"candidates": {"gate": GATED}}),
    "solve_many": lambda: aqmopt.solve_many(LONG, d=np.zeros((200, 1))),
    "simulate": lambda: aqmopt.simulate(LONG, packets=10**10),
}


@pytest.fixture(autouse=True)
def _usual_handler():
    """A job in the background starts with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("name", ["solve", "run", "solve_many"])
def test_ctrl_c_during_a_long_kernel_tells_it_to_stop(monkeypatch, name):
    small = LONG | {"queue": LONG["queue"] | {"capacity": 5}}
    before = aqmopt.solve(small).metrics
    awaited, futures = threads._awaited, []

    def press_once_running(future):
        futures.append(future)
        while not future.running():
            time.sleep(0.001)
        signal.raise_signal(signal.SIGINT)
        return awaited(future)

    monkeypatch.setattr(threads, "_awaited", press_once_running)
    with pytest.raises(KeyboardInterrupt):
        CALLS[name]()
    assert isinstance(futures[0].exception(), threads.CancelledError)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert aqmopt.solve(small).metrics == before


@pytest.mark.parametrize("name", CALLS)
def test_an_interrupt_that_numba_wraps_is_raised_as_itself(monkeypatch, name):
    def wrapped(*arguments, **options):
        raise SystemError from KeyboardInterrupt()

    for target in ("aqmopt.api.load_experiment", "aqmopt.api.load_fixed"):
        monkeypatch.setattr(target, wrapped)
    monkeypatch.setattr("experiments.analysis.many.load_queue", wrapped)
    with pytest.raises(KeyboardInterrupt):
        CALLS[name]()


def solve_with_every_kernel():
    queue = {"capacity": 6, "arrivals": {"rate": 1}, "service": ONE}
    demands = [{"length": 3, "probability": 1, "volume": 1}]
    slotted = {"waiting_places": 2, "arrival_probabilities": [0.2], "volume_limit": 9}
    return (
        aqmopt.solve({"queue": queue, "policy": {"renovation": {"q": [0.5, 0.5]}}}).metrics,
        aqmopt.solve_many({"queue": queue}, keep=[[1], [2]]).to_dict(),
        aqmopt.solve({"slotted_queue": slotted | {"demands": demands}}).metrics,
    )


def test_a_kernel_gives_the_same_in_a_thread(monkeypatch):
    expected = solve_with_every_kernel()
    monkeypatch.setattr(compiled, "BRIEF_STEPS", 0)
    assert solve_with_every_kernel() == expected


@pytest.mark.parametrize(
    ("user", "kernel", "result"),
    [
        ("solvers.chain.steady", kernels.eliminate, lambda answer: answer[0]),
        ("solvers.chain.steady", kernels.occupy, lambda answer: answer[0]),
        ("solvers.chain.delay", kernels.follow_back, lambda answer: answer),
        ("solvers.chain.loss_runs", kernels.count_refusals, lambda answer: answer[0]),
        ("solvers.vector.solve", vector.service_ends, lambda answer: answer),
    ],
)
def test_a_kernel_that_is_told_to_stop_computes_nothing(monkeypatch, user, kernel, result):
    calls = []
    importlib.import_module("solvers.vector.solve")._service_ends.cache_clear()
    monkeypatch.setattr(
        f"{user}.{kernel.__name__}", lambda *given: calls.append(given) or kernel(*given)
    )
    solve_with_every_kernel()
    assert result(kernel(*calls[0])).any()
    assert not result(kernel.__wrapped__(np.ones(1, bool), *calls[0])).any()


def test_a_product_of_series_that_is_told_to_stop_is_left_undone():
    series = np.full((1, 64), 0.375)
    assert not np.array_equal(
        sojourn._multiply.__wrapped__(np.ones(1, bool), series, series)[0],
        0.375**2 * np.arange(1, 65),
    )


@pytest.mark.parametrize("sizes", [(40, 7), (7, 40), (9, 9)])
@pytest.mark.parametrize("terms", [None, 12])
def test_a_convolution_in_pieces_is_numpys(monkeypatch, sizes, terms):
    monkeypatch.setattr(mixed_poisson, "PIECE_STEPS", 0)
    first, second = map(np.random.default_rng(0).random, sizes)
    expected = np.convolve(first, second)[:terms]
    assert mixed_poisson._convolved(first, second, terms) == pytest.approx(expected, rel=1e-14)


def test_ctrl_c_waits_for_an_import_to_finish(tmp_path, monkeypatch):
    (tmp_path / "pressed_midway.py").write_text(
        "import signal\nsignal.raise_signal(signal.SIGINT)\nCOMPLETE = True\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    loaded = []
    with pytest.raises(KeyboardInterrupt), plain_interrupts():
        loaded.append(importlib.import_module("pressed_midway"))
    assert loaded[0].COMPLETE


def test_ctrl_c_in_a_finalizer_is_not_lost():
    class Pressing:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    finished = threading.Event()

    @plain_interrupts()
    def work():
        Pressing()
        for _ in range(6000):
            time.sleep(0.01)
        finished.set()

    with pytest.raises(KeyboardInterrupt):
        work()
    assert not finished.is_set()


def test_the_programs_own_handler_decides_what_ctrl_c_does():
    presses = []
    signal.signal(signal.SIGINT, lambda *_: presses.append(1))
    with plain_interrupts():
        signal.raise_signal(signal.SIGINT)
    assert presses == [1]


def test_the_functions_work_outside_the_main_thread():
    with ThreadPoolExecutor(1) as pool:
        solution = pool.submit(aqmopt.solve, {"queue": SMALL_QUEUE}).result()
    assert solution.metrics["loss_ratio"] == pytest.approx(small_queue(5)[0], rel=1e-12, abs=0)
