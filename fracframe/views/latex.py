"""A model's equations and tables, for a paper."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from fracframe.formulas.nodes import Node, Number
from fracframe.modeling.model import Model, structure_of
from fracframe.running.registry import get_model
from fracframe.running.spec import ModelLike
from fracframe.views.notation import LATEX, latex_sum, latex_text
from fracframe.views.text import cell, quantity_rows, transfer_rows
from fracframe.views.written import Equation, conventions, equations, filled_columns, history

if TYPE_CHECKING:
    from fracframe.control.result import OptimalControl

_SYMBOLS_A_LINE = 20
_ROWS_A_TABLE = 18  # a tabular cannot run on to the next page
_LONGEST_CELL, _LINE = 22, 70  # characters; a longer cell is wrapped
_MARKUP = re.compile(r"\\[a-zA-Z]{2,}|[${}^_\\]")


def latex(model: ModelLike | OptimalControl) -> str:
    """A model as LaTeX, which needs only the package amsmath.

    Args:
        model: A model, the name of an installed one, a file, or the result of `optimal_control`.

    Returns:
        The equations in an `align*`, and a `tabular` each of states, parameters and transfers.
        A control problem adds its Hamiltonian, its adjoint equations and its optimal controls.
    """
    found, best = model_and_control(model)
    if best or "control" in structure_of(found).data:
        from fracframe.views.control_maths import control_latex

        return f"{model_latex(found)}\n{control_latex(best or found)}"
    return model_latex(found)


def model_and_control(given: ModelLike | OptimalControl) -> tuple[Model, OptimalControl | None]:
    if not isinstance(given, Model | str | os.PathLike):
        from fracframe.control.result import OptimalControl  # which loads the optimisers

        if isinstance(given, OptimalControl):
            return given.model, given
    return get_model(given), None


def model_latex(found: Model) -> str:
    blocks = [_aligned(found, equations(found)), *map(latex_text, conventions(found))]
    if before := history(found):
        blocks.append("Before the start, each state has its initial value, except that")
        blocks[-1] += "\n" + _aligned(found, before)
    for section, heading in (("states", "State"), ("parameters", "Parameter")):
        rows = [_quantity(*row) for row in quantity_rows(found, section)]
        blocks += _tabulars([heading, "Value", "Unit", "Description", "Source"], rows)
    cells = [list(map(latex_text, row)) for row in transfer_rows(found)]
    return "\n\n".join([*blocks, *_tabulars(["Transfer", "Amount", "Made"], cells)]) + "\n"


def _aligned(model: Model, rows: Sequence[Equation]) -> str:
    orders, lines = structure_of(model).orders, []
    for left, terms, states, only in rows:
        own = {orders.get(state, "q") for state in states}
        order = LATEX.name(own.pop() if len(own) == 1 else "q")
        right = latex_sum(terms, _SYMBOLS_A_LINE, sign_width=1)
        right += rf" \\ &\quad {LATEX.text(only)}" * bool(only)
        lines.append(rf"  {f'D^{{{order}}} ' * bool(states)}{LATEX.write(left)} &= {right}")
    block = "\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}"
    return (
        f"{{\\allowdisplaybreaks\n{block}}}" if block.count("\\\\") > 2 * _ROWS_A_TABLE else block
    )


def _quantity(name: str, value: str | float | Node, *notes: str) -> list[str]:
    if isinstance(value, float):  # as it was typed, unless it was computed
        value = Number(float(cell(value)) if len(repr(value)) > 12 else value)
    shown = latex_text(value) if isinstance(value, str) else f"${LATEX.write(value)}$"
    return [f"${LATEX.name(name)}$", shown, *map(latex_text, notes)]


def _tabulars(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    used = filled_columns(rows)
    lengths = {i: max(len(_MARKUP.sub("", row[i])) for row in (headings, *rows)) for i in used}
    wide = [index for index in used if lengths[index] > _LONGEST_CELL]
    room = _LINE - sum(lengths[index] for index in used if index not in wide) - 2.5 * len(used)
    share = min(max(room / max(len(wide), 1), 15), max(lengths.values(), default=0)) / _LINE
    columns = "".join(rf"p{{{share:.2f}\linewidth}}" if index in wide else "l" for index in used)
    for first in range(0, len(rows), _ROWS_A_TABLE):
        head, *body = (
            " & ".join(row[index] for index in used)
            for row in (headings, *rows[first : first + _ROWS_A_TABLE])
        )
        lines = [
            rf"\medskip\noindent\begin{{tabular}}{{{columns}}}",
            r"  \hline",
            rf"  {head} \\ \hline",
        ]
        yield "\n".join([*lines, *(rf"  {row} \\" for row in body), r"  \hline", r"\end{tabular}"])
