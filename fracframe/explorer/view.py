"""Which curves are shown, and how."""

from __future__ import annotations

from typing import Any

from fracframe.formulas.nodes import Name, Node, total
from fracframe.formulas.parser import parse
from fracframe.modeling.model import Model, structure_of
from fracframe.running.trajectory import Trajectory
from fracframe.support.errors import InputError, unknown
from fracframe.views import figures
from fracframe.views.panels import Panel, PanelLike, by_family, each_group, panels_of

INFECTED = "all infected"
_MOST_STATES = 40  # that are offered; any other can be typed as a formula
_FEW = 6  # states, all of which are shown at first
_MOST_AT_FIRST = 12
_MOST_PANELS = 24


class View:
    """A series is a state, the total of a family of them, or a formula that was typed."""

    def __init__(self, model: Model) -> None:
        self.kind, self.log = "curves", False
        self.formulas: list[str] = []
        self.series: list[str] = []
        self.shown: set[str] = set()
        self.axes, self.peak = ["", ""], ""
        self.adopt(model)

    def adopt(self, model: Model) -> None:
        """Keep what still has a meaning in a new version of the model."""
        self._model, before = model, self.series
        states = list(by_family(model.states))
        infected = list(by_family(model.infected))
        self.formulas = [text for text in self.formulas if self._reads(text)]
        self.series = [*dict.fromkeys([*states[:_MOST_STATES], *infected[:_MOST_STATES]])]
        self.series += [text for text in self.formulas if text not in self.series]
        first = states if len(states) <= _FEW else (infected or states)[:_MOST_AT_FIRST]
        kept = self.shown.intersection(self.series)
        self.shown = kept | (set(first) - set(before)) if kept else set(first)
        self.main = (infected or states)[-1 if len(infected) == 2 else 0]  # I rather than E
        self.peaks = [INFECTED] * (len(infected) > 1) + self.series
        if self.peak not in self.peaks:
            self.peak = INFECTED if len(infected) > 2 else self.main
        if not set(self.axes) <= set(self.series):
            other = next((name for name in self.series if name != self.main), self.main)
            self.axes = [other, self.main] if infected else [self.main, other]
        self.kinds = {"curves": "Curves", "panels": "Panels"}
        self.kinds |= {"groups": "By group"} if len(states) < len(model.states) else {}
        self.kinds |= {"phase": "Phase plane"}
        self.kind = self.kind if self.kind in self.kinds else "curves"

    def _reads(self, text: str) -> bool:
        try:
            parse(text, structure_of(self._model).names)
        except InputError:
            return False
        return True

    @property
    def colours(self) -> dict[str, str]:
        return dict(zip(self.series, figures.colours(len(self.series)), strict=True))

    def choose(self, kind: str) -> None:
        self.kind = _known("view", kind, list(self.kinds))

    def show(self, name: str, shown: bool) -> None:
        if not shown and self.shown == {name}:
            raise InputError("One curve must stay. Show another before you hide this one.")
        (self.shown.add if shown else self.shown.discard)(_known("curve", name, self.series))

    def add(self, text: str) -> None:
        if not text:
            return
        parse(text, structure_of(self._model).names)
        self.formulas += [text] * (text not in self.series)
        self.adopt(self._model)
        self.shown.add(text)

    def set_axis(self, axis: str, name: str) -> None:
        self.axes[axis == "y"] = _known("curve", name, self.series)

    def set_peak(self, name: str) -> None:
        self.peak = _known("curve", name, self.peaks)

    def peak_formula(self, path: Trajectory) -> Node:
        if self.peak == INFECTED:
            return total(*map(Name, self._model.infected))
        return path.formula(self.peak)

    def states(self, path: Trajectory) -> list[PanelLike]:
        """As `plot` takes them."""
        if self.kind == "phase":
            return list(self.axes)
        names = [name for name in self.series if name in self.shown]
        if self.kind == "curves":
            return [names]
        names = names[:_MOST_PANELS]
        return [each_group(path, name) if self.kind == "groups" else name for name in names]

    def panels(self, path: Trajectory) -> list[Panel]:
        return panels_of(path, self.states(path))

    def keywords(self, path: Trajectory) -> dict[str, Any]:
        """Those with which `plot` draws this view."""
        found: dict[str, Any] = {"phase" if self.kind == "phase" else "states": self.states(path)}
        return found | ({"log": True} if self.log else {})


def _known(what: str, name: str, known: list[str]) -> str:
    if name not in known:
        raise InputError(unknown(what, name, known))
    return name
