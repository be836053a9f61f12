"""Models with groups, against the same mathematics in plain NumPy."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fracframe as ff
from fracframe.formulas.nodes import total
from fracframe.formulas.printing import as_text
from fracframe.modeling.flat import flat_description
from fracframe.modeling.indexed import indexed_equations
from fracframe.modeling.model import bind, compiled_of, structure_of

AGES = ["0-4", "adult", "75+"]
C = np.array([[3.0, 1.0, 0.5], [0.7, 4.0, 0.2], [0.1, 2.0, 1.5]])
N = np.array([200.0, 600.0, 300.0])
Y = np.array([150.0, 500, 280, 30, 20, 5, 20, 80, 15])


def sir(**changes):
    model = ff.Model(
        groups={"age": AGES},
        infected=["I"],
        t_end=30,
        states={"S[age]": "N[age] - 1", "I[age]": 1, "R[age]": 0},
        parameters={"beta[age]": 0.1, "gamma": 0.2, "N[age]": N, "C[age, age]": C},
        flows={
            "S[age] -> I[age]": "beta[age]*S[age]*sum(C[age, j]*I[j]/N[j] for j in age)",
            "I[age] -> R[age]": "gamma*I[age]",
        },
    )
    return model.replace(**changes) if changes else model


SIR = sir()


def plain_rhs(y, beta=0.1, contacts=C):
    s, i, _ = y.reshape(3, -1)
    new = beta * s * (contacts @ (i / N))
    return np.concatenate([-new, new - 0.2 * i, 0.2 * i])


def differences(model, y):
    steps = 1e-5 * np.eye(len(y))
    return np.array([model.rhs(1, y + step) - model.rhs(1, y - step) for step in steps]).T / 2e-5


def test_a_row_of_the_matrix_is_the_group_that_is_infected():
    assert list(SIR.states)[2:4] == ["S[75+]", "I[0-4]"]
    assert SIR.infected == ("I[0-4]", "I[adult]", "I[75+]")
    assert SIR.parameters["C[0-4, 75+]"] == 0.5
    np.testing.assert_allclose(SIR.rhs(0, Y), plain_rhs(Y), rtol=1e-14)


@pytest.mark.parametrize(("transposed", "oldest"), [(False, 0.437069), (True, 0.297423)])
def test_final_sizes_in_the_united_kingdom(real_data, transposed, oldest):
    contacts, people = (real_data(f"contacts/uk-{one}.csv") for one in ("contacts", "population"))
    model = ff.Model(
        groups={"age": pd.read_csv(people)["age"]},
        infected=["E", "I"],
        states={"S[age]": "N[age]*(1 - 1e-6)", "E[age]": 0, "I[age]": "1e-6*N[age]", "R[age]": 0},
        parameters={"N[age]": {"file": people}, "C[age, age]": {"file": contacts}},
        flows={
            "S[i] -> E[i]": "0.03*S[i]*sum(C[i, j]*I[j]/N[j] for j in age)",
            "E[i] -> I[i]": "E[i]/3",
            "I[i] -> R[i]": "0.2*I[i]",
        },
    )
    matrix = pd.read_csv(contacts, index_col=0)
    changes = {"C": matrix.T if transposed else matrix}
    solution = ff.run(model, t_end=1000, rtol=1e-9, parameters=changes)
    assert solution["R[75+]/N[75+]"][-1] == pytest.approx(oldest, abs=1e-6)
    if not transposed:
        assert solution["R/N"][-1] == pytest.approx(0.719943, abs=1e-6)
        assert ff.r0(model) == pytest.approx(2.1571335, abs=1e-7)


def test_solutions_give_groups_totals_and_sums(tmp_path):
    solution = ff.run(SIR, "caputo", order=0.9, events=["sum(I[j] for j in age if j > 0-4) > 50"])
    solution.save(tmp_path / "saved.npz")
    i = solution.y[3:6]
    for one in (solution, ff.load_solution(tmp_path / "saved.npz")):
        np.testing.assert_array_equal(one['I["75+"]'], i[2])
        np.testing.assert_allclose(one["I"], i.sum(axis=0))
        np.testing.assert_allclose(one["sum(C[adult,k]*I[k] for k in age)/N"], C[1] @ i / N.sum())
    (time,) = next(iter(solution.events.values()))
    assert solution(time)[4:6].sum() == pytest.approx(50)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"C": C.T}, {"contacts": C.T}),
        (
            {"C[age,age]": pd.DataFrame(C, AGES, AGES).iloc[::-1, [1, 2, 0]] * 2},
            {"contacts": 2 * C},
        ),
        ({"C[i, i]": 0}, {"contacts": C - np.diag(np.diag(C))}),
        ({"C[adult, age]": [1, 2, 3]}, {"contacts": np.array([C[0], [1, 2, 3], C[2]])}),
        ({"β[75+]": 0.5, "beta": 0.2}, {"beta": np.array([0.2, 0.2, 0.5])}),
        ({"beta": {"75+": 3, "0-4": 1, "adult": 2}}, {"beta": np.array([1, 2, 3])}),
    ],
)
def test_numbers_change_without_compiling(changes, expected):
    assert compiled_of(bind(SIR, changes).model) is compiled_of(SIR)
    np.testing.assert_allclose(SIR.rhs(0, Y, changes), plain_rhs(Y, **expected), rtol=1e-13)


def test_formulas_and_tables_change_some_groups():
    model = sir(parameters={"beta[0-4]": 9})
    changes = {"beta": "N[age]*t/1000", "beta[adult]": {0: 1, 1: 2}, "beta[75+]": 0.5}
    np.testing.assert_allclose(model.rhs(2, Y, changes), plain_rhs(Y, np.array([0.4, 2, 0.5])))
    bound = bind(SIR, {"N": [10, 20, 30]}, {"I": 0, "I[adult]": 5, "R": [1, 2, 3]})
    assert bound.y0.tolist() == [9, 19, 29, 0, 5, 0, 1, 2, 3]
    with pytest.raises(ff.InputError, match="total of I, or the value in each"):
        bind(SIR, None, {"I": 5})


def test_ageing_travel_and_overriding_with_two_indices():
    rng = np.random.default_rng(1)
    moves, y = rng.random((2, 2)), rng.random(7)
    model = ff.Model(
        groups={"age": AGES, "patch": ["north", "south"], "grown": AGES[1:]},
        states={"X[age, patch]": 1, "D": 0},
        parameters={"m[patch, patch]": moves, "mu[age]": 0.1, "mu[grown]": [0.2, 0.3]},
        flows={
            "X[age, patch] -> X[age + 1, patch]": "X[age, patch]/5",
            "X[age, i] -> X[age, j]": "m[i, j]*X[age, i]",
            "X[age, patch] -> D": "mu[age]*X[age, patch]",
            "X[0-4, south] -> D": 7,
            "-> X[0-4, patch]": "sum(X[j, patch] for j in grown)/X",
        },
        populations={"people[patch]": ["X"]},
    )
    x = y[:6].reshape(3, 2)
    deaths = x * [[0.1], [0.2], [0.3]]
    deaths[0, 1] = 7
    change = x @ moves - x * moves.sum(axis=1) - deaths
    change[1:] += x[:-1] / 5
    change[:-1] -= x[:-1] / 5
    change[0] += x[1:].sum(axis=0) / x.sum()
    for same in (model, ff.Model(**flat_description(structure_of(model)))):
        np.testing.assert_allclose(same.rhs(0, y), [*change.ravel(), deaths.sum()], rtol=1e-13)
    assert model.populations["people[south]"] == tuple(f"X[{age}, south]" for age in AGES)
    shown = {as_text(one.state): as_text(one.rhs) for one in indexed_equations(structure_of(model))}
    assert shown["X[75+, patch]"] == (
        "X[adult, patch]/5 - sum(m[patch, j]*X[75+, patch] for j in patch if j != patch)"
        " + sum(m[i, patch]*X[75+, i] for i in patch if i != patch) - mu[75+]*X[75+, patch]"
    )


def test_matrix_products_and_their_jacobian():
    rng = np.random.default_rng(2)
    contacts, mixing, y = rng.random((18, 18)), rng.random((7, 7)), 1 + rng.random(252)
    model = ff.Model(
        groups={"age": 18, "patch": list("abcdefj")},
        states={"S[age, patch]": 1, "I[age, patch]": 1},
        parameters={"C[age, age]": contacts, "M[patch, patch]": mixing},
        definitions={
            "N[age, patch]": "S[age, patch] + I[age, patch]",
            "force[age, patch]": "sum(C[age, k]*M[j, patch]*I[k, j]/N[k, j] - 0.001"
            " for k in age for j in patch)",
        },
        flows={"S[age, patch] -> I[age, patch]": "force[age, patch]*S[age, patch]"},
    )
    s, i = y.reshape(2, 18, 7)
    new = (s * (contacts @ (i / (s + i)) @ mixing - 0.126)).ravel()
    np.testing.assert_allclose(model.rhs(0, y), [*-new, *new], rtol=1e-13)
    np.testing.assert_allclose(model.jacobian(1, y), differences(model, y), atol=1e-7)


def test_a_flows_text_reads_back():
    rate = total(
        *(flow.rate for flow in structure_of(SIR).flows_called("S -> I", structure_of(SIR).flows))
    )
    counted = SIR.replace(states={"cases": 0}, equations={"cases": as_text(rate)})
    assert counted.rhs(0, [*Y, 0])[-1] == pytest.approx(-plain_rhs(Y)[:3].sum())
    assert structure_of(counted).sums == structure_of(SIR).sums


def test_orders_delays_history_noise_and_transfers_take_indices():
    model = sir(
        order={"S": "q", "I[age]": "q[age]", "I[75+]": "one", "R": "one"},
        parameters={"q[age]": [0.7, 0.8, 0.9], "one": 1, "tau[age]": [1, 2, 3]},
        flows={"I[age] -> R[age]": "gamma*I[age](t - tau[age]) + 0*I(t - 5)"},
        history={"I[age]": "N[age]*exp(t)", "I[adult]": 0},
        noise={"S[age] -> I[age]": "sqrt(S[age])"},
        transfers=[{"time": "tau[age]", "flow": "S[age] -> R[age]", "amount": "S[age]/2"}],
    )
    structure = structure_of(model)
    assert list(structure.orders.values())[2:6] == ["q[75+]", "q[0-4]", "q[adult]", "one"]
    assert structure.lags(model.parameters) == [1, 5, 5, 5, 2, 3]
    assert list(map(as_text, structure.history.values())) == ["N[0-4]*exp(t)", "N[75+]*exp(t)", "0"]
    assert [as_text(one.time) for one in structure.transfers] == [f"tau[{x}]" for x in AGES]
    assert structure.noise[2][:2] == ("S[75+]", "I[75+]")
    np.testing.assert_allclose(model.rhs(0, Y), plain_rhs(Y))


@pytest.mark.parametrize("trigger", [{"time": 1}, {"when": "t > 1"}])
def test_the_groups_of_a_transfer_move_together(trigger):
    model = sir(transfers=[{**trigger, "flow": "S[age] -> S[age + 1]", "amount": "S[age]"}])
    solution = ff.run(model, t_end=2, parameters={"beta": 0})
    np.testing.assert_allclose(solution.y[:3, -1], [0, 199, 898], atol=1e-9)


FILE = """\
[groups]
age = ["0-4", "adult", "75+"]
[states]
S[age] = 1
[parameters]
"C[age, age]" = { file = "table.csv", unit = "1/day" }
[equations]
"dS[age]/dt" = "-2*[S[age] + 1]"
"""
WIDE = "from,75+,0-4,adult\nadult,.2,.7,4\n0-4,.5,3,1\n75+,1.5,.1,2\n"


def read(table, text=FILE):
    Path("models").mkdir(exist_ok=True)
    Path("models/table.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
    Path("models/m.toml").write_text(text)
    return ff.get_model("models/m.toml")


@pytest.mark.parametrize(
    "table",
    [
        WIDE,
        ("Contacts, 2021\r\n\r\n" + WIDE + "Total,2,4,7\nSource: a survey").encode("utf-16"),
        WIDE.replace(",", ";").replace(".", ",").replace("0-4", "0–4").replace("adult", " Adult"),
        "75+,0-4,adult,from,remark\n.2,.7,4,adult,ok\n.5,3,1,0-4\n1.5,.1,2,75+,few\n",
        WIDE.removeprefix("from,").replace(",", " "),
        pd.DataFrame(C, AGES, AGES).stack().iloc[::-1].to_csv(),
        pd.DataFrame(C, AGES, AGES).reset_index().to_csv(),
        pd.DataFrame(C, AGES, AGES).to_csv(index=False),
        pd.DataFrame(C).to_csv(index=False, header=False),
    ],
)
def test_a_matrix_is_matched_by_its_labels(table):
    model = read(table)
    assert model.to_dict()["parameters"]["C[age, age]"] == {"value": C.tolist(), "unit": "1/day"}
    Path("models/table.csv").unlink()
    assert ff.Model(**model.to_dict()) == model == pickle.loads(pickle.dumps(model))


@pytest.mark.parametrize(
    "given",
    [
        "age,people\n75+,300\n0-4,200\nadult,600\nAll ages,1100\n",
        "adult,600\n75+,300\n0-4,200\n",
        "age;2020\nadult;600,0\n75+;300\n0-4;200\n",
        "adult,75+,0-4\n600,300,200\n",
        "200\n600\n300\n",
        pd.Series(N, AGES).iloc[::-1],
        pd.Series(N),
        pd.DataFrame({"age": AGES, "people": N}).sort_values("people"),
        pd.Series(N, AGES).to_xarray(),
    ],
)
def test_a_vector_is_matched_by_its_labels(given):
    if isinstance(given, str):
        Path("n.csv").write_text(given)
        given = {"file": "n.csv"}
    assert sir(parameters={"N": given}) == SIR


def numbered(value, key="m[age, patch]", size=2):
    if isinstance(value, str):
        Path("m.csv").write_text(value)
        value = {"file": "m.csv"}
    groups, equations = {"age": size, "patch": size}, {"x": "-x"}
    model = ff.Model(groups=groups, states={"x": 1}, parameters={key: value}, equations=equations)
    return list(model.parameters.values())


BY_PATCH = pd.DataFrame([[11, 21], [12, 22]], pd.Index([1, 2], name="patch"), [1, 2])


@pytest.mark.parametrize(
    "given",
    [
        BY_PATCH.rename_axis(columns="age"),
        xr.DataArray(BY_PATCH.to_numpy(), dims=["patch", "age"]),
        xr.DataArray(BY_PATCH.to_numpy(), {"patch": [1, 2], "age": [1, 2]}),
        "patch_id,Age group,m\n1,1,11\n2,1,12\n1,2,21\n2,2,22\n",
        "age/patch,2,1\n1,12,11\n2,22,21\n",
    ],
)
def test_titles_tell_apart_groups_that_have_the_same_labels(given):
    assert numbered(given) == [11, 12, 21, 22]


@pytest.mark.parametrize("given", [BY_PATCH, BY_PATCH.to_csv(), BY_PATCH.T.rename_axis("patch")])
def test_a_title_on_the_wrong_axis_is_refused(given):
    with pytest.raises(ff.InputError, match="'patch' stands where age belongs"):
        numbered(given)


def test_values_are_not_taken_for_labels_nor_labels_for_values():
    ranks = pd.Series([2, 3, 1], [1, 2, 3], name="rank")
    for given in (ranks, ranks.to_csv(), ranks.to_frame()):
        assert numbered(given, "m[age]", 3) == [2, 3, 1]
    with pytest.raises(ff.InputError, match="'10', '20', '30', which age has not"):
        numbered(ranks.set_axis([10, 20, 30]), "m[age]", 3)
    with pytest.raises(ff.InputError, match="rows have no labels"):
        numbered(pd.DataFrame(C[:2], columns=[1, 2, 3]), "m[age, age]", 3)


def test_values_follow_their_labels_when_a_group_is_reordered():
    assert sir(groups={"age": AGES[::-1]}).parameters == SIR.parameters
    assert sir(groups={"age": ["a", "b", "c"]}).parameters["C[a, b]"] == C[0, 1]


def test_a_sum_in_parameters_is_worked_out_once_and_follows_changes():
    model = sir(
        parameters={
            "M[age, age]": C,
            "C[age, age]": None,
            "C[i in age, j in age]": "M[i, j]/sum(M[i, k] for k in age)",
        },
        states={"I[age]": "N[age]/sum(N)"},
    )
    assert len(structure_of(model).constants) == len(model.parameters) + 4
    expected = plain_rhs(Y, contacts=C.T / C.sum(0)[:, None])
    np.testing.assert_allclose(model.rhs(0, Y, {"M": C.T}), expected)
    np.testing.assert_allclose(bind(model, {"N": [1, 2, 5]}).y0[3:6], [1 / 8, 2 / 8, 5 / 8])
    flat = ff.Model(**flat_description(structure_of(model)))
    np.testing.assert_allclose(flat.rhs(0, Y), model.rhs(0, Y))


def test_a_quoted_label_may_hold_the_word_and():
    model = ff.Model(
        groups={"land": ["Trinidad and Tobago", "Peru", "Chad"]},
        states={"x[land]": 0},
        equations={
            "x[land]": 'sum(x[j] for j in land if j != "Trinidad and Tobago" and j != Chad)'
        },
    )
    assert model.rhs(0, [1, 2, 4]).tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WIDE.replace("75+,1", "80+,1"), "rows have '80+', which age has not, and 75+ of age is"),
        (WIDE.replace("0-4,adult", "0-4,adults"), "columns have 'adults'"),
        (WIDE + "adult,1,1,1\n", "adult twice"),
        (WIDE.replace("0-4,.5,3,1\n", ""), "0-4 of age is missing"),
        (WIDE.replace(",3,", ",,"), "row 3 ('0-4') has no number in column 3"),
        ("1,2,3\n4,5,6\n", "2 rows of 3 numbers"),
        ("75+,0-4,adult\n1,2,3\n4,5,6\n7,8,9\n", "rows have no labels"),
    ],
)
def test_a_wrong_table_is_refused_by_name(table, message):
    with pytest.raises(ff.InputError, match=r"line 6: .*table\.csv.*" + re.escape(message)):
        read(table)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"N": [1, 2]}}, "N[age]: There are 2 values, but age has 3"),
        ({"parameters": {"C": C[:2]}}, "shape (2, 3), not (3, 3)"),
        ({"parameters": {"C": [[1, 2, 3], [1, 2], [1, 2, 3]]}}, "row of adult"),
        ({"parameters": {"beta[adlut]": 1}}, "Did you mean 'adult'?"),
        ({"parameters": {"k[adult]": 1}}, "no value for k[0-4], k[75+]"),
        ({"parameters": {"k[agee]": 1}}, "Unknown group 'agee'"),
        ({"parameters": {"C[adult, age]": 1, "C[age, adult]": 2}}, "both cover C[adult, adult]"),
        ({"parameters": {"K[age, age]": "N[age]"}}, "has age twice"),
        ({"definitions": {"x": "S[age]"}}, "Nothing says which label age"),
        ({"definitions": {"x[age]": "S[age - 1]"}}, "outside S[age] when age is 0-4"),
        ({"definitions": {"x[age]": "C[age]"}}, "does not fit C[age, age]"),
        ({"definitions": {"x[age]": "beta*S[age]"}}, "Write beta[age]"),
        ({"definitions": {"x[age]": "gamma[age]"}}, "gamma has no groups"),
        ({"flows": {"I[age] -> R[age]": "gamma*I"}}, "I alone is the total"),
        ({"flows": {"R -> S": "R"}}, "R has groups"),
        ({"flows": {"R[age] -> R[age]": 1}}, "S[i] -> S[j]"),
        ({"groups": {"sex": 2}, "definitions": {"x[sex]": "S[sex]"}}, "sex runs over sex"),
        ({"groups": {"big": 5000}, "states": {"X[big]": 0}}, "5,009 states"),
        ({"groups": {"big": 5000}, "parameters": {"k[big, big, big]": 0}}, "limit is 2,000,000"),
        (
            {"groups": {"n": 5000}, "definitions": {"x": "sum(1 for i in n for j in n if i < j)"}},
            "limit of 10,000,000",
        ),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(ff.InputError, match=re.escape(message)):
        SIR.replace(**changes)
