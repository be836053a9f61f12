"""The theorems of papers, as computations. Samples give evidence or a counter-example, no proof."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracframe.analysis.bounds import sample_region
from fracframe.analysis.equilibria import Equilibrium
from fracframe.analysis.infections import infection_flows
from fracframe.analysis.per_capita import per_capita
from fracframe.analysis.reproduction_number import matrices
from fracframe.analysis.stability import located
from fracframe.analysis.subject import Subject
from fracframe.modeling.model import Model
from fracframe.running.job import Job
from fracframe.running.registry import get_model
from fracframe.running.runner import prepare
from fracframe.running.solution import trajectory_of
from fracframe.running.spec import ModelLike, OperatorLike, RunSpec
from fracframe.support.errors import InputError, listing
from fracframe.support.search import changes
from fracframe.support.validation import Floats, count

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
    model: ModelLike, operator: OperatorLike = "classical", **keywords: Any
) -> Contraction:
    """How far Banach's argument for existence and uniqueness carries. It takes `run`'s keywords."""
    job = prepare(model, RunSpec.of(operator, **keywords))
    setup = job.setup
    t, rows = trajectory_of(job.execute()).dense.sampled()
    generator = np.random.default_rng(0)
    many = int(np.clip(_JACOBIAN_ENTRIES // rows.shape[1] ** 2, 10, 600))
    visited = generator.choice(len(t), many)
    shares = generator.random((many, rows.shape[1]))
    shares[::2] = shares[::2].round()  # corners, where a bilinear rate is steepest
    box = rows.min(axis=0) + shares * np.ptp(rows, axis=0)
    points = zip(np.tile(t[visited], 2), np.vstack([rows[visited], box]), strict=True)
    norms = np.array([np.abs(setup.jacobian(*point)).sum(axis=1).max() for point in points])
    constant = float(np.nanmax(norms))
    horizon = _horizon(job, constant)
    if horizon is None:
        reach = "holds on no interval: the operator's instantaneous weight times L is 1 or more"
    elif horizon < setup.t_end:
        reach = f"holds only up to t = {horizon:.4g}, of a run to {setup.t_end:g}"
    else:
        reach = f"holds over the whole run, to t = {horizon:g}"
    return Contraction(
        constant, horizon, f"L = {constant:.6g} on samples. The contraction argument {reach}."
    )


def _horizon(job: Job, constant: float) -> float | None:
    """The factor of contraction is L times the operator's integral of 1, which a run gives."""
    setup = job.setup
    start = setup.t_start
    direct = setup.by_state(
        [
            g.form.instantaneous and g.form.instantaneous * float(g.timing.native.weight(0))
            for g in setup.groups
        ]
    )
    if constant * direct.max() >= 1:
        return None
    ones = Model(states=dict.fromkeys(setup.states, 0), equations=dict.fromkeys(setup.states, 1))
    unit = prepare(
        ones,
        RunSpec.of(
            job.operator,
            t_start=start,
            t_end=setup.t_end,
            time_scale=job.settings["time_scale"],
            initial_slope=np.zeros(len(direct)),
            rtol=1e-10,
            atol=1e-12 / max(constant, 1),
        ),
    ).execute()
    held_back = direct * setup.by_state([g.form.start == "continuous" for g in setup.groups])

    def beyond(t: Floats) -> Any:
        return constant * (unit(t).T + held_back).max(axis=-1).T >= 1

    crossings = changes(beyond, trajectory_of(unit).dense.samples())
    return float(crossings[0]) if len(crossings) else float(setup.t_end)


@dataclass(frozen=True)
class Lyapunov:
    """A candidate function, by its `kind` and `weights`, and a state at which it rises, if any."""

    kind: str
    weights: dict[str, float]
    samples: int
    counterexample: dict[str, float] | None
    message: str


def lyapunov(
    model: ModelLike,
    equilibrium: Equilibrium | Mapping[str, float] | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    samples: int = 5000,
    seed: int = 0,
) -> Lyapunov:
    """Test the usual Lyapunov function on samples of the invariant region.

    That is the linear one at the disease-free state (the default), and Goh and Volterra's at an
    endemic equilibrium.
    """
    if equilibrium is None:
        subject, y = Subject(get_model(model), parameters), None
    else:
        subject, y = located(model, equilibrium, parameters)
    return candidate(subject, y, count(samples, "samples"), count(seed, "seed", least=0))


def candidate(subject: Subject, y: Floats | None, samples: int, seed: int = 0) -> Lyapunov:
    generator = np.random.default_rng(seed)
    points = sample_region(subject, samples, generator)
    if y is None or not y[subject.infected].any():
        found = matrices(subject)
        if not found.parts:
            raise InputError("R0 is 0, so there is no direction of invasion to weigh by.")
        # A positive trace of every part keeps the function positive wherever there is infection.
        spread = np.linalg.solve(found.V.T, found.F.T + 1e-13 * found.F.max())
        values, vectors = np.linalg.eig(spread)
        weights = np.zeros(len(subject.states))
        weights[subject.infected] = np.abs(vectors[:, values.real.argmax()])
        points[::4, subject.uninfected] = found._free.y[subject.uninfected]
        points[::4, subject.infected] *= 1e-9
        kind, trials, slopes = "linear", [weights], np.ones(points.shape)
    else:
        points[::2] = y * np.exp(generator.normal(size=points[::2].shape) * 0.3)
        points = _on_totals(subject, points * (y > 0), y)
        kind, trials = "Goh-Volterra", _volterra_weights(subject, y)
        slopes = 1 - y / np.where(points > 0, points, 1.0)
    terms = slopes * np.array([subject.f(point) for point in points])
    rises = [terms @ c / (np.abs(terms) @ c + 1e-300) for c in trials]
    best = min(range(len(trials)), key=lambda index: np.sum(rises[index] > 1e-7))
    rising = int(np.sum(rises[best] > 1e-7))
    absent = subject.names(np.flatnonzero(~points.any(axis=0)))
    held = [name for name in absent if name not in subject.ledger.inert]
    scope = "global stability" + f" while {listing(held)} stay at 0" * bool(held)
    verdict = (
        f"rises at {rising:,} of {samples:,} samples: a counter-example to this function, which "
        "says nothing of others"
        if rising
        else f"rises at none of {samples:,} samples: evidence of {scope}, and no more"
    )
    scaled = subject.by_name(trials[best] / trials[best].max())
    return Lyapunov(
        kind,
        {name: weight for name, weight in scaled.items() if weight > 1e-9},
        samples,
        subject.by_name(points[np.nanargmax(rises[best])]) if rising else None,
        f"The {kind} function {verdict}.",
    )


def _on_totals(subject: Subject, points: Floats, y: Floats) -> Floats:
    """Scale each closed population back to its size, which no solution leaves."""
    invariants = subject.invariants(np.arange(len(y)), y)
    for states in subject.ledger.populations.values():
        ones = np.isin(subject.states, states).astype(float)
        if np.allclose(invariants.T @ (invariants @ ones), ones) and y @ ones > 0:
            points[:, ones > 0] *= (y @ ones / (points @ ones))[:, None]
    return points


def _volterra_weights(subject: Subject, y: Floats) -> list[Floats]:
    """Weights under which infection and progression cancel, as in papers; and equal ones."""
    present = subject.infected[y[subject.infected] > 0]
    rates = [subject.structure.rhs[index] for index in present]
    seeds = subject.state_seeds(present)
    rows = per_capita(subject, rates, subject.values(y), seeds)
    weights = np.zeros(len(y))
    weights[present] = np.abs(np.linalg.svd(np.nan_to_num(rows))[0][:, -1])
    gained, lost = np.zeros((2, len(y)))
    for source, target, rate in infection_flows(subject):
        if source and target:
            size = subject.structure.evaluate(rate, subject.values(y))
            gained[subject.index[source]] += size * weights[subject.index[target]]
            lost[subject.index[source]] += size
    return [weights + gained / np.maximum(lost, 1e-300), (y > 0).astype(float)]
