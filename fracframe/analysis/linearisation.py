"""A model near one of its equilibria, and an operator at the end of a run."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fracframe.analysis.characteristic import ZERO_SHARE, Linear, Response
from fracframe.analysis.slopes import one_sided, positive_side
from fracframe.analysis.subject import Subject
from fracframe.calculus.groups import Group, make_groups
from fracframe.calculus.operator import Operator
from fracframe.running.spec import RunSpec
from fracframe.support.validation import Floats, finite, positive


def linearised(subject: Subject, y: Floats, jacobian: Floats | None = None) -> Linear | None:
    """None where a slope is infinite. One that depends on the way in is taken along its axis."""
    whole = subject.jacobian(y) if jacobian is None else jacobian
    structure, past = subject.structure, np.empty((len(y), 0))
    if structure.delays:
        values = subject.values(y)
        program = positive_side(structure, structure.rhs, values)
        past = one_sided(program, values, subject.states, list(structure.delays))
    if np.isinf(whole).any() or np.isinf(past).any():
        return None
    if np.isnan(whole).any():
        whole = np.where(np.isnan(whole), _along_axes(subject, y), whole)
    every = np.linalg.eigvals(whole).astype(complex)
    rate = max(np.abs(every).max(), subject.faint_rate, 1e-3 * np.nanmax(np.abs(past), initial=0))
    every[np.abs(every) <= ZERO_SHARE * rate] = 0
    every.real[np.abs(every.real) < 1e-14 * np.abs(every)] = 0
    past, felt = np.nan_to_num(past), np.nan_to_num(past).any(axis=0) & (subject.lags > 0)
    delayed = subject.indices(delay.of for delay in structure.delays.values())
    ranked = every[np.argsort(-every.real, kind="stable")]
    return Linear(whole, ranked, past[:, felt], delayed[felt], subject.lags[felt])


def _along_axes(subject: Subject, y: Floats) -> Floats:
    step, rates = 1e-7 * subject.size, np.nan_to_num(subject.f(y))
    return (
        np.transpose([np.nan_to_num(subject.f(y + h)) - rates for h in step * np.eye(len(y))])
        / step
    )


def last_stage(operator: Operator, spec: RunSpec) -> tuple[Operator, RunSpec]:
    """Which is the one that holds for good, in a run of its own."""
    if not (stages := operator.succession()):
        return operator, spec
    start = max([finite(spec.t_start, "t_start"), *(until for _, until in stages[:-1])])
    return stages[-1][0], replace(spec, t_start=start)


def final_groups(subject: Subject, operator: Operator, spec: RunSpec) -> tuple[Group, ...]:
    """The forms in force at the end of the run. Of `spec`, only the times count."""
    operator, spec = last_stage(operator, spec)
    start = finite(spec.t_start, "t_start")
    end = finite(spec.t_end or subject.model.t_end or start + 1, "t_end")
    unit = positive(spec.time_scale, "time_scale")
    return make_groups(operator, subject.states, start, end - start if end > start else 1.0, unit)


def response_of(subject: Subject, operator: Operator, spec: RunSpec) -> Response:
    return Response(final_groups(subject, operator, spec))
