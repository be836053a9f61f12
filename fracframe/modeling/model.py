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

from fracframe.formulas.parser import resolve_name
from fracframe.modeling.compiled import CompiledModel
from fracframe.modeling.labels import read_label
from fracframe.modeling.schema import NOTE_KEYS, entry, normalised, quantity
from fracframe.modeling.sparsity import dense_jacobian
from fracframe.modeling.structure import Structure
from fracframe.support.display import view
from fracframe.support.errors import InputError, shorten, unknown
from fracframe.support.files import PathLike
from fracframe.support.spelling import plain
from fracframe.support.validation import Floats, finite, finite_vector

if TYPE_CHECKING:
    from fracframe import _core


class Model:
    """A compartmental model. The keywords are the keys of a model file.

    A model never changes: `replace` makes a new one. It is compiled on first use.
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
        return str(self._data.get("name", "model"))

    @property
    def description(self) -> str:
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
        declared, values = self._data.get("parameters", {}), self._constants
        return MappingProxyType({name: values[name] for name in declared if name in values})

    @property
    def infected(self) -> tuple[str, ...]:
        return self._structure.infected

    @property
    def populations(self) -> Mapping[str, tuple[str, ...]]:
        return MappingProxyType(self._structure.populations)

    def to_dict(self) -> dict[str, Any]:
        """The whole model as plain data, such that `Model(**model.to_dict())` equals it."""
        return copy.deepcopy(self._data)

    def replace(self, **keys: Any) -> Model:
        """A model with these keys changed. Tables are merged entry by entry; None removes."""
        data = dict(self._data)
        for key, value in keys.items():
            if isinstance(value, Mapping) and isinstance(data.get(key, {}), dict):
                data[key] = _merged(key, data.get(key, {}), value)
            else:
                data[key] = value
        return Model(**data)

    def save(self, path: PathLike) -> None:
        """Write the model as TOML or, if the name ends in .xml or .sbml, as SBML."""
        from fracframe.modeling.saving import save_model

        save_model(self._structure, path)

    def rhs(self, t: float, y: ArrayLike, parameters: Mapping[str, Any] | None = None) -> Floats:
        """f(t, y), from the compiled model. Any lags are dropped."""
        return self._system(parameters).f(finite(t, "t"), self._state_vector(y))

    def jacobian(
        self, t: float, y: ArrayLike, parameters: Mapping[str, Any] | None = None
    ) -> Floats:
        """The exact matrix of df_i/dy_j."""
        return dense_jacobian(self._system(parameters), finite(t, "t"), self._state_vector(y))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._structure.json == structure_of(other).json

    def __hash__(self) -> int:
        return hash(self._structure.json)

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {len(self._y0)} states, {len(self._constants)} parameters>"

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
    initial: Mapping[str, float] | None = None,
) -> Bound:
    """Apply a run's changes. Numbers need no new compilation; formulas and tables do."""
    constants, y0, numbers = model._constants, model._y0, {}
    if parameters is not None and (changes := _parameter_changes(model, parameters)):
        reshaping = {
            name: value
            for name, value in changes.items()
            if not (isinstance(value, float) and name in constants)
        }
        if reshaping:
            model = _reshaped(model, json.dumps(reshaping))
        numbers = {name: value for name, value in changes.items() if name not in reshaping}
        if any(name not in structure_of(model).constants for name in numbers):
            model = _reshaped(model, json.dumps(numbers))
        constants = structure_of(model).constant_values(numbers)
        if not structure_of(model).initial_is_fixed:
            y0 = np.array(structure_of(model).initial_values(constants))
    y0 = y0.copy()
    if initial is not None:
        structure = structure_of(model)
        for name, value in _items(initial, "initial"):
            index = structure.states.index(structure.state(name))
            y0[index] = finite(value, f"The initial value of {name}")
    return Bound(model, constants, y0, numbers)


@lru_cache(maxsize=32)
def model_from_json(text: str) -> Model:
    """The model with this description, shared so that it is compiled once in a process."""
    return Model(**json.loads(text))


def _merged(section: str, old: Mapping[str, Any], changes: Mapping[Any, Any]) -> dict[str, Any]:
    """A section with changes, whose keys may be spelt otherwise than the entries that they mean."""
    merged, labels = dict(old), {"".join(plain(key).split()): key for key in old}
    for given, item in changes.items():
        key = given
        if isinstance(given, str) and given not in old:
            given = read_label(given, old).state if section == "equations" else given
            key = labels.get("".join(plain(given).split())) or resolve_name(given, old) or given
        if item is not None:
            merged[key] = item
        elif merged.pop(key, None) is None:
            raise InputError(f"Nothing to remove from {section}. " + unknown("entry", given, old))
    return merged


def _items(table: Any, what: str) -> Any:
    if not hasattr(table, "items"):
        raise InputError(f"{what} must be a mapping from names to values, not {shorten(table)}.")
    return table.items()


def _parameter_changes(model: Model, parameters: Mapping[str, Any]) -> dict[str, Any]:
    declared, changes = structure_of(model).data.get("parameters", {}), {}
    for given, value in _items(parameters, "parameters"):
        name = resolve_name(given, declared) if isinstance(given, str) else None
        if name is None:
            if given in structure_of(model).states:
                raise InputError(f"{given} is a state, not a parameter. Set it with initial.")
            raise InputError(unknown("parameter", given, declared))
        if name in changes:
            raise InputError(f"The parameter {name} is given twice, in two spellings. Keep one.")
        if isinstance(value, str) or hasattr(value, "items"):
            with entry("parameters", name):
                changes[name] = quantity(value)
        else:
            changes[name] = finite(value, f"The parameter {name}")
    return changes


@lru_cache(maxsize=32)
def _reshaped(model: Model, changes: str) -> Model:
    entries = {}
    for name, value in json.loads(changes).items():
        kept = {key: note for key in NOTE_KEYS[:2] if (note := structure_of(model).note(name, key))}
        entries[name] = kept | (value if isinstance(value, dict) else {"value": value})
    return model.replace(parameters=entries)
