"""Send users' functions with each task, so that a worker needs none of their files."""

import io
import marshal
import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, lru_cache
from types import CodeType
from typing import Any

from solvers.base.errors import PluginError
from solvers.model.plugins.base import Plugin, described
from solvers.model.plugins.loaded import only_plugins

REPEATABLE_FORMAT = 2  # Of marshal. In later ones the bytes depend on reference counts.
_CACHED_FUNCTION = type(cache(print))


def pack_plugins(plugins: Sequence[Plugin]) -> tuple[bytes, ...]:
    """Return each plugin with all of the user's code that it needs."""
    return tuple(map(_packed, plugins))


def _packed(plugin: Plugin) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, _CACHED_FUNCTION):  # It would be sent as its name alone.
                return _cached, (value.__wrapped__, value.cache_parameters())
            if isinstance(value, CodeType):  # It would lose its file's name, which errors give.
                return marshal.loads, (marshal.dumps(value, REPEATABLE_FORMAT),)
            return super().reducer_override(value)

    with ExitStack() as stack:
        for name in plugin.digest().modules - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module := sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            Pickler(packed := io.BytesIO()).dump(plugin)
        except Exception as error:
            raise PluginError(
                f"the {plugin.noun} {plugin.name!r} cannot be sent to workers: {error}. Keep what "
                "cannot be pickled out of it, or run without workers."
            ) from error
    return packed.getvalue()


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return lru_cache(**options)(function)


class _Turns:
    """A worker's threads share its registries, so tasks with other plugins wait for their turn."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._packed: tuple[bytes, ...] = ()
        self._tasks = 0
        self._loaded = ExitStack()

    @contextmanager
    def take(self, packed: tuple[bytes, ...]) -> Iterator[None]:
        with self._changed:
            self._changed.wait_for(lambda: not self._tasks or self._packed == packed)
            if not self._tasks:
                self._loaded.enter_context(only_plugins(map(_unpacked, packed)))
            self._packed, self._tasks = packed, self._tasks + 1
        try:
            yield
        finally:
            with self._changed:
                self._tasks -= 1
                if not self._tasks:
                    self._loaded.close()
                    self._changed.notify_all()


def _unpacked(packed: bytes) -> Plugin:
    try:
        plugin: Plugin = pickle.loads(packed)
    except Exception as error:
        raise PluginError(
            f"a worker cannot load a plugin: {described(error)} Give the workers the same Python "
            "and the libraries that it imports."
        ) from error
    return plugin


with_sent_plugins = _Turns().take
