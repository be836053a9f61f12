"""A flow diagram: states in columns by their distance from the start, populations in bands."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.text import Text

from fracframe.analysis.subject import Subject
from fracframe.formulas.nodes import Call, Name, Node, quotient, total
from fracframe.formulas.printing import as_text
from fracframe.support.errors import InputError
from fracframe.support.files import PathLike
from fracframe.support.spelling import spelled_out
from fracframe.support.validation import Floats
from fracframe.views import figures
from fracframe.views.notation import LATEX

_MOST_STATES = 40
_COLUMN, _ROW = 1.9, 1.25  # inches
_BOX = np.array([0.68, 0.4])
_PAPER = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
_BENDS = (0, 0.18, -0.18, 0.3, -0.3, 0.45, -0.45, 0.6, -0.6)


def flow_diagram(subject: Subject, path: PathLike | None) -> Figure:
    if len(subject.states) > _MOST_STATES:
        raise InputError(f"A diagram of more than {_MOST_STATES} states could not be read.")
    rates: dict[tuple[str | None, str | None], list[Node]] = {}
    for source, target, rate in subject.ledger.flows:
        rates.setdefault((source, target), []).append(_per_capita(rate, source))
    links = [(source, target) for source, target in rates if source and target]
    places = _layout(subject, links)
    bends = {link: _clear_bend(link, places, link[::-1] in links) for link in links}
    arcs = {(a, b): _arc(places[a], places[b], bend) for (a, b), bend in bends.items()}
    centres = np.array(list(places.values()))
    extent = np.vstack([centres - 0.7, centres + 0.7, *arcs.values()])
    low, high = extent.min(axis=0) - 0.15, extent.max(axis=0) + 0.15
    width, height = high - low + 0.2
    figure = figures.new_figure(width, height, path)
    axes = figure.add_subplot(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.axis("off")
    boxes = {
        name: _box(axes, name, at, name in subject.structure.infected)
        for name, at in places.items()
    }
    labels = list(places.values())
    for (source, target), parts in sorted(rates.items(), key=lambda item: all(item[0])):
        at = places[source or target or ""]
        start = places[source] if source else at + np.array([-0.6, 0.55])
        end = places[target] if target else at + np.array([0.16, -0.52])
        bend, colour, spot = (
            0.0,
            figures.GREY,
            end + np.array([0, -0.07]) if source else start + 0.07,
        )
        if source and target:
            bend, colour = bends[source, target], "black"
            spot = _free_spot(arcs[source, target], labels)
        arrow = FancyArrowPatch(
            tuple(start),
            tuple(end),
            connectionstyle=f"arc3,rad={bend}",
            patchA=boxes.get(source or ""),
            patchB=boxes.get(target or ""),
            arrowstyle="-|>",
            mutation_scale=11,
        )
        axes.add_patch(arrow).set(linewidth=0.9, color=colour)
        labels.append(spot)
        _write(axes, spot, _label(total(*parts)), 9).set(color=colour, bbox=_PAPER)
    return figures.finish(figure, path)


def _per_capita(rate: Node, source: str | None) -> Node:
    if isinstance(rate, Call) and rate.op == "sum":
        return total(*(_per_capita(term, source) for term in rate.args))
    return rate if source is None else quotient(rate, Name(source))


def _label(rate: Node) -> str:
    text = as_text(rate)
    if len(text) > 32:
        return "..."
    written = LATEX.write(rate).replace(r"\frac", r"\dfrac")
    return f"${written}$" if spelled_out(text).isascii() else figures.plain(text)


def _box(axes: Axes, name: str, at: Floats, infected: bool) -> FancyBboxPatch:
    fill, edge = ("#fbe3db", figures.RED) if infected else ("#e1eef8", figures.BLUE)
    box = FancyBboxPatch(tuple(at - _BOX / 2), _BOX[0], _BOX[1], boxstyle="round,pad=0.02")
    axes.add_patch(box).set(facecolor=fill, edgecolor=edge, zorder=2)
    text = figures.symbol(name)
    _write(axes, at, text, 12 if text.startswith("$") else min(12, 75 / len(text)))
    return box


def _write(axes: Axes, at: Floats, text: str, size: float) -> Text:
    return axes.text(at[0], at[1], text, ha="center", va="center", size=size)


def _layout(subject: Subject, links: Sequence[tuple[str, str]]) -> dict[str, Floats]:
    places: dict[str, Floats] = {}
    top = 0.0
    for states in subject.ledger.populations.values():
        members = [name for name in states if name not in places]
        if not members:
            continue
        depths = _depths(members, [link for link in links if set(link) <= set(members)])
        heights: dict[str, float] = {}
        for depth in sorted(set(depths.values())):
            column = [name for name in members if depths[name] == depth]
            pull = {
                name: -np.mean([heights[a] for a, b in links if b == name and a in heights] or [0])
                for name in column
            }
            ranked = sorted(column, key=pull.__getitem__)
            heights |= {name: (len(column) - 1) / 2 - row for row, name in enumerate(ranked)}
        reach = max(heights.values())
        for name, height in heights.items():
            places[name] = np.array([_COLUMN * depths[name], _ROW * (top - reach + height)])
        top -= 2 * reach + 1.25
    return places


def _depths(members: Sequence[str], links: Sequence[tuple[str, str]]) -> Mapping[str, int]:
    """The longest path to each state, leaving out the links that lead back."""
    finished: list[str] = []
    seen: set[str] = set()

    def visit(name: str) -> None:
        if name not in seen:
            seen.add(name)
            for target in [b for a, b in links if a == name]:
                visit(target)
            finished.append(name)

    for name in members:
        visit(name)
    depths: dict[str, int] = {}
    for name in reversed(finished):
        depths[name] = max(
            (depths[a] + 1 for a, b in links if b == name and a in depths), default=0
        )
    return depths


def _arc(start: Floats, end: Floats, bend: float) -> Floats:
    """Points along Matplotlib's arc3."""
    control = (start + end) / 2 + bend * np.array([end[1] - start[1], start[0] - end[0]])
    share = np.linspace(0, 1, 41)[:, None]
    return np.asarray((1 - share) ** 2 * start + 2 * share * (1 - share) * control + share**2 * end)


def _clear_bend(link: tuple[str, str], places: Mapping[str, Floats], paired: bool) -> float:
    """The gentlest bend that passes no other box."""
    start, end = (places[name] for name in link)
    boxes = [place for name, place in places.items() if name not in link]

    def hits(bend: float) -> int:
        gaps = np.abs(_arc(start, end, bend)[:, None] - np.reshape(boxes, (-1, 2)))
        return int((gaps < _BOX * 0.75).all(axis=2).sum())

    return min(_BENDS[paired:], key=hits)


def _free_spot(arc: Floats, taken: Sequence[Floats]) -> Floats:
    """The point near an arc's middle that is clear of boxes and of other labels."""
    spots = arc[[20, 17, 23, 14, 26, 11, 29]]
    room = (np.abs(spots[:, None] - np.array(taken)) / [0.6, 0.3]).max(axis=2).min(axis=1)
    return np.asarray(spots[np.minimum(room, 1).argmax()])
