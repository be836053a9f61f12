"""Formulas, their compilation, and model files as people save them."""

import codecs
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA

import fracframe as ff

SEIR = """\
name = "seir"
t_end = 200
infected = ["E", "I"]

[states]
S = 990
E = 0
I = 10
R = 0

[parameters]
beta = 0.4
sigma = 0.2
gamma = { value = 0.1, description = "recovery rate", unit = "1/day" }
mu = "1/(70*365)"

[definitions]
N = "S + E + I + R"

[flows]
"-> S" = "mu*N"
"S -> E" = "beta*S*I/N"
"E -> I" = "sigma*E"
"I -> R" = "gamma*I"

[equations]
S = "-mu*S"
"""
Y = [900, 40, 50, 10]
RATES = [100 / 25550 - 18, 18 - 8, 8 - 5, 5]


def read(content):
    Path("m.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return ff.get_model("m.toml")


def of_x(formula):
    return ff.Model(states={"x": 1}, equations={"x": formula})


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("2 + 3*x - 1/4", 3.85),
        ("-x^2", -0.49),
        ("2^-x", 2**-0.7),
        ("2**x**2", 2**0.49),
        ("1/2/x", 0.5 / 0.7),
        ("[1 + {x}]*(2)", 3.4),
        ("1e-2*x + .5 + 3.", 3.507),
        ("x^x", 0.7**0.7),
        ("pi*t*x", math.pi * 2.1),
        *(
            (f"{name}(x)", getattr(math, name)(0.7))
            for name in (
                *("exp", "log", "log10", "log2", "sqrt", "sin", "cos", "tan", "asin", "acos"),
                *("atan", "sinh", "cosh", "tanh", "erf", "floor", "ceil"),
            )
        ),
        ("abs(x - 1) + sign(-x)", -0.7),
        ("min(x, 1, 2) + max(x, 2*x)", 2.1),
        ("mod(-x, 0.5) + pow(x, 3)", 0.3 + 0.343),
        ("where(1 < t <= 3 and not x > 1, x, 0)", 0.7),
        ("where(t > 5 or x < 0, log(-x), 2*x)", 1.4),
        ("3 × x − x² · 2 + 1 ÷ 4", 2.1 - 0.98 + 0.25),
        ("𝑥 ∗ 10⁻²", 0.007),
        ("2.5 × 10−3·x + 1/(70·365)", 0.00175 + 1 / 25550),
        ("x^2×10−3", 0.00049),
        ("2ˣ⁻¹ + exp[-x]", 2**-0.3 + math.exp(-0.7)),
        ("floor(49*t/147) + floor(log10(1000*t/3))", 4),
    ],
)
def test_a_formula_and_its_exact_slope(formula, value):
    model = of_x(formula)
    assert model.rhs(3, [0.7])[0] == pytest.approx(value, rel=1e-14)
    slope = (model.rhs(3, [0.7 + 1e-6]) - model.rhs(3, [0.7 - 1e-6])) / 2e-6
    assert model.jacobian(3, [0.7])[0] == pytest.approx(slope, rel=1e-7, abs=1e-9)


def random_formula(generator, depth):
    if depth == 0:
        return str(generator.choice(["x", "z", "k", "t", "2", "0.3"]))
    shapes = (
        "{} + {}",
        "{} - {}",
        "{}*{}",
        "({})/(2 + cos({}))",
        "-({})**2*sin({})",
        "max({}, {})",
    )
    return generator.choice(shapes).format(*(random_formula(generator, depth - 1) for _ in "ab"))


@pytest.mark.parametrize("seed", range(25))
def test_random_formulas_agree_with_python(seed):
    generator = np.random.default_rng(seed)
    formulas = [random_formula(generator, 4) for _ in "xz"]
    model = ff.Model(
        states={"x": 0, "z": 0},
        parameters={"k": 0.6},
        equations=dict(zip("xz", formulas, strict=True)),
    )

    def plainly(y):
        names = {"x": y[0], "z": y[1], "k": 0.6, "t": 1.1, "cos": math.cos, "sin": math.sin}
        return np.array([eval(formula, names) for formula in formulas])

    y = generator.random(2)
    slopes = np.transpose([(plainly(y + h) - plainly(y - h)) / 2e-6 for h in 1e-6 * np.eye(2)])
    np.testing.assert_allclose(model.rhs(1.1, y), plainly(y), rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(model.jacobian(1.1, y), slopes, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    "name", ["I", "E", "e", "S", "N", "lambda", "gamma", "β", "x0", "pi", "exp", "oo", "None"]
)
def test_any_name_is_the_users(name):
    shared = "(y + 1)*(y + 1) + sin(y + 1)"
    used = ff.Model(states={"y": 1}, parameters={name: 5}, equations={"y": f"{name} + {shared}"})
    assert used.rhs(0, [1]) == pytest.approx(9 + math.sin(2))
    assert used.replace(equations={"y": shared}).rhs(0, [1]) == pytest.approx(4 + math.sin(2))


def test_derived_parameters_and_initial_values_follow():
    model = ff.Model(
        states={"y": "2*b"}, parameters={"b": "3*a", "a": 1}, equations={"y": "b"}, t_end=1
    )
    assert ff.run(model, parameters={"a": 2})["y"][[0, -1]] == pytest.approx([12, 18])
    assert ff.run(model, parameters={"a": 2, "b": 1})["y"][[0, -1]] == pytest.approx([2, 3])
    assert model.parameters == {"b": 3, "a": 1}


def test_replace_knows_other_spellings():
    sir = ff.get_model("sir")
    assert sir.replace(parameters={"β": 0.9}).parameters == {"beta": 0.9, "gamma": 0.1}
    assert list(sir.replace(flows={"I→R": None}).to_dict()["flows"]) == ["S -> I"]
    with pytest.raises(ff.InputError, match="Nothing to remove"):
        sir.replace(flows={"R -> S": None})


def test_a_model_travels_as_plain_data():
    model = ff.get_model("covid-comorbidity")
    assert ff.Model(**model.to_dict()) == model == pickle.loads(pickle.dumps(model))
    assert model.replace(parameters={"beta": 1}) != model


@pytest.mark.parametrize(
    "content",
    [
        SEIR,
        codecs.BOM_UTF8 + SEIR.encode(),
        SEIR.replace("\n", "\r\n"),
        SEIR.replace("\n", "\r"),
        SEIR.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + SEIR.encode("utf-16-be"),
        SEIR.encode("utf-16-le"),
        SEIR.replace("beta", "β").replace("mu", "µ").replace("sigma*", "σ*"),
        SEIR.replace("*", " × ").replace("->", "→").replace('"-mu', '"−mu'),
        SEIR.replace('"mu*N"', "“mu·N”").replace(" = ", "\xa0=\xa0"),
        "```toml\n" + SEIR.replace("200", '"2*100"') + "```\n",
    ],
    ids=range(11),
)
def test_files_as_editors_save_them_and_formulas_from_a_pdf(content):
    assert read(content).rhs(0, Y) == pytest.approx(RATES)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("beta*S", "betta*S", r"(?s)m\.toml, line 22: .*'betta'. Did you mean 'beta'.*\n    \^"),
        ("S + E + I + R", "S + N", r"line 18: .*N depends on itself"),
        ("sigma = 0.2", "sigma = 0.2\nS = 1", r"line 14: .*'S' is used twice"),
        ("sigma = 0.2", "sigma = 0.2\nsigma = 1", r"line 14: .*used twice"),
        ("beta = 0.4", "beta = nan", r"line 12: .*NaN"),
        ("beta = 0.4", "beta = 0,4", r"line 12: .*decimals with a point"),
        ("beta = 0.4", 'beta = "1/0"', r"line 12: .*finite"),
        ("beta = 0.4", 'beta = "S"', r"line 12: .*Move it to the definitions"),
        ("beta = 0.4", "t = 0.4", "reserved for time"),
        ('"E -> I"', '"E -> J"', r"line 23: .*Unknown state 'J'"),
        ('"E -> I"', '"E - I"', r"line 23: .*Write a flow as"),
        ('"sigma*E"', "sigma*E", r"line 23: .*need quotes"),
        ("sigma*E", "sigma E", r"Write \* for a product"),
        ("sigma*E", "sigma*(E", r"'\)' should follow"),
        ("sigma*E", "sigma(E)", "not a function"),
        ("sigma*E", "0·2*E", "ambiguous"),
        ("sigma*E", "2 × 103*E", "ambiguous"),
        ("sigma*E", "p_i*E", "Unknown symbol 'p_i'"),
        ("sigma*E", "mod(" * 30 + "E" + ",7)" * 30, "limit of 64"),
        ("beta = 0.4", "a" + ".a" * 20_000 + " = 1", "limit of 32"),
        ("sigma*E", "t < 3", r"Write where\("),
        ("[flows]", "[flow]", "Did you mean 'flows'"),
        ('name = "seir"', "format = 2", "Upgrade fracframe"),
        ("sigma*E", "(" * 65 + "E" + ")" * 65, "limit of 64"),
        ("sigma*E", "E" + "+E" * 100_000, "limit of 200,000"),
        ("beta = 0.4", "beta = " + "[" * 5000, "limit of 32"),
        ("[flows]", "#" * 2**23, "limit of 8 MiB"),
        ("R = 0", "R = 0\n" + "".join(f"y{k} = 0\n" for k in range(5000)), "limit is 5,000"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_in_a_file_has_its_place_and_remedy(old, new, message):
    with pytest.raises(ff.InputError, match=message):
        read(SEIR.replace(old, new))


def test_a_code_page_is_refused_as_ambiguous():
    with pytest.raises(ff.InputError, match=r"line 15.*UTF-8"):
        read(SEIR.replace("mu", "µ").encode("cp1252"))


def test_definitions_that_double_in_size_are_refused_at_once():
    chain = {f"d{k + 1}": f"d{k} + sin(d{k})" for k in range(100)}
    with pytest.raises(ff.InputError, match="limit"):
        ff.Model(states={"d0": 1}, definitions=chain, equations={"d0": "d100"})


@pytest.mark.parametrize(
    "formula",
    ["open('made', 'w')", "__import__('os').mkdir('made')", "x.real", "lambda: x", "x; x"],
)
def test_a_formula_is_never_executed(formula):
    with pytest.raises(ff.InputError):
        of_x(formula)
    assert not Path("made").exists()


def test_a_model_file_of_format_1_opens():
    model = ff.get_model(DATA / "format-1/model.toml")
    assert model == ff.load_solution(DATA / "format-1/radau.npz").model
    assert model.rhs(25, [900, 50, 50]) == pytest.approx([-8.5, 4, 4.5])


def test_equations_are_read_when_a_parameter_uses_a_definition():
    model = ff.Model(
        states={"S": 1, "I": 0},
        infected=["I"],
        parameters={"k": 0.1, "b": "2*d"},
        definitions={"d": "k + 0.2"},
        equations={"S": "-b*S*I", "I": "b*S*I - k*I"},
    )
    assert ff.r0(model) == pytest.approx(6)
