# The public names. `__init__.py` reads this list, and imports each when it is first used.

from . import testing as testing
from .analysis.bifurcation import bifurcation as bifurcation
from .analysis.checks import check as check
from .analysis.contraction import contraction as contraction
from .analysis.equilibria import equilibria as equilibria
from .analysis.lyapunov import lyapunov as lyapunov
from .analysis.reproduction_number import (
    effective_r as effective_r,
    next_generation as next_generation,
    r0 as r0,
    r0_sensitivity as r0_sensitivity,
)
from .analysis.stability import stability as stability
from .analysis.submodels import submodel as submodel
from .analysis.ulam_hyers import ulam_hyers as ulam_hyers
from .calculus.form import VolterraForm as VolterraForm
from .calculus.kernels import (
    ExponentialSum as ExponentialSum,
    Kernel as Kernel,
    PowerKernel as PowerKernel,
)
from .calculus.operator import Operator as Operator
from .control.comparison import compare_controls as compare_controls
from .control.optimal import optimal_control as optimal_control
from .data.observations import read_data as read_data
from .explorer.launching import explore as explore
from .fitting.estimation import fit as fit
from .fitting.ranking import rank_operators as rank_operators
from .methods.base import Method as Method
from .methods.problem import Problem as Problem
from .modeling.model import Model as Model
from .running.hookspecs import hookimpl as hookimpl
from .running.registry import (
    get_model as get_model,
    get_operator as get_operator,
    list_methods as list_methods,
    list_models as list_models,
    list_operators as list_operators,
    register as register,
)
from .running.runner import run as run, solve as solve
from .running.sampled import derivative as derivative, integral as integral
from .running.solution import Solution as Solution, load_solution as load_solution
from .studies.sensitivity import prcc as prcc, sobol as sobol
from .studies.sweeps import ensemble as ensemble, sweep as sweep
from .support.errors import (
    FracframeError as FracframeError,
    FracframeWarning as FracframeWarning,
    InputError as InputError,
    PluginError as PluginError,
    SolverError as SolverError,
)
from .version import __version__ as __version__
from .views.curves import plot as plot
from .views.latex import latex as latex
from .views.report import report as report
