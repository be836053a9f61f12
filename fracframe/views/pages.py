"""HTML, from templates that escape everything a user wrote."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import jinja2
from markupsafe import Markup, escape

from fracframe.formulas.nodes import Name, Node, Number, total
from fracframe.modeling.model import Model, structure_of
from fracframe.running.solution import Solution
from fracframe.views.notation import MATHML
from fracframe.views.text import cell, quantity_rows, solution_title, summary_rows, transfer_rows
from fracframe.views.written import conventions, equations, filled_columns, history

MOST_ROWS = 60
_MOST_TERMS = 30
_EQUALS = '<mo form="infix">=</mo>'


def _formula(content: str) -> Markup:
    return Markup(f'<math class="ff" displaystyle="true">{content}</math>')


def _written(node: Node | str) -> str:
    return MATHML.write(Name(node) if isinstance(node, str) else node)


def _math(node: Node | str) -> Markup:
    return _formula(_written(node))


def _derived(node: Node | str) -> Markup:
    return _formula(MATHML.name("D") + MATHML.sign("*") + _written(node))


def _terms(terms: Sequence[Node], before: str = "") -> Markup:
    """A formula for each term, since a browser breaks lines only between formulas."""
    filler, more = MATHML.name("x"), len(terms) - _MOST_TERMS
    pieces = [
        _written(total(Name("x"), term)).removeprefix(filler) for term in terms[1:_MOST_TERMS]
    ]
    rest = (_formula(f"<mi></mi>{piece}") for piece in pieces)
    whole = Markup("<wbr>").join([_formula(before + _written(total(*terms[:1]))), *rest])
    return whole + f" and {more:,} more terms" * (more > 0)


def _equal_to(terms: Sequence[Node]) -> Markup:
    return _terms(terms, f"<mi></mi>{_EQUALS}")


def _equation(name: str, tree: Node | None, value: float | None) -> Markup:
    sides = [name, tree, None if value is None else Number(float(cell(value)))]
    return _formula(_EQUALS.join(dict.fromkeys(map(_written, filter(None, sides)))))


def _number(value: object) -> Markup:
    """A cell of a table: a formula, a number with a true minus and a power of ten, or text."""
    if isinstance(value, Node):
        return _math(value)
    if not (isinstance(value, float) and math.isfinite(value)):
        return escape(cell(value))
    mantissa, _, exponent = cell(value).partition("e")
    power = f"&nbsp;&times;&nbsp;10<sup>{int(exponent)}</sup>" if exponent else ""
    return Markup((mantissa + power).replace("-", "&minus;"))


def _sentence(parts: Sequence[str | float | Node]) -> Markup:
    return Markup().join(map(_number, parts))


def templates_of(package: str) -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


@cache
def environment() -> jinja2.Environment:
    made = templates_of("fracframe.views")
    made.filters |= {
        "cell": cell,
        "derived": _derived,
        "equal_to": _equal_to,
        "equation": _equation,
        "math": _math,
        "number": _number,
        "sentence": _sentence,
        "terms": _terms,
    }
    made.globals |= {
        "MOST_ROWS": MOST_ROWS,
        "conventions": conventions,
        "description_of": lambda model, name: structure_of(model).note(name, "description"),
        "equations": equations,
        "filled_columns": filled_columns,
        "history": history,
        "quantity_rows": quantity_rows,
        "transfer_rows": transfer_rows,
    }
    return made


def _part(macro: str, *arguments: object) -> str:
    return str(getattr(environment().get_template("parts.html").module, macro)(*arguments))


def model_html(model: Model) -> str:
    return _part("model_card", model)


def solution_html(solution: Solution) -> str:
    return _part("card", solution_title(solution), summary_rows(solution))
