"""A parameter that is the derivative's order, and parts of options as inputs of a study."""

import numpy as np
import pandas as pd
import pytest
from helpers import may_warn

import fracframe as ff

POWERS = ff.Model(
    order="alpha",
    t_end=100,
    infected=["I"],
    states={"S": 990, "I": 10, "R": 0},
    parameters={"alpha": 0.9, "b": 0.4, "g": 0.1},
    flows={"S -> I": "b^alpha*S*I/1000", "I -> R": "g^alpha*I"},
)
UNTIED = POWERS.replace(order=None)
BY_STATE = POWERS.replace(order={"S": "alpha", "I": "alpha", "R": "q"}, parameters={"q": 0.7})
TIMES = np.arange(0, 81, 4.0)


def written_out(alpha, operator="caputo", **keywords):
    rates = {"alpha": 1, "b": 0.4**alpha, "g": 0.1**alpha}
    return ff.run(UNTIED, operator, parameters=rates, t_eval=TIMES, **keywords).y


@pytest.mark.parametrize(
    ("keywords", "alpha"),
    [
        ({"order": 0.7}, 0.7),
        ({}, 0.9),
        ({"parameters": {"α": 0.6}}, 0.6),
        ({"order": 0.6, "parameters": {"alpha": 0.6}}, 0.6),
        ({"order": [0.7, 0.7, 0.7]}, 0.7),
    ],
)
def test_the_parameter_and_the_order_are_one(keywords, alpha):
    run = ff.run(POWERS, "caputo", t_eval=TIMES, **keywords)
    assert run.y == pytest.approx(written_out(alpha, order=alpha), rel=1e-6)
    again = ff.run(run.model, **{**run.settings, "order": 0.5})
    assert again["alpha"][0] == 0.5


def test_the_peak_of_rates_to_the_order():
    run = ff.run(POWERS, ff.get_operator("caputo", order=0.7))
    assert run.peak("I")[1] == pytest.approx(211.51, abs=0.005)
    assert ff.run(POWERS, t_eval=TIMES).y == pytest.approx(written_out(1, "classical"), rel=1e-6)


def test_each_stage_has_its_own():
    stages = [{"operator": "classical", "until": 5}, {"operator": "caputo", "order": 0.8}]
    ff.run(POWERS, "piecewise", stages=stages, t_eval=[1, 9]).save("run.npz")
    assert ff.load_solution("run.npz")["b^alpha"] == pytest.approx([0.4, 0.4**0.8])


@may_warn
def test_a_parameter_for_each_state():
    wanted = written_out(0.8, order=[0.8, 0.8, 0.7])
    for keywords in ({"order": {"I": 0.8}}, {"parameters": {"alpha": 0.8}}):
        assert ff.run(BY_STATE, "caputo", t_eval=TIMES, **keywords).y == pytest.approx(wanted)
    swept = ff.sweep(BY_STATE, "caputo", {"alpha": [0.8]}, summaries="final_size", t_end=80)
    assert swept["final_size"].item() == pytest.approx(990 - wanted[0, -1], rel=1e-6)


@pytest.mark.parametrize(
    ("operator", "keywords", "message"),
    [
        ("caputo", {"order": 0.7, "parameters": {"alpha": 0.8}}, "cannot be 0.8"),
        ("classical", {"parameters": {"alpha": 0.8}}, "is 1 in this run"),
        ("caputo", {"order": {"S": 1, "I": 0.9, "R": 1}}, "must have one order"),
        ("caputo", {"parameters": {"alpha": "0.9 - t/1000"}}, "constant parameter"),
        ("multi-term", {"orders": [0.9, 0.5]}, "no single order"),
    ],
)
def test_they_cannot_part(operator, keywords, message):
    with pytest.raises(ff.InputError, match=message):
        ff.run(POWERS, operator, **keywords)


def test_a_parameter_called_order_that_is_not_tied():
    model = ff.get_model("sir").replace(parameters={"order": 0.9})
    ff.run(model, "caputo", order=0.9)
    with pytest.warns(ff.FracframeWarning, match='add order = "order"'):
        ff.run(model, "caputo", order=0.7)
    swept = ff.sweep(
        model.replace(order="order"), "caputo", {"order": [0.7]}, summaries="final(order)"
    )
    assert swept["final(order)"].item() == 0.7


def test_sweeps_follow_the_order():
    for name in ("order", "alpha"):
        swept = ff.sweep(
            POWERS, ["classical", "caputo"], {name: [0.7]}, summaries=["r0", "peak(I)"]
        )
        assert swept["r0"].values.ravel() == pytest.approx([4, 4**0.7])
        assert swept["peak(I)"].values[1, 0] == pytest.approx(211.51, abs=0.005)


@may_warn
@pytest.mark.parametrize(
    ("model", "operator", "truth", "given", "name", "value"),
    [
        (POWERS, "caputo", {"order": 0.8}, {}, "order", 0.8),
        (POWERS, "caputo", {"order": 0.8}, {}, "alpha", 0.8),
        ("sir", "caputo", {"order": {"S": 0.8, "I": 1, "R": 1}}, {"order": 1}, "order.S", 0.8),
        (
            "seir-delay",
            "caputo",
            {"order": 0.9, "parameters": {"tau": 0.7}},
            {"order": 0.9},
            "tau",
            0.7,
        ),
        ("sir", "multi-term", {"orders": [0.8, 0.3]}, {"orders": [1, 0.3]}, "orders[0]", 0.8),
        (
            "sir",
            "piecewise",
            {
                "stages": [
                    {"operator": "classical", "until": 9},
                    {"operator": "caputo", "order": 0.8},
                ]
            },
            {"stages": [{"operator": "classical", "until": 9}, {"operator": "caputo", "order": 1}]},
            "stages[1].order",
            0.8,
        ),
    ],
)
def test_a_fit_finds_the_truth(model, operator, truth, given, name, value):
    data = pd.DataFrame({"t": TIMES, "I": ff.run(model, operator, t_eval=TIMES, **truth)["I"]})
    keywords = {"observe": {"I": "I"}, "free": {name: (0.5, 1)}, "starts": 1, "workers": 1}
    fit = ff.fit(model, operator, data, **keywords, **given)
    assert fit.estimates[name] == pytest.approx(value, abs=1e-5)


@may_warn
def test_one_states_order_in_a_sweep():
    swept = ff.sweep("sir", "caputo", {"order.I": [0.8]}, t_eval=[0, 10], summaries="final_size")
    run = ff.run("sir", "caputo", order={"S": 1, "I": 0.8, "R": 1}, t_eval=[0, 10])
    assert swept["S"].values[0] == pytest.approx(run["S"], rel=1e-6)
    for name in ("banana.S", "order.X", "order[0]"):
        with pytest.raises(ff.InputError, match=r"Unknown|no number"):
            ff.sweep("sir", "caputo", {name: [0.8]}, order=1)


@may_warn
def test_the_commands(cli):
    by_state = "--order S=1,I=0.9,R=0.9"
    assert "peak(I)" in cli(f"sweep sir {by_state} --vary beta=0.3,0.4 --summary 'peak(I)'").out
    assert "order.I" in cli("sweep sir --vary order.I=0.8,1 --summary 'peak(I)'").out
    POWERS.save("powers.toml")
    assert "caputo, order 0.7" in cli("run powers.toml --set alpha=0.7").out
    assert (
        "piecewise"
        in cli("run sir -o piecewise --option \"stages=[{'operator': 'classical'}]\"").out
    )
    stages = '[{operator = "classical", until = 5}, {operator = "caputo", order = 0.8}]'
    assert "piecewise" in cli(f"run sir -o piecewise --option 'stages={stages}'").out
