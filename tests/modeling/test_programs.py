"""The programs that large models compile to, their sparse factors, and mittag_leffler."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special
from scipy.linalg import expm

import fracframe as ff
from fracframe import _core
from fracframe.formulas.derivative import SMOOTH_FUNCTIONS, derivative
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import ONE
from fracframe.formulas.parser import parse
from fracframe.formulas.program import assembled
from fracframe.modeling.sparsity import make_pattern
from fracframe.modeling.tables import table_entry, table_formula

NAMES = ("x", "y", "t", *(f"c{k}" for k in range(18)))
CONSTANTS = np.linspace(1, 2, 18)
FORMULAS = [
    *(f"{name}(x)" for name in (*SMOOTH_FUNCTIONS, "abs", "floor", "ceil", "sign")),
    "x - y/3*2 + 1/x - x^2 + y^3 - x^1 + x^y + 2^-1",
    "min(x, y, t) + max(x, y)*mod(t, x)",
    "where(x < y and not t >= 2 or y <= 0, log(y), -x) + where(x > 0.5, 1, log(0.5 - x))",
    " + ".join(f"c{2 * k}*{'xyt'[k % 3]}" for k in range(9)),
    " + ".join(f"{'xxxxxxxxy'[k]}*c{k}" for k in range(9)),
    " + ".join(f"c{k * k % 17}*y" for k in range(9)),
    " + ".join(f"y*{k / 4}*{'xyt'[k % 3]}/c{k * k % 17}" for k in range(9)) + " - x*y",
    "x - " + " - ".join(f"sin({k}*y)*c{2 * k + 1}/c0" for k in range(7)),
    " + ".join(f"c{k}*c{k + 9}*x" for k in range(9)),
    "mittag_leffler(x, t + 1, -y)",
]


def function_of(trees):
    return _core.Formulas(assembled(NAMES, {}, trees), 2, CONSTANTS)


def test_a_program_agrees_with_numpy():
    tables = [
        {"times": [0, 1, 2.5], "values": [4, 0, 0.5], "interpolation": kind}
        for kind in ("step", "linear")
    ]
    trees = [parse(text, NAMES) for text in FORMULAS]
    trees += [derivative(tree, {"y": ONE}) for tree in trees]
    trees += [table_formula(table_entry(table)) for table in tables]
    function = function_of(trees)
    for point in [(0.7, 0.9, 1), (0.2, 0.1, -1), (0.3, 0.8, 2.5), (0.4, 0.5, 0.2), (0, 0.5, 1.7)]:
        values = dict(zip(NAMES, [*point, *CONSTANTS], strict=True))
        expected = np.array([evaluate(tree, values) for tree in trees], dtype=float)
        found, defined = function(point[2], np.array(point[:2], float)), np.isfinite(expected)
        np.testing.assert_allclose(found[defined], expected[defined], rtol=1e-13)


def test_threads_share_a_program():
    model = ff.Model(
        groups={"n": 45},
        states={"x[n]": 1, "y[n]": 0},
        parameters={"A[n, n]": 0},
        equations={
            "x[i]": "sum(A[i, j]*(x[j] + y[j]) for j in n) - 50*x[i]",
            "y[i]": "x[i] - y[i]",
        },
    )
    matrices, one = np.random.default_rng(0).normal(size=(4, 45, 45)) * 5, np.eye(45)

    def final(matrix):
        return ff.run(model, t_end=2, rtol=1e-9, parameters={"A": matrix})

    with ThreadPoolExecutor(2) as pool:
        for matrix, solution in zip(matrices, pool.map(final, matrices), strict=True):
            exact = expm(2 * np.block([[matrix - 50 * one, matrix], [one, -one]]))[:, :45].sum(1)
            np.testing.assert_allclose(solution.y[:, -1], exact, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("density", [0.02, 0.06, 0.5])
def test_the_factors_have_room_for_all_that_fills_in(density, monkeypatch):
    filled = np.random.default_rng(0).random((60, 60)) < density
    monkeypatch.setattr(_core, "Pattern", lambda *parts: parts)
    *_, order, starts, _, columns = make_pattern(60, *np.nonzero(filled))
    filled = filled[np.ix_(order, order)] | np.eye(60, dtype=bool)
    for k in range(60):
        filled[k:, k:] |= np.outer(filled[k:, k], filled[k, k:])
    room = np.zeros_like(filled)
    room[np.repeat(np.arange(60), np.diff(starts)), columns] = True
    assert room[filled].all()
    assert room.sum() < 1.2 * filled.sum()


def test_an_undefined_constant_is_refused_in_a_program_too():
    with pytest.raises(ff.InputError, match="no finite real value"):
        function_of([parse("x + log(1 - 1)", NAMES)])


def at(text, z):
    return evaluate(parse(text, ["z"]), {"z": z})


FAR = np.geomspace(1e-3, 1e6, 60)
NEAR = np.concatenate([-np.geomspace(1e-3, 25, 40), np.geomspace(1e-3, 25, 40)])


@pytest.mark.parametrize(
    ("text", "z", "exact"),
    [
        ("mittag_leffler(0.5, -z)", FAR, special.erfcx),
        ("mittag_leffler(0.5, z/5)", NEAR, lambda z: special.erfcx(-z / 5)),
        ("mittag_leffler(1, z)", NEAR, np.exp),
        ("mittag_leffler(1, 2, z)", NEAR, lambda z: np.expm1(z) / z),
        ("mittag_leffler(1, 1.5, -z^2)", FAR, lambda z: 2 * special.dawsn(z) / z / np.pi**0.5),
        ("2 + mittag_leffler(2, -z^2)", NEAR, lambda z: 2 + np.cos(z)),
        ("mittag_leffler(2, 2, z^2)", NEAR, lambda z: np.sinh(z) / z),
        ("2 + mittag_leffler(4, z^4)", NEAR, lambda z: 2 + (np.cos(z) + np.cosh(z)) / 2),
        ("mittag_leffler(0.5, 0.5, -z)*z^2", 1e9 * FAR[20:], lambda z: 0.5 / np.pi**0.5),
    ],
)
def test_mittag_leffler_has_its_closed_forms(text, z, exact):
    np.testing.assert_allclose(at(text, z), exact(z), rtol=2e-14)


@pytest.mark.parametrize("text", ["0.8, -z", "0.6, 1.7, z", "z/2, -3", "0.7, z, -2"])
def test_mittag_leffler_has_its_slopes(text):
    text = f"mittag_leffler({text})"
    slope = evaluate(derivative(parse(text, ["z"]), {"z": ONE}), {"z": 1.3})
    assert slope == pytest.approx((at(text, 1.30001) - at(text, 1.29999)) / 2e-5, rel=1e-8)


def test_mittag_leffler_solves_its_own_equation():
    model = ff.Model(
        states={"x": 1, "y": 1},
        parameters={"q": 0.7},
        equations={"x": "-x", "y": "-mittag_leffler(q, -t^q)*mittag_leffler(q, y - x)"},
    )
    solution = ff.run(model, "caputo", order=0.7, t_end=5, rtol=1e-9)
    np.testing.assert_allclose(solution.y, [solution["mittag_leffler(q, -t^q)"]] * 2, rtol=1e-7)
