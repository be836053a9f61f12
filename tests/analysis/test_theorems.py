"""Lyapunov functions, Hopf points and Ulam-Hyers stability."""

import math

import numpy as np
import pytest
from building import equations
from helpers import DECAY, may_warn, mittag
from literature import MODELS
from scipy.optimize import brentq

import fracframe as ff

CELLS = equations(
    "T=1000 I*=1 V*=1 | s=0.1 m=0.02 r=3 K=1500 k=0.0027 d=0.3 n=10 c=2.4",
    "T = s - m*T + r*T*(1 - (T + I)/K) - k*V*T; I = k*V*T - d*I; V = n*d*I - c*V",
)
IMMUNE = equations(
    "x=1000 y*=0 v*=1 z=1 | s=10 d=0.01 b=0.0002 a=0.5 p=1 k=50 u=3 c=0.1 h=0.2",
    "x = s - d*x - b*x*v; y = b*x*v - a*y - p*y*z; v = k*y - u*v; z = c*y*z - h*z",
)


def test_samples_stay_in_the_invariant_region():
    model = equations(
        "S=5000 I*=10 R=0 | b=5e-5", "S = 10 - b*S*I - S/100; I = b*S*I - 0.11*I; R = I/10 - R/100"
    )
    assert ff.lyapunov(model).counterexample is None
    assert sum(ff.lyapunov(model, parameters={"b": 1e-3}).counterexample.values()) <= 1000.000001


@pytest.mark.parametrize("c", [0.1, 0.005])
def test_immune_cells_get_their_weight_present_or_not(c):
    (rest,) = (
        e for e in ff.equilibria(IMMUNE, {"c": c}) if ff.stability(IMMUNE, "classical", e).stable
    )
    found = ff.lyapunov(IMMUNE, rest)
    assert found.counterexample is None
    assert found.weights["z"] / found.weights["y"] == pytest.approx(1 / c)


def test_every_strain_is_weighed():
    model = MODELS["two strains with superinfection"].model("equations")
    found = ff.lyapunov(model, parameters={"b1": 1e-5, "b2": 1e-5, "sigma": 0})
    assert found.counterexample is None
    assert found.weights.keys() == {"I", "J"}


def test_no_function_is_tried_at_an_unstable_state(cli):
    out = cli("analyze seir").out
    assert "linear function" not in out
    assert "Goh-Volterra" in out
    assert "Ulam-Hyers" in out


@may_warn
def test_the_answers_come_first_and_the_polynomials_wait(cli):
    out = cli("analyze sir --order S=1,I=0.9,R=0.9").out
    assert [line.split()[0] for line in out.splitlines()[2:6]] == [
        "Findings",
        "R0",
        "Stable",
        "Peak",
    ]
    peak = ff.run("sir", "caputo", order=[1, 0.9, 0.9]).peak("I")[1]
    assert f"I: {peak:.6g}" in out
    assert "Different orders break the balance" in out
    assert "characteristic polynomial" not in out
    assert "characteristic polynomial" in cli("analyze sir --full").out
    assert "--zero" in cli("analyze sir --zero I --bifurcation beta=0:1", fails=True).err


def angle(n):
    state = ff.equilibria(CELLS, {"n": n})[1].state
    values = np.linalg.eigvals(CELLS.jacobian(0, [*state.values()], {"n": n}))
    return np.abs(np.angle(values)).min() / (math.pi / 2)


def test_hopf_points_in_a_parameter_and_in_the_order():
    diagram = ff.bifurcation(CELLS, "n", (14, 16), "caputo", order=0.98)
    (hopf,) = diagram.hopfs
    assert hopf.value == pytest.approx(brentq(lambda n: angle(n) - 0.98, 14, 16), rel=1e-8)
    assert "Hopf point at n = 15.0914" in repr(diagram)
    assert "Hopf" in [text.get_text() for text in diagram.plot("").legends[0].get_texts()]
    (hopf,) = ff.bifurcation(CELLS, "order", (0.5, 1), "caputo", parameters={"n": 20}).hopfs
    assert hopf.value == pytest.approx(angle(20), rel=1e-8)
    verdict = ff.stability(CELLS, "caputo", ff.equilibria(CELLS, {"n": 20})[1], order=0.9)
    assert "Hopf" in repr(verdict)
    with pytest.raises(ff.InputError, match="no order"):
        ff.bifurcation(CELLS, "order", (0.5, 1))


@may_warn
@pytest.mark.parametrize(
    ("operator", "a", "b", "clock"),
    [
        ("caputo", 0, 1, 5),
        ("atangana-baleanu", 0.2, 0.8, 5),
        ("conformable-caputo", 0, 1, 5**0.8 / 0.8),
    ],
)
def test_linear_growth_attains_gronwalls_bound(operator, a, b, clock):
    rate = 0.1
    found = ff.ulam_hyers(DECAY, operator, order=0.8, parameters={"rate": rate})
    reach = a + b * clock**0.8 / math.gamma(1.8)
    growth = mittag(b * rate / (1 - a * rate) * clock**0.8, 0.8)
    assert found.constant == pytest.approx(reach / (1 - rate * reach), rel=1e-12)
    assert found.gronwall == pytest.approx((growth / (1 - a * rate) - 1) / rate, rel=1e-10)
    assert found.observed == pytest.approx(found.gronwall, rel=1e-4)


def test_decay_stays_far_below_the_bounds():
    found = ff.ulam_hyers(DECAY, "caputo", order=0.8)
    assert found.constant is None
    assert found.gronwall == pytest.approx(mittag(5**0.8, 0.8) - 1, rel=1e-10)
    assert found.observed == pytest.approx(1 - mittag(-(5**0.8), 0.8), rel=1e-4)
    assert ff.ulam_hyers(DECAY, parameters={"rate": -20}).gronwall == pytest.approx(
        math.expm1(100) / 20
    )
    assert ff.ulam_hyers(DECAY, parameters={"rate": -200}).gronwall == math.inf
    assert ff.ulam_hyers(DECAY, parameters={"rate": 0}).gronwall == pytest.approx(5)


def test_a_continuous_start_doubles_the_instantaneous_weight():
    found = ff.ulam_hyers(DECAY, "caputo-fabrizio", order=0.8, parameters={"rate": -0.1})
    assert found.constant == pytest.approx(4.4 / (1 - 0.44))
    assert found.gronwall == pytest.approx((1.02 / 0.98 * math.exp(0.4 / 0.98) - 1) / 0.1)
    assert (
        ff.ulam_hyers(DECAY, "caputo-fabrizio", order=0.8, parameters={"rate": -6}).gronwall is None
    )


def test_a_weight_and_a_time_scale_are_accounted_for():
    slow = {"order": 0.8, "parameters": {"rate": -0.1}, "time_scale": 2}
    plain = ff.ulam_hyers(DECAY, "caputo-fabrizio", **slow)
    weighted = ff.ulam_hyers(DECAY, "global", g="t + 1e-12*t^2", **slow)
    assert (weighted.constant, weighted.gronwall) == pytest.approx((plain.constant, plain.gronwall))


def test_what_is_observed_is_what_a_disturbed_run_shows():
    base, times = ff.get_model("sir"), np.linspace(0, 100, 400)
    settings = {"order": 0.8, "t_end": 100, "t_eval": times, "rtol": 1e-11}
    exact = ff.run(base, "caputo", **settings).y
    moved = [
        np.abs(ff.run(base.replace(equations={name: 1e-5}), "caputo", **settings).y - exact) / 1e-5
        for name in "SIR"
    ]
    found = ff.ulam_hyers(base, "caputo", order=0.8, t_end=100)
    assert found.observed == pytest.approx(np.sum(moved, axis=0).max(), rel=5e-3)
    assert found.observed < found.gronwall
