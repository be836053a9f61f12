"""Fractional epidemic models: any model under any operator, fast and to a stated accuracy.

The names in `__all__`, and `fracframe.testing`, are the public interface. The rest may change.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from fracframe.calculus.form import VolterraForm
from fracframe.calculus.kernels import ExponentialSum, Kernel, PowerKernel
from fracframe.calculus.operator import Operator
from fracframe.errors import FracframeError, FracframeWarning, InputError, PluginError, SolverError
from fracframe.hookspecs import hookimpl
from fracframe.methods.base import Method
from fracframe.methods.problem import Problem
from fracframe.modeling.model import Model
from fracframe.registry import (
    get_model,
    get_operator,
    list_methods,
    list_models,
    list_operators,
    register,
)
from fracframe.runner import run, solve
from fracframe.solution import Solution
from fracframe.version import __version__

if _TYPE_CHECKING:
    from fracframe.storage import load_solution

# These bring in heavier libraries, so each is imported when it is first used.
_LAZY = {
    "load_solution": "storage",
}

__all__ = [
    "run",
]


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'fracframe' has no attribute {name!r}")
    value = globals()[name] = getattr(_import_module(f"fracframe.{_LAZY[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
