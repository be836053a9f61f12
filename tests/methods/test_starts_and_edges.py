"""Starts under an instantaneous term, and solutions that touch the edge of f's domain."""

import math

import numpy as np
import pytest
from helpers import may_warn, relative_error
from scipy.integrate import solve_ivp

import fracframe as ff

SEIR = ff.Model(
    states={"S": 1000, "E": 0, "I": 1, "R": 0},
    flows={"-> S": 0.1, "S -> E": "2e-4*S*I", "E -> I": "0.2*E", "I -> R": "0.1*I"},
    t_end=100,
)


@pytest.mark.parametrize("atol", [1e-9, 1e-20, 0])
@pytest.mark.parametrize(
    ("model", "order"),
    [(SEIR, 0.95), (SEIR, 0.8), *(("covid-comorbidity", q) for q in (0.7, 0.56, 0.53, 0.51))],
)
def test_caputo_fabrizio_starts_from_empty_compartments(model, order, atol):
    model = ff.get_model(model)
    y0 = np.array(list(model.states.values()))

    def ordinary(t, y):
        matrix = np.eye(len(y)) - (1 - order) * model.jacobian(t, y)
        return np.linalg.solve(matrix, order * model.rhs(t, y))

    right = solve_ivp(ordinary, (0, 20), y0, "DOP853", rtol=1e-9, atol=1e-12).y[:, -1]
    solution = ff.run(model, "caputo-fabrizio", order=order, atol=atol, t_end=20)
    assert relative_error(solution(20), right) < 1e-6
    assert not any(solution.jump.values())


@pytest.mark.parametrize("operator", ["caputo-fabrizio", "atangana-baleanu"])
def test_rounding_that_spreads_down_a_chain_does_not_end_the_run(operator):
    chain = [f"I{k}" for k in range(6)]
    model = ff.Model(
        states={"S": 1e8, **dict.fromkeys(chain, 0), "I0": 1},
        flows={"S -> I0": "3e-9*S*(I0 + I5)"}
        | {f"I{k} -> I{k + 1}": f"0.4*I{k}" for k in range(5)},
        t_end=30,
    )
    keywords = {"order": 0.88, "start": "continuous"}
    tight = ff.run(model, operator, rtol=1e-12, atol=1e-30, **keywords)
    assert relative_error(ff.run(model, operator, **keywords)(30), tight(30)) < 1e-6


def test_a_root_of_a_state_that_starts_at_zero():
    a, b = math.gamma(5 / 3) / math.gamma(4 / 3), math.gamma(7 / 3)
    equations = {
        "u": f"t/10*(u^3 - (sqrt(v) + 1)^3) + {a}*t^(1/3)",
        "v": f"(v^3 - (u - 1)^6)/3 + {b}*t",
    }
    model = ff.Model(states={"u": 1, "v": 0}, equations=equations, t_end=1)
    assert ff.run(model, "caputo", order=1 / 3)(1) == pytest.approx([2, 1], rel=1e-6)


@pytest.mark.parametrize("end", [40, 60, 365, 1000])
def test_a_power_at_its_boundary(end):
    t = np.linspace(0, end, 41)
    exact = 1 - (1 + 1.345 * np.expm1(t / 5)) ** (-1 / 0.269)
    model = ff.Model(states={"y": 0}, equations={"y": "exp(t/5)*(1 - y)^1.269"})
    own = ff.solve(lambda t, y: [math.exp(t / 5) * math.pow(1 - y[0], 1.269)], (0, end), [0])
    for solution in (ff.run(model, t_end=end), own):
        np.testing.assert_allclose(solution(t)[0], exact, atol=2e-6)


@pytest.mark.parametrize("infected", [None, ["y"]])
def test_a_state_that_dies_out_in_finite_time_stays_at_zero(infected):
    model = ff.Model(states={"y": 1}, equations={"y": "-sqrt(y)"}, infected=infected, t_end=1e4)
    t = np.array([1, 1.9, 2.1, 1e4])
    np.testing.assert_allclose(ff.run(model)(t)[0], np.maximum(1 - t / 2, 0) ** 2, atol=1e-8)


def test_a_trial_value_that_turns_complex_in_python():
    solution = ff.solve(lambda t, y: [-(float(y[0]) ** 0.5)], (0, 5), [1])
    assert solution([1, 5])[0] == pytest.approx([0.25, 0], abs=1e-7)


@pytest.mark.parametrize(("rate", "y0", "edge"), [("-sqrt(y)", 1, 0), ("sqrt(1 - y)", 0, 1)])
def test_an_edge_under_an_instantaneous_term(rate, y0, edge):
    model = ff.Model(states={"y": y0, "z": 0}, equations={"y": rate, "z": f"-({rate})"}, t_end=30)
    solution = ff.run(model, "caputo-fabrizio", order=0.8)
    # With r = sqrt(distance to the edge): 2*(1 - r) - a*log(r) = b*t.
    r = math.sqrt(abs(solution(2)[0] - edge))
    assert 2 * (1 - r) - 0.2 * math.log(r) == pytest.approx(0.8 * 2, rel=1e-5)
    assert solution(30) == pytest.approx([edge, y0 - edge], abs=2e-6)


@may_warn
@pytest.mark.parametrize("order", [1, 0.7])
def test_a_solution_that_does_leave_the_domain_is_not_held_inside(order):
    model = ff.Model(states={"y": 1}, equations={"y": "-1 - 1e-9*sqrt(y)"}, t_end=5)
    with pytest.raises(ff.SolverError, match="root or logarithm") as ended:
        ff.run(model, "caputo", order=order)
    assert ended.value.time == pytest.approx(math.gamma(1 + order) ** (1 / order), rel=1e-5)
