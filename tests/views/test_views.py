"""Figures, LaTeX, notebook displays and the report."""

import re
from html.parser import HTMLParser
from pathlib import Path

import pytest
from helpers import DATA, may_warn, ring
from matplotlib.mathtext import MathTextParser

import fracframe as ff
from fracframe.analysis.overview import Overview
from fracframe.analysis.subject import Subject
from fracframe.formulas.printing import as_text
from fracframe.running.spec import RunSpec
from fracframe.views.analysis_text import describe
from fracframe.views.diagram import flow_diagram

HOSTILE = r'<script>alert("x")</script> $\bad{ 100% & \input{x}'


def hostile_model():
    notes = dict.fromkeys(("description", "unit", "source"), HOSTILE)
    return ff.get_model("sir").replace(
        **dict.fromkeys(("name", "description", "source", "time_unit"), HOSTILE),
        states={"S": {"value": 990, **notes}},
        parameters={"beta": {"value": 0.3, **notes}},
        populations={"people": None, HOSTILE: ["S", "I", "R"]},
    )


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("src", "href"))]

    def handle_data(self, data):
        self.text += data


def test_the_default_figure_has_a_panel_a_state_and_a_line_an_order():
    runs = [ff.run("seir", "caputo", order=order) for order in (1, 0.9, 0.8)]
    figure = ff.plot(runs, "")
    assert [len(axes.lines) for axes in figure.axes] == [3] * 4
    assert all(axes.get_ylabel() for axes in figure.axes)
    assert "days" in figure.axes[-1].get_xlabel()
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert [label.split()[-1] for label in labels] == ["1", "0.9", "0.8"]
    assert figure.axes[2].lines[1].get_ydata().max() == pytest.approx(
        runs[1].peak("I")[1], rel=1e-3
    )


@pytest.mark.parametrize(
    ("name", "mark"), [("a.png", b"PNG"), ("a.pdf", b"%PDF"), ("a.SVG", b"<svg")]
)
def test_figure_formats_and_text_that_stays_text(name, mark):
    ff.plot({HOSTILE: ff.run(hostile_model())}, name, states="S", title=HOSTILE, log=True)
    content = Path(name).read_bytes()
    assert mark in content[:500]
    assert b"<script>" not in re.sub(rb"<!--.*?-->", b"", content)


def test_a_large_model_asks_which_states_to_draw():
    solution = ff.run(ring(20))
    with pytest.warns(ff.FracframeWarning, match="states"):
        assert len(solution.plot("").axes) == 36
    assert len(solution.plot("", states=["I0 + I1"]).axes) == 1


@may_warn
@pytest.mark.parametrize("model", ["malaria-covid", "malaria-cholera-as-published"])
def test_the_report_is_whole_and_needs_no_network(model):
    ff.report(model, "a.html")
    html = Path("a.html").read_text("utf-8")
    page = Page(html)
    assert page.text.index("Peak") < page.text.index("Equations")
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert not re.search(r"@import|url\((?!#)", html)
    assert {"math", "table", "svg", "details"} <= set(page.tags)
    sound = model == "malaria-covid"
    for text in ("2.32455", "disease-free", "assumed") if sound else ("unbalanced", "no R0"):
        assert text in page.text


def test_a_report_gives_the_reason_for_what_cannot_be_analysed():
    ff.report(DATA / "format-1/model.toml", "a.html")
    assert "depend on time" in Path("a.html").read_text("utf-8")


def test_text_stays_text_in_pages():
    model = hostile_model()
    ff.report(model, "a.html", order=[1, 0.9, 0.9], t_end=5)
    for html in (
        Path("a.html").read_text("utf-8"),
        model._repr_html_(),
        ff.run(model)._repr_html_(),
    ):
        page = Page(html)
        assert "script" not in page.tags
        assert HOSTILE in page.text


def test_text_stays_text_in_latex():
    text = ff.latex(hostile_model())
    assert r"100\% \&" in text
    assert r"\input" not in text
    assert text.count("{") == text.count("}") + text.count(r"\{") - text.count(r"\}")


@pytest.mark.parametrize("name", ["sir", "malaria-covid"])
def test_latex_equations_can_be_typeset(name):
    rows = ff.latex(name).partition(r"\end{align*}")[0].partition("\n")[2].split(r"\\")
    assert len(rows) > len(ff.get_model(name).states)
    for row in rows:
        assert MathTextParser("path").parse(f"${row.replace('&', '').strip()}$").width


def test_a_named_rate_is_drawn_per_member_of_its_source():
    model = ff.get_model("sir").replace(definitions={"r": "gamma*I"}, flows={"I -> R": "r"})
    rates = [as_text(arrow.rate) for arrow in flow_diagram(Subject(model)).arrows]
    assert rates == ["beta*I/N", "gamma"]


def test_the_answers_leave_a_critical_order_above_1_to_the_details():
    text = describe(Overview("seir", RunSpec.of("caputo", order=0.9, t_end=1)))
    title, answers, details = text.split("\n\n", 2)
    assert title == "seir under caputo, order 0.9"
    assert "changes" not in answers
    assert "stable; that changes at order 1.0" in details


def test_the_reading_of_equations_says_that_it_shows_one_group_of_several():
    model = ff.Model(groups={"age": 3}, states={"y[age]": 1}, equations={"y[age]": "-y[age]"})
    assert "and 2 between the same classes in other groups" in str(ff.check(model))
