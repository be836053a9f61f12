"""Fractional epidemic models: any model under any operator, fast and to a stated accuracy.

The names in `__all__`, and `fracframe.testing`, are the public interface. The rest may change.
"""

import importlib
import pkgutil
import typing

# In a checkout, Python finds this folder first, and the compiled core in the installed one.
__path__ = pkgutil.extend_path(__path__, __name__)

# Each name is imported when it is first used, so that a program pays only for what it needs.
_MODULES = {
    "analysis.checks": ("check",),
    "analysis.continuation": ("bifurcation",),
    "analysis.equilibria": ("equilibria",),
    "analysis.reproduction_number": ("effective_r", "next_generation", "r0", "r0_sensitivity"),
    "analysis.stability": ("stability",),
    "analysis.submodels": ("submodel",),
    "analysis.theorems": ("contraction", "lyapunov"),
    "calculus.form": ("VolterraForm",),
    "calculus.kernels": ("ExponentialSum", "Kernel", "PowerKernel"),
    "calculus.operator": ("Operator",),
    "errors": ("FracframeError", "FracframeWarning", "InputError", "PluginError", "SolverError"),
    "hookspecs": ("hookimpl",),
    "methods.base": ("Method",),
    "methods.problem": ("Problem",),
    "modeling.model": ("Model",),
    "registry": (
        "get_model",
        "get_operator",
        "list_methods",
        "list_models",
        "list_operators",
        "register",
    ),
    "runner": ("run", "solve"),
    "sampled": ("derivative", "integral"),
    "solution": ("Solution",),
    "storage": ("load_solution",),
    "studies.data": ("read_data",),
    "studies.fitting": ("fit",),
    "studies.ranking": ("rank_operators",),
    "studies.sensitivity": ("prcc", "sobol"),
    "studies.sweeps": ("ensemble", "sweep"),
    "version": ("__version__",),
    "views.curves": ("plot",),
    "views.latex": ("latex",),
    "views.report": ("report",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

if typing.TYPE_CHECKING:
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
    from fracframe.calculus.form import VolterraForm
    from fracframe.calculus.kernels import ExponentialSum, Kernel, PowerKernel
    from fracframe.calculus.operator import Operator
    from fracframe.errors import (
        FracframeError,
        FracframeWarning,
        InputError,
        PluginError,
        SolverError,
    )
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
    from fracframe.sampled import derivative, integral
    from fracframe.solution import Solution
    from fracframe.storage import load_solution
    from fracframe.studies.data import read_data
    from fracframe.studies.fitting import fit
    from fracframe.studies.ranking import rank_operators
    from fracframe.studies.sensitivity import prcc, sobol
    from fracframe.studies.sweeps import ensemble, sweep
    from fracframe.version import __version__
    from fracframe.views.curves import plot
    from fracframe.views.latex import latex
    from fracframe.views.report import report
else:

    def __getattr__(name: str) -> object:
        if name == "testing":
            return importlib.import_module("fracframe.testing")
        if name not in _HOMES:
            raise AttributeError(f"module 'fracframe' has no attribute {name!r}")
        module = importlib.import_module(f"fracframe.{_HOMES[name]}")
        return globals().setdefault(name, getattr(module, name))

    def __dir__() -> list[str]:
        return list(__all__)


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
