"""The digests by which a store of format 1 knows its inputs.

They are frozen: whatever they took from the code of that time is written out here.
"""

from __future__ import annotations

import datetime
import hashlib
import inspect
import json
import numbers
from collections.abc import Collection, Iterable, Iterator
from functools import partial
from pathlib import PurePath
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType

import numpy as np

from fracframe.calculus.operator import Operator, OrderPerState
from fracframe.formulas.nodes import Call, Name, walk
from fracframe.methods.base import Method
from fracframe.modeling.model import Model, structure_of
from fracframe.running.registry import distribution_of
from fracframe.running.solution import Solution
from fracframe.running.spec import RUN_KEYWORDS
from fracframe.studies.batches import Plan
from fracframe.studies.designs import Design
from fracframe.studies.fingerprints import (
    IncomparableError,
    class_members,
    globals_read,
    in_library,
    inner_function,
    is_packaged,
)
from fracframe.support.options import option_defaults

_DEPTH = 12  # to which the things that a user's function refers to were compared
_STEPPED = ("step", "estimate_error")
_BLENDED = ("order", "start", "normalization")
_OPTIONS = {
    "atangana-baleanu": _BLENDED,
    "caputo": ("order",),
    "caputo-fabrizio": _BLENDED,
    "classical": (),
    "conformable": ("order",),
    "conformable-caputo": ("order", "conformable_order"),
    "fractal-fractional": ("order", "dimension"),
    "global": (*_BLENDED, "g", "kernel"),
    "psi-caputo": ("order", "psi"),
    "radau": ("rtol", "atol", "max_step", "max_steps"),
    "pece": (*_STEPPED, "corrections"),
    "euler": _STEPPED,
    "trapezoid": _STEPPED,
    "toufik-atangana": _STEPPED,
    "adams-bashforth": (*_STEPPED, "steps"),
    "adams-pece": _STEPPED,
    "atangana-seda": _STEPPED,
    "picard": (*_STEPPED, "iterations"),
    "euler-maruyama": ("step", "seed", "path"),
}
_WHOLE_IN_ITS_REPR = (
    *(numbers.Number, bytes, slice, type(...), np.ufunc, np.dtype, BuiltinFunctionType),
    *(PurePath, datetime.date, datetime.timedelta),
)


def inputs_of(plan: Plan, design: Design, given: Collection[str]) -> dict[str, object]:
    """`given` names the caller's keywords, which counted even where they were the defaults."""
    spec = plan.spec
    named = {*given, "method", *(() if spec.t_eval is None else ["t_eval"])}
    return {
        **{name: getattr(spec, name) for name in named.intersection(RUN_KEYWORDS)},
        **spec.options,
        "model": plan.model,
        "operator": list(plan.operators.values()),
        "values": list(design.values.items()),
        "size": [design.dimension, design.shape],
        "summaries": list(_summaries(plan)),
        "trajectories": plan.times,
    }


def _summaries(plan: Plan) -> Iterator[tuple[str, str, object]]:
    counters = 0
    for summary in plan.summaries:
        if summary.kind != "final_size":
            yield summary.label, summary.kind, summary.of
            continue
        name = f"accumulated_{len(plan.model.states) + counters}"
        while name in structure_of(plan.model).names:
            name += "_"
        counters += 1
        yield summary.label, "final", Name(name)


def digest(value: object) -> str:
    """An IncomparableError where the digest leaves out data that the results may depend on."""
    return hashlib.sha256(json.dumps(_described(value, _DEPTH, True)).encode()).hexdigest()


def _described(value: object, depth: int, is_users: bool) -> object:
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype == object:
            return _described(value.tolist(), depth, is_users)
        return [value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, Model):
        return structure_of(value).json
    if isinstance(value, Call):
        return [(one.op, len(one.args)) if isinstance(one, Call) else one for one in walk(value)]
    if is_users and (unseen := _left_out(value, depth)):
        raise IncomparableError(f"{unseen}, which the store's older format did not record")
    if isinstance(value, type | ModuleType) or depth == 0:
        return str(getattr(value, "name", None) or getattr(value, "__name__", ""))
    if (parts := _parts(value)) is None:
        return repr(value).partition(" at 0x")[0]
    is_users = is_users and not _is_library_code(value)
    return [_described(part, depth - 1, is_users) for part in parts]


def _parts(value: object) -> Iterable[object] | None:
    if isinstance(value, list | tuple | range):
        return value
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if hasattr(value, "items"):
        return sorted(value.items(), key=lambda item: repr(item[0]))
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_consts, value.co_names]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, FunctionType):
        outer = inspect.getclosurevars(value)
        used = {**outer.globals, **outer.nonlocals}
        return [value.__code__, value.__defaults__, value.__kwdefaults__, used]
    if isinstance(value, OrderPerState):
        fields = {"members": value.members, "states": value.states, "name": value.name}
        return ["OrderPerState", fields]
    if (
        isinstance(value, Operator | Method)
        and distribution_of(type(value))
        and value.name in _OPTIONS
    ):
        return [value.name, _options(value)]
    if hasattr(value, "__dict__"):
        return [type(value), {k: v for k, v in vars(value).items() if not k.startswith("_")}]
    return None


def _options(instance: Operator | Method) -> dict[str, object]:
    """Those of that time, and any later one that is not at its default."""
    kind: type = type(instance)
    return {
        name: getattr(instance, name)
        for name, default in option_defaults(kind).items()
        if name in _OPTIONS[instance.name] or repr(getattr(instance, name)) != repr(default)
    }


def _is_library_code(value: object) -> bool:
    """A library's function, as opposed to one that a library made around a user's data."""
    home = inspect.getmodule(value) if callable(value) else None
    known = in_library(home) or is_packaged(home)
    return known and getattr(home, getattr(value, "__name__", ""), None) is value


def _left_out(value: object, depth: int) -> str | None:
    """What the digest cannot show of this object itself, if anything."""
    if isinstance(value, Solution) or (
        isinstance(value, FunctionType) and str(value.__module__).startswith("fracframe.")
    ):
        return "one of fracframe's own functions or solutions"  # which have changed since
    if isinstance(value, ModuleType):
        return None if in_library(value) or is_packaged(value) else f"the module {value.__name__}"
    if isinstance(value, type):
        return _left_out_of_class(value)
    if _is_library_code(value) or isinstance(value, _WHOLE_IN_ITS_REPR):
        return None
    if depth == 0:
        return "objects that are nested deeply"
    if isinstance(value, FunctionType):
        seen = {} if in_library(value) else inspect.getclosurevars(value).globals
        unseen = [] if in_library(value) else _data_read(value, seen)
        return next(iter([*unseen, *(f"the attribute {name}" for name in vars(value))]), None)
    if isinstance(value, list | tuple | range | set | frozenset | CodeType | partial | MethodType):
        return None
    if hasattr(value, "items"):
        return None
    # An attribute that starts with an underscore was skipped, and one in a slot not found.
    names = [*getattr(value, "__dict__", ["_"])]
    names += [
        f"_{slot}" for base in type(value).__mro__ for slot in vars(base).get("__slots__", ())
    ]
    if any(name.startswith("_") for name in names):
        return f"the inner state of a {type(value).__name__}"
    return _left_out_of_class(type(value))


def _left_out_of_class(kind: type) -> str | None:
    """A class was known by its name. That is trusted for its code, but not for data."""
    if distribution_of(kind):
        return None
    for base in (base for base in kind.__mro__ if not (in_library(base) or is_packaged(base))):
        fields = {"name", "max_order", *option_defaults(kind)}
        for name, member in class_members(base).items():
            if isinstance(code := inner_function(member), FunctionType):
                if unseen := _data_read(code, ()):
                    return unseen[0]
            elif name not in fields and not hasattr(member, "__get__"):
                return f"{base.__name__}.{name}"
    return None


def _data_read(function: FunctionType, seen: Collection[str]) -> list[str]:
    return [
        f"the global {name}"
        for name, value in globals_read(function).items()
        if name not in seen
        and not (isinstance(value, ModuleType) or _is_library_code(value))
        and not isinstance(value, np.ufunc | BuiltinFunctionType)
    ]
