"""A flow diagram: states in columns by their distance from the start, populations in bands."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fracframe.analysis.subject import Subject
from fracframe.formulas.nodes import Call, Name, Node, quotient, total
from fracframe.formulas.printing import as_text
from fracframe.modeling.structure import Structure
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats
from fracframe.views.sketches import points

_MOST_STATES = 40
_COLUMN, _ROW, _SYMBOL = 1.9, 1.25, 0.2  # inches
_BOX = np.array([0.68, 0.4])
_PIXELS = np.array([90, -90])  # to the inch; a page's y runs down
_BENDS = (0, 0.18, -0.18, 0.3, -0.3, 0.45, -0.45, 0.6, -0.6)
_LONGEST_RATE = 10  # symbols


class Box(NamedTuple):
    name: Node
    x: float
    y: float
    width: float
    height: float
    infected: bool


class Arrow(NamedTuple):
    shaft: str
    head: str
    rate: Node | None  # None if it is too long
    x: float  # of the rate
    y: float
    inner: bool  # from one state to another


class Diagram(NamedTuple):
    frame: list[float]  # left, top, width and height
    boxes: list[Box]
    arrows: list[Arrow]


def flow_diagram(subject: Subject) -> Diagram:
    """A family is one box."""
    structure = subject.structure
    symbols: dict[str, Node] = {
        name: Name(structure.families[name].key if name in structure.families else name)
        for name in structure.names.declared_in("states")
    }
    if len(symbols) > _MOST_STATES:
        raise InputError(f"A diagram of more than {_MOST_STATES} states could not be read.")
    rates: dict[tuple[str | None, str | None], list[Node]] = {}
    for one in structure.written.get("flows", ()):
        source, target = next(iter(one.key.cases))
        own = [_per_capita(structure, rate, one.key.sides[0]) for rate in one.formulas]
        # With groups, the further entries between two families are exceptions or other routes.
        rates.setdefault((_family(source), _family(target)), own)
    declared, read = set(structure.flows), dict[tuple[str | None, str | None], object]()
    for flow in (flow for flow in subject.ledger.flows if flow not in declared):
        ends = _family(flow.source), _family(flow.target)
        if read.setdefault(ends, flow[:2]) == flow[:2]:  # the first group stands for all
            side = Name(flow.source) if flow.source else None
            rates.setdefault(ends, []).append(_per_capita(structure, flow.rate, side))
    bands = [[*dict.fromkeys(map(_base, own))] for own in subject.ledger.populations.values()]
    return _drawn(symbols, bands, set(map(_base, structure.infected)), rates)


def _base(state: str) -> str:
    return state.partition("[")[0]


def _family(end: str | None) -> str | None:
    return end and _base(end)


def _drawn(
    symbols: Mapping[str, Node],
    bands: Sequence[Sequence[str]],
    infected: Collection[str],
    rates: Mapping[tuple[str | None, str | None], Sequence[Node]],
) -> Diagram:
    links = [(source, target) for source, target in rates if source and target and source != target]
    lengths = (_length(total(*rates[link])) for link in links)
    longest = max((length for length in lengths if length <= _LONGEST_RATE), default=0)
    places = _layout(bands, links, max(_COLUMN, _BOX[0] + 0.4 + _SYMBOL * longest))
    sizes = {
        name: np.maximum(_BOX, [0.09 * len(name.partition("_")[0]) + 0.15, 0]) for name in places
    }
    taken, arrows = list(places.values()), []
    extent = [place + side for place in taken for side in ([-0.85, -0.75], [0.7, 0.75])]
    for (source, target), parts in sorted(rates.items(), key=lambda item: all(item[0])):
        at = places[source or target or ""]
        if source == target:  # between its groups, as by ageing or travel
            arc = _arc(at + np.array([0.25, 0.1]), at + np.array([-0.1, 0.1]), 1.9)
            spot = at + np.array([0.1, 0.58])
        elif source and target:
            bend = _clear_bend((source, target), places, (target, source) in links)
            arc = _arc(at, places[target], bend)
            spot = _free_spot(arc, taken)
        elif source:
            arc, spot = _arc(at, at + np.array([0.16, -0.5]), 0), at + np.array([0.16, -0.59])
        else:
            arc, spot = _arc(at + np.array([-0.6, 0.52]), at, 0), at + np.array([-0.55, 0.6])
        taken.append(spot)
        extent += list(arc)
        ends = [(places[name], sizes[name]) for name in (source, target) if name]
        rate = total(*parts)
        shown = rate if _length(rate) <= _LONGEST_RATE else None
        arrows.append(Arrow(*_arrow(arc, ends), shown, *_pixels(spot), bool(source and target)))
    boxes = [
        Box(symbols[name], *_pixels(at), *_pixels(sizes[name] * [1, -1]), name in infected)
        for name, at in places.items()
    ]
    corners = np.array(extent) * _PIXELS
    frame = np.append(corners.min(axis=0) - 15, np.ptp(corners, axis=0) + 30)
    return Diagram(frame.round().tolist(), boxes, arrows)


def _length(node: Node) -> int:
    if isinstance(node, Call) and node.op != "at":
        return sum(map(_length, node.args[:1] if node.op == "over" else node.args))
    return 1 + as_text(node).count("(") + 4 * as_text(node).count(" for ")


def _pixels(place: Floats) -> tuple[float, float]:
    x, y = (place * _PIXELS).round().tolist()
    return x, y


def _arrow(arc: Floats, boxes: Sequence[tuple[Floats, Floats]]) -> tuple[str, str]:
    """The points of the shaft and of the head, along the part of an arc that no box hides."""
    fine = np.transpose([np.interp(np.arange(401) / 10, np.arange(41), one) for one in arc.T])
    for centre, size in boxes:
        fine = fine[(np.abs(fine - centre) > size / 2 + 0.02).any(axis=1)]
    line = (fine if len(fine) > 10 else arc) * _PIXELS
    along = (line[-1] - line[-6]) / np.linalg.norm(line[-1] - line[-6])
    side = 2.8 * np.array([along[1], -along[0]])
    head = np.array([line[-1], line[-1] - 8 * along + side, line[-1] - 8 * along - side])
    return points(*line[np.linspace(0, len(line) - 4, 24).astype(int)].T), points(*head.T)


def _per_capita(structure: Structure, rate: Node, source: Node | None) -> Node:
    if isinstance(rate, Call) and rate.op == "sum":
        return total(*(_per_capita(structure, term, source) for term in rate.args))
    if source is not None and isinstance(rate, Name) and rate.name not in structure.delays:
        # A named rate, as a reaction of SBML is, is written out where its source then cancels.
        whole = structure.definitions.get(rate.name, rate)
        if _length(opened := quotient(whole, source)) < min(_length(whole), _LONGEST_RATE):
            return opened
    return rate if source is None else quotient(rate, source)


def _layout(
    bands: Sequence[Sequence[str]], links: Sequence[tuple[str, str]], pitch: float
) -> dict[str, Floats]:
    places: dict[str, Floats] = {}
    top = 0.0
    for states in bands:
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
            places[name] = np.array([pitch * depths[name], _ROW * (top - reach + height)])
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
    """Points along a parabola."""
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
