"""Equations as papers and MATLAB print them."""

import math
from pathlib import Path

import pytest
from scipy.special import digamma

import fracframe as ff

PARAMETERS = {"beta": 0.3, "gamma": 0.1, "alpha": 0.9, "β′": 0.7, "β̃": 0.2}


def model_with(formula, key="I"):
    return ff.Model(states={"S": 3, "I": 2}, parameters=PARAMETERS, equations={key: formula})


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("beta*S(t)*I (t)", 1.8),
        ("beta.*S.^2./I + 2.*I", 5.35),
        ("β′*I + beta’ + beta'", 2.8),
        ("β̃*I", 0.4),
        ("βᵅ", 0.3**0.9),
        ("heaviside(t - 3) + 2*heaviside(t - 1) + 4*Heaviside(I)", 5),
        ("Gamma(alpha + 1) + Γ(S) + Gamma(0.5)", math.gamma(1.9) + 2 + math.sqrt(math.pi)),
    ],
)
def test_what_a_formula_comes_to(formula, value):
    assert model_with(formula).rhs(1, [3, 2])[1] == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize("x", [-2.3, 0.1, 0.5, 7])
def test_the_slope_of_the_gamma_function(x):
    model = ff.Model(states={"y": 1}, equations={"y": "gamma(y)"})
    assert model.jacobian(0, [x]).item() == pytest.approx(math.gamma(x) * digamma(x), rel=1e-12)


@pytest.mark.parametrize(
    ("key", "order"),
    [
        *((key, None) for key in ("dI/dt", "d I(t) / dt", "d/dt I", "I'", "I′(t)", "D^q I")),
        *((key, "alpha") for key in ("D^alpha I", "D_t^{α} I(t)", "Dᵅ I", "d^α I/dt^α")),
        *((key, "alpha") for key in ("Dₜᵅ I", "D^{α}_{t} I")),
    ],
)
def test_the_keys_of_equations(key, order):
    wanted = model_with("-I").replace(order=order).to_dict()
    assert model_with("-I", key).to_dict() == wanted
    assert model_with("I").replace(equations={key: "-I"}).to_dict()["equations"] == {"I": "-I"}
    head = "[states]\nS = 3\nI = 2\n[parameters]\nalpha = 0.9\nβ′ = 1\n[equations]\n"
    Path("m.toml").write_text(f'{head}{key} = "-β′*I"', "utf-8")
    assert ff.get_model("m.toml").rhs(0, [3, 2]).tolist() == [0, -2]
    Path("m.toml").write_text(f'{head}\n{key} = "-k*I"', "utf-8")
    with pytest.raises(ff.InputError, match="line 9"):
        ff.get_model("m.toml")


@pytest.mark.parametrize(
    ("formula", "key", "readings"),
    [
        ("gamma(1 - alpha)", "I", r"gamma\*\(1 - alpha\).*Gamma\(1 - alpha\)"),
        ("βSI", "I", r"β\*S\*I"),
        ("S(0)", "I", "initial value"),
        ("-I", "D^0.9 I", "belongs to the run"),
        *(
            ("-I", key, "names the operator")
            for key in ("ᶜD^α I", "{}^{ABC}_{0}D_t^α I", "₀ᶜDₜᵅ I")
        ),
    ],
)
def test_ambiguous_text_gets_its_readings(formula, key, readings):
    with pytest.raises(ff.InputError, match=readings):
        model_with(formula, key)
