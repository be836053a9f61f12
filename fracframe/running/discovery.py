"""The entry points of the installed plugins, each once and in a fixed order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from fracframe.running.hookspecs import PROJECT

if TYPE_CHECKING:
    from importlib.metadata import Distribution, EntryPoint


class Plugin(NamedTuple):
    point: EntryPoint
    origin: str  # its distribution's name

    @property
    def module(self) -> str:
        return self.point.value.partition(":")[0].strip()


def installed_plugins() -> tuple[list[Plugin], list[str]]:
    """The plugins, the bundled ones first, and the distributions whose lists cannot be read."""
    points, unreadable = _entry_points()
    # Once for each, since reading a distribution's name parses its metadata.
    names = {dist: _name(dist) for dist in {point.dist for point in points}}
    copies = Counter(names.values())
    plugins = [Plugin(point, names[point.dist] or point.value) for point in points]
    plugins = [one for one in plugins if copies[one.origin] < 2 or _is_current(one)]
    plugins.sort(key=lambda one: (one.origin != PROJECT, one.origin, one.point.name))
    distinct: dict[str, Plugin] = {}
    for plugin in plugins:
        distinct.setdefault(plugin.point.value, plugin)
    return list(distinct.values()), unreadable


def _entry_points() -> tuple[list[EntryPoint], list[str]]:
    from importlib import metadata

    with suppress(TypeError, ValueError):
        return list(metadata.entry_points(group=PROJECT)), []
    points: list[EntryPoint] = []  # one distribution's list is malformed, so each is read alone
    unreadable = []
    for name in dict.fromkeys(filter(None, map(_name, metadata.distributions()))):
        try:
            points += _points_of(name)
        except (TypeError, ValueError):
            unreadable.append(name)
    return points, unreadable


def _points_of(name: str) -> Iterable[EntryPoint]:
    from importlib import metadata

    try:
        return metadata.distribution(name).entry_points.select(group=PROJECT)
    except metadata.PackageNotFoundError:
        return ()


def _name(distribution: Distribution | None) -> str | None:
    try:
        return distribution.name if distribution else None
    except (TypeError, KeyError, ValueError, OSError):  # its metadata is missing or damaged
        return None


def _is_current(plugin: Plugin) -> bool:
    """An interrupted pip leaves an old version's folder, with ~ for its first letter.

    That folder lists entry points under the same name, but only the true one is found by it.
    """
    return plugin.point.value in [point.value for point in _points_of(plugin.origin)]
