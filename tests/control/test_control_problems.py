"""Stating a problem, and what is refused."""

import numpy as np
import pytest
from control_problems import FREE, LINEAR, SIR, caputo_optimum

import fracframe as ff

STAGES = [{"operator": "classical", "until": 5}, {"operator": "caputo", "order": 0.8}]


@pytest.mark.parametrize(
    ("changes", "keywords", "reason"),
    [
        ({}, {"method": "euler-maruyama", "step": 0.1}, "no noise"),
        ({"noise": {"I": "0.1*I"}}, {}, "cannot take the noise"),
        ({"flows": {"I -> R": "0.1*I(t - 3)"}}, {}, "delays"),
        ({}, {"operator": "piecewise", "stages": STAGES}, "one integral equation"),
        ({"transfers": [{"time": 9, "flow": "S -> R", "amount": 5}]}, {}, "transfers"),
        ({"flows": {"I -> R": "where(I > 50, 0.1, 0.2)*I"}}, {}, "switch I > 50 depends on I"),
        ({}, {"cost": "I + 10*sign(d)"}, "switch .* depends on d"),
        ({}, {"stop": "I > 100"}, "fixed end"),
        ({}, {"operator": "atangana-baleanu", "order": 0.8, "final_cost": "I"}, "for free"),
        ({}, {"final_cost": "I + v"}, "cannot use the control v"),
        ({"states": {"R": "100*v"}}, {}, "initial value"),
        ({"order": "d"}, {"operator": "caputo", "order": 0.5}, "model's order"),
        ({"parameters": {"w": 1}}, {"controls": {"w": (0, 1)}}, "controls nothing"),
        ({}, {"controls": {"S": (0, 1)}}, "must be a parameter"),
        ({}, {"controls": ["w"]}, "Unknown control 'w'"),
        ({}, {"controls": {"v": (1, 0)}}, "low below high"),
        ({}, {"controls": {"v": (0, np.inf)}}, "finite"),
        ({}, {"controls": {"v": (0, "I")}}, "must be constant"),
        ({}, {"controls": {"v": 0.5}}, r"\(low, high\)"),
        ({}, {"cost": lambda t, y: y}, "formula as text"),
        ({}, {"cost": "I + w"}, "In cost"),
        ({}, {"cost": "t"}, "no state and no control"),
        ({}, {"constraints": "I"}, "inequality"),
        ({}, {"constraints": "2*integral(v) <= 1"}, "one whole side"),
        ({}, {"constraints": "integral(v) <= I"}, "must be constant"),
        ({}, {"constraints": "I <= 5"}, 'cannot be met .* "I <= 5" comes to'),
        ({}, {"constraints": "I <= 9.9995"}, "cannot be met"),
        ({}, {"starts": 0}, "starts"),
        ({"control": None}, {}, r"no \[control\] table"),
        ({"control": {"cost": None}}, {}, "nothing to minimise"),
    ],
)
def test_refusals(changes, keywords, reason):
    with pytest.raises(ff.InputError, match=reason):
        ff.optimal_control(SIR.replace(**changes), **keywords)


def test_an_unmet_constraint_says_how_near_it_can_come():
    with pytest.raises(ff.InputError, match=r'"final\(x\) >= 2" comes to 1\.5\.'):
        ff.optimal_control(FREE, controls={"u": (0, 1.5)}, cost="u^2", constraints="final(x) >= 2")


def test_noise_is_left_out_only_on_request():
    best = ff.optimal_control(LINEAR.replace(noise={"x": 0.1}), method="radau")
    assert best.cost == pytest.approx(0.19290930)


def test_a_limit_far_larger_than_the_room_that_it_leaves():
    """x must rise by 1, for which u = 1 is cheapest."""
    question = {"controls": {"u": (0, 9)}, "cost": "u^2", "initial": {"x": 1e6}}
    best = ff.optimal_control(FREE, **question, constraints="final(x) >= 1000001")
    assert best.cost == pytest.approx(1, rel=1e-6)


def test_a_point_that_a_leap_to_a_bound_would_beat_is_not_called_converged():
    """H = sqrt(u) - 1.4 (1 - t) u has a local least at 0, though 1 is better until t = 2/7."""
    with pytest.warns(ff.FracframeWarning, match="not convex in u"):
        best = ff.optimal_control(FREE, controls={"u": (0, 1)}, cost="1 + sqrt(u) - 1.4*x")
    assert (best.cost, best.optimality) == pytest.approx((1, 0.4 / 7), rel=1e-2)


def test_a_search_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr("fracframe.control.refinement._MOST_ROUNDS", 1)
    with pytest.warns(ff.FracframeWarning, match="has not converged"):
        best = ff.optimal_control(SIR, "caputo", order=0.8)
    assert "NOT CONVERGED" in best.summary()
    assert best.optimality == pytest.approx(best.cost / 6115.7261 - 1, rel=0.2)


def test_a_model_file_holds_its_problem():
    SIR.replace(control={"constraints": "I <= 100"}).save("model.toml")
    assert ff.get_model("model.toml").to_dict()["control"]["constraints"] == ["I <= 100"]
    with pytest.raises(ff.InputError, match="Bounds go inside controls"):
        SIR.replace(control={"v": [0, 1]})


def test_derived_parameters_follow_a_control_and_other_settings_stay():
    model = LINEAR.replace(parameters={"k": 5, "push": "2*u"}, equations={"x": "push - k*x"})
    best = ff.optimal_control(model, parameters={"k": 1}, cost="(x^2 + push^2)/2")
    assert best.cost == pytest.approx(0.19290930)
    np.testing.assert_array_equal(ff.run(model, parameters=best.parameters).y, best.solution.y)


def test_the_shapes_of_controls_and_adjoints():
    best = caputo_optimum()
    assert best.control(np.ones((4, 5))).shape == (2, 4, 5)
    assert best.adjoint(60) == pytest.approx([0, 0, 0], abs=1e-4)
    assert list(best.to_pandas()) == ["v", "d", "S", "I", "R", "p_S", "p_I", "p_R"]
    with pytest.raises(ff.InputError, match="outside"):
        best.control(61)
