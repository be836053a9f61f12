"""What all figures share: panels, labels, line styles and saving."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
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
_MORE_COLOURS = ("#d9629f", "#7a9a1e", "#8c5a3c", "#22b5b0", "#f08a4b", "#5a5fd6", "#8d99a6")
_MOST_LEGEND_ENTRIES = 40
# The lengths of strokes and gaps, in line widths.
DASHES = ((), (5, 1.5), (5, 1.2, 1, 1.2), (1.2, 1.2), (10, 2), (5, 1.2, 1, 1.2, 1, 1.2), (2.5, 4))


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
    family, bracket, groups = name.partition("[")
    if bracket and family.isidentifier():
        return symbol(family) + plain(bracket + groups)
    return f"${LATEX.name(name)}$" if is_symbol(name) else plain(name)


def is_symbol(name: str) -> bool:
    """Whether a name is a letter or two with any subscripts, and not a word or a formula."""
    stem = name.partition("_")[0].rstrip("0123456789")
    if not (name.isidentifier() and stem and spelled_out(name).isascii()):
        return False
    return len(stem) <= 2 or not LATEX.name(stem).startswith(r"\mathrm")


def style(index: int, count: int) -> dict[str, Any]:
    """Lines that differ in grey too; past a handful, a colour scale."""
    if count > len(_COLOURS):
        return {"color": colours(count, ordered=True)[index], "linewidth": 1.1}
    return {"color": _COLOURS[index], "linestyle": dashes(index % 4), "linewidth": 1.4}


def dashes(index: int) -> str | tuple[float, tuple[float, ...]]:
    pattern = DASHES[index % len(DASHES)]
    return (0, pattern) if pattern else "-"


def colours(count: int, ordered: bool = False) -> list[str]:
    """Distinct colours or, for many things that have an order, a colour scale."""
    if ordered and count > len(_COLOURS):
        return [to_hex(one) for one in mpl.colormaps["viridis"](np.linspace(0, 0.9, count))]
    return list(islice(cycle((*_COLOURS, *_MORE_COLOURS)), count))


def legend_label(text: str) -> str:
    return " " * text.startswith("_") + plain(text)  # or the legend hides it


def tidy(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.5)
    axes.set_axisbelow(True)
    axes.tick_params(which="both", labelsize=8.5)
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
    figure = new_figure(
        max(3.1 * columns, 6.2), max(2.3 * rows + 0.8, 3.4 if count > 1 else 4), path
    )
    grid = figure.add_gridspec(rows, columns)
    found = {}
    for index, name in enumerate(names):
        found[name] = axes = tidy(figure.add_subplot(grid[divmod(index, columns)]))
        axes.set_xlabel(time_label, fontsize=9)
        label_y(axes, name)
        axes.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False)
        axes.margins(x=0)
        axes.locator_params(nbins=5)
    return figure, found


def label_y(axes: Axes, name: str) -> None:
    upright = {"rotation": 0, "ha": "right"} if len(name) == 1 else {}  # a turned I is a dash
    axes.set_ylabel(symbol(name), {"fontsize": 11, **upright}, labelpad=8 if upright else None)


def time_label(unit: str) -> str:
    return f"time ({plain(unit)})" if unit else "time"


def add_legend(figure: Figure, *panels: Axes, first: Sequence[Artist] = ()) -> None:
    """One legend below the figure: `first`, then whatever has a label in these panels."""
    entries = {str(handle.get_label()): handle for handle in first}
    for axes in panels:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if labels := list(entries)[:: len(entries) // _MOST_LEGEND_ENTRIES + 1]:
        room = figure.get_figwidth() / (0.7 + 0.075 * np.mean(sorted(map(len, labels))[-4:]))
        figure.legend(
            [entries[label] for label in labels],
            labels,
            loc="outside lower center",
            ncols=int(np.clip(room, 1, len(labels))),
            frameon=False,
            fontsize=9.5,
        )
