"""The error of a whole run, tolerances at the rounding floor, and clocks that are hard to read."""

import math
import tracemalloc

import numpy as np
import pytest
from helpers import DECAY, may_warn, mittag, relative_error

import fracframe as ff


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("order", [0.3, 0.8, 1])
def test_the_estimate_is_within_a_factor_of_three(order, rtol):
    solution = ff.run(DECAY, "caputo", order=order, rtol=rtol, atol=0, estimate_error=True)
    true = np.abs(solution["y"] - mittag(-(solution.t**order), order)).max()
    assert solution.error.shape == solution.y.shape
    assert true / 3 < solution.error.max() < 3 * true
    assert solution.stats["tolerances"] < 1


def lorenz(_, y):
    return [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]


def test_an_error_far_above_the_tolerance_is_a_warning_with_a_remedy_that_works():
    with pytest.warns(ff.FracframeWarning, match=r"times the tolerance.*Use rtol=") as caught:
        loose = ff.solve(lorenz, (0, 25), [1, 1, 1], estimate_error=True)
    advice = str(caught[0].message).rstrip(".").partition("Use ")[2].split(" and ")
    tolerances = {name: float(value) for name, value in (one.split("=") for one in advice)}
    truth = ff.solve(lorenz, (0, 25), [1, 1, 1], rtol=1e-13, atol=1e-16).y
    assert np.abs(loose.y - truth).max() > 1e-4
    assert np.abs(ff.solve(lorenz, (0, 25), [1, 1, 1], **tolerances).y - truth).max() < 1e-4


def test_chaos_is_beyond_any_tolerance():
    model = ff.Model(
        states={"x": 1, "y": 1, "z": 1},
        equations={"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"},
    )
    with pytest.warns(ff.FracframeWarning, match="No tolerance can cure"):
        ff.run(model, t_end=100, rtol=1e-10, estimate_error=True)


def test_the_estimate_ends_at_a_stop():
    solution = ff.solve(lambda t, y: y * y, (0, 2), [1], stop="y0 > 10", estimate_error=True)
    assert solution.error.shape == solution.y.shape
    assert solution.error.max() < 1e-5


def test_the_terminal_always_states_the_error(cli):
    (line,) = [one for one in cli("run sir --order 0.9").out.splitlines() if "error" in one]
    assert "times the tolerance" in line


@pytest.mark.parametrize("rtol", [1e-15, 1e-30])
def test_a_tolerance_below_rounding_falls_to_the_floor(rtol):
    with pytest.warns(ff.FracframeWarning, match="below what rounding allows"):
        solution = ff.run(DECAY, "caputo", order=0.7, rtol=rtol, atol=0)
    assert relative_error(solution["y"], mittag(-(solution.t**0.7), 0.7)) < 1e-12


def test_the_rounding_of_a_late_time_does_not_stall_a_tight_run():
    model = ff.Model(states={"y": 1}, equations={"y": "cos(t) - y"})
    solution = ff.run(model, t_start=2900, t_end=3000, rtol=1e-13, atol=1e-18)
    assert solution(3000) == pytest.approx((math.cos(3000) + math.sin(3000)) / 2, abs=1e-11)
    half = ff.run(model, "caputo", order=0.5, t_start=2900, t_end=3000, rtol=1e-13, atol=1e-18)
    assert max(solution.stats["steps"], half.stats["steps"]) < 1000


@pytest.mark.parametrize("rtol", [1e-11, 1e-12, 1e-13, 1e-14])
def test_a_tighter_tolerance_is_no_worse_beside_a_steep_root(rtol):
    model = ff.Model(
        states={"x": 1, "y": 0.5, "z": 0.3},
        parameters={"a": math.gamma(2.2), "b": math.gamma(2.8) / math.gamma(2.2)},
        equations={
            "x": "(((y - 0.5)*(z - 0.3))^(1/6) + sqrt(t))/sqrt(pi)",
            "y": "a*(x - 1)",
            "z": "b*(y - 0.5)",
        },
    )
    solution = ff.run(model, "caputo", order=[0.5, 0.2, 0.6], t_end=5, rtol=rtol, atol=rtol / 1e3)
    assert relative_error(solution(5), [6, 0.5 + 5**1.2, 0.3 + 5**1.8]) < 1e-11
    assert solution.stats["steps"] < 1000


@pytest.mark.parametrize("end", [40, 50, 200])
@pytest.mark.parametrize("order", [0.3, 0.8])
def test_a_clock_that_spans_many_decades(order, end):
    t = np.linspace(0, end, 201)[1:]
    rate = "-y*(sin(t)^2 + cos(t)^2)"  # the same, but the solver must read the time off the clock
    for model in (DECAY, DECAY.replace(equations={"y": rate})):
        solution = ff.run(model, "psi-caputo", order=order, psi="exp(t)", t_end=end)
        exact = mittag(-(np.expm1(t) ** order), order)
        np.testing.assert_allclose(solution(t)[0], exact, rtol=5e-6, atol=5e-9)


@pytest.mark.parametrize("width", [1, 0.1, 0.01])
@pytest.mark.parametrize("step", ["tanh((t - 43.7)/{})", "erf((t - 43.7)/{})"])
def test_a_narrow_pulse_inside_g(step, width):
    g = f"0.01*t + {step.format(width)}"
    solution = ff.run(DECAY, "global", order=1, g=g, t_end=100)
    assert solution(100) == pytest.approx(math.exp(-3), rel=1e-5)


@may_warn
def test_transfers_take_memory_in_proportion():
    days = 3000
    model = DECAY.replace(
        equations={"y": 0},
        transfers=[{"time": list(range(1, days)), "flow": "y ->", "amount": "1e-4*y"}],
    )
    ff.run(model, t_end=2)
    tracemalloc.start()
    solution = ff.run(model, t_end=days)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution(days) == pytest.approx((1 - 1e-4) ** (days - 1))
    assert peak < 2000 * days
