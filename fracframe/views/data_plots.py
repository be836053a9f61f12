"""Series of data, as they were read."""

from __future__ import annotations

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from fracframe.data.observations import Observations
from fracframe.support.errors import warn
from fracframe.support.files import PathLike
from fracframe.views import figures

_MOST_SERIES = 16
_MOST_MARKERS = 400


def plot_data(found: Observations, title: str, path: PathLike | None) -> Figure:
    if len(found.series) > _MOST_SERIES:
        warn(f"Only {_MOST_SERIES} of {len(found.series):,} series are drawn. Name the columns.")
    names = list(found.series)[:_MOST_SERIES]
    columns = 1 if len(names) <= 3 else 2 if len(names) <= 8 else 3
    rows = -(-len(names) // columns)
    figure = figures.new_figure(max(4.4 * columns, 7), max(1.9 * rows + 0.6, 3.6), path)
    times = found.dates(found.t) if found.origin else found.t
    for index, name in enumerate(names):
        axes = figures.tidy(figure.add_subplot(rows, columns, index + 1))
        values = found.series[name].values
        known = np.isfinite(values)
        marker = "o" if known.sum() <= _MOST_MARKERS else ""
        axes.plot(times[known], values[known], marker=marker, color=figures.BLUE, lw=0.9, ms=2.4)
        axes.set_title(figures.plain(name), fontsize=10, loc="left")
        if len(times) > 1:
            axes.set_xlim(times[0], times[-1])
        if found.origin:
            locator = dates.AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        else:
            axes.set_xlabel(figures.time_label(f"{found.unit}s" if found.unit else ""), fontsize=9)
    figure.suptitle(figures.plain(title), fontsize=11.5)
    return figures.finish(figure, path)
