"""A model's equations and tables, for a paper."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from fracframe.formulas.nodes import Node, Number, total
from fracframe.formulas.terms import written_terms
from fracframe.modeling.model import Model, structure_of
from fracframe.running.registry import get_model
from fracframe.running.spec import ModelLike
from fracframe.views.notation import LATEX, latex_text
from fracframe.views.text import quantity_rows, transfer_rows

_TERMS_A_LINE = 5


def equations(model: Model) -> Iterator[tuple[str, bool, list[Node]]]:
    """Each definition and state: its name, whether it is a state, and its terms, gains first."""
    structure = structure_of(model)
    for name in structure_of(model).data.get("definitions", {}):
        yield name, False, list(written_terms(structure.definitions[name]))
    for name, formula in zip(structure.states, structure.rhs, strict=True):
        terms = list(written_terms(formula))
        yield name, True, sorted(terms, key=lambda term: getattr(term, "op", "") == "negative")


def latex(model: ModelLike) -> str:
    """The equations in an `align*`, and a `tabular` each of states, parameters and transfers.

    It needs the package amsmath.
    """
    found, lines = get_model(model), []
    for name, is_state, terms in equations(found):
        rows = [
            LATEX.write(total(*terms[first : first + _TERMS_A_LINE]))
            for first in range(0, len(terms) or 1, _TERMS_A_LINE)
        ]
        rest = "".join(rf" \\ &\quad {'' if row[0] == '-' else '+ '}{row}" for row in rows[1:])
        lines.append(rf"  {'D^{q} ' * is_state}{LATEX.name(name)} &= {rows[0]}{rest}")
    blocks = ["\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}"]
    for section, heading in (("states", "State"), ("parameters", "Parameter")):
        if quantities := quantity_rows(found, section):
            headings = [heading, "Value", "Unit", "Description", "Source"]
            blocks.append(_tabular(headings, list(map(_quantity, quantities))))
    if transfers := transfer_rows(found):
        cells = [list(map(latex_text, row)) for row in transfers]
        blocks.append(_tabular(["Transfer", "Amount", "Made"], cells))
    return "\n\n".join(blocks) + "\n"


def _quantity(row: Sequence[str | float]) -> list[str]:
    (name, _, *notes), value = map(str, row), row[1]
    shown = latex_text(value) if isinstance(value, str) else f"${LATEX.write(Number(value))}$"
    return [f"${LATEX.name(name)}$", shown, *map(latex_text, notes)]


def _tabular(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [rf"\begin{{tabular}}{{{'l' * len(headings)}}}", r"  \hline"]
    lines.append(rf"  {' & '.join(headings)} \\ \hline")
    lines += [rf"  {' & '.join(row)} \\" for row in rows]
    return "\n".join([*lines, r"  \hline", r"\end{tabular}"])
