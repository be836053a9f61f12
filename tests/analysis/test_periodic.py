"""R0 with periodic rates, against closed forms and Floquet multipliers from SciPy."""

import math

import numpy as np
import pytest
from building import equations
from scipy.integrate import quad, solve_ivp

import fracframe as ff


@pytest.mark.parametrize(
    ("beta", "mean"),
    [
        ("0.3*(1 + 0.9*cos(2*pi*t/365))", 0.3),
        ("where(mod(t, 7) < 5, 0.4, 0)", 2 / 7),
        ("where(mod(t, 7) < 5, 0, 0.7)*(1 + sin(2*pi*t/28))", 0.2),
        ("max(0, sin(t))", 1 / math.pi),
    ],
)
def test_one_infected_class_has_the_ratio_of_the_means(beta, mean):
    model = equations(
        "S=990 I*=10 | g=0.1", "S = g*I - b*S*I/1000; I = b*S*I/1000 - g*I", f"b = {beta}"
    )
    if "28" in beta:
        mean = (
            sum(
                quad(lambda t: 0.7 * (1 + np.sin(np.pi * t / 14)), k + 5, k + 7)[0]
                for k in range(0, 28, 7)
            )
            / 28
        )
    assert ff.r0(model) == pytest.approx(mean / 0.1, rel=1e-7)


def test_a_guard_changes_nothing():
    rate = "x = S*max(0, 1 - exp(-0.003*(1 + cos(t)/2)*I))"
    assert ff.r0(equations("S=99 I*=1 |", "S = I/10 - x; I = x - I/10", rate)) == pytest.approx(3)


def multiplier(matrix, period):
    def rates(t, w):
        return (matrix(t) @ w.reshape(2, 2)).ravel()

    end = solve_ivp(rates, (0, period), np.eye(2).ravel(), "DOP853", rtol=1e-11, atol=1e-14).y[
        :, -1
    ]
    return np.abs(np.linalg.eigvals(end.reshape(2, 2))).max()


def test_a_latent_stage_lowers_it_below_that_of_the_means():
    model = equations(
        "S=0.99 E*=0 I*=0.01 | b=3 e=0.8 k=1 g=2",
        "S = -x + g*I; E = x - k*E; I = k*E - g*I",
        "x = b*(1 + e*cos(t))*S*I",
    )
    found = ff.next_generation(model)

    def matrix(t):
        return np.array([[-1, 3 * (1 + 0.8 * np.cos(t)) / found.r0], [1, -2]])

    assert multiplier(matrix, 2 * np.pi) == pytest.approx(1, abs=1e-7)
    assert found.r0 < 1.47
    assert found.formula is None
    assert "for d/dt" in found.notes[0]
    assert "would give 1.5" in found.notes[0]
    assert found.parts[0].sensitivity["b"] == pytest.approx(1, abs=1e-6)
    with pytest.raises(ff.InputError, match="depend on time"):
        ff.equilibria(model)


def test_seasonal_vectors_are_taken_on_their_orbit():
    model = equations(
        "S=99 I*=1 X=0 Y*=0 |",
        "S = I/5 - S*Y/300; I = S*Y/300 - I/5; X = 10*(1 + cos(t/5)) - X*I/300 - X/10\n"
        "Y = X*I/300 - Y/10",
    )
    r0 = ff.r0(model)

    def matrix(t):
        vectors = 100 + 200 * (0.1 * np.cos(t / 5) + 0.2 * np.sin(t / 5))
        return np.array([[-0.2, 1 / 3 / r0], [vectors / 300 / r0, -0.1]])

    assert multiplier(matrix, 10 * np.pi) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("beta", "message"),
    [
        ("where(t < 9000, 0.3, 0.1)*(1 + sin(t))", "do not repeat"),
        ("0.3 + sin(t)/9 + sin(pi*t)/9", "no common one"),
        ("0.3 + sin(t)", "negative"),
    ],
)
def test_other_rates_in_time_are_refused(beta, message):
    with pytest.raises(ff.InputError, match=message):
        ff.r0("sir", {"beta": beta})
