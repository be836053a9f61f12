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
    from fracframe.analysis.checks import check
    from fracframe.analysis.continuation import bifurcation
    from fracframe.analysis.equilibria import equilibria
    from fracframe.analysis.reproduction_number import (
        effective_r,
        next_generation,
        r0,
        r0_sensitivity,
    )
    from fracframe.analysis.stability import stability
    from fracframe.analysis.submodels import submodel
    from fracframe.analysis.theorems import contraction, lyapunov
    from fracframe.sampled import derivative, integral
    from fracframe.storage import load_solution
    from fracframe.studies.data import read_data
    from fracframe.studies.fitting import fit
    from fracframe.studies.ranking import rank_operators
    from fracframe.studies.sensitivity import prcc, sobol
    from fracframe.studies.sweeps import ensemble, sweep
    from fracframe.views.curves import plot
    from fracframe.views.latex import latex
    from fracframe.views.report import report

# These bring in heavier libraries, so each is imported when it is first used.
_LAZY = {
    "check": "analysis.checks",
    "bifurcation": "analysis.continuation",
    "equilibria": "analysis.equilibria",
    "effective_r": "analysis.reproduction_number",
    "next_generation": "analysis.reproduction_number",
    "r0": "analysis.reproduction_number",
    "r0_sensitivity": "analysis.reproduction_number",
    "stability": "analysis.stability",
    "submodel": "analysis.submodels",
    "contraction": "analysis.theorems",
    "lyapunov": "analysis.theorems",
    "derivative": "sampled",
    "integral": "sampled",
    "load_solution": "storage",
    "read_data": "studies.data",
    "fit": "studies.fitting",
    "rank_operators": "studies.ranking",
    "prcc": "studies.sensitivity",
    "sobol": "studies.sensitivity",
    "ensemble": "studies.sweeps",
    "sweep": "studies.sweeps",
    "plot": "views.curves",
    "latex": "views.latex",
    "report": "views.report",
}

__all__ = [
    "ExponentialSum",
    "FracframeError",
    "FracframeWarning",
    "InputError",
    "Kernel",
    "Method",
    "Model",
    "Operator",
    "PluginError",
    "PowerKernel",
    "Problem",
    "Solution",
    "SolverError",
    "VolterraForm",
    "__version__",
    "bifurcation",
    "check",
    "contraction",
    "derivative",
    "effective_r",
    "ensemble",
    "equilibria",
    "fit",
    "get_model",
    "get_operator",
    "hookimpl",
    "integral",
    "latex",
    "list_methods",
    "list_models",
    "list_operators",
    "load_solution",
    "lyapunov",
    "next_generation",
    "plot",
    "prcc",
    "r0",
    "r0_sensitivity",
    "rank_operators",
    "read_data",
    "register",
    "report",
    "run",
    "sobol",
    "solve",
    "stability",
    "submodel",
    "sweep",
]


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'fracframe' has no attribute {name!r}")
    value = globals()[name] = getattr(_import_module(f"fracframe.{_LAZY[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
