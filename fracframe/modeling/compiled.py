"""A model's native code, each part compiled when it is first needed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from fracframe import _core
from fracframe.formulas.derivative import derivative, with_derivatives
from fracframe.formulas.native import compile_formulas
from fracframe.formulas.nodes import TIME, Node, names_in
from fracframe.modeling.sparsity import make_pattern
from fracframe.modeling.structure import Structure
from fracframe.modeling.switches import Switches
from fracframe.support.validation import Floats, Indices

# In a large model, a definition over many states (such as N) becomes an unknown of its own.
_LARGE_MODEL = 40
_WIDE_DEFINITION = 16


class CompiledModel:
    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self._inputs = (*structure.states, TIME, *structure.constants)
        self._definitions = structure.needed_by(structure.rhs)
        self.autonomous = not any(TIME in structure.inputs_of(node) for node in structure.rhs)
        self.infected = np.isin(structure.states, structure.infected).astype(float)

    def system(self, constants: Mapping[str, float], jacobian: bool = True) -> _core.System:
        """f at these constants, with scratch space of its own, for one thread."""
        size, values = len(self.structure.states), _vector(constants)
        f = _core.Formulas(self._rhs, size, values)
        if not jacobian:
            return _core.System(f)
        code, pattern = self._linearisation
        return _core.System(f, pattern, _core.Formulas(code, size, values))

    def noise(self, constants: Mapping[str, float]) -> tuple[_core.Function, Indices, Indices]:
        """The strength of each noise, and the state it takes from and gives to; -1 for none."""
        code, sources, targets = self._noise
        size = len(self.structure.states)
        return _core.Formulas(code, size, _vector(constants)), sources, targets

    @cached_property
    def switches(self) -> Switches:
        return Switches(self.structure)

    @cached_property
    def _rhs(self) -> _core.Compiled:
        return self._compile(self.structure.rhs)

    @cached_property
    def _noise(self) -> tuple[_core.Compiled, Indices, Indices]:
        index = {name: i for i, name in enumerate((None, *self.structure.states), start=-1)}
        sources, targets, strengths = zip(*self.structure.noise, strict=True)
        return (
            self._compile(strengths),
            np.array([index[name] for name in sources], dtype=np.intp),
            np.array([index[name] for name in targets], dtype=np.intp),
        )

    def _compile(self, outputs: Sequence[Node]) -> _core.Compiled:
        return compile_formulas(self._inputs, self.structure.needed_by(outputs), outputs)

    @cached_property
    def _linearisation(self) -> tuple[_core.Compiled, _core.Pattern]:
        """The derivative along any direction, which costs to compile what f does, however dense."""
        states = self.structure.states
        reach = {name: {index} for index, name in enumerate(states)}
        unknowns, equations = list(states), list(self.structure.rhs)
        for name, node in self._definitions.items():
            reach[name] = _union(reach, names_in(node))
            if len(states) > _LARGE_MODEL and len(reach[name]) > _WIDE_DEFINITION:
                reach[name] = {len(unknowns)}
                unknowns.append(name)
                equations.append(node)
        definitions, seeds = with_derivatives(self._definitions, unknowns, "d ")
        code = compile_formulas(
            (*self._inputs, *(f"d {name}" for name in unknowns)),
            definitions,
            [derivative(node, seeds) for node in equations],
        )
        used = [sorted(_union(reach, names_in(node))) for node in equations]
        rows = np.repeat(np.arange(len(used)), [len(columns) for columns in used])
        columns = np.array([column for columns in used for column in columns], dtype=np.intp)
        return code, make_pattern(len(unknowns), rows, columns)


def _vector(constants: Mapping[str, float]) -> Floats:
    return np.fromiter(constants.values(), dtype=float, count=len(constants))


def _union(reach: Mapping[str, set[int]], names: Iterable[str]) -> set[int]:
    return set().union(*(reach.get(name, ()) for name in names))
