"""Ask about a number that has two likely meanings, unless a stored run has already taken one."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from solvers.base.errors import InputError

_WARNINGS: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


def ask(question: str, literal: str) -> None:
    """Refuse with `question`. Under `read_literally`, warn that `literal` is taken instead."""
    if (warnings := _WARNINGS.get()) is None:
        raise InputError(question)
    warning = f"A value in this results folder is read as {literal}, as in its run: {question}"
    if warning not in warnings:
        warnings.append(warning)


@contextmanager
def read_literally() -> Iterator[list[str]]:
    """Yield the warnings that stand for questions. Release 0.1.0 asked none of them."""
    token = _WARNINGS.set(warnings := list[str]())
    try:
        yield warnings
    finally:
        _WARNINGS.reset(token)
