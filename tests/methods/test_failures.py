"""Bad input, solutions that end, and Ctrl-C."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from helpers import DECAY, may_warn, posix_only

import fracframe as ff


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (("malaria-covd",), {}, "Did you mean 'malaria-covid'"),
        (("missing.toml",), {}, "Cannot read missing.toml"),
        (("sir", "kaputo"), {}, "Did you mean 'caputo'"),
        (("sir", "caputo"), {}, "needs the option order"),
        (("sir", "caputo"), {"order": 0}, "order"),
        (("sir", "caputo"), {"order": 2}, "order"),
        (("sir", "caputo"), {"order": "0.9"}, "order must be a number"),
        (("sir", "caputo"), {"order": np.nan}, "NaN"),
        (("sir", "conformable"), {"order": 1.2}, "order"),
        (("sir", "atangana-baleanu"), {"order": 0.9, "start": "jmup"}, "jump"),
        (("sir", "atangana-baleanu"), {"order": 0.9, "normalization": 0}, "normalization"),
        (("sir", "fractal-fractional"), {"order": 0.4}, "dimension"),
        (("sir", "psi-caputo"), {"order": 0.9, "psi": "sin(t)"}, "increas"),
        (("sir", "psi-caputo"), {"order": 0.9, "psi": "__import__('os')"}, "psi|__import__"),
        (("sir", "global"), {"order": 0.9, "kernel": "powr"}, "power"),
        (("sir",), {"order": 0.9}, "classical has no option order.*caputo"),
        (("sir",), {"rtoll": 1e-3}, "Did you mean 'rtol'"),
        (("sir",), {"beta": 0.3}, "Use parameters="),
        (("sir",), {"step": 0.1}, "radau has no option step.*pece"),
        (("sir",), {"method": "pece"}, "needs the option step"),
        (("sir",), {"method": "pece", "step": -1}, "above 0"),
        (("sir",), {"method": "pece", "step": 1e-12}, "memory"),
        (("malaria-covid",), {"method": "pece", "step": 5.1e-8}, "GB of memory"),
        (("sir",), {"rtol": 0}, "rtol"),
        (("sir",), {"atol": [1, 2]}, "2 values for 3 states"),
        (("sir",), {"parameters": {"betta": 1}}, "Did you mean 'beta'"),
        (("sir",), {"parameters": {"beta": np.nan}}, "beta.*NaN"),
        (("sir",), {"parameters": {"S": 1}}, "Set it with initial"),
        (("sir",), {"initial": {"i": 1}}, "Did you mean 'I'"),
        (("sir",), {"initial": {"I": np.inf}}, "finite"),
        (("sir",), {"t_end": 0}, "must end after it starts"),
        (("sir",), {"t_eval": [2, 1]}, "increasing"),
        (("sir",), {"t_eval": [1, 20], "t_end": 10}, "outside the run"),
        (("sir",), {"stop": "J > 1"}, "In stop.*'J'"),
    ],
    ids=str,
)
def test_bad_input_names_its_cause(arguments, keywords, message):
    with pytest.raises(ValueError, match=message) as refused:
        ff.run(*arguments, **keywords)
    assert isinstance(refused.value, ff.FracframeError)


@pytest.mark.parametrize(
    ("f", "y0", "keywords", "message"),
    [
        (lambda t, y: y, [[1, 2], [3, 4]], {}, r"y0.*shape \(2, 2\)"),
        (lambda t, y: y, [], {}, "y0"),
        (lambda t, y: y, [1, np.nan], {}, "y0.*NaN.*index 1"),
        (lambda t, y: y, [1j], {}, "real numbers"),
        (lambda t, y: [1, 2, 3], [1, 2], {}, "3.*2|2.*3"),
        (lambda t, y: None, [1], {}, "None"),
        (lambda t, y: 1j * y, [1], {}, "complex|real"),
        (lambda t, y: y, [1, 2], {"jac": lambda t, y: np.eye(3)}, "jac"),
        ("-y", [1], {}, "function|callable"),
    ],
)
def test_bad_functions_and_starts(f, y0, keywords, message):
    with pytest.raises(ff.InputError, match=message):
        ff.solve(f, (0, 1), y0, **keywords)


@pytest.mark.parametrize("options", [{}, {"method": "pece", "step": 0.1}])
def test_an_error_in_a_users_function_reaches_the_user(options):
    def f(t, y):
        if t > 0.5:
            raise KeyError("mine")
        return y

    with pytest.raises(KeyError, match="mine"):
        ff.solve(f, (0, 1), [1], **options)


@pytest.mark.parametrize(
    ("options", "allowed"),
    [
        ({}, 1e-4),
        ({"method": "pece", "step": 1e-4}, 1e-2),
        ({"method": "trapezoid", "step": 1e-4}, 1e-2),
    ],
)
def test_a_blow_up_has_its_time_and_the_part_solved(options, allowed):
    with pytest.raises(ff.SolverError, match=r"ends at t = (1|0\.99)") as ended:
        ff.run(DECAY.replace(equations={"y": "y^2"}), **options)
    assert ended.value.time == pytest.approx(1, abs=allowed)
    assert np.isfinite(ended.value.partial.y).all()
    assert ended.value.partial(0.5) == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"method": "pece", "step": 0.01}])
@pytest.mark.parametrize(
    ("rate", "time"), [("sqrt(2 - t)", 2), ("log(y - 1)", 0), ("1/(y - 1)", 0)]
)
def test_no_nan_is_returned(rate, time, options):
    with pytest.raises(ff.SolverError) as ended:
        ff.run(DECAY.replace(equations={"y": rate}), "caputo", order=0.8, **options)
    assert ended.value.time == pytest.approx(time, abs=0.011)
    assert np.isfinite(ended.value.partial.y).all()


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize(("order", "time"), [(0.45, 3.4266), (0.4, 4.7801)])
def test_ill_posed_cases_end_where_the_matrix_turns_singular(order, time, rtol):
    with (
        pytest.warns(ff.FracframeWarning, match="negative"),
        pytest.raises(ff.SolverError, match=r'singular.*start="jump"') as ended,
    ):
        ff.run("covid-comorbidity", "caputo-fabrizio", order=order, rtol=rtol)
    assert ended.value.time == pytest.approx(time, abs=max(1e-4, 10 * rtol))
    assert ended.value.partial.y.min() < 0


@may_warn
@pytest.mark.parametrize("method", ["pece", "euler", "trapezoid"])
@pytest.mark.parametrize(("order", "time"), [(0.45, 3.4266), (0.4, 4.7801)])
def test_fixed_steps_do_not_slip_through_the_singular_point(order, time, method):
    with pytest.raises(ff.SolverError, match="singular") as ended:
        ff.run("covid-comorbidity", "caputo-fabrizio", order=order, method=method, step=0.001)
    assert ended.value.time == pytest.approx(time, abs=0.05)


def test_their_neighbours_are_sound():
    assert ff.run("covid-comorbidity", "caputo-fabrizio", order=0.5).y.min() >= 0
    with pytest.warns(ff.FracframeWarning, match="jumps as it starts"):
        assert ff.run("covid-comorbidity", "caputo-fabrizio", order=0.4, start="jump").y.min() >= 0


def test_a_jump_takes_the_root_that_grows_from_the_start():
    model = ff.Model(states={"y": 0.01}, equations={"y": "5*y*(1 - y)"}, t_end=1)
    with pytest.warns(ff.FracframeWarning, match="jumps as it starts"):
        solution = ff.run(model, "atangana-baleanu", order=0.5)
    assert solution["y"][0] == 0.01
    assert 0.01 + solution.jump["y"] == pytest.approx(max(np.roots([2.5, -1.5, -0.01])))


def test_a_negative_compartment_is_a_warning_and_is_not_clipped():
    model = ff.Model(states={"S": 1}, flows={"S ->": "1"}, t_end=3)
    with pytest.warns(ff.FracframeWarning, match="S went negative"):
        assert ff.run(model)["S"][-1] == pytest.approx(-2)


@posix_only
@pytest.mark.parametrize(
    "call",
    [
        "run(model, max_step=1e-7, max_steps=1e7)",
        "run(model, 'caputo', order=0.9, method='pece', step=1e-7, t_eval=[1])",
        "sweep(model, 'caputo', {'order': [0.9]}, method='pece', step=1e-7, t_eval=[1])",
    ],
)
def test_ctrl_c_stops_a_run_that_would_take_minutes(call):
    code = (
        "import os, signal, threading, fracframe as ff\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "model = ff.get_model('malaria-covid')\n"
        "ff.sweep(model, 'caputo', {'order': [0.9]})\n"
        "threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()\n"
        f"ff.{call}"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=30)
    assert done.returncode == -signal.SIGINT
    assert "KeyboardInterrupt" in done.stderr
