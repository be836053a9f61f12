"""The Bokeh figures. A slider changes only their numbers, which is what makes them quick."""

from __future__ import annotations

import base64
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from bokeh import models
from bokeh.plotting import figure

from fracframe.explorer.exploration import Exploration
from fracframe.explorer.runs import Run
from fracframe.explorer.view import View
from fracframe.formulas.nodes import Node
from fracframe.modeling.model import structure_of
from fracframe.running.solution import trajectory_of
from fracframe.support.validation import Floats
from fracframe.views import figures, phase
from fracframe.views.curves import curve_times, for_log_scale
from fracframe.views.panels import Panel, line_colours, places_of
from fracframe.views.phase_marks import point_of, subject_of_run

_EVEN_POINTS, _MOST_POINTS = 240, 2000  # of a curve; drawing them is most of a slider's time
_THINNED = 4  # of the samples of a smooth solution, one in so many is drawn
_LONGEST_TITLE = 32  # characters
_GRID = """:host {
  --least: max(min(14rem, 46%), 95% / COLUMNS);
  display: grid; grid-template-columns: repeat(auto-fit, minmax(var(--least), 1fr));
  grid-auto-rows: minmax(8.5rem, 1fr); overflow: hidden auto; min-height: 0; row-gap: 0.4rem;
}"""
_INK, _QUIET, _RULE = "#1d2733", "#5d6b7a", "#e6eaef"
_FONT, _DIGITS = "system-ui, sans-serif", "ui-monospace, Menlo, Consolas, monospace"
_MARKERS = {"disease-free": "square", "single-disease": "triangle", "endemic": "diamond"}
_DATA_MARKERS = ("circle", "square", "triangle", "diamond", "inverted_triangle")
_MARK_COLUMNS = ("x", "y", "marker", "fill", "label")
_ARROW_COLUMNS = ("x_start", "x_end", "y_start", "y_end")


class Chart:
    """`root` holds the figures, which are made anew only when the view changes."""

    def __init__(self) -> None:
        self.root = models.Column(name="chart", sizing_mode="stretch_both")
        self.root.children = [models.Spacer()]  # Bokeh warns of a layout that is empty
        self._layout: Hashable = None
        self._run: Run | None = None
        self._nodes: list[Node] = []
        self._columns: dict[str, Any] = {}
        self._present = models.ColumnDataSource()
        self._marks = models.ColumnDataSource()
        self._arrows = models.ColumnDataSource()

    def show(self, exploration: Exploration) -> dict[str, object] | None:
        """The numbers for the browser to put into the figures, if only those have changed.

        They go with the page's reply, since Bokeh would send two frames for each curve.
        """
        run, view, before = exploration.run, exploration.view, self._run
        if run is None:  # no curve is better than one that belongs to other values
            _fill(self._marks, _MARK_COLUMNS, [])
            _fill(self._arrows, _ARROW_COLUMNS, [])
            self._run, self._columns = None, {name: np.empty(0) for name in self._columns}
            return self._packed() if before else None
        panels = view.panels(trajectory_of(run.solution))
        pins = [pin for pin in exploration.pins if exploration.can_draw(pin)]
        points = [
            (name, column, t.tobytes(), values.tobytes())
            for name, (column, t, values) in exploration.points().items()
        ]
        names = [panel.name for panel in panels]
        layout = (run.model, view.kind, view.log, tuple(names), tuple(pins), tuple(points))
        if anew := layout != self._layout:
            self._nodes = [node for panel in panels for node in panel.lines.values()]
            self._columns = _columns(run, self._nodes, view)
            self._present = models.ColumnDataSource(self._columns, syncable=False)
            sources = [self._present]
            sources += [models.ColumnDataSource(_columns(pin, self._nodes, view)) for pin in pins]
            if view.kind == "phase":
                self.root.children = [self._phase_plane(exploration, sources)]
            else:
                self.root.children = [_grid(_in_time(exploration, run, panels, sources))]
        elif run is not before:
            self._columns = _columns(run, self._nodes, view)
        self._layout, self._run = layout, run
        if view.kind == "phase":
            self._mark(exploration, run)
        return None if anew or run is before else self._packed()

    def _packed(self) -> dict[str, object]:
        numbers = np.array(list(self._columns.values()), dtype=float).tobytes()
        content = base64.b64encode(numbers).decode()
        return {"source": self._present.id, "columns": list(self._columns), "content": content}

    def _phase_plane(self, exploration: Exploration, sources: Sequence[Any]) -> figure:
        view = exploration.view
        plot = _figure(view.log, view.log, alone=True)
        plot.xaxis.axis_label, plot.yaxis.axis_label = map(models.PlainText, view.axes)
        plot.yaxis.axis_label_orientation = "horizontal" if len(view.axes[1]) < 3 else "parallel"
        plot.x_range.range_padding = 0.08
        lines = [
            plot.line("0", "1", source=source, name="", **_style(index, figures.BLUE))
            for index, source in enumerate(sources)
        ]
        self._marks = models.ColumnDataSource({name: [] for name in _MARK_COLUMNS})
        self._arrows = models.ColumnDataSource({name: [] for name in _ARROW_COLUMNS})
        head = models.VeeHead(size=13, fill_color=figures.BLUE, line_color=figures.BLUE)
        plot.add_layout(models.Arrow(end=head, line_alpha=0, source=self._arrows))
        style = {"marker": "marker", "fill_color": "fill", "line_color": _INK, "line_width": 1.5}
        marks = plot.scatter("x", "y", source=self._marks, size=13, **style)
        place = [("across", "$snap_x"), ("up", "$snap_y")]
        _hover(plot, lines, [("t", "@t"), *place])
        _hover(plot, [marks], [("", "@label"), *place])
        return plot

    def _mark(self, exploration: Exploration, run: Run) -> None:
        view = exploration.view
        points = np.array([self._columns[name] for name in ("0", "1")], dtype=float)
        points = phase.on_scale(points, view.log)
        low, high = phase.frame_of([points])
        rows = []
        for rest in exploration.answers.known.rests:
            point = point_of(run.solution, subject_of_run(run.solution), view.axes, rest.y)
            if phase.is_near(phase.on_scale(point, view.log), low, high):
                verdict = {True: ", stable", False: ", unstable", None: ""}[rest.verdict.stable]
                marker = _MARKERS.get(rest.kind, "diamond") if verdict else "x"
                fill = _INK if rest.verdict.stable else "white"
                rows.append((*point.tolist(), marker, fill, f"{rest.kind} equilibrium{verdict}"))
        steps = [10**ends if view.log else ends for ends in phase.arrows(points, high - low)]
        _fill(self._marks, _MARK_COLUMNS, rows)
        _fill(self._arrows, _ARROW_COLUMNS, [ends.ravel().tolist() for ends in steps])


def _grid(plots: Sequence[figure]) -> models.LayoutDOM:
    """About as many columns as rows, or fewer where the page is narrow."""
    if len(plots) == 1:
        return plots[0]
    style = _GRID.replace("COLUMNS", str(math.ceil(math.sqrt(len(plots)))))
    return models.Column(children=list(plots), sizing_mode="stretch_both", stylesheets=[style])


def _fill(source: Any, names: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    columns = {name: [row[place] for row in rows] for place, name in enumerate(names)}
    if columns != source.data and (rows or source.data):
        source.data = columns


def _times(run: Run) -> Floats:
    """As few as look smooth against time."""
    dense = trajectory_of(run.solution).dense
    even, busy = np.linspace(dense.start, dense.end, _EVEN_POINTS), dense.samples()
    busy = busy[busy > dense.start + (dense.end - dense.start) / _MOST_POINTS]
    stride = max(_THINNED * dense.curved, len(busy) // _MOST_POINTS + 1)
    return np.union1d(even, busy[::stride])


def _columns(run: Run, nodes: Sequence[Node], view: View) -> dict[str, Any]:
    """Under names of ours, since Bokeh reads a column's name as part of a template."""
    path = trajectory_of(run.solution)
    # In the phase plane, a moment can be most of the path.
    t = curve_times(run.solution) if view.kind == "phase" else _times(run)
    y = run.solution(t)
    columns: dict[str, Floats] = {"t": t}
    for index, node in enumerate(nodes):
        values = path.evaluate(node, t, y)
        values = for_log_scale(t, values) if view.log else values
        columns[str(index)] = np.where(np.isfinite(values), values, math.nan)
    return columns


def _in_time(
    exploration: Exploration, run: Run, panels: Sequence[Panel], sources: Sequence[Any]
) -> list[figure]:
    view, structure, path = exploration.view, structure_of(run.model), trajectory_of(run.solution)
    colours = view.colours | (line_colours(panels) if view.kind == "groups" else {})
    unit = structure.data.get("time_unit", "")
    plots, column = [], 0
    for panel in panels:
        plots.append(plot := _figure(False, view.log, alone=len(panels) == 1))
        if len(panels) == 1:
            plot.xaxis.axis_label = models.PlainText(f"time ({unit})" if unit else "time")
        if panel.label:
            title = ": ".join(
                filter(None, [panel.label, structure.note(panel.label, "description")])
            )
            title = (
                title if len(title) <= _LONGEST_TITLE else title[: _LONGEST_TITLE - 1] + "\u2026"
            )
            font = {"text_font_size": "12px", "text_font_style": "normal", "text_font": _FONT}
            plot.title = models.Title(text=models.PlainText(title), text_color=_INK, **font)
        drawn = []
        for line in panel.lines:
            colour = colours.get(line or panel.name, figures.BLUE)
            for index, source in reversed(list(enumerate(sources))):
                name = (line or panel.name) + f", pin {index}" * bool(index)
                style = _style(index, colour)
                drawn.append(plot.line("t", str(column), source=source, name=name, **style))
            column += 1
        for index, (name, points) in enumerate(exploration.points().items()):
            for _, line in places_of(path.formula(name), [panel]):
                kept = (points.values > 0) | (not view.log)
                style = {"line_color": colours.get(line or name, _INK), "fill_color": "white"}
                style |= {
                    "marker": _DATA_MARKERS[index % len(_DATA_MARKERS)],
                    "name": points.column,
                }
                drawn.append(plot.scatter(points.t[kept], points.values[kept], size=6.5, **style))
        _hover(plot, drawn, [("", "$name"), ("t", "$snap_x"), ("value", "$snap_y")])
    return plots


def _style(index: int, colour: str) -> dict[str, object]:
    """The present run is solid, and each pin has its dashes."""
    if not index:
        return {"color": colour, "line_width": 2.2}
    dashes = [round(1.6 * length) + 1 for length in figures.DASHES[index]]
    return {"color": colour, "line_width": 1.4, "line_alpha": 0.75, "line_dash": dashes}


def _figure(log_x: bool, log_y: bool, alone: bool) -> figure:
    plot = figure(
        x_axis_type="log" if log_x else "linear",
        y_axis_type="log" if log_y else "linear",
        tools="box_zoom,reset" if alone else "",
        toolbar_location="right" if alone else None,
        sizing_mode="stretch_both",
        min_border_right=16,
        outline_line_color=None,
    )
    plot.toolbar.update(logo=None, autohide=True)
    plot.x_range.update(range_padding=0, syncable=False)
    plot.y_range.update(range_padding=0.06, syncable=False)
    plot.grid.grid_line_color = _RULE
    for axis in (plot.xaxis[0], plot.yaxis[0]):
        axis.update(axis_line_color="#aab4bf", major_tick_line_color="#aab4bf")
        axis.update(minor_tick_line_color=None, major_tick_in=0, major_tick_out=4)
        axis.update(major_label_text_color=_QUIET, major_label_text_font=_DIGITS)
        axis.update(axis_label_text_color=_QUIET, axis_label_text_font=_FONT)
        axis.update(axis_label_text_font_style="normal")
        axis.ticker.desired_num_ticks = 6 if alone else 4
    if not log_y:  # labels of one width, as each change of it lays out every figure anew
        plot.yaxis.formatter = models.PrintfTickFormatter(format="%6.10g")
    return plot


def _hover(plot: figure, renderers: list[Any], rows: list[tuple[str, str]]) -> None:
    plot.add_tools(models.HoverTool(renderers=renderers, tooltips=rows, visible=False))
