"""HTML, from templates that escape everything a user wrote."""

from __future__ import annotations

from functools import cache

import jinja2
from markupsafe import Markup

from fracframe.formulas.nodes import Name, Node, total
from fracframe.modeling.model import Model
from fracframe.running.solution import Solution
from fracframe.views.latex import equations
from fracframe.views.notation import MATHML
from fracframe.views.text import cell, quantity_rows, solution_title, summary_rows, transfer_rows


def _math(node: Node | str) -> Markup:
    written = MATHML.write(Name(node) if isinstance(node, str) else node)
    return Markup(f'<math displaystyle="true">{written}</math>')


def _terms(terms: list[Node]) -> Markup:
    """A formula for each term, since a browser breaks lines only between formulas."""
    filler = MATHML.name("x")
    pieces = [MATHML.write(total(Name("x"), term)).removeprefix(filler) for term in terms[1:]]
    rest = (Markup(f'<math displaystyle="true"><mi></mi>{piece}</math>') for piece in pieces)
    return Markup("<wbr>").join([_math(total(*terms[:1])), *rest])


@cache
def environment() -> jinja2.Environment:
    made = jinja2.Environment(
        loader=jinja2.PackageLoader("fracframe.views"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    made.filters |= {"cell": cell, "math": _math, "terms": _terms}
    made.globals |= {
        "equations": equations,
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
