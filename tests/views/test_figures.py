"""Phase portraits, maps, surfaces, and the figures of models with groups."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import DECAY
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.contour import ContourSet

import fracframe as ff

SIRS = ff.get_model("sir").replace(flows={"R -> S": "0.02*R"})
ENDEMIC = (1000 / 3, 1000 / 9, 5000 / 9)
GROUPS = ff.Model(
    groups={"age": ["young", "old"], "patch": ["a", "b", "c"]},
    states={"y[age, patch]": [[1, 2, 3], [4, 5, 6]], "z[age, patch]": 0},
    parameters={"k": 1},
    flows={"y[age, patch] -> z[age, patch]": "k*y[age, patch]"},
    t_end=1,
)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def labelled(axes, label):
    return [line for line in axes.lines if line.get_label().startswith(label)]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_portrait_marks_the_equilibria_and_its_arrows_follow_time():
    run = ff.run(SIRS, "caputo", order=0.9)
    (axes,) = ff.plot(run, phase=["S", "I"]).axes
    (free,), (endemic,) = (
        labelled(axes, "disease-free equilibrium, unstable"),
        labelled(axes, "endemic equilibrium, stable"),
    )
    assert [*free.get_xydata()[0], *endemic.get_xydata()[0]] == pytest.approx(
        [1000, 0, *ENDEMIC[:2]]
    )
    path = run(np.linspace(0, 160, 4000))[:2].T
    assert len(axes.patches) == 3
    for arrow in axes.patches:
        tail, head = (np.linalg.norm(path - end, axis=1).argmin() for end in arrow._posA_posB)
        assert tail < head


def test_a_portrait_in_space_takes_formulas_and_many_starts():
    runs = [ff.run(SIRS, initial={"S": 1000 - i, "I": i}) for i in (10, 500)]
    (axes,) = ff.plot(runs, "a.svg", phase=["S", "I", "I + R"]).axes
    (endemic,) = labelled(axes, "endemic")
    assert np.ravel(endemic.get_data_3d()) == pytest.approx([*ENDEMIC[:2], 2000 / 3])


def test_an_equilibrium_of_one_run_alone_has_its_colour():
    runs = [ff.run(SIRS, parameters={"beta": beta}) for beta in (0.25, 0.5)]
    (axes,) = ff.plot(runs, phase=["S", "I"]).axes
    marks = [line for line in axes.lines if line.get_marker() in "sD" and len(line.get_xdata())]
    first, second = (line.get_color() for line in labelled(axes, "beta"))
    colours = {round(line.get_xdata()[0]): line.get_color() for line in marks}
    assert colours == {400: first, 200: second, 1000: "black"}


def test_long_ticks_in_space_share_a_power_of_ten():
    axes = ff.plot(ff.run(DECAY), phase=["y", "3e6*y", "y/5000"]).axes[0]
    three = {axes.xaxis: 0.5, axes.yaxis: 2.5e6, axes.zaxis: 1.5e-4}
    assert [axis.get_major_formatter()(at) for axis, at in three.items()] == ["0.5", "2.5", "1.5"]
    assert ("10^{6}" in axes.get_ylabel(), "10^{-4}" in axes.get_zlabel()) == (True, True)


def test_a_far_equilibrium_is_named_and_does_not_shrink_the_paths():
    figure = ff.plot(ff.run(SIRS, t_end=1), phase=["S", "I"])
    assert "endemic equilibrium, stable, outside at (333.3, 111.1)" in legend(figure)
    assert figure.axes[0].get_xlim()[0] > 900


@pytest.fixture(scope="module")
def r0():
    grid = {"gamma": np.linspace(0.4, 0.1, 7), "beta": np.geomspace(0.02, 1, 9)}
    return ff.sweep("sir", "classical", grid, summaries=["r0", "peak(I)"], workers=1)


def test_maps_and_surfaces_have_the_line_r0_equals_1(r0):
    for axes in ff.plot(r0).axes[::2]:
        assert isinstance(axes.collections[0], ContourSet)
        (line,) = labelled(axes, "$R_0 = 1$")
        assert 10 ** line.get_xdata() == pytest.approx(line.get_ydata(), rel=0.02)
    (line,) = ff.plot(r0, states="r0", surface=True).axes[0].lines
    assert line.get_data_3d()[2] == pytest.approx(1)


def test_a_failed_run_leaves_a_hole_in_its_map(r0):
    holed = r0.copy(deep=True)
    holed["r0"][3, 4] = np.nan
    hole, beside = ((np.log10(r0.beta[4]), r0.gamma[row]) for row in (3, 5))
    axes = ff.plot(holed, states="r0").axes[0]
    assert (colour_at(axes, hole), bool(colour_at(axes, beside))) == (None, True)
    assert ff.plot(holed * np.nan).axes


def colour_at(axes, point):
    """The topmost. A band's holes are closed curves inside it, so crossings are counted."""
    from matplotlib.path import Path

    for bands in reversed(axes.collections):
        for path, colour in zip(bands.get_paths(), bands.get_facecolors(), strict=True):
            if sum(Path(ring).contains_point(point) for ring in path.to_polygons()) % 2:
                return to_hex(colour)
    return None


def test_a_stability_map_has_the_regions_and_the_edge_that_the_margins_give():
    q, b = (
        xr.DataArray(np.linspace(0.5, 1, 9), dims="order"),
        xr.DataArray(np.linspace(0, 4, 21), dims="b"),
    )
    margins = {
        "stability(disease-free)": 1.5 - b + 0 * q,
        "stability(endemic)": (2 / b - q).where(b > 0.7),
    }
    figure = ff.plot(xr.Dataset(margins, {"order": q, "b": b}).transpose("order", "b"))
    (axes,) = figure.axes
    colours = {patch.get_label(): to_hex(patch.get_facecolor()) for patch in axes.patches}
    places = {
        "disease-free stable": 0.3,
        "both are stable": 1.2,
        "endemic stable": 2,
        "neither is stable": 3,
    }
    assert {name: colour_at(axes, (b, 0.8)) for name, b in places.items()} == colours
    free, hopf = labelled(axes, "edge")
    assert free.get_xdata() == pytest.approx(1.5)
    assert hopf.get_xdata() * hopf.get_ydata() == pytest.approx(2, rel=1e-3)


def test_a_slow_mode_does_not_pull_the_edge_of_stability_onto_the_grid():
    q = xr.DataArray(np.linspace(0.5, 1, 6), dims="order")
    b = xr.DataArray(np.linspace(0, 4, 9), dims="b")
    margins = {"stability(disease-free)": np.minimum(1e-4, 3.1 - 2.2 * q - b)}
    (axes,) = ff.plot(xr.Dataset(margins, {"order": q, "b": b})).axes
    (edge,) = labelled(axes, "edge")
    assert edge.get_xdata() == pytest.approx(3.1 - 2.2 * edge.get_ydata())


def test_a_log_scale_is_not_filled_by_the_first_moment_of_an_empty_class():
    run = ff.run(SIRS, "caputo", order=0.8)
    assert 0.01 < ff.plot(run, states="R", log=True).axes[0].get_ylim()[0] < 1
    assert 0.01 < ff.plot(run, phase=["S", "R"], log=True).axes[0].get_ylim()[0] < 1


def starts(axes):
    return [line.get_ydata()[0] for line in axes.lines]


def test_groups_are_lines_or_totals_and_never_panels():
    run = ff.run(GROUPS)
    figure = ff.plot(run)
    assert (len(figure.axes), starts(figure.axes[0])) == (2, [1, 2, 3, 4, 5, 6])
    assert legend(figure)[:2] == ["young, a", "young, b"]
    assert starts(ff.plot([run, run]).axes[0]) == [21, 21]
    figure = ff.plot(run, states=["y", "y[patch]", "y[old, patch]", "y[old, b]"])
    assert list(map(starts, figure.axes)) == [[21], [5, 7, 9], [4, 5, 6], [5]]
    swept = ff.plot(ff.sweep(GROUPS, "classical", {"k": [1, 2]}, workers=1))
    assert list(map(starts, swept.axes)) == [[21, 21], [0, 0]]


def test_a_legend_does_not_list_a_whole_matrix():
    model = GROUPS.replace(parameters={"C[patch, patch]": 1})
    matrices = [np.arange(9).reshape(3, 3) / 7, np.eye(3) + 2]
    runs = [ff.run(model, parameters={"C": C, "k": k}) for k, C in enumerate(matrices, start=1)]
    assert legend(ff.plot(runs, states="y")) == ["C no. 1, k = 1", "C no. 2, k = 2"]


def test_curves_share_a_panel_with_their_data():
    data = pd.DataFrame({"2*y": [2.0, 0.7]}, [0, 1])
    figure = ff.plot({"_a": ff.run(DECAY)}, states=[["y", "2*y"]], data=data)
    _, line, points = figure.axes[0].lines
    assert (points.get_color(), list(points.get_ydata())) == (line.get_color(), [2, 0.7])
    assert legend(figure) == [" _a", "$y$", "2*y", "2*y (data)"]


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"phase": "S,I"}, "two or three"),
        ({"phase": ["y", "J"]}, "'J'"),
        ({"phase": ["y", "t"], "states": "y"}, "Leave out states"),
        ({"surface": True}, "Vary two"),
        ({"data": {"2*y": pd.Series([1.0])}}, "not drawn"),
        ({"data": {"y": [1, 2]}}, "pandas Series"),
    ],
)
def test_what_cannot_be_drawn_is_refused(keywords, words):
    with pytest.raises(ff.InputError, match=words):
        ff.plot(ff.run(DECAY), **keywords)
