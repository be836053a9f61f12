"""Warnings about a run that is solved as asked, but may not mean what was intended."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fracframe.methods.base import Integration, Method
from fracframe.methods.dense import Dense
from fracframe.methods.failures import feedback_eigenvalues
from fracframe.methods.growth import LARGEST_EIGENPROBLEM
from fracframe.methods.setup import Setup
from fracframe.modeling.ledger import Ledger
from fracframe.modeling.model import Bound
from fracframe.running.troughs import about_troughs
from fracframe.support.errors import listing

LARGE_JUMP = 0.1  # of the sum of the initial values
_VISIBLE_LAYER = 0.1  # of the time to the first output


def about_run(setup: Setup, bound: Bound | None, method: Method, result: Integration) -> list[str]:
    found = list(about_start(setup, result.dense))
    if bound is not None:
        structure = bound.structure
        found += about_order(setup, bound)
        found += about_balance(setup, bound)
        found += about_troughs(setup, result, bool(structure.infected))
        if (structure.flows or structure.infected) and result.went_negative:
            found += about_signs(setup, result.dense, float(np.max(getattr(method, "atol", 0.0))))
    return found


def about_order(setup: Setup, bound: Bound) -> Iterator[str]:
    value = bound.constants.get("order")
    if value is not None and "order" not in bound.structure.orders.values():
        for other in [order for order in setup.orders if order != value][:1]:
            yield (
                f"The model's parameter order is {value:g}, but the derivative's order is "
                f'{other:g}. If they are one, add order = "order" at the top of the model, and '
                "it will follow the run. If not, rename it."
            )


def about_layer(setup: Setup) -> Iterator[str]:
    """A layer ends about where the factor of f in a*F, times the fastest rate, falls to 1."""
    jacobian = np.nan_to_num(setup.jacobian(setup.t_start + setup.unseen, setup.y0))
    few = len(jacobian) <= LARGEST_EIGENPROBLEM
    rate = np.abs(np.linalg.eigvals(jacobian) if few else jacobian.diagonal()).max()
    elapsed = np.geomspace(_VISIBLE_LAYER * setup.unseen, setup.timing.span, 200)
    layered = (group for group in setup.groups if group.has_layer)
    factors = np.max([g.form.instantaneous * g.timing.native.weight(elapsed) for g in layered], 0)
    if (inside := factors * rate >= 1).any():
        yield (
            "The weight of f is infinite at the start, so the solution begins near an equilibrium "
            "and comes back from it within a layer. Here that is wide enough to see: it lasts "
            f"until about t = {setup.t_start + elapsed[inside][-1]:.2g}, and belongs to the "
            "operator. A dimension or an order nearer to 1 narrows it."
        )


def about_start(setup: Setup, dense: Dense) -> Iterator[str]:
    starts = {group.form.start for group in setup.groups if group.form.instantaneous}
    if starts and setup.unseen:
        yield from about_layer(setup)
        return
    if "continuous" in starts:
        gain = feedback_eigenvalues(setup, setup.first_time, setup.y0, 1).max(initial=0)
        if gain > 1:
            yield (
                f"With a continuous start, a*l = {gain:.4g} > 1 for an eigenvalue l of the "
                "Jacobian: that mode runs backwards, and compartments may go negative at once. "
                'Use start="jump", or a higher order.'
            )
    if "jump" in starts:
        jump = dense.after_start() - setup.y0
        if np.abs(jump).sum() > LARGE_JUMP * np.abs(setup.y0).sum() > 0:
            worst = int(np.argmax(np.abs(jump)))
            yield (
                f"The solution jumps as it starts: {setup.states[worst]} goes at once from "
                f"{setup.y0[worst]:.6g} to {setup.y0[worst] + jump[worst]:.6g}. That belongs "
                "to start=\"jump\"; the solution's .jump has every state's."
            )


def about_signs(setup: Setup, dense: Dense, atol: float) -> Iterator[str]:
    """Compartments that go negative by more than the solver's error."""
    if setup.y0.min() < 0:
        return
    t, rows = dense.sampled()
    size = np.maximum.accumulate(np.abs(rows), axis=0)
    below = rows < -(10 * atol + 1e-6 * size + 1e-12 * size.max(axis=1, keepdims=True))
    below[:, [name in setup.wishes.counted for name in setup.states]] = False
    if not below.any() and not dense.whole:
        yield "A state went negative between the times that were kept. Nothing was clipped."
    if below.any():
        names = [name for name, low in zip(setup.states, below.any(0), strict=True) if low]
        yield (
            f"{listing(names)} went negative, from t = {t[below.any(axis=1).argmax()]:.4g} and "
            f"down to {rows[below].min():.4g}. Nothing was clipped. Check the model "
            "(fracframe.check), the order and any step."
        )


def about_balance(setup: Setup, bound: Bound) -> Iterator[str]:
    """What one state loses under one order, another does not gain under another."""
    if len(setup.groups) == 1:
        return
    forms = [group.form for group in setup.groups for _ in range(group.size)]
    form_of = dict(zip(setup.states, forms, strict=True))
    flows = Ledger(bound.structure, bound.constants, bound.y0).flows
    broken = dict.fromkeys(
        f"{source} -> {target}"
        for source, target, _ in flows
        if source and target and form_of[source] != form_of[target]
    )
    if broken:
        yield (
            f"Different orders break the balance of the flows {listing(broken)}: what one state "
            "loses is not what the other gains. Give linked states one order to conserve them."
        )
