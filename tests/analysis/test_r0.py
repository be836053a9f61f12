"""The next-generation matrix, against check values and closed forms."""

import numpy as np
import pytest
from building import equations
from helpers import DECAY, ring

import fracframe as ff

MALARIA = ["E_m", "I_m", "E_mc", "I_mc", "I_cEm", "I_mEc", "E_v", "I_v"]
COVID = ["E_c", "I_c", "E_mc", "I_mc", "I_cEm", "I_mEc"]
CHECK_VALUES = pytest.mark.parametrize(
    ("name", "parameters", "parts"),
    [
        ("malaria-covid", {}, [2.3245511209, 1.1217942619]),
        ("malaria-covid-mass-action", {}, [23245.511209, 11217.942619]),
        ("malaria-covid-waning", {}, [82.6278913022, 25.6524307692]),
        ("covid-comorbidity", {}, [173.2511824735]),
        ("coronavirus-reservoir", {}, [69113.759636, 12591.879183]),
        ("malaria-cholera", {"r": 0}, [8.7505256874, 0.0493685327]),
        ("sir", {}, [3]),
    ],
)


@CHECK_VALUES
def test_check_values_and_formulas(name, parameters, parts):
    found = ff.next_generation(name, parameters)
    assert [part.r0 for part in found.parts] == pytest.approx(parts, rel=1e-8)
    radius = np.abs(np.linalg.eigvals(found.F @ np.linalg.inv(found.V))).max()
    assert ff.r0(name, parameters=parameters) == pytest.approx(radius)
    values = {**ff.get_model(name).parameters, **parameters}
    for part in found.parts:
        model = ff.Model(states={"y": part.formula}, parameters=values, equations={"y": 0})
        assert model.states["y"] == pytest.approx(part.r0, rel=1e-9)


@CHECK_VALUES
def test_sensitivity_indices_match_differences(name, parameters, parts):
    values = {**ff.get_model(name).parameters, **parameters}
    indices = ff.r0_sensitivity(name, parameters=parameters)
    assert indices.keys() == values.keys()
    for key, value in values.items():
        low, high = (ff.r0(name, parameters | {key: value * k}) for k in (1 - 1e-5, 1 + 1e-5))
        assert indices[key] == pytest.approx((high - low) / 2e-5 / parts[0], abs=1e-6), key


def test_submodels_have_each_diseases_number():
    assert ff.r0(ff.submodel("malaria-covid", COVID)) == pytest.approx(2.3245511209, rel=1e-8)
    covid = ff.submodel("malaria-covid", MALARIA)
    assert ff.r0(covid) == pytest.approx(1.1217942619, rel=1e-8)
    whole = ff.run("malaria-covid", initial=dict.fromkeys(MALARIA, 0))
    np.testing.assert_allclose(ff.run(covid)["I_c"], whole["I_c"], rtol=1e-5)
    with pytest.raises(ff.InputError, match="would not stay at 0"):
        ff.submodel("malaria-covid", ["I_m"])


def test_without_births_the_initial_population_is_the_disease_free_one():
    model = ff.get_model("sir").replace(flows={"S -> I": "beta*S*I"})
    assert ff.r0(model, {"beta": 1e-3}) == pytest.approx(10)
    assert ff.r0(model, {"beta": 1e-3}, initial={"S": 1990}) == pytest.approx(20)


def test_vaccination_shapes_the_disease_free_state():
    model = ff.get_model("sir").replace(flows={"S -> R": "0.03*S", "R -> S": "0.01*R"})
    assert ff.r0(model) == pytest.approx(3 / 4)


def test_new_infections_are_shown_and_can_be_overridden():
    assert ff.next_generation("seir").new_infections == {"E": "beta*S*I/N"}
    both = ff.r0("seir", new_infections=["S -> E", "E -> I"])
    assert both == pytest.approx(np.sqrt(ff.r0("seir")))


def test_201_states():
    assert ff.r0(ring(67)) == pytest.approx(3, rel=1e-8)
    found = ff.next_generation(ring(67))
    assert found.formula is None
    assert "no short formula" in repr(found)


def test_the_effective_number_is_one_at_the_peak():
    solution = ff.run("sir", t_eval=[0, ff.run("sir").peak("I")[0], 100])
    assert ff.effective_r(solution) == pytest.approx([2.97, 1, 3 * solution["S"][-1] / 1000], 1e-5)
    locked = ff.run("sir", parameters={"beta": "where(t < 5, 0.3, 0.1)"}, t_eval=[1, 9])
    assert ff.effective_r(locked) == pytest.approx([3, 1] * locked["S/N"])


@pytest.mark.parametrize("analysis", [ff.r0, ff.r0_sensitivity, ff.equilibria])
def test_a_model_that_cannot_be_analysed_gets_the_reason(analysis):
    with pytest.raises(ff.InputError, match="infected"):
        analysis(DECAY)
    with pytest.raises(ff.InputError, match="depend on time"):
        analysis("sir", parameters={"beta": "0.3 + 0.1*sin(t^2)"})


def test_failed_assumptions_are_an_error():
    with pytest.raises(ff.InputError, match=r"no M-matrix.*B persists"):
        ff.r0("malaria-cholera")


def test_a_parameter_that_is_derived_through_a_definition():
    model = ff.Model(
        states={"S": 990, "I": 10},
        infected=["I"],
        parameters={"k": 0.1, "b": "2*d", "births": "d", "g": 0.1},
        definitions={"d": "10*k^2"},
        flows={"-> S": "births", "S ->": "S/100", "S -> I": "b*S*I", "I ->": "g*I"},
    )
    assert ff.r0_sensitivity(model) == pytest.approx({"k": 4, "b": 1, "births": 1, "g": -1})
    assert not ff.check(model)


@pytest.mark.parametrize("gain", ["b*(S + (1 - e)*V)*I", "b*S*I + b*V*I - e*b*V*I"])
def test_a_perfect_vaccine_takes_nobody_out_of_the_infected(gain):
    model = equations(
        "S=990 V=0 I*=10 | b=0.0005 m=0.01 v=0.01 e=1",
        f"S = 10 - m*S - b*S*I - v*S; V = v*S - m*V - (1 - e)*b*V*I; I = {gain} - I/10",
    )
    assert ff.r0(model) == pytest.approx(0.0005 * 500 * 10)
