"""What lies behind a solution: y at any time, and formulas along it."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import TIME, Name, Node
from fracframe.formulas.parser import parse
from fracframe.methods.dense import Dense, Stages
from fracframe.methods.setup import NO_TIMES, Mesh, rounding_margin
from fracframe.modeling.model import Model, structure_of
from fracframe.modeling.structure import Structure
from fracframe.modeling.switches import Switches
from fracframe.support.errors import InputError, unknown
from fracframe.support.search import highest
from fracframe.support.validation import Floats


class UnknownNameError(InputError, KeyError):
    """As a mapping raises it, but with a message that prints plainly."""

    __str__ = InputError.__str__


class Trajectory(NamedTuple):
    dense: Dense
    states: tuple[str, ...]
    model: Model | None
    constants: Mapping[str, float]
    mesh: Mesh | None = None
    went_negative: bool = False
    later_constants: Sequence[Mapping[str, float]] = ()  # of the stages after the first

    @property
    def names(self) -> Collection[str]:
        return structure_of(self.model).names if self.model else (*self.states, TIME)

    def formula(self, text: str) -> Node:
        if not isinstance(text, str):
            raise UnknownNameError(unknown("state", text, self.states) + " By position, use .y.")
        try:
            return Name(text) if text in self.states else parse(text, self.names)
        except InputError as error:
            raise UnknownNameError(str(error)) from None

    def evaluate(self, formula: Node, t: Floats, y: Floats) -> Floats:
        """A formula at these times and states; a condition gives 1 or 0."""
        known = {**self._constants_at(t), **dict(zip(self.states, y, strict=True)), TIME: t}
        if self.model is None:
            values = evaluate(formula, known)
        else:
            structure = structure_of(self.model)
            for name in structure.needed_by([formula]) if structure.delays else ():
                if name in structure.delays:
                    state, lag = structure.delays[name]
                    known[name] = self._earlier(
                        structure, state, t - structure.evaluate(lag, known)
                    )
            values = structure.evaluate(formula, known)
        return np.array(np.broadcast_to(values, t.shape), dtype=float)

    def _constants_at(self, t: Floats) -> Mapping[str, float | Floats]:
        """Those that follow the order differ from stage to stage."""
        if not (self.later_constants and isinstance(self.dense, Stages)):
            return self.constants
        every, stage = (self.constants, *self.later_constants), self.dense.stage_at(t)
        columns = {name: [one[name] for one in every] for name in self.constants}
        return {k: v[0] if len(set(v)) == 1 else np.take(v, stage) for k, v in columns.items()}

    def _earlier(self, structure: Structure, state: str, t: Floats) -> Floats:
        start = self.dense.start
        values = self.dense(np.maximum(t, start))[:, self.states.index(state)]
        if state not in structure.history:
            return values
        history = structure.evaluate(structure.history[state], {**self.constants, TIME: t})
        return np.where(t < start, history, values)

    def along(self, formula: Node, t: Floats) -> Floats:
        """A formula at any times."""
        return self.evaluate(formula, t, self.dense(t).T)

    def peak(self, formula: Node) -> tuple[float, float]:
        dense = self.dense
        t, rows = dense.sampled()
        if len(own := self._features(formula)):
            t = np.union1d(t, own[~dense.is_unseen(own)])
            rows = dense(t)
        values = self.evaluate(formula, t, rows.T)
        if np.isnan(values).all():
            raise InputError("This formula has no value at any time. Look for a division 0/0.")

        def curve(times: Floats) -> Floats:
            flat = times.ravel()
            seen = np.where(dense.is_unseen(flat), np.nan, self.along(formula, flat))
            return seen.reshape(times.shape)

        if dense.curved:
            return highest(curve, t, values)
        best = int(np.nanargmax(values))
        return float(t[best]), float(values[best])

    def _features(self, formula: Node) -> Floats:
        """Beside each time at which the formula itself switches or pulses, which no step saw."""
        structure, dense = structure_of(self.model) if self.model else None, self.dense
        if not (structure and dense.curved and TIME in structure.inputs_of(formula)):
            return NO_TIMES
        switches = Switches(structure, [formula])
        times = np.concatenate(switches.between(self.constants, dense.start, dense.end))
        sides = rounding_margin(dense.start, dense.end) * np.array([[-1], [1]])
        return np.asarray((times + sides).ravel().clip(dense.start, dense.end))
