"""Ulam-Hyers stability: how far a function that nearly solves the equation is from the solution."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracframe.analysis.contraction import Visited, comparison_run, in_one_stage, instant_weights
from fracframe.analysis.progress import counted
from fracframe.calculus.kernels import PowerKernel
from fracframe.formulas.nodes import ZERO, Name, total
from fracframe.formulas.printing import as_text
from fracframe.modeling.model import Model, structure_of
from fracframe.running.job import Job
from fracframe.running.runner import prepare
from fracframe.running.solution import trajectory_of
from fracframe.running.spec import ModelLike, OperatorLike, RunSpec
from fracframe.support.errors import SolverError
from fracframe.support.validation import Floats

_MOST_PROBES = 24  # in a larger model, states share a disturbance
_RTOL = 1e-9
_LARGE_MODEL, _FEW_PROBES, _LOOSE_RTOL = 200, 4, 1e-7  # above so many states, runs are dear
_RESPONSE = 1e-4  # of the solution's size: small enough to be linear, and far above the error
_LARGEST_LOG = math.log(np.finfo(float).max)


@dataclass(frozen=True)
class UlamHyers:
    """If z misses the equation by at most e, then |z - y| <= C e over the run, in every state.

    Attributes:
        constant: The papers' C; None where its condition fails.
        gronwall: Gronwall's C; None where its condition fails.
        observed: The C that small constant disturbances attain.
        lipschitz: The constant of f that the two bounds rest on.
        message: All of them, in words.
    """

    constant: float | None
    gronwall: float | None
    observed: float
    lipschitz: float
    message: str


def ulam_hyers(
    model: ModelLike, operator: OperatorLike = "classical", **keywords: object
) -> UlamHyers:
    """Two bounds on what a disturbance of the equations does, and what one really does.

    Args:
        model: A model, the name of an installed one, or a file.
        operator: An operator or its name.
        **keywords: Those of `run`, such as `order`, `parameters` and `t_end`.

    Returns:
        The three constants.
    """
    spec = RunSpec.of(operator, **keywords)
    return ulam_hyers_of(Visited(prepare(model, spec)), spec)


def ulam_hyers_of(visited: Visited, spec: RunSpec) -> UlamHyers:
    assert visited.job.bound is not None
    model, caveat = _without_resets(visited.job.bound.model)
    if model is not visited.job.bound.model or spec.t_eval is not None:
        whole = replace(spec, t_eval=None, t_end=visited.job.setup.t_end)
        visited = Visited(prepare(model, whole))
    job = in_one_stage(visited.job)
    steepness, (direct, held_back) = visited.lipschitz, instant_weights(job)
    reach, log = _closed_forms(job, steepness) or _by_runs(job, steepness, direct, held_back)
    factor = steepness * reach if np.isfinite(direct).all() else math.inf
    constant = reach / (1 - factor) if factor < 1 else None
    gronwall = None if log is None else math.exp(log) if log < _LARGEST_LOG else math.inf
    observed = _observed(visited, spec, reach)
    papers = (
        f"is {constant:.6g}" if constant else f"does not exist: L W = {factor:.4g} is not below 1"
    )
    if log is None:
        bound = "does not exist either: the operator's instantaneous weight times L is 1 or more"
    elif log < _LARGEST_LOG:
        bound = f"is {gronwall:.6g}"
    else:
        bound = (
            f"is about 10^{round(log / math.log(10)):g}" if math.isfinite(log) else "is enormous"
        )
    message = (
        f"Missing the equations by e moves the solution by at most C e, up to t = "
        f"{job.setup.t_end:g}. With L = {steepness:.6g} on samples, the papers' C = W/(1 - L W) "
        f"{papers}. Gronwall's {bound}. Small constant disturbances attain {observed:.4g}."
    )
    return UlamHyers(constant, gronwall, observed, steepness, message + caveat)


def _without_resets(model: Model) -> tuple[Model, str]:
    """The model without its transfers on a condition, and what to say of its transfers."""
    structure = structure_of(model)
    caveat = " The two bounds leave out the transfers at set times." * bool(structure.transfers)
    if not structure.resets:
        return model, caveat
    timed = [item for item in structure.data["transfers"] if "time" in item]
    return model.replace(transfers=timed), (
        f"{caveat} All three leave out the transfers on a condition: a disturbance shifts the "
        "moment of such a jump, so no C holds across it."
    )


def _closed_forms(job: Job, steepness: float) -> tuple[float, float | None] | None:
    """W, and the log of Gronwall's constant, for a power kernel with a constant weight."""
    (_, _, form, timing), *others = job.setup.groups
    if others or not (timing.plain_weight and isinstance(form.kernel, PowerKernel)):
        return None
    weight, order = float(timing.native.weight(timing.span)), form.kernel.order
    direct, memory = weight * form.instantaneous, weight * form.scale * timing.total**order
    instant = direct * (2 if form.start == "continuous" else 1)
    reach, slack = instant + memory / math.gamma(order + 1), 1 - direct * steepness
    if slack <= 0:
        return reach, None
    # ((slack + instant L) E(z)/slack - 1)/L, in a form that loses no digits as L nears 0
    rest = math.log((slack + instant * steepness) * memory / slack**2)
    rest += _log_mittag_leffler_slope(memory * steepness / slack, order)
    return reach, float(np.logaddexp(rest, math.log(instant / slack) if instant else -math.inf))


def _log_mittag_leffler_slope(z: float, order: float) -> float:
    """log((E(z) - 1)/z), for z >= 0. The series has only positive terms."""
    if not z:
        return -math.lgamma(order + 1)
    exponent = math.log(z) / order
    if exponent > math.log(50):  # all but exp(z^(1/order))/order is below rounding
        return math.exp(exponent) - math.log(order * z) if exponent < _LARGEST_LOG else math.inf
    from scipy.special import gammaln, logsumexp

    powers = np.arange(1, min(200 / order, 1e7))
    return float(logsumexp((powers - 1) * math.log(z) - gammaln(order * powers + 1)))


def _by_runs(
    job: Job, steepness: float, direct: Floats, held_back: Floats
) -> tuple[float, float | None]:
    """The same for any operator: Gronwall's bound solves D u = L max(u) + 1."""

    def largest(rate: str, start: Floats) -> float:
        return float(
            trajectory_of(comparison_run(job, rate, start, 1e-12)).dense.sampled()[1].max()
        )

    if not np.isfinite(direct).all():
        return job.setup.t_end - job.setup.t_start, None  # W is infinite; this is only a scale
    reach = largest("1", 2 * held_back)
    if (slack := 1 - steepness * direct.max()) <= 0:
        return reach, None
    leaders = [f"y{group.first}" for group in job.setup.groups]
    rate = f"{steepness!r}*max({', '.join(leaders)}, {leaders[0]}) + 1"
    try:
        return reach, math.log(largest(rate, 2 * held_back / slack))
    except SolverError:
        return reach, math.inf


def _observed(visited: Visited, spec: RunSpec, reach: float) -> float:
    """Each equation is disturbed in turn. To first order, the worst signs add the responses."""
    job = visited.job
    assert job.bound is not None
    setup, structure = job.setup, job.bound.structure
    large = len(setup.states) > _LARGE_MODEL
    count = _FEW_PROBES if large else min(len(setup.states), _MOST_PROBES)
    rtol = _LOOSE_RTOL if large else _RTOL
    names = [f"disturbance_{index}" for index in range(count)]
    while not set(names).isdisjoint(structure.names):
        names = [f"{name}_" for name in names]
    equations = {
        state: as_text(total(structure.equations.get(state, ZERO), Name(names[index % count])))
        for index, state in enumerate(setup.states)
    }
    model = job.bound.model.replace(parameters=dict.fromkeys(names, 0), equations=equations)
    times, rows = trajectory_of(visited.solution).dense.sampled()
    size, changed = float(np.abs(rows).max()) or reach, job.bound.changed
    tight = replace(spec, operator=job.operator, t_end=setup.t_end, t_eval=None, method="radau")
    tight = replace(
        tight, events=None, stop=None, options={"rtol": rtol, "atol": 1e-6 * rtol * size}
    )

    def solved(disturbance: dict[str, float]) -> Floats:
        return prepare(model, replace(tight, parameters=changed | disturbance)).execute()(times)

    base, responses = solved({}), np.zeros(rows.T.shape)

    def moved(name: str, disturbance: float) -> Floats:
        return np.abs(solved({name: disturbance}) - base)

    for name in counted(names, "disturbances"):
        responses += _response(partial(moved, name), size, reach)
    return float(responses.max())


def _response(moved: Callable[[float], Floats], size: float, reach: float) -> Floats:
    """Per unit of a disturbance, which is scaled until it moves the solution only a little."""
    disturbance = 0.3 * _RESPONSE * size / reach
    response = None
    for _ in range(8):
        change = moved(disturbance)
        excess = float(change.max()) / (_RESPONSE * size)
        if response is None or excess > 0.03:  # a smaller change may be the solver's error
            response = change / disturbance
        if 0.03 < excess < 3 or not excess:
            break
        disturbance /= excess if excess < 300 else excess**2  # past that it has saturated
    assert response is not None
    return response
