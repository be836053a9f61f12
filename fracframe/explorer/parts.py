"""The parts of the page, as HTML from templates that escape everything a user wrote."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup, escape

from fracframe.explorer import downloads, typed
from fracframe.explorer.answers import FREE, Known, Rest
from fracframe.explorer.choices import SECTIONS
from fracframe.explorer.controls import Control
from fracframe.explorer.exploration import NOISY_METHOD, Exploration
from fracframe.modeling.model import structure_of
from fracframe.running.solution import trajectory_of
from fracframe.support.errors import InputError
from fracframe.support.options import summary_line
from fracframe.views import figures
from fracframe.views.notation import MATHML
from fracframe.views.pages import templates_of
from fracframe.views.panels import line_colours

_PARTS = (
    *("heading", "operator", "parameters", "initial", "solver", "data", "tools", "peak-of"),
    *("peak", "analysis", "legend", "runs", "messages"),
)
_ROWS_KEPT = 4096
_VERDICTS = {True: "stable", False: "unstable", None: "no verdict"}


class Card(NamedTuple):
    """An answer. `tone` is a class of the style sheet, and `more` shows under the pointer."""

    value: str
    detail: str = ""
    tone: str = ""
    more: str = ""


class Parts(NamedTuple):
    """`html` has no value in it, so that a slider is not replaced while it is held."""

    html: dict[str, str]
    values: dict[str, tuple[str, bool]]  # the text of each control, and whether it is changed


@cache
def environment() -> jinja2.Environment:
    made = templates_of("fracframe.explorer")
    made.filters |= {"symbol": _symbol, "exact": lambda value: f"{value:.12g}"}
    made.filters["row"] = lambda control: _row(control._replace(value="", changed=False))
    return made


@lru_cache(maxsize=_ROWS_KEPT)
def _row(control: Control) -> Markup:
    macros: Any = environment().get_template("controls.html").module
    return Markup(macros.row(control))


@lru_cache(maxsize=_ROWS_KEPT)
def _symbol(name: str) -> Markup:
    return Markup(f"<math>{MATHML.name(name)}</math>") if figures.is_symbol(name) else escape(name)


def parts_of(exploration: Exploration) -> Parts:
    choices, view, run = exploration.choices, exploration.view, exploration.run
    values = run.values if run else {}
    controls = {name: list(exploration.controls.numbers(name, values)) for name in SECTIONS}
    controls["operator"] = [*exploration.controls.operator(), exploration.controls.end()]
    controls["solver"] = exploration.controls.solver()
    controls["data"] = list(_data_controls(exploration))
    structure = structure_of(choices.model)
    by_group = run and view.kind == "groups"
    labels = list(exploration.drawn())
    drawn = [pin for pin in exploration.pins if exploration.can_draw(pin)]
    context = {
        "exploration": exploration,
        "model": choices.model,
        "view": view,
        "structure": structure,
        "controls": controls,
        "unseen": {
            name: list(exploration.controls.unseen(name, controls[name])) for name in SECTIONS
        },
        "about_operator": summary_line(choices.operator.kind),
        "groups": line_colours(view.panels(trajectory_of(run.solution)))
        if run and by_group
        else {},
        "labels": labels,
        "places": [drawn.index(pin) + 1 if pin in drawn else 0 for pin in exploration.pins],
        "dashes": figures.DASHES,
        "downloads": downloads.KINDS,
        "cards": cards_of(exploration),
    }
    template = environment().get_template("parts.html").make_module(context)
    html = {name: str(getattr(template, name.replace("-", "_"))()) for name in _PARTS}
    every = [one for group in controls.values() for own in group for one in (own, *own.picks)]
    texts = {
        "noise": "on" * (choices.method.name == NOISY_METHOD),
        "view": view.kind,
        "log": "on" * view.log,
        "peak": view.peak,
        "formula": "",
        "axis:x": view.axes[0],
        "axis:y": view.axes[1],
        **{f"show:{name}": "on" * (name in view.shown) for name in view.series},
    }
    shown = {name: (text, False) for name, text in texts.items()}
    return Parts(html, shown | {one.name: (one.value, one.changed) for one in every})


def _data_controls(exploration: Exploration) -> Iterator[Control]:
    if overlay := exploration.overlay:
        series = {column: name for name, column in overlay.pairs.items()}
        for column in overlay.columns:
            choices = ("", *exploration.view.series)
            value = series.get(column, "")
            yield Control(f"column:{column}", column, value, hint="hidden", choices=choices)
        options = typed.entries(overlay.options)
        control = Control("reading", "options", options, bool(options), "as for read_data")
        yield control._replace(hint='every = "week", since = "2020-03-01"', is_long=True)


def cards_of(exploration: Exploration) -> dict[str, Card]:
    known, blank = exploration.answers.known, Card("\u2013", tone="none")
    cards = dict.fromkeys(("peak", "r0", "disease-free", "endemic"), blank)
    if exploration.run is None:
        return cards
    cards["peak"] = _peak(exploration)
    if known.run is None:
        return cards | dict.fromkeys(list(cards)[1:], Card("\u2026", tone="none"))
    if known.r0 is None:
        cards["r0"] = blank._replace(detail=known.no_r0)
    else:
        side = "above" if known.r0 > 1 + 1e-12 else "below" if known.r0 < 1 - 1e-12 else "at"
        cards["r0"] = Card(_rounded(known.r0), f"{side} 1")
    free = [rest for rest in known.rests if rest.kind == FREE]
    others = [rest for rest in known.rests if rest.kind != FREE]
    cards["disease-free"] = _equilibria(free, known, "good", "bad")
    cards["endemic"] = _equilibria(others, known, "bad", "")
    return cards


def _peak(exploration: Exploration) -> Card:
    assert exploration.run is not None
    path = trajectory_of(exploration.run.solution)
    try:
        time, value = path.peak(exploration.view.peak_formula(path))
    except InputError as error:
        return Card("\u2013", str(error), "none")
    when = "the end" if time >= path.dense.end else f"t = {round(time, 12):.4g}"
    if exploration.run.failure:
        return Card(_rounded(value), f"so far, at t = {time:.4g}", "doubtful")
    return Card(_rounded(value), f"at {when}")


def _equilibria(rests: list[Rest], known: Known, if_stable: str, otherwise: str) -> Card:
    if known.no_rests:
        return Card("\u2013", known.no_rests, "none")
    if not rests:
        return Card("none", "was found" if known.searched else "found so far", "none")
    notes = " ".join(dict.fromkeys(note for rest in rests for note in rest.verdict.notes))
    if any(rest.verdict.stable is None for rest in rests):
        return Card(_VERDICTS[None], notes, "none")
    if any(rest.verdict.artefact for rest in rests):
        return Card(_VERDICTS[True], "by an artefact", "doubtful", notes)
    stable = sum(bool(rest.verdict.stable) for rest in rests)
    detail = f"{stable or 'none'} of {len(rests)} is stable" if rests[1:] else "locally"
    detail = detail.replace(" is ", " are ") if stable > 1 else detail
    return Card(_VERDICTS[stable > 0], detail, if_stable if stable else otherwise, notes)


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.5g}"
