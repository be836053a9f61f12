"""Switches, tables, transfers and threshold crossings."""

import math

import numpy as np
import pytest
from helpers import DECAY, FRACTIONAL, TIGHT, at_order, may_warn, mittag, relative_error
from scipy.integrate import quad
from scipy.optimize import brentq

import fracframe as ff

FORCED = ff.Model(states={"y": 1}, parameters={"u": 0}, equations={"y": "u - 0.01*y"}, t_end=1000)
T = np.array([100, 500.25, 500.5, 500.501, 501, 600, 1000])


def after(start, order):
    return np.maximum(T - start, 0) ** order


def response(start, order, degree=0):
    """Of FORCED to u = (t - start)**degree from `start` on, for a degree of 0 or 1."""
    return after(start, order + degree) * mittag(
        -0.01 * after(start, order), order, order + degree + 1
    )


def forced(u, order, **options):
    solution = ff.run(FORCED, "caputo", order=order, parameters={"u": u}, t_eval=T, **options)
    return solution["y"] - mittag(-0.01 * T**order, order)


@pytest.mark.parametrize("order", [0.3, 0.8, 1])
@pytest.mark.parametrize(
    "u",
    [
        "where(500 <= t < 500.5, 2, 0)",
        "where(t < 500, 0, where(t > 500.5, 0, 2))",
        "where(abs(t - 500.25) < 0.25, 2, 0)",
        "where((t - 500)*(t - 500.5) < 0, 2, 0)",
        "sign(t - 500) - sign(t - 500.5)",
        {0: 0, 500: 2, 500.5: 0},
        {"times": [0, 500, 500.5], "values": [0, 2, 0], "interpolation": "step"},
    ],
    ids=str,
)
def test_half_a_day_in_a_thousand_holds_the_tolerance(u, order):
    exact = 2 * (response(500, order) - response(500.5, order))
    np.testing.assert_allclose(forced(u, order, rtol=1e-8, atol=1e-12), exact, atol=1e-7)
    np.testing.assert_allclose(forced(u, order), exact, atol=1e-5)


def test_a_linear_table():
    table = {"times": [200, 500.5], "values": [0, 3.005], "interpolation": "linear"}
    exact = 0.01 * (response(200, 0.7, 1) - response(500.5, 0.7, 1))
    np.testing.assert_allclose(forced(table, 0.7, **TIGHT), exact, rtol=1e-9, atol=1e-10)


def test_a_weekly_switch():
    exact = sum(response(day, 0.8) - response(day + 1, 0.8) for day in range(0, 1000, 7))
    np.testing.assert_allclose(forced("where(mod(t, 7) < 1, 1, 0)", 0.8), exact, rtol=1e-5)


def test_a_smooth_narrow_pulse_is_not_stepped_over():
    area = quad(lambda t: math.exp(-(((t - 300) / 0.2) ** 2) - 0.01 * (600 - t)), 298, 302)[0]
    assert forced("exp(-((t - 300)/0.2)^2)", 1)[-2] == pytest.approx(area, rel=1e-5)


def test_a_switch_follows_its_parameter():
    model = FORCED.replace(parameters={"day": 1, "u": "where(t < day, 0, 1)"})
    y = ff.run(model, "caputo", order=0.8, parameters={"day": 500}, t_eval=T, **TIGHT)["y"]
    assert relative_error(y, mittag(-0.01 * T**0.8, 0.8) + response(500, 0.8)) < 1e-9


def test_a_function_of_ones_own_takes_its_breaks():
    def f(t, y):
        return 2 * (500 <= t < 500.5) - 0.01 * y

    y = ff.solve(f, (0, 1000), [0], "caputo", order=0.8, breaks=[500, 500.5], t_eval=T, **TIGHT).y
    np.testing.assert_allclose(y[0], 2 * (response(500, 0.8) - response(500.5, 0.8)), atol=1e-9)


@pytest.mark.parametrize(
    ("options", "allowed"), [(TIGHT, 1e-9), ({"method": "pece", "step": 1e-3}, 1e-3)]
)
def test_a_switch_passes_at_once_through_the_instantaneous_term(options, allowed):
    model = ff.Model(states={"y": 0}, equations={"y": "where(t < 1, 0, 1) - y"}, t_end=3)
    t = np.array([0.999, 1, 1.5, 3])
    exact = (t >= 1) * (1 - np.exp(-0.7 / 1.3 * (t - 1)) / 1.3)
    y = ff.run(model, "caputo-fabrizio", order=0.7, t_eval=t, **options)["y"]
    np.testing.assert_allclose(y, exact, atol=allowed)


@pytest.mark.parametrize(
    ("options", "allowed"), [(TIGHT, 1e-9), ({"method": "pece", "step": 1e-3}, 1e-5)]
)
@pytest.mark.parametrize("order", [0.6, 1])
def test_a_transfer_keeps_the_memory(order, options, allowed):
    model = ff.Model(
        states={"S": 1, "V": 0},
        flows={"S ->": "S"},
        transfers=[{"time": 2, "flow": "S -> V", "amount": "0.5*S"}],
    )
    t, moved = np.array([1.999, 2, 2.5, 5]), 0.5 * mittag(-(2**order), order)
    left = (t >= 2) * mittag(-(np.maximum(t - 2, 0) ** order), order)
    exact = [mittag(-(t**order), order) - moved * left, moved * (t >= 2)]
    y = ff.run(model, "caputo", order=order, t_eval=t, **options).y
    np.testing.assert_allclose(y, exact, atol=allowed)


@may_warn
@pytest.mark.parametrize("operator", FRACTIONAL)
def test_interventions_conserve_people_and_methods_agree(operator):
    model = ff.get_model("sir").replace(
        parameters={"beta": "where(t < 30, 0.3, 0.2)"},
        transfers=[{"time": [0, 10, 50], "flow": "S -> R", "amount": "0.1*S"}],
    )
    solution = ff.run(model, operator, **at_order(operator, 0.9), t_end=60, t_eval=[5, 20, 40, 60])
    assert relative_error(solution.y.sum(axis=0), 1000) < 1e-9
    if operator != "conformable-caputo":  # whose steps are not even in t
        fixed = ff.run(
            model, operator, **at_order(operator, 0.9), t_end=60, method="pece", step=0.002
        )
        assert relative_error(fixed(solution.t), solution.y) < 1e-4


def test_fixed_steps_that_miss_a_break_say_so():
    with pytest.warns(ff.FracframeWarning, match="between two steps"):
        forced("where(t < 500.5, 0, 1)", 0.8, method="pece", step=1)
    model = DECAY.replace(transfers=[{"time": 0.25, "flow": "-> y", "amount": 1}])
    with pytest.raises(ff.InputError, match="between two steps"):
        ff.run(model, method="pece", step=0.1)


def test_crossings_are_recorded():
    events = {"half": "y < 0.5", "never": "y > 2", "own": lambda t, y: y[0] - 0.5}
    solution = ff.run(DECAY, "caputo", order=0.7, events=events, **TIGHT)
    exact = brentq(lambda t: mittag(-(t**0.7), 0.7) - 0.5, 0.1, 5, xtol=1e-14)
    assert solution.events["half"] == pytest.approx([exact], rel=1e-9)
    assert solution.events["own"] == pytest.approx([exact], rel=1e-9)
    assert len(solution.events["never"]) == 0
    assert solution.t[-1] == 5


def test_a_threshold_that_is_only_grazed_is_found():
    time, height = ff.run("sir", **TIGHT).peak("I")
    (crossing,) = ff.run("sir", events={"top": f"I > {height - 1e-4}"}, **TIGHT).events["top"]
    assert time - 0.02 < crossing < time


@pytest.mark.parametrize("options", [{}, {"method": "pece", "step": 0.01}, {"t_eval": [1, 2, 90]}])
def test_a_run_stops_at_a_threshold(options):
    solution = ff.run("sir", "caputo", order=0.9, stop="I > 100", **options)
    assert solution["I"][-1] == pytest.approx(100)
    assert solution.t[-1] == solution.events["I > 100"][0]


def test_a_stop_before_a_blow_up_is_no_failure():
    solution = ff.solve(lambda t, y: y * y, (0, 2), [1], stop="y0 > 10")
    assert solution.t[-1] == pytest.approx(0.9)


def test_a_stop_that_holds_at_the_start_waits_until_it_turns_true():
    solution = ff.run("sir", stop="I < 20")
    assert solution["I"][-1] == pytest.approx(20)
    assert solution.t[-1] > solution.peak("I")[0]
    with pytest.warns(ff.FracframeWarning, match="holds from the start"):
        ff.run("sir", stop="I > 1")
