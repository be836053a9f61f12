"""Optima against reference values and closed forms."""

import math

import numpy as np
import pytest
from control_problems import FREE, LINEAR, SIR, caputo_optimum
from helpers import may_warn
from scipy.integrate import simpson

import fracframe as ff


# From a product trapezoid rule with the whole history, extrapolated; good to about 1e-7.
@may_warn
@pytest.mark.parametrize(
    ("model", "operator", "options", "cost", "at_30"),
    [
        (LINEAR, "classical", {}, 0.19290930, None),
        (LINEAR, "caputo", {"order": 0.8}, 0.16707684, None),
        (LINEAR, "caputo", {"order": 0.5}, 0.13534366, None),
        (LINEAR, "atangana-baleanu", {"order": 0.8}, 0.14908015, None),
        (SIR, "classical", {}, 4066.0621, [0.0188, 0.0988]),
        (SIR, "caputo", {"order": 0.8}, 6115.7261, [0.0336, 0.2968]),
        (SIR, "atangana-baleanu", {"order": 0.8}, 6300.6731, [0.0313, 0.3343]),
        (SIR, "caputo-fabrizio", {"order": 0.8, "start": "jump"}, 4752.4396, [0.0245, 0.1512]),
    ],
)
def test_reference_optima(model, operator, options, cost, at_30):
    best = ff.optimal_control(model, operator, **options)
    assert best.converged
    assert best.cost == pytest.approx(cost, rel=1e-6)
    assert best.cost < best.constant_cost < best.baseline_cost
    if at_30:
        assert best.control(30) == pytest.approx(at_30, rel=0.01)


@pytest.mark.parametrize(("q", "bound"), [(0.6, 100), (0.3, 5), (1.5, 5)])
def test_a_final_cost_makes_the_adjoint_singular(q, bound):
    best = ff.optimal_control(
        FREE,
        "caputo",
        order=q,
        initial_slope=0,
        controls={"u": (-bound, bound)},
        cost="u^2/2",
        final_cost="x",
    )
    gamma, t = math.gamma(q), np.array([0, 0.5, 0.9, 0.999])
    cut = (bound * gamma) ** (1 / (q - 1)) if q < 1 else 0  # the last stretch, at the bound
    free = -(1 - cut ** (2 * q - 1)) / (2 * (2 * q - 1) * gamma**2)
    assert best.cost == pytest.approx(
        free + bound**2 * cut / 2 - bound * cut**q / (q * gamma), rel=1e-6
    )
    adjoint = (1 - t) ** (q - 1) / gamma
    assert best.adjoint(t)[0] == pytest.approx(adjoint, rel=1e-3)
    assert best.control(t)[0] == pytest.approx(np.maximum(-adjoint, -bound), rel=0.01, abs=1e-3)


def test_bang_bang():
    """The adjoint is -(1 - t)^q/Gamma(q + 1), and u is on while that outweighs its price."""
    q, price = 0.7, 0.6
    best = ff.optimal_control(FREE, "caputo", order=q, controls={"u": (0, 1)}, cost="0.6*u - x")
    off = (price * math.gamma(q + 1)) ** (1 / q)
    assert best.cost == pytest.approx(
        price * (1 - off) - (1 - off ** (q + 1)) / math.gamma(q + 2), 1e-6
    )
    assert best.control([0, 0.995 - off, 1.005 - off, 1]).tolist() == [[1, 1, 0, 0]]


def test_a_singular_arc():
    question = {"controls": {"u": (-1, 1)}, "cost": "x^2", "initial": {"x": 1}, "t_end": 2.1}
    best = ff.optimal_control(FREE, **question)
    assert best.cost == pytest.approx(1 / 3, rel=1e-6)
    assert best.control([0.9, 1.2, 2])[0] == pytest.approx([-1, 0, 0], abs=0.01)


def test_a_ceiling():
    """x = 1 - cosh(entry - t)/2 until it meets the ceiling with no slope, and then stays."""
    question = {"controls": {"u": (-5, 5)}, "cost": "(x - 1)^2 + u^2", "t_end": 3}
    best = ff.optimal_control(FREE, **question, constraints="x <= 0.5")
    entry = math.acosh(2)
    assert best.cost == pytest.approx(math.sinh(2 * entry) / 8 + (3 - entry) / 4, rel=1e-6)
    assert best.solution.peak("x")[1] == pytest.approx(0.5, rel=1e-6)
    assert best.constant["u"] == pytest.approx(1 / 6, rel=1e-5)


def test_a_budget_and_its_price():
    """u = (1 - t)^q/Gamma(q + 1) - price."""
    q, question = 0.7, {"controls": {"u": (-5, 5)}, "cost": "u^2/2 - x"}
    best = ff.optimal_control(FREE, "caputo", order=q, **question, constraints="0.2 >= integral(u)")
    price = 1 / math.gamma(q + 2) - 0.2
    assert best.cost == pytest.approx(
        (price**2 - 1 / (2 * q + 1) / math.gamma(q + 1) ** 2) / 2, rel=1e-6
    )
    assert best.constraints == {"0.2 >= integral(u)": pytest.approx(0.2, rel=1e-6)}
    assert f"save about {price:.3g}" in best.summary()
    assert "does not meet" not in best.summary()


def test_a_final_constraint():
    """The least energy that takes x to 1 is the inverse of the kernel's squared norm."""
    question = {"controls": {"u": (0, 50)}, "cost": "u^2", "constraints": "final(x) >= 1"}
    best = ff.optimal_control(FREE, "caputo", order=0.9, **question)
    assert best.cost == pytest.approx(0.8 * math.gamma(0.9) ** 2, rel=2e-6)
    assert "does not meet the constraints" in best.summary()


def test_controls_jump_with_their_price():
    question = {
        "controls": {"u": (0, 9)},
        "cost": "where(t < 0.37, 1, 4)*u^2/2",
        "final_cost": "-x",
    }
    best = ff.optimal_control(FREE, **question)
    assert best.cost == pytest.approx(-(0.37 + 0.63 / 4) / 2, rel=1e-8)
    assert best.control([0.3699, 0.3701])[0] == pytest.approx([1, 0.25], rel=1e-4)


def test_a_run_repeats_the_solution_and_its_cost():
    best = caputo_optimum()
    again = ff.run(SIR, "caputo", order=0.8, parameters=best.parameters)
    np.testing.assert_array_equal(again.y, best.solution.y)
    np.testing.assert_allclose([again["v"], again["d"]], best.control(again.t), atol=1e-14)
    t = np.linspace(0, 1, 8001) ** 2 * 60
    for parameters, cost in [
        (best.parameters, best.cost),
        (best.constant, best.constant_cost),
        (None, best.baseline_cost),
    ]:
        run = ff.run(SIR, "caputo", order=0.8, parameters=parameters, t_eval=t, rtol=1e-9)
        assert simpson(run["I + 20000*v^2 + 300*d^2"], x=t) == pytest.approx(cost, rel=1e-7)


def test_a_continuous_start_switches_the_controls_on():
    """x = 1 + a (F - F(0)) with F(0) at the model's own u, so x jumps by a u/(1 + a)."""
    best = ff.optimal_control(LINEAR, "caputo-fabrizio", order=0.8, t_start=2020, t_end=2021)
    soon = 2020 + 1e-6
    assert best.solution(soon)[0] - 1 == pytest.approx(0.2 * best.control(soon)[0] / 1.2, rel=1e-4)
    assert best.converged


def test_a_cheap_control_still_gets_its_shape():
    best, t = caputo_optimum(), np.linspace(0, 60, 61)
    offset = ff.optimal_control(SIR, "caputo", order=0.8, cost="1e6 + I + 20000*v^2 + 300*d^2")
    assert (np.abs(offset.control(t) - best.control(t)).max(axis=1) < [5e-4, 6e-3]).all()


def test_further_starts_find_a_better_optimum():
    """From the best constant, x stays near 0.3. A deeper well at -3 pays only in a hurry."""
    cost = "0.02*u^2 - exp(-4*(x - 0.3)^2) - 1.6*exp(-4*(x + 3)^2)"
    question = {"controls": {"u": (-4, 4)}, "cost": cost, "t_end": 4, "rtol": 1e-4}
    one, several = (ff.optimal_control(FREE, **question, starts=starts) for starts in (1, 4))
    assert one.solution["x"][-1] == pytest.approx(0.3, abs=0.01)
    assert several.solution["x"][-1] == pytest.approx(-3, abs=0.01)
    assert several.local_costs[:2] == (several.cost, pytest.approx(one.cost, rel=3e-3))


def test_one_group_of_several():
    """Groups that never meet are each the plain problem."""
    model = ff.Model(
        groups={"town": ["a", "b"]},
        states={"x[town]": [2, 1]},
        parameters={"u[town]": 0},
        equations={"x[town]": "u[town] - x[town]"},
        t_end=1,
    )
    question = {"order": 0.8, "cost": "sum(x[j]^2 + u[j]^2 for j in town)/2"}
    one = ff.optimal_control(model, "caputo", controls={"u[b]": (-9, 9)}, **question)
    assert one.cost == pytest.approx(0.16707684 + 0.8 * one.baseline_cost, rel=1e-6)
    both = ff.optimal_control(model, "caputo", controls={"u": (-9, 9)}, **question)
    assert (list(both.controls), both.cost) == (
        ["u[a]", "u[b]"],
        pytest.approx(5 * 0.16707684, rel=1e-6),
    )


def test_the_order_is_tied_and_a_control_may_be_raised_to_it():
    tied = SIR.replace(order="q", parameters={"q": 0.8}, flows={"S -> R": "v^q*S"})
    best = ff.optimal_control(
        tied,
        "caputo",
        cost="I + 20000*v^(2*q) + 300*d^2",
        rtol=1e-5,
        controls={"v": (0, "0.05^(1/q)"), "d": (0, 0.6)},
    )
    assert best.cost == pytest.approx(6115.7261, rel=1e-5)


def test_a_stiff_stage_changes_nothing():
    flows = {"S -> I": None, "S -> E": "0.5*(1 - d)*S*I/1000", "E -> I": "1e7*E"}
    assert ff.optimal_control(SIR.replace(states={"E": 0}, flows=flows)).cost == pytest.approx(
        4066.0621
    )


def test_controls_can_hold_what_would_blow_up():
    with pytest.warns(ff.FracframeWarning, match="With no control the model has no solution"):
        best = ff.optimal_control(LINEAR.replace(equations={"x": "x^2 + u"}), t_end=1.5, rtol=1e-4)
    assert (best.baseline, best.baseline_cost, best.converged) == (None, math.inf, True)
