"""Local stability of an equilibrium, by the operator's own criterion."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fracframe.analysis.equilibria import Equilibrium, subject_of
from fracframe.analysis.slopes import without_slope
from fracframe.analysis.subject import Parameters, Subject
from fracframe.calculus.form import VolterraForm
from fracframe.calculus.groups import Group, make_groups
from fracframe.calculus.kernels import PowerKernel, checked_exponentials
from fracframe.calculus.operator import Operator, OrderPerState, operator_options
from fracframe.running.registry import get_model, get_operator
from fracframe.running.spec import ModelLike, OperatorLike
from fracframe.support.display import view
from fracframe.support.errors import InputError, listing, warn
from fracframe.support.search import changes
from fracframe.support.validation import Floats, finite

Complexes: TypeAlias = NDArray[np.complex128]
_LONGEST_POLYNOMIAL = 30
_LARGEST = Fraction(10**308)


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """`critical_order` is the nearest at which the verdict changes; None if there is none.

    `polynomial` and `routh` (the first column of Routh's array) leave out the zero eigenvalues of
    conserved totals, and are None for a large model. `routh_hurwitz` is the verdict for d/dt.
    """

    stable: bool
    eigenvalues: Complexes
    critical_order: float | None
    polynomial: Floats | None
    routh: Floats | None
    routh_hurwitz: bool
    notes: tuple[str, ...]
    artefact: bool

    def __repr__(self) -> str:
        return view("text", self)


def stability(
    model: ModelLike,
    operator: OperatorLike,
    equilibrium: Equilibrium | Mapping[str, float],
    *,
    parameters: Parameters = None,
    **options: object,
) -> Stability:
    """Whether small disturbances of an equilibrium die out under an operator.

    An equilibrium from `equilibria` brings its parameters with it.
    """
    subject, y = located(model, equilibrium, parameters)
    result = stability_at(subject, get_operator(operator, **options), y)
    if result.artefact:
        warn(result.notes[0])
    return result


def located(
    model: ModelLike,
    equilibrium: Equilibrium | Mapping[str, float],
    parameters: Parameters,
) -> tuple[Subject, Floats]:
    """The model at the right parameters, and a state that is checked to be at rest."""
    subject, state = Subject(get_model(model), parameters), equilibrium
    if isinstance(state, Equilibrium):
        if parameters is None:
            subject = subject_of(state, subject.given)
        state = state.state
    subject.require_steady()
    if not isinstance(state, Mapping):
        raise InputError("Give an equilibrium from equilibria(), or a mapping of states to values.")
    values = {subject.structure.state(name): finite(value, name) for name, value in state.items()}
    if missing := [name for name in subject.states if name not in values]:
        raise InputError(f"The equilibrium has no value for {listing(missing)}. Name every state.")
    y = np.array([values[name] for name in subject.states])
    rates = np.abs(subject.f(y))
    rates[np.isnan(rates) & (y == 0)] = 0  # 0/0, where a population has died out
    scale = np.abs(np.nan_to_num(subject.jacobian(y), posinf=0, neginf=0)) @ np.abs(y)
    restless = ~(rates <= 1e-5 * scale + 1e-12 * scale.max())
    if names := [
        s for s in subject.names(np.flatnonzero(restless)) if s not in subject.ledger.inert
    ]:
        raise InputError(
            f"This is no equilibrium: {listing(names)} still changes there. Take one from "
            "equilibria(), with the same parameters."
        )
    return subject, y


def stability_at(
    subject: Subject, operator: Operator, y: Floats, thorough: bool = True
) -> Stability:
    jacobian, span = subject.jacobian(y), subject.model.t_end or 1.0
    groups = make_groups(operator, subject.states, 0.0, span, 1.0)
    fault = without_slope(jacobian, subject.states, subject.states)
    if np.isinf(jacobian).any():
        note = f"{fault} here, so there are no eigenvalues and no linear test. Run the model."
        return Stability(False, np.empty(0, complex), None, None, None, False, (note,), False)
    if fault:
        jacobian = np.where(np.isnan(jacobian), _along_axes(subject, y), jacobian)
    every = np.linalg.eigvals(jacobian).astype(complex)
    every = every[np.argsort(-every.real, kind="stable")]
    zero = _zeros(every)
    values, form, notes = every[~zero], groups[0].form, []
    weight = float(groups[0].timing.native.weight(span))
    standard = len(groups) == 1 and isinstance(form.kernel, PowerKernel)
    stable = _passes(form, weight * values) if standard else _no_growing_mode(groups, jacobian)
    direct = min(group.form.instantaneous for group in groups) * weight
    artefact = bool(stable and (direct * values.real > 1).any())
    if artefact:
        notes.append(
            f"The eigenvalue {values[0]:.4g} grows, and counts as stable only because a*l > 1. "
            f"That is an artefact of {operator.name}, not a property of the epidemic."
        )
    if fault:
        notes.append(f"{fault} here. The test takes one state at a time, and so proves nothing.")
    if zero.any():
        if zero.sum() > _conserved_count(subject, y):
            stable = False
            notes.append("An eigenvalue is 0, so the linear test cannot show stability.")
        else:
            notes.append(
                f"{zero.sum()} zero eigenvalue(s), of totals that never change, are set aside."
            )
    if float(groups[0].timing.native.weight(span / 2)) != weight:
        notes.append(f"The weight varies in time; the test takes its value at t = {span:g}.")
    if not isinstance(form.kernel, PowerKernel):
        notes.append(
            "The verdict is that no mode grows. Where the kernel's integral is finite, a "
            "disturbance does not decay to 0."
        )
    polynomial = routh = critical = None
    if thorough and len(values) <= _LONGEST_POLYNOMIAL:
        polynomial = np.atleast_1d(np.poly(values).real)
        routh = _routh_column(polynomial)
    if thorough and standard and not isinstance(operator, OrderPerState):
        critical = _critical_order(operator, weight * values)
    if critical is not None:
        edge = get_operator(operator, order=critical).form()
        if values[np.abs(margins(edge, weight * values)).argmin()].imag:
            notes.append(
                f"Order {critical:.8g} is a Hopf point: a pair of eigenvalues crosses there."
            )
    classical = bool((values.real < 0).all() if routh is None else (routh > 0).all())
    return Stability(stable, every, critical, polynomial, routh, classical, tuple(notes), artefact)


def _along_axes(subject: Subject, y: Floats) -> Floats:
    step, rates = 1e-7 * subject.size, np.nan_to_num(subject.f(y))
    return (
        np.transpose([np.nan_to_num(subject.f(y + h)) - rates for h in step * np.eye(len(y))])
        / step
    )


def margins(form: VolterraForm, values: Complexes) -> Floats:
    """|arg(b l/(1 - a l))| - g pi/2. That it be positive is, for a = 0, Matignon's test."""
    angles = np.angle(values * np.conj(1 - form.instantaneous * values))
    return np.asarray(np.abs(angles) - form.kernel.order * math.pi / 2)


def growing_modes(subject: Subject, operator: Operator, eigenvalues: Complexes) -> Complexes | None:
    """The eigenvalues that grow, nearest the edge first; None where they alone do not decide."""
    span = subject.model.t_end or 1.0
    (_, _, form, timing), *others = make_groups(operator, subject.states, 0.0, span, 1.0)
    if others or not isinstance(form.kernel, PowerKernel):
        return None
    values = eigenvalues[~_zeros(eigenvalues)]
    beyond = -margins(form, float(timing.native.weight(span)) * values)
    return np.asarray(values[np.argsort(beyond)][np.sort(beyond) >= 0])


def _zeros(eigenvalues: Complexes) -> NDArray[np.bool_]:
    return np.asarray(np.abs(eigenvalues) <= 1e-11 * np.abs(eigenvalues).max(initial=0))


def _passes(form: VolterraForm, values: Complexes) -> bool:
    return bool((margins(form, values) > 0).all())


def _conserved_count(subject: Subject, y: Floats) -> int:
    """How many directions are neutral: along a family of equilibria, or across conserved totals."""
    everything = np.arange(len(y))
    count = max(len(subject.invariants(everything, y)), len(subject.ledger.inert))
    absent = [i for i in subject.infected if not y[i]] if subject.structure.infected else []
    if absent and len(present := np.setdiff1d(everything, absent)):  # a disease that kills is away
        resting = len(subject.invariants(present, y))
        return max(count, resting + sum(is_dead_end(subject, index) for index in absent))
    return count


def is_dead_end(subject: Subject, index: int) -> bool:
    """Whether an infected state infects nobody and is never left."""
    y = subject.size * np.random.default_rng(0).uniform(0.1, 1, len(subject.states))
    y[subject.infected[subject.infected != index]] = 0
    return not subject.f(y)[subject.infected].any()


def _no_growing_mode(groups: Sequence[Group], jacobian: Floats) -> bool:
    """Nyquist's test, for any kernels: det(I - G(p) J) has no zero to the right of the axis."""
    rate = np.abs(jacobian).max() or 1.0
    lowest = min(group.form.kernel.order for group in groups)
    reach = (1e6 * max(rate, 1 / rate)) ** (1 / max(min(lowest, 1), 0.1))
    p = 1 / reach + 1j * np.append(0, np.geomspace(1e-2 / reach, reach, 6000))
    transforms = []
    for _, size, form, timing in groups:
        if isinstance(form.kernel, PowerKernel):
            transform = p**-form.kernel.order
        else:
            weights, rates, spike = checked_exponentials(form.kernel, 1 / reach, reach, 1e-8)
            transform = spike + (weights / (p[:, None] + rates)).sum(axis=1)
            transform /= p if form.kernel.order > 1 else 1
        gain = float(timing.native.weight(timing.span))
        transforms += [gain * (form.instantaneous + form.scale * transform)] * size
    identity = np.eye(len(jacobian))
    batches = np.array_split(np.array(transforms).T, min(1 + jacobian.size // 100, len(p)))
    phases = np.concatenate(
        [np.linalg.slogdet(identity - rows[:, :, None] * jacobian)[0] for rows in batches]
    )
    turned = np.unwrap(np.angle(phases))
    return bool(abs(turned[-1] - turned[0]) < math.pi / 2)


def _critical_order(operator: Operator, values: Complexes) -> float | None:
    current = operator_options(operator).get("order")
    if current is None:
        return None

    def verdict(order: float) -> float:
        try:
            return _passes(get_operator(operator, order=order).form(), values)
        except InputError:
            return -1  # an order that this operator does not take

    verdicts = np.vectorize(verdict, otypes=[float])
    edge = np.geomspace(1e-6, 1e-2, 9)
    grid = np.concatenate([edge, np.linspace(0.02, 1, 50), 1 - edge, np.linspace(1, 2 - 1e-9, 26)])
    found = changes(verdicts, np.unique(grid[grid <= operator.max_order]))
    found = (
        found[(verdicts(found) >= 0) & (verdicts(found * (1 - 1e-12)) >= 0)]
        if len(found)
        else found
    )
    return float(found[np.abs(found - current).argmin()]) if len(found) else None


def _routh_column(polynomial: Floats) -> Floats:
    """In exact arithmetic. It ends early at a 0, which already rules out stability."""
    coefficients = [Fraction(value) for value in polynomial.tolist()]
    upper, lower, column = coefficients[::2], coefficients[1::2], [coefficients[0]]
    while lower and column[-1]:
        column.append(lower[0])
        if lower[0]:
            ratio, padded = upper[0] / lower[0], [*lower[1:], Fraction(0)]
            upper, lower = lower, [a - ratio * b for a, b in zip(upper[1:], padded, strict=False)]
    return np.array([float(max(min(entry, _LARGEST), -_LARGEST)) for entry in column])
