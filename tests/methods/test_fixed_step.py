"""Each fixed-step method against its printed formula, and its observed order."""

import numpy as np
import plain
import pytest
from helpers import CASES, DECAY, TIGHT, may_warn, mittag, relative_error

import fracframe as ff

MILD = ff.Model(
    states={"x": 1, "z": 0.5},
    equations={"x": "0.2 + 0.1*sin(t) - 0.3*x*z", "z": "0.3*x*z - 0.4*z"},
    t_end=4,
)
Y0 = np.array([1, 0.5])


def mild(t, y):
    x, z = y
    return np.array([0.2 + 0.1 * np.sin(t) - 0.3 * x * z, 0.3 * x * z - 0.4 * z])


@may_warn
@pytest.mark.parametrize("method", ["pece", "euler", "trapezoid", "toufik-atangana"])
@pytest.mark.parametrize(
    ("operator", "form"),
    [
        (("caputo", 0.1), {"g": 0.1}),
        (("caputo", 0.7), {"g": 0.7}),
        (("caputo", 0.9999), {"g": 0.9999}),
        (("caputo", 1), {"g": 1}),
        (("caputo-fabrizio", 0.8), {"g": 1, "a": 0.2, "b": 0.8}),
        (("atangana-baleanu", 0.8), {"g": 0.8, "a": 0.2, "b": 0.8, "jump": True}),
    ],
    ids=str,
)
def test_rules_with_memory_equal_the_plain_sum(method, operator, form):
    solution = ff.run(MILD, operator[0], order=operator[1], method=method, step=0.01)
    assert (
        relative_error(solution.y.T, plain.with_memory(method, mild, Y0, 0.01, 400, **form)) < 1e-10
    )


@pytest.mark.parametrize("corrections", [1, 3])
def test_pece_equals_the_plain_sum_over_a_long_history(corrections):
    model = ff.get_model("malaria-covid")
    y0 = np.array(list(model.states.values()))
    exact = plain.with_memory("pece", model.rhs, y0, 0.04, 2500, 0.9, corrections=corrections)
    solution = ff.run(model, "caputo", order=0.9, method="pece", step=0.04, corrections=corrections)
    assert relative_error(solution.y.T, exact) < 1e-10


def test_a_memory_on_another_clock_is_the_plain_sum_in_that_clock():
    exact = plain.with_memory("pece", lambda _, y: -y, np.ones(1), np.log(6) / 100, 100, 0.7)
    solution = ff.run(DECAY, "psi-caputo", order=0.7, psi="log(1 + t)", method="pece", step=0.05)
    assert relative_error(solution(np.expm1(np.linspace(0, np.log(6), 101))).T, exact) < 1e-10


@pytest.mark.parametrize(
    ("method", "rule"),
    [
        ({"method": "adams-bashforth", "steps": 1}, {"length": 1}),
        ({"method": "adams-bashforth"}, {"length": 2}),
        ({"method": "adams-bashforth", "steps": 3}, {"length": 3}),
        ({"method": "atangana-seda"}, {"length": 3}),
        ({"method": "adams-pece"}, {"length": 2, "corrected": True}),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    ("operator", "form"), [("conformable", {"p": 0.7}), ("caputo-fabrizio", {"a": 0.3, "b": 0.7})]
)
def test_adams_rules_equal_the_plain_sum(method, rule, operator, form):
    solution = ff.run(MILD, operator, order=0.7, step=0.04, **method)
    assert relative_error(solution.y.T, plain.adams(mild, Y0, 0.04, 100, **rule, **form)) < 1e-10


def test_atangana_seda_has_the_printed_weights():
    solution = ff.run(MILD, method="atangana-seda", step=0.1)
    rates = mild(solution.t, solution.y)
    printed = 0.1 * (23 / 12 * rates[:, 2:-1] - 4 / 3 * rates[:, 1:-2] + 5 / 12 * rates[:, :-3])
    np.testing.assert_allclose(np.diff(solution.y)[:, 2:], printed, atol=1e-14)


def test_picard_equals_the_plain_sum_and_warns_until_it_settles():
    with pytest.warns(ff.FracframeWarning, match="an iterate, not the solution"):
        early = ff.run(MILD, "caputo", order=0.7, method="picard", step=0.02, iterations=3)
    assert relative_error(early.y.T, plain.picard(mild, Y0, 0.02, 200, 0.7, 3)) < 1e-10
    late = ff.run(MILD, "caputo", order=0.7, method="picard", step=0.02, iterations=40)
    implicit = ff.run(MILD, "caputo", order=0.7, method="trapezoid", step=0.02)
    assert relative_error(late.y, implicit.y) < 1e-10


def test_picard_iterates_are_the_partial_sums_of_the_series():
    with pytest.warns(ff.FracframeWarning):
        solution = ff.run(DECAY, method="picard", step=1e-4, iterations=3, t_end=1)
    t = solution.t
    np.testing.assert_allclose(solution["y"], 1 - t + t**2 / 2 - t**3 / 6, atol=1e-8)


@pytest.mark.parametrize(
    ("operator", "order", "method", "expected"),
    [
        ("caputo", 0.5, {"method": "pece"}, 1.5),
        ("caputo", 0.8, {"method": "pece"}, 1.8),
        ("caputo", 1, {"method": "pece"}, 2),
        ("caputo", 0.5, {"method": "pece", "corrections": 3}, 1.5),
        ("caputo", 0.7, {"method": "euler"}, 1),
        ("caputo", 0.5, {"method": "trapezoid"}, 1.5),
        ("caputo", 0.5, {"method": "toufik-atangana"}, 1.5),
        ("caputo", 0.5, {"method": "picard", "iterations": 60}, 1.5),
        ("caputo-fabrizio", 0.8, {"method": "pece"}, 2),
        ("caputo-fabrizio", 0.8, {"method": "adams-bashforth"}, 1),
        ("caputo", 1, {"method": "adams-bashforth", "steps": 1}, 1),
        ("caputo", 1, {"method": "adams-bashforth"}, 2),
        ("caputo", 1, {"method": "adams-bashforth", "steps": 3}, 3),
        ("caputo", 1, {"method": "adams-pece"}, 2),
        ("caputo", 1, {"method": "atangana-seda"}, 3),
    ],
    ids=str,
)
def test_observed_order(operator, order, method, expected):
    keywords = {"order": order, "t_eval": [1], "t_end": 1}
    exact = ff.run(DECAY, operator, rtol=1e-13, atol=1e-16, **keywords).y
    coarse, fine = (
        relative_error(ff.run(DECAY, operator, step=h, **method, **keywords).y, exact)
        for h in (1e-3, 5e-4)
    )
    assert np.log2(coarse / fine) == pytest.approx(expected, abs=0.1)


@may_warn
@pytest.mark.parametrize("case", CASES[:11], ids=lambda case: case["operator"])
def test_pece_converges_to_the_reference_under_every_operator(case):
    keywords = {"parameters": case["parameters"], "t_eval": case["t"], **case["options"]}
    y = ff.run(case["model"], case["operator"], method="pece", step=1e-3, **keywords).y
    assert relative_error(y, np.array(list(case["y"].values()))) < 1e-4


def test_three_million_steps_keep_their_digits_and_only_the_times_asked_for():
    t = np.array([1, 2.5, 5])
    solution = ff.run(DECAY, "caputo", order=0.9, method="pece", step=5 / 3e6, t_eval=t)
    assert relative_error(solution["y"], mittag(-(t**0.9), 0.9)) < 1e-9
    with pytest.raises(ff.InputError, match="t_eval"):
        solution(4)


@pytest.mark.parametrize("method", ["euler", "pece", "trapezoid", "toufik-atangana"])
def test_a_run_estimates_its_own_error(method):
    solution = ff.run("sir", "caputo", order=0.8, method=method, step=0.1, estimate_error=True)
    actual = np.abs(solution.y - ff.run("sir", "caputo", order=0.8, **TIGHT)(solution.t))
    assert solution.error.max() == pytest.approx(actual.max(), rel=0.2)


def test_a_method_that_does_not_fit_says_which_do():
    with pytest.raises(ff.InputError, match=r"adams-bashforth does not fit.*euler.*pece.*radau"):
        ff.run("sir", "caputo", order=0.8, method="adams-bashforth", step=0.1)


@may_warn
@pytest.mark.parametrize("step", [0.1, 0.01, 0.001])
@pytest.mark.parametrize(
    ("model", "order"), [("covid-comorbidity", 0.5), ("coronavirus-reservoir", 0.98)]
)
def test_a_lagged_scheme_that_diverges_is_named_at_every_step_size(model, order, step):
    with pytest.raises(ff.SolverError, match=r"toufik-atangana diverges.*step before") as ended:
        ff.run(model, "atangana-baleanu", order=order, method="toufik-atangana", step=step)
    assert np.isfinite(ended.value.partial.y).all()


@may_warn
def test_euler_overflows_at_the_papers_own_step():
    with pytest.raises(ff.SolverError, match=r"euler diverges with step 0\.01"):
        ff.run("coronavirus-reservoir", "caputo", order=0.75, method="euler", step=0.01)


@pytest.mark.parametrize("method", ["euler", "pece", "toufik-atangana", "atangana-seda"])
def test_a_true_oscillation_is_no_divergence(method):
    model = ff.Model(states={"x": 1, "v": 0}, equations={"x": "v", "v": "-x"}, t_end=60)
    solution = ff.run(model, method=method, step=1e-3)
    np.testing.assert_allclose(solution["x"], np.cos(solution.t), atol=0.04)
