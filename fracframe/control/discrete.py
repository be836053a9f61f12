"""A problem on one mesh: its cost, and the exact derivatives of that cost.

Each control is a straight line between knots, so that a table over time holds it exactly. The
cells on which the states are solved have the knots among their edges.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fracframe.control.grid import Grid, banded
from fracframe.control.memory import POINTS
from fracframe.control.problem import Problem
from fracframe.control.statement import Kind
from fracframe.support.errors import SolverError
from fracframe.support.validation import Floats

_CHECKED_SHARES = np.linspace(1e-6, 1 - 1e-6, 5)  # of each cell, where a ceiling is enforced
_NUDGE = 1e-6  # of a state or a control, for second derivatives
_INSET = 1e-9  # of a control's range


class Trial(NamedTuple):
    """The solution under the controls `x`, which has a row for each knot."""

    x: Floats
    rows: Floats  # the Hamiltonian's inputs at each point
    values: Floats  # and its outputs
    cost: float
    size: float  # what errors are measured against: the cost, unless its parts all but cancel
    excess: Floats  # over each row of the constraints, as a share of its scale

    @property
    def violation(self) -> float:
        return float(self.excess.max(initial=0))


class Price(NamedTuple):
    """The multipliers of one constraint, at readings of the clock, which any mesh can take."""

    places: Floats
    values: Floats


class Adjoint(NamedTuple):
    """`rows` are the trial's, then the adjoint, then the weight of each quantity on the clock."""

    rows: Floats
    slopes: Floats  # of the Hamiltonian, by the states and the controls
    gradient: Floats  # by the values at the knots


class Unsolved(SolverError):
    """The states have no solution on this mesh beyond `time`, which counts from the start."""


class Discrete:
    """A single knot stands for controls that are constant."""

    def __init__(self, problem: Problem, edges: Floats, knots: Floats) -> None:
        self.problem, self.knots, self.grid = problem, knots, Grid(problem.forms, edges)
        grid, n = self.grid, problem.n
        self.columns = n + problem.free
        self.interval = knots[1:-1].searchsorted(edges[:-1], "right")  # of each cell
        left = np.repeat(self.interval, POINTS)
        if len(knots) == 1:
            self.basis = banded(np.ones((len(left), 1)), left, 1)
        else:
            share = ((grid.elapsed - knots[left]) / np.diff(knots)[left]).clip(0, 1)
            self.basis = banded(np.column_stack([1 - share, share]), left, len(knots))
        self.spread = self.basis.T  # from the points to the knots
        self.masses = self.spread @ grid.dt / problem.span
        self.rows = problem.rows(grid.elapsed, 0.0)
        self._still = self._lift = np.zeros((len(left), n))
        if (slopes := problem.setup.slopes) is not None:
            self._lift = np.outer(grid.clock, slopes * problem.forms.timing.unit)
        self.constraints = problem.statement.constraints
        self.places = [
            grid.places(_CHECKED_SHARES) if one.kind == "ceiling" else grid.readings[-1:]
            for one in self.constraints
        ]
        self._readers = [
            self.reader(one.kind, places)
            for one, places in zip(self.constraints, self.places, strict=True)
        ]
        self._objective = np.zeros((len(left), 2 + len(self.constraints)))
        self._objective[:, 0] = grid.dt
        self._objective[:, 1] = grid.reading(grid.readings[-1:]).toarray()[0]

    def reader(self, kind: Kind, places: Floats) -> sparse.csr_array:
        """From a quantity at the points to what a constraint limits at these places."""
        if kind == "integral":
            return sparse.csr_array(np.tile(self.grid.dt, (len(places), 1)))
        return self.grid.reading(places)

    def solve(self, x: Floats) -> Trial:
        problem, rows, n = self.problem, self.rows.copy(), self.problem.n
        rows[:, self.columns] = (self.basis @ x).clip(problem.low, problem.high)
        values, failed = self.grid.sweep.march(
            problem.hamiltonian.values,
            rows,
            0,
            problem.setup.y0 - problem.offsets,
            self._lift,
            backwards=False,
            jumps=problem.forms.jumps,
        )
        if failed >= 0:
            raise Unsolved("the states have no solution", self.grid.edges[failed])
        values[:-POINTS, n + 1] = 0  # a final cost may be undefined earlier
        for place, one in enumerate(self.constraints, start=n + 2):
            values[: -POINTS * (one.kind == "final"), place] = 0
        if not (sound := np.isfinite(values).all(axis=1)).all():
            raise Unsolved("a cost or a constraint is not finite", self.grid.elapsed[~sound][0])
        running, final = values[:, n], float(self._objective[:, 1] @ values[:, n + 1])
        excess = [
            (reader @ values[:, n + 2 + index] - self.constraints[index].limit) / scale
            for index, (reader, scale) in enumerate(zip(self._readers, problem.scales, strict=True))
        ]
        cost = float(self.grid.dt @ running) + final
        size = max(abs(cost), (float(self.grid.dt @ np.abs(running)) + abs(final)) / 10)
        return Trial(x, rows, values, cost, size, np.concatenate([[], *excess]))

    def prices(self, multipliers: Floats) -> list[Price]:
        """From the cost of a unit of excess in each row."""
        parts = np.split(multipliers, np.cumsum([*map(len, self.places)]))
        return [
            Price(places[part > 0], part[part > 0] / scale)
            for places, part, scale in zip(self.places, parts, self.problem.scales, strict=False)
        ]

    def adjoint(self, trial: Trial, prices: Sequence[Price] = ()) -> Adjoint:
        """Of the cost, plus the constraints at their prices."""
        problem, grid, weights = self.problem, self.grid, self._objective.copy()
        for place, (one, price) in enumerate(zip(self.constraints, prices, strict=False), start=2):
            weights[:, place] = price.values @ self.reader(one.kind, price.places)
        rows = np.hstack([trial.rows, self._still, weights / grid.ds[:, None]])
        slopes, failed = grid.sweep.march(
            problem.hamiltonian.gradient,
            rows,
            trial.rows.shape[1],
            0.0,
            self._still,
            backwards=True,
            jumps=False,
        )
        steep = ~np.isfinite(slopes[:, self.columns])
        if failed < 0 and steep.any():
            # A rate such as v^alpha has no slope at a bound of 0, but has one just inside it.
            inset = _INSET * (problem.high - problem.low)
            inside = rows[:, self.columns].clip(problem.low + inset, problem.high - inset)
            rows[:, self.columns] = np.where(steep, inside, rows[:, self.columns])
            slopes = problem.hamiltonian.gradient(rows)
        if failed >= 0 or not np.isfinite(slopes[:, self.columns]).all():
            raise Unsolved("a rate or a cost has no finite derivative", grid.edges[max(failed, 0)])
        return Adjoint(rows, slopes, self.spread @ (grid.ds[:, None] * slopes[:, self.columns]))

    def bend(self, adjoint: Adjoint, column: np.intp) -> Floats:
        """The derivative of the Hamiltonian's slopes by one state or control, at each point."""
        problem, rows = self.problem, adjoint.rows.copy()
        values = rows[:, column]
        top = np.abs(values).max()
        nudge = _NUDGE * np.maximum(np.abs(values), 1e-3 * top or 1)
        if column >= problem.n:  # inwards, since a formula may be undefined outside the bounds
            low, high = problem.statement.bounds[problem.statement.controls[column - problem.n]]
            nudge = np.full(len(rows), _NUDGE * min(top or 1, high - low))
            nudge[values + nudge > high] *= -1
        values += nudge
        changes = problem.hamiltonian.gradient(rows) - adjoint.slopes
        return np.nan_to_num(changes / nudge[:, None], posinf=0, neginf=0)

    def curvatures(self, adjoint: Adjoint) -> Floats:
        """The Hamiltonian's second derivative by each free control, at each point."""
        return np.column_stack([self.bend(adjoint, column)[:, column] for column in self.columns])

    def quadratic(self, adjoint: Adjoint) -> tuple[Floats, Floats, Floats]:
        """By the flat x: the cost's gradient, the Hessian with prices, and the excess's slopes."""
        problem, n, count = self.problem, self.problem.n, len(self.columns)
        moving, rows = np.append(np.arange(n), self.columns), adjoint.rows.copy()
        weights = rows[:, self.rows.shape[1] :]
        slopes = np.empty((len(rows), weights.shape[1], len(moving)))
        for index, unit in enumerate(np.eye(weights.shape[1])):
            weights[:] = unit
            slopes[:, index] = problem.hamiltonian.gradient(rows)[:, moving]
        np.nan_to_num(slopes, copy=False)
        changes, basis = np.zeros((len(rows), len(moving), len(self.knots) * count)), self.basis
        for index in range(count):
            changes[:, n + index, index::count] = basis.toarray()
        live = count * np.minimum(self.interval + 2, len(self.knots))
        self.grid.sweep.respond(np.ascontiguousarray(slopes[:, :n]), changes, live)
        bends = np.stack([self.bend(adjoint, column)[:, moving] for column in moving], axis=1)
        bends *= self.grid.ds[:, None, None]
        hessian = np.zeros((changes.shape[2], changes.shape[2]))
        for cells in np.array_split(np.arange(self.grid.cells), min(self.grid.cells, 6)):
            # Later knots have no effect yet, which spares two thirds of the work.
            points, used = slice(POINTS * cells[0], POINTS * cells[-1] + POINTS), live[cells[-1]]
            part = np.ascontiguousarray(changes[points, :, :used])
            bent = bends[points] @ part
            hessian[:used, :used] += part.reshape(-1, used).T @ bent.reshape(-1, used)
        effects = slopes[:, n:] @ changes
        gradient = np.einsum("pq,pqx->x", self._objective[:, :2], effects[:, :2])
        excess = [
            reader @ effects[:, 2 + index] / scale
            for index, (reader, scale) in enumerate(zip(self._readers, problem.scales, strict=True))
        ]
        return gradient, (hessian + hessian.T) / 2, np.vstack([hessian[:0], *excess])
