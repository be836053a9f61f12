"""Operators applied to evenly spaced samples, through the fixed-step methods' convolution."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fracframe import _core
from fracframe.calculus.form import VolterraForm
from fracframe.calculus.groups import Group, make_groups
from fracframe.calculus.operator import OrderPerState
from fracframe.calculus.resolvent import Resolvent
from fracframe.calculus.timing import make_timing
from fracframe.methods.grid import Grid
from fracframe.methods.setup import Equations, Setup
from fracframe.methods.stepping import Run, Scheme
from fracframe.methods.weights import TRAPEZOID, memoryless_height
from fracframe.running.registry import get_operator
from fracframe.running.spec import OperatorLike
from fracframe.support.errors import InputError, warn
from fracframe.support.validation import Floats, finite, finite_array, positive


def integral(
    values: ArrayLike,
    step: float,
    operator: OperatorLike,
    *,
    t_start: float = 0.0,
    **options: object,
) -> Floats:
    """Find y - y0, where the operator applied to y gives these samples.

    For `caputo` this is the Riemann-Liouville integral. It is exact for straight lines.

    Args:
        values: Evenly spaced samples of f. Time is the last axis.
        step: The time between two samples.
        operator: A name from `list_operators`, or what `get_operator` gives.
        t_start: The time of the first sample.
        **options: Those of the operator, such as `order`.

    Returns:
        An array of the same shape.
    """
    return _applied(_integral, values, step, operator, t_start, options)


def derivative(
    values: ArrayLike,
    step: float,
    operator: OperatorLike,
    *,
    t_start: float = 0.0,
    **options: object,
) -> Floats:
    """Apply an operator to samples.

    Args:
        values: Evenly spaced samples of y. Time is the last axis.
        step: The time between two samples.
        operator: A name from `list_operators`, or what `get_operator` gives.
        t_start: The time of the first sample.
        **options: Those of the operator, such as `order`.

    Returns:
        An array of the same shape.
    """
    return _applied(_derivative, values, step, operator, t_start, options)


def _applied(
    apply: Callable[[Floats, Group], Floats],
    values: ArrayLike,
    step: float,
    operator: OperatorLike,
    t_start: float,
    options: dict[str, object],
) -> Floats:
    samples = finite_array(values, "values")
    if samples.ndim == 0 or samples.shape[-1] < 2 or samples.size == 0:
        raise InputError(
            f"values has shape {samples.shape}; its last axis needs 2 samples or more."
        )
    made = get_operator(operator, **options)
    if isinstance(made, OrderPerState):
        raise InputError("This needs a single order. Apply each order to its own series.")
    rows = np.ascontiguousarray(samples.reshape(-1, samples.shape[-1]).T)
    span = positive(step, "step") * (len(rows) - 1)
    (group,) = make_groups(made, [""] * rows.shape[1], finite(t_start, "t_start"), span, 1.0)
    for message in _grid(group, len(rows)).about_clock():
        warn(message)
    result = apply(rows, group)
    if not np.isfinite(result).all():
        raise InputError("The result is too large to represent. Scale the values down.")
    return result.T.reshape(samples.shape)


def _grid(group: Group, nodes: int) -> Grid:
    size, timing = group.size, group.timing
    identity = Equations(
        ("",) * size, np.zeros(size), lambda _: _core.System(_core.Function(size)), autonomous=True
    )
    end = timing.start + timing.span
    setup = Setup(equations=identity, t_start=timing.start, t_end=end, groups=(group,))
    return Grid(setup, timing.span / (nodes - 1))


def _convolved(rows: Floats, grid: Grid) -> Floats:
    """The trapezoid rule, with the samples in the place of f."""
    run = Run("integral", grid, Scheme(TRAPEZOID), guide=np.require(rows, requirements="C"))
    if run.pass_over() != "done":
        return np.full(rows.shape, np.inf)
    run.values[0] = run.limits[0]
    return run.values


def _resampled(rows: Floats, have: Floats, want: Floats) -> Floats:
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(have, rows)(want), dtype=float)


def _integral(rows: Floats, group: Group) -> Floats:
    grid = _grid(group, len(rows))
    if not grid.in_clock:
        return _convolved(rows, grid)
    nodes = np.arange(len(rows), dtype=float)
    on_clock = _convolved(_resampled(rows, nodes * grid.step, grid.elapsed(nodes)), grid)
    return _resampled(on_clock, nodes, grid.positions(grid.timing.start + nodes * grid.step))


def _derivative(rows: Floats, group: Group) -> Floats:
    form, timing = group.form, group.timing
    elapsed = np.linspace(0, timing.span, len(rows))
    clock = timing.native.clock(elapsed)
    height = memoryless_height(form.kernel)
    if height is not None and not form.instantaneous:
        spacing = elapsed[1] if timing.plain_clock else clock
        result = _slope(rows, spacing) / (height * form.scale)
    elif timing.plain_clock:
        result = _undone(rows, group)
    else:
        even = np.linspace(0, timing.total, len(rows))
        result = _resampled(_undone(_resampled(rows, clock, even), group), even, clock)
    if timing.plain_weight:
        return result
    weights = timing.native.weight(elapsed)
    if (weights[1:] == 0).any():
        raise InputError(f"The weight {form.weight!r} is 0 at a sample, so there is no derivative.")
    result[1:] /= weights[1:, None]
    result[0] = result[0] / weights[0] if weights[0] else result[1]
    return result


def _slope(rows: Floats, spacing: float | Floats) -> Floats:
    return np.asarray(np.gradient(rows, spacing, axis=0, edge_order=2 if len(rows) > 2 else 1))


def _undone(rows: Floats, group: Group) -> Floats:
    """F from y, for samples that are even in the clock."""
    form, total = group.form, group.timing.total
    h = total / (len(rows) - 1)
    if form.kernel.order > 1:
        rows = _slope(rows, h)
    slopes = _slope(rows, h)
    slopes[0] = (rows[1] - rows[0]) / h  # so they add up to y's change, even if it starts steeply
    inverse = VolterraForm(Resolvent(form.kernel, form.instantaneous, form.scale))
    plain = group._replace(form=inverse, timing=make_timing("t", "1", 0.0, total, 1.0))
    return _convolved(slopes, _grid(plain, len(rows)))
