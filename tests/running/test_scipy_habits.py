"""What people bring to `solve` from SciPy, Numba and ctypes."""

import ctypes
import math
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import LowLevelCallable

import fracframe as ff

THROW = (lambda t, y: [y[1], -0.5], (0, 100), [-5, 10])
RISES, LANDS = 20 - math.sqrt(380), 20 + math.sqrt(380)
DOUBLES = ctypes.POINTER(ctypes.c_double)


def height(**attributes):
    def event(t, y):
        return y[0]

    vars(event).update(attributes)
    return event


@pytest.mark.parametrize(
    ("attributes", "times", "end"),
    [
        ({}, [RISES, LANDS], 100),
        ({"direction": 1}, [RISES], 100),
        ({"direction": -1.0, "terminal": False}, [LANDS], 100),
        ({"terminal": True}, [RISES], RISES),
        ({"terminal": 2}, [RISES, LANDS], LANDS),
        ({"terminal": True, "direction": -1}, [LANDS], LANDS),
    ],
)
def test_terminal_and_direction(attributes, times, end):
    solution = ff.solve(*THROW, events=height(**attributes))
    assert solution.events["events 0"] == pytest.approx(times)
    assert solution.t[-1] == pytest.approx(end)


def test_a_stop_keeps_its_direction():
    assert ff.solve(*THROW, stop=height(direction=-1)).t[-1] == pytest.approx(LANDS)


@pytest.mark.parametrize(
    "event", [lambda t, y: y - 0.5, lambda t, y, k: y[0] - k / 4, lambda t, y, *rest: [y[0] - 0.5]]
)
def test_events_may_take_args_and_return_one_element(event):
    solution = ff.solve(lambda t, y, k: -k * y, (0, 2), [1], args=(2,), events=event)
    assert solution.events["events 0"] == pytest.approx([math.log(2) / 2])


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (lambda t, y: y, "one number"),
        (height(terminal="yes"), "terminal"),
        (height(direction="up"), "direction"),
    ],
)
def test_a_bad_event_is_named(event, message):
    with pytest.raises(ff.InputError, match=message):
        ff.solve(*THROW, events=event)


@pytest.mark.parametrize("constant", [True, False])
def test_a_sparse_jacobian_brings_its_pattern(constant):
    n = 4000  # whose dense factors would take hours
    matrix = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n, n), format="csr") * (n + 1) ** 2
    y0 = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    jac = matrix if constant else lambda t, y: matrix
    solution = ff.solve(lambda t, y: matrix @ y, (0, 0.1), y0, jac=jac, t_eval=[0.1])
    np.testing.assert_allclose(solution.y[:, 0], math.exp(-0.1 * math.pi**2) * y0, atol=1e-6)


def test_a_sparse_jacobian_whose_entries_are_zero_at_the_start():
    def jac(t, y):
        return sp.csr_array([[0, 0, 0], [1e6 * y[2], -1e6, 1e6 * y[0]], [0, 0, 0]])

    solution = ff.solve(lambda t, y: [1, 1e6 * (y[0] * y[2] - y[1]), 1], (0, 3), [0, 0, 0], jac=jac)
    assert solution(3) == pytest.approx([3, 9, 3], rel=1e-5)
    assert solution.stats["steps"] < 100


def native(result, rate):
    @ctypes.CFUNCTYPE(result, ctypes.c_double, DOUBLES, DOUBLES)
    def f(t, y, out):
        out[0] = -y[0]
        out[1] = rate(t)
        return 0 if result else None

    return f


@pytest.mark.parametrize("options", [{}, {"method": "pece", "step": 1e-3}])
@pytest.mark.parametrize("wrap", [lambda f: f, LowLevelCallable])
@pytest.mark.parametrize("result", [None, ctypes.c_int])
def test_a_native_function_that_raises_ends_the_solution(result, wrap, options):
    hook = sys.unraisablehook
    f = wrap(native(result, lambda t: math.sqrt(1 - t)))
    with pytest.raises(ff.SolverError, match="raised ValueError") as ended:
        ff.solve(f, (0, 5), [1, 0], "caputo", order=0.9, **options)
    assert ended.value.time == pytest.approx(1, abs=2e-3)
    assert sys.unraisablehook is hook


def test_ctrl_c_inside_a_native_function():
    def interrupted(t):
        if t > 1:
            raise KeyboardInterrupt
        return 0

    with pytest.raises(KeyboardInterrupt):
        ff.solve(native(None, interrupted), (0, 5), [1, 0])


def test_a_numba_function_that_raises():
    numba = pytest.importorskip("numba")

    @numba.cfunc("void(float64, CPointer(float64), CPointer(float64))")
    def f(t, y, out):
        if t > 1:
            raise ValueError("too late")
        out[0] = -y[0]

    with pytest.raises(ff.SolverError, match="too late"):
        ff.solve(f, (0, 5), [1])


def test_an_int_that_is_called_long_as_on_windows(monkeypatch):
    class c_long(ctypes._SimpleCData):
        _type_ = "i"

    monkeypatch.setattr(ctypes, "c_int", c_long)
    f = LowLevelCallable(native(c_long, lambda t: 1))
    assert ff.solve(f, (0, 1), [1, 0])(1) == pytest.approx([math.exp(-1), 1])
