"""One self-contained HTML page on a model."""

from __future__ import annotations

import base64
from collections.abc import Callable, Mapping

from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from fracframe.analysis.overview import Overview
from fracframe.calculus.operator import Operator, OrderPerState, operator_class, operator_options
from fracframe.modeling.model import Model, structure_of
from fracframe.running import registry
from fracframe.running.runner import prepare
from fracframe.running.solution import Solution
from fracframe.running.spec import ModelLike, OperatorLike, RunSpec
from fracframe.support.errors import FracframeError, InputError
from fracframe.support.files import PathLike, require_writable, write_text
from fracframe.support.options import REQUIRED, option_defaults
from fracframe.version import __version__
from fracframe.views import analysis_text, charts, figures
from fracframe.views.curves import plot
from fracframe.views.diagram import flow_diagram
from fracframe.views.latex import latex
from fracframe.views.pages import environment
from fracframe.views.text import error_line

_ORDERS = (1.0, 0.9, 0.8, 0.7)
_MOST_PANELS = 16
_MOST_OPERATORS = 7
_SVG_DPI = 72
_UNSAVED = ""  # as a figure's path: neither written nor held by pyplot


def report(
    model: ModelLike, path: PathLike, operator: OperatorLike = "caputo", **keywords: object
) -> None:
    """Write a model's equations, analysis and simulations as a page that needs no network.

    Keywords are those of `run`. The order is 0.9 unless it is given.
    """
    require_writable(path)
    kind: type = registry.find_operator(operator)
    if isinstance(operator, str | type) and "order" in option_defaults(kind):
        keywords.setdefault("order", _ORDERS[1])
    found = Overview(model, RunSpec.of(operator, **keywords))
    if isinstance(found.operator, OrderPerState):
        raise InputError("A report needs a single order, not an order for each state.")
    rests, notes, errors = found.equilibria or [], list[str](), dict[str, str]()
    labels = [f"{number}. {rest.equilibrium.kind}" for number, rest in enumerate(rests, start=1)]
    spectra = {
        label: rest.stability.eigenvalues
        for label, rest in zip(labels, rests, strict=True)
        if rest.stability and rest.stability.eigenvalues.any()
    }
    worked = analysis_text.worked_out(found)
    indices = {
        line.name: found.sensitivities[states]
        for line, states in (worked.parts if worked else ())
        if any(found.sensitivities.get(states, {}).values())
    }
    drawings: dict[str, Callable[[], Figure | None]] = {
        "diagram": lambda: flow_diagram(found.subject, _UNSAVED),
        "sensitivity": lambda: charts.sensitivity_chart(indices, _UNSAVED) if indices else None,
        "eigenvalues": lambda: (
            charts.spectra(spectra, found.operator.form(), _UNSAVED) if spectra else None
        ),
        "orders": lambda: _simulations(found, _across_orders(found), notes, errors),
        "operators": lambda: _simulations(found, _across_operators(found), notes, errors),
    }
    drawn = {name: found.attempt(name, draw) for name, draw in drawings.items()}
    shown = _as_run(found)
    page = (
        environment()
        .get_template("report.html")
        .render(
            overview=found,
            worked=worked,
            model=shown,
            source=structure_of(shown).data.get("source", ""),
            labels=labels,
            equilibrium_rows=[
                ["state", *labels],
                *(
                    [s, *(rest.equilibrium.state[s] for rest in rests)]
                    for s in found.subject.states
                ),
            ],
            images={name: _data_address(figure) for name, figure in drawn.items() if figure},
            run_errors=errors,
            run_notes=list(dict.fromkeys(notes)),
            text=analysis_text,
            latex=latex(shown),
            version=__version__,
        )
    )
    write_text(path, page.lstrip())


def _as_run(found: Overview) -> Model:
    """The model with the values that were set for this report."""
    subject = found.subject

    def marked(values: Mapping[str, float]) -> dict[str, object]:
        notes = ("description", "unit")
        return {
            name: {
                "value": value,
                "source": "set",
                **{k: structure_of(subject.model).note(name, k) for k in notes},
            }
            for name, value in values.items()
        }

    initial = {subject.structure.state(name): value for name, value in subject.initial.items()}
    return subject.model.replace(parameters=marked(subject.changed), states=marked(initial))


def _across_orders(found: Overview) -> dict[str, Operator]:
    own = operator_options(found.operator).get("order")
    if own is None:
        return {found.operator.name: found.operator}
    operators = {}
    for order in sorted({*_ORDERS, own}, reverse=True):
        try:
            operators[f"order = {order:g}"] = registry.get_operator(found.operator, order=order)
        except InputError:
            continue  # its other options rule this order out
    return operators


def _across_operators(found: Overview) -> dict[str, Operator]:
    """This operator, and the installed ones that differ from it and from each other."""
    order = min(operator_options(found.operator).get("order", _ORDERS[1]), 1)
    operators, forms = {found.operator_name: found.operator}, [found.operator.form()]
    for name, offers in registry.registry().offers["operator"].items():
        kind = offers[0].item
        required = [key for key, value in option_defaults(kind).items() if value is REQUIRED]
        try:
            other = registry.get_operator(name, **dict.fromkeys(required[:1], order))
        except FracframeError:
            continue
        fresh = other.form() not in forms and kind is not operator_class(found.operator)
        if fresh and len(operators) < _MOST_OPERATORS:
            operators[name + "".join(f", {key} = {order:g}" for key in required[:1])] = other
            forms.append(other.form())
    return operators


def _simulations(
    found: Overview, operators: Mapping[str, Operator], notes: list[str], errors: dict[str, str]
) -> Figure | None:
    own = operator_options(found.operator)
    keywords = {name: value for name, value in found.spec.keywords().items() if name not in own}
    if "estimate_error" in option_defaults(registry.find_method(found.spec.method)):
        keywords["estimate_error"] = True
    solutions: dict[str, Solution] = {}
    for label, operator in operators.items():
        try:
            solutions[label] = prepare(
                found.subject.model, RunSpec.of(operator, **keywords)
            ).execute()
            notes += [f"{label}: {message}" for message in solutions[label].warnings]
            errors[label] = (
                error_line(solutions[label]) or "the method gives no estimate of its error"
            )
        except FracframeError as error:
            notes.append(f"{label} is not drawn. {error}")
    states = found.subject.states[:_MOST_PANELS]
    if len(states) < len(found.subject.states):
        notes.append(f"Only the first {_MOST_PANELS} states are drawn.")
    return plot(solutions, _UNSAVED, states=states) if solutions else None


def _data_address(figure: Figure) -> str:
    if engine := figure.get_layout_engine():  # savefig would draw it all once more to lay it out
        FigureCanvasSVG(figure)
        figure.set_dpi(_SVG_DPI)
        engine.execute(figure)
        figure.set_layout_engine(None)
    return "data:image/svg+xml;base64," + base64.b64encode(figures.rendered(figure, "svg")).decode()
