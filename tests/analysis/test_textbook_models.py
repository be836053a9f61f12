"""Models of the literature, pasted as equations, against their known results."""

import math

import numpy as np
import pytest
from literature import MODELS

import fracframe as ff


def pasted(states, parameters, infected, *equations):
    return ff.Model(
        states=states,
        parameters=parameters,
        infected=infected.split(),
        equations=dict(zip(states, equations, strict=True)),
        t_end=5000,
    )


ROSS = pasted(
    {"x": 0.01, "y": 0.01},
    {"a": 0.3, "b": 0.15, "r": 0.05, "mu": 0.1},
    "x y",
    *("a*y*(1 - x) - r*x", "b*x*(1 - y) - mu*y"),
)
REDUCED_SEIR = pasted(
    {"E": 0, "I": 0.01, "R": 0},
    {"b": 0.5, "s": 0.2, "g": 0.1, "mu": 0.02},
    "E I",
    *("b*I*(1 - E - I - R) - (s + mu)*E", "s*E - (g + mu)*I", "g*I - mu*R"),
)
SEIAR = pasted(
    {"S": 1, "E": 0, "I": 0.01, "A": 0},
    {"b": 0.5, "p": 0.3, "s": 0.2, "g": 0.1, "mu": 0.05},
    "E I A",
    "mu - b*S*(I + A/2) - mu*S",
    "b*S*(I + A/2) - p*s*E - (1 - p)*s*E - mu*E",
    *("p*s*E - (g + mu)*I", "(1 - p)*s*E - (g + mu)*A"),
)
RELAPSE = pasted(
    {"S": 1, "I": 0.01, "R": 0},
    {"b": 0.1, "g": 0.1, "w": 0.05, "mu": 0.01},
    "I",
    *("mu - b*S*I - mu*S", "b*S*I + w*R - (g + mu)*I", "g*I - (w + mu)*R"),
)
VERTICAL = pasted(
    {"S": 0.9, "E": 0.05, "I": 0.05},
    {"b": 0.02, "p": 0.3, "q": 0.2, "k": 0.5, "e": 0.2, "g": 0.1},
    "E I",
    "b - k*S*I - p*b*E - q*b*I - b*S",
    *("k*S*I + p*b*E + q*b*I - (e + b)*E", "e*E - (g + b)*I"),
)
VIRUS_AND_IMMUNITY = pasted(
    {"x": 1000, "y": 1, "v": 1, "z": 1},
    {"s": 10, "d": 0.01, "k": 0.001, "a": 0.5, "p": 0.1, "n": 20, "u": 3, "c": 0.05, "b": 0.1},
    "y v",
    *("s - d*x - k*x*v", "k*x*v - a*y - p*y*z", "n*a*y - u*v", "c*y*z - b*z"),
)
RABIES = pasted(
    {"S": 2, "E": 0, "I": 0.1},
    {"a": 1, "b": 0.5, "c": 0.25, "k": 80, "s": 13, "m": 73},
    "E I",
    "a*S - (b + c*(S + E + I))*S - k*S*I",
    *("k*S*I - (s + b + c*(S + E + I))*E", "s*E - (m + b + c*(S + E + I))*I"),
)
WATER = pasted(
    {"S": 1, "I": 0.01, "B": 0},
    {"mu": 0.01, "a": 1, "K": 5, "r": 0.2, "e": 1, "nb": 0.1, "mb": 0.4},
    "I B",
    *("mu*(1 - S) - a*B/(K + B)*S", "a*B/(K + B)*S - r*I", "B*(nb - mb) + e*I"),
)


@pytest.mark.parametrize(
    ("model", "r0"),
    [
        (ROSS, 3),
        (REDUCED_SEIR, 0.5 * 0.2 / 0.22 / 0.12),
        (SEIAR, 0.5 * 0.8 * (0.3 + 0.7 / 2) / 0.15),
        (RELAPSE, 0.1 / (0.11 - 0.1 * 0.05 / 0.06)),
        (VERTICAL, 0.006 / 0.22 + 0.504 * 0.2 / 0.22 / 0.12),
        (VIRUS_AND_IMMUNITY, 20 / 3),
        (RABIES, 80 * 2 * 13 / 14 / 74),
        (WATER, 1 / (5 * 0.2 * 0.3)),
    ],
)
@pytest.mark.filterwarnings("ignore:The wave of")
def test_no_alarm_the_known_r0_and_the_state_that_a_run_ends_in(model, r0):
    assert ff.check(model) == []
    assert ff.r0(model) == pytest.approx(r0, rel=1e-10)
    (stable,) = (
        one for one in ff.equilibria(model) if ff.stability(model, "classical", one).stable
    )
    solution = ff.run(model, t_eval=[5000], rtol=1e-9)
    np.testing.assert_allclose(solution.y[:, 0], list(stable.state.values()), rtol=1e-6)
    assert ff.effective_r(solution) == pytest.approx(1)


def test_the_effective_number_with_susceptibles_left_out():
    assert ff.effective_r(ff.run(ROSS))[0] == pytest.approx(3 * 0.99)
    saturating = ROSS.replace(equations={"x": "(1 - exp(-a*y))*(1 - x) - r*x"})
    exact = math.sqrt(-math.expm1(-0.003) / 0.003) * 3 * 0.99
    assert ff.effective_r(ff.run(saturating))[0] == pytest.approx(exact)


def test_a_closed_population_that_is_vaccinated_to_the_last():
    sir = ff.get_model("sir")
    (rest,) = ff.equilibria(sir.replace(flows={"S -> R": "0.01*S", "S -> I": "beta*S*I/1000"}))
    assert rest.state == pytest.approx({"S": 0, "I": 0, "R": 1000})
    leaky = {"S -> V": "1e-9*S", "V -> I": "0.2*beta*V*I/1000", "S -> I": "beta*S*I/1000"}
    assert ff.r0(sir.replace(states={"V": 0}, flows=leaky)) == pytest.approx(3)


def test_an_equilibrium_is_judged_under_the_model_that_is_passed():
    model = ff.get_model("seir")
    free = ff.equilibria(model)[0]
    assert ff.stability(model.replace(parameters={"beta": 0.01}), "classical", free).stable


def test_a_continuum_of_equilibria_is_one_point_and_a_warning():
    twins = pasted(
        {"S": 1, "I": 0.1, "J": 0.1}, {}, "I J", "1 - S*(1 + I + J)", "S*I - I/2", "S*J - J/2"
    )
    with pytest.warns(ff.FracframeWarning, match="continuum"):
        assert len(ff.equilibria(twins)) == 4


def test_a_diagram_from_a_rate_of_zero_and_one_with_a_hopf_point():
    assert ff.bifurcation("seir", "gamma", (0, 1)).thresholds == pytest.approx([0.4], rel=1e-3)
    (hopf,) = ff.bifurcation(RABIES, "c", (0.02, 0.3)).hopfs
    jacobian = RABIES.jacobian(0, [*hopf.state.values()], {"c": hopf.value})
    assert np.linalg.eigvals(jacobian).real.max() == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_published_models_in_both_forms(name):
    expected = MODELS[name].expected()
    for form in ("flows", "equations"):
        model = MODELS[name].model(form)
        assert ff.check(model) == []
        found = ff.next_generation(model)
        assert found.r0 == pytest.approx(expected, rel=1e-9)
    values = {**model.parameters, **{f"{k}_dfe": v for k, v in found.disease_free.items()}}
    probe = ff.Model(states={"y": found.formula}, parameters=values, equations={"y": 0})
    assert probe.states["y"] == pytest.approx(expected, rel=1e-9)
