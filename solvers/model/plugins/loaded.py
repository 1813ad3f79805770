"""The plugins that this process has, and their entries in the registries."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from solvers.base.errors import PluginError
from solvers.base.registry import Registry
from solvers.model.plugins.base import Plugin
from solvers.model.plugins.family import FamilyPlugin
from solvers.model.plugins.metric import MetricPlugin

Digests = dict[str, dict[str, str]]  # By group, and then by name.

_plugins: list[Plugin] = []
_entries: list[tuple[Registry[Any], str]] = []


def loaded_plugins() -> list[Plugin]:
    return list(_plugins)


def add_plugin(plugin: Plugin) -> None:
    """Add a plugin, in place of any earlier one of its name."""
    others = _group(type(plugin))
    if plugin.name not in others and any(plugin.name in known for known in plugin.registries):
        raise PluginError(
            f"{plugin.name!r} is a built-in {plugin.noun}, which cannot be replaced. Give yours "
            f"another name, such as 'my_{plugin.name}'."
        )
    if isinstance(plugin, MetricPlugin) and plugin.name in plugin.needs(others):
        raise PluginError(f"the metric {plugin.name!r} would need itself. Give it another name.")
    earlier = others.get(plugin.name)
    _register([plugin if p is earlier else p for p in _plugins] if earlier else [*_plugins, plugin])


@contextmanager
def only_plugins(plugins: Iterable[Plugin]) -> Iterator[None]:
    """Have just these plugins for a while, and then those from before."""
    before = loaded_plugins()
    _register(list(plugins))
    try:
        yield
    finally:
        _register(before)


def plugins_behind(families: Iterable[str], metrics: Iterable[str]) -> list[Plugin]:
    """Return the plugins among these families and metrics, and those that the metrics need."""
    own, names = _group(MetricPlugin), set(metrics)
    names = names.union(*(own[name].needs(own) for name in names & own.keys()))
    wanted = {FamilyPlugin.group: set(families), MetricPlugin.group: names}
    return [each for each in _plugins if each.name in wanted[each.group]]


def digests_of(plugins: Iterable[Plugin]) -> Digests:
    digests: Digests = {}
    for each in sorted(plugins, key=lambda each: (each.group, each.name)):
        digests.setdefault(each.group, {})[each.name] = each.digest().text
    return digests


def _group(kind: type[Plugin]) -> dict[str, Any]:
    return {each.name: each for each in _plugins if isinstance(each, kind)}


def _register(plugins: list[Plugin]) -> None:
    """Make all entries anew, since the queues that have a metric follow from those it needs."""
    if plugins == _plugins:
        return
    while _entries:
        registry, name = _entries.pop()
        registry.remove(name)
    _plugins[:] = plugins
    for plugin in plugins:
        for registry, entry in list(plugin.entries(_group(type(plugin)))):
            registry.add(entry)
            _entries.append((registry, plugin.name))
