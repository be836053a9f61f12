"""Runs that share one solver give what each gives alone."""

import numpy as np
import pandas as pd
import pytest
from helpers import may_warn

import fracframe as ff
from fracframe.studies import batches

SEIR = ff.get_model("seir").replace(
    states={"S": "size - 10"}, parameters={"size": 1000, "day": 30, "sigma": "2*gamma"}, t_end=90
)
MODELS = {
    "plain": SEIR,
    "dated": SEIR.replace(flows={"S -> E": "where(t < day, beta, 0.1)*S*I/N"}),
    "switched": SEIR.replace(
        flows={"I -> R": "where(R > 200, 2, 1)*gamma*I"},
        transfers=[{"when": "R > 10*day", "flow": "S -> R", "amount": "S/5"}],
    ),
    "tied": SEIR.replace(order="q", parameters={"q": 1}, flows={"I -> R": "gamma^q*I"}),
}
TIMES = [0, 1e-3, 30, 47.5, 90]


def samples(runs):
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "order": random.choice([0.55, 0.8, 0.99, 1], runs),
            "beta": random.uniform(0.2, 0.6, runs),
            "gamma": random.uniform(0.08, 0.2, runs),
            "size": random.uniform(900, 2000, runs),
            "day": random.choice([30, 41], runs),
            "I": random.uniform(1, 10, runs),
        }
    )


@pytest.fixture
def left_alone(monkeypatch):
    rows, solve = [], batches._solve_alone
    monkeypatch.setattr(
        batches,
        "_solve_alone",
        lambda batch, own, results: rows.extend(own) or solve(batch, own, results),
    )
    monkeypatch.setattr(batches, "_BATCHES", 2)
    return rows


@may_warn
@pytest.mark.parametrize(
    ("name", "operator"),
    [
        *((name, "caputo") for name in MODELS),
        ("plain", "conformable"),
        ("plain", "caputo-fabrizio"),
        ("dated", "atangana-baleanu"),
    ],
)
def test_each_run_is_the_same_as_alone(name, operator, left_alone):
    table, summaries = samples(24), ["peak(I)", "peak_time(E + I)", "final(sigma*E + t)"]
    swept = ff.sweep(MODELS[name], operator, table, summaries=summaries, t_eval=TIMES, workers=1)
    assert len(left_alone) <= 2
    for row, values in enumerate(table.to_dict("records")):
        order, initial = values.pop("order"), {"I": values.pop("I")}
        run = ff.run(
            MODELS[name], operator, order=order, initial=initial, parameters=values, t_eval=TIMES
        )
        own = swept.isel(sample=row)
        assert np.array_equal([own[state] for state in run.states], run.y)
        assert own[summaries[0]] == pytest.approx(run.peak("I")[1], rel=1e-6)
        assert own[summaries[1]] == pytest.approx(run.peak("E + I")[0], rel=1e-4)
        assert own[summaries[2]] == pytest.approx(run["sigma*E + t"][-1], rel=1e-13)


def test_another_kernel_and_an_option_of_the_method(left_alone):
    grid = {"beta": [0.3, 0.4], "rtol": [1e-4, 1e-7], "orders[1]": [0.2, 0.5]}
    swept = ff.sweep("sir", "multi-term", grid, orders=[0.9, 0.1], t_eval=TIMES)
    run = ff.run(
        "sir", "multi-term", orders=[0.9, 0.5], rtol=1e-7, parameters={"beta": 0.4}, t_eval=TIMES
    )
    assert not left_alone
    assert np.array_equal(swept["I"][-1, -1, -1], run["I"])


def test_failures_and_warnings_keep_their_words_and_lose_no_other_run(left_alone):
    model = ff.Model(
        states={"y": 1}, parameters={"c": 0, "d": "log(c + 2)"}, flows={"-> y": "c*y^2 - 0.3*d"}
    )
    grid = {"c": [-0.1, 0.2, 3, -3, -0.1], "order": [0.9, 3]}
    with pytest.warns(ff.FracframeWarning):
        swept = ff.sweep(model, "caputo", grid, summaries="final(y)", t_end=7, workers=1)
    failures, values = swept["failure"].values, swept["final(y)"].values
    assert [text[:17] for text in failures[:, 0]] == [
        "",
        "",
        "The solution ends",
        "In [parameters] d",
        "",
    ]
    assert all("below 2" in text for text in failures[:3, 1])
    assert "went negative" in swept["warning"].values[0, 0]
    assert values[0, 0] == values[4, 0] < 0 < values[1, 0]


def test_the_higher_of_two_near_peaks():
    model = ff.Model(
        states={"y": 0}, parameters={"drift": 0}, equations={"y": "cos(t) + drift"}, t_end=9
    )
    swept = ff.sweep(
        model, "classical", {"drift": [-1e-6, 1e-6]}, summaries="peak_time(y)", rtol=1e-10
    )
    assert swept["peak_time(y)"].values == pytest.approx([np.pi / 2, 5 * np.pi / 2], abs=1e-5)


def test_maps_of_r0_and_of_stability():
    summaries = ["r0", "stability(disease-free)", "stability(endemic)"]
    swept = ff.sweep("seir", "caputo", {"beta": [0.05, 0.3]}, order=0.9, summaries=summaries)
    assert swept["r0"].values == pytest.approx([0.5, 3], rel=1e-3)
    assert np.sign(swept[summaries[1]]).values.tolist() == [1, -1]
    assert np.isnan(swept[summaries[2]][0])
    assert swept[summaries[2]][1] > 0


def test_groups_in_a_sweep():
    model = ff.Model(
        groups={"age": ["young", "old"]},
        states={"S[age]": 490, "I[age]": 10, "R[age]": 0},
        parameters={"beta[age]": [0.3, 0.2], "gamma": 0.1},
        flows={"S[age] -> I[age]": "beta[age]*S[age]*I/1000", "I[age] -> R[age]": "gamma*I[age]"},
        transfers=[{"time": 5, "flow": "S[age] -> S[age + 1]", "amount": "S[age]/2"}],
        infected=["I"],
        t_end=50,
    )
    for own in (model, model.replace(transfers=None)):
        grid = {"beta[old]": [0.1, 0.25], "beta": [0.4], "I[age]": [5]}
        swept = ff.sweep(
            own, "caputo", grid, order=0.9, summaries=["peak(I)", "final_size(S -> I)"]
        )
        changes = {"parameters": {"beta[age]": [0.4, 0.25]}, "initial": {"I[age]": 5}}
        run = ff.run(own, "caputo", order=0.9, **changes)
        assert swept["peak(I)"].values.ravel()[1] == pytest.approx(run.peak("I")[1], rel=1e-6)
        assert swept["final_size(S -> I)"].values.ravel()[1] == pytest.approx(
            980 - run["S"][-1], rel=1e-6
        )


def test_a_member_that_is_given_overrides_its_varied_family():
    model = ff.Model(
        groups={"age": ["young", "old"]},
        states={"y[age]": 1},
        parameters={"k[age]": 1},
        equations={"y[age]": "-k[age]*y[age]"},
    )
    fixed = {"parameters": {"k[old]": 1}, "initial": {"y[young]": 1}, "t_eval": [1]}
    table = pd.DataFrame({"k": [1, 2], "y[age]": [1, 3]})
    swept = ff.sweep(model, "classical", table, summaries="final(y)", **fixed)
    assert swept["final(y)"].values[1] == pytest.approx(np.exp(-2) + 3 * np.exp(-1))


@may_warn
@pytest.mark.parametrize(
    ("operator", "name", "parameters"), [("classical", "q", None), ("caputo", "order", {"q": 1})]
)
def test_a_batch_cannot_part_the_order_from_its_parameter(operator, name, parameters, left_alone):
    swept = ff.sweep(MODELS["tied"], operator, {name: [1, 0.7] * 2}, parameters=parameters)
    assert [bool(text) for text in swept["failure"].values] == [False, True] * 2


@pytest.mark.parametrize("end", [np.pi / 2 + 1e-3, np.pi / 2 + 0.05, 20])
def test_a_peak_beside_the_end_or_among_rivals(end):
    model = ff.Model(states={"y": 0}, parameters={"c": 0}, equations={"y": "cos(t) + c"}, t_end=end)
    time = np.pi / 2 + 2 * np.pi * (end // 7)
    run = ff.run(model, parameters={"c": 1e-6}, rtol=1e-10)
    swept = ff.sweep(model, "classical", {"c": [1e-6]}, summaries="peak(y)", rtol=1e-10)
    assert [run.peak("y")[1], swept["peak(y)"].item()] == pytest.approx([1 + 1e-6 * time] * 2, 1e-9)
    assert run.peak("where(0.5 < t < 0.5001, y, 0)") == pytest.approx(
        (0.5001, np.sin(0.5001)), 1e-5
    )
