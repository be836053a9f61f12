"""Problems on which a solver can give a plausible but wrong curve."""

import math

import numpy as np
import pytest
from helpers import relative_error
from scipy.integrate import solve_ivp

import fracframe as ff


def scalar(rate, y0=1):
    return ff.Model(states={"y": y0}, equations={"y": rate})


@pytest.mark.parametrize(
    ("rate", "y0", "end"),
    [
        ("-1e7*exp(-t)*(y - 1) - 0.1*y", 1, 40),
        ("1 - abs(y)^0.1", 0, 10),
        ("0.1 - y/(t + 1e-12)", 0, 10),
    ],
)
def test_a_jacobian_that_was_huge_does_not_freeze_a_state(rate, y0, end):
    model = scalar(rate, y0)
    exact = solve_ivp(model.rhs, (0, end), [y0], "LSODA", rtol=1e-11, atol=1e-14).y[:, -1]
    assert relative_error(ff.run(model, t_end=end)(end), exact) < 1e-5
    implicit = ff.run(model, "caputo", order=0.9, t_end=end, method="trapezoid", step=end / 2e4)
    assert relative_error(ff.run(model, "caputo", order=0.9, t_end=end)(end), implicit(end)) < 1e-3


def test_a_wrong_jacobian_gives_no_wrong_number():
    with pytest.raises(ff.SolverError):
        ff.solve(lambda t, y: -y, (0, 5), [1], jac=[[-1e8]], max_steps=1000)


@pytest.mark.parametrize("order", [0.5, 1])
def test_a_state_that_is_stiff_to_rounding_takes_few_steps(order):
    solution = ff.run(scalar("-1e15*(y - cos(t))"), "caputo", order=order, t_end=10)
    np.testing.assert_allclose(solution["y"], np.cos(solution.t), atol=1e-6)
    assert solution.stats["steps"] + solution.stats["rejected"] < 100


@pytest.mark.parametrize(("power", "order"), [(0.1, 0.9), (0.1, 0.3), (0.5, 0.7), (0.9, 1)])
def test_a_rate_that_is_infinite_at_the_start(power, order):
    t = np.array([0.01, 1, 10])
    exact = math.gamma(1 - power) / math.gamma(1 - power + order) * t ** (order - power)
    solution = ff.run(scalar(f"t^-{power}", 0), "caputo", order=order, t_eval=t)
    assert relative_error(solution["y"], exact) < 1e-6


def test_a_weibull_hazard():
    model = scalar("-y/sqrt(t)")
    assert ff.run(model, t_end=4)(4) == pytest.approx(math.exp(-4))
    conformable = ff.run(model, "conformable", order=0.8, t_end=4)
    assert conformable(4) == pytest.approx(math.exp(-(4**0.3) / 0.3), rel=1e-5)
    for keywords in ({"order": 0.5}, {"order": 1, "method": "pece", "step": 0.1}):
        with pytest.raises(ff.InputError, match="y is infinite at t = 0"):
            ff.run(model, "caputo", t_end=4, **keywords)


@pytest.mark.parametrize(("rate", "time"), [("tan(t)", math.pi / 2), ("1/(t - 5.1)^2", 5.1)])
@pytest.mark.parametrize("order", [0.7, 1])
def test_a_pole_in_time_ends_the_solution(rate, time, order):
    with pytest.raises(ff.SolverError) as ended:
        ff.run(scalar(rate), "caputo", order=order, t_end=10)
    assert ended.value.time == pytest.approx(time)


def test_a_saturating_flow_does_not_leap_over_zero():
    model = ff.Model(states={"S": 1e6, "V": 0}, flows={"S -> V": "1e4*S/(1 + S)"}, t_end=365)
    loose, tight = (ff.run(model, "caputo", order=0.9, rtol=rtol)(365) for rtol in (1e-6, 1e-11))
    assert relative_error(loose, tight) < 1e-4
    assert ff.run(scalar("-y/(1e-6 + y)"), t_end=10)(10) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("exp(-((mod(t, 7) - 3)/0.1)^2)", 14.3 * math.sqrt(math.pi)),
        ("exp(-((t - 500.3)/0.1)^2) + 8*sin(pi*t/2)", 0.1 * math.sqrt(math.pi)),
    ],
)
def test_pulses_that_repeat_or_sit_on_a_slope(rate, area):
    assert ff.run(scalar(rate, 0), t_end=1000, rtol=1e-9)(1000) == pytest.approx(area, rel=1e-4)


def test_events_that_vary_faster_than_the_solution():
    solution = ff.run("sir", t_end=1000, events={"sunday": "mod(t, 7) > 6"})
    assert solution.events["sunday"] == pytest.approx(np.arange(6, 1000, 7))


def test_a_stop_spares_the_rest_of_a_long_run():
    solution = ff.solve(lambda t, y: [y[1], -y[0]], (0, 1e5), [1, 0], stop="y0 < 0")
    assert solution.t[-1] == pytest.approx(math.pi / 2)
    assert solution.stats["steps"] <= 200


def test_the_peak_of_a_run_that_drops_steps():
    solution = ff.run("sir", "caputo", order=0.9, method="pece", step=1e-4, t_eval=[50, 160])
    assert solution.peak("I") == pytest.approx(ff.run("sir", "caputo", order=0.9).peak("I"), 1e-4)


@pytest.mark.parametrize("method", ["euler", "pece", "toufik-atangana"])
def test_an_oscillation_that_only_the_scheme_makes_grow(method):
    def model(damping):
        equations = {"x": f"5*v - {damping}*x", "v": f"-5*x - {damping}*v"}
        return ff.Model(states={"x": 1, "v": 0}, equations=equations, t_end=200)

    with pytest.raises(ff.SolverError, match=f"{method} diverges") as ended:
        ff.run(model(0.01), method=method, step=0.1)
    assert np.abs(ended.value.partial.y).max() < 5
    growing = ff.run(model(-0.05), method=method, step=1e-4)
    assert np.hypot(*growing(200)) == pytest.approx(math.exp(10), rel=0.3)


@pytest.mark.parametrize(
    ("method", "step"), [("euler", 1), ("pece", 0.5), ("toufik-atangana", 0.5)]
)
def test_rates_that_swing_are_no_divergence(method, step):
    daily = 0.3 * np.exp(0.3 * np.random.default_rng(0).standard_normal(160))
    for beta in ("where(mod(t, 7) < 5, 0.4, 0.1)", dict(enumerate(daily))):
        keywords = {"order": 0.8, "parameters": {"beta": beta}, "t_eval": [160]}
        fixed = ff.run("sir", "caputo", method=method, step=step, **keywords)
        assert relative_error(fixed.y, ff.run("sir", "caputo", **keywords).y) < 0.1


def test_clocks_that_fixed_steps_or_any_steps_cannot_follow():
    with pytest.warns(ff.FracframeWarning, match="equal in the operator's clock"):
        ff.run(
            scalar("1"), "psi-caputo", order=0.8, psi="exp(t)", t_end=20, method="pece", step=0.01
        )
    with pytest.warns(ff.FracframeWarning, match="equal in the operator's clock"):
        ff.derivative(np.arange(2001), 0.001, "psi-caputo", order=0.5, psi="t^3")
    with pytest.raises(ff.InputError, match="must be smooth"):
        ff.run("sir", "global", order=1, g="t + max(0, t - 50)")
