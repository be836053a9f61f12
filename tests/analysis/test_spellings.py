"""Textbook models in the spellings and units that their authors chose."""

import pytest
from building import equations, value_of

import fracframe as ff

VALUES, TOTAL = "S=90 I*=1 R=9 | A=1 d=0.01 b=0.3 g=0.1", "N = S + I + R"


@pytest.mark.parametrize(
    "incidence",
    [
        "S*(1 - exp(-b*I/N))",
        "S*(1 - (1 - I/N)^b)",
        "b*S*(exp(I/N) - 1)",
        "b*S*(1 - (S + R)/N)",
        "b*S*(N - S - R)/N",
    ],
)
def test_an_incidence_that_is_written_as_a_difference(incidence):
    rates = f"S = A - d*S - {incidence}; I = {incidence} - (g + d)*I; R = g*I - d*R"
    model = equations(VALUES, rates, TOTAL)
    assert ff.check(model) == []
    assert ff.r0(model) == pytest.approx(0.3 / 0.11)


def test_sensitivity_does_not_depend_on_the_units_of_the_states():
    model = equations(
        "S=1 I*=0 B*=1e13 | m=1e-4 b=1e-15 g=0.2 x=1e14 c=0.1",
        "S = m - b*S*B - m*S; I = b*S*B - (g + m)*I; B = x*I - c*B",
    )
    expected = {"m": -1e-4 / 0.2001, "b": 1, "g": -0.2 / 0.2001, "x": 1, "c": -1}
    assert ff.r0_sensitivity(model) == pytest.approx(expected, rel=1e-9)


def test_sensitivity_to_a_birth_rate_that_happens_to_equal_the_death_rate():
    model = equations(
        "S=90 I*=1 R=9 | n=0.01 d=0.01 b=0.3 g=0.1 p=0.2",
        "S = (1 - p)*n*N - d*S - b*S*I/N; I = b*S*I/N - (g + d)*I; R = p*n*N + g*I - d*R",
        TOTAL,
    )
    expected = {"n": 0, "d": -1 / 11, "b": 1, "g": -10 / 11, "p": -0.25}  # of (1 - p)*b/(g + d)
    assert ff.r0_sensitivity(model) == pytest.approx(expected, abs=1e-10)


def test_states_in_alphabetical_order_with_waning_and_reinfection():
    model = equations(
        "I*=10 R=0 S=990 | b=3e-4 g=0.1 e=0.2 w=0.01",
        "I = b*(S + e*R)*I - g*I; R = g*I - e*b*R*I - w*R; S = w*R - b*S*I",
    )
    assert ff.r0(model) == pytest.approx(3)


def test_maternal_immunity_for_the_children_of_all_but_the_susceptible():
    model = equations(
        "M=10 S=900 I*=1 R=89 | n=0.01 d=0.01 w=0.1 b=2 g=0.2",
        "M = n*(N - S) - (w + d)*M; S = n*S + w*M - b*S*I/N - d*S; I = b*S*I/N - (g + d)*I; "
        "R = g*I - d*R",
        "N = M + S + I + R",
    )
    assert ff.check(model) == []


@pytest.mark.parametrize(
    ("values", "rates", "right", "typo"),
    [
        (
            "S=90 I*=10 N=100 | A=2 d=0.01 b=0.3 g=0.1 a=0.05",
            "S = A - b*S*I/N - d*S; I = b*S*I/N - (g + d + a)*I; N = A - d*N - a*I",
            "d*N - a*I",
            "d*N - 2*(g + a)*I",
        ),
        (
            "s=0.9 i*=0.1 r=0 | n=0.02 b=0.5 g=0.1 a=0.05",
            "s = n - n*s - b*s*i + a*s*i; i = b*s*i - (n + g + a)*i + a*i^2; r = g*i - n*r + a*i*r",
            "a*i*r",
            "a*s*r",
        ),
    ],
)
def test_a_total_as_a_state_and_equations_in_proportions(values, rates, right, typo):
    assert ff.check(equations(values, rates)) == []
    assert "unbalanced" in {
        one.code for one in ff.check(equations(values, rates.replace(right, typo)))
    }


def test_lyapunov_samples_keep_the_infected_within_their_total():
    model = equations(
        "I*=10 N=100 | A=2 d=0.01 b=0.003 g=0.1 a=0.05",
        "I = b*(N - I)*I - (g + d + a)*I; N = A - d*N - a*I",
    )
    assert ff.lyapunov(model, ff.equilibria(model)[1], samples=500).counterexample is None


def test_patches_that_are_alike_have_the_r0_of_one():
    model = equations(
        "S=100 I*=1 U=10 J*=0 | b=0.3 g=0.1 m=0.05 n=0.01",
        "S = g*I - b*S*I/(S + I) - m*S + n*U; I = b*S*I/(S + I) - g*I - m*I + n*J; "
        "U = g*J - b*U*J/(U + J) + m*S - n*U; J = b*U*J/(U + J) - g*J + m*I - n*J",
    )
    assert value_of(formula := ff.next_generation(model).formula, model) == pytest.approx(3)
    assert formula == "b/g"


def test_transfers_on_a_condition_are_named_and_left_out():
    plain = ff.get_model("seir")
    model = plain.replace(transfers=[{"when": "I > 12", "flow": "S -> R", "amount": "S/2"}])
    found = ff.next_generation(model)
    assert found.r0 == ff.r0(plain)
    assert "Transfers" in found.notes[0]
    bounds = ff.ulam_hyers(model, t_end=40)
    assert bounds.observed == pytest.approx(ff.ulam_hyers(plain, t_end=40).observed)
    assert "on a condition" in bounds.message
    assert r"S/2 & when I \textgreater{} 12" in ff.latex(model)
    assert "when I &gt; 12" in model._repr_html_()
    assert not ff.submodel(model, ["E", "I"]).to_dict().get("transfers")
