"""Operators applied to samples."""

from math import gamma

import numpy as np
import plain
import pytest
from helpers import FRACTIONAL, at_order

import fracframe as ff

T = np.linspace(0, 2, 4001)
STEP = T[1]
OPERATORS = [
    ("classical", {}),
    *((name, at_order(name, 0.7)) for name in FRACTIONAL),
    ("caputo", {"order": 1.5}),
    ("psi-caputo", {"order": 0.7, "psi": "log(1 + t)"}),
    ("global", {"order": 0.7, "g": "t + t^2", "kernel": "mittag-leffler"}),
]


@pytest.mark.parametrize("order", [0.1, 0.5, 0.9999, 1, 1.5])
@pytest.mark.parametrize("power", [0, 1, 2, 3.5])
def test_integrals_of_powers(power, order):
    exact = gamma(power + 1) / gamma(power + 1 + order) * T ** (power + order)
    values = ff.integral(T**power, STEP, "caputo", order=order)
    np.testing.assert_allclose(values, exact, atol=1e-10 if power <= 1 else 2e-6)


@pytest.mark.parametrize("order", [0.1, 0.5, 0.9999, 1, 1.5])
@pytest.mark.parametrize("power", [2, 3.5])
def test_derivatives_of_powers(power, order):
    exact = gamma(power + 1) / gamma(power + 1 - order) * T ** (power - order)
    values = ff.derivative(5 + T**power, STEP, "caputo", order=order)
    np.testing.assert_allclose(values[400:], exact[400:], rtol=1e-4)


def test_derivatives_of_a_line_under_other_kernels_and_clocks():
    fabrizio = ff.derivative(T, STEP, "caputo-fabrizio", order=0.7)
    np.testing.assert_allclose(fabrizio, -np.expm1(-0.7 / 0.3 * T) / 0.7, atol=1e-9)
    conformable = ff.derivative(T, STEP, "conformable", order=0.7)
    np.testing.assert_allclose(conformable[400:], T[400:] ** 0.3, rtol=1e-5)


@pytest.mark.parametrize(("operator", "options"), OPERATORS, ids=str)
def test_each_undoes_the_other(operator, options):
    f = np.sin(T) ** 3
    y = ff.integral(f, STEP, operator, **options)
    np.testing.assert_allclose(ff.derivative(y, STEP, operator, **options)[:-5], f[:-5], atol=1e-4)
    slope = ff.derivative(f, STEP, operator, **options)
    np.testing.assert_allclose(ff.integral(slope, STEP, operator, **options), f, atol=1e-4)


@pytest.mark.parametrize(("operator", "options"), OPERATORS, ids=str)
def test_the_integral_solves_the_operators_equation(operator, options):
    solution = ff.solve(
        lambda t, y: np.cos(t), (0, 2), [0], operator, initial_slope=[0], t_eval=T, **options
    )
    values = ff.integral(np.cos(T), STEP, operator, **options)
    np.testing.assert_allclose(values[100:], solution.y[0, 100:], atol=1e-4)


def test_rough_series_along_the_last_axis_equal_the_plain_sum():
    series = np.random.default_rng(0).normal(size=(2, 3, 700))
    before = series.copy()
    exact = [series[..., : n + 1] @ plain.trapezoid(0.4, 0.1, n) for n in range(1, 700)]
    values = ff.integral(series, 0.1, "caputo", order=0.4)
    np.testing.assert_allclose(values[..., 1:], np.moveaxis(exact, 0, -1), atol=1e-9)
    assert (series == before).all()


@pytest.mark.parametrize(
    ("values", "step", "message"),
    [([1], 1, "2 samples"), ([1, np.nan], 1, "NaN"), ([1, 2], 0, "step"), ("ab", 1, "numbers")],
)
def test_bad_samples(values, step, message):
    with pytest.raises(ff.InputError, match=message):
        ff.derivative(values, step, "caputo", order=0.5)
