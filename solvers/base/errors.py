"""The named errors. Every refusal in the project is one of these."""

from collections.abc import Callable
from typing import Any, TypeVar

Built = TypeVar("Built")


class AqmoptError(Exception):
    """Root of all errors that aqmopt raises on purpose."""


class InputError(AqmoptError, ValueError):
    """The input cannot be used. The message gives the rule, the value and the way out.

    `key` is the dotted config key at fault. Each layer that knows more of it calls `under`.
    """

    def __init__(self, reason: str, key: str = "") -> None:
        super().__init__(reason, key)
        self.reason = reason
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.reason}" if self.key else self.reason

    def under(self, table: str) -> "InputError":
        """Return the same error with its key placed inside `table`."""
        return type(self)(self.reason, f"{table}.{self.key}" if self.key else table)


class ModelError(InputError):
    """The queue or the policy makes no sense. A search marks such a policy infeasible."""


class UnstableQueueError(ModelError):
    """An infinite buffer grows without bound, so it has no steady state."""


class UnsupportedError(InputError):
    """No exact method covers this combination; the simulator does."""


class CannotRunError(UnsupportedError):
    """The device has nothing like this policy."""


class LimitError(InputError):
    """The input is past a documented size limit."""


class AccuracyError(InputError):
    """A numerical method cannot reach its stated accuracy on this input."""


class PluginError(InputError):
    """A user's own function cannot be loaded, fails, or returns what it must not."""


def within(key: str, build: Callable[[Any], Built], value: object) -> Built:
    """Return `build(value)`, placing the key of any error under `key`."""
    try:
        return build(value)
    except InputError as error:
        raise error.under(key) from None
