"""ff.check: the errata that it must find, and the false alarms that it must not raise."""

import numpy as np
import pytest
from literature import MODELS

import fracframe as ff

SOUND = [name for name in ff.list_models() if not name.endswith("as-published")]


def sir(s="mu*N - beta*S*I/N - mu*S", i="beta*S*I/N - (gamma + mu)*I", r="gamma*I - mu*R", **more):
    return ff.Model(
        states={"S": 990, "I": 10, "R": 0},
        parameters={"beta": 0.3, "gamma": 0.1, "mu": 0.01, **more},
        definitions={"N": "S + I + R"},
        equations={"S": s, "I": i, "R": r},
        infected=["I"],
    )


def as_equations(name):
    """The model as a paper prints it, with no flows and no populations."""
    data = ff.get_model(name).to_dict()
    equations = dict.fromkeys(data["states"], "0")
    for label, rate in data.pop("flows").items():
        for state, sign in zip(map(str.strip, label.split("->")), "-+", strict=True):
            for part in rate if isinstance(rate, list) else [rate]:
                if state:
                    equations[state] += f" {sign} ({part})"
    return ff.Model(**data | {"equations": equations, "populations": None})


@pytest.mark.parametrize("name", SOUND)
def test_balanced_models_raise_no_alarm_and_agree_as_equations(name):
    pasted = as_equations(name)
    assert ff.check(name) == ff.check(pasted) == []
    changes = {"r": 0} if "cholera" in name else {}
    assert ff.r0(pasted, changes) == pytest.approx(ff.r0(name, changes), rel=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        sir(),
        sir(s="b*N - beta*S*I/N - mu*S", b=0.02),
        sir(s="b*(S + I + R) - S*(beta*I/N + mu)", b=0.02),
        sir(s="b*N*(1 - N/K) - beta*S*I/N - mu*S", b=0.02, K=2000),
        sir(s="(1 - p)*L - beta*S*I/N - mu*S", r="p*L + gamma*I - mu*R", p=0.3, L=10),
        sir(i="beta*S*I/N - (gamma + mu + d)*I", d=0.05),
        sir(i="p*beta*S*I/N - (gamma + mu)*I", r="(1 - p)*I*S*beta/N + gamma*I - mu*R", p=0.3),
        sir(s="mu*N - beta*cos(t)^2*S*I/N - mu*S", i="beta*cos(t)^2*S*I/N - (gamma + mu)*I"),
    ],
)
def test_births_deaths_and_split_flows_are_no_mistakes(model):
    assert ff.check(model) == []


@pytest.mark.parametrize(
    ("model", "code", "named"),
    [
        (sir(i="beta*S*I - (gamma + mu)*I"), "unbalanced", "beta*S*I"),
        (sir(i="0.9*beta*S*I/N - (gamma + mu)*I"), "unbalanced", "beta*S*I/N"),
        (sir(r="2*gamma*I - mu*R"), "unbalanced", "gamma*I"),
        (sir(r="gamma*S - mu*R"), "unbalanced", "gamma*S"),
        (sir(r="gamma*I - mu*S"), "negative", "mu*S"),
        (sir(s="mu*N - beta*S*I/N - mu*S - v", v=50), "negative", "S can go negative"),
        (sir(s="mu*N - beta*S*I/N - mu*S + w*R", w=0.005), "unbalanced", "w*R"),
        (sir(s="mu*N - beta*S*I/N - mu*S + w*R", w=0.01), "unbalanced", "w*R"),
        (sir(s="10 - mu*S + w*R", i="-(gamma + mu)*I", w=0.01), "unbalanced", "w*R"),
        (sir(i="beta*S*I/N - (d + mu)*I", d=0.2), "unbalanced", "R gains gamma*I"),
        (sir(i="beta*S*I/N + (gamma + mu)*I"), "unbalanced", "gamma*I"),
        (sir(r="gamma*R - mu*R"), "unbalanced", "gamma*R"),
        (sir(idle=1), "unused", "idle"),
    ],
)
def test_mistakes_are_found_and_named(model, code, named):
    assert any(found.code == code and named in found.message for found in ff.check(model))


@pytest.mark.parametrize(
    ("name", "errata"),
    [
        ("malaria-covid-waning-as-published", ["lc*I_c", "delta*lc*I_m", "beta_v"]),
        ("malaria-cholera-as-published", ["lc*I_m", "beta_c*q", "gamma_mc*I_c"]),
    ],
)
def test_the_published_errata(name, errata):
    text = repr(ff.check(name))
    assert [erratum for erratum in errata if erratum not in text] == []


def test_shedding_into_water_is_no_mistake():
    water = {"states": {"W": 0}, "parameters": {"xi": 0.2}, "equations": {"W": "xi*(I - W)"}}
    assert ff.check(sir().replace(**water)) == []


@pytest.mark.parametrize(
    "model",
    [
        sir(i="I*(beta*S - (gamma + mu)*N)/N"),
        sir(i="I*(beta*S - gamma*S - gamma*I - gamma*R - mu*(S + I + R))/(S + I + R)"),
        sir(s="(mu*N*N - beta*S*I - mu*S*N)/N"),
        sir(i="2*beta*S*I/N - beta*S*I/N - (gamma + mu)*I"),
        sir(
            s="mu*N - b*S*I/N + (b - beta)*S*I/N - mu*S",
            i="b*S*I/N - b*S*I/N + beta*S*I/N - (gamma + mu)*I",
            b=0.5,
        ),
    ],
)
def test_spelling_changes_neither_the_findings_nor_r0(model):
    assert ff.check(model) == []
    assert ff.r0(model) == pytest.approx(0.3 / 0.11, rel=1e-10)


def test_a_host_that_does_not_lose_those_whom_a_vector_infects():
    model = ff.Model(
        states={"S": 99, "I": 1, "U": 99, "V": 1},
        equations={"S": "1 - S/50", "I": "S*V/90 - I", "U": "9 - U*I/80 - U", "V": "U*I/80 - V"},
        infected=["I", "V"],
    )
    (finding,) = ff.check(model)
    assert "I gains S*V/90, which no state loses" in finding.message


def test_invariant_bounds():
    bounds = ff.check("malaria-covid").bounds
    assert [bound.formula for bound in bounds.values()] == ["Lambda_h/mu", "Lambda_v/eta"]
    assert [bound.value for bound in bounds.values()] == pytest.approx([10000, 10000])
    assert ff.check("sir").bounds["people"].value == 1000
    (growing,) = ff.check(sir(s="b*N - beta*S*I/N - mu*S", b=0.02)).bounds.values()
    assert growing.value is None


@pytest.mark.parametrize(
    ("model", "named"),
    [
        (sir(r="gamma*I + mu*R"), "R grows by itself at mu*R"),
        (sir(r="gamma*I + w*R - mu*R", w=0.002), "R grows by itself at w*R"),
        (sir(s="mu*N - beta*S*I/N + mu*S"), "S grows by itself at mu*S"),
        (sir(s="10 + (beta*I/N + mu)*S"), "I gains beta*S*I/N"),
        (sir(i="beta*S*I/N - (gamma + mu - d)*I", d=0.02), "I grows by itself at d*I"),
        (sir(i="beta*S*I/N - (2*gamma + mu)*I"), "2*gamma"),
        (sir(r="gamma - mu*R"), "R gains gamma"),
    ],
)
def test_sign_slips_and_growth(model, named):
    assert any(named in finding.message for finding in ff.check(model))


@pytest.mark.parametrize(
    ("name", "state", "right", "wrong"),
    [
        ("media", "S", "L - ", "L + "),
        ("Poisson contacts", "S", "L - ", "L + "),
        ("virus that enters cells", "v", "- u*v", "+ u*v"),
    ],
)
def test_flipped_signs_in_published_models(name, state, right, wrong):
    model = MODELS[name].model("equations")
    slipped = model.to_dict()["equations"][state].replace(right, wrong)
    assert "unbalanced" in [one.code for one in ff.check(model.replace(equations={state: slipped}))]


def test_crowding_is_a_death_of_every_living_class():
    crowded = sir(
        s="20 - beta*S*I/N - (mu + c*N)*S",
        i="beta*S*I/N - (gamma + d + mu + c*N)*I",
        r="gamma*I - (mu + c*N)*R",
        c=1e-5,
        d=0.05,
    ).replace(states={"B": 0}, definitions={"N": "S + I + R + B"}, equations={"B": "d*I - B/10"})
    found = ff.check(crowded)
    assert found == []
    assert found.flows["I ->"] == "(mu + c*N)*I"


def test_the_reading_shows_a_forgotten_gain():
    found = ff.check(sir(r="-mu*R"))
    assert found.flows == {
        "-> S": "mu*N",
        "S -> I": "beta*S*I/N",
        "S ->": "mu*S",
        "I ->": "(gamma + mu)*I",
        "R ->": "mu*R",
    }
    assert all(word in repr(found) for word in ("births", "flows", "deaths", "(gamma + mu)*I"))


@pytest.mark.parametrize("name", MODELS)
def test_the_reading_amounts_to_the_equations(name):
    model = MODELS[name].model("equations")
    read = model.replace(equations=None, flows=ff.check(model).flows)
    y = np.linspace(1, 2, len(model.states)) * max(model.states.values())
    np.testing.assert_allclose(read.rhs(0, y), model.rhs(0, y), rtol=1e-9)


def test_rates_that_are_never_a_number_get_no_answers():
    model = ff.get_model("sir").replace(parameters={"beta": -1}, flows={"S -> I": "beta^0.9*S*I/N"})
    assert [finding.code for finding in ff.check(model)] == ["undefined"]
    for analysis in (ff.r0, ff.equilibria, ff.lyapunov):
        with pytest.raises(ff.InputError, match="of S, I is NaN"):
            analysis(model)
