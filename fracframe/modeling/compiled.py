"""A model's native code, each part compiled when it is first needed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fracframe import _core
from fracframe.formulas.collector import collector_paused
from fracframe.formulas.derivative import derivative, with_derivatives
from fracframe.formulas.native import compile_formulas
from fracframe.formulas.nodes import TIME, Dependencies, Name, Node, names_in
from fracframe.modeling.guards import Guarded
from fracframe.modeling.sparsity import make_pattern
from fracframe.modeling.structure import Flow, Structure
from fracframe.modeling.switches import Switches
from fracframe.modeling.thresholds import margin
from fracframe.modeling.tracing import traced_states
from fracframe.support.validation import Floats, Indices

# In a large model, a definition over many states (such as N) becomes an unknown of its own, and so
# does one that many others use.
_LARGE_MODEL = 40
_WIDE_DEFINITION = 16


class CompiledModel:
    """What its methods return has scratch space of its own, for one thread."""

    def __init__(self, structure: Structure) -> None:
        self._dropped = structure
        self.structure = structure = structure.reading_its_past()
        self._plain = _Program(structure.states, (*structure.constants,), structure.dependencies)
        self._system = _System(self._plain, structure.rhs)
        watched = [*structure.rhs]
        watched += [node for when, flow in structure.resets for node in (when, flow.rate)]
        self.autonomous = not any(TIME in structure.inputs_of(node) for node in watched)

    def system(self, constants: Mapping[str, float], jacobian: bool = True) -> _core.System:
        """f at these constants."""
        return self._system.at(constants, jacobian)

    def switched(self, constants: Mapping[str, float]) -> tuple[_core.System, _core.Function, int]:
        """f with its switches' positions as further states, the guards, and how many are edges."""
        system, guards = self._switched
        function = system.program.function(guards, constants)
        return system.at(constants, True), function, len(self._guarded.edges)

    def noise(self, constants: Mapping[str, float]) -> tuple[_core.Function, Indices, Indices]:
        """The strength of each noise, and the state it takes from and gives to; -1 for none."""
        code, sources, targets = self._noise
        return self._plain.function(code, constants), sources, targets

    def history(self, constants: Mapping[str, float]) -> _core.Function:
        """The states before the start, from t and their initial values."""
        return self._plain.function(self._history, constants)

    def resets(self, constants: Mapping[str, float]) -> _core.Resets:
        margins, (amounts, sources, targets) = self._resets
        functions = (self._plain.function(code, constants) for code in (margins, amounts))
        batches = np.array(self.structure.reset_batches, dtype=np.intp)
        return _core.Resets(next(functions), next(functions), sources, targets, batches)

    @cached_property
    def traced(self) -> Floats:
        """1 for each state that is held to the relative tolerance however small it gets."""
        traced = set(traced_states(self._dropped))
        return np.array([name in traced for name in self.structure.states], dtype=float)

    @cached_property
    def switches(self) -> Switches:
        structure = self.structure
        return Switches(structure, [*structure.rhs, *(reset.when for reset in structure.resets)])

    @cached_property
    def history_switches(self) -> Switches:
        return Switches(self.structure, [*self.structure.history.values()])

    @cached_property
    def _history(self) -> _core.Compiled:
        given = self.structure.history
        return self._plain.compile([given.get(name, Name(name)) for name in self.structure.states])

    @cached_property
    def has_guards(self) -> bool:
        return bool(self._guarded.guards)

    @cached_property
    def _guarded(self) -> Guarded:
        return Guarded(self.structure)

    @cached_property
    def _switched(self) -> tuple[_System, _core.Compiled]:
        guarded = self._guarded
        states = (*self.structure.states, *guarded.jumps)
        program = _Program(states, self._plain.constants, Dependencies(guarded.definitions))
        system = self._system
        if guarded.jumps:
            system = _System(program, (*guarded.rhs, *guarded.ramps))
        return system, program.compile(guarded.guards)

    @cached_property
    def _noise(self) -> tuple[_core.Compiled, Indices, Indices]:
        return self._flows(self.structure.noise)

    @cached_property
    def _resets(self) -> tuple[_core.Compiled, tuple[_core.Compiled, Indices, Indices]]:
        resets = self.structure.resets
        margins = self._plain.compile([margin(reset.when) for reset in resets])
        return margins, self._flows([reset.flow for reset in resets])

    def _flows(self, flows: Sequence[Flow]) -> tuple[_core.Compiled, Indices, Indices]:
        index = {name: i for i, name in enumerate((None, *self.structure.states), start=-1)}
        sources, targets, rates = zip(*flows, strict=True)
        return (
            self._plain.compile(rates),
            np.array([index[name] for name in sources], dtype=np.intp),
            np.array([index[name] for name in targets], dtype=np.intp),
        )


class _Program(NamedTuple):
    """The names that formulas may use."""

    states: tuple[str, ...]
    constants: tuple[str, ...]
    dependencies: Dependencies

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self.states, TIME, *self.constants)

    def compile(self, outputs: Sequence[Node]) -> _core.Compiled:
        return compile_formulas(self.inputs, self.dependencies.needed_by(outputs), outputs)

    def function(self, code: _core.Compiled, constants: Mapping[str, float]) -> _core.Formulas:
        return _core.Formulas(code, len(self.states), self.vector(constants))

    def vector(self, constants: Mapping[str, float]) -> Floats:
        """The constants, then the inputs of any delays, which are such as drop their lags."""
        values = np.fromiter(constants.values(), dtype=float, count=len(constants))
        delays = (len(self.constants) - len(constants)) // 2
        return np.concatenate([values, [1.0, 0.0] * delays]) if delays else values


class _System:
    def __init__(self, program: _Program, rhs: Sequence[Node]) -> None:
        self.program, self.rhs = program, rhs

    def at(self, constants: Mapping[str, float], jacobian: bool) -> _core.System:
        size, values = len(self.rhs), self.program.vector(constants)
        f = _core.Formulas(self._code, size, values)
        if not jacobian:
            return _core.System(f)
        code, pattern = self._linearisation
        return _core.System(f, pattern, _core.Formulas(code, size, values))

    @cached_property
    def _code(self) -> _core.Compiled:
        return self.program.compile(self.rhs)

    @cached_property
    @collector_paused()
    def _linearisation(self) -> tuple[_core.Compiled, _core.Pattern]:
        """The derivative along any direction, which costs to compile what f does, however dense."""
        states, dependencies = self.program.states, self.program.dependencies
        needed = dependencies.needed_by(self.rhs)
        users = Counter(used for name in needed for used in dependencies.uses(name) & needed.keys())
        reach = {name: {index} for index, name in enumerate(states)}
        unknowns, equations, used = list(states), list(self.rhs), list[set[int]]()
        for name, node in needed.items():
            reach[name] = columns = _union(reach, dependencies.uses(name))
            is_hub = len(columns) > 1 and users[name] > _WIDE_DEFINITION
            if len(states) > _LARGE_MODEL and (is_hub or len(columns) > _WIDE_DEFINITION):
                used.append(columns)
                reach[name] = {len(unknowns)}
                unknowns.append(name)
                equations.append(node)
        definitions, seeds = with_derivatives(needed, unknowns, "d ")
        code = compile_formulas(
            (*self.program.inputs, *(f"d {name}" for name in unknowns)),
            definitions,
            [derivative(node, seeds) for node in equations],
        )
        used = [_union(reach, names_in(node)) for node in self.rhs] + used
        rows = np.repeat(np.arange(len(used)), list(map(len, used)))
        places = np.array([column for columns in used for column in sorted(columns)], dtype=np.intp)
        return code, make_pattern(len(unknowns), rows, places)


def _union(reach: Mapping[str, set[int]], names: Iterable[str]) -> set[int]:
    return set[int]().union(*[reach[name] for name in names if name in reach])
