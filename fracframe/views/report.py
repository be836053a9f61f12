"""One self-contained HTML page on a model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from fracframe.analysis.linearisation import response_of
from fracframe.analysis.overview import Overview
from fracframe.analysis.progress import showing_progress, step
from fracframe.formulas.nodes import Node, walk
from fracframe.formulas.terms import written_terms
from fracframe.modeling.model import Model, structure_of
from fracframe.running import registry
from fracframe.running.spec import ModelLike, OperatorLike, RunSpec
from fracframe.support.files import PathLike, require_writable, write_text
from fracframe.support.options import option_defaults
from fracframe.version import __version__
from fracframe.views import analysis_text, sketches
from fracframe.views.answers import answers, operator_title
from fracframe.views.diagram import flow_diagram
from fracframe.views.latex import latex, model_and_control, model_latex
from fracframe.views.pages import MOST_ROWS, environment
from fracframe.views.simulations import USUAL_ORDER, Simulations
from fracframe.views.written import equations, firsts, totals

if TYPE_CHECKING:
    from fracframe.control.result import OptimalControl

_MOST_BARS = 25
_MOST_PANELS = 6
_MOST_SYMBOLS = 20_000  # in the equations, for their LaTeX to be on the page


def report(
    model: ModelLike | OptimalControl,
    path: PathLike,
    operator: OperatorLike = "caputo",
    **keywords: object,
) -> None:
    """Write a model's answers, equations, analysis and simulations as a page that needs no network.

    Args:
        model: A model, the name of an installed one, or a file. A result of `optimal_control`
            stands for its model under its own operator and keywords.
        path: The HTML file to write.
        operator: The operator that judges stability and is simulated, or its name.
        **keywords: Those of `run`. The order, which may be given by state, is by default the
            model's own or else 0.9.
    """
    require_writable(path)
    found, best = model_and_control(model)
    if best:
        from fracframe.control.result import problem_of

        spec = problem_of(best).spec.varied(**keywords)
    else:
        spec = RunSpec.of(operator, **keywords)
        kind: type = registry.find_operator(operator)
        needs_order = isinstance(operator, str | type) and "order" in option_defaults(kind)
        if needs_order and not structure_of(found).orders:
            spec = spec.varied(order=keywords.get("order", USUAL_ORDER))
    with showing_progress(len(found.states)):
        overview = Overview(found, spec)
        simulations = Simulations(overview)
        with step("the page"):
            page = _page(overview, simulations, best)
    write_text(path, page)


def _control(found: Overview, best: OptimalControl | None) -> str:
    if best is None and "control" not in found.subject.structure.data:
        return ""
    from fracframe.views.control_text import control_section

    return control_section(best or found.subject.given, [found.spec])


def _page(found: Overview, simulations: Simulations, best: OptimalControl | None) -> str:
    rests, structure = found.equilibria or [], found.subject.structure
    labels = [f"{number}. {rest.equilibrium.kind}" for number, rest in enumerate(rests, start=1)]
    worked, shown = analysis_text.worked_out(found), _as_run(found)
    states = [totals(structure, rest.equilibrium.state) for rest in rests]
    rows = [[name, *(one[name] for one in states)] for name in (states[0] if states else ())]
    short = (
        sum(1 for one in equations(shown) for term in one.terms for _ in walk(term))
        <= _MOST_SYMBOLS
    )
    ranked = analysis_text.sensitivities(found, worked) if worked else []
    return (
        environment()
        .get_template("report.html")
        .render(
            overview=found,
            operator=operator_title(found),
            answers=answers(found),
            worked=worked,
            model=shown,
            source=structure.data.get("source", ""),
            time_unit=structure.data.get("time_unit", ""),
            labels=labels,
            equilibrium_rows=[["state", *labels], *rows[: 3 * MOST_ROWS]],
            diagram=found.attempt("diagram", flow_diagram, found.subject),
            flows=_flows_read(found),
            sensitivities=[(name, own[:_MOST_BARS]) for name, _, own in ranked[:_MOST_PANELS]],
            spectra=_spectra(found, labels),
            simulations=simulations,
            control=_control(found, best),
            text=analysis_text,
            latex=short and (found.attempt("latex", latex, best or shown) or model_latex(shown)),
            version=__version__,
        )
        .lstrip()
    )


def _flows_read(found: Overview) -> dict[str, list[tuple[str | None, str | None, list[Node]]]]:
    """What the equations were taken for, by kind."""
    rates: dict[tuple[str | None, str | None], list[Node]] = {}
    for source, target, rate in found.subject.ledger.flows if found.findings.flows else ():
        rates.setdefault((source, target), []).extend(written_terms(rate))
    labels = {f"{source} -> {target}": (source, target) for source, target in rates}
    rates = {labels[label]: rates[labels[label]] for label in firsts(labels)}
    kinds = {"births": (False, True), "flows": (True, True), "deaths": (True, False)}
    return {
        kind: [(a, b, terms) for (a, b), terms in rates.items() if (bool(a), bool(b)) == ends][
            :MOST_ROWS
        ]
        for kind, ends in kinds.items()
        if rates
    }


def _spectra(found: Overview, labels: list[str]) -> list[sketches.Panel]:
    """None with delays, where the eigenvalues do not decide."""
    subject = found.subject
    return [
        sketches.spectrum(label, values, response_of(subject, found.operator, found.spec))
        for label, rest in zip(labels[:_MOST_PANELS], found.equilibria or (), strict=False)
        if rest.stability and (values := rest.stability.eigenvalues).any() and not subject.delayed
    ]


def _as_run(found: Overview) -> Model:
    """The model with the values that were set for this report."""
    subject, structure = found.subject, found.subject.structure
    if not (subject.changed or subject.initial):
        return subject.model

    def marked(changed: Mapping[str, float], every: Mapping[str, float]) -> dict[str, object]:
        values: dict[str, object] = dict(changed)
        for name, family in structure.families.items():  # one row, and not one for each group
            if len(changed.keys() & family.members) > 1 and every.keys() >= set(family.members):
                values = {key: x for key, x in values.items() if key.partition("[")[0] != name}
                values[name] = np.reshape([every[k] for k in family.members], family.shape).tolist()
        return {
            name: {
                "value": value,
                "source": "the run's order" if name in structure.orders.values() else "set",
                **{key: structure.note(name, key) for key in ("description", "unit")},
            }
            for name, value in values.items()
        }

    return subject.model.replace(
        parameters=marked(subject.changed, subject.constants),
        states=marked(subject.initial, subject.by_name(subject.y0)),
    )
