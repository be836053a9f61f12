"""The default method against reference values, closed forms and made-to-order problems."""

import math

import numpy as np
import pytest
from helpers import (
    CASES,
    DECAY,
    FRACTIONAL,
    ROOT,
    TIGHT,
    may_warn,
    mittag,
    python,
    relative_error,
    ring,
)
from scipy.integrate import solve_ivp

import fracframe as ff

ORDERS = (0.1, 0.3, 0.5, 0.75, 0.9, 0.99, 0.9999, 1)


def case_name(case):
    return "-".join(map(str, [case["model"], case["operator"], *case["options"].values()]))


@may_warn
@pytest.mark.parametrize("case", CASES, ids=case_name)
def test_reference_trajectories(case):
    keywords = {"parameters": case["parameters"], "t_eval": case["t"], **case["options"]}
    for tolerances, allowed in (({}, 1e-4), ({"rtol": 1e-8, "atol": 1e-12}, 1e-7)):
        solution = ff.run(case["model"], case["operator"], **keywords, **tolerances)
        assert list(solution.states) == list(case["y"])
        assert relative_error(solution.y, np.array(list(case["y"].values()))) < allowed


def linear_cases(q):
    """The operator and its options, then g, a, b, the clock and whether it jumps."""
    m = 1 - q + q / math.gamma(q)
    return [
        ("caputo", {}, q, 0, 1, lambda t: t, False),
        ("caputo-fabrizio", {}, 1, 1 - q, q, lambda t: t, False),
        ("caputo-fabrizio", {"start": "jump"}, 1, 1 - q, q, lambda t: t, True),
        ("caputo-fabrizio", {"normalization": 2}, 1, (1 - q) / 2, q / 2, lambda t: t, False),
        ("atangana-baleanu", {}, q, 1 - q, q, lambda t: t, True),
        ("atangana-baleanu", {"start": "continuous"}, q, 1 - q, q, lambda t: t, False),
        ("atangana-baleanu", {"normalization": "gamma"}, q, (1 - q) / m, q / m, lambda t: t, True),
        ("conformable", {}, 1, 0, 1, lambda t: t**q / q, False),
        ("conformable-caputo", {}, q, 0, 1, lambda t: t**q / q, False),
        ("conformable-caputo", {"conformable_order": 0.6}, q, 0, 1, lambda t: t**0.6 / 0.6, False),
        ("psi-caputo", {"psi": "log(1 + t)"}, q, 0, 1, np.log1p, False),
        ("psi-caputo", {"psi": "t^2/2"}, q, 0, 1, lambda t: t**2 / 2, False),
        ("global", {"kernel": "power", "g": "2*t"}, q, 0, 2, lambda t: t, False),
    ]


@may_warn
@pytest.mark.parametrize("rate", [-0.4, 0.2])
@pytest.mark.parametrize("order", ORDERS)
def test_closed_forms_hold_between_steps_and_in_the_first(order, rate):
    t = np.geomspace(1e-6, 5, 40)
    for name, options, g, a, b, clock, jumps in linear_cases(order):
        keywords = {"order": order, "parameters": {"rate": rate}, **options, **TIGHT}
        exact = mittag(b * rate / (1 - a * rate) * clock(t) ** g, g) / (1 - a * rate * jumps)
        assert relative_error(ff.run(DECAY, name, **keywords)(t)[0], exact) < 1e-9, (name, options)


@pytest.mark.parametrize(("order", "dimension"), [(0.9, 0.9), (0.6, 0.7), (0.4, 0.8), (1, 0.5)])
def test_fractal_fractional_matches_its_series(order, dimension):
    t, power = np.array([0.01, 0.5, 2.0]), order + dimension - 1
    exact, term = 1.0, 1.0
    for k in range(200):
        top = k * power + dimension
        term = term * -0.5 * dimension * t**power * math.gamma(top) / math.gamma(top + order)
        exact = exact + term
        if np.abs(term).max() < 1e-18:
            break
    keywords = {"order": order, "dimension": dimension, "parameters": {"rate": -0.5}, **TIGHT}
    assert relative_error(ff.run(DECAY, "fractal-fractional", **keywords)(t)[0], exact) < 1e-9


@pytest.mark.parametrize("order", ORDERS)
def test_a_nonlinear_problem_made_to_order(order):
    def f(t, y):
        return 2 * t ** (2 - order) / math.gamma(3 - order) + (1 + t * t) ** 2 - y * y

    solution = ff.solve(f, (0, 3), [1], "caputo", order=order, **TIGHT)
    assert relative_error(solution.y[0], 1 + solution.t**2) < 1e-9


@may_warn
@pytest.mark.parametrize("seed", range(40))
def test_tolerances_hold_for_other_parameters_and_orders(seed):
    generator = np.random.default_rng(seed)
    case = CASES[generator.integers(len(CASES))]
    model = ff.get_model(case["model"])
    operator = ("caputo", "atangana-baleanu", "conformable", "conformable-caputo")[seed % 4]
    keywords = {
        "order": generator.choice([generator.uniform(0.1, 1), 0.9999], p=[0.9, 0.1]),
        "parameters": {k: v * generator.uniform(0.7, 1.3) for k, v in model.parameters.items()},
        "t_eval": case["t"],
    }
    exact = ff.run(model, operator, rtol=1e-12, atol=1e-18, **keywords).y
    for rtol, atol, allowed in ((1e-6, 1e-9, 1e-4), (1e-8, 1e-12, 1e-7)):
        y = ff.run(model, operator, rtol=rtol, atol=atol, **keywords).y
        np.testing.assert_allclose(y, exact, rtol=allowed, atol=atol)


@pytest.mark.parametrize("name", sorted({case["model"] for case in CASES}))
def test_order_one_is_the_classical_equation(name):
    model = ff.get_model(name)
    t, y0 = model.t_end * np.array([0.1, 1]), list(model.states.values())
    exact = solve_ivp(model.rhs, (0, t[-1]), y0, "LSODA", t, rtol=1e-11, atol=1e-14).y
    for operator in {"classical", *FRACTIONAL} - {"distributed-order"}:
        order = {"classical": {}, "multi-term": {"orders": [1]}}.get(operator, {"order": 1})
        y = ff.run(model, operator, t_eval=t, rtol=1e-9, atol=1e-13, **order).y
        np.testing.assert_allclose(y, exact, rtol=1e-7, atol=1e-12, err_msg=operator)


def test_rounding_leaves_thirteen_digits():
    assert relative_error(ff.run(DECAY, rtol=1e-13, atol=1e-18)(5), math.exp(-5)) < 1e-13


def test_a_very_stiff_decay_takes_few_steps():
    solution = ff.run(DECAY, "caputo", order=0.8, parameters={"rate": -1e8}, atol=1e-20)
    assert relative_error(solution.y[0], mittag(-1e8 * solution.t**0.8, 0.8)) < 1e-5
    assert solution.stats["steps"] < 200


@pytest.mark.parametrize("options", [{"rtol": 1e-9}, {"method": "pece", "step": 2e-4, "t_end": 1}])
def test_501_states_of_like_patches_follow_one_patch(options):
    keywords = {"order": 0.9, "t_eval": [0.5, 1], **options}
    many, one = (ff.run(ring(patches), "caputo", **keywords).y for patches in (167, 1))
    assert relative_error(many, np.tile(one, (167, 1))) < 1e-8


def test_a_total_that_couples_500_states():
    names = [f"y{k}" for k in range(500)]
    model = ff.Model(
        states={name: 1 + k / 500 for k, name in enumerate(names)},
        definitions={"N": " + ".join(names)},
        equations={name: f"N/500 - {name}" for name in names},
    )
    y0 = np.array(list(model.states.values()))
    exact = y0.mean() + (y0 - y0.mean()) * mittag(-(3**0.7), 0.7)
    y = ff.run(model, "caputo", order=0.7, t_eval=[3], rtol=1e-9).y[:, 0]
    assert relative_error(y, exact) < 1e-8


def test_the_portable_loops_pass_too():
    code = "from fracframe import _core; print(_core.INSTRUCTIONS)"
    assert "avx" not in python("-c", code, FRACFRAME_PORTABLE="1").stdout.lower()
    files = [ROOT / "tests/methods" / name for name in ("test_accuracy.py", "test_fixed_step.py")]
    chosen = "reference_trajectories or 501 or (plain_sum and (long_history or baleanu))"
    python("-m", "pytest", "-p", "no:cacheprovider", *files, "-k", chosen, FRACFRAME_PORTABLE="1")
