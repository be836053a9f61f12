"""What each panel of a figure in time shows: one curve, several, or one for each group."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from fracframe.formulas.names import split_name
from fracframe.formulas.nodes import Name, Node, total
from fracframe.methods.dense import only_start
from fracframe.modeling.model import Model, structure_of
from fracframe.running.trajectory import Trajectory
from fracframe.support.errors import InputError, shorten
from fracframe.views import figures

PanelLike: TypeAlias = str | Sequence[str]
MOST_GROUP_LINES = 24  # in a panel that was not asked for


class Panel(NamedTuple):
    """`name` is unique, and `label` is for the axis. A lone line has the empty name."""

    name: str
    label: str
    lines: Mapping[str, Node]


def by_family(names: Iterable[str]) -> dict[str, list[str]]:
    """The members of each family. A name without groups is a family of its own."""
    members: dict[str, list[str]] = {}
    for name in names:
        members.setdefault(split_name(name)[0], []).append(name)
    return members


def default_panels(path: Trajectory, by_group: bool = False) -> list[str]:
    """A panel for each state, or for each family of them."""
    if not path.model:
        return list(path.states)
    families = by_family(path.states)
    return [each_group(path, name) if by_group else name for name in families]


def each_group(path: Trajectory, name: str) -> str:
    """How to ask for a line for each of a family's groups, or for as many as stay legible."""
    indices = _indices(path, name)
    for count in range(len(indices), 0, -1):
        wanted = f"{name}[{', '.join(indices[:count])}]"
        if len(_group_lines(path, wanted)) <= MOST_GROUP_LINES:
            return wanted
    return name


def panels_of(path: Trajectory, chosen: Sequence[PanelLike] | None) -> list[Panel]:
    return [_panel(path, one) for one in chosen or default_panels(path)]


def check_formulas(model: Model, chosen: Sequence[PanelLike]) -> None:
    """Refuse what cannot be drawn before there is a run."""
    start = only_start(0.0, np.array([*model.states.values()]))
    panels_of(Trajectory(start, tuple(model.states), model, {}), chosen)


def _panel(path: Trajectory, wanted: PanelLike) -> Panel:
    if not isinstance(wanted, str):
        return _shared_panel(path, wanted)
    if lines := _group_lines(path, wanted):
        family, groups = split_name(wanted)
        return Panel(wanted, family if set(groups) <= {*_indices(path, family)} else wanted, lines)
    return Panel(wanted, wanted, {"": path.formula(wanted)})


def _shared_panel(path: Trajectory, wanted: object) -> Panel:
    names = list(wanted) if isinstance(wanted, list | tuple) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f'A panel is like "I", "E + I" or ["E", "I"], not {shorten(wanted)}.')
    lines: dict[str, Node] = {}
    for name in names:
        groups = _group_lines(path, name).items()
        family = {f"{split_name(name)[0]}[{label}]": node for label, node in groups}
        lines |= family or {name: path.formula(name)}
    return Panel(f"[{', '.join(names)}]", "", lines)


def _indices(path: Trajectory, family: str) -> Sequence[str]:
    found = structure_of(path.model).families.get(family) if path.model else None
    return found.indices if found else ()


def _group_lines(path: Trajectory, wanted: str) -> dict[str, Node]:
    """For I[age], I[age, north] or I[age, patch]. An index that is left out is summed over."""
    family, given = split_name(wanted)
    indices = _indices(path, family)
    if not set(given) & set(indices):
        return {}
    if len(given) == len(indices) and set(given) - set(indices):
        free = [place for place, word in enumerate(given) if word == indices[place]]
        fixed = {place: word for place, word in enumerate(given) if place not in free}
    elif set(given) <= set(indices):
        free, fixed = [place for place, index in enumerate(indices) if index in given], {}
    else:
        return {}
    assert path.model is not None
    terms: dict[str, list[Node]] = {}
    for member in structure_of(path.model).families[family].members:
        groups = split_name(member)[1]
        if all(groups[place] == word for place, word in fixed.items()):
            terms.setdefault(", ".join(groups[place] for place in free), []).append(Name(member))
    return {label: total(*parts) for label, parts in terms.items()}


def line_colours(panels: Sequence[Panel]) -> dict[str, str]:
    """Of the lines that share a panel. A group has one colour in every panel."""
    names = dict.fromkeys(name for panel in panels for name in panel.lines if name)
    ordered = any(panel.label and "" not in panel.lines for panel in panels)
    return dict(zip(names, figures.colours(len(names), ordered), strict=True))


def places_of(node: Node, panels: Sequence[Panel]) -> list[tuple[str, str]]:
    """Each panel that shows this formula, with the name of its line there."""
    return [
        (panel.name, name) for panel in panels for name, own in panel.lines.items() if own == node
    ]
