"""What the sliders and boxes say, and the run that they describe."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from fracframe.calculus.operator import Operator, by_state, operator_options
from fracframe.explorer import typed
from fracframe.explorer.options import Chosen
from fracframe.methods.base import Method
from fracframe.modeling.model import Model, bind, structure_of
from fracframe.running import composing, registry
from fracframe.running.orders import tied
from fracframe.running.spec import RunSpec
from fracframe.support.errors import InputError, unknown
from fracframe.support.options import REQUIRED, build, option_defaults, option_names, options_of
from fracframe.support.validation import finite

SECTIONS = {"parameters": "parameters", "initial": "states"}  # a run's, and the model's
_FIRST_ORDER = 0.9  # below 1, where operators differ
_FIRST_END = 100.0
_FIRST_STEPS = 2000  # of a fixed-step method


class Choices:
    """`numbers` and `factors` hold, by section, only what differs from the model.

    A factor scales the members of a family that match a pattern, such as C[child, age]. `orders`
    are by the model's order parameters if it has any, else by state, or else by "" alone.
    """

    def __init__(self, model: Model, spec: RunSpec) -> None:
        self.model, structure = model, structure_of(model)
        asked = _all_options(spec)
        options = asked | _from_order(registry.find_operator(spec.operator), asked)
        self.operator = Chosen("operator", registry.find_operator(spec.operator), options)
        self.method = Chosen("method", registry.find_method(spec.method), options)
        kinds = self.operator.kind, self.method.kind
        for name in asked.keys() - {name for kind in kinds for name in option_names(kind, asked)}:
            raise InputError(composing.unknown_option(name, *kinds, model.parameters))
        if "order" in options:
            tied(model, spec)  # it refuses two values for one order
        bound = bind(model, spec.parameters, spec.initial)
        self.first_orders = self._orders(options.get("order"), bound.constants)
        self.orders = dict(self.first_orders)
        start = dict(zip(structure.states, bound.y0.tolist(), strict=True))
        unmoved = bind(model, spec.parameters).y0.tolist()
        self.numbers = {
            "parameters": {k: v for k, v in bound.changed.items() if k not in self.tied},
            "initial": {
                k: v for (k, v), own in zip(start.items(), unmoved, strict=True) if v != own
            },
        }
        self.factors: dict[str, dict[str, float]] = {section: {} for section in SECTIONS}
        self.end, self.slope = spec.t_end, typed.plain_data(spec.initial_slope, "initial_slope")
        rest = replace(spec, parameters=None, initial=None, method=RunSpec.method, options={})
        self._rest = {k: typed.plain_data(v, k) for k, v in rest.keywords().items()}

    @property
    def tied(self) -> list[str]:
        """The parameters that are the order."""
        return list(dict.fromkeys(structure_of(self.model).orders.values()))

    @property
    def usual_end(self) -> float:
        return self.model.t_end or _FIRST_END

    def defaults(self, section: str) -> Mapping[str, float]:
        return _defaults(self.model)[section]

    def _orders(self, given: Any, constants: Mapping[str, float]) -> dict[str, float]:
        structure = structure_of(self.model)
        if self.tied:
            named = {} if given is None else by_state(given, structure.states)
            return {name: constants[name] for name in self.tied} | {
                structure.orders[state]: finite(order, "order") for state, order in named.items()
            }
        if isinstance(given, list):
            given = by_state(given, structure.states)
        if not isinstance(given, dict):
            given = {"": _FIRST_ORDER if given is None else given}
        return {name: finite(order, "order") for name, order in given.items()}

    def set(self, section: str, name: str, text: str) -> None:
        """A value or, for a pattern, a factor. No text is the model's own."""
        known = self.defaults(section)
        if (pattern := name not in known) and not self._members(name, section):
            raise InputError(unknown("name", name, known))
        table = (self.factors if pattern else self.numbers)[section]
        if text:
            table[name] = typed.number(text, name)
        else:
            table.pop(name, None)

    def _members(self, pattern: str, section: str) -> list[str]:
        """Those that are constants, and not the order."""
        known, orders = self.defaults(section), self.tied
        try:
            found = structure_of(self.model).members(pattern, SECTIONS[section])
        except InputError:
            return []
        return [name for name in found if name in known and name not in orders]

    def set_order(self, name: str, text: str) -> None:
        if name not in self.orders:
            raise InputError(unknown("order", name, self.orders))
        self.orders[name] = typed.number(text, "The order") if text else self.first_orders[name]

    def reset(self) -> None:
        for table in (*self.numbers.values(), *self.factors.values()):
            table.clear()

    def adopt(self, model: Model) -> None:
        """Go on with a new version of the model. A value that the file changed is the file's."""
        old, were_tied = {section: self.defaults(section) for section in SECTIONS}, self.tied
        old_end, old_states, self.model = self.model.t_end, list(self.model.states), model
        for section in SECTIONS:
            new = self.defaults(section)
            kept = {k for k, v in new.items() if old[section].get(k) == v and k not in self.tied}
            self.numbers[section] = {k: v for k, v in self.numbers[section].items() if k in kept}
            factors = self.factors[section].items()
            self.factors[section] = {k: v for k, v in factors if self._members(k, section)}
        if self.tied != were_tied or ("" not in self.orders and old_states != list(model.states)):
            self.first_orders = self._orders(None, model.parameters)
            self.orders = dict(self.first_orders)
        for name in self.tied:
            if model.parameters[name] != old["parameters"].get(name):
                self.orders[name] = self.first_orders[name] = model.parameters[name]
        if model.t_end != old_end:
            self.end = None

    def method_values(self) -> dict[str, object]:
        """With a step where one is needed, and a seed, so that noise holds still."""
        options, values = self.method.options, self.method.values()
        if "step" in options and options["step"].default is REQUIRED:
            values.setdefault("step", float(f"{(self.end or self.usual_end) / _FIRST_STEPS:.1g}"))
        if "seed" in options:
            values.setdefault("seed", 1)
        return values

    def uses_orders(self) -> bool:
        """An operator without an order still needs a value for the model's, unless it is d/dt."""
        if "order" in option_defaults(self.operator.kind):
            return True
        try:
            tied(self.model, RunSpec(self.operator.name, options=self.operator.values()))
        except InputError:
            return True
        return False

    def keywords(self) -> dict[str, Any]:
        """As `run` takes them beside the operator, and as plain data."""
        found: dict[str, Any] = {}
        parameters = dict(self.numbers["parameters"])
        if "order" in option_defaults(self.operator.kind):
            found["order"] = self._order()
        elif self.uses_orders():
            parameters |= self.orders
        found |= self.operator.values()
        found |= {"parameters": parameters, "initial": dict(self.numbers["initial"])}
        for section in (section for section in SECTIONS if self.factors[section]):
            found[section] = self._scaled(section, found) | found[section]
        found |= self._rest | {"t_end": self.end, "initial_slope": self.slope}
        if self.end is None and self.model.t_end is None:
            found["t_end"] = self.usual_end
        if self.method.name != RunSpec.method:
            found["method"] = self.method.name
        found |= self.method_values()
        return {name: value for name, value in found.items() if value not in (None, {})}

    def _order(self) -> float | dict[str, float]:
        if len(self.orders) == 1 and (self.tied or "" in self.orders):
            return next(iter(self.orders.values()))
        of_state = structure_of(self.model).orders
        return {state: self.orders[name] for state, name in of_state.items()} or dict(self.orders)

    def _scaled(self, section: str, keywords: Mapping[str, object]) -> dict[str, float]:
        spec = tied(self.model, RunSpec.of(self.operator.name, **keywords))
        bound = bind(self.model, spec.parameters)
        start = dict(zip(bound.structure.states, bound.y0.tolist(), strict=True))
        own, scaled = bound.constants if section == "parameters" else start, dict[str, float]()
        for pattern, factor in self.factors[section].items():
            for name in self._members(pattern, section):
                scaled[name] = scaled.get(name, own[name]) * factor
        return scaled

    def facts(self) -> dict[str, str]:
        """What tells this run from another. Where the name is empty, the value says it all."""
        orders = self.orders if self.uses_orders() else {}
        values: dict[str, object] = {"operator": self.operator.name}
        values |= {k if self.tied else f"order {k}".strip(): v for k, v in orders.items()}
        values |= self.operator.values() | self.numbers["parameters"]
        values |= {f"{name}(0)": value for name, value in self.numbers["initial"].items()}
        values |= {f"factor of {k}": v for table in self.factors.values() for k, v in table.items()}
        values |= {"method": self.method.name, **self.method_values()}
        return {name: typed.shown(value) for name, value in values.items()}


@lru_cache(maxsize=8)
def _defaults(model: Model) -> dict[str, Mapping[str, float]]:
    return {"parameters": model.parameters, "initial": model.states}


def _all_options(spec: RunSpec) -> dict[str, object]:
    """Also those that an operator or a method was made with."""
    options = operator_options(spec.operator) if isinstance(spec.operator, Operator) else {}
    options |= options_of(spec.method) if isinstance(spec.method, Method) else {}
    return {
        name: typed.plain_data(value, name) for name, value in (options | {**spec.options}).items()
    }


def _from_order(kind: type, options: Mapping[str, object]) -> dict[str, object]:
    """The options that a bare order stands for, under an operator that has none."""
    defaults, names = option_defaults(kind), option_names(kind, options)
    if "order" in defaults or "order" not in names or "order" not in options:
        return {}
    made = options_of(build(kind, {name: options[name] for name in names if name in options}))
    return {k: typed.plain_data(v, k) for k, v in made.items() if v != defaults[k]}
