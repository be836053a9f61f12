"""Solve equations in symbols, guided by their solution in numbers."""

from __future__ import annotations

from collections.abc import Sequence

from fracframe.formulas.algebra import Algebra
from fracframe.formulas.nodes import ZERO, Node, Number, call, negative, product, total
from fracframe.formulas.polynomials import Polynomial, by_power, variables_of
from fracframe.formulas.rational import WHOLE, Field, Ratio, constant
from fracframe.formulas.terms import factors_of

_VANISHES = 1e-7  # of the sum of the sizes of its terms


def solved(field: Field, equations: Sequence[Ratio], unknowns: Sequence[int]) -> dict[int, Ratio]:
    """Each unknown that can be isolated in turn; the last-named go first, and others may be left.

    Of an equation's factors, the one that vanishes at the field's values is the one solved. That
    picks the branch, as S = K among the roots of r*S*(1 - S/K).
    """
    found: dict[int, Ratio] = {}
    while True:
        left = [number for number in unknowns if number not in found]
        factors = [one for ratio in equations if (one := _vanishing(field, ratio, left))]
        pivots = [
            (bool(variables_of(parts[1]).intersection(left)), len(factor), -rank, number, parts)
            for factor in factors
            for rank, number in enumerate(left)
            if number in variables_of(factor) and max(parts := by_power(factor, number)) == 1
            if _residual(field, parts[1]) > _VANISHES
        ]
        if not pivots:
            return found
        *_, number, parts = min(pivots, key=lambda pivot: pivot[:3])
        value = field.factored(parts.get(0, ())).negated.times(field.factored(parts[1]), -1)
        equations = [field.substituted(field.factored(one), number, value) for one in factors]
        found = {other: field.substituted(ratio, number, value) for other, ratio in found.items()}
        found[number] = value


def quadratic_root(algebra: Algebra, equation: Ratio, number: int) -> Node | None:
    """The root at the algebra's values, if the equation is quadratic in this variable."""
    factor = _vanishing(algebra, equation, [number])
    if factor is None or max(parts := by_power(factor, number)) != 2:
        return None
    c, b, a = (algebra.factored(parts.get(power, ())) for power in range(3))
    a, b, c = (a, b, c) if algebra.value(a) > 0 else (a.negated, b.negated, c.negated)
    square = algebra.tree(b if algebra.value(b) > 0 else b.negated)
    under = total(
        call("power", square, Number(2.0)) if b.size else ZERO,
        algebra.tree(a.times(c).times(constant(-4))),
    )
    upper = 2 * algebra.value(a) * algebra.values[number] > -algebra.value(b)
    root = call("sqrt", under)
    above = total(algebra.tree(b.negated), root if upper else negative(root))
    return product(above, *factors_of(algebra.tree(constant(0.5).times(a, -1))))


def _residual(field: Field, whole: Polynomial) -> float:
    terms = field.term_values(whole)
    return abs(sum(terms)) / (sum(map(abs, terms)) or 1.0)


def _vanishing(field: Field, equation: Ratio, unknowns: Sequence[int]) -> Polynomial | None:
    factors = [
        factor
        for factor, power in equation.powers.items()
        if power > 0 and variables_of(factor).intersection(unknowns)
    ]
    best = min(factors, key=lambda factor: _residual(field, factor), default=None)
    return best if best and _residual(field, best) < _VANISHES else None


def divided(
    field: Field, matrix: Sequence[Sequence[Ratio]], right: Sequence[Sequence[Ratio]]
) -> list[list[Ratio]]:
    """Gauss-Jordan on an M-matrix. The emptiest row goes first, which keeps chains as products."""
    rows = [[*a, *b] for a, b in zip(matrix, right, strict=True)]
    size, left = len(rows), set(range(len(rows)))
    while left:
        pivot = min(left, key=lambda i: (sum(bool(rows[i][j].size) for j in left), i))
        left.remove(pivot)
        inverse = WHOLE.times(rows[pivot][pivot], -1)
        rows[pivot] = [entry.times(inverse) for entry in rows[pivot]]
        for index, row in enumerate(rows):
            if index != pivot and (factor := row[pivot].negated).size:
                pairs = zip(row, rows[pivot], strict=True)
                rows[index] = [field.total([a, b.times(factor)]) for a, b in pairs]
    return [row[size:] for row in rows]
