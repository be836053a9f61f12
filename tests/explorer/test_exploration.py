"""What each of the explorer's controls does."""

import base64
import os
from dataclasses import dataclass, field
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from exploring import HOSTILE, SIRS, answers, opened, said, work
from helpers import DECAY, may_warn, mittag

import fracframe as ff
from fracframe.explorer.chart import Chart
from fracframe.explorer.parts import parts_of

AGES = ff.Model(
    groups={"age": ["young", "old"]},
    states={"S[age]": [600, 400], "I[age]": [1, 0]},
    parameters={"C[age, age]": [[0.4, 0.1], [0.2, 0.3]], "gamma": 0.1},
    flows={
        "S[age] -> I[age]": "S[age]*sum(C[age, j]*I[j] for j in age)/1000",
        "I[age] ->": "gamma*I[age]",
    },
    infected=["I"],
    t_end=50,
)


@pytest.fixture
def sirs():
    Path("m.toml").write_text(SIRS)
    return opened("m.toml")


def sliders(exploration):
    """The names of the page's sliders, and all the tags on it."""
    tags, names, parser = set(), [], HTMLParser()

    def note(tag, attributes):
        tags.add(tag)
        names.extend([dict(attributes)["name"]] if ("type", "range") in attributes else [])

    parser.handle_starttag = note
    parser.feed("".join(parts_of(exploration).html.values()))
    return names, tags


def test_the_curve_follows_the_order_a_parameter_and_an_initial_value():
    page = work(opened(DECAY), "order:=0.6", "parameters:rate=-1/2", "initial:y=3", "end=2")
    assert page.run.solution(2.0)[0] == pytest.approx(3 * mittag(-0.5 * 2**0.6, 0.6), rel=1e-5)
    assert answers(page)["peak"] == "3"
    assert not said(page)


def test_r0_and_the_verdicts_follow_and_so_does_a_derived_parameter(sirs):
    assert list(answers(sirs).values())[1:] == ["5", "unstable", "stable"]
    assert sirs.answers.known.rests[1].y[0] == pytest.approx(1000 / 5)
    work(sirs, "parameters:days=1")
    assert list(answers(sirs).values())[1:] == ["0.5", "stable", "none"]
    assert parts_of(sirs).values["parameters:gamma"] == ("1", False)
    assert answers(work(sirs, "parameters:gamma=0.25"))["r0"] == "2"
    assert answers(work(sirs, "reset"))["r0"] == "5"


def test_a_known_equilibrium_is_followed_and_a_late_answer_is_not_shown(sirs, monkeypatch):
    monkeypatch.setattr("fracframe.explorer.answers._PROMPT", np.inf)
    answers(sirs)
    late = work(sirs, "parameters:beta=0.4").answers.job()
    work(sirs, "parameters:beta=0.25").learn(late)
    known = sirs.answers.known
    assert (known.r0, known.rests[1].y[0]) == pytest.approx((2.5, 400))
    assert not known.searched


def test_moving_a_slider_replaces_no_control(sirs):
    before = parts_of(sirs).html
    after = parts_of(work(sirs, "order:=0.5", "parameters:days=3", "initial:I=50", "end=9")).html
    assert {name for name in before if before[name] != after[name]} <= {"peak", "analysis"}


@pytest.mark.parametrize(
    ("change", "words", "drawn"),
    [
        ("parameters:beta=0,3", "decimal point", True),
        ("parameters:beta=nan", "finite", True),
        ("parameters:beta=__import__('os')", "must be a number", True),
        ("formula=I + J", "'J'", True),
        ("operator=nothing", "Unknown operator", True),
        ("order:=2.5", "above 0", False),
        ("parameters:days=0", "finite", False),
        ("end=-1", "must end after", False),
    ],
)
def test_a_bad_value_has_its_message_and_the_page_lives_on(sirs, change, words, drawn):
    assert words in said(work(sirs, change))
    assert (sirs.run is not None) == drawn
    assert parts_of(sirs).html["messages"].count('class="error"') == 1
    work(sirs, "order:=", "reset", "end=")
    assert (answers(sirs)["r0"], said(sirs)) == ("5", "")


def test_a_solution_that_ends_is_drawn_as_far_as_it_goes():
    page = opened(DECAY.replace(equations={"y": "y^2"}), "classical")
    assert "error: The solution ends at t = 1" in said(page)
    assert page.run.solution(0.9)[0] == pytest.approx(10, rel=1e-4)
    assert "so far, at t = 1" in parts_of(page).html["peak"]


def test_rates_that_are_no_numbers_get_no_answers():
    page = opened(ff.get_model("sir").replace(flows={"S -> I": "sqrt(beta)*S*I/N"}))
    assert "NaN" in said(work(page, "parameters:beta=-1"))
    assert set(answers(page).values()) == {"\u2013"}


def test_the_phase_plane_has_a_path_that_is_over_in_a_moment():
    page = work(opened("sir", "classical", t_end=1e6), "view=phase")
    (chart := Chart()).show(page)
    infectious = chart.root.children[0].renderers[0].data_source.data["1"]
    assert infectious.max() == pytest.approx(page.run.solution.peak("I")[1], rel=1e-3)


def test_a_warning_comes_and_goes(sirs):
    assert "warning: With a continuous start" not in said(work(sirs, "operator=caputo-fabrizio"))
    assert "runs backwards" in said(work(sirs, "parameters:beta=5", "order:=0.5"))
    assert not said(work(sirs, "order:=1"))


def test_no_verdict_is_given_where_the_test_does_not_decide(sirs):
    assert list(answers(work(sirs, "parameters:beta=0.1")).values())[1:3] == ["1", "no verdict"]


def test_every_operator_can_be_chosen_and_runs_at_once(sirs):
    for name in ff.list_operators():
        assert "error" not in said(work(sirs, f"operator={name}")), name
        assert sirs.run.solution.settings["operator"] == name
        assert list(answers(sirs).values())[1:] == ["5", "unstable", "stable"], name


def test_a_plugins_options_become_controls():
    @ff.register
    @dataclass(frozen=True)
    class Mean(ff.Operator):
        name = "mean"
        orders: tuple[float, ...] = field(metadata={"example": [0.2, 0.6]})
        shape: str = field(default="a", metadata={"choices": ("a", "b")})

        def form(self):
            return ff.VolterraForm(ff.PowerKernel(float(np.mean(self.orders))))

    page = work(opened(DECAY), "operator=mean", "option:orders/1=0.8", "option:shape=b")
    assert sliders(page)[0][:3] == ["option:orders/0", "option:orders/1", "end"]
    assert page.run.solution(1.0)[0] == pytest.approx(mittag(-1, 0.5), rel=1e-5)
    assert parts_of(page).values["option:orders"] == ("[0.2, 0.8]", True)
    assert work(page, "option:orders=1, 1, 1").run.solution(1.0)[0] == pytest.approx(np.exp(-1))


def test_the_models_order_has_no_slider_of_its_own():
    tied = DECAY.replace(order="q", parameters={"q": 0.7}, equations={"y": "-2^q*y"})
    page = opened(tied)
    assert sliders(page)[0] == ["order:q", "end", "parameters:rate", "initial:y"]
    for change, q in [("log=", 0.7), ("order:q=0.5", 0.5), ("operator=classical", 1)]:
        assert work(page, change).run.solution(1.0)[0] == pytest.approx(
            mittag(-(2**q), q), rel=1e-5
        )
    assert "order:q" not in sliders(page)[0]


def test_a_lag_can_be_dragged():
    model = DECAY.replace(parameters={"tau": 1}, equations={"y": "rate*y(t - tau)"})
    page = work(opened(model, order=0.5), "parameters:tau=4")
    assert page.run.solution(4.0)[0] == pytest.approx(1 - 4 / np.sqrt(np.pi), rel=1e-5)


def test_noise_holds_still_while_other_things_move():
    page = work(opened(DECAY.replace(noise={"y": "0.3*y"})), "noise=on")
    first = page.run.solution["y"]
    assert (np.diff(first) > 0).any()
    assert work(page, "initial:y=2").run.solution["y"] == pytest.approx(2 * first)
    assert "error" in said(work(page, "order:=0.4"))


def test_a_family_has_one_slider_for_all_its_groups_some_or_one():
    def r0(matrix):
        return pytest.approx(max(np.linalg.eigvals(np.array([[6], [4]]) * matrix)), rel=2e-3)

    page = opened(AGES)
    assert sliders(page)[0][2:4] == ["parameters:C[age, age]", "parameters:gamma"]
    assert float(answers(work(page, "parameters:C[age, age]=2"))["r0"]) == r0(
        [[0.8, 0.2], [0.4, 0.6]]
    )
    assert "parameters:C[old, age]" in sliders(work(page, "pick:C:0=old"))[0]
    work(page, "parameters:C[old, age]=0.5", "pick:C:1=young")
    assert parts_of(page).values["parameters:C[old, young]"] == ("0.2", False)
    assert "Also changed: C[age, age] × 2; C[old, age] × 0.5" in parts_of(page).html["parameters"]
    work(page, "parameters:C[old, young]=1")
    assert float(answers(page)["r0"]) == r0([[0.8, 0.2], [1, 0.3]])


def test_pins_are_labelled_by_what_differs(sirs):
    work(sirs, "pin", "parameters:beta=0.3", "pin", "order:=0.7")
    assert list(sirs.drawn()) == [
        f"order = {q}, beta = {b}" for q, b in [(0.7, 0.3), (0.9, 0.5), (0.9, 0.3)]
    ]
    assert list(work(sirs, "unpin=0").drawn()) == ["order = 0.7", "order = 0.9"]


def test_a_saved_file_is_read_again_and_a_broken_one_is_survived(sirs):
    def save(text):
        stamp = os.stat("m.toml").st_mtime_ns
        Path("m.toml").write_text(text)
        os.utime("m.toml", ns=(stamp + 10**9,) * 2)
        return sirs.reload()

    work(sirs, "parameters:beta=0.2", "parameters:days=20", "formula=w*R", "view=panels", "pin")
    assert not sirs.reload()
    assert save(SIRS.replace("beta = 0.5", "beta = 0.4"))
    assert answers(sirs)["r0"] == "8"  # the file's beta, and the slider's days
    assert save(SIRS.replace("gamma*I", "gama*I"))
    assert "m.toml, line 16" in said(sirs)
    assert answers(sirs)["r0"] == "8"
    assert save(SIRS.replace("R", "Z").replace("days", "d"))
    assert (answers(sirs)["r0"], said(sirs), sirs.view.series) == ("5", "", ["S", "I", "Z"])
    assert len(sirs.drawn()) == 1  # the pin has no Z
    assert len(work(sirs, "show:Z=").drawn()) == 2


def upload(page, name, content):
    page.change([(f"upload:{name}", base64.b64encode(content).decode())])
    return page


def test_a_data_file_is_read_as_people_save_it(sirs):
    text = "Bericht\r\nDatum;Ort;Fälle;r\r\n13.03.2020;A;1,5;0\r\n15.03.2020;A;4;2\r\n"
    upload(sirs, "a.csv", (text + text.partition("r\r\n")[2].replace("A", "B")).encode("utf-16"))
    assert "a.csv" in said(sirs)
    work(sirs, 'reading=where = {Ort = "B"}', "column:Fälle=I")
    points = {name: (*one.t, *one.values) for name, one in sirs.points().items()}
    assert (points, said(sirs)) == ({"R": (0, 2, 0, 2), "I": (0, 2, 1.5, 4)}, "")
    assert "error: ../b.gz: this file is compressed" in said(upload(sirs, "../b.gz", b"\x1f\x8b"))
    assert not said(work(sirs, "drop-data"))


def test_text_stays_text():
    notes = {"value": 1, "description": HOSTILE, "unit": HOSTILE}
    model = DECAY.replace(name=HOSTILE, description=HOSTILE, time_unit=HOSTILE, states={"y": notes})
    page = upload(opened(model), HOSTILE, b"t,<img src=x>\n0,1\n1,2\n")
    work(page, "pin", "operator=psi-caputo", f"option:psi={HOSTILE}")
    assert "img" not in sliders(page)[1]
    assert "&lt;img" in parts_of(page).html["data"]


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"order": 3}, "order of caputo"),
        ({"beta": 1}, "Use parameters="),
        ({"parameters": {"bta": 1}}, "Did you mean 'beta'"),
        ({"stop": len}, "text and lists"),
        ({"data": "none.csv"}, "Cannot read none.csv"),
        ({"port": 70000}, "at most 65535"),
    ],
)
def test_bad_arguments_are_refused_before_there_is_a_page(keywords, words):
    with pytest.raises(ff.InputError, match=words):
        ff.explore("sir", browser=False, **keywords)


@may_warn
@pytest.mark.parametrize("operator", ["multi-term", "distributed-order", "piecewise"])
def test_a_bare_order_starts_an_operator_as_it_does_a_run(operator):
    solution = opened(DECAY, operator, order=0.7).run.solution
    np.testing.assert_array_equal(solution.y, ff.run(DECAY, operator, order=0.7).y)
