"""How far Banach's argument for existence and uniqueness carries."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fracframe.modeling.model import Model
from fracframe.running.job import Job
from fracframe.running.runner import prepare
from fracframe.running.solution import Solution, trajectory_of
from fracframe.running.spec import ModelLike, OperatorLike, RunSpec
from fracframe.support.search import changes
from fracframe.support.validation import Floats

_JACOBIAN_ENTRIES = 20_000_000


@dataclass(frozen=True)
class Contraction:
    """`lipschitz` is f's constant in the maximum norm, sampled over the box that a run visits.

    `horizon` is the time up to which the integral operator contracts; None if it never does.
    """

    lipschitz: float
    horizon: float | None
    message: str


def contraction(
    model: ModelLike, operator: OperatorLike = "classical", **keywords: object
) -> Contraction:
    """How far Banach's argument for existence and uniqueness carries. It takes `run`'s keywords."""
    job = prepare(model, RunSpec.of(operator, **keywords))
    constant, end = lipschitz(job), job.setup.t_end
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


def lipschitz(job: Job) -> float:
    """In the maximum norm, on samples of the box that the run visits."""
    t, rows = trajectory_of(job.execute()).dense.sampled()
    generator = np.random.default_rng(0)
    many = int(np.clip(_JACOBIAN_ENTRIES // rows.shape[1] ** 2, 10, 600))
    visited = generator.choice(len(t), many)
    shares = generator.random((many, rows.shape[1]))
    shares[::2] = shares[::2].round()  # corners, where a bilinear rate is steepest
    box = rows.min(axis=0) + shares * np.ptp(rows, axis=0)
    points = zip(np.tile(t[visited], 2), np.vstack([rows[visited], box]), strict=True)
    return float(np.nanmax([np.abs(job.setup.jacobian(*at)).sum(axis=1).max() for at in points]))


def instant_weights(job: Job) -> tuple[Floats, Floats]:
    """Each state's a, times the weight at the start; and the same where the start is continuous."""
    setup = job.setup
    direct = setup.by_state(
        [
            g.form.instantaneous and g.form.instantaneous * float(g.timing.native.weight(0))
            for g in setup.groups
        ]
    )
    return direct, direct * setup.by_state([g.form.start == "continuous" for g in setup.groups])


def comparison_run(job: Job, rate: str, start: Floats, atol: float) -> Solution:
    """The job's operator on the equation whose every right-hand side is this `rate`."""
    setup = job.setup
    states = dict(zip(setup.states, start.tolist(), strict=True))
    model = Model(states=states, equations=dict.fromkeys(states, rate))
    spec = RunSpec.of(
        job.operator,
        t_start=setup.t_start,
        t_end=setup.t_end,
        time_scale=job.settings["time_scale"],
        initial_slope=np.zeros(len(start)),
        rtol=1e-10,
        atol=atol,
    )
    return prepare(model, spec).execute()


def _horizon(job: Job, constant: float) -> float | None:
    """The factor of contraction is L times the operator's integral of 1, which a run gives."""
    direct, held_back = instant_weights(job)
    if constant * direct.max() >= 1:
        return None
    unit = comparison_run(job, "1", 0 * direct, 1e-12 / max(constant, 1))

    def beyond(t: Floats) -> NDArray[np.bool_]:
        return np.asarray(constant * (unit(t).T + held_back).max(axis=-1).T >= 1)

    crossings = changes(beyond, trajectory_of(unit).dense.samples())
    return float(crossings[0]) if len(crossings) else float(job.setup.t_end)
