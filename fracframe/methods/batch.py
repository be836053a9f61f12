"""Runs of radau that differ in their numbers alone, solved in one call of the core."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracframe import _core
from fracframe.calculus.form import VolterraForm
from fracframe.calculus.kernels import ExponentialSum, PowerKernel, checked_exponentials
from fracframe.methods import plan
from fracframe.methods.accuracy import FLIPS, REBOUND
from fracframe.methods.attempt import Attempt, Limits
from fracframe.methods.setup import NO_TIMES, Setup
from fracframe.support.validation import Floats, Indices

# The flags of a run, as in ext/batch.pxi.
DOUBTFUL = 1  # it failed, or a run of its own would be checked, and might give other numbers
REMARKABLE = 2  # a run of its own might warn
WENT_NEGATIVE = 4


class _Form(NamedTuple):
    """A form as the core reads it. It makes the power kernel's terms itself."""

    order: float
    direct: float
    scale: float
    shortest: float
    continuous: bool
    terms: ExponentialSum | None


class Rows(NamedTuple):
    """What differs from run to run."""

    places: Indices  # among the constants
    constants: Floats  # by run and place
    y0: Floats
    forms: Sequence[VolterraForm]
    form_of: Indices


class Quantities(NamedTuple):
    """What is read off each run: states, and the next of the `formulas` for each state of -1."""

    states: Indices
    formulas: _core.Formulas | None
    peaked: Indices  # 1 where the peak is wanted


class Table(NamedTuple):
    y: Floats  # by run, time and state
    numbers: Floats  # by run and quantity: its peak, the time of that, and its last value
    flags: Indices


def takes_batches(setup: Setup) -> bool:
    """Whether nothing but f, y0 and the kernel depends on the numbers of a run like this one."""
    group, *others = setup.groups
    return not (
        others
        or group.timing.weight_power < 1
        or setup.equations.delays
        or setup.schedule.transfer
        or setup.slopes is not None
        or setup.start_powers() is not None
    )


def solve_rows(
    setup: Setup, limits: Limits, rows: Rows, quantities: Quantities, largest_jump: float
) -> Table:
    """Each run has the very steps and values that it would have alone."""
    tolerance, total = limits.kernel_tolerance, setup.timing.total
    layout, forms = plan.layout_of(setup, tolerance), []
    for form in rows.forms:
        kernel, groups = form.kernel, [setup.groups[0]._replace(form=form)]
        share = (
            layout.share
            if layout.mesh
            else plan.shortest_share(groups, layout.first_look, tolerance)
        )
        shortest, terms = share * total, None
        if type(kernel) is not PowerKernel:
            terms = checked_exponentials(kernel, shortest, total, tolerance)
        continuous = form.start == "continuous"
        forms.append(
            _Form(kernel.order, form.instantaneous, form.scale, shortest, continuous, terms)
        )
    solver = Attempt(setup, limits, _core.terms_needed(forms, total, tolerance)).solver
    readout = _core.Readout(solver, quantities.states, quantities.formulas)
    batch = _core.Batch(
        solver, readout, forms, tolerance, rows.places, (REBOUND, FLIPS, largest_jump)
    )
    times = NO_TIMES if setup.t_eval is None else setup.t_eval
    bounds = layout.bounds[0, :-1].searchsorted(times).clip(max=layout.bounds.shape[1] - 2)
    exact = layout.bounds[0, bounds] == times
    if len(setup.schedule.pulses) or len(setup.timing.pulses):
        exact &= (bounds == 0) | np.isin(times, setup.schedule.breaks)
    clocks, marks = setup.clock(times), np.where(exact, bounds, -1)
    return Table(
        *batch.solve(rows.constants, rows.y0, rows.form_of, clocks, marks, quantities.peaked)
    )
