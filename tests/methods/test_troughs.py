"""Infected states far below one person, and the waves that grow from there."""

import numpy as np
import pytest
from helpers import may_warn
from scipy.integrate import solve_ivp

import fracframe as ff

N, MU = 1e6, 1 / (70 * 365)
DAYS = np.arange(0, 36501.0, 50)
SIR = ff.Model(
    states={"S": N - 1, "I": 1, "R": 0},
    parameters={"b": 1, "g": 1},
    infected=["I"],
    flows={"-> S": MU * N, "S -> I": f"b*S*I/{N}", "I -> R": "g*I"}
    | {f"{state} ->": f"{MU}*{state}" for state in "SIR"},
)


def log_infected(b, g, t):
    def f(_, y):
        return [MU * (N - y[0]) - b * y[0] * np.exp(min(y[1], 30)) / N, b * y[0] / N - g - MU]

    return solve_ivp(f, (0, t[-1]), [N - 1, 0], "DOP853", t, rtol=1e-13, atol=1e-13).y[1]


@pytest.mark.parametrize(("b", "g", "decades"), [(3, 1 / 3, 200), (0.5, 0.2, 290)])
def test_later_waves_come_on_time_and_their_origin_is_told(b, g, decades):
    right = log_infected(b, g, DAYS)
    assert right.min() < -decades * np.log(10)
    with pytest.warns(ff.FracframeWarning, match="of one person") as caught:
        solution = ff.run(SIR, parameters={"b": b, "g": g}, t_eval=DAYS)
    assert len(caught) == 1
    assert np.abs(np.log(solution["I"]) - right).max() < 1e-5


@may_warn
def test_infected_states_that_are_not_named_are_held_too():
    t = DAYS[:250]
    solution = ff.run(SIR.replace(infected=None), parameters={"b": 3, "g": 1 / 3}, t_eval=t)
    assert np.abs(np.log(solution["I"]) - log_infected(3, 1 / 3, t)).max() < 1e-5


def test_a_function_of_ones_own_keeps_its_later_waves():
    def f(_, y):
        new = 3 * y[0] * y[1] / N
        return [MU * (N - y[0]) - new, new - (1 / 3 + MU) * y[1]]

    t = DAYS[:250]
    solution = ff.solve(f, (0, t[-1]), [N - 1, 1], t_eval=t)
    assert np.abs(np.log(solution.y[1]) - log_infected(3, 1 / 3, t)).max() < 1e-5


def test_growth_from_below_atol():
    solution = ff.run(ff.Model(states={"y": 1e-12}, equations={"y": "y - y^2"}), t_end=30)
    assert solution(28) == pytest.approx(1 / (1 + 1e12 * np.exp(-28)), rel=1e-6)


def test_a_trough_beyond_double_precision_is_said_to_lose_a_wave():
    with pytest.warns(ff.FracframeWarning, match=r"cannot hold.*about t = 1\.8[67]"):
        solution = ff.run(SIR, parameters={"b": 1.5, "g": 0.5}, t_eval=DAYS)
    assert solution.y.min() >= 0


@pytest.mark.parametrize(
    ("operator", "options"),
    [("classical", {}), ("caputo-fabrizio", {"order": 0.9}), ("conformable", {"order": 0.95})],
)
def test_an_infection_that_ends_for_good_needs_no_warning(operator, options):
    solution = ff.run("sir", operator, t_end=1e5, **options)
    assert solution["I"].min() == solution["I"][-1] == 0
    assert solution.stats["steps"] < 1000


def test_shares_of_a_population_are_not_taken_for_people():
    model = ff.Model(
        states={"S": 0.99, "I": 0.01},
        flows={"-> S": 1e-3, "S -> I": "0.5*S*I", "I ->": "0.1*I", "S ->": "1e-3*S"},
        infected=["I"],
    )
    infected = ff.run(model, t_end=3000)["I"]
    assert infected.min() < 1e-4 < 5e-3 < infected[-1]


@may_warn
def test_a_seasonal_model_whose_troughs_lie_near_atol():
    beta = "3.181*(1 + 0.574*cos(2*pi*t/365))*where(10090 <= t < 10558, 0.1457, 1)"
    model = ff.Model(
        states={"S": 2224000, "E": 0, "I": 1, "R": 0},
        definitions={"share": "I/(S + E + I + R)"},
        flows={"-> S": 431.234, "S -> E": f"{beta}*S*share/(1 + 3.33*share)"}
        | {"E -> I": "0.05326*E", "I -> R": "0.6105*I"}
        | {f"{state} ->": f"0.0001939*{state}" for state in "SEIR"},
        infected=["E", "I"],
    )
    # By SciPy's DOP853 at rtol 1e-11 and atol 1e-130.
    solution = ff.run(model, "conformable", order=0.9826, t_eval=[22777.9])
    assert solution["I"] == pytest.approx(199.28, abs=0.01)
