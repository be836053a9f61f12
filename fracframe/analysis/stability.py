"""Local stability of an equilibrium, by the operator's own criterion."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from fracframe.analysis.characteristic import Characteristic, Complexes, Linear, Response, roots_of
from fracframe.analysis.critical import Point, Stretch, critical_delay, critical_order
from fracframe.analysis.equilibria import Equilibrium, followed, restless, subject_of
from fracframe.analysis.linearisation import final_groups, last_stage, linearised
from fracframe.analysis.order import under, untied
from fracframe.analysis.slopes import without_slope
from fracframe.analysis.subject import Parameters, Subject
from fracframe.calculus.groups import Group
from fracframe.calculus.operator import Operator
from fracframe.modeling.changes import initial_changes
from fracframe.running.registry import get_model
from fracframe.running.spec import ModelLike, OperatorLike, RunSpec
from fracframe.support.display import view
from fracframe.support.errors import InputError, listing, warn
from fracframe.support.validation import Floats

_LONGEST_POLYNOMIAL = 30
_MOST_FOLLOWED = 60  # states, where each order or lag that is tried needs its own matrices
_STEPS_IN_ORDER = 8
_LARGEST = Fraction(10**308)
_ANY_RUN = RunSpec()


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """Whether an equilibrium is stable, and how near that is to changing.

    Attributes:
        stable: Whether small disturbances die out under the operator, with any delays.
        eigenvalues: Those of the Jacobian, with any lags dropped; the rightmost first.
        critical_order: The nearest order at which the verdict changes; None if there is none.
        polynomial: The Jacobian's characteristic polynomial, without the zero eigenvalues of
            conserved totals; None above 30 states.
        routh: The first column of Routh's array for that polynomial.
        routh_hurwitz: The verdict for d/dt, with any lags dropped.
        notes: What the verdict rests on.
        artefact: Whether a mode that grows counts as stable only through the operator.
        critical_delay: The nearest lag at which the verdict changes; None if there is none.
            Several lags are stretched alike, and this is the longest.
    """

    stable: bool
    eigenvalues: Complexes
    critical_order: float | None
    polynomial: Floats | None
    routh: Floats | None
    routh_hurwitz: bool
    notes: tuple[str, ...]
    artefact: bool
    critical_delay: float | None = None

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

    Args:
        model: A model, the name of an installed one, or a file.
        operator: An operator or its name.
        equilibrium: One from `equilibria`, which brings its parameters with it, or a value for
            each state. If the rates hold the order, the former is followed to this operator's.
        parameters: Values in the place of the model's, or of the equilibrium's.
        **options: The operator's, such as `order`, which may be given by state. `t_end` and
            `time_scale` are as for `run`; they matter where a weight, a clock or a lag does.

    Returns:
        The verdict, the eigenvalues, and the order and the lag at which the verdict changes.
    """
    spec, notes = RunSpec.of(operator, parameters=parameters, **options), []
    if isinstance(equilibrium, Equilibrium) and parameters is None:
        found, y = located(model, equilibrium, None)
        spec = replace(spec, parameters=found.changed, initial=found.initial)
        try:
            subject, chosen = under(found.model, spec)
        except InputError:  # the operator's order goes before the one that it was found at
            subject, chosen = under(
                found.model, replace(spec, parameters=untied(found.model, found.changed))
            )
        if subject.constants != found.constants:
            y = _at_another_order(found, subject, y)
            notes.append("The rates hold the order, so the equilibrium was followed to this one.")
    else:
        subject, chosen = under(model, spec)
        subject, y = _at_rest(subject, equilibrium)
    result = stability_at(subject, chosen, y, spec=spec)
    if result.artefact:
        warn(result.notes[0])
    return replace(result, notes=(*result.notes, *notes))


def _at_another_order(first: Subject, last: Subject, y: Floats) -> Floats:
    ends = {k: (first.constants[k], last.constants[k]) for k in first.structure.orders.values()}
    for share in np.linspace(0, 1, _STEPS_IN_ORDER + 1)[1:].tolist():
        orders = {name: (1 - share) * a + share * b for name, (a, b) in ends.items()}
        if (moved := followed(Subject(last.model, last.changed | orders, last.initial), y)) is None:
            raise InputError(
                "The rates hold the order, and this equilibrium does not last to the operator's. "
                "Take one from equilibria(), with the same order=."
            )
        y = moved
    return y


def located(
    model: ModelLike,
    equilibrium: Equilibrium | Mapping[str, float],
    parameters: Parameters,
) -> tuple[Subject, Floats]:
    """The model at the right parameters, and a state that is checked to be at rest."""
    subject = Subject(get_model(model), parameters)
    if isinstance(equilibrium, Equilibrium) and parameters is None:
        subject = subject_of(equilibrium, subject.given)
    return _at_rest(subject, equilibrium)


def _at_rest(subject: Subject, given: Equilibrium | Mapping[str, float]) -> tuple[Subject, Floats]:
    subject.require_steady()
    state = given.state if isinstance(given, Equilibrium) else given
    if not isinstance(state, Mapping):
        raise InputError("Give an equilibrium from equilibria(), or a mapping of states to values.")
    values = initial_changes(subject.structure, state)
    if missing := [name for name in subject.states if name not in values]:
        raise InputError(f"The equilibrium has no value for {listing(missing)}. Name every state.")
    y = np.array([values[name] for name in subject.states])
    if names := restless(subject, y):
        also = " and order" * bool(subject.structure.orders)
        raise InputError(
            f"This is no equilibrium: {listing(names)} still changes there. Take one from "
            f"equilibria(), with the same parameters{also}."
        )
    if not isinstance(given, Equilibrium) and (
        subject.structure.orders or subject.structure.delays
    ):
        subject = Subject(subject.model, subject.changed, values)  # to follow it at its own totals
    return subject, y


def stability_at(
    subject: Subject, operator: Operator, y: Floats, thorough: bool = True, spec: RunSpec = _ANY_RUN
) -> Stability:
    """It raises no warning. Of `spec`, only the times count."""
    jacobian = subject.jacobian(y)
    fault, linear = (
        without_slope(jacobian, subject.states, subject.states),
        linearised(subject, y, jacobian),
    )
    if linear is None:
        fault = fault or "A rate has an infinite slope in a delayed state"
        note = f"{fault} here, so there are no eigenvalues and no linear test. Run the model."
        return Stability(False, np.empty(0, complex), None, None, None, False, (note,), False)
    staged = bool(operator.succession())
    operator, spec = last_stage(operator, spec)
    groups = final_groups(subject, operator, spec)
    response, every, notes = Response(groups), linear.eigenvalues, []
    start, values = Point(0.0, y, roots_of(linear, response)), every[every != 0]
    artefact = bool(start.stable and (response.direct.min() * values.real > 1).any())
    if artefact:
        notes.append(
            f"The eigenvalue {values[0]:.4g} grows, and counts as stable only because a*l > 1. "
            f"That is an artefact of {operator.name}, not a property of the epidemic."
        )
    if fault:
        notes.append(f"{fault} here. The test takes one state at a time, and so proves nothing.")
    degenerate = is_degenerate(subject, y, linear)
    if degenerate:
        notes.append("An eigenvalue is 0, so the linear test cannot show stability.")
    elif zeros := len(every) - len(values):
        kind = " or of classes that only hold up a flow" * bool(len(subject.waiting))
        notes.append(
            f"{zeros} zero eigenvalue(s), of totals that never change{kind}, are set aside."
        )
    if staged:
        notes.append(
            f"The verdict is that of the last stage, {operator.name}, which holds for good."
        )
    notes += _on_the_operator(operator, groups[0], linear, response)
    polynomial = routh = order = delay = None
    if thorough and len(values) <= _LONGEST_POLYNOMIAL:
        polynomial = np.atleast_1d(np.poly(values).real)
        routh = _routh_column(polynomial)
    quick = response.is_one_power and not (subject.structure.delays or subject.structure.orders)
    if thorough and len(y) > _MOST_FOLLOWED and not quick:
        notes.append(f"Above {_MOST_FOLLOWED} states, no critical order or lag is sought.")
    elif thorough:
        order = critical_order(subject, operator, spec, linear, start)
        notes += _hopf("Order", order)
        if subject.structure.delays:
            stretch = Stretch(subject)
            delay = critical_delay(stretch, operator, spec, start)
            notes += [*_on_the_lags(stretch), *_hopf("Lag", delay)]
    classical = bool((values.real < 0).all() if routh is None else (routh > 0).all())
    return Stability(
        stable=start.stable and not degenerate,
        eigenvalues=every,
        critical_order=order and order.value,
        polynomial=polynomial,
        routh=routh,
        routh_hurwitz=classical,
        notes=tuple(notes),
        artefact=artefact,
        critical_delay=delay and delay.value,
    )


def _hopf(what: str, point: Point | None) -> Iterator[str]:
    if point and point.roots.oscillating:
        yield f"{what} {point.value:.6g} is a Hopf point: a pair of complex roots crosses there."


def _on_the_operator(
    operator: Operator, group: Group, linear: Linear, response: Response
) -> Iterator[str]:
    timing = group.timing
    end = f"t = {timing.start + timing.span:g}"
    if float(timing.native.weight(timing.span / 2)) != float(timing.native.weight(timing.span)):
        yield f"The weight varies in time; the test takes its value at {end}."
    if len(linear.lags) and not timing.plain_clock:
        yield f"On this operator's clock a lag is not constant; the test takes it as at {end}."
    if not response.is_one_power and Characteristic(linear, response).fades:
        yield (
            "The verdict is that no mode grows. The kernel's integral is finite, so a disturbance "
            "does not decay to 0."
        )


def _on_the_lags(stretch: Stretch) -> Iterator[str]:
    yield (
        "The verdict is from the delayed characteristic equation. The eigenvalues and the "
        "Routh-Hurwitz test are those of the model with its lags dropped."
    )
    if np.ptp(stretch.shares):
        yield "To find the critical delay, the lags are stretched alike. It is the longest of them."
    if stretch.moves:
        yield f"As the lag changes, the rates and the equilibrium follow {listing(stretch.base)}."
    elif stretch.in_rates:
        yield f"As the lags change, {listing(stretch.base)} is held at its value in the rates."


def is_degenerate(subject: Subject, y: Floats, linear: Linear) -> bool:
    """Whether more eigenvalues are 0 than conserved totals and families of equilibria explain."""
    zeros = int((linear.eigenvalues == 0).sum())
    return zeros > len(subject.ledger.inert) and zeros > _conserved_count(subject, y)


def _conserved_count(subject: Subject, y: Floats) -> int:
    everything = np.arange(len(y))
    count = len(subject.invariants(everything, y))
    absent = [i for i in subject.infected if not y[i]] if subject.structure.infected else []
    if absent and len(present := np.setdiff1d(everything, absent)):  # a disease that kills is away
        resting = len(subject.invariants(present, y))
        held = sum(index in subject.waiting or is_dead_end(subject, index) for index in absent)
        return max(count, resting + held)
    return count


def is_dead_end(subject: Subject, index: int) -> bool:
    """Whether an infected state infects nobody and is never left."""
    y = subject.any_state.copy()
    y[subject.infected[subject.infected != index]] = 0
    return not subject.f(y)[subject.infected].any()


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
