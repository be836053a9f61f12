"""Each download repeats the view."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from exploring import HOSTILE, SIRS, opened, work
from helpers import DECAY, may_warn

import fracframe as ff
from fracframe.explorer.downloads import download
from fracframe.views import figures


@pytest.fixture
def page():
    Path("m.toml").write_text(SIRS)
    page = opened("m.toml", data=pd.DataFrame({"t": [0, 9], "cases": [10, 90]}))
    work(page, "pin", "operator=atangana-baleanu", "option:normalization=gamma", "end=30")
    return work(
        page, "parameters:days=7", "initial:I=1/3", "formula=-S + 1000", "show:R=", "log=on"
    )


def run_script(page):
    names = {}
    exec(download(page, "py").content.decode(), names)
    assert list(names["runs"]) == list(page.drawn())
    for made, run in zip(names["runs"].values(), page.drawn().values(), strict=True):
        np.testing.assert_array_equal(made.y, run.solution.y)
    return names["figure"]


@may_warn
def test_the_python_makes_the_very_figure_that_is_downloaded(page):
    (axes,) = run_script(page).axes
    assert (len(axes.lines), axes.get_yscale()) == (2 * 3 + 1, "log")
    assert download(page, "png") == ("sirs-explored.png", Path("sirs-explored.png").read_bytes())


@may_warn
def test_the_python_repeats_every_kind_of_view(page, monkeypatch):
    monkeypatch.setattr(figures, "rendered", lambda *_: b"")
    Path("m.toml").write_text(SIRS.replace("w*R", "2*w*R"))
    assert page.reload()  # so the pin is of a model that no file has
    assert len(run_script(work(page, "view=panels")).axes) == 3
    assert run_script(work(page, "view=phase", "axis:x=R")).axes[0].get_xlabel() == "$R$"
    model = DECAY.replace(
        name=HOSTILE, description=HOSTILE * 3, equations={"y": "y^2"}, noise={"y": "0.1"}
    )
    ended = work(opened(model), "pin", "noise=on", "end=0.2")
    assert ended.pins[0].failure
    run_script(ended)


def test_the_csv_has_each_run_and_keeps_text_from_being_a_formula(page):
    head, *rows = csv.reader(io.StringIO(download(page, "csv").content.decode("utf-8-sig")))
    assert head == ["run", "t", "S", "I", "R", "'-S + 1000"]
    for label, run in page.drawn().items():
        t, *y, formula = np.array([row[1:] for row in rows if row[0] == label], float).T
        np.testing.assert_array_equal(y, run.solution(t))
        np.testing.assert_array_equal(formula, 1000 - y[0])


@may_warn
def test_the_model_file_has_the_changed_values(page):
    name, content = download(page, "toml")
    Path(name).write_bytes(content)
    again = ff.run(name, "atangana-baleanu", order=0.9, normalization="gamma")
    np.testing.assert_array_equal(again.y, page.run.solution.y)
    saved = again.model.to_dict()
    assert saved["states"]["I"] == {"value": 1 / 3, "description": "infectious"}
    assert saved["parameters"]["gamma"] == "1/days"
