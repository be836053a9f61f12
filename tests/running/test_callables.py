"""ff.solve, with Python and native functions."""

import ctypes

import numpy as np
import pytest
from helpers import TIGHT, mittag, relative_error
from scipy import LowLevelCallable, sparse

import fracframe as ff

T = np.array([0.5, 2.0])
DOUBLES = ctypes.POINTER(ctypes.c_double)
SIGNATURE = (ctypes.c_double, DOUBLES, DOUBLES)


def solved(f, y0=(1,), **keywords):
    return ff.solve(f, (0, 2), y0, "caputo", order=0.8, t_eval=T, **keywords).y


@pytest.mark.parametrize(
    "options", [{}, {"method": "pece", "step": 0.01}, {"method": "trapezoid", "step": 0.01}]
)
@pytest.mark.parametrize("with_jacobian", [False, True])
def test_a_function_gives_what_the_model_gives(with_jacobian, options):
    model = ff.get_model("malaria-covid")
    keywords = {"order": 0.9, "t_eval": [1, 10], **(options or TIGHT)}
    jac, y0 = model.jacobian if with_jacobian else None, list(model.states.values())
    y = ff.solve(model.rhs, (0, 10), y0, "atangana-baleanu", jac=jac, **keywords).y
    assert relative_error(y, ff.run(model, "atangana-baleanu", t_end=10, **keywords).y) < 1e-9


@pytest.mark.parametrize(
    "f",
    [
        lambda t, y, k: -k * y,
        lambda t, y, k: [-k * y[0]],
        lambda t, y, k: (-k * y[0],),
        lambda t, y, k: -k * float(y[0]),
        lambda t, y, k: np.multiply(y, -k, out=y),
        lambda t, y, k: np.repeat(-k * y, 2)[::2],
    ],
)
def test_what_a_function_may_return(f):
    assert relative_error(solved(f, 1, args=(2,), **TIGHT), mittag(-2 * T**0.8, 0.8)) < 1e-9


def test_a_function_may_keep_the_states_that_it_is_given():
    kept, copies = [], []

    def f(t, y):
        kept.append(y)
        copies.append(y.copy())
        return -y

    solved(f)
    assert np.array_equal(kept, copies)


@pytest.mark.parametrize("given", ["matrix", "function", "pattern"])
def test_a_sparse_heat_equation(given):
    n = 300
    matrix = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n, n), "csr") * (n + 1) ** 2 / 10
    y0 = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    rate = (matrix @ y0)[0] / y0[0]
    keywords = {
        "matrix": {"jac": matrix},
        "function": {"jac": lambda t, y: matrix},
        "pattern": {"jac_sparsity": matrix},
    }[given]
    y = solved(lambda t, y: matrix @ y, y0, **keywords)
    assert relative_error(y, np.outer(y0, mittag(rate * T**0.8, 0.8))) < 1e-6


@ctypes.CFUNCTYPE(None, *SIGNATURE)
def native_decay(t, y, out):
    out[0] = -2 * y[0]


@ctypes.CFUNCTYPE(None, *SIGNATURE)
def native_jacobian(t, y, out):
    out[0] = -2


@ctypes.CFUNCTYPE(ctypes.c_int, *SIGNATURE, DOUBLES)
def native_with_data(t, y, out, data):
    out[0] = -data[0] * y[0]
    return t > 2


@pytest.mark.parametrize(
    ("f", "keywords"),
    [
        (native_decay, {}),
        (native_decay, {"jac": native_jacobian}),
        (LowLevelCallable(native_decay), {}),
        (native_with_data, {"args": (2,)}),
        (
            LowLevelCallable(
                native_with_data, ctypes.cast((ctypes.c_double * 1)(2), ctypes.c_void_p)
            ),
            {},
        ),
    ],
)
def test_native_functions(f, keywords):
    assert relative_error(solved(f, **keywords, **TIGHT), mittag(-2 * T**0.8, 0.8)) < 1e-9


def test_a_native_function_may_say_where_it_is_undefined():
    with pytest.raises(ff.SolverError) as ended:
        ff.solve(native_with_data, (0, 5), [1], args=(2,))
    assert ended.value.time == pytest.approx(2)


def test_a_native_function_of_another_signature_is_refused():
    other = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(lambda t: t)
    with pytest.raises(ff.InputError, match=r"double \*"):
        solved(LowLevelCallable(other))
