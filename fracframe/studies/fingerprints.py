"""A digest of a study's input that changes with whatever the input holds or its code reads."""

from __future__ import annotations

import copyreg
import dis
import hashlib
import importlib
import io
import json
import sys
import threading
import weakref
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import PurePath
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from fracframe.calculus.operator import Operator
from fracframe.methods.base import Method
from fracframe.modeling.model import Model, structure_of
from fracframe.running.hookspecs import PROJECT
from fracframe.running.registry import distribution_of
from fracframe.running.solution import Solution
from fracframe.support.options import option_defaults

# Their code is known by its name, so that upgrading one of them orphans no store.
_LIBRARIES = sys.stdlib_module_names | {"fracframe", "numba", "numpy", "pandas", "scipy", "xarray"}
_SEES_ANY_NAME = ("eval", "exec", "globals", "__import__")
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_PICKLE_PROTOCOL = 4


class IncomparableError(Exception):
    """The message says what cannot be compared."""


def fingerprint(value: object) -> str:
    """It is the same for the same input, in another process too."""
    try:
        return _hashed(_Reader().read(value))
    except RecursionError:
        raise IncomparableError("objects that are nested too deeply") from None


def in_library(thing: object) -> bool:
    """Whether a module, a class or a function belongs to Python or to a well-known library."""
    if isinstance(thing, FunctionType):  # a decorator copies `__module__` from what it wraps
        name = thing.__globals__.get("__name__")
    else:
        name = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", "")
    return str(name).partition(".")[0] in _LIBRARIES


def is_packaged(thing: object) -> bool:
    """Whether a module, a class or a function lies where pip installs packages."""
    if isinstance(thing, FunctionType):
        file = thing.__globals__.get("__file__")
    else:
        home = sys.modules.get(thing.__module__) if isinstance(thing, type) else thing
        file = getattr(home, "__file__", None) if isinstance(home, ModuleType) else None
    return not _PACKAGE_FOLDERS.isdisjoint(PurePath(file or "").parts)


def globals_read(function: FunctionType) -> dict[str, object]:
    """What a function, or any code nested in it, reads from modules: `BEDS`, or `config.BEDS`."""
    found: dict[str, object] = {}
    for code in _nested(function.__code__):
        path: str | None = None
        for step in dis.get_instructions(code):
            name = str(step.argval)
            module = found.get(path or "")
            if step.opname == "EXTENDED_ARG":
                continue
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in function.__globals__:
                path, found[name] = name, function.__globals__[name]
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and _is_own_module(module):
                path = f"{path}.{name}"
                found[path] = getattr(module, name, None)
            else:
                if _is_own_module(module):  # used whole, so any of its names may be read
                    found[f"{path}.*"] = _contents(module)
                if step.opname == "IMPORT_NAME" and name.partition(".")[0] not in _LIBRARIES:
                    found[f"import {name}"] = _contents(_imported(name))
                if step.opname == "LOAD_GLOBAL" and name in _SEES_ANY_NAME:
                    raise IncomparableError(f"a call of {name} in {function.__name__}")
                path = None
    return {path: value for path, value in found.items() if not _is_own_module(value)}


def class_members(kind: type) -> dict[str, object]:
    """The methods and the constants that a class's own body defines."""
    return {
        name: member
        for name, member in vars(kind).items()
        if not name.startswith(("__", "_abc_"))
        # Those that `dataclass` writes have no file, and differ between versions of Python.
        or (isinstance(member, FunctionType) and _is_written_by_hand(member))
    }


def inner_function(member: object) -> object:
    """The function behind a property or a static or class method; anything else as it is."""
    if isinstance(member, property):
        return member.fget
    if isinstance(member, cached_property):
        return member.func
    return member.__func__ if isinstance(member, staticmethod | classmethod) else member


def _is_written_by_hand(function: FunctionType) -> bool:
    return not in_library(function) and "__create_fn__" not in function.__code__.co_qualname


def _is_own_module(value: object) -> bool:
    return isinstance(value, ModuleType) and not in_library(value)


def _contents(module: object) -> dict[str, object]:
    if in_library(module) or is_packaged(module):
        return {}
    return {name: value for name, value in vars(module).items() if not name.startswith("__")}


def _imported(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except (ImportError, ValueError):
        raise IncomparableError("an import inside a function") from None


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


class _Reader:
    def __init__(self) -> None:
        # By id, with the object itself, which keeps that id from being used again.
        self.known: dict[int, tuple[object, str]] = {}
        self.depth = 0

    def read(self, value: object) -> str:
        if value is None or type(value) in (bool, float, complex, str, bytes):
            return ascii(value)
        if type(value) is int:
            return hex(value)
        if id(value) not in self.known:
            self.known[id(value)] = value, f"what holds this at level {self.depth}"
            self.depth += 1
            parts = [self.read(part) for part in self.parts(value)]
            self.depth -= 1
            self.known[id(value)] = value, _hashed(json.dumps(parts))
        return self.known[id(value)][1]

    def parts(self, value: object) -> list[object]:
        kind = type(value)
        match value:
            case list() | tuple() if kind in (list, tuple):
                return [kind.__name__, *value]
            case set() | frozenset():
                return ["set", *sorted(map(self.read, value))]
            case dict() | MappingProxyType() if kind in (dict, MappingProxyType):
                return ["mapping", *value.items()]
            case np.ndarray() if kind is np.ndarray:
                boxed = value.dtype.hasobject
                content = value.tolist() if boxed else hashlib.sha256(value.tobytes()).digest()
                return ["array", str(value.dtype), value.shape, content]
            case Model():
                return ["model", structure_of(value).json]
            case Solution():
                return ["solution", value.t, value.y, value.states, value.model, value.settings]
            case Operator() | Method() if distribution_of(kind) == PROJECT:
                return [kind, _options_set(value)]
            case ModuleType():
                return ["module", value.__name__, _contents(value)]
            case type():
                return _class_parts(value)
            case FunctionType():
                return _function_parts(value)
            case CodeType():
                arguments = value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
                return ["code", value.co_code, value.co_consts, value.co_names, arguments]
            case MethodType():
                return ["method", value.__func__, value.__self__]
            case property() | cached_property() | staticmethod() | classmethod():
                return [kind, inner_function(value)]
            case weakref.ref():
                return ["reference", value()]
        return _object_parts(value)


def _options_set(instance: object) -> list[tuple[str, object]]:
    """Without those at their defaults, so that a class may gain an option."""
    kind: type = type(instance)
    options = ((name, getattr(instance, name), d) for name, d in option_defaults(kind).items())
    return sorted((name, value) for name, value, default in options if repr(value) != repr(default))


def _class_parts(kind: type) -> list[object]:
    if issubclass(kind, Operator | Method) and distribution_of(kind) == PROJECT:
        return ["plugin", kind.name]
    if in_library(kind) or (is_packaged(kind) and not issubclass(kind, Operator | Method)):
        return ["class", kind.__module__.partition(".")[0], kind.__qualname__]
    return ["class", kind.__name__, kind.__bases__, class_members(kind)]


def _function_parts(function: FunctionType) -> list[object]:
    enclosed: list[object] = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that has no value yet
            enclosed.append(cell.cell_contents)
    if in_library(function):
        home = str(function.__globals__["__name__"]).partition(".")[0]
        module = sys.modules.get(function.__module__)
        if in_library(module) and getattr(module, function.__name__, None) is function:
            enclosed = []  # what a library's decorator holds is the library's affair
        return ["function", home, function.__name__, enclosed]
    defaults = function.__defaults__, function.__kwdefaults__
    read = _settings_read(function) if is_packaged(function) else globals_read(function)
    return [function.__code__, defaults, enclosed, vars(function), read]


def _settings_read(function: FunctionType) -> dict[str, object]:
    """Of a package's globals, only plain values: the rest is its machinery and its caches."""
    names = {name for code in _nested(function.__code__) for name in code.co_names}
    found = {name: function.__globals__.get(name) for name in sorted(names)}
    return {k: v for k, v in found.items() if isinstance(v, int | float | str | np.ndarray)}


def _object_parts(value: object) -> list[object]:
    """Its whole state, as pickling would take it. Nothing is ever unpickled."""
    kind = type(value)
    # Every SciPy distribution holds NumPy's shared generator, which each process seeds anew.
    shared_generator = getattr(np.random.random, "__self__", None)
    if isinstance(value, _LOCKS) or _only_writes(value) or value is shared_generator:
        return ["nothing that a study could repeat"]
    if in_library(kind) and hasattr(value, "__wrapped__"):  # cached, vectorised or compiled
        return [kind, value.__wrapped__]
    if isinstance(value, np.ufunc):
        name, homes = getattr(value, "__name__", ""), (np, sys.modules.get("scipy.special"))
        if any(getattr(home, name, None) is value for home in homes):
            return ["ufunc", name]
    if hasattr(kind, "__get__") and kind.__module__ in ("builtins", "collections"):
        return ["slot", getattr(value, "__name__", None)]
    if in_library(kind) and (shown := _without_scratch(value)):
        return [kind, *shown]
    try:
        reducer = copyreg.dispatch_table.get(kind)
        reduced = reducer(value) if reducer else value.__reduce_ex__(_PICKLE_PROTOCOL)
    except Exception:  # an object may refuse in any way
        raise IncomparableError(f"an object of the type {kind.__name__}") from None
    if isinstance(reduced, str):
        return [kind, reduced]
    return [kind, *(list(part) if isinstance(part, Iterator) else part for part in reduced)]


def _without_scratch(value: Any) -> list[object]:
    """The state of those objects whose pickles also hold caches or unset memory."""
    if type(value).__module__.startswith("pandas") and hasattr(value, "to_numpy"):
        if hasattr(value, "columns"):
            return [value.index, value.columns, [column for _, column in value.items()]]
        if hasattr(value, "ndim"):
            labels = [getattr(value, name, None) for name in ("index", "name", "names")]
            return [*labels, str(value.dtype), value.to_numpy()]
    if hasattr(value, "get_knots") and hasattr(value, "ext"):  # SciPy's UnivariateSpline
        return [value.get_knots(), value.get_coeffs(), value.ext]
    return []


def _only_writes(value: object) -> bool:
    if value is sys.stdout or value is sys.stderr:
        return True
    return isinstance(value, io.IOBase) and (value.closed or not value.readable())
