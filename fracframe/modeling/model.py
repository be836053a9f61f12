"""The model: what f(t, y) is, knowing nothing of operators or methods."""

from __future__ import annotations

import copy
import json
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracframe.modeling.arrays import require_self_contained
from fracframe.modeling.changes import (
    as_entries,
    initial_changes,
    merged,
    parameter_changes,
    regrouped,
)
from fracframe.modeling.compiled import CompiledModel
from fracframe.modeling.schema import normalised
from fracframe.modeling.sparsity import dense_jacobian
from fracframe.modeling.structure import Structure
from fracframe.support.display import view
from fracframe.support.errors import InputError
from fracframe.support.files import PathLike
from fracframe.support.validation import Floats, finite, finite_vector

if TYPE_CHECKING:
    from fracframe import _core


class Model:
    """A compartmental model. The keywords are the keys of a model file.

    A model never changes: `replace` makes a new one. It is compiled on first use.

    Args:
        name: What results call the model.
        states: The initial value of each state: a number, or a formula in the parameters. A key
            such as "S[age]" makes a state for each group.
        parameters: Numbers, formulas in other parameters and t, or tables over time. A key with
            indices also takes a list, an array, a pandas object or {"file": path}.
        definitions: Named formulas in the states, the parameters, t and each other.
        flows: The total rate of each flow, by keys such as "S -> I", "-> S" and "S ->".
        equations: The right-hand side of each state's equation, which adds to its flows.
        infected: The names of the infected states, which R0 and equilibria need.
        t_end: Where a run ends unless it is told otherwise.
        **other_keys: Any other key of a model file, such as `groups`, `order` or `transfers`.
    """

    def __init__(
        self,
        /,
        name: str = "model",
        *,
        states: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        definitions: Mapping[str, str | float] | None = None,
        flows: Mapping[str, Any] | None = None,
        equations: Mapping[str, str | float] | None = None,
        infected: Sequence[str] | None = None,
        t_end: float | None = None,
        **other_keys: Any,
    ) -> None:
        self._data = normalised(
            {
                "name": name,
                "t_end": t_end,
                "infected": infected,
                "states": states,
                "parameters": parameters,
                "definitions": definitions,
                "flows": flows,
                "equations": equations,
                **other_keys,
            }
        )
        self._structure = Structure(self._data)
        self._constants = self._structure.constant_values({})
        self._y0 = np.array(self._structure.initial_values(self._constants))
        self._structure.lags(self._constants)

    @property
    def name(self) -> str:
        """What results call the model."""
        return str(self._data.get("name", "model"))

    @property
    def description(self) -> str:
        """The model's own account of itself; empty if it has none."""
        return str(self._data.get("description", ""))

    @property
    def t_end(self) -> float | None:
        """Where a run ends unless it is told otherwise."""
        return self._data.get("t_end")

    @property
    def states(self) -> Mapping[str, float]:
        """The initial value of each state, in the model's order."""
        return MappingProxyType(dict(zip(self._structure.states, self._y0.tolist(), strict=True)))

    @property
    def parameters(self) -> Mapping[str, float]:
        """The value of each parameter that does not vary in time."""
        declared, values = self._structure.parameters, self._constants
        return MappingProxyType({name: values[name] for name in declared if name in values})

    @property
    def groups(self) -> Mapping[str, tuple[str, ...]]:
        """The labels of each group, such as those of age."""
        return MappingProxyType(self._structure.groups)

    @property
    def infected(self) -> tuple[str, ...]:
        """The states that the model names as infected."""
        return self._structure.infected

    @property
    def populations(self) -> Mapping[str, tuple[str, ...]]:
        """The states of each population that the model declares."""
        return MappingProxyType(self._structure.populations)

    def to_dict(self) -> dict[str, Any]:
        """The whole model as plain data, with the numbers of any files that it has read.

        Returns:
            Keywords such that `Model(**model.to_dict())` equals the model.
        """
        return copy.deepcopy(self._data)

    def replace(self, **keys: Any) -> Model:
        """Make a model with some keys changed.

        Args:
            **keys: Keys of a model file. Tables are merged entry by entry, and None removes an
                entry. A name with groups, given without its brackets, replaces all its entries.
                If a group's labels change places, their values go with them.

        Returns:
            The new model.
        """
        groups = keys.get("groups")
        data = regrouped(self._structure, groups) if isinstance(groups, Mapping) else {**self._data}
        for key, value in keys.items():
            if isinstance(value, Mapping) and isinstance(data.get(key, {}), dict):
                data[key] = merged(self._structure, key, data.get(key, {}), value)
            else:
                data[key] = value
        return Model(**data)

    def save(self, path: PathLike) -> None:
        """Write the model to a file.

        Args:
            path: The file. It gets SBML if its name ends in .xml or .sbml, and TOML if it ends in
                .toml or has no ending. Any other ending is refused.
        """
        from fracframe.modeling.saving import save_model

        save_model(self._structure, path)

    def rhs(self, t: float, y: ArrayLike, parameters: Mapping[str, Any] | None = None) -> Floats:
        """Evaluate f(t, y) with the compiled model. Any lags are dropped.

        Args:
            t: The time.
            y: A value for each state, in the model's order.
            parameters: Changes to the parameters, as for `run`.

        Returns:
            The right-hand side of each state's equation.
        """
        return self._system(parameters).f(finite(t, "t"), self._state_vector(y))

    def jacobian(
        self, t: float, y: ArrayLike, parameters: Mapping[str, Any] | None = None
    ) -> Floats:
        """Evaluate the exact Jacobian of f. Any lags are dropped.

        Args:
            t: The time.
            y: A value for each state, in the model's order.
            parameters: Changes to the parameters, as for `run`.

        Returns:
            The matrix that has df_i/dy_j in row i and column j.
        """
        return dense_jacobian(self._system(parameters), finite(t, "t"), self._state_vector(y))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._structure.identity == structure_of(other).identity

    def __hash__(self) -> int:
        return hash(self._structure.identity)

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {len(self._y0)} states, {len(self.parameters)} parameters>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Machine code suits one processor, so a worker gets the description and compiles it.
        return model_from_json, (self._structure.json,)

    @cached_property
    def _compiled(self) -> CompiledModel:
        return CompiledModel(self._structure)

    def _repr_html_(self) -> str:
        return view("html", self)

    def _state_vector(self, y: ArrayLike) -> Floats:
        vector = finite_vector(y, "y")
        if len(vector) != len(self._y0):
            raise InputError(f"{self.name} has {len(self._y0)} states, but y has {len(vector)}.")
        return vector

    def _system(self, parameters: Mapping[str, Any] | None) -> _core.System:
        model, constants = bind(self, parameters)[:2]
        return compiled_of(model).system(constants)


def structure_of(model: Model) -> Structure:
    return model._structure


def compiled_of(model: Model) -> CompiledModel:
    return model._compiled


class Bound(NamedTuple):
    """A model with the numbers of one run."""

    model: Model
    constants: dict[str, float]
    y0: Floats
    changed: dict[str, float]  # the constants that were set, not derived or left

    @property
    def structure(self) -> Structure:
        return structure_of(self.model)


def bind(
    model: Model,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
) -> Bound:
    """Apply a run's changes. Numbers need no new compilation; formulas and tables do."""
    constants, y0, numbers = model._constants, model._y0, {}
    if parameters is not None and (changes := parameter_changes(structure_of(model), parameters)):
        reshaping = {
            name: value
            for name, value in changes.items()
            if not (isinstance(value, float) and name in constants)
        }
        if reshaping:
            model = _reshaped(model, json.dumps(reshaping))
        numbers = {name: value for name, value in changes.items() if name not in reshaping}
        fixed = structure_of(model).constants
        if varying := {name: value for name, value in numbers.items() if name not in fixed}:
            model = _reshaped(model, json.dumps(varying))
        constants = structure_of(model).constant_values(numbers)
        if not structure_of(model).initial_is_fixed:
            y0 = np.array(structure_of(model).initial_values(constants))
    y0 = y0.copy()
    if initial is not None:
        structure = structure_of(model)
        for name, value in initial_changes(structure, initial).items():
            y0[structure.places[name]] = value
    return Bound(model, constants, y0, numbers)


@lru_cache(maxsize=32)
def model_from_json(text: str) -> Model:
    """The model with this description, shared so that it is compiled once in a process."""
    require_self_contained(data := json.loads(text))
    return Model(**data)


@lru_cache(maxsize=32)
def _reshaped(model: Model, changes: str) -> Model:
    return model.replace(parameters=as_entries(structure_of(model), json.loads(changes)))
