"""Stability under operators that have no closed test, against their characteristic equations."""

import math

import numpy as np
import pytest
from building import equations

import fracframe as ff

SPIRAL = equations("x=1 z=0 | a=0 b=1", "x = a*x - b*z; z = b*x + a*z")
ORIGIN = {"x": 0, "z": 0}


@pytest.mark.parametrize(
    ("operator", "options", "symbol"),
    [
        ("multi-term", {"orders": [0.9, 0.3], "coefficients": [1, 2]}, 1j**0.9 + 2 * 1j**0.3),
        ("distributed-order", {"orders": [0, 1], "density": "1"}, (1j - 1) / (1j * math.pi / 2)),
    ],
)
def test_the_edge_is_where_an_eigenvalue_meets_the_symbol_on_the_axis(operator, options, symbol):
    def stable(a, b):
        return ff.stability(SPIRAL, operator, ORIGIN, parameters={"a": a, "b": b}, **options).stable

    assert [stable(symbol.real + shift, symbol.imag) for shift in (-1e-6, 1e-6)] == [True, False]
    assert [stable(rate, 0) for rate in (-1e-3, 1e-3)] == [True, False]


def test_stages_are_judged_by_the_last():
    stages = [{"operator": "classical", "until": 5}, {"operator": "caputo", "order": 0.5}]
    found = ff.stability(SPIRAL, "piecewise", ORIGIN, parameters={"a": 0.3}, stages=stages)
    assert found.stable
    assert "last stage" in found.notes[0]
    with pytest.raises(ff.InputError, match="Each stage"):
        ff.contraction(SPIRAL, "piecewise", stages=stages)


def test_an_eigenvalue_that_is_zero_but_for_rounding_is_zero():
    free = ff.equilibria("seir")[0]
    assert np.count_nonzero(ff.stability("seir", "classical", free).eigenvalues == 0) == 1
