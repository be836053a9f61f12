"""The largest eigenvalue of a small next-generation matrix, in symbols."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fracframe.analysis.generation import spectral_radius
from fracframe.formulas.algebra import Algebra
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import (
    ONE,
    Node,
    Number,
    call,
    difference,
    product,
    total,
)
from fracframe.formulas.polynomials import NoShortFormError
from fracframe.formulas.rational import WHOLE, Ratio, constant


class Root(NamedTuple):
    """A block's R0. Its `degree`-th power is `ratio`, where that is known."""

    tree: Node
    ratio: Ratio | None = None
    degree: int = 1


def dominant_root(algebra: Algebra, routes: list[list[list[Ratio]]]) -> Root:
    """The largest root for rank 1 or 2, a cycle, or equal sums. Entries are sums of routes."""
    size, generator = len(routes), np.random.default_rng(0)
    nearby = {k: x * generator.uniform(0.9, 1) or 1e-3 for k, x in algebra.numbers.items()}
    at = [float(evaluate(node, nearby)) for node in algebra.nodes]
    k = np.array([[sum(algebra.value(r, at) for r in entry) for entry in row] for row in routes])
    if not np.isfinite(k).all():
        raise NoShortFormError
    radius, trace = spectral_radius(k), np.trace(k)
    diagonal = [route for i in range(size) for route in routes[i][i]]
    if math.isclose(trace, radius, rel_tol=1e-9):
        return _shortest(algebra, diagonal)
    lines = ((k.sum(axis=1), routes[0]), (k.sum(axis=0), [row[0] for row in routes]))
    for sums, line in lines:  # as for patches that are alike, however people move between them
        if np.allclose(sums, radius, rtol=1e-9, atol=0):
            return _shortest(algebra, [route for entry in line for route in entry])
    entries = [[algebra.total(entry) for entry in row] for row in routes]
    pairs = [(i, j) for i in range(size) for j in range(i)]
    crossed = [entries[i][j].times(entries[j][i]) for i, j in pairs]
    if math.isclose(np.trace(k @ k), 2 * radius**2, rel_tol=1e-9) and not trace:
        square = _shortest(algebra, crossed)
        return Root(call("sqrt", square.tree), square.ratio, 2)
    if np.count_nonzero(k) == size and not trace:
        cycle = WHOLE
        for entry in (entry for row in entries for entry in row if entry.size):
            cycle = cycle.times(entry)
        power = _shortest(algebra, [cycle])
        exponent = product(ONE, call("reciprocal", Number(float(size))))
        return Root(call("power", power.tree, exponent), power.ratio, size)
    if np.linalg.matrix_rank(k, tol=1e-10 * radius) > 2 and size > 2:
        raise NoShortFormError
    if size == 2 and (rational := algebra.attempt(lambda: _rational_root(algebra, entries))):
        return rational
    own = [_shortest(algebra, routes[i][i]).tree for i in range(size)]
    if size == 2 and own[0] == own[1]:
        return Root(total(own[0], call("sqrt", _shortest(algebra, crossed).tree)))
    if size == 2:
        gap = own[0] if not k[1, 1] else own[1] if not k[0, 0] else difference(*own)
    else:
        gap = total(*own)
        crossed += [entries[i][i].times(entries[j][j]).negated for i, j in pairs]
    coupling = _shortest(algebra, [one.times(constant(4)) for one in crossed]).tree
    root = call("sqrt", total(call("power", gap, Number(2.0)), coupling))
    return Root(product(total(*own, root), call("reciprocal", Number(2.0))))


def _rational_root(algebra: Algebra, entries: list[list[Ratio]]) -> Root | None:
    """Where the discriminant is a square, as for two patches that are alike."""
    (a, b), (c, d) = entries
    gap = algebra.total([a, d.negated])
    square = algebra.total([gap.times(gap), b.times(c).times(constant(4))])
    root = Ratio(
        constant(math.sqrt(abs(square.size))).size,
        {f: n // 2 for f, n in square.powers.items()},
    )
    if root.times(root) != square:
        return None
    root = root if algebra.value(root) > 0 else root.negated
    return _shortest(algebra, [algebra.total([a, d, root]).times(constant(0.5))])


def _cancelled(algebra: Algebra, route: Ratio) -> Node:
    """A route as it stands, unless a sum cancels once it is written out."""
    plain = algebra.tree(route)
    opened = algebra.attempt(lambda: algebra.tree(algebra.unwrapped(route)))
    return min(plain, opened or plain, key=algebra.length)


def _shortest(algebra: Algebra, routes: Sequence[Ratio]) -> Root:
    """A sum as one cancelled fraction, or route by route if that reads better."""
    terms = [route for route in routes if route.size]
    whole = algebra.attempt(lambda: algebra.total(terms))
    opened = whole and algebra.attempt(lambda: algebra.unwrapped(whole))
    trees = [algebra.attempt(partial(algebra.tree, r)) for r in (opened, whole) if r]
    best = min(filter(None, trees), key=algebra.length, default=None)
    apart = total(*(_cancelled(algebra, term) for term in terms))
    chain = len(terms) > 2 and all(len(f) == 1 for t in terms for f, n in t.powers.items() if n < 0)
    if best is None or algebra.length(apart) < (1.3 if chain else 0.8) * algebra.length(best):
        best = apart
    return Root(best, opened)
