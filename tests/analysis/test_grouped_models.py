"""Analysis with groups, against the same mathematics in plain NumPy."""

import numpy as np
import pytest

import fracframe as ff

C, N = np.array([[3.0, 1.0, 0.5], [0.7, 4.0, 0.2], [0.1, 2.0, 1.5]]), np.array([200.0, 600, 300])
SIS = ff.Model(
    groups={"age": ["0-4", "adult", "75+"]},
    infected=["I", "J"],
    t_end=30,
    states={"S[age]": "N[age] - 1", "I[age]": 1, "J[age]": 0},
    parameters={"beta": 0.1, "b": 0.1, "gamma": 0.2, "N[age]": N, "C[age, age]": C},
    flows={
        "S[age] -> I[age]": "beta*S[age]*sum(C[age, j]*I[j]/N[j] for j in age)",
        "S[age] -> J[age]": "b*S[age]*J[age]/N[age]",
        "I[age] -> S[age]": "gamma*I[age]",
        "J[age] -> S[age]": "gamma*J[age]",
    },
)
R0 = np.linalg.eigvals(C).real.max() / 2


def test_r0_and_its_sensitivity_to_each_contact():
    assert ff.check(SIS) == []
    assert ff.r0(SIS, new_infections=["S -> I", "S -> J"]) == pytest.approx(R0)
    assert ff.r0(SIS, initial={"S[age]": 2 * N - 1}) == pytest.approx(2 * R0)
    values, right = np.linalg.eig(C)
    top = values.real.argmax()
    exact = (np.outer(np.linalg.inv(right)[top], right[:, top]) * C / values[top]).real
    indices = ff.r0_sensitivity(SIS)
    assert [x for k, x in indices.items() if k[0] == "C"] == pytest.approx(exact.ravel())
    assert [x for k, x in indices.items() if k[0] == "N"] == pytest.approx([0] * 3, abs=1e-12)


def test_a_submodel_keeps_its_groups_if_it_can():
    alone = ff.submodel(SIS, ["J"])
    assert (alone.groups, ff.r0(alone)) == (SIS.groups, pytest.approx(R0))
    assert "J_adult" in ff.submodel(SIS, ["J[75+]"]).states
    _, endemic = ff.equilibria(alone)
    s, i = np.reshape([*endemic.state.values()], (2, 3))
    assert (0.1 * s * (C @ (i / N)), s + i) == (pytest.approx(0.2 * i), pytest.approx(N))
    assert ff.stability(alone, "caputo", {"S": s, "I": i}, order=0.8).stable


def test_the_contacts_of_a_country(real_data):
    model = ff.Model(
        groups={"age": [*(f"{k}-{k + 4}" for k in range(0, 75, 5)), "75+"]},
        infected=["E", "I"],
        states={"S[age]": "N[age]", "E[age]": 0, "I[age]": 0},
        parameters={
            "N[age]": np.loadtxt(
                real_data("contacts/uk-population.csv"), delimiter=",", skiprows=1, usecols=1
            ),
            "C[age, age]": np.loadtxt(
                real_data("contacts/uk-contacts.csv"),
                delimiter=",",
                skiprows=1,
                usecols=range(1, 17),
            ),
        },
        flows={
            "S[age] -> E[age]": "0.03*S[age]*sum(C[age, j]*I[j]/N[j] for j in age)",
            "E[age] -> I[age]": "E[age]/3",
            "I[age] ->": "0.2*I[age]",
        },
    )
    assert ff.r0(model) == pytest.approx(2.1571335, abs=5e-8)


def test_views_show_the_indexed_equations_and_totals(cli):
    SIS.save("m.toml")
    assert r"\sum_{j \in \mathrm{age}}" in cli("show m.toml --latex").out
    assert cli("show m.toml --latex").out.count("D^{q}") == 3
    assert "3 by 3 values" in cli("show m.toml").out
    rows = [line.split() for line in ff.run(SIS).summary().splitlines()]
    assert [row[0] for row in rows[2:5]] == ["S", "I", "J"]
    assert sum(float(row[3]) for row in rows[2:5]) == pytest.approx(N.sum(), rel=1e-5)
