"""The table of strategies, the printed conditions, and the command."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from control_problems import LINEAR, SIR, caputo_optimum
from helpers import may_warn
from scipy.integrate import simpson

import fracframe as ff
from fracframe.control.comparison import with_ratios
from fracframe.control.result import problem_of
from fracframe.formulas.nodes import total
from fracframe.views.control_maths import control_latex, derivation
from fracframe.views.control_text import control_section


def test_each_subset_is_solved_and_counted():
    table, best = ff.compare_controls(SIR, "caputo", order=0.8), caputo_optimum()
    assert list(table.index) == ["no control", "v", "d", "v + d"]
    assert table["dominated_by"].tolist() == ["", "", "v + d", ""]
    assert table.loc["v + d", "cost"] == pytest.approx(6115.7261)
    effort = simpson(best.solution["20000*v^2 + 300*d^2"], x=best.solution.t)
    assert table.loc["v + d", "effort"] == pytest.approx(effort, rel=1e-4)
    alone = ff.optimal_control(SIR, "caputo", order=0.8, controls=["d"])
    lost = [990 - run["S"][-1] for run in (alone.baseline, alone.solution)]
    assert table.loc[["no control", "d"], "infections"].tolist() == pytest.approx(lost, rel=1e-6)


@may_warn
def test_infections_accumulate_as_the_states_do_after_a_continuous_start():
    question = {"order": 0.8, "controls": ["d"], "rtol": 1e-5}
    table = ff.compare_controls(SIR, "caputo-fabrizio", **question)
    best = ff.optimal_control(SIR, "caputo-fabrizio", **question)
    assert table.loc["d", "infections"] == pytest.approx(990 - best.solution["S"][-1], rel=1e-5)


def test_a_strategy_may_be_unable_to_meet_a_constraint():
    table = ff.compare_controls(SIR, constraints="I <= 60", rtol=1e-2)
    assert table["feasible"].to_dict() == {
        "no control": False,
        "v + d": True,
        "v": False,
        "d": False,
    }
    assert table.loc["v + d", "icer"] == table.loc["v + d", "acer"]


def test_dominance_is_the_lower_hull():
    rows = {"no control": (0, 0), "a": (10, 50), "b": (20, 40), "c": (30, 100), "d": (40, 120)}
    frame = pd.DataFrame(rows | {"b + d": (40, 120)}, index=["averted", "effort"], dtype=float).T
    table = with_ratios(frame.assign(infections=100 - frame["averted"], feasible=True))
    assert table["dominated_by"].tolist() == ["", "b", "", "a mix of b and d", "", "d"]
    assert table["icer"].dropna().to_dict() == {"b": 2, "d": 4}
    assert table["acer"].tolist()[1:5] == pytest.approx([5, 2, 10 / 3, 3])


def test_a_few_infections_count_among_a_million_averted():
    left, effort = {"no control": 1e6, "a": 6, "a + b": 2}, {"no control": 0, "a": 40, "a + b": 52}
    table = with_ratios(pd.DataFrame({"infections": left, "effort": effort, "feasible": True}))
    assert not table["dominated"].any()
    assert table.loc["a + b", "icer"] == 3


def test_the_incidence_in_a_cost_is_no_effort_and_an_unused_control_adds_nothing():
    model = SIR.replace(definitions={"loss": "5*(1 - d)*S*I/1000 + 60*d^2 + 1e6*v"})
    question = {"cost": "exp(-t/100)*loss", "rtol": 1e-4}
    table = ff.compare_controls(model, **question)
    run = ff.optimal_control(model, controls=["d"], **question).solution
    effort = simpson(run["60*exp(-t/100)*d^2"], x=run.t)
    assert table.loc["d", "effort"] == pytest.approx(effort, rel=1e-3)
    assert table["dominated_by"].tolist() == ["", "no control", "", "d"]
    assert table.loc["v + d", "averted"] == table.loc["d", "averted"]


def test_a_kink_has_no_explicit_rule_and_a_goal_is_in_the_final_term():
    problem = {"cost": "u^2 + abs(u - 1)", "constraints": "final(x) <= 0.1"}
    text = control_latex(LINEAR.replace(control=problem))
    assert r"\min" not in text
    assert r"\Phi &= \mu_{1}\,x" in text


def test_the_printed_conditions_hold_along_the_optimum():
    model = SIR.replace(
        definitions={"N": "S + I + 0.5*R", "force": "0.5*(1 - d)*I/N"}, flows={"S -> I": "force*S"}
    )
    best = ff.optimal_control(model, "conformable", order=0.8)
    found, t = derivation(best), np.linspace(5, 55, 6)
    conditions, structure = found.conditions, problem_of(best).statement.bound.structure
    names = ["S", "I", "R", "v", "d", "p_S", "p_I", "p_R"]
    known = dict(zip(names, [*best.solution(t), *best.control(t), *best.adjoint(t)], strict=True))
    known["t"] = t
    known |= {name: structure.evaluate(node, known) for name, node in found.symbols}
    for name, short in conditions.shorthands.items():
        known[short] = structure.evaluate(total(*conditions.slopes[name]), known)
    slopes = (best.adjoint(t + 0.2) - best.adjoint(t - 0.2)) / 0.4
    for state, slope in zip("SIR", slopes, strict=True):
        assert structure.evaluate(total(*conditions.slopes[state]), known) == pytest.approx(
            -slope, abs=5e-3
        )
    for name, (low, high) in best.controls.items():
        formula = structure.evaluate(conditions.rules[name].quotient, known)
        assert formula.clip(low, high) == pytest.approx(known[name], abs=3e-3 * high)


def test_latex_and_the_page():
    text = control_latex(caputo_optimum())
    assert r"{}_{t}D_{T}^{q}\,p_{y} &= \frac{\partial H}{\partial y}" in text
    assert r"{v}^* &= \min\left(0.05, \max\left(0, " in text
    linear = SIR.replace(control={"cost": "I + 2000*v + d^4", "final_cost": "I^2"})
    text = control_latex(linear)
    assert all(part in text for part in ("singular", "the root", r"\partial I} &= 2\,I"))
    assert "<math" in control_section(linear)
    assert "&lt;b&gt;" in ff.optimal_control(LINEAR.replace(name="<b>"))._repr_html_()


def test_the_figure_across_orders():
    results = [caputo_optimum(), ff.optimal_control(SIR, "caputo", order=1, rtol=1e-3)]
    figure = ff.plot(results, states=["I"])
    v, _, infected = figure.axes
    assert [text.get_text() for text in figure.legends[0].texts][2] == "no control (faint)"
    assert v.lines[0].get_ydata()[0] == results[0].control(0)[0]
    peaks = [run.peak("I")[1] for one in results for run in (one.solution, one.baseline)]
    assert [line.get_ydata().max() for line in infected.lines] == pytest.approx(peaks, rel=1e-3)


def test_the_command(cli):
    SIR.save("m.toml")
    assert "6115.72" in cli("control m.toml --order 0.8 --csv u.csv --latex u.tex").out
    assert pd.read_csv("u.csv")["v"].max() == 0.05
    assert "Hamiltonian" in Path("u.tex").read_text()
    flags = "--control d=0:3/5 --cost 'I + 300*d^2' --rtol 1e-3"
    assert "ICER" in cli(f"control m.toml {flags} --compare --csv t.csv").out
    assert pd.read_csv("t.csv")["strategy"].tolist() == ["no control", "d"]
    mixed = cli("control m.toml --control v --control d=0:0.3 --rtol 1e-2").out
    assert all(bounds in mixed for bounds in ("0 to 0.05", "0 to 0.3"))
    assert "LOW:HIGH" in cli("control m.toml --control d=1", fails=True).err
