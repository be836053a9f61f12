"""What all figures share: panels, labels, line styles and saving."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from fracframe.support.errors import InputError, warn
from fracframe.support.files import PathLike, require_writable, whole_file
from fracframe.support.spelling import spelled_out
from fracframe.views.notation import LATEX

FORMATS = ("png", "pdf", "svg")
BLUE, RED, GREY = "#0b5c9c", "#c2401c", "#666666"
_MOST_PANELS = 36
_COLOURS = (BLUE, RED, "#14866d", "#8a4fa3", "#c98a00", "#3a9bd1", "#333333")
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1.2, 1.2)))


def require_figure_path(path: PathLike) -> str:
    """The format that a figure's path asks for."""
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in FORMATS:
        raise InputError(f"Cannot tell the format of {path}. End its name in .png, .pdf or .svg.")
    require_writable(path)
    return suffix


def new_figure(width: float, height: float, path: PathLike | None) -> Figure:
    """A figure that pyplot can show or, if it is only to be saved, one that pyplot never holds."""
    if path is not None:
        return Figure((width, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def finish(figure: Figure, path: PathLike | None) -> Figure:
    for axes in figure.axes:
        formatter, top = axes.yaxis.get_major_formatter(), np.abs(axes.get_ylim()).max()
        if isinstance(formatter, ScalarFormatter) and not 1e-2 < top < 1e5:
            formatter.set_useMathText(True)  # slow, so only where a power of ten may show
    if path:
        content = rendered(figure, require_figure_path(path))
        with whole_file(path) as stream:
            stream.write(content)
    return figure


def rendered(figure: Figure, kind: str) -> bytes:
    stream = io.BytesIO()
    with mpl.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        figure.savefig(stream, format=kind, dpi=200)
    return stream.getvalue()


def plain(text: object) -> str:
    """Text that Matplotlib does not take for mathematics."""
    return "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")


def symbol(name: str) -> str:
    """A state or a parameter as papers set it; anything else as it is."""
    stem = name.partition("_")[0].rstrip("0123456789")
    short = len(stem) <= 2 or not LATEX.name(stem).startswith(r"\mathrm")
    if name.isidentifier() and stem and short and spelled_out(name).isascii():
        return f"${LATEX.name(name)}$"
    return plain(name)


def style(index: int, count: int) -> dict[str, Any]:
    """Lines that differ in grey too; past a handful, a colour scale."""
    if count > len(_COLOURS):
        return {"color": mpl.colormaps["viridis"](0.9 * index / (count - 1)), "linewidth": 1.1}
    return {"color": _COLOURS[index], "linestyle": _DASHES[index % 4], "linewidth": 1.4}


def tidy(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.5)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=8.5)
    return axes


def panels(
    names: Sequence[str], time_label: str, path: PathLike | None
) -> tuple[Figure, dict[str, Axes]]:
    """A labelled panel for each name."""
    if not names:
        raise InputError("There is nothing to plot. Name a state.")
    if len(names) > _MOST_PANELS:
        warn(f"Only {_MOST_PANELS} of {len(names)} states are drawn. Choose them with states=.")
        names = names[:_MOST_PANELS]
    count = len(names)
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    columns = columns if count <= 16 else 6
    rows = math.ceil(count / columns)
    figure = new_figure(max(3.1 * columns, 5.2), max(2.3 * rows + 0.8, 3.4), path)
    grid = figure.add_gridspec(rows, columns)
    found = {}
    for index, name in enumerate(names):
        found[name] = axes = tidy(figure.add_subplot(grid[divmod(index, columns)]))
        axes.set_xlabel(time_label, fontsize=9)
        upright = {"rotation": 0, "ha": "right"} if len(name) == 1 else {}  # a turned I is a dash
        axes.set_ylabel(symbol(name), {"fontsize": 11, **upright})
        axes.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False)
        axes.margins(x=0)
        axes.locator_params(nbins=5)
    return figure, found


def time_label(unit: str) -> str:
    return f"time ({plain(unit)})" if unit else "time"


def add_legend(figure: Figure, axes: Axes) -> None:
    """One legend below all panels, from the lines of this one."""
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        room = figure.get_figwidth() / (0.7 + 0.075 * np.mean(sorted(map(len, labels))[-4:]))
        columns = int(np.clip(room, 1, len(labels)))
        figure.legend(
            handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=9.5
        )
