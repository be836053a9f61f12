"""Equilibria, their stability, and the theorems of papers."""

import math

import numpy as np
import pytest
from building import equations
from helpers import DECAY, may_warn

import fracframe as ff

SIRS = ff.get_model("sir").replace(flows={"R -> S": "0.05*R"})
ORIGIN = {"x": 0, "z": 0}


def spiral(real, imaginary):
    """Its eigenvalues are real +- i*imaginary."""
    return ff.Model(
        states={"x": 1, "z": 0},
        equations={"x": f"{real}*x - {imaginary}*z", "z": f"{imaginary}*x + {real}*z"},
    )


def test_a_closed_population_keeps_its_size():
    free, endemic = ff.equilibria(SIRS)
    assert (free.endemic, endemic.endemic) == (False, True)
    assert free.state == pytest.approx({"S": 1000, "I": 0, "R": 0})
    assert endemic.state == pytest.approx({"S": 1000 / 3, "I": 2000 / 9, "R": 4000 / 9}, rel=1e-10)
    assert [ff.stability(SIRS, "classical", one).stable for one in (free, endemic)] == [False, True]
    assert [len(ff.equilibria(SIRS, {"beta": beta})) for beta in (0.09, 0.1, 0.10001)] == [1, 1, 2]


def test_check_values_of_the_comorbidity_model():
    _, endemic = ff.equilibria("covid-comorbidity")
    values = [endemic.state[name] for name in ("I_cv", "I_vm")]
    assert values == pytest.approx([7996.29975951, 1.19990621749], rel=1e-8)
    found = ff.equilibria("covid-comorbidity", parameters={"beta": 0.002})
    values = [one.state["I_cv"] for one in found]
    assert values == pytest.approx([0, 0.00300011724, 7072.29697117], rel=1e-8)
    verdicts = [ff.stability("covid-comorbidity", "caputo", one, order=0.8).stable for one in found]
    assert verdicts == [True, False, True]


def test_single_disease_states_are_found_and_at_rest():
    model = ff.get_model("malaria-covid")
    found = ff.equilibria(model)
    assert [one.kind for one in found].count("single-disease") == 2
    for one in found:
        assert np.abs(model.rhs(0, list(one.state.values()))).max() < 1e-9


def test_a_backward_bifurcation_and_a_forward_one():
    diagram = ff.bifurcation("covid-comorbidity", "beta", (0, 0.005))
    (fold,) = diagram.folds
    assert diagram.backward
    assert fold.r0 == pytest.approx(0.0874, abs=5e-5)
    assert diagram.thresholds == pytest.approx([0.5 / 173.2511824735], rel=1e-8)
    near = [ff.equilibria("covid-comorbidity", {"beta": k * fold.value}) for k in (0.999, 1.001)]
    assert [len(found) for found in near] == [1, 3]
    assert {line.get_linestyle() for line in diagram.plot("").axes[0].lines} >= {"-", "--"}
    forward = ff.bifurcation(SIRS, "beta", (0.01, 1))
    assert (forward.backward, forward.folds) == (False, [])
    (branch,) = (one for one in forward.branches if one.endemic)
    assert branch.states["S"] == pytest.approx(100 / branch.values)


@may_warn
@pytest.mark.parametrize(
    ("operator", "order", "stable"),
    [
        ("caputo", 0.95, False),
        ("caputo", 0.7, True),
        ("caputo", [0.95, 0.9], False),
        ("caputo", [0.9, 0.4], True),
        ("caputo-fabrizio", 0.9, False),
        ("caputo-fabrizio", 0.6, True),
        ("atangana-baleanu", 0.95, False),
        ("atangana-baleanu", 0.8, True),
        ("conformable", 0.7, False),
    ],
    ids=str,
)
def test_verdicts_are_confirmed_by_simulation(operator, order, stable):
    model = spiral(0.3, 1)
    assert ff.stability(model, operator, ORIGIN, order=order).stable == stable
    size = np.hypot(*ff.run(model, operator, order=order, t_end=200).y[:, -1])
    assert size < 0.1 if stable else size > 100


def test_critical_orders():
    caputo = ff.stability(spiral(0.3, 1), "caputo", ORIGIN, order=0.9)
    assert caputo.critical_order == pytest.approx(2 / math.pi * math.atan2(1, 0.3), rel=1e-9)
    fabrizio = ff.stability(spiral(0.3, 1), "caputo-fabrizio", ORIGIN, order=0.9)
    assert fabrizio.critical_order == pytest.approx(1 - 0.3 / 1.09, rel=1e-9)
    assert ff.stability(spiral(-0.3, 1), "conformable", ORIGIN, order=0.9).critical_order is None


@pytest.mark.parametrize("seed", range(10))
def test_routh_hurwitz_counts_the_growing_modes(seed):
    matrix = np.random.default_rng(seed).normal(size=(5, 5)) - 1.5 * np.eye(5)
    rows = [" + ".join(f"{a}*{x}" for a, x in zip(row, "abcde", strict=True)) for row in matrix]
    zeros = dict.fromkeys("abcde", 0)
    model = ff.Model(states=zeros, equations=dict(zip("abcde", rows, strict=True)))
    verdict = ff.stability(model, "classical", zeros)
    growing = np.sum(np.linalg.eigvals(matrix).real > 0)
    assert verdict.polynomial == pytest.approx(np.poly(matrix))
    assert np.count_nonzero(np.diff(np.sign(verdict.routh))) == growing
    assert verdict.routh_hurwitz == verdict.stable == (growing == 0)


def test_growth_that_passes_for_stable_is_called_an_artefact():
    with pytest.warns(ff.FracframeWarning, match="artefact"):
        verdict = ff.stability(
            DECAY, "caputo-fabrizio", {"y": 0}, parameters={"rate": 5}, order=0.5
        )
    assert verdict.stable


def test_a_state_that_moves_is_no_equilibrium():
    with pytest.raises(ff.InputError, match="no equilibrium"):
        ff.stability("sir", "classical", {"S": 990, "I": 10, "R": 0})


def test_the_horizon_of_the_contraction_argument():
    fast = {"parameters": {"rate": -4}}
    caputo = ff.contraction(DECAY, "caputo", order=0.7, **fast)
    assert caputo.lipschitz == 4
    assert caputo.horizon == pytest.approx((math.gamma(1.7) / 4) ** (1 / 0.7))
    fabrizio = ff.contraction(DECAY, "caputo-fabrizio", order=0.9, **fast)
    assert fabrizio.horizon == pytest.approx((1 / 4 - 0.1) / 0.9)
    never = ff.contraction(DECAY, "caputo-fabrizio", order=0.7, **fast)
    assert never.horizon is None
    assert "no interval" in never.message


def test_lyapunov_functions_give_evidence_or_a_counter_example():
    model = ff.get_model("seir").replace(flows={"-> S": "1000*mu", "S -> E": "beta*S*I/1000"})
    for found in (
        ff.lyapunov(model, parameters={"beta": 0.09}),
        ff.lyapunov(model, ff.equilibria(model)[1]),
    ):
        assert found.counterexample is None
        assert "evidence" in found.message
    rising = ff.lyapunov(model)
    rates = dict(zip(model.states, model.rhs(0, [*rising.counterexample.values()]), strict=True))
    assert sum(weight * rates[name] for name, weight in rising.weights.items()) > 0


@pytest.mark.parametrize("waning", [0, 0.02])
def test_births_without_deaths_are_not_lost_in_a_vast_population(waning):
    model = equations(
        f"S=990 V=0 I*=10 R=0 | b=0.0005 w={waning} r=0.01",
        "S = 8 - b*S*I + w*V; V = 2 - w*V - b*V*I; I = b*(S + V)*I - 0.3*I + r*R; R = 0.3*I - r*R",
    )
    with pytest.warns(ff.FracframeWarning, match="No equilibrium was found"):
        assert ff.equilibria(model) == []
