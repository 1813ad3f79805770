"""Standard output and standard error, which may be a terminal, a full disk or a closed pipe."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import TYPE_CHECKING, Any, Protocol, TextIO, TypeVar

if TYPE_CHECKING:
    from experiments.views.content import Page

UNWRAPPED = 10_000  # The width of output that goes to a file or a pipe.
_set_aside: list[TextIO] = []  # Standard output, while `print` goes elsewhere.


class HasDocument(Protocol):
    def to_dict(self) -> Mapping[str, Any]: ...


Shown = TypeVar("Shown", bound=HasDocument)


def write_result(result: Shown, page_of: Callable[[Shown], Page], *, as_json: bool) -> None:
    """Print a command's result as JSON, or else as its page."""
    if as_json:
        write_json(result.to_dict())
    else:
        write_page(page_of(result))


def write_out(text: str) -> None:
    """Write to standard output. A reader that has left, as `head` does, is no error."""
    with suppress(BrokenPipeError):
        _write(_output(), text)


def write_json(document: Mapping[str, Any]) -> None:
    from experiments.text.documents import json_text, strict

    write_out(json_text(strict(document)))


def tell(text: str) -> None:
    """Write a line to standard error, where a failure can be reported to nobody."""
    from experiments.text.user_text import printable

    with suppress(OSError):
        _write(sys.stderr, printable(text) + "\n")


def warn(*texts: str) -> None:
    for text in texts:
        tell(f"Warning: {text}")


def write_page(page: Page) -> None:
    """Print a page on a console that reads no markup, so that users' text stays text."""
    from rich.console import Console

    from experiments.render.console import show_page

    is_terminal = bool(_output() and _output().isatty())
    console = Console(
        file=(text := io.StringIO()),
        force_terminal=is_terminal,
        force_jupyter=False,
        width=None if is_terminal else UNWRAPPED,
        markup=False,
        emoji=False,
        highlight=False,
    )
    show_page(console, page)
    write_out("".join(f"{line.rstrip()}\n" for line in text.getvalue().splitlines()))


@contextmanager
def printing_to_standard_error() -> Iterator[None]:
    """Keep standard output for results, whatever a user's code or its child processes print."""
    with ExitStack() as stack:
        output = sys.stdout
        if output and sys.__stderr__ and sys.stdout is sys.__stdout__:
            output.flush()
            number = output.fileno()
            copy = stack.enter_context(os.fdopen(os.dup(number), "w", encoding=output.encoding))
            os.dup2(sys.__stderr__.fileno(), number)
            stack.callback(os.dup2, copy.fileno(), number)
            stack.callback(output.flush)
            output = copy
        _set_aside.append(output)
        stack.callback(_set_aside.pop)
        with redirect_stdout(sys.stderr):
            yield


def _output() -> TextIO:
    return _set_aside[-1] if _set_aside else sys.stdout


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "replace").decode(encoding))
        stream.flush()
    except OSError:
        # Python flushes again as it exits, and would then print a traceback.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise
