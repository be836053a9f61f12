"""The runs that a report compares: at several orders, and under several operators."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from fracframe.analysis.order import untied
from fracframe.analysis.overview import Overview
from fracframe.analysis.progress import counted
from fracframe.calculus.form import VolterraForm
from fracframe.calculus.operator import Operator, forms_by_state, operator_class, operator_options
from fracframe.running import registry
from fracframe.running.runner import prepare
from fracframe.running.solution import Solution
from fracframe.support.errors import FracframeError, InputError
from fracframe.support.options import REQUIRED, option_defaults
from fracframe.views import sketches
from fracframe.views.answers import operator_title
from fracframe.views.text import error_line
from fracframe.views.written import brief

USUAL_ORDER = 0.9
_ORDERS = (1.0, USUAL_ORDER, 0.8, 0.7)
_MOST_PANELS = 16
_MOST_OPERATORS = 7
_LARGE_MODEL = 200  # states, above which fewer orders and no other operators are compared


class Simulations:
    """`figures` are by their titles, and `errors` by the labels of the runs."""

    def __init__(self, found: Overview) -> None:
        self._found, self._solved = found, dict[Operator, Solution]()
        self.figures, self.errors = dict[str, sketches.Curves](), dict[str, str]()
        self.notes: dict[str, None] = {}
        names = brief(found.subject.structure, found.subject.states)
        if len(names) > _MOST_PANELS:
            self.notes[f"Only the first {_MOST_PANELS} states are drawn."] = None
        compared = {"Orders": _across_orders(found)}
        if len(found.subject.states) <= _LARGE_MODEL:
            compared["Operators"] = _across_operators(found)
        for title, operators in compared.items():
            if solutions := self._solutions(operators):
                self.figures[title] = sketches.curves(solutions, names[:_MOST_PANELS])

    def _solutions(self, operators: Mapping[str, Operator]) -> dict[str, Solution]:
        solutions = {}
        for label, operator in counted(list(operators.items()), "simulations"):
            try:
                solutions[label] = solution = self._solution(operator)
            except FracframeError as error:
                self.notes[f"{label} is not drawn. {error}"] = None
            else:
                self.notes |= dict.fromkeys(f"{label}: {text}" for text in solution.warnings)
                self.errors[label] = error_line(solution) or "the method gives no estimate of it"
        return solutions

    def _solution(self, operator: Operator) -> Solution:
        found, spec = self._found, self._found.spec
        if operator not in self._solved:
            own = operator_options(found.operator)
            options = {name: value for name, value in spec.options.items() if name not in own}
            if "estimate_error" in option_defaults(registry.find_method(spec.method)):
                options["estimate_error"] = True
            if operator != found.operator and spec.parameters is not None:
                spec = replace(spec, parameters=untied(found.subject.model, spec.parameters))
            job = prepare(found.subject.given, replace(spec, operator=operator, options=options))
            self._solved[operator] = job.execute()
        return self._solved[operator]


def _across_orders(found: Overview) -> dict[str, Operator]:
    own = operator_options(found.operator).get("order")
    if own is None:
        return {}
    single = isinstance(own, int | float)
    usual = _ORDERS if single and len(found.subject.states) <= _LARGE_MODEL else _ORDERS[:2]
    operators = {} if single else {"the orders by state": found.operator}
    for order in sorted({*usual, own} if single else usual, reverse=True):
        with suppress(InputError):  # its other options may rule this order out
            operators[f"order = {order:g}"] = registry.get_operator(found.operator, order=order)
    return operators


def _across_operators(found: Overview) -> dict[str, Operator]:
    """This operator, and the installed ones that differ from it and from each other."""
    order = operator_options(found.operator).get("order", USUAL_ORDER)
    single = isinstance(order, int | float)
    order = min(order, 1) if single else order
    operators, known = {operator_title(found): found.operator}, [_forms(found, found.operator)]
    for name, offers in registry.registry().offers["operator"].items():
        kind = offers[0].item
        required = [key for key, value in option_defaults(kind).items() if value is REQUIRED]
        if required not in ([], ["order"]) or kind is operator_class(found.operator):
            continue
        with suppress(FracframeError):
            other = registry.get_operator(name, **dict.fromkeys(required, order))
            if (forms := _forms(found, other)) not in known and len(known) < _MOST_OPERATORS:
                operators[name + (f", order {order:g}" if required and single else "")] = other
                known.append(forms)
    return operators


def _forms(found: Overview, operator: Operator) -> tuple[VolterraForm, ...]:
    try:
        return forms_by_state(operator, found.subject.states)
    except InputError:  # it has stages
        return ()
