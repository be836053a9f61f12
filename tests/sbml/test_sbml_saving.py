"""Round trips through TOML and SBML, and what other tools make of the files."""

import random
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from sbml_files import close, from_text, libsbml, run

import fracframe as ff

T = np.linspace(0, 29.3, 9)
RICH = ff.Model(
    'A "rich" <model> & more',
    description="Two lines,\n  the second &lt; " + "long " * 30,
    t_end=30,
    infected=["I'"],
    order="α",
    noise={"S": "0.01*S"},
    states={"S": {"value": "N - 10", "description": "at risk"}, "I'": 10, "R": 0, "idle": 1},
    parameters={
        "α": 0.9,
        "β": {
            "times": [0, 5, 9],
            "values": [0.4, 0.1, 0.5],
            "interpolation": "linear",
            "unit": "1/day",
        },
        "beta": 1 / 3,
        "γ": {"value": "1/7", "source": "assumed"},
        "N": 1000,
        "day": 12,
    },
    definitions={"λ": "β^α*I'/N*Gamma(α + 0.5)*(1 + erf(t/9 - 1))"},
    flows={"S -> I'": "λ*S", "I' -> R": ["γ*I'", "1e-5*min(I', 20)"]},
    equations={"R": "-beta*R/50*Gamma(-1.5)"},
    transfers=[
        {"time": [0, "day"], "flow": "S -> R", "amount": "0.1*S"},
        {"time": 12, "flow": "R ->", "amount": "R/2"},
    ],
    control={"controls": {"beta": [0, 1]}, "cost": "I' + beta^2"},
    experiments=[{"name": "x", "operator": "caputo", "runs": [{"order": 1.0, "steps": 2}]}],
)
AGES = ff.Model(
    groups={"age": ["0-4", "adult", "75+"]},
    infected=["I"],
    order="q",
    noise={"I[age]": "0.01*I[age]"},
    states={"S[age]": "N[age] - 1", "I[age]": 1},
    parameters={
        "N[age]": [200, 600, 300],
        "C[age, age]": np.arange(1, 10).reshape(3, 3) / 7,
        "q": 0.8,
    },
    flows={
        "S[age] -> I[age]": "0.1*S[age]*sum(C[age, j]*I[j]/N[j] for j in age)",
        "I[age] ->": "0.1*I[age]*(1 + I/1000)",
    },
    transfers=[{"time": 10, "flow": "S[age] -> S[age + 1]", "amount": "S[age]/2"}],
)
DELAYED = ff.Model(
    states={"I": 1},
    parameters={"tau": 2},
    definitions={"load": "I^2*exp(-t)"},
    equations={"I": "0.1*load(t - tau) - 0.3*I(t - tau)"},
    history={"I": "1 + t/4"},
)
RESET = ff.Model(
    states={"I": 1, "R": 0},
    equations={"I": "0.2*I"},
    transfers=[{"when": "I > 5", "flow": "I -> R", "amount": "I/2"}],
)
SPECIAL = {"rich": RICH, "ages": AGES, "delayed": DELAYED, "reset": RESET}


def written(model):
    model.save("written.xml")
    return Path("written.xml").read_text("utf-8")


def without_annotation(text):
    return re.sub("<annotation>.*</annotation>", "", text)


def edited(model, change):
    """As another tool would, through libSBML."""
    document = libsbml.readSBMLFromString(written(model))
    change(document.getModel())
    return from_text(libsbml.writeSBMLToString(document))


def double_a_rate(model):
    law = model.getReaction(0).getKineticLaw()
    law.setMath(libsbml.parseL3Formula(f"2*({libsbml.formulaToL3String(law.getMath())})"))


@pytest.mark.parametrize("name", [*ff.list_models(), *SPECIAL])
def test_a_model_comes_back_equal(name):
    model = SPECIAL.get(name) or ff.get_model(name)
    model.save("model.toml")
    assert ff.get_model("model.toml") == model
    assert from_text(written(model)) == model


@pytest.mark.parametrize("name", ["seir", *SPECIAL])
def test_a_model_comes_back_equal_from_another_tool(name):
    model = SPECIAL.get(name) or ff.get_model(name)
    assert edited(model, lambda _: None) == model


@pytest.mark.parametrize("name", ["malaria-cholera", *SPECIAL])
def test_the_sbml_is_valid_and_says_it_all_by_itself(name):
    model = SPECIAL.get(name) or ff.get_model(name)
    document = libsbml.readSBMLFromString(text := written(model))
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_MODELING_PRACTICE, False)
    assert not document.checkConsistency(), document.getErrorLog().toString()
    close(run(from_text(without_annotation(text)), T[1:]).y, run(model, T[1:]).y, 1e-6)


@pytest.mark.parametrize("name", ["rich", "ages", "reset"])
def test_libroadrunner_gets_our_curve(name):
    pytest.importorskip("roadrunner")
    from stress.sbml_generated import simulated

    text = written(SPECIAL[name])
    found = simulated(text, re.findall('<species id="(.*?)"', text), T)
    close(found[:, 1:], run(SPECIAL[name], T).y[:, 1:], 1e-6)


def test_numbers_that_another_tool_changed_are_kept():
    def change(model):
        model.getParameter("C_adult_75").setValue(0.25)
        model.getSpecies("I_0_4").setInitialAmount(3)

    assert edited(AGES, change) == AGES.replace(
        parameters={"C[adult, 75+]": 0.25}, states={"I[0-4]": 3}
    )


def test_an_edited_formula_overrides_the_annotation():
    model = edited(RICH, double_a_rate)
    wanted = RICH.replace(flows={"S -> I'": "2*λ*S"})
    close(run(model, T[1:], "caputo").y, run(wanted, T[1:], "caputo").y, 1e-6)
    found, original = model.to_dict(), RICH.to_dict()
    for key in ("name", "t_end", "infected", "order", "noise", "control", "experiments"):
        assert found[key] == original[key]
    assert found["parameters"]["β"] == original["parameters"]["β"]
    assert found["parameters"]["γ"]["source"] == "assumed"


def test_edited_groups_are_written_out():
    with pytest.warns(ff.FracframeWarning, match="such as S_old"):
        model = edited(AGES, double_a_rate)
    assert model.infected == ("I_0_4", "I_adult", "I_75")
    assert model.parameters["q"] == 0.8
    assert len(model.to_dict()["noise"]) == 3


def test_an_annotation_that_no_longer_fits_is_refused():
    def let_the_order_vary(model):
        rule = model.createRateRule()
        rule.setVariable("alpha")
        rule.setMath(libsbml.parseL3Formula("0"))

    with pytest.raises(ff.InputError, match=r"no longer fits.*order"):
        edited(RICH, let_the_order_vary)


def test_no_file_is_written_that_could_not_be_read(monkeypatch):
    monkeypatch.setattr("fracframe.modeling.sbml_format.MAX_ELEMENTS", 100)
    with pytest.raises(ff.InputError, match="could not be read again"):
        written(RICH)
    assert not list(Path().iterdir())


def test_what_sbml_cannot_say_is_refused():
    with pytest.raises(ff.InputError, match="no function mittag_leffler"):
        written(RESET.replace(equations={"R": "mittag_leffler(0.5, -t)"}))
    with pytest.raises(ff.InputError, match=r"End the name in \.toml"):
        RESET.save("model.csv")
    assert not list(Path().iterdir())


@pytest.mark.parametrize("seed", range(8))
def test_any_text_and_number_comes_back(seed):
    rng = random.Random(seed)
    text = "".join(rng.choices([*"ab   \\\"'\n\r\t\x00\x7f=/#[]<&β“−\u2028", '"""'], k=20 * seed))
    entry = {"value": rng.gauss() * 10 ** rng.uniform(-300, 300), "description": text}
    model = RESET.replace(name=text, description=text * 3, parameters={"k": entry})
    model.save("any.toml")
    assert ff.get_model("any.toml") == model
    assert edited(model, lambda _: None) == model


def test_the_toml_is_as_a_person_would_type_it(cli):
    AGES.save("ages.xml")
    assert cli("convert ages.xml ages.toml --t-end 50").out == "wrote ages.toml\n"
    text = Path("ages.toml").read_text()
    assert list(tomllib.loads(text))[-6:] == [
        "groups",
        "states",
        "parameters",
        "flows",
        "noise",
        "transfers",
    ]
    assert '"N[age]" = [200, 600, 300]\n"C[age, age]" = [\n    [0.14' in text
    assert "t_end = 50\n" in text
    assert "already an input" in cli("convert ages.toml ages.toml", fails=True).err
