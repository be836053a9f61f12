"""A mesh of cells over one run, with its points and its weights."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fracframe import _adjoint
from fracframe.calculus.form import VolterraForm
from fracframe.calculus.groups import Group
from fracframe.calculus.timing import Timing
from fracframe.control.memory import NODES, POINTS, WEIGHTS, Weights, lagrange, weights_on
from fracframe.support.validation import Floats, Indices

_END_RATIO = 4.0  # between the extra pieces that are cut off towards either end of the run


class Forms(NamedTuple):
    """The distinct forms of a run's states. They share their clock."""

    forms: tuple[VolterraForm, ...]
    timings: tuple[Timing, ...]
    of_state: Indices

    @classmethod
    def of(cls, groups: Sequence[Group]) -> Forms:
        timings = {group.form: group.timing for group in groups}
        places = [list(timings).index(group.form) for group in groups]
        of_state = np.repeat(places, [group.size for group in groups]).astype(np.intp)
        return cls(tuple(timings), tuple(timings.values()), of_state)

    @property
    def timing(self) -> Timing:
        return self.timings[0]

    @property
    def jumps(self) -> bool:
        """Whether a change in a rate moves a state at once."""
        return any(form.instantaneous for form in self.forms)

    @property
    def lasting(self) -> Floats:
        """By form, the share of F at the start that a continuous start takes off for good."""
        return np.array([one.instantaneous * (one.start == "continuous") for one in self.forms])

    def gains(self, elapsed: Floats) -> Floats:
        """The factor of f, in a column for each form."""
        return np.column_stack([timing.native.weight(elapsed) for timing in self.timings])


class Grid:
    """`edges` and `elapsed` count from the run's start. The points are Gauss's on the clock."""

    def __init__(self, forms: Forms, edges: Floats) -> None:
        self.forms, self.edges, timing = forms, edges, forms.timing
        self.cells, spans = len(edges) - 1, np.diff(edges)
        self.readings = timing.clock_at(edges)
        # A clock such as log(1 + t) can lose the narrowest cells to rounding.
        least = 1e-3 * spans * timing.native.slope(edges[:-1] + spans / 2)
        self.widths = np.maximum(np.diff(self.readings), least)
        clock = self.readings[:-1, None] + self.widths[:, None] * NODES
        elapsed = timing.native.elapsed(clock)
        elapsed = elapsed.clip((edges[:-1] + 1e-9 * spans)[:, None], edges[1:, None])
        shares = WEIGHTS / timing.native.slope(elapsed)
        self.clock, self.elapsed = clock.ravel(), elapsed.ravel()
        # The weights of an integral over the clock, and of one over time.
        self.ds = np.outer(self.widths, WEIGHTS).ravel()
        self.dt = (shares * (spans / shares.sum(axis=1))[:, None]).ravel()

    @cached_property
    def weights(self) -> Weights:
        return weights_on(self.widths, self.forms.forms, self.forms.timing.total)

    @cached_property
    def sweep(self) -> _adjoint.Sweep:
        return _adjoint.Sweep(*self.weights[:4], self.forms.of_state)

    def halved(self) -> Floats:
        """The edges of a grid that has each cell cut in two on the clock."""
        middles = self.forms.timing.native.elapsed(self.readings[:-1] + self.widths / 2)
        left, right = self.edges[:-1], self.edges[1:]
        middles = np.where((left < middles) & (middles < right), middles, (left + right) / 2)
        return np.append(np.column_stack([left, middles]).ravel(), right[-1])

    def places(self, shares: Floats) -> Floats:
        """The clock at these shares of every cell."""
        return (self.readings[:-1, None] + self.widths[:, None] * shares).ravel()

    def cell_at(self, clock: Floats) -> Indices:
        return self.readings[1:-1].searchsorted(clock, "right")

    def reading(self, clock: Floats) -> sparse.csr_array:
        """The matrix that interpolates from the points to these readings of the clock."""
        cell = self.cell_at(clock)
        shares = ((clock - self.readings[cell]) / self.widths[cell]).clip(0, 1)
        return banded(lagrange(shares), POINTS * cell, len(self.clock))

    def accumulated(self, rates: Floats) -> Floats:
        """The operator's integral at the end of the run, of rates in a column for each form."""
        decay, _, inflow, _, direct = self.weights
        later = np.cumprod(decay[:0:-1], axis=0)[::-1]
        left = np.concatenate([later, np.ones_like(decay[:1])])
        past = np.einsum("cgm,cgpm,cpg->g", left, inflow, rates.reshape(self.cells, POINTS, -1))
        return np.asarray(past + direct * (self.reading(self.readings[-1:]) @ rates)[0])


def banded(values: Floats, first: Indices, columns: int) -> sparse.csr_array:
    """A matrix with these values in each row, side by side from the column `first`."""
    rows, width = values.shape
    places = (first[:, None] + np.arange(width)).ravel()
    return sparse.csr_array((values.ravel(), places, width * np.arange(rows + 1)), (rows, columns))


def split(edges: Floats, pieces: Indices, narrowest: Floats | float) -> Floats:
    """With each interval cut into its number of pieces, as far as they stay this wide.

    The solution is singular at the start and the adjoint at the end, so the two outermost
    pieces are cut again, ever more finely.
    """
    spans = np.diff(edges)
    pieces = np.minimum(pieces, spans / narrowest).clip(1).astype(np.intp)
    owner = np.repeat(np.arange(len(spans)), pieces)
    turn = np.arange(len(owner)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    least = np.broadcast_to(narrowest, spans.shape)
    first, last = (spans[i] / pieces[i] / _END_RATIO ** np.arange(1, pieces[i]) for i in (0, -1))
    even = edges[owner] + spans[owner] * turn / pieces[owner]
    ends = [first[first >= least[0]], edges[-1] - last[last >= least[-1]], edges[-1:]]
    return np.unique(np.concatenate([even, *ends]))


def merged(fixed: Floats, others: Floats) -> Floats:
    """The fixed edges, and those of the others that would cut no sliver off beside one."""
    others = np.unique(others[(others > fixed[0]) & (others < fixed[-1])])
    gaps = np.diff(np.concatenate([fixed[:1], others, fixed[-1:]]))
    after = fixed.searchsorted(others)
    distance = np.minimum(fixed[after] - others, others - fixed[after - 1])
    return np.union1d(fixed, others[distance > 0.2 * np.minimum(gaps[:-1], gaps[1:])])
