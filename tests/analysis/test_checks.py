"""ff.check: the errata that it must find, and the false alarms that it must not raise."""

import pytest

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
