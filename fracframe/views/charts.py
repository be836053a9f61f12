"""Figures of an analysis: bars, eigenvalues and bifurcation diagrams."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fracframe.analysis.characteristic import Complexes, margins
from fracframe.calculus.form import VolterraForm
from fracframe.calculus.kernels import PowerKernel
from fracframe.support.errors import InputError, unknown
from fracframe.support.files import PathLike
from fracframe.support.validation import Floats
from fracframe.views import figures

if TYPE_CHECKING:
    from fracframe.analysis.bifurcation import Bifurcation

_MOST_BARS = 25
_MOST_PANELS = 6


def bars(axes: Axes, names: Sequence[str], series: Mapping[str, Sequence[Floats]]) -> None:
    """Horizontal bars, the largest on top. Each series is values, and perhaps their two ends."""
    order = np.argsort(np.abs(list(series.values())[-1][0]), kind="stable")
    height = 0.8 / len(series)
    for index, (label, (values, *ends)) in enumerate(series.items()):
        errors = np.abs(np.array(ends) - values)[:, order] if ends else None
        signed = np.where(values[order] < 0, figures.RED, figures.BLUE).tolist()
        axes.barh(
            np.arange(len(names)) + 0.4 - height * (index + 0.5),
            values[order],
            height,
            xerr=errors,
            color=signed if len(series) == 1 else ("#7fb2d9", figures.BLUE)[index],
            label=label,
            error_kw={"linewidth": 0.9, "capsize": 2},
        )
    axes.axvline(0, color="black", linewidth=0.8)
    figures.tidy(axes).set_yticks(
        range(len(names)), [figures.symbol(names[i]) for i in order], size=11
    )


def sensitivity_chart(parts: Mapping[str, Mapping[str, float]], path: PathLike | None) -> Figure:
    """A panel for each reproduction number, by its symbol."""
    shown = {
        symbol: dict(sorted(filter(itemgetter(1), indices.items()), key=_by_size)[:_MOST_BARS])
        for symbol, indices in list(parts.items())[:_MOST_PANELS]
    }
    columns = min(len(shown), 3)
    rows, height = -(-len(shown) // columns), 1.1 + 0.27 * max(map(len, shown.values()))
    figure = figures.new_figure(max(6.4, 3.8 * columns), rows * height, path)
    for place, (symbol, indices) in enumerate(shown.items(), start=1):
        axes = figure.add_subplot(rows, columns, place)
        bars(axes, list(indices), {"index": [np.array(list(indices.values()))]})
        axes.set_xlabel(f"normalised sensitivity index of {figures.symbol(symbol)}")
    return figures.finish(figure, path)


def _by_size(item: tuple[str, float]) -> float:
    return -abs(item[1])


def spectra(
    eigenvalues: Mapping[str, Complexes], form: VolterraForm, path: PathLike | None
) -> Figure:
    """Each equilibrium's eigenvalues, over the region in which the operator makes them grow."""
    shown = list(eigenvalues.items())[:_MOST_PANELS]
    columns = min(len(shown), 3)
    rows = -(-len(shown) // columns)
    figure = figures.new_figure(max(3.7 * columns, 5), 3.3 * rows + 0.4, path)
    for index, (label, values) in enumerate(shown, start=1):
        axes = figure.add_subplot(rows, columns, index)
        sizes = np.abs(values[np.abs(values) > 1e-11 * np.abs(values).max()])
        unit = 10 ** np.floor(np.log10(sizes.min(initial=1)))
        reach = 3 * max(sizes.max(initial=1), 1 / (form.instantaneous or np.inf))
        line = unit * np.sinh(np.linspace(-1, 1, 400) * np.arcsinh(reach / unit))
        if isinstance(form.kernel, PowerKernel):
            grows = margins(form, line + 1j * line[:, None]) <= 0
            axes.contourf(line, line, grows, [0.5, 1.5], colors=[figures.RED], alpha=0.18)
            axes.fill([], [], color=figures.RED, alpha=0.18, linewidth=0, label="unstable region")
        axes.plot(values.real, values.imag, "x", color=figures.BLUE, label="eigenvalues")
        top = 10 ** np.floor(np.log10(reach))
        middle = 10 ** np.ceil(np.log10(top * unit) / 2)
        ticks = sorted({-top, -middle, 0, middle, top} if top > 30 * middle else {-top, 0, top})
        for scale, axis in ((axes.set_xscale, axes.xaxis), (axes.set_yscale, axes.yaxis)):
            scale("asinh", linear_width=unit)
            axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.minorticks_off()
        axes.set(
            xlim=(-reach, reach), ylim=(-reach, reach), xlabel="real part", ylabel="imaginary part"
        )
        figures.tidy(axes).set_title(figures.plain(label), fontsize=10)
    figures.add_legend(figure, axes)
    return figures.finish(figure, path)


def bifurcation_diagram(
    diagram: Bifurcation,
    state: str | None,
    path: PathLike | None,
    infected: Sequence[str],
    logarithmic: bool,
) -> Figure:
    known = diagram.branches[0].states if diagram.branches else {}
    if state is not None and state not in known:
        raise InputError(unknown("state", state, known))
    names = infected if state is None else (state,)
    figure = figures.new_figure(6.4, 4.4, path)
    axes, heights = figures.tidy(figure.add_subplot()), [np.zeros(1)]
    styles = {True: (figures.BLUE, "-"), False: (figures.RED, "--")}
    for branch in diagram.branches:
        heights.append(np.sum([branch.states[name] for name in names], axis=0))
        first = 0
        for stable, run in groupby(branch.stable.tolist()):
            part = slice(max(first - 1, 0), first := first + len(list(run)))
            axes.plot(
                branch.values[part], heights[-1][part], styles[stable][1], color=styles[stable][0]
            )
    for stable, (colour, dashes) in styles.items():
        axes.plot([], [], dashes, color=colour, label="stable" if stable else "unstable")
    for label, marker, points in (("fold", "ko", diagram.folds), ("Hopf", "kD", diagram.hopfs)):
        if points:
            tops = [sum(point.state[name] for name in names) for point in points]
            axes.plot([point.value for point in points], tops, marker, markersize=5, label=label)
    for index, value in enumerate(diagram.thresholds):
        axes.axvline(value, color=figures.GREY, linestyle=":", label=None if index else "$R_0 = 1$")
    top = np.concatenate(heights).max()
    if diagram.backward and top > 0:  # the lower branch is too low to be seen otherwise
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(top) - 6))
        axes.set_ylim(-0.3 * 10 ** np.floor(np.log10(top) - 6), 2 * top)
    axes.set_xscale("log" if logarithmic else "linear")
    if not logarithmic:
        axes.locator_params(axis="x", nbins=6)
    axes.set_xlabel(figures.symbol(diagram.parameter), fontsize=11)
    axes.set_ylabel(f"{'infected' if state is None else figures.symbol(state)} at equilibrium")
    figures.add_legend(figure, axes)
    return figures.finish(figure, path)
