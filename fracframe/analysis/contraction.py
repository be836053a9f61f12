"""How far Banach's argument for existence and uniqueness carries."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fracframe.analysis.slopes import Slopes
from fracframe.analysis.waiting import apart, history_of
from fracframe.calculus.operator import Operator, OrderPerState, by_state
from fracframe.formulas.nodes import TIME
from fracframe.modeling.model import Bound, Model
from fracframe.running.job import Job
from fracframe.running.runner import prepare
from fracframe.running.solution import Solution, trajectory_of
from fracframe.running.spec import ModelLike, OperatorLike, RunSpec
from fracframe.support.errors import InputError
from fracframe.support.search import changes
from fracframe.support.validation import Floats

_JACOBIAN_ENTRIES = 5_000_000


@dataclass(frozen=True)
class Contraction:
    """How far the integral equation is a contraction.

    Attributes:
        lipschitz: f's constant in the maximum norm, sampled over the box that a run visits.
        horizon: The time up to which the integral operator contracts; None if it never does.
        message: Both, in words.
    """

    lipschitz: float
    horizon: float | None
    message: str


def contraction(
    model: ModelLike, operator: OperatorLike = "classical", **keywords: object
) -> Contraction:
    """How far Banach's argument for existence and uniqueness carries.

    Args:
        model: A model, the name of an installed one, or a file.
        operator: An operator or its name.
        **keywords: Those of `run`, such as `order`, `parameters` and `t_end`.

    Returns:
        The Lipschitz constant, and the time up to which the argument holds.
    """
    return contraction_of(Visited(prepare(model, RunSpec.of(operator, **keywords))))


def contraction_of(visited: Visited) -> Contraction:
    job = in_one_stage(visited.job)
    constant, end = visited.lipschitz, job.setup.t_end
    horizon = _horizon(job, constant)
    if horizon is None:
        reach = "holds on no interval: the operator's instantaneous weight times L is 1 or more"
    elif horizon < end:
        reach = f"holds only up to t = {horizon:.4g}, of a run to {end:g}"
    else:
        reach = f"holds over the whole run, to t = {horizon:g}"
    return Contraction(
        constant, horizon, f"L = {constant:.6g} on samples. The contraction argument {reach}."
    )


def in_one_stage(job: Job) -> Job:
    if job.stages:
        raise InputError(
            f"Each stage of {job.operator.name} is an equation of its own, with constants of its "
            "own. Ask for one stage's operator, with its t_start, t_end and initial values."
        )
    return job


class Visited:
    """A run, and the box that it visits."""

    def __init__(self, job: Job) -> None:
        self.job = job

    @cached_property
    def solution(self) -> Solution:
        return self.job.execute()

    @cached_property
    def lipschitz(self) -> float:
        """In the maximum norm, on samples. The past counts as further arguments of f."""
        t, rows = trajectory_of(self.solution).dense.sampled()
        generator, bound = np.random.default_rng(0), self.job.bound
        assert bound is not None
        inputs = rows.shape[1] + len(bound.structure.delays)
        many = int(np.clip(_JACOBIAN_ENTRIES // inputs**2, 10, 600))
        visited = generator.choice(len(t), many)
        times = np.tile(t[visited], 2)
        states = np.vstack([rows[visited], _in_the_box(rows, many, generator)])
        if any(bound.structure.lags(bound.constants)):
            return _with_the_past(bound, times, states, generator)
        slopes = (self.job.setup.jacobian(*at) for at in zip(times, states, strict=True))
        return float(np.nanmax([np.abs(matrix).sum(axis=1).max() for matrix in slopes]))


def _in_the_box(rows: Floats, many: int, generator: np.random.Generator) -> Floats:
    shares = generator.random((many, rows.shape[1]))
    shares[::2] = shares[::2].round()  # corners, where a bilinear rate is steepest
    return np.asarray(rows.min(axis=0) + shares * np.ptp(rows, axis=0))


def _with_the_past(
    bound: Bound, times: Floats, rows: Floats, generator: np.random.Generator
) -> float:
    structure, constants = bound.structure, bound.constants
    states = dict(zip(structure.states, rows.T[:, :, None], strict=True))
    start = {**constants, **dict(zip(structure.states, bound.y0, strict=True))}
    values = {**constants, **states, TIME: times[:, None]}
    for (name, delay), lag in zip(structure.delays.items(), structure.lags(constants), strict=True):
        before = history_of(structure, delay.of, start, np.linspace(-lag, 0, 50))
        values[name] = _in_the_box(
            np.append(before, states[delay.of])[:, None], len(rows), generator
        )
    slopes = Slopes(apart(structure, list(structure.rhs)), [*states, *structure.delays])
    return float(np.nanmax(np.abs(slopes.of_rows(values, len(rows))[1]).sum(axis=2)))


def instant_weights(job: Job) -> tuple[Floats, Floats]:
    """Each state's a, times the weight at the start; and the same where the start is continuous."""
    setup = job.setup
    direct = setup.by_state(
        [
            g.form.instantaneous and g.form.instantaneous * float(g.timing.native.weight(0))
            for g in setup.groups
        ]
    )
    return direct, np.where(
        setup.by_state([g.form.start == "continuous" for g in setup.groups]), direct, 0
    )


def comparison_run(job: Job, rate: str, start: Floats, atol: float) -> Solution:
    """The job's operator on states y0, y1, ... whose every right-hand side is this `rate`."""
    setup = job.setup
    states = {f"y{index}": value for index, value in enumerate(start.tolist())}
    operator = job.operator
    if isinstance(operator, OrderPerState):
        operator = OrderPerState(_in_order(operator, setup.states), None)
    else:  # every state has the same solution
        states = {"y0": states["y0"]}
    model = Model(states=states, equations=dict.fromkeys(states, rate))
    spec = RunSpec.of(
        operator,
        t_start=setup.t_start,
        t_end=setup.t_end,
        time_scale=job.settings["time_scale"],
        initial_slope=np.zeros(len(states)),
        rtol=1e-10,
        atol=atol,
    )
    return prepare(model, spec).execute()


def _in_order(operator: OrderPerState, states: Sequence[str]) -> tuple[Operator, ...]:
    if operator.states is None:
        return operator.members
    members = by_state(dict(zip(operator.states, operator.members, strict=True)), states)
    return tuple(members[name] for name in states)


def _horizon(job: Job, constant: float) -> float | None:
    """The factor of contraction is L times the operator's integral of 1, which a run gives."""
    direct, held_back = instant_weights(job)
    if not constant * direct.max() < 1:
        return None
    unit = comparison_run(job, "1", 0 * direct, 1e-12 / max(constant, 1))

    def beyond(t: Floats) -> NDArray[np.bool_]:
        return np.asarray(constant * (unit(t).T + held_back).max(axis=-1).T >= 1)

    crossings = changes(beyond, trajectory_of(unit).dense.samples())
    return float(crossings[0]) if len(crossings) else float(job.setup.t_end)
