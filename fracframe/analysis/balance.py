"""Equilibria as roots of log(gains/losses) in the logarithms of the states.

Those equations are nearly linear, and no equilibrium with fewer positive states solves them.
"""

from __future__ import annotations

import copy
from functools import lru_cache

import numpy as np

from fracframe.analysis.subject import Subject
from fracframe.analysis.susceptibles import Susceptibles
from fracframe.formulas.nodes import ZERO, Call, Dependencies, Name, Node, call, total, walk
from fracframe.formulas.terms import Monomial, monomials, written_terms
from fracframe.modeling.compiled import CompiledModel
from fracframe.modeling.model import Model, structure_of
from fracframe.modeling.sparsity import dense_jacobian
from fracframe.support.validation import Floats, Indices

_LONGEST_STRIDE = 3.0
_NEWTON_STEPS = 60
_LONG_SUM = 16  # terms


def _has_one_sign(node: Node) -> bool:
    """As it is written. Such a sum, as a force of infection, is not multiplied out."""
    return not any(getattr(part, "op", "") == "negative" for part in walk(node))


@lru_cache(maxsize=8)
def gains_and_losses(model: Model) -> list[CompiledModel]:
    original, sums = structure_of(model), dict[Node, Name]()

    def named(factor: Node) -> Node:
        """A long sum becomes a definition, which its slopes then need not repeat."""
        if isinstance(factor, Call) and factor.op == "sum" and len(factor.args) > _LONG_SUM:
            return sums.setdefault(factor, Name(f"sum {len(sums)}"))
        return factor

    terms = [
        [
            Monomial(size, tuple(map(named, factors)))
            for term in written_terms(rate)
            for size, factors in monomials(term, {}, _has_one_sign)
        ]
        for rate in original.rhs
    ]
    definitions = original.definitions | {name.name: node for node, name in sums.items()}
    sides = []
    for sign in (1, -1):
        structure = copy.copy(original)
        structure.definitions, structure.dependencies = definitions, Dependencies(definitions)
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
        self.waits = subject.waits_in(support, invariants)
        self.conserved = invariants @ self._start()[support]
        self.size = float(np.abs(subject.y0).sum()) or 1.0
        self._within = np.ix_(support, support)

    def _start(self) -> Floats:
        subject, y = self.subject, self.subject.y0
        if not self.waits:
            partial = len(self.invariants) and len(self.support) < len(y)
            return Susceptibles(subject).cured(y) if partial else y
        y = y + [subject.transit.at_the_start(index) for index in range(len(y))]
        # A class that starts with fewer than its history takes from it would end below 0. It is
        # topped up, unless the rest of a closed population would have to pay for that.
        groups = subject.closed_populations(self.support, self.invariants)
        closed = subject.indices(state for group in groups if group[1:] for state in group)
        short = np.setdiff1d(subject.waiting, closed)
        y[short] = np.maximum(y[short], 0)
        return np.asarray(y)

    def state(self, x: Floats) -> Floats:
        """For one point, or for a row of each of several."""
        y = np.zeros((*x.shape[:-1], len(self.subject.states)))
        y[..., self.support] = np.exp(x)
        return y

    def residual(self, x: Floats) -> Floats:
        return np.asarray(self._residuals(self.state(x[None]))[0][0])

    def linearised(self, x: Floats) -> tuple[Floats, Floats]:
        """The residual and its slopes."""
        residuals, sides = self._residuals(y := self.state(x[None]))
        return residuals[0], self._jacobians(y, sides)[0]

    def _residuals(self, rows: Floats) -> tuple[Floats, Floats]:
        """And the gains and the losses that they come from."""
        sides = np.array([[system.f(0, y) for y in rows] for system in self.systems])
        sides = sides[:, :, self.support]
        held = rows + [self.subject.transit.at(y) for y in rows] if self.waits else rows
        with np.errstate(all="ignore"):
            drift = (held[:, self.support] @ self.invariants.T - self.conserved) / self.size
            return np.concatenate([np.log(sides[0] / sides[1]), drift], axis=1), sides

    def _jacobians(self, rows: Floats, sides: Floats) -> Floats:
        slopes = np.array([[dense_jacobian(one, 0, y) for y in rows] for one in self.systems])
        totals = np.broadcast_to(self.invariants, (len(rows), *self.invariants.shape))
        if self.waits:
            totals = totals + totals @ [self.subject.transit.slopes(y)[self._within] for y in rows]
        with np.errstate(all="ignore"):
            gains, losses = slopes[:, :, self.support[:, None], self.support] / sides[..., None]
            whole = np.concatenate([gains - losses, totals / self.size], axis=1)
            return np.asarray(whole * rows[:, None, self.support])

    def isolates(self, x: Floats) -> bool:
        """Whether a root stands alone, and not in a continuum of them."""
        return bool(np.linalg.cond(self.linearised(x)[1]) < 1e13)

    def roots(self, starts: Floats, most_steps: int = _NEWTON_STEPS) -> list[Floats]:
        """What Newton's method reaches from these rows, in their order. They go side by side."""
        floor, ceiling = np.log(self.size) - 80, np.log(self.size) + 60
        x, ranks, found = starts, np.arange(len(starts)), {}
        for _ in range(most_steps):
            inside = (x.min(axis=1) > floor) & (x.max(axis=1) < ceiling)
            if not inside.any():
                break
            x, ranks = x[inside], ranks[inside]
            residuals, sides = self._residuals(y := self.state(x))
            system = np.concatenate([self._jacobians(y, sides), -residuals[..., None]], axis=2)
            sound = np.isfinite(system).all(axis=(1, 2))
            x, ranks, system = x[sound], ranks[sound], system[sound]
            steps = _least_squares(system)
            lengths = np.abs(steps).max(axis=1, keepdims=True)
            x = x + steps * (_LONGEST_STRIDE / np.maximum(lengths, _LONGEST_STRIDE))
            ended = lengths[:, 0] < 1e-7
            for index in np.flatnonzero(ended):
                if self._is_root(x[index], system[index, :, :-1]):
                    found[ranks[index]] = x[index]
            x, ranks = x[~ended], ranks[~ended]
        return [found[rank] for rank in sorted(found)]

    def _is_root(self, x: Floats, jacobian: Floats) -> bool:
        if not np.abs(self.residual(x)).max() < 1e-12:
            return False
        y = self.state(x)
        # Where a disease can just invade, any trace of it balances to rounding. So does a vast
        # population that has births and no deaths.
        extreme = self._holds_a_trace(y) or y.max() > 1e8 * self.size
        return not (extreme and np.linalg.cond(jacobian) > 1e9)

    def _holds_a_trace(self, y: Floats) -> bool:
        """Whether some infected states are tiny, and are fed by nothing but each other."""
        unfed = np.intersect1d(self.subject.infected, self.support)
        unfed = unfed[y[unfed] < 1e-8 * self.size]
        while len(unfed):
            without = y.copy()
            without[unfed] = 0
            fed = self.systems[0].f(0, without)[unfed] > 0
            if not fed.any():
                return True
            unfed = unfed[~fed]
        return False


def _least_squares(systems: Floats) -> Floats:
    """For each matrix, whose last column is the right side. The shortest, if there are several."""
    size = systems.shape[2] - 1
    upper = np.asarray(np.linalg.qr(systems, mode="r"))[:, :size]
    pivots = np.abs(upper.diagonal(axis1=1, axis2=2))
    regular, found = pivots.min(axis=1) > 1e-12 * pivots.max(axis=1), np.empty(pivots.shape)
    found[regular] = np.linalg.solve(upper[regular, :, :-1], upper[regular, :, -1:])[..., 0]
    for index in np.flatnonzero(~regular):
        found[index] = np.linalg.lstsq(upper[index, :, :-1], upper[index, :, -1], rcond=1e-14)[0]
    return found
