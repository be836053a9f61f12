"""What programs could do with every operator of the release, they can do with every later one."""

import numpy as np
import pytest
from helpers import may_warn

import fracframe as ff

LATER = ("distributed-order", "multi-term", "piecewise")
TIED = ff.get_model("sir").replace(parameters={"q": 0.5}, order="q", flows={"I -> R": "gamma^q*I"})


def test_every_operator_of_order_one_is_the_ordinary_derivative():
    ordinary = ff.run("sir").y
    for name in set(ff.list_operators()) - {"classical"}:
        np.testing.assert_allclose(ff.run("sir", name, order=1).y, ordinary, rtol=1e-5, atol=1e-6)


@may_warn
@pytest.mark.parametrize("name", LATER)
@pytest.mark.parametrize("model", ["sir", TIED])
def test_a_bare_order_is_one_term_or_one_stage(model, name):
    caputo = ff.run(model, "caputo", order=0.8)
    np.testing.assert_allclose(ff.run(model, name, order=0.8).y, caputo.y)


@may_warn
def test_a_sweep_takes_every_operator():
    swept = ff.sweep("sir", ff.list_operators(), {"order": [0.8, 0.9]}, summaries="peak(I)")
    for name in LATER:
        np.testing.assert_allclose(*swept["peak(I)"].sel(operator=[name, "caputo"]))


def test_a_bare_order_hides_no_mistake():
    with pytest.warns(ff.FracframeWarning, match="caputo throughout"):
        ff.run("sir", "piecewise", order=0.8)
    with pytest.raises(ff.InputError, match="no option order"):
        ff.run("sir", "multi-term", order=0.8, orders=[0.9, 0.5])
    with pytest.raises(ff.InputError, match="no order for each state"):
        ff.run("sir", "multi-term", order=[0.8, 0.9, 1])
    with pytest.raises(ff.InputError, match="orders"):
        ff.run("sir", "distributed-order", order=0.8, density="2*q")
