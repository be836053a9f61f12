"""Find models, operators and methods by name, among plugins that may be broken or clash."""

from __future__ import annotations

import inspect
import os
import threading
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import pluggy

from fracframe.calculus.operator import Operator, make_operator, operator_class, operator_options
from fracframe.methods.base import Method
from fracframe.modeling.model import Model
from fracframe.running import hookspecs
from fracframe.support.errors import InputError, PluginError, shorten, unknown
from fracframe.support.files import PathLike

KINDS = ("model", "operator", "method")
_BY_HAND = "fracframe.register"
Item = TypeVar("Item", bound=Model | type[Operator] | type[Method])


class Offer(NamedTuple):
    """A model, operator class or method class, and the distribution that it comes from."""

    item: Any
    origin: str


class BrokenPlugin(NamedTuple):
    name: str
    origin: str
    error: str

    def __str__(self) -> str:
        return f"The plugin {self.name!r} of {self.origin} is broken: {self.error}"


@dataclass
class Registry:
    """Every offer by kind and name. A name with two offers is a clash, and serves neither."""

    offers: dict[str, dict[str, list[Offer]]] = field(
        default_factory=lambda: {kind: {} for kind in KINDS}
    )
    broken: list[BrokenPlugin] = field(default_factory=list)

    def load_installed(self) -> None:
        origins: dict[Any, str] = {}
        for point in self._entry_points():
            if point.dist not in origins:  # reading a distribution's name parses its metadata
                origins[point.dist] = point.dist.name if point.dist else point.value
            origin = origins[point.dist]
            try:
                items = _offered_by(point.load())
            except (Exception, SystemExit) as error:  # a plugin may fail in any way at all
                reason = f"{type(error).__name__}: {error}"
                self.broken.append(BrokenPlugin(point.name, origin, reason))
                continue
            for kind, item in items:
                self.offers[kind].setdefault(item.name, []).append(Offer(item, origin))

    def _entry_points(self) -> Iterable[Any]:
        from importlib import metadata

        with suppress(TypeError, ValueError):
            return metadata.entry_points(group=hookspecs.PROJECT)
        points: list[Any] = []  # one distribution's list is malformed, so each is read alone
        for name in dict.fromkeys(one.name for one in metadata.distributions()):
            try:
                points += metadata.distribution(name).entry_points.select(group=hookspecs.PROJECT)
            except (TypeError, ValueError):
                self.broken.append(BrokenPlugin(name, name, "its entry points cannot be read"))
        return points

    def names(self, kind: str) -> list[str]:
        return sorted(self.offers[kind])

    def find(self, kind: str, name: object) -> Any:
        offers = self.offers[kind].get(name, []) if isinstance(name, str) else []
        if len(offers) == 1:
            return offers[0].item
        if offers:
            raise PluginError(self.clash(kind, str(name)))
        for plugin in self.broken:
            if plugin.name.replace("_", "-") == str(name).replace("_", "-"):
                raise PluginError(f"{plugin}. Repair or uninstall {plugin.origin}.")
        notes = "".join(f"\nIt may be in a plugin that did not load. {one}" for one in self.broken)
        raise InputError(unknown(kind, name, self.names(kind)) + notes)

    def clash(self, kind: str, name: str) -> str:
        origins = " and ".join(offer.origin for offer in self.offers[kind][name])
        return f"The {kind} {name!r} is claimed by {origins}. Uninstall one, or rename its {kind}."


_lock = threading.RLock()
_loading: Registry | None = None
_loaded: Registry | None = None


def registry() -> Registry:
    """The registry, filled on first use. A plugin that asks while it loads sees those before it."""
    global _loading, _loaded
    if _loaded is not None:
        return _loaded
    with _lock:
        if _loading is None:
            _loading = Registry()
            try:
                _loading.load_installed()
            except BaseException:
                _loading = None
                raise
            _loaded = _loading
        return _loading


def _offered_by(plugin: object) -> list[tuple[str, Any]]:
    # A manager for each plugin, since one failing hook would end a call to all of them.
    manager = pluggy.PluginManager(hookspecs.PROJECT)
    manager.add_hookspecs(hookspecs)
    manager.register(plugin)
    manager.check_pending()
    if not manager.get_hookcallers(plugin):
        raise PluginError("it has no hook marked with @fracframe.hookimpl")
    items = []
    for kind in KINDS:
        for result in getattr(manager.hook, f"fracframe_{kind}s")():
            if isinstance(result, str) or not isinstance(result, Iterable):
                raise PluginError(f"fracframe_{kind}s returned {shorten(result)}, not a list")
            for item in result:
                if _kind_of(item) != kind:
                    raise PluginError(f"fracframe_{kind}s returned {shorten(item)}, no {kind}")
                items.append((kind, item))
    if not items:
        raise PluginError("its hooks returned nothing")
    return items


def _kind_of(item: object) -> str:
    if isinstance(item, Model):
        return "model"
    if not (isinstance(item, type) and issubclass(item, Operator | Method)):
        raise InputError(f"{shorten(item)} is not a Model, or a subclass of Operator or Method.")
    if not isinstance(getattr(item, "name", None), str):
        raise InputError(f'{item.__name__} needs a name, such as name = "my-name".')
    hints = inspect.get_annotations(item)
    options = {name for name in hints if name != "name" and "ClassVar" not in str(hints[name])}
    if options and "__dataclass_fields__" not in vars(item):
        raise InputError(f"{item.__name__} has options, so it needs @dataclass(frozen=True).")
    if inspect.isabstract(item):
        raise InputError(f"{item.__name__} must define {', '.join(item.__abstractmethods__)}.")
    return "operator" if issubclass(item, Operator) else "method"


def register(item: Item, *, replace: bool = False) -> Item:
    """Make a model, operator class or method class known by its name, in this process.

    Registering a name again updates it, as re-running a notebook cell should. Taking the name of
    an installed plugin needs `replace=True`. It also serves as a class decorator.
    """
    kind = _kind_of(item)
    offers = registry().offers[kind]
    installed = [offer.origin for offer in offers.get(item.name, []) if offer.origin != _BY_HAND]
    if installed and not replace:
        raise InputError(
            f"The {kind} {item.name!r} is already provided by {' and '.join(installed)}. "
            "Choose another name, or pass replace=True."
        )
    offers[item.name] = [Offer(item, _BY_HAND)]
    return item


def get_model(model: Model | PathLike) -> Model:
    """The model with a registered name, or in the file at a path."""
    if isinstance(model, Model):
        return model
    if isinstance(model, os.PathLike) or (isinstance(model, str) and _is_path(model)):
        from fracframe.modeling.reader import read_model

        return read_model(model)
    found: Model = registry().find("model", model)
    return found


def _is_path(text: str) -> bool:
    if text.lower().endswith(".toml"):
        return True
    return text not in registry().offers["model"] and (os.sep in text or os.path.isfile(text))


def find_operator(operator: Operator | type[Operator] | str) -> type[Operator]:
    """The class of an operator given by name, class or instance."""
    if isinstance(operator, Operator):
        return operator_class(operator)
    if isinstance(operator, type) and issubclass(operator, Operator):
        return operator
    found: type[Operator] = registry().find("operator", operator)
    return found


def get_operator(operator: Operator | type[Operator] | str, /, **options: Any) -> Operator:
    """The operator with a registered name and these options. An operator may stand for its name."""
    if isinstance(operator, Operator):
        if not options:
            return operator
        options = {**operator_options(operator), **options}
    return make_operator(find_operator(operator), options)


def find_method(method: Method | type[Method] | str) -> type[Method]:
    """The class of a method given by name, class or instance."""
    if isinstance(method, Method):
        return type(method)
    if isinstance(method, type) and issubclass(method, Method):
        return method
    found: type[Method] = registry().find("method", method)
    return found


def list_models() -> list[str]:
    """The names of the registered models."""
    return registry().names("model")


def list_operators() -> list[str]:
    """The names of the registered operators."""
    return registry().names("operator")


def list_methods() -> list[str]:
    """The names of the registered methods."""
    return registry().names("method")
