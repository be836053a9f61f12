"""Formulas as an author would print them."""

import random
from pathlib import Path

import pytest
from building import equations, value_of
from literature import MODELS

import fracframe as ff
from fracframe.formulas.algebra import Algebra
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.parser import parse
from fracframe.formulas.polynomials import NoShortFormError
from fracframe.formulas.printing import as_text
from fracframe.views.notation import MATHML

VACCINE = equations(
    "S=900 V=90 I*=10 | L=10 m=0.01 v=0.04 b=0.001 e=0.2 g=0.1",
    "S = L - b*S*I - (m + v)*S; V = v*S - e*b*V*I - m*V; I = b*(S + e*V)*I - (m + g)*I",
)


def test_r0_is_cancelled_and_factored():
    found = ff.next_generation(VACCINE)
    assert found.formula == "L*b*(m + v*e)/(m*(v + m)*(g + m))"
    assert found.formulas == {
        "F": [["L*b*(m + v*e)/(m*(v + m))"]],
        "V": [["g + m"]],
        "disease_free": {"S": "L/(v + m)", "V": "L*v/(m*(v + m))", "I": "0"},
    }
    assert ff.next_generation(VACCINE, {"v": 0}).formula == found.formula


def test_repeated_sums_are_named():
    text = repr(ff.next_generation(MODELS["SICA"].model("equations")))
    formula = (
        "beta*(k_2*k_3 + etaC*phi*k_3 + etaA*rho*k_2)/(k_1*k_2*k_3 - phi*omega*k_3 - rho*alpha*k_2)"
    )
    assert formula in " ".join(text.split())
    assert "k_2 = omega + mu" in text


def test_the_report_has_the_formulas_and_the_reading():
    ff.report(MODELS["SICA"].model("equations"), "a.html", t_end=5)
    page = Path("a.html").read_text("utf-8")
    assert all(
        text in page for text in ("were read as", "Ulam-Hyers", "Gronwall", 'class="matrix"')
    )
    assert page.count("estimated error: at most") > 4  # a line for each run
    assert page.count(MATHML.name("R_0")) > 3  # the endemic state is written with it


def test_names_of_the_model_are_not_taken():
    text = repr(ff.next_generation(MODELS["quarantine and isolation"].model("flows")))
    assert "q_1 = g1 + k1 + mu" in text


@pytest.mark.parametrize(
    "name", ["SEIRS", "dengue", "maternal immunity", "virus that enters cells"]
)
def test_the_endemic_state_holds_at_other_values_too(name):
    model = MODELS[name].model("equations")
    formulas = ff.equilibria(model)[1].formulas
    other = model.replace(
        parameters={k: v * (1 + i / 50) for i, (k, v) in enumerate(model.parameters.items())}
    )
    state = ff.equilibria(other)[1].state
    assert {k: value_of(formulas[k], other, N_0=1000) for k in state} == pytest.approx(state)


def test_a_disease_free_state_that_solves_a_quadratic():
    model = equations(
        "T=1000 I*=1 | s=0.1 m=0.02 r=3 K=1500 k=0.001",
        "T = s - m*T + r*T*(1 - T/K) - k*I*T; I = k*I*T - I",
    )
    found = ff.next_generation(model)
    assert found.formula == "k*T_dfe"
    assert value_of(found.formulas["disease_free"]["T"], model) == pytest.approx(found.r0 * 1000)


def test_a_function_in_the_incidence():
    model = equations(
        "S=990 I*=10 | b=0.3 g=0.1", "S = g*I - x; I = x - g*I", "x = b*S*erf(I/1000)"
    )
    found = ff.next_generation(model)
    assert value_of(found.formula, model, S_dfe=1000) == pytest.approx(3.3851375)


def simplified(text, allowance=10**6):
    numbers = dict(zip("abcde", (0.3, 0.5, 0.7, 1.1, 1.3), strict=True))
    algebra = Algebra(numbers)
    algebra.ring.allowance = allowance
    node = parse(text, numbers)
    tree = algebra.tree(algebra.unwrapped(algebra.read(node, {})))
    assert evaluate(tree, numbers) == pytest.approx(evaluate(node, numbers), rel=1e-9, abs=1e-12)
    return as_text(tree)


@pytest.mark.parametrize(
    ("text", "short"),
    [
        ("(a*c + a*d + b*c + b*d)/(c + d)", "a + b"),
        ("a*b + (1 - a)*b", "b"),
        ("c - a*c + b*d", "(1 - a)*c + b*d"),
        ("(a^2 - b^2)/(b - a)", "-(a + b)"),
        ("1/(1/a + 1/b)", "a*b/(a + b)"),
        ("0.3*a/(b + 0.1)", "0.3*a/(0.1 + b)"),
    ],
)
def test_simplification(text, short):
    assert simplified(text) == short


def test_random_formulas_keep_their_value():
    generator = random.Random(0)

    def formula(depth):
        if not depth:
            return generator.choice([*"abcde", "2", "0.3"])
        return f"({formula(depth - 1)} {generator.choice('++*/')} {formula(depth - 1)})"

    assert all(simplified(formula(3)) for _ in range(100))


def test_the_work_is_limited():
    with pytest.raises(NoShortFormError):
        simplified("(a + b + c + d + e)^8*(a + b)^8 + 1", allowance=10_000)
