"""Equilibria as roots of log(gains/losses) in the logarithms of the states.

Those equations are nearly linear, and no equilibrium with fewer positive states solves them.
"""

from __future__ import annotations

import copy
from functools import lru_cache

import numpy as np

from fracframe.analysis.subject import Subject
from fracframe.analysis.susceptibles import Susceptibles
from fracframe.formulas.nodes import ZERO, call, total
from fracframe.formulas.terms import monomials
from fracframe.modeling.compiled import CompiledModel
from fracframe.modeling.model import Model, structure_of
from fracframe.modeling.sparsity import dense_jacobian
from fracframe.support.validation import Floats, Indices

_LONGEST_STRIDE = 3.0


@lru_cache(maxsize=8)
def gains_and_losses(model: Model) -> list[CompiledModel]:
    terms = [monomials(formula, {}) for formula in structure_of(model).rhs]
    sides = []
    for sign in (1, -1):
        structure = copy.copy(structure_of(model))
        structure.rhs = tuple(
            total(*(call("max", term.node(sign), ZERO) for term in row)) for row in terms
        )
        sides.append(CompiledModel(structure))
    return sides


class Balance:
    """The equations of the states in `support`, and of the totals that they conserve."""

    def __init__(
        self, subject: Subject, support: Indices, invariants: Floats | None = None
    ) -> None:
        if invariants is None:
            invariants = subject.invariants(support, np.zeros(len(subject.states)))
        self.subject, self.support, self.invariants = subject, support, invariants
        self.systems = [side.system(subject.constants) for side in gains_and_losses(subject.model)]
        partial = len(invariants) and len(support) < len(subject.y0)
        start = Susceptibles(subject).cured(subject.y0) if partial else subject.y0
        self.conserved = invariants @ start[support]
        self.size = float(np.abs(subject.y0).sum()) or 1.0
        self._within = np.ix_(support, support)

    def state(self, x: Floats) -> Floats:
        y = np.zeros(len(self.subject.states))
        y[self.support] = np.exp(x)
        return y

    def residual(self, x: Floats) -> Floats:
        y = self.state(x)
        gains, losses = (system.f(0, y)[self.support] for system in self.systems)
        with np.errstate(all="ignore"):
            drift = (self.invariants @ y[self.support] - self.conserved) / self.size
            return np.concatenate([np.log(gains / losses), drift])

    def jacobian(self, x: Floats) -> Floats:
        y = self.state(x)
        with np.errstate(all="ignore"):
            gains, losses = (
                dense_jacobian(system, 0, y)[self._within] / system.f(0, y)[self.support, None]
                for system in self.systems
            )
            rows = np.vstack([gains - losses, self.invariants / self.size])
            return np.asarray(rows * y[self.support])

    def isolates(self, x: Floats) -> bool:
        """Whether a root stands alone, and not in a continuum of them."""
        return bool(np.linalg.cond(self.jacobian(x)) < 1e13)

    def root(self, x: Floats) -> Floats | None:
        """A root by Newton's method from x, or None."""
        floor, ceiling = np.log(self.size) - 80, np.log(self.size) + 60
        for _ in range(60):
            residual = self.residual(x)
            if not (np.isfinite(residual).all() and floor < x.min() and x.max() < ceiling):
                return None
            if not np.isfinite(matrix := self.jacobian(x)).all():
                return None
            step, _, _, singular = np.linalg.lstsq(matrix, -residual, rcond=1e-14)
            length = np.abs(step).max()
            if length < 1e-7:
                faint = self.state(x)[self.subject.infected].sum() < 1e-8 * self.size
                if faint and singular[-1] < 1e-9 * singular[0]:
                    return None  # at R0 = 1, any trace of infection balances to rounding
                return x + step if np.abs(self.residual(x + step)).max() < 1e-12 else None
            x = x + step * min(1, _LONGEST_STRIDE / length)
        return None
