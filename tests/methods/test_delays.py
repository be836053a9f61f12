"""Delays, against the series of the linear equation and against shifted copies of a system."""

import math

import mpmath
import numpy as np
import pytest
from helpers import may_warn, relative_error
from scipy.integrate import simpson

import fracframe as ff

LINEAR = ff.Model(
    states={"y": 1}, parameters={"c": 0.7, "tau": 1}, equations={"y": "-c*y(t - tau)"}, t_end=10
)
SIR = ff.get_model("sir").replace(
    parameters={"tau": 4, "beta": 0.5}, flows={"S -> I": "beta*S*I(t - tau)/1000"}, t_end=30
)
TIMES = np.array([0.3, 1, 1.001, 2.5, 6.1, 10])


def series(t, order, c=0.7, tau=1.0):
    with mpmath.workdps(40):
        q = mpmath.mpf(order)
        terms = (
            (-c * (t - (k - 1) * mpmath.mpf(tau)) ** q) ** k / mpmath.gamma(k * q + 1)
            for k in range(1, min(math.ceil(t / tau) + 1, 150))
        )
        return float(1 + sum(terms))


def exact(order, **constants):
    return np.array([series(t, order, **constants) for t in TIMES])


@pytest.mark.parametrize("tau", [1, 0.37, 1e-2, 1e-7])
@pytest.mark.parametrize("order", [0.2, 0.5, 0.8, 1])
def test_the_series_of_the_linear_equation(order, tau):
    keywords = {"order": order, "t_eval": TIMES, "parameters": {"tau": tau}}
    wanted = exact(order, tau=tau)
    tight = ff.run(LINEAR, "caputo", rtol=1e-10, atol=1e-12, **keywords)
    assert np.abs(tight["y"] - wanted).max() < 1e-9
    assert np.abs(ff.run(LINEAR, "caputo", **keywords)["y"] - wanted).max() < 2e-6


@pytest.mark.parametrize("operator", ["caputo", "atangana-baleanu", "conformable-caputo"])
@pytest.mark.parametrize("method", [{"rtol": 1e-10}, {"method": "trapezoid", "step": 0.1}])
def test_a_lag_of_zero_is_no_delay(operator, method):
    undelayed = SIR.replace(flows={"S -> I": "beta*S*I/1000"})
    plain, *delayed = (
        ff.run(model, operator, order=0.8, t_eval=[1, 30], parameters={"tau": tau}, **method).y
        for model, tau in ((undelayed, 0), (SIR, 0), (SIR, 1e-11))
    )
    assert relative_error(delayed, plain) < 1e-8


def copies(operator, lags, grid, count, **options):
    """y' = -y^3/4 - sum of y(t - lag)/2 with history 2, as undelayed copies that start in turn."""
    equations = {}
    for k in range(count):
        earlier = [f"y{k + round(lag / grid)}" for lag in lags]
        past = " + ".join(
            f"where(t < {(int(name[1:])) * grid}, 2, {name})" if int(name[1:]) < count else "2"
            for name in earlier
        )
        equations[f"y{k}"] = f"where(t < {k * grid}, 0, -y{k}^3/4 - ({past})/2)"
    model = ff.Model(states=dict.fromkeys(equations, 1), equations=equations)
    return ff.run(model, operator, t_end=count * grid, rtol=1e-11, atol=1e-12, **options)


@may_warn
@pytest.mark.parametrize(
    ("operator", "options"),
    [
        ("classical", {}),
        ("caputo", {"order": 0.6}),
        ("atangana-baleanu", {"order": 0.7}),
        ("caputo-fabrizio", {"order": 0.6, "start": "jump"}),
    ],
)
def test_two_lags_and_a_history_that_jumps(operator, options):
    model = ff.Model(
        states={"y": 1}, history={"y": 2}, equations={"y": "-y^3/4 - (y(t - 1) + y(t - 1.5))/2"}
    )
    t = np.linspace(0.01, 5.99, 97)
    wanted = copies(operator, [1, 1.5], 0.5, 12, **options)(t)[0]

    def error(**method):
        found = ff.run(model, operator, t_end=6, **options, **method)
        return np.abs(found(t)[0] - wanted).max()

    assert error() < 3e-6
    assert error(rtol=1e-10, atol=1e-11) < 1e-9
    coarse, fine = (error(method="trapezoid", step=step) for step in (0.002, 0.0005))
    assert fine < min(coarse / 2, 2e-3)


@pytest.mark.parametrize(
    ("method", "order", "rate"),
    [
        ("euler", 0.8, 1),
        ("pece", 0.8, 1.8),
        ("trapezoid", 1, 2),
        ("toufik-atangana", 1, 2),
        ("grunwald-letnikov", 0.8, 1),
        ("l1", 0.8, 1),
        ("rk4", 1, 4),
    ],
)
def test_fixed_steps_keep_their_order(method, order, rate):
    wanted = series(10, order)
    coarse, fine = (
        abs(ff.run(LINEAR, "caputo", order=order, method=method, step=step)["y"][-1] - wanted)
        for step in (0.05, 0.0125)
    )
    assert math.log(coarse / fine, 4) > rate - 0.25


@pytest.mark.parametrize("tau", [0.003, 0.0171])
@pytest.mark.parametrize("method", ["pece", "trapezoid", "picard"])
def test_a_lag_between_fixed_steps(method, tau):
    keywords = {"order": 0.9, "parameters": {"tau": tau}, "t_end": 2}
    found = ff.run(LINEAR, "caputo", method=method, step=0.01, **keywords)
    assert found["y"][-1] == pytest.approx(series(2, 0.9, tau=tau), abs=3e-5)


def test_another_clock():
    """A conformable derivative is d/dt of a weighted f."""
    weighted = LINEAR.replace(equations={"y": "-c*y(t - tau)*t^(-0.2)"})
    wanted = ff.run(weighted, t_eval=TIMES, rtol=1e-11, atol=1e-13).y
    found = ff.run(LINEAR, "conformable", order=0.8, t_eval=TIMES, rtol=1e-10, atol=1e-12).y
    assert np.abs(found - wanted).max() < 1e-9
    adaptive, fixed = (
        ff.run(LINEAR, "conformable-caputo", order=0.8, t_eval=TIMES, **method).y
        for method in ({}, {"method": "trapezoid", "step": 1e-3})
    )
    assert np.abs(adaptive - fixed).max() < 1e-4


def test_a_history_in_time_with_a_switch():
    model = LINEAR.replace(history={"y": "where(-0.5001 < t < -0.5, 1000, exp(t))"})
    gone = 1 - math.exp(-1) + 0.1 - (math.exp(-0.5) - math.exp(-0.5001))
    assert ff.run(model, t_end=1, rtol=1e-10)["y"][-1] == pytest.approx(1 - 0.7 * gone, abs=1e-9)


def test_a_function_with_delays():
    def f(t, y, past, c):
        assert past.shape == (1, 2)
        return -c * past[:, 1] + 0 * past[:, 0]

    keywords = {"order": 0.8, "args": [0.7], "delays": [3, 1], "t_eval": TIMES, "rtol": 1e-9}
    for history in (None, 1, [1], lambda t: [1.0]):
        found = ff.solve(f, (0, 10), [1], "caputo", history=history, **keywords)
        assert np.abs(found.y[0] - exact(0.8)).max() < 1e-8


def test_formulas_along_a_solution_read_its_past():
    model = SIR.replace(history={"I": "10*exp(t)"}, definitions={"seen": "2*I(t - tau)"})
    run = ff.run(model, "caputo", order=0.9, t_eval=[1, 6, 10])
    run.save("run.npz")
    for solution in (run, ff.load_solution("run.npz")):
        assert solution["seen"] == pytest.approx([20 * math.exp(-3), *2 * run([2, 6])[1]])


def test_a_delayed_definition_moves_its_time_too():
    model = ff.Model(
        states={"x": 0, "y": 0},
        definitions={"rate": "t + x", "late": "rate(t - 1)"},
        equations={"x": 1, "y": "late(t - 1)"},
    )
    # t - 2 from the start, and x(t - 2) from t = 2
    assert ff.run(model, t_end=3)["y"][-1] == pytest.approx(-1.5 + 0.5)


def test_transfers_and_switches_come_back():
    model = ff.Model(
        states={"x": 0, "y": 0, "z": 0},
        equations={"x": 0, "y": "x(t - 50)", "z": "where(y(t - 10) > 0.004, 1, 0)"},
        transfers=[
            {"time": 1, "flow": "-> x", "amount": 1},
            {"when": "t > 1.01", "flow": "x ->", "amount": 1},
        ],
    )
    assert ff.run(model, t_end=100).y[1:, -1] == pytest.approx([0.01, 100 - 61.004], rel=1e-5)


def test_a_narrow_wave_is_not_stepped_over_a_long_lag_later():
    model = ff.Model(
        states={"x": 1e-30, "y": 0}, equations={"x": "5*x*(1 - x)", "y": "5*(x - x^2)"}
    ).replace(definitions={"wave": "5*x*(1 - x)"}, equations={"y": "wave(t - 700)"})
    assert ff.run(model, t_end=1000, atol=1e-40)["y"][-1] == pytest.approx(1, rel=1e-4)


def test_many_lags_do_not_multiply_the_steps():
    lags = np.random.default_rng(0).uniform(0.2, 3, 25).tolist()
    total = " + ".join(f"y(t - {lag})" for lag in lags)
    model = ff.Model(states={"y": 1}, equations={"y": f"-0.02*({total})"}, t_end=30)
    run = ff.run(model, "caputo", order=0.8, estimate_error=True)
    assert run.stats["steps"] < 1500
    assert run.error.max() < 2e-6


def test_the_bundled_model_conserves_its_people_and_waits_for_its_delay():
    run = ff.run("seir-delay", "caputo", order=0.9, t_eval=[4.9, 5.1, 200])
    assert run["N"] == pytest.approx(1000)
    assert run["E"][0] == 0 < run["E"][1]


def test_a_latent_period_of_fixed_length():
    model = ff.get_model("seir-delay").replace(
        definitions={"infections": "beta*S*I/N"},
        flows={"S -> E": "infections", "E -> I": "exp(-mu*tau)*infections(t - tau)"},
    )
    run, ages = ff.run(model, t_eval=np.linspace(20, 25, 201), rtol=1e-9), np.linspace(5, 0, 201)
    latent = simpson(run["infections"] * np.exp(-ages / 25550), dx=0.025)
    assert run["E"][-1] == pytest.approx(latent, rel=1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equations": {"y": "y(t + 1)"}}, "cannot read its future"),
        ({"parameters": {"tau": -1}}, "cannot read its future"),
        ({"equations": {"y": "y(t - y)"}}, "depends on y"),
        ({"parameters": {"tau": "1 + sin(t)"}}, "depends on t"),
        ({"equations": {"y": "y(t/2)"}}, "constant lag"),
        ({"equations": {"y": "c(t - 1)"}}, r"write c\*\(t - 1\)"),
        ({"history": {"y": "log(t + 0.5)"}}, "history of y is"),
        ({"history": {"y": "1/t"}}, "history of y is inf"),
        ({"history": {"y": "y"}}, "t and parameters only"),
        ({"transfers": [{"time": 1, "flow": "y ->", "amount": "y(t - tau)"}]}, "cannot use a"),
    ],
)
def test_bad_delays_are_named(changes, message):
    with pytest.raises(ff.InputError, match=message):
        ff.run(LINEAR.replace(**changes))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"delays": [-1]}, "0 or more"),
        ({"history": 1}, "Give delays too"),
        ({"delays": [1], "history": lambda t: math.nan}, "must be finite"),
        ({"delays": [1], "history": [1, 2]}, "2 values for 1"),
    ],
)
def test_bad_delays_of_a_function_are_named(keywords, message):
    with pytest.raises(ff.InputError, match=message):
        ff.solve(lambda t, y, past: -past[:, 0], (0, 1), [1], **keywords)
