"""R0 for many runs at once.

One full analysis settles which terms are new infections and how the disease-free state is found.
Its formulas then serve every run in which the same terms have the same signs. Any other run gets a
full analysis of its own, so a number is always that of `r0`, and a failure has its reason.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from fracframe.analysis.disease_free import disease_free
from fracframe.analysis.generation import Generation
from fracframe.analysis.infections import strong_blocks
from fracframe.analysis.slopes import (
    Program,
    Slopes,
    Values,
    positive_side,
    switches_on_states,
    values_of,
)
from fracframe.analysis.subject import Subject
from fracframe.formulas.nodes import TIME, Call, names_in, walk
from fracframe.modeling.model import Bound, Model, bind
from fracframe.modeling.structure import Structure
from fracframe.running.orders import tied
from fracframe.running.spec import RunSpec
from fracframe.support.errors import FracframeError
from fracframe.support.validation import Floats

Flags = NDArray[np.bool_]

_MOST_PATTERNS = 4  # for one model and one set of signs of its values
_ENTRIES_AT_ONCE = 1_000_000
_CLEARLY = 1e-9  # of the largest of its kind: nearer to 0, the full analysis decides


def r0_table(model: Model, specs: Sequence[RunSpec]) -> tuple[Floats, list[str]]:
    """Each run's R0, or NaN and the reason. The set-up is kept from one call to the next."""
    numbers, reasons = np.full(len(specs), np.nan), [""] * len(specs)
    alike = defaultdict[tuple[Model, bytes], dict[int, Bound]](dict)
    for row, spec in enumerate(specs):
        try:
            bound = bind(model, tied(model, spec).parameters, spec.initial)
        except FracframeError as error:
            reasons[row] = str(error)
            continue
        signs = np.sign([*bound.constants.values(), *bound.y0]).astype(np.int8).tobytes()
        alike[bound.model, signs][row] = bound
    for key, left in alike.items():
        patterns, tried = _patterns(*key), 0
        while left:
            if tried < len(patterns):
                found = patterns[tried].r0(list(left.values()))
                numbers[list(left)], tried = found, tried + 1
                left = {row: left[row] for row in left if np.isnan(numbers[row])}
                continue
            row, bound = left.popitem()
            try:
                numbers[row] = _in_full(bound, patterns)
            except FracframeError as error:
                reasons[row] = str(error)
    return numbers, reasons


@lru_cache(maxsize=32)
def _patterns(model: Model, signs: bytes) -> list[_Pattern]:
    return []


def _in_full(bound: Bound, patterns: list[_Pattern]) -> float:
    """By the run's own pattern if it has one, so that no digit depends on which run came first."""
    initial = dict(zip(bound.structure.states, bound.y0.tolist(), strict=True))
    generation = Generation(Subject(bound.model, bound.changed, initial))
    if generation.seasons:
        return generation.r0
    pattern = _Pattern(generation)
    if np.isnan(number := pattern.r0([bound])[0]):
        return generation.r0
    if len(patterns) < _MOST_PATTERNS:
        patterns.append(pattern)
    return float(number)


def _differences(structure: Structure) -> Program:
    """Those of constants in the rates, such as 1 - p, whose signs tell a gain from a loss."""
    roots = (*structure.rhs, *structure.definitions.values())
    found = dict.fromkeys(
        node
        for root in roots
        for node in walk(root)
        if isinstance(node, Call) and node.op == "sum"
        if any(isinstance(part, Call) and part.op == "negative" for part in node.args)
        if names_in(node) and names_in(node) <= structure.constants.keys()
    )
    return Program({}, list(found))


class _Pattern:
    def __init__(self, generation: Generation) -> None:
        self.generation, self.subject = generation, generation.subject
        subject, free = generation.subject, generation.free
        self.slopes = Slopes(generation.program, subject.states)
        self.healthy, self.totals = free.healthy, np.empty(0)
        self.in_closed_form = not free.note and (free.healthy is None or free.healthy.affine)
        if self.healthy and self.in_closed_form:
            self.resting = Slopes(self.healthy.program, subject.names(self.healthy.moving))
            self.totals = self.healthy.pinned(free.y[self.healthy.moving])[1]
        if free.susceptibles.weighs_risks and (self.totals.size or not self.healthy):
            self.in_closed_form = False  # who starts where then depends on the values
        self.signs = np.sign(self._matrices([*subject.constants.values()], free.y[None])[1][0])
        self.differences = _differences(subject.structure)
        self.sides = np.sign(values_of(self.differences, subject.constants))
        self.cycles = [block for block in strong_blocks(generation.V != 0) if len(block) > 1]

    def r0(self, bounds: Sequence[Bound]) -> Floats:
        """NaN for a run that does not follow this pattern."""
        many = max(_ENTRIES_AT_ONCE // len(self.subject.states) ** 2, 1)
        with np.errstate(all="ignore"):
            parts = [self._r0(bounds[at : at + many]) for at in range(0, len(bounds), many)]
        return np.concatenate(parts)

    def _r0(self, bounds: Sequence[Bound]) -> Floats:
        subject, generation = self.subject, self.generation
        constants = list(np.array([[*one.constants.values()] for one in bounds]).T[:, :, None])
        y, sound = (
            self._closed_form(constants, bounds) if self.in_closed_form else self._searched(bounds)
        )
        rates, slopes = self._matrices(constants, y)
        sound &= ~rates.any(axis=1) & np.isfinite(slopes).all(axis=(1, 2))
        sound &= (np.sign(slopes) == self.signs).all(axis=(1, 2))
        if self.sides.size:
            sides = np.sign(values_of(self.differences, self._values(constants, y)))
            sound &= (self.sides == sides[:, :, 0].T).all(axis=1)
        for row in np.flatnonzero(sound).tolist() if switches_on_states(subject.structure) else ():
            values = {**bounds[row].constants, **subject.by_name(y[row]), TIME: 0.0}
            sound[row] = (
                positive_side(subject.structure, generation.nodes, values) == generation.program
            )
        gains, moves = np.split(slopes[:, :, subject.infected], 2, axis=1)
        for block in self.cycles:
            sound[sound] = _is_stable(moves[sound][:, block[:, None], block])
        numbers = np.where(sound, 0.0, np.nan)
        for places, *_ in generation.blocks:
            into, out = (matrix[sound][:, places[:, None], places] for matrix in (gains, moves))
            radii = np.abs(np.linalg.eigvals(np.linalg.solve(out, into))).max(axis=1)
            numbers[sound] = np.maximum(numbers[sound], radii)
        return numbers

    def _values(self, constants: Sequence[float | Floats], y: Floats) -> Values:
        names = (*self.subject.constants, *self.subject.states, TIME)
        return dict(zip(names, (*constants, *y.T[:, :, None], 0.0), strict=True))

    def _matrices(self, constants: Sequence[float | Floats], y: Floats) -> tuple[Floats, Floats]:
        """The new infections and the transitions, and their slopes in every state."""
        rates, slopes = self.slopes.of_rows(self._values(constants, y), len(y))
        gains, moves = np.split(slopes, 2, axis=1)
        moves[np.abs(moves) <= 1e-14 * np.abs(gains)] = 0
        return rates, slopes

    def _closed_form(
        self, constants: Sequence[Floats], bounds: Sequence[Bound]
    ) -> tuple[Floats, Flags]:
        """The one stable root of linear equations, with the totals that they conserve."""
        free, starts = self.generation.free, {one.y0.tobytes(): one.y0 for one in bounds}
        cured = {key: free.susceptibles.cured(y0) for key, y0 in starts.items()}
        y, sound = np.array([cured[one.y0.tobytes()] for one in bounds]), np.ones(len(bounds), bool)
        if self.healthy is None:
            return y, sound
        moving, totals, size = (
            self.healthy.moving,
            self.totals,
            np.abs(y).sum(axis=1, keepdims=True),
        )
        rates, slopes = self.resting.of_rows(self._values(constants, y), len(y))
        pace = np.abs(slopes).max(axis=(1, 2), keepdims=True)
        pinned = np.where(pace, pace, 1) * (totals.T @ totals) - slopes
        sound &= (np.abs(totals @ slopes) <= 1e-13 * pace).all(axis=(1, 2))
        sound &= (np.abs(rates @ totals.T) <= 1e-13 * pace[:, 0] * size).all(axis=1)
        sound[sound] = _is_stable(pinned[sound])
        pinned[~sound] = np.eye(len(moving))
        y[:, moving] += np.linalg.solve(pinned, rates[:, :, None])[:, :, 0]
        rates = self.resting.of_rows(self._values(constants, y), len(y))[0]
        y[:, moving] += np.linalg.solve(pinned, rates[:, :, None])[:, :, 0]  # for the last digits
        shares, empty = y / np.maximum(size, np.abs(y).max(axis=1, keepdims=True)), free.y == 0
        sound &= np.where(empty, np.abs(shares) < 1e-13, shares > _CLEARLY).all(axis=1)
        y[:, empty] = 0
        return y, sound

    def _searched(self, bounds: Sequence[Bound]) -> tuple[Floats, Flags]:
        y = np.full((len(bounds), len(self.subject.states)), np.nan)
        for row, bound in enumerate(bounds):
            try:
                y[row] = disease_free(self.subject.alike(bound)).y
            except FracframeError:
                continue  # the full analysis gives the reason
        return y, np.isfinite(y).all(axis=1)


def _is_stable(matrices: Floats) -> Flags:
    """Whether everything decays under minus each matrix."""
    least = np.linalg.eigvals(np.nan_to_num(matrices)).real.min(axis=1)
    return np.asarray(least > _CLEARLY * np.abs(matrices).max(axis=(1, 2)))
