"""Find models, operators and methods by name, among plugins that may be broken or clash."""

from __future__ import annotations

import inspect
import os
import sys
import threading
import traceback
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import pluggy

from fracframe.calculus.operator import Operator, make_operator, operator_class, operator_options
from fracframe.methods.base import Method
from fracframe.modeling import sbml_format
from fracframe.modeling.model import Model
from fracframe.running import hookspecs
from fracframe.running.discovery import Plugin, installed_plugins
from fracframe.support.errors import InputError, PluginError, listing, shorten, unknown
from fracframe.support.files import PathLike

if TYPE_CHECKING:
    from importlib.resources.abc import Traversable

KINDS = ("model", "operator", "method")
MODEL_ENDINGS = (".toml", *sbml_format.ENDINGS)
_BY_HAND = "fracframe.register"
_NOT_LOADED = "\nIt may be in a plugin that did not load. "
Item = TypeVar("Item", bound=Model | type[Operator] | type[Method])


class Offer(NamedTuple):
    """A model, operator class or method class, and the distribution that it comes from."""

    item: Any
    origin: str


class BrokenPlugin(NamedTuple):
    name: str
    origin: str
    error: str
    lacks_a_name: bool = False  # it asked for one that another plugin may yet offer

    def __str__(self) -> str:
        return f"The plugin {self.name!r} of {self.origin} is broken: {self.error}"


@dataclass
class Registry:
    """Every offer by kind and name. A name with two offers is a clash, and serves neither."""

    offers: dict[str, dict[str, list[Offer]]] = field(
        default_factory=lambda: {kind: {} for kind in KINDS}
    )
    broken: list[BrokenPlugin] = field(default_factory=list)
    misses: int = 0  # how often a name was not found

    def names(self, kind: str) -> list[str]:
        return sorted(self.offers[kind])

    def find(self, kind: str, name: object) -> Any:
        offers = self.offers[kind].get(name, []) if isinstance(name, str) else []
        if len(offers) == 1:
            return offers[0].item
        if offers:
            raise PluginError(self.clash(kind, str(name)))
        self.misses += 1
        for plugin in self.broken:
            if plugin.name.replace("_", "-") == str(name).replace("_", "-"):
                raise PluginError(f"{plugin}. Repair or uninstall {plugin.origin}.")
        notes = "".join(f"{_NOT_LOADED}{one}" for one in self.broken)
        raise InputError(self._unknown(kind, name) + notes)

    def _unknown(self, kind: str, name: object) -> str:
        """With our name for what papers call so, which may be of another kind."""
        for other in sorted(KINDS[1:], key=lambda one: one != kind) if kind != "model" else ():
            for ours, offers in sorted(self.offers[other].items()):
                if _folded(name) in map(_folded, (ours, *offers[0].item.aliases)):
                    meant = repr(ours) if other == kind else f"{other}={ours!r}"
                    return (
                        f"Unknown {kind} {shorten(name)}. Did you mean {meant}? Choose from: "
                        f"{listing(self.names(kind))}."
                    )
        return unknown(kind, name, self.names(kind))

    def clash(self, kind: str, name: str) -> str:
        origins = " and ".join(offer.origin for offer in self.offers[kind][name])
        return f"The {kind} {name!r} is claimed by {origins}. Uninstall one, or rename its {kind}."


def _folded(name: object) -> str:
    letters = unicodedata.normalize("NFKD", str(name)[:100].casefold())
    return "".join(filter(str.isalnum, letters))


class _Loader:
    """Fills a registry, with the same result in whatever order plugins are found or imported."""

    def __init__(self) -> None:
        self.registry = Registry()
        self.waiting, unreadable = installed_plugins()
        self.registry.broken += [
            BrokenPlugin(name, name, "its entry points cannot be read") for name in unreadable
        ]
        self.failed: dict[Plugin, BrokenPlugin] = {}
        self.unfinished: set[str] | None = None  # the imports under way at the last attempt
        self.busy = False

    def advance(self) -> None:
        """Load what can be loaded. What an import under way may have held up is tried again."""
        importing = _imports_under_way()
        if self.busy or (self.unfinished is not None and self.unfinished <= importing):
            return
        self.busy = True
        try:
            ready = list(self.waiting)
            while ready:  # one that asks for another's model fails until that is loaded
                failed = [plugin for plugin in ready if not self._load(plugin)]
                if len(failed) == len(ready):
                    break
                ready = [one for one in failed if self.failed[one].lacks_a_name]
        finally:
            self.busy = False
        self.unfinished = importing
        held_up = (one for one in self.waiting if one in self.failed or one.module in importing)
        self.waiting = list(held_up) if importing else []

    def _load(self, plugin: Plugin) -> bool:
        found = self.registry
        if plugin in self.failed:
            found.broken.remove(self.failed.pop(plugin))
        misses = found.misses
        try:
            items = _offered_by(plugin.point.load())
        except (Exception, SystemExit) as error:  # a plugin may fail in any way at all
            reason = f"{type(error).__name__}: {error}".partition(_NOT_LOADED)[0]
            broken = BrokenPlugin(plugin.point.name, plugin.origin, reason, found.misses > misses)
            found.broken.append(self.failed.setdefault(plugin, broken))
            return False
        for kind, item in items:
            offers = found.offers[kind].setdefault(item.name, [])
            # It may be here already, from an earlier attempt or registered by its own module.
            twins = (Offer(item, plugin.origin), Offer(item, _BY_HAND))
            offers[:] = [*(one for one in offers if one not in twins), twins[0]]
        return True


def _imports_under_way() -> set[str]:
    """The modules whose own code has led to this call."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    names = {one.f_globals.get("__name__") for one in frames if one.f_code.co_name == "<module>"}
    return {name for name in names if name in sys.modules and name != "__main__"}


_lock = threading.RLock()
_loader: _Loader | None = None


def registry() -> Registry:
    """The registry, filled on first use. A plugin may use it while it loads."""
    global _loader
    if _loader is None or _loader.waiting:
        with _lock:
            _loader = _loader or _Loader()
            _loader.advance()
    return _loader.registry


def distribution_of(kind: type) -> str | None:
    """The distribution that offers an operator's or a method's class, if one does."""
    name, offers = str(getattr(kind, "name", "")), registry().offers
    candidates = (*offers["operator"].get(name, ()), *offers["method"].get(name, ()))
    origins = (one.origin for one in candidates if one.item is kind and one.origin != _BY_HAND)
    return next(origins, None)


def _offered_by(plugin: object) -> list[tuple[str, Model | type[Operator] | type[Method]]]:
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
    """Make a model, an operator or a method known by its name, in this process.

    Registering a name again updates it, as re-running a notebook cell should.

    Args:
        item: A `Model`, or a subclass of `Operator` or `Method`.
        replace: Whether it may take the name of an installed plugin's.

    Returns:
        The item, so that this serves as a class decorator too.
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


def get_model(model: Model | PathLike | Traversable) -> Model:
    """Find a model by its name, or read it from a file.

    Args:
        model: A name from `list_models`, the path of a TOML or SBML file, or a package's resource.
            A `Model` is returned as it is.

    Returns:
        The model.
    """
    if isinstance(model, Model):
        return model
    if _is_path(model) if isinstance(model, str) else _is_file(model):
        if is_sbml(model):
            from fracframe.modeling.sbml_reading import read_sbml

            return read_sbml(model)
        from fracframe.modeling.reader import read_model

        return read_model(model)
    found: Model = registry().find("model", model)
    return found


def is_sbml(given: object) -> bool:
    named = isinstance(given, str) or _is_file(given)
    return named and str(getattr(given, "name", given)).lower().endswith(sbml_format.ENDINGS)


def _is_file(given: object) -> bool:
    return isinstance(given, os.PathLike) or hasattr(given, "read_bytes")


def _is_path(text: str) -> bool:
    if text.lower().endswith(MODEL_ENDINGS):
        return True
    in_folder = os.sep in text or "/" in text  # Windows takes either
    return text not in registry().offers["model"] and (in_folder or os.path.isfile(text))


def find_operator(operator: Operator | type[Operator] | str) -> type[Operator]:
    """The class of an operator given by name, class or instance."""
    if isinstance(operator, Operator):
        return operator_class(operator)
    if isinstance(operator, type) and issubclass(operator, Operator):
        return operator
    found: type[Operator] = registry().find("operator", operator)
    return found


def get_operator(operator: Operator | type[Operator] | str, /, **options: object) -> Operator:
    """Make an operator with its options, which can then stand wherever a name does.

    Args:
        operator: A name from `list_operators`, a subclass of `Operator`, or an operator whose
            options are to be changed.
        **options: Its options, such as `order`.

    Returns:
        The operator.
    """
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
