"""Hand Ctrl-C to the caller as a KeyboardInterrupt, and leave the process fit for the next call."""

import _signal  # type: ignore[import-not-found]  # `signal` wraps it in slow conversions.
import _thread
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

RETRY_SECONDS, LONGEST_DELAY_SECONDS = 0.01, 3.0
# An interrupt leaves a library half imported or numba half set up, and then every later call fails.
# In a finalizer, or in a callback from LLVM, Python prints it and carries on.
DELICATE_MODULES = ("importlib._bootstrap", "llvmlite.binding", "weakref", "_weakrefset")
DELICATE_FUNCTIONS = ("__del__", "refresh", "install_registry")


@contextmanager
def plain_interrupts() -> Iterator[None]:
    """Raise Ctrl-C as itself. If it strikes as a kernel returns, numba wraps it in SystemErrors."""
    try:
        with _delayed_where_delicate():
            yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise


@contextmanager
def _delayed_where_delicate() -> Iterator[None]:
    handler = _signal.getsignal(_signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    delay = _Delay(handler)
    try:
        _signal.signal(_signal.SIGINT, delay)
        yield
    finally:
        delay.is_ending = True
        if _signal.getsignal(_signal.SIGINT) is delay:
            _signal.signal(_signal.SIGINT, handler)
        if delay.pressed_at is not None:
            handler(_signal.SIGINT, sys._getframe())


class _Delay:
    """A signal handler that calls the program's own, as soon as no delicate code is running."""

    def __init__(self, handler: Callable[[int, FrameType | None], object]) -> None:
        self._handler = handler
        self._outside = _delicate_frames(sys._getframe())  # The caller may itself be an import.
        self.pressed_at: float | None = None
        self.is_ending = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if self.pressed_at is None:
            self.pressed_at = time.monotonic()
        if self.is_ending:
            return
        can_wait = time.monotonic() < self.pressed_at + LONGEST_DELAY_SECONDS
        if can_wait and _delicate_frames(frame) > self._outside:
            _thread.start_new_thread(self._retry, ())  # Unlike `threading`, this takes no lock.
        else:
            self.pressed_at = None
            self._handler(number, frame)

    def _retry(self) -> None:
        time.sleep(RETRY_SECONDS)
        if self.pressed_at is not None and not self.is_ending:
            _thread.interrupt_main()


def _delicate_frames(frame: FrameType | None) -> int:
    count = 0
    while frame is not None:
        module, function = str(frame.f_globals.get("__name__")), frame.f_code.co_name
        count += module.startswith(DELICATE_MODULES) or function in DELICATE_FUNCTIONS
        frame = frame.f_back
    return count
