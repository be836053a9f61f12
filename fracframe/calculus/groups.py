"""States grouped by the form of their equations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from fracframe.calculus.form import VolterraForm
from fracframe.calculus.kernels import PowerKernel
from fracframe.calculus.operator import Operator, OrderPerState, forms_by_state
from fracframe.calculus.timing import Timing, make_timing
from fracframe.support.errors import InputError


class Group(NamedTuple):
    """Neighbouring states under one form. The groups of a run share their clock."""

    first: int
    size: int
    form: VolterraForm
    timing: Timing

    @property
    def has_layer(self) -> bool:
        """Whether the factor of f in a*F is infinite at the start, which y then takes to leave."""
        return self.form.instantaneous > 0 and self.timing.weight_power < 1


def make_groups(
    operator: Operator, states: Sequence[str], start: float, span: float, unit: float
) -> tuple[Group, ...]:
    if not isinstance(operator, OrderPerState):
        return (_group(0, len(states), operator.form(), start, span, unit),)
    forms = forms_by_state(operator, states)
    if len({form.clock for form in forms}) > 1:
        forms = tuple(_on_plain_clock(form, operator.name) for form in forms)
    groups, first = [], 0
    for form, members in groupby(forms):
        groups.append(_group(first, len(list(members)), form, start, span, unit))
        first += groups[-1].size
    return tuple(groups)


def _group(
    first: int, size: int, form: VolterraForm, start: float, span: float, unit: float
) -> Group:
    timing = make_timing(form.clock, form.weight, start, span, unit)
    power = timing.weight_power
    if power < 1 and form.instantaneous and form.start == "continuous":
        raise InputError(
            f"The weight {form.weight!r} is infinite at t = {start:g}, where a continuous start "
            'needs its value. Use start="jump", start later, or choose a finite weight.'
        )
    if power < 1 and not form.instantaneous and form.kernel.order + power <= 1 + 1e-9:
        raise InputError(
            f"The weight {form.weight!r} is infinite at t = {start:g}, so much so for this "
            "operator that y would be too. Start later, or choose a finite weight."
        )
    return Group(first, size, form, timing)


def _on_plain_clock(form: VolterraForm, name: str) -> VolterraForm:
    """Without memory, a clock is only a weight: its slope."""
    if form.kernel != PowerKernel(1.0) or form.instantaneous:
        raise InputError(
            f"Under {name}, these orders give the states memories on different clocks, which "
            "cannot be stepped together. Give the option that sets the clock one value for all."
        )
    return replace(form, clock="t", weight=f"diff({form.clock})*({form.weight})")
