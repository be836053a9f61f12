"""The commands, as typed."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import python

import fracframe as ff


def test_the_main_job(cli):
    job = "run malaria-covid --operator atangana-baleanu --order 1,0.9 --set gamma_1=1 --set I_c=5"
    out = cli(f"{job} --csv a.csv --plot a.svg").out
    table = pd.read_csv("a.csv", dtype=str).astype(float)
    solution = ff.run(
        "malaria-covid",
        "atangana-baleanu",
        order=0.9,
        parameters={"gamma_1": 1},
        initial={"I_c": 5},
    )
    assert list(table) == ["order", "t", *solution.states]
    assert (table[table.order == 0.9].to_numpy()[:, 2:] == solution.y.T).all()
    assert solution.summary() in out
    assert Path("a.svg").read_text().count('<g id="axes_') == 13


def test_the_flags_of_run_reach_the_run(cli):
    out = cli(
        "run sir -o global --order 0.9 --option kernel=power --option time_scale=2 --method pece "
        "--step 0.5 --t-end 90 --t-eval 1,2 --set beta=1/3 --stop 'I > 99' --save a.npz"
    ).out
    saved = ff.load_solution("a.npz")
    given = {"kernel": "power", "time_scale": 2, "step": 0.5, "t_end": 90}
    assert {name: saved.settings[name] for name in given} == given
    assert saved["beta"] == pytest.approx(1 / 3)
    assert saved["I"][2] == pytest.approx(99)
    assert "I > 99" in out


def test_several_operators_and_orders_by_state(cli):
    cli("run sir --operator classical,caputo --order 0.8 --t-eval 5 --csv a.csv")
    assert list(pd.read_csv("a.csv").operator) == ["classical", "caputo"]
    assert "warning: Different orders" in cli("run sir --order S=1,I=0.9,R=0.9").err


def test_list_and_show(cli):
    assert {*ff.list_models(), *ff.list_operators(), *ff.list_methods()} < set(
        cli("list").out.split()
    )
    for name in (*ff.list_models(), *ff.list_operators(), *ff.list_methods()):
        assert name in cli(f"show {name}").out
    assert "assumed" in cli("show malaria-covid").out
    assert r"\beta" in cli("show sir --latex").out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run sri", "Did you mean 'sir'"),
        ("run sir --operator kaputo --order 0.9", "Did you mean 'caputo'"),
        ("run sir --set betta=1", "Did you mean 'beta'"),
        ("run sir --set beta", "NAME=VALUE"),
        ("run sir --set beta=nan", "NaN"),
        ("run sir --set beta=0,4", "decimals with a point"),
        ("run sir --order 0.9,3", "order"),
        ("run sir --order high", "must be a number"),
        ("run sir --order 0.9 --option order=0.8", "order"),
        ("run sir --method pece --step 1e-12", "memory"),
        ("run sir --csv nowhere/a.csv", "no folder"),
        ("run sir --csv a.csv --plot a.doc", ".png"),
        ("run sir --csv a.csv --plot a.png --states J", "'J'"),
        ("run sir --order 1,0.9 --save a.npz", "single run"),
        ("run covid-comorbidity -o caputo-fabrizio --order 0.45 --csv a.csv", "t = 3.4266"),
        ("show kaputo", "Did you mean 'caputo'"),
        ("list things", "models"),
        ("analyze sir --plot a.png", "--bifurcation"),
        ("reproduce sir", "describes no experiment"),
        ("sweep sir", "--vary"),
        ("sweep sir --vary beta=0:1", "number of values"),
        ("sweep sir --vary betta=1,2", "Did you mean 'beta'"),
        ("sweep sir --paths 5 --step 1", "no noise"),
        ("fit sir none.csv --observe a=I --free beta=0:1", "Cannot read"),
        ("new-plugin ../up", "cannot name a plugin"),
        ("new-plugin sir", "already exists"),
    ],
)
def test_bad_input_is_one_message_and_writes_nothing(cli, command, message):
    outcome = cli(command, fails=True)
    assert outcome.status == 1
    assert message in outcome.err.partition("error: ")[2]
    assert not list(Path().iterdir())


def test_a_failing_process_has_no_traceback():
    done = python("-m", "fracframe", "run", "sri", check=False)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)


def test_an_output_never_replaces_the_model(cli):
    Path("m.toml").write_text('t_end = 1\nstates = {y = 1}\nequations = {y = "-y"}')
    assert "already an input" in cli("run m.toml --csv m.toml", fails=True).err


def test_a_models_text_cannot_steer_the_terminal(cli):
    Path("m.toml").write_text(
        'description = "\\u001b[2J"\nstates = {y = 1}\nequations = {y = "-y"}'
    )
    assert "?[2J" in cli("show m.toml").out


@pytest.mark.parametrize("name", ff.list_models())
def test_analyze_gives_json_for_every_model(cli, name):
    found = json.loads(cli(f"analyze {name} --order 0.9 --json").out)
    assert bool(found["findings"]) == name.endswith("as-published")
    if "cholera" in name:
        assert found["r0"] is None
        assert "R0" in found["unavailable"]["r0"]
    else:
        assert found["r0"] == ff.r0(name)
        assert found["equilibria"][0]["stability"]["stable"] is False


def test_analyze_prints_it_all(cli):
    out = cli(
        "analyze covid-comorbidity --set beta=0.002 --bifurcation beta=0:0.005 --plot b.png"
    ).out
    for text in ("0.693", "7072.3", "backward", "Routh", "contraction", "Goh-Volterra"):
        assert text in out
    assert "proof" not in out


@pytest.mark.parametrize(
    ("model", "figures", "diverges"),
    [
        ("malaria-covid", 2, False),
        ("malaria-covid-waning", 1, False),
        ("covid-comorbidity", 3, True),
        ("coronavirus-reservoir", 2, True),
        ("malaria-cholera", 1, False),
    ],
)
def test_reproduce_each_paper(cli, request, model, figures, diverges):
    if model != "coronavirus-reservoir":  # one paper's are painted
        request.getfixturevalue("unpainted")
    out = cli(f"reproduce {model} --output figures --format svg").out
    assert len(list(Path("figures").glob("*.svg"))) == figures
    assert ("diverge" in out) == diverges
    assert "error" in out


def test_sweep_a_grid_and_a_table(cli):
    cli(
        "sweep sir --order 0.8:1:3 --vary beta=0.2,0.4 --summary 'peak(I)' --csv a.csv --plot a.png"
    )
    grid = pd.read_csv("a.csv").set_index(["order", "beta"])["peak(I)"]
    exact = ff.run("sir", "caputo", order=0.9, parameters={"beta": 0.4}).peak("I")[1]
    assert grid[0.9, 0.4] == pytest.approx(exact)
    Path("samples.csv").write_text("My samples\r\nOrder;BETA;\r\n0,9;0,4;\r\n1;0,2;\r\n", "utf-16")
    cli("sweep sir --table samples.csv --summary 'peak(I)' --csv b.csv")
    np.testing.assert_allclose(pd.read_csv("b.csv")["peak(I)"], [exact, grid[1, 0.2]])


def test_sweep_operators_paths_and_sensitivity(cli):
    assert "conformable" in cli("sweep sir -o classical,conformable --order 0.8 --plot a.png").out
    noisy = "sweep covid-comorbidity --order 0.9 --paths 5 --step 0.01 --t-end 5 --seed 4"
    assert cli(noisy + " --workers 1").out == cli(noisy + " --workers 2").out
    ranges = "sweep sir --vary beta=0.2:0.5 --vary gamma=0.05:0.1 --summary r0"
    assert "p_value" in cli(f"{ranges} --prcc 30").out
    assert "total_order" in cli(f"{ranges} --sobol 16 --plot s.png").out


def test_an_order_that_the_model_states_is_never_set_aside_in_silence(cli):
    ff.Model(
        order="q", states={"y": 1}, parameters={"q": 0.8}, equations={"y": "-2^q*y"}, t_end=1
    ).save("m.toml")
    assert "q = 0.8, add --operator caputo" in cli("run m.toml").err
    assert not cli("run m.toml -o classical").err + cli("run sir").err
    assert "under caputo, order 0.7" in cli("analyze m.toml --set q=0.7").out


def test_an_order_reaches_each_operator_that_can_take_it(cli):
    cli("run sir -o classical,caputo,multi-term --order 0.7 --t-eval 50 --csv a.csv")
    ordinary, caputo, one_term = pd.read_csv("a.csv")["I"]
    assert one_term == pytest.approx(caputo, rel=1e-5) != ordinary
