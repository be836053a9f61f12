"""What a file's constructs come to, against closed forms."""

import math

import numpy as np
import pytest
from pymittagleffler import mittag_leffler
from sbml_files import SIR, close, from_text, read, run, sbml

import fracframe as ff

T = np.array([0, 0.5, 1, 2.5])
AMOUNT = {"InitialAmount": 6, "HasOnlySubstanceUnits": True}


@pytest.mark.parametrize("level", [(1, 2), (2, 1), (2, 4), (3, 1), (3, 2)])
def test_every_level_gives_the_same_flows(level):
    model = read(**SIR, compartments={"c": 2.5}, level=level)
    assert list(model.to_dict()["flows"]) == ["S -> I", "I -> R"]
    close(model.rhs(0, list(model.states.values())), [-3.96, 2.96, 1])
    assert model.infected == ("I",)


def test_a_name_means_what_it_does_in_the_files_formulas():
    model = read(
        compartments={"c": 2, "d": 4},
        species={
            "A": {"InitialAmount": 6},
            "B": {"InitialConcentration": 0, "Compartment": "d"},
            "C": {
                "InitialConcentration": 1,
                "HasOnlySubstanceUnits": True,
                "ConversionFactor": "f",
            },
            "fixed": {"InitialAmount": 5, "BoundaryCondition": True},
            "catalyst": 1,
        },
        parameters={"k": 100, "f": 10, "g": 2},
        reactions={"2 A + fixed + catalyst -> 0.5 B + C + catalyst": ("k*A", {"k": 0.5})},
        factor="g",
    )
    assert list(model.states) == ["A", "B", "C"]
    solution, extent = run(model, T), 1.5 * (1 - np.exp(-T))
    close(solution["A"], 3 * np.exp(-T))
    close(solution["B"], 0.5 * 2 * extent / 4)
    close(solution["C"], 2 + 10 * extent)
    close(solution["J0"], 1.5 * np.exp(-T))
    close(solution["fixed"], 2.5)


def test_the_operator_acts_on_amounts_where_a_compartment_changes():
    model = read(
        species={"A": 3, "kept": {"InitialConcentration": 2, "Constant": True}},
        reactions={"A ->": "c*A"},
        rules={"c": "2 + time"},
    )
    solution = run(model, T, "caputo", order=0.7)
    close(solution["A"], 6 * mittag_leffler(-(T**0.7), 0.7, 1).real / (2 + T), 1e-6)
    close(solution["kept"], 4 / (2 + T))
    assert list(model.states) == ["A_amount"]


def test_a_stoichiometry_may_vary():
    parts = {"species": {"A": 0}, "reactions": {"-> n=1 A": "1"}}
    close(run(read(**parts, rules={"n'": "2"}), T)["A"], T + T**2)
    older = sbml(**parts, rules={"n": "2*time"}, level=(2, 4))
    assert "stoichiometryMath" in older
    close(run(from_text(older), T)["A"], T**2)


def test_reactions_are_split_into_flows():
    model = read(
        species=dict.fromkeys(["count", "E", "A", "I", "B"], 1),
        reactions={
            "E -> count + 0.3 A + 0.7 I": "E",
            "A <-> I": "c*(2*A - 5*I)",
            "I -> I + B": "I",
        },
    )
    assert set(model.to_dict()["flows"]) == {
        "E -> A",
        "E -> I",
        "-> count",
        "A -> I",
        "I -> A",
        "-> B",
    }
    close(model.rhs(0, [1] * 5), [1, -1, 3.3, -2.3, 1])


def test_initial_assignments_follow_their_parameters():
    model = read(
        species={"S": 0, "I": 10},
        parameters={"N": 100, "share": None, "first": None},
        rules={
            "S(0)": "N - I",
            "share": "I/(S + I) + time",
            "first(0)": "share",
            "I'": "first",
            "S'": "0",
        },
    )
    close(run(model, T)["I"], 10 + 0.1 * T)
    changed = run(model, T, parameters={"I_initial": 20, "N": 50})
    close(changed["I"], 20 + 0.4 * T)
    close(changed["S"], 30)


X = 0.3
MATHEMATICS = {
    "sec(x) + 2*csc(x) + 3*cot(x)": 1 / math.cos(X) + 2 / math.sin(X) + 3 / math.tan(X),
    "sech(x) + 2*csch(x) + 3*coth(x)": 1 / math.cosh(X) + 2 / math.sinh(X) + 3 / math.tanh(X),
    "arcsec(1/x) + 2*arccsc(1/x) + 3*arccot(-x)": math.acos(X)
    + 2 * math.asin(X)
    - 3 * math.atan(1 / X),
    "arcsinh(-1e9*x) + 2*arccosh(1/x)": math.asinh(-1e9 * X) + 2 * math.acosh(1 / X),
    "arctanh(x) + arccoth(1/x) + arcsech(x)": 2 * math.atanh(X) + math.acosh(1 / X),
    "arccsch(-x)": math.asinh(-1 / X),
    "root(3, x) + sqrt(x) + log(2, x) + log10(x)": X ** (1 / 3)
    + X**0.5
    + math.log2(X)
    + math.log10(X),
    "factorial(ceil(11*x)) + floor(-x)": 23,
    "quotient(-7, 2) + 10*rem(-7, 2) + 100*rem(7, -2)": 87,
    "min(3, x, 1) + max(x) + plus() + times()": 1 + 2 * X,
    "xor(true, x > 0, x > 0.1) + 2*implies(x > 1, false) + 4*(x != 0.3) + 8*lt(0, x, 0.2)": 3,
    "piecewise(1, x == 1, 2, x, 3) + piecewise(10, x > 1, 20, x <= 1)": 22,
    "avogadro/1e23 + exponentiale + pi": 6.02214179 + math.e + math.pi,
    "-x^2 - -x/2/x*3 + 2^-1^2": -(X**2) + 1.5 + 0.5,
    "twice(twice(x, 1), x)": (2 * (2 * X + 1)) + X,
    "piecewise(" + ", ".join(f"{k}, x*100 <= {k}" for k in range(100)) + ", -1)": 30,
    "+".join(["x"] * 400): 120,
    "INF": math.inf,
    "piecewise(1, x > 1)": math.nan,
}


def test_all_of_mathml():
    rules = {f"p{index}": text for index, text in enumerate(MATHEMATICS)}
    functions = {"twice": "lambda(y, x, 2*y + x)"}
    model = read(parameters={"x": X} | dict.fromkeys(rules), rules=rules, functions=functions)
    solution = run(model, [1.0])
    close([solution[name][0] for name in rules], list(MATHEMATICS.values()), 1e-12)


def test_rate_of_is_the_right_hand_side():
    model = read(
        species={"A": AMOUNT, "B": 1},
        parameters={"a": None, "b": None},
        reactions={"A ->": "A"},
        rules={"c'": "1", "a": "rateOf(A)", "b": "rateOf(B)"},
    )
    solution = run(model, T)
    close(solution["a"], -6 * np.exp(-T))
    close(solution["b"], -1 / (1 + T) ** 2)


def test_delays_read_the_initial_assignment_before_the_start():
    model = read(
        parameters={"x": None, "y": 0, "exp": 5, "z": None, "r": None},
        rules={
            "x(0)": "1 + time",
            "x'": "-delay(x, 1)",
            "y'": "delay(time, 2)",
            "exp'": "1",
            "z": "delay(exp, 0.25)",
        },
    )
    solution = run(model, T[:3])
    close(solution["x"], 1 - T[:3] ** 2 / 2)
    close(solution["y"], T[:3] ** 2 / 2 - 2 * T[:3])
    close(solution["z"], [5, 5.25, 5.75])
    model = read(parameters={"x": 0, "r": None}, rules={"x'": "3", "r": "delay(rateOf(x), 0.7)"})
    close(run(model, T)["r"], [0, 0, 3, 3])


def test_ids_that_are_words_of_ours():
    names = ["t", "t_", "and", "t_end", "beta", "beta_", "for", "in", "sum", "where", "Gamma", "e"]
    text = sbml(
        parameters={f"p{k}_": 2.0**k for k in range(len(names))} | {"x": 0},
        rules={"x'": "time + " + "+".join(f"p{k}_" for k in range(len(names)))},
    )
    for k, name in enumerate(names):
        text = text.replace(f"p{k}_", name)
    with pytest.warns(ff.FracframeWarning, match="is reserved, so that quantity is called"):
        model = from_text(text)
    close(model.rhs(0.5, [0]), [2 ** len(names) - 0.5])
    assert (model.parameters["t_"], model.parameters["t__2"], model.parameters["and_"]) == (2, 1, 4)


def epidemic(*reactions, **species):
    laws = dict(one.split(": ") for one in reactions)
    return read(species=species, reactions=laws, compartments={"c": 1, "d": 4})


def test_the_infected_states_are_inferred():
    model = epidemic(
        "S -> E: 0.3*S*(I + 0.01*A + B/(1 + B))/(S + E + I + A + R)",
        "S -> Q: 0.01*S*I",
        "Q -> S: Q",
        "E -> 0.5 I + 0.5 A + total_infected: E",
        "I -> R: I",
        "A -> R: A",
        "R -> S: R",
        "-> B: I",
        "B ->: B",
        S=100, E=0, I=1, A=0, R=0, Q=0, B=0, total_infected=0,
    )  # fmt: skip
    assert model.infected == ("E", "I", "A", "B")
    rules = {"x'": "-0.002*x*infectious", "infectious'": "0.002*x*infectious - infectious/2"}
    assert ff.r0(read(parameters={"x": 1000, "infectious": 1}, rules=rules)) == pytest.approx(4.004)


def test_a_move_between_compartments_is_no_new_infection():
    model = epidemic(
        "S -> E: 0.02*S*I", "E -> I: 0.5*E", "I ->: 0.25*d*I",
        S=100, E=0, I={"InitialConcentration": 1, "Compartment": "d"},
    )  # fmt: skip
    assert ff.r0(model) == pytest.approx(0.02 * 100 / 4 / 0.25)


@pytest.mark.parametrize(
    "reactions",
    [
        ("-> S: S", "S -> V: S*V", "V ->: V", "I ->: I"),  # a predator
        ("S -> I: S*I", "S -> V: S*V", "I ->: I"),  # vaccination by imitation
        ("S -> I: S*(I + 1)", "I -> V: I"),  # infection from outside
    ],
)
def test_in_doubt_the_infected_states_are_asked_for(reactions, cli):
    assert epidemic(*reactions, S=100, I=1, V=1).infected == ()
    cli("convert model.xml out.toml --infected I")
    assert (ff.get_model("out.toml").infected, ff.get_model("out.toml").t_end) == (("I",), None)


def test_names_and_notes_become_descriptions():
    notes = '<notes><p xmlns="http://www.w3.org/1999/xhtml">Of a <b>town</b>.</p></notes>'
    text = sbml(**SIR).replace("<model>", f'<model name="Town">{notes}')
    model = from_text(text.replace('id="beta"', 'id="beta" name="contact rate" units="hertz"'))
    assert (model.name, model.description) == ("Town", "Of a town.")
    wanted = {"value": 0.4, "description": "contact rate", "unit": "hertz"}
    assert model.to_dict()["parameters"]["beta"] == wanted
