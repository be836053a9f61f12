"""grunwald-letnikov, l1 and rk4, against their plain formulas and for their order."""

import math

import numpy as np
import pytest
from helpers import DECAY, relative_error
from scipy.special import binom

import fracframe as ff

MODEL = ff.Model(states={"y": 1}, equations={"y": "cos(t) - y^2"}, t_end=4)
SQUARE = ff.Model(  # whose solution is t^2
    states={"y": 0},
    parameters={"q": 0.5},
    order="q",
    equations={"y": "2*t^(2 - q)/Gamma(3 - q) + t^2 - y"},
    t_end=1,
)


def by_differences(weights, implicit, h):
    """sum over j of weights[j]*(y[n - j] - y[0]) = f."""
    y = [1.0]
    for n in range(1, len(weights)):
        known = weights[0] - weights[1 : n + 1] @ (np.array(y[::-1]) - 1)
        if implicit:
            c = known + math.cos(n * h)
            y.append(2 * c / (weights[0] + math.sqrt(weights[0] ** 2 + 4 * c)))
        else:
            y.append((known + math.cos((n - 1) * h) - y[-1] ** 2) / weights[0])
    return y


def grunwald(order, h, steps):
    return (-1.0) ** np.arange(steps + 1) * binom(order, np.arange(steps + 1)) / h**order


def l1(order, h, steps):
    means = np.diff(np.arange(steps + 2) ** (1 - order) if order < 1 else np.arange(steps + 2) > 0)
    return np.diff(means.astype(float), prepend=0) / (h**order * math.gamma(2 - order))


@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize("order", [0.3, 0.85, 1])
@pytest.mark.parametrize(("method", "weights"), [("grunwald-letnikov", grunwald), ("l1", l1)])
def test_the_plain_formula(method, weights, order, implicit):
    run = ff.run(
        MODEL, "caputo", order=order, method=method, step=0.002, implicit=implicit, t_end=1
    )
    assert (
        relative_error(run["y"], by_differences(weights(order, 0.002, 500), implicit, 0.002))
        < 1e-10
    )


@pytest.mark.parametrize(("method", "weights"), [("grunwald-letnikov", grunwald), ("l1", l1)])
def test_the_plain_formula_for_several_terms(method, weights):
    options = {"orders": [0.8, 0.3], "coefficients": [1, 0.5], "implicit": True, "t_end": 1}
    summed = weights(0.8, 0.1, 10) + 0.5 * weights(0.3, 0.1, 10)
    run = ff.run(MODEL, "multi-term", method=method, step=0.1, **options)
    assert relative_error(run["y"], by_differences(summed, True, 0.1)) < 1e-10


def test_the_plain_formula_of_rk4():
    y, h = [1.0], 0.1
    f = lambda t, y: math.cos(t) - y**2  # noqa: E731
    for t in h * np.arange(40):
        k1 = f(t, y[-1])
        k2 = f(t + h / 2, y[-1] + h * k1 / 2)
        k3 = f(t + h / 2, y[-1] + h * k2 / 2)
        y.append(y[-1] + h * (k1 + 2 * k2 + 2 * k3 + f(t + h, y[-1] + h * k3)) / 6)
    assert ff.run(MODEL, method="rk4", step=h)["y"] == pytest.approx(y, abs=1e-12)


@pytest.mark.parametrize(
    ("method", "order", "rate"),
    [("grunwald-letnikov", 0.5, 1), ("l1", 0.5, 1.5), ("l1", 0.8, 1.2), ("rk4", 1, 4)],
)
def test_the_observed_order(method, order, rate):
    coarse, fine = (
        abs(ff.run(SQUARE, "caputo", order=order, method=method, step=step)["y"][-1] - 1)
        for step in (0.01, 0.005)
    )
    assert math.log2(coarse / fine) == pytest.approx(rate, abs=0.06)


def test_rk4_names_its_divergence_while_its_numbers_are_finite():
    with pytest.raises(ff.SolverError, match="rk4 diverges"):
        ff.run(DECAY, method="rk4", step=0.01, parameters={"rate": -280})
    assert ff.run(DECAY, method="rk4", step=0.01, parameters={"rate": -270})["y"][-1] < 1e-20


@pytest.mark.parametrize(("method", "operator"), [("rk4", "caputo"), ("l1", "atangana-baleanu")])
def test_other_operators_are_refused(method, operator):
    with pytest.raises(ff.InputError, match="does not fit"):
        ff.run(MODEL, operator, order=0.9, method=method, step=0.1)
